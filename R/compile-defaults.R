# The starts and bounds that the places of parameters imply.

# For nests' scales and shares, and outcomes' parts, where the expression has a single parameter.
# Each scale starts at its parent's.
default_values <- function(model, parameters) {
  outcomes <- outcomes_with_parts(model)
  if (!length(model$nests) && !length(outcomes)) {
    return(list())
  }
  start <- numeric()
  for (name in rev(nest_order(model$nests))) {
    nest <- model$nests[[name]]
    scale <- parent_scale(model, name, start)
    start <- c(
      start, aim(nest$scale, scale, parameters, c(scale, 1 / scale, log(scale), scale - 1))
    )
    for (member in names(nest$shares)) {
      share <- 1 / max(2, length(nest_parents(model$nests, member)))
      start <- c(start, aim(nest$shares[[member]], share, parameters))
    }
  }
  for (outcome in outcomes) {
    targets <- kind_of(outcome)$targets(outcome)
    parts <- unlist(outcome$parts[names(targets)], use.names = FALSE)
    start <- c(start, unlist(Map(aim, parts, unlist(targets), list(parameters), USE.NAMES = FALSE)))
  }
  for (class in if (is.list(model$classes)) model$classes) {
    own <- map_expressions(model, function(expr) replace_names(expr, class$replace))
    start <- c(start, default_values(revise(own, classes = NULL), parameters)$start)
  }
  c(list(start = start[!duplicated(names(start))]), default_bounds(model$nests, parameters))
}

# The ways in which listed classes read an expression, with its definitions written out.
class_readings <- function(expr, model) {
  replacements <- if (is.list(model$classes)) lapply(model$classes, `[[`, "replace")
  unique(lapply(unname(replacements) %||% list(list()), function(replaced) {
    expr <- replace_names(expr, replaced)
    define <- lapply(model$define, replace_names, replaced)
    for (turn in seq_along(define)) {
      if (!any(all.vars(expr) %in% names(define))) break
      expr <- replace_names(expr, define)
    }
    strip_parentheses(expr)
  }))
}

# The value of an expression's one parameter at which it equals `target`; NULL if it has others.
aim <- function(expr, target, parameters, candidates = c(target, -target, 1 - target, 0, 1)) {
  name <- all.vars(expr)
  if (length(name) != 1 || !name %in% parameters) {
    return(NULL)
  }
  values <- vapply(candidates, function(x) constant_value(expr, stats::setNames(x, name)), 0)
  stats::setNames(candidates[c(which(abs(values - target) < 1e-9 * max(1, target)), 1)[1]], name)
}

parent_scale <- function(model, name, start) {
  parent <- nest_parents(model$nests, name)[1]
  values <- c(model$fixed, model$start, start)
  scale <- if (!is.na(parent)) constant_value(model$nests[[parent]]$scale, values)
  if (isTRUE(scale > 0)) scale else 1
}

# A bare scale is at least 1, and `alpha` or `1 - alpha` as a share lies in [0, 1].
default_bounds <- function(nests, parameters) {
  bare <- function(expressions) intersect(symbol_names(expressions), parameters)
  scales <- bare(lapply(nests, `[[`, "scale"))
  shares <- bare(lapply(unlist(lapply(nests, `[[`, "shares")), function(share) {
    share <- strip_parentheses(share)
    if (is_call_to(share, "-") && identical(share[[2]], 1)) share[[length(share)]] else share
  }))
  each <- function(names, value) stats::setNames(rep(value, length(names)), names)
  list(lower = c(each(scales, 1), each(shares, 0)), upper = each(shares, 1))
}

# NA unless the expression is one number at these values of the parameters.
constant_value <- function(expr, values) {
  values <- values[!duplicated(names(values))]
  if (!all(all.vars(expr) %in% names(values))) {
    return(NA_real_)
  }
  env <- list2env(data_helpers, parent = asNamespace("stats"))
  value <- tryCatch(suppressWarnings(eval(expr, as.list(values), env)), error = function(e) NULL)
  if (is_number(value)) as.double(value) else NA_real_
}
