# From a problem to the run that a fit reports.

# The best `run`, with its `diagnosis` and `accuracy`, and the `problem` with its last draws.
estimate <- function(problem, start, method, control) {
  checkpoint <- open_checkpoint(control$checkpoint, problem)
  problem$parameters <- with_start(problem$parameters, checkpoint$start %||% start)
  if (problem$is_streamed && takes_setting(method, "batch_size")) {
    abort("setting", "The method \"{method}\" would read every file for each batch.",
      i = "Use the default method, or `workers`."
    )
  }
  observers <- c(
    progress = progress_observer(control, -problem$totals[["weight"]]),
    checkpoint = checkpoint$observer, problem$observer
  )
  problem <- with_opening_inner(problem, method, control)
  adapts <- is_adaptive(problem$spec$draws)
  if (adapts && method == "adaptive") {
    stage <- opening_stage(problem, control, observers)
    return(finish_adaptive(stage, problem, control, observers))
  }
  run <- best_run(problem, method, control, observers)
  if (adapts && run$status == "converged") {
    control$max_iterations <- run$iterations + 500L
    stage <- new_stage(problem, run)
    if (has_narrow_integrands(problem$spec)) stage <- approach_integral(stage, control, observers)
    return(finish_adaptive(stage, problem, control, observers))
  }
  if (method == "adaptive" || run$status == "converged") {
    settled <- settle_inner(problem, run, control, observers)
    return(finish_plain(settled$problem, settled$run, control, observers))
  }
  finish_plain(problem, run, control, observers)
}

best_run <- function(problem, method, control, observers) {
  rule <- search_rule(problem, method, control)
  finish <- function(run, rough, observers) {
    new_stage(problem, finish_run(run, rough, problem, control, observers))
  }
  run <- if (is.null(rule)) {
    single_run(problem, method, first_leg(problem, method, control), observers)
  } else {
    search_optima(problem, rule, method, control, observers, finish, stage_loglik)$run
  }
  if (run$status == "not_finite") {
    abort_bad_start(problem, run$x)
  }
  run <- past_bounds_of_zero(problem, run, control, observers)
  ordered <- order_classes(run$x, problem)
  if (run$status == "converged" && !identical(ordered, run$x)) {
    run <- continue_run(run, run_on(problem, ordered, control, observers))
  }
  if (!is.null(rule) && !is.null(observers$checkpoint)) {
    observers$checkpoint(c(criterion = run$criterion), run$x)
  }
  run
}

# The first row of the table of optima is the run's own, however rough the search was.
new_estimate <- function(problem, run, diagnosis, accuracy) {
  counted <- count_inner_error(problem, run, diagnosis, accuracy)
  problem <- counted$problem
  accuracy <- counted$accuracy
  if (!is.null(run$optima)) {
    run$optima$loglik <- run$optima$loglik - run$optima$loglik[1] + accuracy$loglik
    run$optima$loglik[1] <- accuracy$loglik
    run$optima$converged[1] <- is_proper_optimum(run, problem, diagnosis)
  }
  fields()
}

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

# Near the optimum of the integral, on few draws and a sample of the persons.
opening_stage <- function(problem, control, observers) {
  if (!has_narrow_integrands(problem$spec)) {
    rough <- with_plain_draws(problem, min(problem$spec$draws$n, 256))
    control$tolerance <- 0.3
    return(new_stage(rough, best_run(rough, "adaptive", control, observers)))
  }
  progress <- observers[names(observers) == "progress"]
  finish <- function(run, rough, ...) approach_integral(new_stage(rough, run), control, progress)
  rule <- search_rule(problem, "adaptive", control)
  if (!is.null(rule)) {
    value <- function(stage) {
      share <- problem$totals[["weight"]] / stage$problem$totals[["weight"]]
      share * total_loglik(with_placed_draws(stage$problem, stage$run$x, 512), stage$run$x)
    }
    return(search_optima(problem, rule, "adaptive", control, observers, finish, value))
  }
  rough <- rough_problem(problem)
  loose <- utils::modifyList(control, list(tolerance = 1))
  if (problem$parameters$is_warm) {
    loose$max_iterations <- 0L
  }
  finish(best_run(with_correlations_held(rough), "adaptive", loose, progress), rough)
}

finish_adaptive <- function(stage, problem, control, observers) {
  stage$problem <- with_enough_inner(stage$problem, stage$run)
  problem <- vary_problem(problem, inner = stage$problem$variant$inner)
  settled <- settle_integral(stage, problem, control, observers)
  if (is.infinite(settled$stage$round) && !has_run_off(settled$stage, problem)) {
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
  diagnosis <- with_endless(diagnose(problem, run), problem, settled$endless)
  accuracy <- refined$accuracy
  if (is_proper_optimum(run, problem, diagnosis)) {
    accuracy$cautions <- too_noisy(accuracy, draws)
  }
  new_estimate(problem, run, diagnosis, accuracy)
}

# Estimates on their way to infinity can overflow at new draws. The fit then ends where they were.
has_run_off <- function(stage, problem) {
  count_units(stage$problem) == count_units(problem) && !is_proper_optimum(stage$run, stage$problem)
}

warn_of_trouble <- function(fit, best) {
  findings <- best$diagnosis$findings
  for (finding in c(findings, best$accuracy$cautions, search_cautions(fit$optima))) {
    warning(finding)
  }
  if (!length(findings) && best$run$status %in% c("max_iterations", "stalled", "singular")) {
    warn("convergence", "The fit has {fit$message}.",
      i = "Try other starting values, `snm_control(starts = 50)`, or a higher `max_iterations`."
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
