# The table of parameters: their order, starts and bounds.

# Unless it says otherwise, a field has an element for each free parameter.
new_parameters <- function(
  names, families, nodes, lower, upper,
  given, default, # the user's start, or NA; and the one that its place implies
  fixed, # the other parameters' values
  spreads, # sets of names; see find_spreads()
  class, # the numbered class that it belongs to, or 0
  base, # its name without that class
  is_membership, # whether it is in the utility of a numbered class
  priors = NULL, # see with_priors()
  dependent = list(), # groups that are not identified; see simulated_dependence()
  start = NULL, # see with_start()
  is_warm = FALSE # whether the fit's own `start` gave every value
) {
  fields()
}

parameter_table <- function(build, graph) {
  abort_if_undeclared(build)
  model <- build$model
  families <- build$families
  nodes <- build$parameter_nodes
  names <- as.character(names(nodes))
  if (!build$spec$is_checked && !build$spec$is_partial) {
    declarations <- c("random", "start", "fixed", "lower", "upper")
    for (what in declarations[lengths(model[declarations]) > 0]) {
      check_not_factors(setdiff(names(model[[what]]), unlist(families)), what, names, build)
      check_parameter_names(names(model[[what]]), what, unlist(families), names)
    }
  }
  fixed <- stats::setNames(look_up(families, model$fixed, NA_real_), names)
  spreads <- find_spreads(graph, nodes, names, model)
  roles <- class_roles(names, model)
  origins <- origins_of(names, build)
  is_membership <- roles$class > 0 & origins %in% c(membership_source, "membership") &
    !origins %in% build$spec$used
  listed <- parameter_order(build, origins, roles$class, is_membership, names %in% unlist(spreads))
  free <- listed[is.na(fixed[listed])]
  families <- families[free]
  defaults <- build$spec$defaults
  new_parameters(
    names = names[free], families = families, nodes = unname(nodes[free]), spreads = spreads,
    class = roles$class[free], base = roles$base[free], is_membership = is_membership[free],
    fixed = fixed[listed[!is.na(fixed[listed])]],
    lower = look_up(families, c(model$lower, defaults$lower), -Inf),
    upper = look_up(families, c(model$upper, defaults$upper), Inf),
    given = look_up(families, model$start, NA_real_),
    default = look_up(
      families, defaults$start, 0.1 * (names[free] %in% vapply(spreads, `[`, "", 1))
    )
  )
}

# A formula's factor has a coefficient for each level, and none of its own name.
check_not_factors <- function(unknown, what, names, build) {
  for (name in intersect(unknown, names(build$levels))) {
    own <- intersect(paste0(name, build$levels[[name]]), c(names, build$model$order))
    abort("name",
      "`{what}` names `{name}`, which is a factor and has a coefficient for each level.",
      i = "Name those: {name_list(own)}."
    )
  }
}

# What each of these names was generated from in the end, or the name itself.
origins_of <- function(names, build) {
  while (any(generated <- names %in% names(build$generated))) {
    names[generated] <- vapply(mget(names[generated], build$generated), `[`, "", 1)
  }
  names
}

# In order of appearance, class by class, and then the classes' membership. Standard deviations
# follow the coefficients, as other packages list them.
parameter_order <- function(build, origins, class, is_membership, is_spread) {
  if (!is.null(build$spec$order)) {
    return(order(match(names(build$parameter_nodes), build$spec$order)))
  }
  position <- match(origins, c(build$model$order, build$spec$used))
  order(is_membership, class, is_spread, position, method = "radix")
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

# Whether each free parameter has one of these `names`, or was generated from one.
is_among <- function(parameters, names) {
  vapply(parameters$families, function(family) any(family %in% names), NA)
}

clip <- function(x, parameters) pmin(pmax(x, parameters$lower), parameters$upper)

# NA for one that is fixed.
class_positions <- function(names, suffix, parameters) {
  match(if (nzchar(suffix)) class_parameter(names, suffix, parameters$names) else names,
        parameters$names)
}

# For each set of the classes' parameters, the positions in each row of the factor of the correlated
# coefficients. A row has its diagonal last.
factor_rows <- function(model, parameters) {
  rows <- lapply(model$correlated, random_spreads, model = model)
  lapply(class_suffixes(model), function(suffix) {
    unname(lapply(rows, class_positions, suffix, parameters))
  })
}
