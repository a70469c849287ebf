# Which expressions of several tables the graph can compute; R/compile-pairs.R then compiles them.

comparisons <- c("==", "!=", "<", ">", "<=", ">=")

composable_functions <- c(
  "(", "I", "offset", "+", "-", "*", "/", ".reciprocal", "^", "exp", "expm1", "log", "log1p",
  "sqrt", "abs", "pmax", "pmin", "ifelse", "as.numeric", "as.double", "!", "&", "|", comparisons
)

spans_tables <- function(expr, scope) is.null(expression_domain(expr, scope$view))

# A definition or a call of the user's own function, as what it stands for.
written_out <- function(expr, scope) {
  if (is.name(expr)) {
    return(scope$model$define[[as.character(expr)]] %||% expr)
  }
  own <- if (is.name(expr[[1]])) scope$model$functions[[as.character(expr[[1]])]]
  if (!is_user_function(own)) {
    return(expr)
  }
  tryCatch(inline_call(expr, own, composable_functions), snm_error = function(e) expr)
}

# `value_of(part)` gives an argument's value, or at least one of its type.
is_composable <- function(expr, scope, value_of) {
  plain <- written_out(expr, scope)
  if (!identical(plain, expr)) {
    return(!spans_tables(plain, scope) || is_composable(plain, scope, value_of))
  }
  if (!is_composable_call(expr, scope)) {
    return(FALSE)
  }
  is_sum <- is_call_to(expr, c("+", "-")) && length(expr) > 2
  values <- lapply(if (is_sum) split_sum(expr)$terms else as.list(expr)[-1], value_of)
  all(vapply(values, is_plain_number, NA)) ||
    (is_call_to(expr, c("==", "!=")) && all(lengths(values) > 1))
}

is_composable_call <- function(expr, scope) {
  is_call_to(expr, composable_functions) && is.null(names(expr)) &&
    !(is_call_to(expr, "log") && length(expr) > 2) &&
    !is_user_function(scope$model$functions[[called_name(expr)]])
}

is_plain_number <- function(x) {
  (is.numeric(x) || is.logical(x)) && is.null(dim(x)) && (length(x) > 1 || is.finite(x))
}
