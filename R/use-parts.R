# Lets the tools of a problem work on the rows of a forecast.

# A problem whose parts are `compile(estimates, frame)` of these rows. It can only be mapped.
problem_on <- function(estimates, rows, compile, ...) {
  over <- function(task) {
    over_frames(estimates, rows$newdata, task, weights = rows$weights, env = rows$env, ...)
  }
  whole <- if (is_one_frame(estimates, rows$newdata)) over(compile)[[1]]
  map <- function(problem, task, ...) {
    if (is.null(whole)) {
      over(task_on_compiled(compile, problem$variant, task, list(...)))
    } else {
      list(task(vary_compiled(whole, problem$variant), ...))
    }
  }
  new_problem(estimates$spec, estimates[c("lower", "upper")], estimates$totals, NULL, NULL, 1,
    is_weighted = FALSE, objective = NULL, map = map, stored = NULL, sample = NULL
  )
}

# A task that takes nothing else with it to a worker.
task_on_compiled <- function(compile, variant, task, arguments) {
  force(list(compile, variant, task, arguments))
  function(estimates, frame) {
    compiled <- vary_compiled(compile(estimates, frame), variant)
    do.call(task, c(list(compiled), arguments), quote = TRUE)
  }
}
