# The test of convergence can pass too early in two ways.

confirm_optimum <- function(problem, run, control, observers) {
  for (confirm in list(leave_saddle, expose_divergence)) {
    if (run$status == "converged") run <- confirm(problem, run, control, observers)
  }
  run
}

# A standard deviation of 0 is a saddle, which noise in the gradient can hold at a bound of 0. The
# run goes on from so far inside that the curvature outweighs that noise.
saddle_exit <- 3 # in units of 1 / sqrt(|curvature|)

leave_saddle <- function(problem, run, control, observers) {
  curvature <- diag(run$at$hessian)
  held <- is_pressed(run, problem$parameters) & curvature < 0 & run$at$gradient^2 < -curvature
  held[singular_factor_positions(problem, held)] <- FALSE # its curvature is mostly noise
  if (!any(held)) {
    return(run)
  }
  inward <- ifelse(held, saddle_exit * sign(run$at$gradient) / sqrt(abs(curvature)), 0)
  again <- run_on(problem, clip(run$x + inward, problem$parameters), control, observers)
  if (loss_of(again) < loss_of(run) - run$tolerance^2) continue_run(run, again) else run
}

# With a loose tolerance, or little weight on the rows concerned, an estimate may only be setting
# out for infinity. Its scores are small already. Each Newton step then divides the distance by
# sqrt(e), so ten steps divide it by 100, and the scores' share by its square.
expose_divergence <- function(problem, run, control, observers) {
  free <- !is_pressed(run, problem$parameters)
  free[singular_factor_positions(problem, !free)] <- FALSE # its curvature is mostly the bound's
  if (!any(free) || scores_exceed(run$at, free, score_shares[["small"]])) {
    return(run)
  }
  again <- run_on(problem, run$x, control, observers,
    tolerance = min(run$criterion, run$tolerance) / 100, max_iterations = 10L
  )
  if (is.null(again$at) || isTRUE(again$criterion > run$tolerance)) {
    return(run)
  }
  status <- if (is.na(again$criterion)) "singular" else "converged"
  continue_run(run, revise(again, status = status, tolerance = run$tolerance))
}

# Whether a stage is at an optimum that will stand. One that only approaches the integral is not
# expected to have converged.
is_proper_stage <- function(stage, control) {
  run <- stage$run
  problem <- stage$problem
  if (stage$round > 0) {
    return(!is.na(run$criterion) && looks_proper(revise(run, status = "converged"), problem))
  }
  if (run$status == "converged") {
    run <- expose_divergence(problem, run, without_checkpoint(control), list())
  }
  run$status != "not_finite" && is_proper_optimum(run, problem)
}

# Of a run that has not been finished. If its estimates diverge, the scores have begun to vanish.
looks_proper <- function(run, problem) {
  if (!run$status %in% c("converged", "kink")) {
    return(FALSE)
  }
  watched <- !is_pressed(run, problem$parameters) & !are_spreads(problem)
  has_few_units <- count_units(problem) < least_units_a_parameter * length(watched)
  !any(watched) || has_few_units ||
    scores_exceed(run$at, watched, score_shares[["waning"]])
}
