# An objective is what the core's optimizers take: a likelihood from describe_core(), or R code.

wants <- c(value = 0L, gradient = 1L, hessian = 2L, outer = 4L, all = 6L)

# An objective that R evaluates, as src/bridge/objective.c reads it.
new_objective <- function(evaluate, n_parameters, n_units, n_draws, is_likelihood, has_batches) {
  fields()
}

evaluate_objective <- function(objective, x, wanted = "value", units = NULL, n_draws = 0L) {
  flags <- if (is.character(wanted)) wants[[wanted]] else wanted
  if (!is.null(objective[["evaluate"]])) {
    return(objective$evaluate(as.double(x), units, n_draws, flags))
  }
  .Call(C_evaluate, objective, as.double(x), units, n_draws, flags)
}
