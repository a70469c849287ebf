# The run from one start, and the end of a run that began on a sample.

# A pilot is the problem on which starts are run, such as a sample with few draws, and the control
# of those runs.
new_pilot <- function(problem, control) fields()

# The first point `x`, the `passes` over the pilot that it took, and the `origin` of those. Where
# reading is dear, a sample's optimum is that point.
first_point <- function(pilot, method) {
  problem <- pilot$problem
  control <- pilot$control
  if (!problem$is_streamed) {
    first <- first_start(problem, control)
    return(c(first, list(origin = first$x)))
  }
  sample <- sample_of(problem, Inf)
  first <- first_point(new_pilot(sample, control), method)
  if (method == "adaptive" && !keeps_start(problem, control)) {
    run <- run_from(sample, first$x, method, without_checkpoint(control))
    run$start <- first$origin
    first <- revise(first, x = beyond_sample(run, sample), passes = first$passes + run$passes)
  }
  revise(first, passes = first$passes * pass_ratio(sample, problem))
}

single_start <- function(estimation) {
  pilot <- estimation$pilot
  problem <- pilot$problem
  first <- estimation$first
  run <- run_from(problem, first$x, estimation$method, pilot$control, estimation$observers,
    is_near = problem$is_streamed || problem$parameters$is_warm, label = "the single start"
  )
  run <- revise(run, passes = first$passes + run$passes, start = first$origin)
  run <- in_standard_order(problem, run, pilot$control, estimation$observers)
  new_stage(revise(problem, parameters = estimation$problem$parameters), run)
}

# A parameter that the sample cannot pin down starts afresh.
beyond_sample <- function(run, sample) {
  lost <- if (run$status == "not_finite") TRUE else diagnose(sample, run)$unknown
  replace(standard_form(run$x, sample), lost, run$start[lost])
}

# The default method's own samples grow fourfold, and repay their cost if three of them fit between
# the pilot and all the data.
least_share_without_samples <- 1 / 32

# Takes a stage on a pilot to the optimum of the problem itself.
run_on_all_data <- function(stage, problem, control, observers) {
  run <- stage$run
  pilot <- stage$problem
  share <- count_units(pilot) / count_units(problem)
  may_be_lost <- share < 1 && count_classes(problem) == 0
  x <- if (may_be_lost) beyond_sample(run, pilot) else standard_form(run$x, pilot)
  control$max_iterations <- iterations_left(run, control)
  later <- run_from(problem, x, "adaptive", control, observers,
    # Samples could lead classes astray.
    is_near = share > least_share_without_samples || is_mixture(problem$spec$model)
  )
  if (later$status != "not_finite") {
    later <- continue_run(in_passes_of(run, pilot, problem), later)
  }
  new_stage(problem, in_standard_order(problem, later, control, observers))
}

# The run, continued past bounds that only a sign holds it at, and with its classes in order.
in_standard_order <- function(problem, run, control, observers) {
  if (run$status == "not_finite") {
    return(run)
  }
  run <- past_bounds_of_zero(problem, run, control, observers)
  ordered <- if (run$status == "converged") order_classes(run$x, problem) else run$x
  if (identical(ordered, run$x)) {
    return(run)
  }
  continue_run(run, run_on(problem, ordered, control, observers))
}
