# The problem whose absorbed constants are solved for at every point: a profile likelihood.

# The first point need only be near enough for Newton's method, and comes from a sample of these.
units_for_first_point <- 4000

with_absorbed <- function(inner) {
  if (is.null(inner$spec$model$absorb)) {
    return(inner)
  }
  state <- new_profile_state()
  # The inner problem as the wrapper has been revised, with these constants.
  holding <- function(problem, constants) {
    unwrapped <- problem
    own <- c("objective", "map", "sample", "is_streamed", "absorbed")
    unwrapped[own] <- inner[own]
    vary_problem(unwrapped, absorbed = constants)
  }
  latest <- function(problem) {
    if (is.null(state$constants)) {
      profile_at(state, holding(problem, NULL), problem$parameters$start, wants[["value"]])
    }
    state$constants
  }
  solved <- function(problem, x) {
    profile_at(state, holding(problem, NULL), x, wants[["hessian"]], is_exact = TRUE)
    state$constants
  }
  revise(inner,
    objective = function(problem) {
      evaluate <- function(x, units, n_draws, wanted) {
        if (is.null(units) && n_draws == 0) {
          return(profile_at(state, holding(problem, NULL), x, wanted))
        }
        evaluate_problem(holding(problem, latest(problem)), x, wanted, units, n_draws)
      }
      new_objective(evaluate, length(inner$parameters$names), as.integer(count_units(inner)), 0L,
        is_likelihood = TRUE, has_batches = FALSE
      )
    },
    map = function(problem, task, ...) {
      x <- list(...)[["x"]]
      constants <- if (is.null(x)) latest(problem) else solved(problem, x)
      map_problem(holding(problem, constants), task, ...)
    },
    sample = function(problem, n_units) {
      if (is.finite(n_units) && n_units >= count_units(inner)) {
        return(problem)
      }
      sample <- inner$sample(holding(problem, NULL), min(n_units, units_for_first_point))
      with_fixed_constants(sample, latest(problem))
    },
    is_streamed = TRUE,
    absorbed = function(problem, x) {
      list(
        constants = solved(problem, x), counts = state$counts, is_solved = state$is_solved,
        is_absorbed = state$is_absorbed, problem = holding(problem, state$constants)
      )
    }
  )
}

# A sample has too few choices of a value to solve for its constant, which just follows the drift.
with_fixed_constants <- function(inner, constants) {
  force(constants)
  holding <- function(problem) vary_problem(problem, absorbed = constants)
  revise(inner,
    objective = function(problem) inner$objective(holding(problem)),
    map = function(problem, task, ...) inner$map(holding(problem), task, ...),
    sample = function(problem, n_units) {
      sample <- inner$sample(problem, n_units)
      is_whole <- count_units(sample) == count_units(inner)
      if (is_whole) problem else with_fixed_constants(sample, constants)
    }
  )
}

# From so many constants on, absorbing them is several times faster than estimating each.
many_constants <- 200

suggest_absorbing <- function(compiled) {
  model <- compiled$spec$model
  terms <- compiled$terms
  if (length(compiled$parameters$names) < many_constants || !is.null(model$absorb) ||
    !is.null(absorbing_obstacle(model)) || is.null(compiled$layout$alternative)) {
    return()
  }
  is_dummy <- compiled$core$graph$operation[pmax(terms$data, 1L)] == graph_operations[["equals"]]
  n <- length(setdiff(terms$coefficient[!terms$mixed & (terms$data == 0L | is_dummy)], 0L))
  if (n >= many_constants) {
    inform("absorb", "The model has {with_commas(n)} constants.",
      i = "`absorb = ~ column` in their place gives the same fit much faster; see `?snm_model`."
    )
  }
}
