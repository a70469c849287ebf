# From a problem to the run that a fit reports.

# The best `run`, with its `diagnosis` and `accuracy`, and the `problem` with its last draws.
estimate <- function(problem, start, method, control) {
  checkpoint <- open_checkpoint(control$checkpoint, problem)
  problem$parameters <- with_start(problem$parameters, checkpoint$start %||% start)
  observers <- c(
    progress_observer(control, -problem$totals[["weight"]]), checkpoint$observer, problem$observer
  )
  if (is_adaptive(problem$spec$draws) && method == "adaptive") {
    stage <- opening_stage(problem, control, observers)
    return(finish_adaptive(stage, problem, control, observers))
  }
  run <- best_run(problem, method, control, observers)
  if (run$status == "not_finite") {
    abort_bad_start(problem, run$x)
  }
  if (is_adaptive(problem$spec$draws) && run$status == "converged") {
    control <- utils::modifyList(control, list(max_iterations = run$iterations + 500L))
    stage <- new_stage(problem, run)
    if (has_narrow_integrands(problem$spec)) stage <- approach_integral(stage, control, observers)
    return(finish_adaptive(stage, problem, control, observers))
  }
  finish_plain(problem, run, control, observers)
}

new_estimate <- function(problem, run, diagnosis, accuracy) fields()

finish_plain <- function(problem, run, control, observers) {
  if (is_adaptive(problem$spec$draws)) { # the run ended before any were placed
    draws <- current_draws(problem)
    problem$spec$draws <- new_draws(draws_in_use(draws), "sobol", draws$seed)
  }
  run <- confirm_optimum(problem, run, control, observers)
  settled <- settle_spreads(problem, run, control, observers)
  problem <- settled$problem
  run <- settled$run
  diagnosis <- diagnose(problem, run)
  accuracy <- new_accuracy(-run$at$value / problem$weight_scale)
  if (!is.null(problem$spec$draws)) {
    accuracy <- measure_accuracy(problem, run, diagnosis)
    accuracy$cautions <- check_plain_draws(problem, run, diagnosis)
  }
  new_estimate(problem, run, diagnosis, accuracy)
}

# Near the optimum, on few draws and a sample of the persons.
opening_stage <- function(problem, control, observers) {
  is_narrow <- has_narrow_integrands(problem$spec)
  rough <- with_plain_draws(problem, if (is_narrow) 64 else min(problem$spec$draws$n, 256))
  if (is_narrow) {
    rough <- sample_of(rough, 2000)
    observers <- list()
  }
  loose <- utils::modifyList(control, list(tolerance = if (is_narrow) 1 else 0.3))
  if (is_narrow && problem$parameters$is_warm) {
    loose$max_iterations <- 0L
  }
  run <- best_run(rough, "adaptive", loose, observers)
  if (run$status == "not_finite") {
    abort_bad_start(rough, run$x)
  }
  stage <- new_stage(rough, run)
  if (is_narrow) approach_integral(stage, control) else stage
}

finish_adaptive <- function(stage, problem, control, observers) {
  settled <- settle_integral(stage, problem, control, observers)
  if (is.infinite(settled$stage$round)) {
    abort_bad_start(problem, settled$stage$run$x)
  }
  problem <- settled$stage$problem
  run <- confirm_optimum(problem, settled$stage$run, control, observers)
  mirrored <- mirror_spreads(problem, with_curvature_of_kinks(problem, run))
  run <- mirrored$run
  refined <- refine_loglik(mirrored$problem, run$x, settled$accuracy)
  problem <- refined$problem
  draws <- current_draws(problem)
  if (!is.null(draws$plan$anchor)) {
    draws$plan$n_plain <- problem$spec$draws$plan$n_plain
  }
  problem$spec$draws <- draws
  diagnosis <- diagnose(problem, run)
  accuracy <- refined$accuracy
  if (is_proper_optimum(run, problem, diagnosis)) {
    accuracy$cautions <- too_noisy(accuracy, draws)
  }
  new_estimate(problem, run, diagnosis, accuracy)
}

warn_of_trouble <- function(fit, best) {
  findings <- best$diagnosis$findings
  for (finding in c(findings, best$accuracy$cautions)) {
    warning(finding)
  }
  if (!length(findings) && best$run$status %in% c("max_iterations", "stalled", "singular")) {
    warn("convergence", "The fit has {fit$message}.",
      i = "Try other starting values, `snm_control(starts = 10)`, or a higher `max_iterations`."
    )
  }
}

# The test of convergence can pass too early in two ways.
confirm_optimum <- function(problem, run, control, observers) {
  run_at <- function(x, ...) run_on(problem, x, control, observers, ...)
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
