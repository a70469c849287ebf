# The integrator of a panel's random coefficients. It climbs in the moments: first on few draws,
# whose sites follow it, and then on as many as the tolerance needs.

marginal_integrator <- function(layout, spec) {
  new_integrator(
    pilot = function(problem, control) new_pilot(rough_problem(problem), control),
    single = function(estimation) single_marginal(estimation, layout),
    approach = function(stage, problem, control, observers) {
      approach_marginal(stage, layout, control, observers)
    },
    loglik = adaptive_loglik,
    integrate = function(estimation) integrate_marginal(estimation, layout),
    finish = finish_marginal, diagnose = diagnose_marginal,
    dependence = function(problem, x) list(), # it shows at the end, in the moments' scores
    fallback = adaptive_integrator(spec)
  )
}

# Sites serve until the estimates have gained this much log-likelihood a person.
gain_of_stale_sites <- 0.15

# The approach ends at this distance for each root of a parameter, which is about its draws' error.
approach_distance <- 0.3

# Estimates that still move after so many steps on few draws are most likely divergent.
most_approach_steps <- 100L

# A climb on few draws, from `x` to near the optimum. Fresh sites mend most stalls.
approach_moments <- function(problem, layout, x, control, observers, iterations = 0L, round = 0) {
  problem <- vary_problem(problem, plan = new_plan(least_half, layout = layout))
  start <- list(x = standard_form(x, problem))
  climb <- new_climb(problem, start, round, "moved", iterations = iterations)
  last <- iterations + most_approach_steps
  while (climb$status == "moved" && climb$iterations < last) {
    climb <- climb_moments(
      with_new_sites(climb, least_half), approach_distance * sqrt(length(x)), control, observers,
      last - climb$iterations, gain_of_stale_sites * count_units(problem)
    )
  }
  climb
}

# The first point is its own stage: the climb starts in the integration.
single_marginal <- function(estimation, layout) {
  if (estimation$method != "adaptive") {
    return(single_start(estimation))
  }
  first <- estimation$first
  x <- stats::setNames(first$x, estimation$problem$parameters$names)
  trace <- matrix(0, length(trace_fields) + isTRUE(estimation$control$trace) * length(x), 0)
  new_stage(estimation$pilot$problem, new_run(
    x, "stalled", NA, NA, 0L, first$passes, first$passes, trace, NULL, first$origin
  ))
}

approach_marginal <- function(stage, layout, control, observers) {
  started <- proc.time()[["elapsed"]]
  run <- stage$run
  climb <- approach_moments(stage$problem, layout, run$x, control, observers, run$iterations)
  if (climb$status == "not_finite") {
    return(revise(stage, status = "failed"))
  }
  climb <- with_hessian(climb, 2L * least_half)
  at <- sums_of_climb(climb, scaled_products(climb))
  stage_of_climb(climb, at, started, run, stage$problem)
}

integrate_marginal <- function(estimation, layout) {
  started <- proc.time()[["elapsed"]]
  stage <- estimation$stage
  control <- estimation$control
  if (estimation$method != "adaptive") { # its limit was on its own steps
    control$max_iterations <- stage$run$iterations + method_defaults$adaptive$max_iterations
  }
  climb <- approach_moments(
    stage$problem, layout, stage$run$x, control, estimation$observers, stage$run$iterations,
    stage$round
  )
  settled <- if (climb$status %in% c("converged", "max_iterations", "stalled")) {
    settle_moments(climb, estimation$problem, control, estimation$observers)
  }
  if (is.null(settled)) {
    return(revise(estimation, status = "unresolved"))
  }
  verdict <- settled$verdict
  at <- sums_of_climb(settled$climb, verdict$products)
  revise(estimation,
    stage = stage_of_climb(settled$climb, at, started, stage$run, stage$problem),
    accuracy = verdict$accuracy, diagnosis = verdict$diagnosis
  )
}

finish_marginal <- function(estimation) {
  signs <- spread_signs(estimation$run$x, estimation$problem$parameters)
  estimation$diagnosis$inverse <- estimation$diagnosis$inverse * tcrossprod(signs)
  with_draws_reported(estimation, mirror_spreads(estimation$problem, estimation$run))
}

diagnose_marginal <- function(estimation) {
  if (estimation$run$status == "converged") {
    estimation$accuracy$cautions <- too_noisy(estimation$accuracy, estimation$problem$spec$draws)
  }
  estimation
}
