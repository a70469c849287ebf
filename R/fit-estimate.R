# Estimation, as the steps that every model goes through. Each takes an estimation and returns it.

# Returns the last estimation, whose `problem`, `run`, `diagnosis` and `accuracy` make a fit.
estimate <- function(problem, start, method, control) {
  problem <- with_rivals_ordered(problem)
  problem$parameters <- with_start(problem$parameters, start)
  check_absorbing_method(problem, method)
  check_streamed_method(problem, method)
  control$checkpoint <- open_checkpoint(control$checkpoint, problem)
  observers <- c(
    progress = progress_observer(control, -problem$totals[["weight"]]), problem$observer
  )
  fresh <- new_estimation(problem, method, control, observers, integrator_of(problem))
  estimation <- run_steps(fresh)
  if (estimation$status == "unresolved") {
    estimation <- run_steps(
      revise(fresh, integrator = fresh$integrator$fallback, screened = estimation$screened)
    )
  }
  save_estimates(control$checkpoint, estimation$run$x)
  estimation
}

run_steps <- function(estimation) {
  steps <- list(
    start = start_step, search = search_step, integrate = integrate_step, finish = finish_step,
    diagnose = diagnose_step
  )
  for (name in names(steps)) {
    if (needs_step(estimation, name)) estimation <- steps[[name]](estimation)
    if (estimation$status == "not_finite") {
      abort_bad_start(estimation$problem, estimation$stage$run$x)
    }
    if (estimation$status == "unresolved") break
  }
  estimation
}

new_estimation <- function(
  problem, # all the data; the finish gives it the draws that the estimates rest on
  method, control, observers,
  integrator, # see new_integrator()
  # "running"; "cut_short" if a method other than the default ended before an optimum; or
  # "not_finite" or "unresolved", which end the steps
  status = "running",
  rule = NULL, # from the start: that of the multistart, or NULL for a single start
  pilot = NULL, # from the start: see new_pilot()
  first = NULL, # from the start: the first point `x`, and the `passes` over the pilot that it took
  # from the start: (problem, x, control, observers), which gives an `x` nearer to the optimum more
  # cheaply than Newton's steps do, and its `passes`; or NULL
  approach = NULL,
  screened = NULL, # from a multistart's search: see screen_starts(); it serves any integrator
  stage = NULL, # from the search and the integration: the best run so far, with its problem
  divergent = integer(), # from the integration: parameters for which no draws would be enough
  measured = NULL, # from the integration: see settle_inner()
  run = NULL, # from the finish: the run on `problem` that the fit reports
  accuracy = NULL, diagnosis = NULL
) {
  fields()
}

integrator_of <- function(problem) {
  if (!is_adaptive(problem$spec$draws)) {
    return(plain_integrator())
  }
  spec <- problem$spec
  layout <- if (!isTRUE(spec$draws$n < 2 * least_half)) moment_layout(problem)
  if (is.null(layout)) adaptive_integrator(spec) else marginal_integrator(layout, spec)
}

needs_step <- function(estimation, name) {
  problem <- estimation$problem
  is_simulated <- !is.null(problem$spec$draws) || has_inner(problem)
  name != "integrate" || (is_simulated && estimation$status != "cut_short")
}

check_streamed_method <- function(problem, method) {
  if (problem$is_streamed && takes_setting(method, "batch_size")) {
    abort("setting", "The method \"{method}\" would read every file for each batch.",
      i = "Use the default method, or `workers`."
    )
  }
}

# Decides how many starts there are, what they are run on, and where the first one is.
start_step <- function(estimation) {
  method <- estimation$method
  control <- estimation$control
  is_scored <- takes_scoring(estimation$problem, method, control)
  problem <- with_opening_inner(estimation$problem, method, control, is_scored)
  rule <- multistart_rule(problem, method, control)
  pilot <- if (method != "adaptive") {
    new_pilot(problem, control)
  } else if (is.null(rule)) {
    estimation$integrator$pilot(problem, control)
  } else {
    screening_pilot(problem, control)
  }
  first <- first_point(pilot, method)
  if (!identical(control$max_iterations, 0L)) {
    dependent <- estimation$integrator$dependence(problem, first$x)
    problem$parameters$dependent <- pilot$problem$parameters$dependent <- dependent
  }
  estimation <- revise(estimation, problem = problem, rule = rule, pilot = pilot, first = first)
  if (is_scored) with_scored_start(estimation) else estimation
}

# Finds the best optimum, on the pilot or at least near that of the problem itself.
search_step <- function(estimation) {
  is_single <- is.null(estimation$rule)
  if (!is_single) estimation$screened <- estimation$screened %||% screen_starts(estimation)
  stage <- if (is_single) estimation$integrator$single(estimation) else multistart(estimation)
  ending <- stage$run$status
  if (ending == "not_finite") {
    return(revise(estimation, stage = stage, status = "not_finite"))
  }
  if (estimation$method != "adaptive" && ending != "converged") {
    return(revise(estimation, stage = stage, status = "cut_short", integrator = plain_integrator()))
  }
  revise(estimation, stage = stage)
}

# Goes on to the optimum of the integral, with as many draws as that takes.
integrate_step <- function(estimation) estimation$integrator$integrate(estimation)

# Makes sure of the optimum, and puts it in the form in which it is reported.
finish_step <- function(estimation) {
  stage <- estimation$stage
  estimation$integrator$finish(revise(estimation, problem = stage$problem, run = stage$run))
}

# Says what is wrong with the estimates, if anything, and how accurate they are.
diagnose_step <- function(estimation) {
  estimation <- settle_constants(estimation$integrator$diagnose(with_exact_constants(estimation)))
  run <- estimation$run
  counted <- count_inner_error(
    estimation$problem, run, estimation$diagnosis, estimation$accuracy, estimation$measured
  )
  accuracy <- counted$accuracy
  accuracy$cautions <- c(accuracy$cautions, flaw_findings(counted$problem, run$x))
  name_traps(revise(estimation, problem = counted$problem, accuracy = accuracy))
}

# The warnings of an estimation and of its `fit`, not yet signalled.
warnings_of <- function(estimation, fit) {
  findings <- estimation$diagnosis$findings
  is_unfinished <- estimation$run$status %in% c("max_iterations", "stalled", "singular")
  c(
    findings, estimation$accuracy$cautions, search_cautions(fit$optima),
    if (is_unfinished && !length(findings)) {
      list(new_finding("convergence", NULL, "The fit has {fit$message}.",
        i = "Try other starting values, `snm_control(starts = 50)`, or a higher `max_iterations`."
      ))
    }
  )
}

signal_warnings <- function(warnings) for (condition in warnings) warning(condition)
