# A compiled model, and the values of its nodes that hold no parameter.

new_compiled <- function(
  spec, frame, layout, parameters,
  core, # what the C core reads; see describe_core()
  graph, # which can still gain nodes of the data; see with_new_nodes()
  available, # each slot's mask
  observed, # what each outcome's observe() gave, if they were read
  terms, # the first class's utilities, as a form with each term's `slot`
  utilities, # and as a node for each slot
  declared_levels, # those of the factors behind each `b * factor`
  absorption, # see R/compile-absorb.R
  simple_roots = NULL, # a likelihood's first class, without nests
  score_roots = NULL, # if units hold several observations; see likelihood_nodes()
  totals = NULL, # a likelihood's sums that add up over shards
  class_shares = NULL # the nodes of a forecast's membership probabilities
) {
  fields()
}

# The fields are those that src/bridge/problem.c reads.
describe_core <- function(build, graph, roots) {
  layout <- build$layout
  draws <- describe_draws(
    build$spec$draws, build$dimensions, layout$persons$ids, build$frame$offset %||% 0
  )
  if (length(roots$outputs)) {
    draws <- forecast_draws(draws, graph$n_inner)
  }
  if (layout$is_on_axis) { # its loops find the rows
    layout <- revise(layout, rows = NULL, slot = NULL)
  }
  list(
    data = list(
      n_rows = as.integer(if (is.null(layout$rows)) layout$n_situations else build$frame$n_rows),
      n_situations = as.integer(layout$n_situations),
      n_units = as.integer(layout$n_units), n_slots = as.integer(layout$n_slots),
      situations = layout$persons, rows = layout$rows, slot = layout$slot, weights = layout$weights,
      vectors = build$vectors
    ),
    graph = graph, roots = roots, weight_scale = 1, machine = build$machine,
    draws = draws, inner = describe_inner(build, graph$n_inner, roots)
  )
}

# Fewer of a person's draws do where each has points of its own within the situation.
forecast_draws <- function(draws, n_inner) {
  if (n_inner > 0 && !is.null(draws$plan)) revise(draws, n = min(draws$n, 256L)) else draws
}

describe_roots <- function(situation = 0L, unit = 0L * situation, outputs = integer()) {
  list(
    situation = as.integer(situation) - 1L, unit = as.integer(unit) - 1L,
    outputs = as.integer(outputs) - 1L
  )
}

data_core <- function(compiled, roots) {
  force(roots)
  revise(with_new_nodes(compiled)$core, roots = roots, draws = NULL, inner = NULL, weight_scale = 1)
}

no_parameters <- function(compiled) numeric(compiled$core$graph$n_parameters)

# The core with these values in place of its parameters, which spares their derivatives. Those whose
# value is NA stay.
with_constant_parameters <- function(core, x) {
  graph <- core$graph
  is_parameter <- graph$operation == graph_operations[["parameter"]]
  is_parameter[is_parameter] <- !is.na(x[graph$index[is_parameter] + 1L])
  counts <- diff(graph$term_start)
  by_node <- order(c(rep(seq_along(counts), counts), which(is_parameter)))
  none <- rep(-1L, sum(is_parameter))
  core$graph <- revise(graph,
    operation = replace(graph$operation, is_parameter, graph_operations[["sum"]]),
    term_start = c(0L, cumsum(counts + is_parameter)), a = c(graph$a, none)[by_node],
    b = c(graph$b, none)[by_node],
    weight = unname(c(graph$weight, x[graph$index[is_parameter] + 1L]))[by_node]
  )
  core
}

without_parameters <- function(core, x) {
  core <- with_constant_parameters(core, x)
  core$graph$n_parameters <- 0L
  core
}

# The compiled model with the nodes that its graph has gained since.
with_new_nodes <- function(compiled) {
  old <- compiled$core$graph
  whole <- compiled$graph$describe()
  if (length(whole$operation) > length(old$operation)) {
    compiled$core$graph[names(whole)] <- Map(function(new, own) {
      replace(new, seq_along(own), own)
    }, whole, old[names(whole)])
  }
  compiled
}

total_of_node <- function(compiled, node, weights = NULL) {
  core <- data_core(compiled, describe_roots(node))
  core$data <- if (is.null(weights)) {
    revise(core$data, weights = NULL, situations = NULL, n_units = core$data$n_situations)
  } else {
    revise(core$data, weights = weights)
  }
  -evaluate_objective(core, no_parameters(compiled))$value
}

# A matrix of situations by nodes, where one along the axis has a column for each slot.
values_of_nodes <- function(compiled, nodes, x = no_parameters(compiled)) {
  .Call(C_expectations, data_core(compiled, describe_roots(outputs = nodes)), as.double(x))
}

# The weighted sum of a node of each slot over the situations, by alternative.
totals_by_alternative <- function(compiled, nodes, weights = rep(1, compiled$layout$n_situations),
                                  x = no_parameters(compiled)) {
  layout <- compiled$layout
  if (!layout$is_on_axis || !is.null(layout$rows)) {
    values <- values_of_nodes(compiled, along(compiled$graph, nodes), x)
    return(alternative_sums(values, layout, weights))
  }
  core <- data_core(compiled, describe_roots(outputs = along(compiled$graph, nodes)))
  sums <- .Call(C_expectation_slopes, core, as.double(x), weights, NULL, layout$n_slots)
  stats::setNames(sums[nrow(sums), ], names(layout$codes))
}

check_finite_outputs <- function(values, compiled) {
  if (!scan_vectors(list(values), compiled$core$machine)$finite) {
    abort("not_finite",
      "The model is not finite in
      {show_places(which(!is.finite(rowSums(values))), compiled$layout, compiled$frame)}.",
      i = "Look for a division by 0, or the log or root of a number that is not positive.",
      i = if (spends_budget(compiled$spec$model)) {
        "Every gamma and the scale must be positive, and every alpha below 1."
      }
    )
  }
  values
}
