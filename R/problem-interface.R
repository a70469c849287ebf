# A problem is a likelihood that can be evaluated. Its data are in parts: one in memory
# (R/problem-memory.R), or one for each file (R/problem-shards.R). Later floors cannot tell which.

new_problem <- function(
  spec, parameters, totals, # as in a compiled model, for all parts together
  graph, terms, # of a compiled model, for the diagnosis
  weight_scale, # multiplies every weight
  is_weighted,
  objective, # (problem): what the core's optimizers take
  map, # (problem, task, ...): a list of task(compiled, ...), for each part's compiled model
  stored, # (keep_data): the stored_data() of a fit
  sample, # (problem, n_units): a problem in memory on at most so many units, or the problem itself
  is_streamed = FALSE, # whether evaluating a few units costs as much as all of them
  observer = NULL, # (state, x): wants to hear of each step
  absorbed = NULL, # (problem, x): the absorbed constants there; see R/problem-absorbed.R
  variant = new_variant()
) {
  fields()
}

# How a problem differs from the model as it was compiled.
new_variant <- function(
  simple = FALSE, # the first class alone, without nests
  class = NULL, # this class alone, with the log of its share
  weights = NULL, # a factor for each unit of a problem in memory
  # "none" (all 0), "ones", "near_zero", or "other" (an independent set, or twice the nodes)
  draws = NULL,
  constant = NULL, # the values of parameters that need no derivatives, and NA for the others
  plan = NULL, # of adaptive draws
  inner = NULL, # the plan of the points within a situation
  absorbed = NULL, # the constants; see new_constants()
  reflect = NULL # the positions of the spreads whose draws are mirrored
) {
  fields()
}

vary_problem <- function(problem, ...) revise(problem, variant = revise(problem$variant, ...))

map_problem <- function(problem, task, ...) problem$map(problem, task, ...)

sample_of <- function(problem, n_units) {
  sample <- problem$sample(problem, n_units)
  revise(sample, parameters = problem$parameters, variant = problem$variant)
}

# One class alone is only a part of the likelihood, and has no prior.
objective_of <- function(problem) {
  objective <- problem$objective(problem)
  if (is.null(problem$variant$class)) with_penalty(objective, problem) else objective
}

count_units <- function(problem) problem$totals[["units"]]

count_classes <- function(problem) length(class_names(problem$spec$model))

situations_per_unit <- function(problem) problem$totals[["situations"]] / count_units(problem)

# Sums of the loss, which is minus the log-likelihood times the problem's weight_scale.
evaluate_problem <- function(problem, x, ...) evaluate_objective(objective_of(problem), x, ...)

# Evenly spread units, or NULL for all.
trial_units <- function(n_units, most = 1000) {
  if (n_units > most) as.integer(round(seq(1, n_units, length.out = most)))
}

# The optimizers see weights of mean 1.
weight_scale <- function(totals) {
  if (totals[["weight"]] == 0) {
    abort("weights", "Every weight is 0.", i = "Give at least one row a positive weight.")
  }
  totals[["units"]] / totals[["weight"]]
}
