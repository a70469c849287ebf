# The run from one start, and the end of a run that began on a sample.

single_run <- function(problem, method, control, observers) {
  if (problem$is_streamed) {
    return(run_after_sample(problem, method, control, observers))
  }
  first <- first_start(problem, control)
  run <- run_from(problem, first$x, method, control, observers)
  revise(run, passes = first$passes + run$passes, start = first$x)
}

# Where reading is dear, a sample's optimum is the start.
run_after_sample <- function(problem, method, control, observers) {
  parameters <- problem$parameters
  sample <- sample_of(problem, Inf)
  first <- list(x = parameters$start, passes = 0)
  if (!parameters$is_warm && method != "adaptive") {
    first <- first_start(sample, control)
  } else if (!parameters$is_warm && !identical(control$max_iterations, 0L)) {
    first <- single_run(sample, method, control, list())
    first$x <- beyond_sample(first, sample)
  }
  problem$parameters$is_warm <- TRUE
  run <- run_from(problem, first$x, method, control, observers)
  revise(run, passes = run$passes + first$passes * pass_ratio(sample, problem), start = first$start)
}

# A parameter that the sample cannot pin down starts afresh.
beyond_sample <- function(run, sample) {
  lost <- if (run$status == "not_finite") TRUE else diagnose(sample, run)$unknown
  replace(standard_form(run$x, sample), lost, run$start[lost])
}

# Takes a screened run to the optimum of the problem itself.
finish_run <- function(run, rough, problem, control, observers) {
  share <- count_units(rough) / count_units(problem)
  may_be_lost <- share < 1 && count_classes(problem) == 0
  x <- if (may_be_lost) beyond_sample(run, rough) else standard_form(run$x, rough)
  control$max_iterations <- max((control$max_iterations %||% 500L) - run$iterations, 0L)
  # Far larger data repay the default method's own samples, but those could lead classes astray.
  problem$parameters$is_warm <- share > 1 / 32 || is_mixture(problem$spec$model)
  later <- run_from(problem, x, "adaptive", control, observers)
  if (later$status == "not_finite") {
    return(later)
  }
  continue_run(in_passes_of(run, rough, problem), later)
}
