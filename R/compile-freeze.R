# Transformations that depend on all rows are replaced by what they were on the estimation data, so
# that new data get the same centre, scale and basis.

summary_functions <- c(
  "mean", "median", "sd", "var", "min", "max", "range", "sum", "quantile", "IQR", "mad",
  "weighted.mean", "length", "NROW"
)
basis_functions <- c("scale", "poly", "ns", "bs")

freeze_spec <- function(spec, frame) {
  model <- spec$model
  called <- unlist(lapply(c(parameter_expressions(model), model$available), all.names))
  if (!any(called %in% c(summary_functions, basis_functions, "cut", names(scalar_functions)))) {
    return(spec)
  }
  scope <- new_build(spec, frame)$base
  frozen <- new_store()
  visit <- function(call) {
    name <- called_name(call)
    if (name == "function") {
      return(call)
    }
    check_not_collapsing(call, name, scope)
    if (!name %in% c(summary_functions, basis_functions, "cut") || !is_data(call, scope)) {
      return(NULL)
    }
    remember(frozen, expression_key(call), {
      for (i in seq_along(call)[-1]) {
        if (is.call(call[[i]])) call[[i]] <- rewrite_calls(call[[i]], visit)
      }
      freeze_call(call, name, scope)
    })
  }
  revise(spec, model = map_expressions(model, function(expr) rewrite_calls(expr, visit)))
}

# In Biogeme these work row by row. In R they take all rows, or the first, to one value.
scalar_functions <- c(min = "pmin()", max = "pmax()", "&&" = "&", "||" = "|", "if" = "ifelse()")

check_not_collapsing <- function(call, name, scope) {
  if (!name %in% names(scalar_functions) || !is_data(call, scope)) {
    return()
  }
  arguments <- as.list(call)[-1]
  arguments <- if (name == "if") {
    arguments[1]
  } else {
    arguments[setdiff(seq_along(arguments), match("na.rm", names(arguments)))]
  }
  if (length(arguments) > (name != "if") && any(
    lengths(lapply(arguments, evaluate_data, scope$view)) > 1
  )) {
    abort("expression", "`{show_expression(call)}` does not work row by row.",
      i = "Use `{scalar_functions[[name]]}`."
    )
  }
}

freeze_call <- function(call, name, scope) {
  if (name == "cut") {
    return(freeze_cut(call, scope))
  }
  value <- evaluate_data(call, scope$view)
  if (name %in% summary_functions) {
    if (is_coded(value) && is.numeric(plain_column(value))) {
      value <- as.vector(plain_column(value))
    }
    if (is.atomic(value) && anyNA(value)) {
      abort("missing", "`{show_expression(call)}` is missing, because some of its values are.",
        i = "Add `na.rm = TRUE`, or drop those rows with `subset`."
      )
    }
    return(
      if (is.atomic(value) && !is.object(value) && length(value) < 100) unname(value) else call
    )
  }
  if (name != "scale") {
    return(stats::makepredictcall(value, call))
  }
  call <- match.call(base::scale, call)
  call$center <- unname(attr(value, "scaled:center")) %||% FALSE
  call$scale <- unname(attr(value, "scaled:scale")) %||% FALSE
  call
}

# A number of intervals becomes the breaks that cut() would choose.
freeze_cut <- function(call, scope) {
  call <- match.call(base::cut.default, call)
  count <- evaluate_data(call$breaks, scope$view)
  x <- if (is_number(count)) plain_column(evaluate_data(call$x, scope$view))
  if (is.numeric(x)) {
    ends <- range(x, na.rm = TRUE)
    margin <- c(-1, numeric(count - 1), 1) * diff(ends) / 1000
    call$breaks <- seq(ends[1], ends[2], length.out = count + 1) + margin
  }
  call
}
