# A choice between two alternatives with normal errors: P = pnorm(V1 - V2).

probit_outcome <- function() {
  revise(choice_outcome(),
    noun = function(outcome) "binary probit", log_likelihood = probit_log_probability,
    forecasts = choice_forecasts(probit_probabilities, probit_maximum),
    simulation = new_forecast(probit_probabilities, sample_choices),
    check_model = function(outcome, model) {
      refuse_nests(outcome, model)
      if (!is_shared(model$utilities)) check_binary(length(model$utilities))
    }
  )
}

check_binary <- function(n_alternatives) {
  if (n_alternatives > 2) {
    abort("unsupported",
      "`errors = \"probit\"` needs a choice between two alternatives, and this one has
      {n_alternatives}.",
      i = "Use a logit, with nests or shared draws for alternatives that are alike."
    )
  }
}

# The `gap` V1 - V2, and the mask of where `both` are available.
probit_contest <- function(scope) {
  build <- scope$build
  check_binary(build$layout$n_slots)
  if (build$layout$n_slots == 1) {
    return(list(gap = scope$utilities, both = constant_node(build$graph, 0)))
  }
  list(
    gap = pair_sums(build$graph, scope$utilities[1], scope$utilities[2], -1),
    both = product_node(build$graph, build$available[1], build$available[2])
  )
}

probit_log_probability <- function(outcome, observed, place) {
  graph <- place$scope$build$graph
  contest <- probit_contest(place$scope)
  sign <- graph$add("sum", c(observed$answers[1], 0L), weight = c(2, -1))
  margin <- product_node(graph, sign, contest$gap)
  likelihood_nodes(function_node(graph, "log_pnorm", margin, contest$both))
}

# An alternative that is available alone has probability 1.
probit_probabilities <- function(outcome, place) {
  build <- place$scope$build
  graph <- build$graph
  contest <- probit_contest(place$scope)
  vapply(seq_along(build$available), function(slot) {
    margin <- scaled_nodes(graph, contest$gap, 0L, c(1, -1)[slot])
    alone <- pair_sums(graph, build$available[slot], contest$both, -1)
    pair_sums(graph, function_node(graph, "pnorm", margin, contest$both), alone)
  }, 0L)
}

# E max = P1 V1 + P2 V2 + dnorm(V1 - V2)
probit_maximum <- function(outcome, place) {
  graph <- place$scope$build$graph
  utilities <- place$scope$utilities
  contest <- probit_contest(place$scope)
  exponent <- graph$add("sum", contest$gap, contest$gap, -0.5)
  graph$add(
    "sum", c(utilities, function_node(graph, "exp", exponent, contest$both)),
    c(probit_probabilities(outcome, place), 0L), c(rep(1, length(utilities)), 1 / sqrt(2 * pi))
  )
}
