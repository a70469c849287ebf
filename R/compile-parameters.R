# The table of parameters: their order, starts and bounds.

# Starts and bounds that a parameter's place implies: nest scales, shares, and indicators' scales
# and cuts. They apply where an expression has a single parameter. Each scale is `nesting` times
# its parent's.
default_values <- function(model, parameters, nesting = 1) {
  if (!length(model$nests) && !length(model$indicators)) {
    return(list())
  }
  start <- numeric()
  for (name in rev(nest_order(model$nests))) {
    nest <- model$nests[[name]]
    scale <- nesting * parent_scale(model, name, start)
    start <- c(
      start, aim(nest$scale, scale, parameters, c(scale, 1 / scale, log(scale), scale - 1))
    )
    for (member in names(nest$shares)) {
      share <- 1 / max(2, length(nest_parents(model$nests, member)))
      start <- c(start, aim(nest$shares[[member]], share, parameters))
    }
  }
  for (item in model$indicators) {
    targets <- c(1, stats::qnorm(seq_along(item$cuts) / (length(item$cuts) + 1)))
    start <- c(start, unlist(unname(Map(aim, c(item$scale, item$cuts), targets, list(parameters)))))
  }
  c(list(start = start[!duplicated(names(start))]), default_bounds(model$nests, parameters))
}

# The value of an expression's one parameter at which it equals `target`; NULL if it has others.
aim <- function(expr, target, parameters, candidates = c(target, -target, 1 - target, 0, 1)) {
  name <- all.vars(expr)
  if (length(name) != 1 || !name %in% parameters) {
    return(NULL)
  }
  values <- vapply(candidates, function(x) constant_value(expr, stats::setNames(x, name)), 0)
  stats::setNames(candidates[c(which(abs(values - target) < 1e-9), 1)[1]], name)
}

parent_scale <- function(model, name, start) {
  parent <- nest_parents(model$nests, name)[1]
  values <- c(model$fixed, model$start, start)
  scale <- if (!is.na(parent)) constant_value(model$nests[[parent]]$scale, values)
  if (isTRUE(scale > 0)) scale else 1
}

# A bare scale is at least 1, and `alpha` or `1 - alpha` as a share lies in [0, 1].
default_bounds <- function(nests, parameters) {
  bare <- function(expressions) intersect(as.character(Filter(is.name, expressions)), parameters)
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

look_up <- function(families, values, default) {
  if (!length(values)) {
    return(rep_len(default, length(families)))
  }
  found <- unname(values[match(unlist(families), names(values))])
  owner <- rep(seq_along(families), lengths(families))
  result <- found[!is.na(found)][match(seq_along(families), owner[!is.na(found)])]
  ifelse(is.na(result), default, result)
}

parameter_table <- function(build, graph) {
  model <- build$model
  families <- build$families
  nodes <- build$parameter_nodes
  names <- as.character(names(nodes))
  if (!isTRUE(model$settled$checked) && !isTRUE(model$settled$partial)) {
    declarations <- c("random", "start", "fixed", "lower", "upper")
    for (what in declarations[lengths(model[declarations]) > 0]) {
      check_parameter_names(names(model[[what]]), what, unlist(families), names)
    }
  }
  fixed <- stats::setNames(look_up(families, model$fixed, NA_real_), names)
  spreads <- find_spreads(graph, nodes, names, model)
  listed <- parameter_order(build, names %in% unlist(spreads))
  free <- listed[is.na(fixed[listed])]
  families <- families[free]
  defaults <- model$settled$defaults
  list(
    names = names[free], families = families, nodes = unname(nodes[free]), spreads = spreads,
    fixed = fixed[setdiff(listed, free)],
    lower = look_up(families, c(model$lower, defaults$lower), -Inf),
    upper = look_up(families, c(model$upper, defaults$upper), Inf),
    given = look_up(families, model$start, NA_real_),
    default = look_up(
      families, defaults$start, 0.1 * (names[free] %in% vapply(spreads, `[`, "", 1))
    )
  )
}

# In order of appearance, class by class. Spreads follow the coefficients, as other packages list
# them.
parameter_order <- function(build, is_spread) {
  model <- build$model
  names <- as.character(names(build$parameter_nodes))
  if (!is.null(model$settled$order)) {
    return(order(match(names, model$settled$order)))
  }
  origin <- names
  while (any(generated <- origin %in% names(build$generated))) {
    origin[generated] <- vapply(mget(origin[generated], build$generated), `[`, "", 1)
  }
  class <- if (is.numeric(model$classes)) {
    match(sub(".*_", "", names), class_names(model), 0) + 200 * (origin == "number of classes")
  } else {
    0
  }
  position <- match(origin, c(model$order, model$settled$used), 1e5)
  order((2 * class + is_spread) * 1e6 + position, method = "radix")
}

check_parameter_names <- function(given, what, accepted, parameters) {
  unknown <- setdiff(given, accepted)
  if (length(unknown)) {
    abort("name", "`{what}` names {name_list(unknown)}, which the model does not have.",
      i = if (length(parameters)) "{suggest_name(unknown[1], parameters)}"
    )
  }
}

# `start` is the fit's own argument: a named vector, or an earlier fit whose shared names count.
with_start <- function(table, start) {
  if (inherits(start, "snm_fit")) {
    start <- stats::coef(start)
    known <- match(names(start), table$names)
    start[!is.na(known)] <- pmin(pmax(start, table$lower[known]), table$upper[known])[!is.na(known)]
  } else {
    accepted <- c(unlist(table$families), names(table$fixed))
    check_parameter_names(names(start), "start", accepted, table$names)
  }
  table$is_warm <- all(table$names %in% names(start))
  table$given <- look_up(table$families, start, table$given)
  crossed <- which(table$lower > table$upper)
  if (length(crossed)) {
    abort(
      "bounds",
      "The lower bound of {name_list(table$names[crossed])} is above its upper bound."
    )
  }
  outside <- which(table$given < table$lower | table$given > table$upper)[1]
  if (!is.na(outside)) {
    abort("bounds",
      "The start of `{table$names[outside]}`, {table$given[outside]}, is outside its bounds
      [{table$lower[outside]}, {table$upper[outside]}].",
      i = "Change `start`, or set `lower` or `upper`."
    )
  }
  default <- pmin(pmax(table$default, table$lower), table$upper)
  table$start <- as.double(ifelse(is.na(table$given), default, table$given))
  table
}
