# From a problem to the run that a fit reports.

# The best `run`, and the `problem` that it solves, whose draws may have been mirrored.
estimate <- function(problem, start, method, control) {
  checkpoint <- open_checkpoint(control$checkpoint, problem)
  problem$parameters <- with_start(problem$parameters, checkpoint$start %||% start)
  observers <- c(
    progress_observer(control, -problem$totals[["weight"]]), checkpoint$observer, problem$observer
  )
  run <- best_run(problem, method, control, observers)
  if (run$status == "not_finite") {
    abort_bad_start(run$x)
  }
  run <- confirm_optimum(problem, run, function(x, ...) run_on(problem, x, control, observers, ...))
  settle_spreads(problem, run, control, observers)
}

warn_of_trouble <- function(fit, run, diagnosis) {
  for (finding in diagnosis$findings) {
    warning(finding)
  }
  if (!length(diagnosis$findings) && run$status %in% c("max_iterations", "stalled", "singular")) {
    warn("convergence", "The fit has {fit$message}.",
      i = "Try other starting values, `snm_control(starts = 10)`, or a higher `max_iterations`."
    )
  }
}

# The test of convergence can pass too early in two ways.
confirm_optimum <- function(problem, run, run_at) {
  if (run$status != "converged") {
    return(run)
  }
  # A spread of 0 is a saddle, which noise in the slope can press against a bound of 0.
  pressed <- is_pressed(run, problem$parameters)
  curvature <- diag(run$at$hessian)
  held <- pressed & curvature < 0 & run$at$gradient^2 < -curvature
  if (any(held)) {
    inward <- ifelse(held, 3 * sign(run$at$gradient) / sqrt(abs(curvature)), 0)
    again <- run_at(clip(run$x + inward, problem$parameters))
    if (isTRUE(again$at$value < run$at$value - 1e-6)) run <- continue_run(run, again)
  }
  # With a loose tolerance, or little weight on the rows concerned, an estimate may only be setting
  # out for infinity. Its scores are small already, and a few more steps make that plain.
  if (run$status == "converged" && !all(pressed) && !scores_exceed(run$at, !pressed, 0.05)) {
    again <- run_at(
      run$x,
      tolerance = min(run$criterion, run$tolerance) / 100, max_iterations = 10L
    )
    again[c("status", "tolerance")] <- list(
      if (is.na(again$criterion)) "singular" else "converged", run$tolerance
    )
    if (!is.null(again$at) && !isTRUE(again$criterion > run$tolerance)) {
      run <- continue_run(run, again)
    }
  }
  run
}
