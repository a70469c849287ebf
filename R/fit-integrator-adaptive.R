# The integrator of adaptive importance sampling, whose rounds are in R/fit-integrate.R.

# Where a unit's integrand is narrow, plain draws would miss it, so finalists are compared on
# adaptive ones. Elsewhere a few hundred plain draws lead near the optimum.
adaptive_integrator <- function(spec) {
  is_narrow <- has_narrow_integrands(spec)
  new_integrator(
    pilot = if (is_narrow) narrow_pilot else wide_pilot,
    approach = if (is_narrow) approach_narrow else approach_wide,
    loglik = if (is_narrow) adaptive_loglik else stage_loglik,
    integrate = integrate_adaptive, finish = finish_adaptive, diagnose = diagnose_adaptive
  )
}

# Enough draws that their error is near the tolerance of a run on few draws.
opening_draws <- 256L

# Enough adaptive draws to compare two optima to about half a point of log-likelihood.
comparing_draws <- 512L

wide_pilot <- function(problem, control) {
  control$tolerance <- screening_tolerance[["draws"]]
  new_pilot(with_plain_draws(problem, min(problem$spec$draws$n, opening_draws)), control)
}

approach_wide <- function(stage, problem, control, observers) {
  pilot <- wide_pilot(problem, control)
  run_on_all_data(stage, pilot$problem, pilot$control, observers)
}

# Few plain draws are so far off that coming within a standard error of their optimum is enough,
# and that a whole start is nearer as it is.
narrow_pilot <- function(problem, control) {
  control$tolerance <- 1
  if (problem$parameters$is_warm) {
    control$max_iterations <- 0L
  }
  new_pilot(with_correlations_held(rough_problem(problem)), control)
}

approach_narrow <- function(stage, problem, control, observers) {
  approach_integral(stage, control, observers)
}

adaptive_loglik <- function(stage) {
  x <- stage$run$x
  total_loglik(with_placed_draws(stage$problem, x, comparing_draws), x)
}

integrate_adaptive <- function(estimation) {
  stage <- estimation$stage
  control <- estimation$control
  observers <- estimation$observers
  if (estimation$method != "adaptive") { # its limit was on its own steps
    control$max_iterations <- stage$run$iterations + method_defaults$adaptive$max_iterations
    estimation$control <- control
  }
  if (stage$round == 0 && has_narrow_integrands(stage$problem$spec)) {
    stage <- approach_integral(stage, control, observers)
  }
  stage$problem <- with_enough_inner(stage$problem, stage$run)
  problem <- vary_problem(estimation$problem, inner = stage$problem$variant$inner)
  settled <- settle_integral(stage, problem, control, observers)
  is_lost <- has_failed(settled$stage) && !has_run_off(settled$stage, problem)
  revise(estimation,
    stage = settled$stage, accuracy = settled$accuracy, divergent = settled$divergent,
    status = if (is_lost) "not_finite" else "running"
  )
}

# Divergent estimates can overflow at new draws. The fit then ends where they were.
has_run_off <- function(stage, problem) {
  count_units(stage$problem) == count_units(problem) && !is_proper_optimum(stage$run, stage$problem)
}

finish_adaptive <- function(estimation) {
  problem <- estimation$problem
  run <- confirm_optimum(problem, estimation$run, estimation$control, estimation$observers)
  with_draws_reported(estimation, mirror_spreads(problem, with_curvature_of_kinks(problem, run)))
}

# The estimation that ends with the `mirrored` problem and run, and keeps their draws in its spec.
with_draws_reported <- function(estimation, mirrored) {
  refined <- refine_loglik(mirrored$problem, mirrored$run$x, estimation$accuracy)
  problem <- refined$problem
  draws <- current_draws(problem)
  if (is_anchored(draws)) {
    draws$plan$n_plain <- problem$spec$draws$plan$n_plain
  }
  problem$spec$draws <- draws
  revise(estimation, problem = problem, run = mirrored$run, accuracy = refined$accuracy)
}

diagnose_adaptive <- function(estimation) {
  problem <- estimation$problem
  diagnosis <- with_divergent(diagnose(problem, estimation$run), problem, estimation$divergent)
  accuracy <- estimation$accuracy
  if (is_proper_optimum(estimation$run, problem, diagnosis)) {
    accuracy$cautions <- too_noisy(accuracy, problem$spec$draws)
  }
  revise(estimation, diagnosis = diagnosis, accuracy = accuracy)
}
