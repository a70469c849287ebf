# One alternative is chosen, and the errors are normal. With two alternatives P = pnorm(V1 - V2).
# With more, P is an integral within the situation; R/compile-probit.R has the integrands.

probit_outcome <- function() {
  revise(choice_outcome(),
    noun = function(outcome) "probit", log_likelihood = probit_log_probability,
    forecasts = choice_forecasts(probit_probabilities, probit_maximum),
    simulation = new_forecast(simulated_probit_nodes, sample_probit),
    has_axis = FALSE, absorbs = FALSE,
    needs_one_start = probit_needs_one_start, unidentified = unidentified_probit,
    check_model = function(outcome, model) {
      if (length(model$nests)) {
        abort("unsupported", "A probit cannot have nests.",
          i = "With `errors = \"probit\"` the covariance of the errors says which alternatives are
          alike. Leave out `nests`, or use a logit."
        )
      }
      if (!is_shared(model$utilities)) check_probit_size(length(model$utilities), model)
    }
  )
}

independent_probit_outcome <- function() {
  revise(probit_outcome(), noun = function(outcome) "independent probit")
}

check_probit_size <- function(n_alternatives, model) {
  most <- limits[[model$errors]]
  if (n_alternatives > most) {
    abort("limit",
      "The choice has {n_alternatives} alternatives, and the limit is {most} for
      `errors = \"{model$errors}\"`.",
      i = if (n_alternatives <= limits$independent_probit) {
        "Use `errors = \"independent_probit\"` or a logit, with shared draws for alternatives that
        are alike."
      } else {
        "Use a logit, with nests or shared draws for alternatives that are alike."
      }
    )
  }
  if (n_alternatives > 2 && has_free_covariance(model) && is_unlabelled(model)) {
    abort("model",
      "A probit's covariance names alternatives, so it needs `alternative = ~ column`.",
      i = "For alternatives without labels, use `errors = \"independent_probit\"`."
    )
  }
}

is_multinomial <- function(build) {
  check_probit_size(build$layout$n_slots, build$model)
  build$layout$n_slots > 2
}

probit_log_probability <- function(outcome, observed, place) {
  scope <- place$scope
  if (!is_multinomial(scope$build)) {
    return(likelihood_nodes(binary_log_probability(scope, observed$answers[1])))
  }
  contest <- contest_of_chosen(scope, observed$answers)
  independent <- function(...) independent_integrand(scope$build, contest, ...)$log_weight
  if (!has_free_covariance(scope$model)) {
    return(likelihood_nodes(independent(steps_to_mode(length(contest$gaps)))))
  }
  simple <- independent()
  ordered <- ordered_contest(scope, observed$answers)
  likelihood_nodes(ghk_integrand(scope$build, ordered)$log_weight, simple = simple)
}

# Each slot's integrand, as if it were chosen.
integrands_by_slot <- function(scope) {
  integrand <- if (has_free_covariance(scope$model)) ghk_integrand else independent_integrand
  lapply(seq_along(scope$utilities), function(slot) {
    integrand(scope$build, contest_of_slot(scope, slot))
  })
}

# Each has an error of its own, so they are scaled to add up to 1.
probit_probabilities <- function(outcome, place) {
  build <- place$scope$build
  if (!is_multinomial(build)) {
    return(binary_probabilities(place$scope))
  }
  logs <- vapply(integrands_by_slot(place$scope), function(integrand) {
    inner_log_mean(build$graph, integrand$log_weight)
  }, 0L)
  logit_shares(build$graph, logs, build$available)
}

# E max = mean V + the sum over alternatives of E (weight * lead), where the lead is that of the
# winner's utility over the mean of all that are available.
probit_maximum <- function(outcome, place) {
  scope <- place$scope
  graph <- scope$build$graph
  if (!is_multinomial(scope$build)) {
    return(binary_maximum(scope))
  }
  available <- scope$build$available
  integrands <- integrands_by_slot(scope)
  weights <- function_nodes(graph, "exp", field_of(integrands, "log_weight"), available)
  leads <- vapply(integrands, function(integrand) integrand$total_lead(), 0L)
  total <- graph$add("sum", c(scope$utilities, leads), c(available, weights))
  product_node(graph, total, reciprocal_node(graph, graph$add("sum", available)))
}

# Utilities with their errors, or the probabilities of a binary choice.
simulated_probit_nodes <- function(outcome, place) {
  scope <- place$scope
  graph <- scope$build$graph
  if (!is_multinomial(scope$build)) {
    return(binary_probabilities(scope))
  }
  n <- length(scope$utilities)
  if (!has_free_covariance(scope$model)) {
    return(pair_sums(graph, scope$utilities, error_draw_nodes(scope$build, n), sqrt(0.5)))
  }
  factor <- cholesky_nodes(scope)
  z <- error_draw_nodes(scope$build, n - 1)
  c(scope$utilities[1], vapply(seq_len(n - 1), function(i) {
    graph$add("sum", c(scope$utilities[i + 1], factor[i, seq_len(i)]), c(0L, z[seq_len(i)]))
  }, 0L))
}

sample_probit <- function(values, outcome, compiled) {
  if (ncol(values) > 2) {
    values <- 1 * (col(values) == max.col(replace(values, !open_slots(compiled), -Inf), "first"))
  }
  sample_choices(values, outcome, compiled)
}

# The `gap` V1 - V2, and the mask of where `both` are available.
binary_contest <- function(scope) {
  build <- scope$build
  if (build$layout$n_slots == 1) {
    return(list(gap = scope$utilities, both = constant_node(build$graph, 0)))
  }
  list(
    gap = pair_sums(build$graph, scope$utilities[1], scope$utilities[2], -1),
    both = product_node(build$graph, build$available[1], build$available[2])
  )
}

binary_log_probability <- function(scope, is_first) {
  graph <- scope$build$graph
  contest <- binary_contest(scope)
  sign <- graph$add("sum", c(is_first, 0L), weight = c(2, -1))
  function_node(graph, "log_pnorm", product_node(graph, sign, contest$gap), contest$both)
}

# An alternative that is available alone has probability 1.
binary_probabilities <- function(scope) {
  build <- scope$build
  graph <- build$graph
  contest <- binary_contest(scope)
  vapply(seq_along(build$available), function(slot) {
    margin <- scaled_nodes(graph, contest$gap, 0L, c(1, -1)[slot])
    alone <- pair_sums(graph, build$available[slot], contest$both, -1)
    pair_sums(graph, function_node(graph, "pnorm", margin, contest$both), alone)
  }, 0L)
}

# E max = P1 V1 + P2 V2 + dnorm(V1 - V2)
binary_maximum <- function(scope) {
  graph <- scope$build$graph
  utilities <- scope$utilities
  contest <- binary_contest(scope)
  exponent <- graph$add("sum", contest$gap, contest$gap, -0.5)
  graph$add(
    "sum", c(utilities, function_node(graph, "exp", exponent, contest$both)),
    c(binary_probabilities(scope), 0L), c(rep(1, length(utilities)), 1 / sqrt(2 * pi))
  )
}
