# Looks for the best optimum from one start or several.

best_run <- function(problem, method, control, observers) {
  if (problem$is_streamed) {
    return(run_after_sample(problem, method, control, observers))
  }
  first <- first_start(problem, control)
  classes <- if (!problem$parameters$is_warm && method == "adaptive") problem$spec$model$classes
  n_starts <- control$starts %||% if (is.numeric(classes)) 10L else if (length(classes)) 5L else 1L
  starts <- c(list(first$x), other_starts(problem, first$x, n_starts - 1L))
  run_at <- function(start) run_from(problem, start, method, control, observers)
  runs <- lapply(starts, run_at)
  run <- if (n_starts > 1) choose_run(runs, problem) else runs[[1]]
  if (n_starts == 1 && method == "adaptive" &&
    is.null(c(control$starts, control$max_iterations, problem$spec$draws))) {
    run$start <- first$x
    run <- retry_if_lost(problem, run, first$x, run_at, is_lost)
    runs <- list(run)
  }
  run$start <- first$x
  run$passes <- first$passes + sum(vapply(runs, `[[`, 0, "passes"))
  run
}

# The best proper optimum, or else the best run of any kind.
choose_run <- function(runs, problem) {
  loglik <- vapply(runs, function(run) -(run$at$value %||% Inf) / problem$weight_scale, 0)
  converged <- vapply(runs, is_proper_optimum, NA, problem = problem)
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

# The sample's optimum is the start. A parameter that the sample cannot pin down starts afresh.
run_after_sample <- function(problem, method, control, observers) {
  if (takes_setting(method, "batch_size")) {
    abort("setting", "The method \"{method}\" would read every file for each batch.",
      i = "Use the default method, or `workers`."
    )
  }
  parameters <- problem$parameters
  sample <- sample_of(problem, Inf)
  first <- list(x = parameters$start, passes = 0)
  if (!parameters$is_warm && method != "adaptive") {
    first <- first_start(sample, control)
  } else if (!parameters$is_warm && !identical(control$max_iterations, 0L)) {
    first <- best_run(sample, method, control, list())
    lost <- if (first$status == "not_finite") TRUE else diagnose(sample, first)$unknown
    first$x <- ifelse(
      rep_len(lost, length(first$x)), first$start, first$x * spread_signs(first$x, parameters)
    )
  }
  problem$parameters$is_warm <- TRUE
  run <- run_from(problem, first$x, method, control, observers)
  revise(run,
    passes = run$passes + first$passes * count_units(sample) / count_units(problem),
    optima = first$optima, start = first$start
  )
}
