# Runs the optimizer on a bound study, and turns the best run into a fit.

estimate <- function(bound, start, method, control) {
  checkpoint <- open_checkpoint(control$checkpoint, bound)
  bound$parameters <- with_start(bound$parameters, checkpoint$start %||% start)
  observers <- c(
    progress_observer(control, -bound$totals[["weight"]]), checkpoint$observer, bound$observer
  )
  run <- best_run(bound, method, control, observers)
  if (run$status == "not_finite") {
    abort_bad_start(bound, run$x)
  }
  run <- confirm_optimum(bound, run, function(x, ...) run_on(bound, x, control, observers, ...))
  settled <- settle_spreads(bound, run, control, observers)
  bound <- settled$bound
  run <- settled$run
  diagnosis <- diagnose(bound, run)
  fit <- new_fit(bound, run, diagnosis, method, control)
  for (problem in diagnosis$problems) {
    warning(problem)
  }
  if (!length(diagnosis$problems) && run$status %in% c("max_iterations", "stalled", "singular")) {
    warn("convergence", "The fit has {fit$message}.",
      i = "Try other starting values, `snm_control(starts = 10)`, or a higher `max_iterations`."
    )
  }
  fit
}

run_from <- function(bound, start, method, control, observers = list()) {
  parameters <- bound$parameters
  if (method == "adaptive" && parameters$is_warm) {
    method <- "full_batch"
  }
  if (method == "adaptive" && length(parameters$spreads)) {
    control$normalise <- function(x) x * spread_signs(x, parameters)
  }
  minimize(
    bound$problem, stats::setNames(start, parameters$names), parameters$lower, parameters$upper,
    method, control, observers
  )
}

# Exact Newton steps from near an optimum, whatever the method was.
run_on <- function(bound, x, control, observers, ...) {
  bound$parameters$is_warm <- TRUE
  run_from(
    bound, x, "adaptive",
    utils::modifyList(control[!names(control) %in% names(all_defaults)], list(...)), observers
  )
}

# The test of convergence can pass too early in two ways.
confirm_optimum <- function(bound, run, run_at) {
  if (run$status != "converged") {
    return(run)
  }
  # A spread of 0 is a saddle, which noise in the slope can press against a bound of 0.
  pressed <- is_pressed(run, bound$parameters)
  curvature <- diag(run$at$hessian)
  held <- pressed & curvature < 0 & run$at$gradient^2 < -curvature
  if (any(held)) {
    inward <- ifelse(held, 3 * sign(run$at$gradient) / sqrt(abs(curvature)), 0)
    again <- run_at(clip(run$x + inward, bound$parameters))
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

best_run <- function(bound, method, control, observers) {
  if (!is.null(bound$pilot)) {
    return(run_after_pilot(bound, method, control, observers))
  }
  first <- first_start(bound, control)
  classes <- if (!bound$parameters$is_warm && method == "adaptive") bound$model$classes
  n_starts <- control$starts %||% if (is.numeric(classes)) 10L else if (length(classes)) 5L else 1L
  starts <- c(list(first$x), other_starts(bound, first$x, n_starts - 1L))
  run_at <- function(start) run_from(bound, start, method, control, observers)
  runs <- lapply(starts, run_at)
  run <- if (n_starts > 1) choose_run(runs, bound) else runs[[1]]
  if (n_starts == 1 && method == "adaptive" &&
    is.null(c(control$starts, control$max_iterations, bound$draws))) {
    run$start <- first$x
    run <- retry_if_lost(bound, run, first$x, run_at, is_lost)
    runs <- list(run)
  }
  run$start <- first$x
  run$passes <- first$passes + sum(vapply(runs, `[[`, 0, "passes"))
  run
}

# A product of parameters can lead off to infinity on the wrong side of 0, as a scale and a
# willingness to pay do from a scale of 0. So a run that fails gets a few more starts.
retry_if_lost <- function(bound, run, start, run_at, is_lost) {
  if (run$status == "not_finite" || is_linear_logit(bound) || !is_lost(run, bound)) {
    return(run)
  }
  for (other in other_starts(bound, start, 6)) {
    again <- run_at(other)
    run$passes <- again$passes <- run$passes + again$passes
    if (again$status != "not_finite" && again$at$value < run$at$value - 1e-3) {
      run <- again
      if (!is_lost(run, bound)) break
    }
  }
  run
}

# No other start helps a model that is not identified.
is_lost <- function(run, bound) {
  diagnosis <- diagnose(bound, run)
  !isTRUE(diagnosis$unidentified) && (length(diagnosis$problems) > 0 ||
    !run$status %in% c("converged", "kink"))
}

# The best proper optimum, or else the best run of any kind.
choose_run <- function(runs, bound) {
  loglik <- vapply(runs, function(run) -(run$at$value %||% Inf) / bound$problem$weight_scale, 0)
  converged <- vapply(runs, is_proper_optimum, NA, bound = bound)
  ranking <- order(!converged, -loglik)
  run <- runs[[ranking[1]]]
  ranking <- ranking[is.finite(loglik[ranking])]
  is_new <- c(
    TRUE, abs(diff(loglik[ranking])) > 1e-3 | diff(converged[ranking]) != 0
  )[seq_along(ranking)]
  run$optima <- data.frame(
    loglik = loglik[ranking][is_new], converged = converged[ranking][is_new],
    starts = tabulate(cumsum(is_new), sum(is_new))
  )
  run
}

abort_bad_start <- function(bound, x) {
  abort("start", "The log-likelihood or its derivatives are not finite at the starting values.",
    x = "They are {first_few(paste(names(x), '=', signif(x, 4)), 12)}.",
    i = "Look for a division by 0, the log or root of a number that is not positive, or cuts out of
    order, and set `start`."
  )
}

continue_run <- function(earlier, later) {
  clocks <- match(c("epoch", "passes", "seconds"), trace_fields)
  later$trace[clocks, ] <- later$trace[clocks, ] + earlier$trace[clocks, ncol(earlier$trace)]
  later$trace <- cbind(earlier$trace, later$trace)
  counts <- c("iterations", "epochs", "passes")
  later[counts] <- Map(`+`, earlier[counts], later[counts])
  later[c("optima", "start")] <- list(earlier$optima, earlier$start)
  later
}
