# Spreads are reported non-negative. A finite set of draws is not quite symmetric, so the fit goes
# on from the mirrored point. If a spread near 0 turns negative again, its draws are mirrored
# instead.
settle_spreads <- function(problem, run, control, observers) {
  signs <- spread_signs(run$x, problem$parameters)
  if (any(signs < 0) && run$status == "converged") {
    again <- run_on(problem, run$x * signs, control, observers)
    if (again$status == "converged" && all(spread_signs(again$x, problem$parameters) > 0)) {
      return(list(problem = problem, run = continue_run(run, again)))
    }
    run$passes <- run$passes + again$passes
  }
  mirror_spreads(problem, run)
}

# A bound of 0 can hold one of several parameters that multiply a draw. With the signs of the others
# changed the likelihood is the same, and its slope leads away from the bound.
past_bounds_of_zero <- function(problem, run, control, observers) {
  parameters <- problem$parameters
  x <- run$x
  for (set in parameters$spreads[lengths(parameters$spreads) > 1]) {
    at <- match(set, parameters$names)
    is_held <- x[at] == 0 & (parameters$lower[at] == 0) != (parameters$upper[at] == 0)
    if (any(is_held) && all(clip(-x, parameters)[at] == -x[at])) x[at] <- -x[at]
  }
  if (all(x == run$x) || identical(control$max_iterations, 0L)) {
    return(run)
  }
  again <- run_on(problem, x, control, observers)
  if (loss_of(again) < loss_of(run) - 0.005) {
    return(continue_run(run, again))
  }
  revise(run, passes = run$passes + again$passes)
}

# The same optimum, with the draws of each negative spread mirrored.
mirror_spreads <- function(problem, run) {
  signs <- spread_signs(run$x, problem$parameters)
  if (any(signs < 0)) {
    if (is_anchored(current_draws(problem))) {
      problem$variant$plan$anchor <- problem$variant$plan$anchor * unname(signs)
    }
    problem$spec$reflected <- names(signs)[signs < 0]
    problem <- vary_problem(problem, reflect = unname(which(signs < 0)))
    run$x <- run$x * signs
    run$at$gradient <- run$at$gradient * unname(signs)
    for (what in c("hessian", "outer", "outer_squared")) {
      run$at[[what]] <- run$at[[what]] * tcrossprod(signs)
    }
  }
  list(problem = problem, run = run)
}

# Few plain draws give a factor many false optima, some near a singular one, where the integral is
# so flat that steps stall. So correlations are left to adaptive draws, unless they have a start.
open_rows <- function(problem) {
  given <- problem$parameters$given
  Filter(
    function(row) length(row) > 1 && !anyNA(row) && all(is.na(given[row[-length(row)]])),
    unlist(factor_rows(problem$spec$model, problem$parameters), recursive = FALSE)
  )
}

with_correlations_held <- function(problem) {
  held <- unlist(lapply(open_rows(problem), utils::head, -1))
  with_parameters_held(problem, held, problem$parameters$start)
}

# The same variances, from independent draws.
without_correlations <- function(x, problem) {
  for (row in open_rows(problem)) {
    x[row] <- c(numeric(length(row) - 1), sqrt(sum(x[row]^2)))
  }
  clip(x, problem$parameters)
}

is_nearly_singular <- function(x, problem) {
  own_share <- function(row) abs(x[[row[length(row)]]]) / sqrt(sum(x[row]^2))
  any(vapply(open_rows(problem), own_share, 0) < 0.15, na.rm = TRUE)
}
