# A user's function of parameters is compiled as its body, with the arguments written in.

is_user_function <- function(fun) {
  is.function(fun) && !is.primitive(fun) && !isNamespace(environment(fun))
}

# What a body may call, beside the supported functions and the user's own. Each works row by row,
# so a part of the body without parameters means the same on new data and in shards.
rowwise_functions <- c(
  "(", "==", "!=", "<", ">", "<=", ">=", "&", "|", "!", "%%", "%/%", "is.na", "lgamma", "lchoose",
  "lfactorial", "floor", "ceiling", "round", "sign", "log2", "log10", "sin", "cos", "tanh", "qnorm",
  "qlogis", "as.numeric", "I"
)

new_inlining <- function(
  call, fun, allowed, depth,
  known, # the expression that each name stands for
  awaited = NULL # the arguments whose defaults are being written in
) {
  fields()
}

# The body's result. `allowed` names the functions that it may call.
inline_call <- function(call, fun, allowed, depth = 1) {
  check_limit(depth, "depth", "or more calls of functions inside one another")
  if ("..." %in% names(formals(fun))) {
    refuse_inlining(call, "It takes `...`.")
  }
  given <- tryCatch(
    as.list(match.call(fun, call))[-1],
    error = function(e) refuse_inlining(call, conditionMessage(e))
  )
  known <- list2env(given, parent = emptyenv())
  inlining <- new_inlining(call, fun, allowed, depth, known)
  steps <- if (is_call_to(body(fun), "{")) as.list(body(fun))[-1] else list(body(fun))
  result <- NULL
  for (step in steps) {
    is_assignment <- is_call_to(step, c("<-", "=")) && is.name(step[[2]])
    is_return <- is_call_to(step, "return") && length(step) == 2
    result <- write_in(if (is_assignment || is_return) step[[length(step)]] else step, inlining)
    check_limit(length(all.names(result)), "terms", "terms in one function's body")
    if (is_assignment) known[[as.character(step[[2]])]] <- result
    if (is_return) break
  }
  result %||% refuse_inlining(call, "It has no result.")
}

write_in <- function(expr, inlining) {
  fun <- inlining$fun
  if (is.name(expr)) {
    name <- as.character(expr)
    if (!nzchar(name)) {
      refuse_inlining(inlining$call, "It has an empty argument.")
    }
    return(remember(inlining$known, name, {
      if (name %in% names(formals(fun))) default_of(name, inlining) else outer_value(name, inlining)
    }))
  }
  if (!is.call(expr)) {
    return(expr)
  }
  name <- called_name(expr)
  inner <- if (is.name(expr[[1]])) get0(name, environment(fun), mode = "function")
  if (!is_user_function(inner) && !name %in% inlining$allowed) {
    refuse_inlining(inlining$call, "It calls `", show_expression(expr[[1]]), "`.")
  }
  expr <- as.call(c(expr[[1]], lapply(as.list(expr)[-1], write_in, inlining)))
  if (!is_user_function(inner)) {
    return(expr)
  }
  inline_call(expr, inner, inlining$allowed, inlining$depth + 1)
}

default_of <- function(name, inlining) {
  defaults <- formals(inlining$fun)
  if (!nzchar(deparse(defaults[[name]])[1]) || name %in% inlining$awaited) {
    refuse_inlining(inlining$call, "Its argument `", name, "` is missing.")
  }
  write_in(defaults[[name]], revise(inlining, awaited = c(inlining$awaited, name)))
}

outer_value <- function(name, inlining) {
  value <- get0(name, environment(inlining$fun))
  if (!is.atomic(value) || length(value) != 1) {
    refuse_inlining(
      inlining$call, "It uses `", name, "`, which is neither an argument nor a single value."
    )
  }
  unname(value)
}

refuse_inlining <- function(call, ...) {
  reason <- paste0(...)
  abort("unsupported", "`{show_expression(call)}` cannot be applied to parameters.",
    x = "{reason}",
    i = "Its body must be arithmetic on its arguments and on single numbers, with assignments
    before the result."
  )
}

supported_functions <- c(
  "+", "-", "*", "/", "^", "exp", "expm1", "log", "log1p", "sqrt", "plogis", "pnorm", "dnorm",
  "abs", "pmax", "pmin", "ifelse", "boxcox"
)
