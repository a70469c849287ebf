# A problem with other draws or roots, for starting values and for the simulation error.

# The same data under a changed model. `draws` is "none" (all 0), "ones" or "other" (an independent
# set, or twice the nodes).
vary_problem <- function(bound, logit = FALSE, draws = NULL, reflect = NULL) {
  problem <- bound$problem
  if (!is.null(problem$vary)) {
    return(problem$vary(list(logit = logit, draws = draws, reflect = reflect)))
  }
  if (logit) {
    problem$roots <- bound$logit_roots
  }
  problem$graph <- reflect_parameters(problem$graph, reflect)
  if (!is.null(draws) && !is.null(problem$draws)) {
    problem["draws"] <- list(switch(draws,
      none = NULL,
      ones = utils::modifyList(
        problem$draws,
        list(type = 4L, n = 1L, nodes = rep(1, problem$graph$n_dimensions), log_weights = 0)
      ),
      other = other_draws(problem$draws, bound)
    ))
  }
  problem
}

other_draws <- function(described, bound) {
  if (bound$draws$type == "quadrature") {
    distributions <- draw_dimensions(bound$model)
    finer <- min(2 * bound$draws$n, floor(limits$draws^(1 / length(distributions))))
    return(utils::modifyList(described, quadrature_rule(finer, distributions)))
  }
  described$seed <- if (described$seed == 0) -1L else -described$seed
  if (bound$draws$type == "halton") {
    described$first_position <- described$first_position + 100003
  }
  described
}

# Persons' draws are independent, so half the sum of squared differences between two sets of draws
# estimates the variance of the log-likelihood. A quadrature is compared with a finer one.
simulation_error <- function(bound, x, loglik) {
  if (is.null(bound$draws)) {
    return(NULL)
  }
  if (bound$draws$type == "quadrature") {
    return(
      abs(
        loglik + evaluate_problem(vary_problem(bound, draws = "other"), x)$value /
          bound$problem$weight_scale
      )
    )
  }
  sqrt(
    if (is.null(bound$shards)) {
      simulation_variance(bound, x)
    } else {
      bound$problem$simulation_variance(x)
    }
  )
}

simulation_variance <- function(bound, x) {
  units <- trial_units(bound, max(1000, bound$layout$n_units %/% 10))
  values <- lapply(
    list(bound$problem, vary_problem(bound, draws = "other")), group_sums, x, FALSE,
    units = units
  )
  bound$layout$n_units * mean((values[[1]] - values[[2]])^2) / 2
}
