# Where chains start, and the sizes of the parameters there.

new_opening <- function(
  x, # a first estimate
  is_known, # whether each of its values is finite and identified
  is_linear, # see has_linear_utilities()
  units, # as natural_units() has them
  problem # with the draws that the estimate ended on
) {
  fields()
}

# `priors` are those that the user gave.
open_posterior <- function(problem, priors, start, method, control) {
  if (!length(problem$parameters$names)) {
    abort("model", "The model has no free parameter, so it has no posterior.")
  }
  neutral <- with_start(problem$parameters, NULL)$start
  is_linear <- has_linear_utilities(problem)
  is_known <- rep(TRUE, length(neutral))
  units_at <- function(x) {
    natural_units(vary_problem(problem, draws = "ones"), replace(x, are_spreads(problem), 0))
  }
  signed <- signed_spreads(problem$parameters, priors)
  if (is_linear && has_draws(problem$spec$model) && !needs_simulation(problem) && !length(signed)) {
    # Warm-up gets from a plain logit to such a posterior sooner than an optimizer would.
    problem$parameters <- with_start(problem$parameters, start)
    x <- first_start(problem, control)$x
  } else {
    if (is_adaptive(problem$spec$draws) && !needs_simulation(problem)) {
      problem$spec$draws$tolerance <- 1
    }
    control$progress <- FALSE
    best <- estimate(problem, start, method, control)
    best <- favoured_optimum(best, problem, priors, units_at(neutral), method, control)
    is_known <- !best$diagnosis$unknown
    x <- tame_exponents(best$run$x, is_known, problem)
    problem <- best$problem
  }
  x <- stats::setNames(x, problem$parameters$names)
  x <- x * replace(spread_signs(x, problem$parameters), unlist(signed), 1)
  units <- units_at(neutral)
  if (!is_linear) {
    there <- units_at(x)
    units <- ifelse(is.na(there) | (!is_known & !is.na(units)), units, there)
  }
  size <- max(count_observations(problem$totals) / problem$totals[["situations"]], 1)
  units <- ifelse(is.na(units), 1, units * sqrt(size))
  units <- ifelse(is_in_exponent(problem), pmin(units, 1), units)
  new_opening(x, is_known, is_linear, units, problem)
}

# On few data, a lognormal's estimates can run off together. They would make a poor start, and a
# worse centre for a prior, so they go back to where the search began.
tame_exponents <- function(x, is_known, problem) {
  in_exponent <- is_in_exponent(problem)
  if (!any(in_exponent & (!is_known | (are_spreads(problem) & abs(x) > 4)))) {
    return(x)
  }
  problem$parameters <- with_start(problem$parameters, NULL)
  ifelse(in_exponent, first_start(problem, snm_control())$x, x)
}

# A weight is a power of a person's integral, which is no integral over latent values.
needs_simulation <- function(problem) {
  length(draw_dimensions(problem$spec$model)) && problem$is_weighted &&
    any(unlist(map_problem(problem, function(compiled) compiled$layout$weights)) != 1)
}

# Whether, given the draws, the log-likelihood is concave: each coefficient is a sum of parameters,
# alone or times a draw.
has_linear_utilities <- function(problem) {
  model <- problem$spec$model
  graph <- problem$graph
  outcomes <- model_outcomes(model)
  obstacles <- c(
    length(outcomes) > 1, !kind_of(outcomes[[1]])$is_concave(outcomes[[1]]), has_inner(problem),
    length(c(model$nests, model$classes, model$draws)) > 0, problem$terms$mixed
  )
  if (any(obstacles)) {
    return(FALSE)
  }
  is_a <- function(nodes, operations) graph$operation[nodes] %in% graph_operations[operations]
  nodes <- setdiff(problem$terms$coefficient, 0L)
  while (length(nodes) && all(is_a(nodes, c("parameter", "draw", "sum")))) {
    factors <- factors_of_nodes(graph, nodes)
    pairs <- factors[factors[, 1] > 0 & factors[, 2] > 0, , drop = FALSE]
    if (!all(is_a(pairs[, 1], "draw") | is_a(pairs[, 2], "draw"))) {
      return(FALSE)
    }
    nodes <- setdiff(factors, 0L)
  }
  !length(nodes)
}

# A row for each term of these nodes, with its two factors; 0 for none.
factors_of_nodes <- function(graph, nodes) {
  terms <- sequence(diff(graph$term_start)[nodes], graph$term_start[nodes] + 1L)
  cbind(graph$a[terms], graph$b[terms]) + 1L
}

# Whether each parameter stands in an exponent, as a term of its own or times a draw. A change of
# units then shifts it, or leaves it alone.
is_in_exponent <- function(problem) {
  graph <- problem$graph
  is_a <- function(nodes, kind) c(-1L, graph$operation)[nodes + 1L] == graph_operations[[kind]]
  has_data <- depends_on(graph, "column")
  powers <- which(is_a(seq_along(has_data), "exp") & !has_data)
  nodes <- found <- setdiff(factors_of_nodes(graph, powers), 0L)
  while (length(nodes)) {
    factors <- factors_of_nodes(graph, nodes[is_a(nodes, "sum")])
    is_plain <- factors[, 1] == 0 | factors[, 2] == 0 | is_a(factors[, 1], "draw") |
      is_a(factors[, 2], "draw")
    nodes <- setdiff(factors[is_plain, ], c(0L, found))
    found <- c(found, nodes)
  }
  problem$parameters$nodes %in% found
}
