# An integrator holds all that depends on how a likelihood's draws are integrated. The plain one
# serves a likelihood without draws, or with those that the user counted out.

new_integrator <- function(
  pilot, # (problem, control): the new_pilot() on which a single start is run
  # (stage, problem, control, observers): takes a multistart's finalist from its pilot to a stage
  # near the optimum of `problem`
  approach,
  loglik, # (stage): by which such stages are compared
  integrate, # (estimation): takes its `stage` to the optimum, on all the data and the last draws
  finish, # (estimation): confirms its `run`, and puts that and the `problem` in their reported form
  diagnose, # (estimation): sets its `diagnosis` and `accuracy`
  single = single_start, # (estimation): the stage that its `first` point leads to, on its `pilot`
  dependence = simulated_dependence, # (problem, x): groups of parameters that are not identified
  fallback = NULL # the integrator that starts again if `integrate` leaves it "unresolved"
) {
  fields()
}

plain_integrator <- function() {
  new_integrator(
    pilot = function(problem, control) new_pilot(problem, first_leg(problem, "adaptive", control)),
    approach = run_on_all_data, loglik = stage_loglik, integrate = integrate_situations,
    finish = finish_plain, diagnose = diagnose_plain
  )
}

integrate_situations <- function(estimation) {
  stage <- estimation$stage
  settled <- settle_inner(
    stage$problem, stage$run, estimation$control, estimation$observers, estimation$approach
  )
  revise(estimation, stage = new_stage(settled$problem, settled$run), measured = settled$measured)
}

finish_plain <- function(estimation) {
  problem <- estimation$problem
  if (is_adaptive(problem$spec$draws)) { # the run was cut short before any were placed
    draws <- current_draws(problem)
    problem$spec$draws <- new_draws(draws_in_use(draws), "sobol", draws$seed)
  }
  run <- confirm_optimum(problem, estimation$run, estimation$control, estimation$observers)
  settled <- settle_spreads(problem, run, estimation$control, estimation$observers)
  revise(estimation, problem = settled$problem, run = settled$run)
}

diagnose_plain <- function(estimation) {
  problem <- estimation$problem
  run <- estimation$run
  diagnosis <- diagnose(problem, run)
  accuracy <- new_accuracy(stage_loglik(new_stage(problem, run)))
  if (!is.null(problem$spec$draws)) {
    accuracy <- measure_accuracy(problem, run, diagnosis)
    accuracy$cautions <- check_plain_draws(problem, run, diagnosis)
  }
  revise(estimation, diagnosis = diagnosis, accuracy = accuracy)
}
