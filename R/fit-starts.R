# Starting points for likelihoods that are not concave.

first_start <- function(problem, control) {
  parameters <- problem$parameters
  model <- problem$spec$model
  parameters$start <- problem$parameters$start <- feasible_start(problem)
  start <- list(x = parameters$start, passes = 0)
  if (!has_plainer_model(problem) || keeps_start(problem, control)) {
    return(start)
  }
  # Without its indicators a latent variable is not identified, and one listed class may be
  # nothing like the others.
  if (!length(model$indicators) && !is.list(model$classes)) {
    start <- logit_start(problem)
  }
  start$x <- size_spreads(problem, open_nests(problem, start$x))
  if (is.numeric(model$classes)) {
    start$x <- feasible_start(problem, separate_classes(problem, start$x))
  }
  if (any(parameters$given != 0 & start$x != parameters$given, na.rm = TRUE)) {
    given <- size_spreads(problem, parameters$start)
    units <- trial_units(count_units(problem))
    loss <- function(x) evaluate_problem(problem, x, units = units)$value
    if (isTRUE(loss(given) < loss(start$x))) start$x <- given
  }
  start
}

# Whether the first point is the user's as it stands.
keeps_start <- function(problem, control) {
  problem$parameters$is_warm || identical(control$max_iterations, 0L)
}

has_plainer_model <- function(problem) {
  model <- problem$spec$model
  length(model$nests) > 0 || has_draws(model) || is.numeric(model$classes) ||
    (has_inner(problem) && has_free_covariance(model))
}

# The first class without nests, draws or a covariance. Parameters that it lacks stay.
logit_start <- function(problem) {
  problem <- vary_problem(problem, simple = TRUE, draws = "none")
  x <- problem$parameters$start
  at <- evaluate_problem(problem, x, "hessian", trial_units(count_units(problem)))
  problem <- with_parameters_held(problem, has_no_effect(at), x)
  run_at <- function(start) {
    control <- snm_control(
      tolerance = if (length(problem$spec$model$nests)) 1 else 0.01, max_iterations = 50
    )
    minimize(
      objective_of(problem), start, problem$parameters$lower, problem$parameters$upper, "adaptive",
      control
    )
  }
  run <- run_at(x)
  # A product of parameters can lead off to infinity on the wrong side of 0, as a scale and a
  # willingness to pay do from a scale of 0.
  is_lost <- !run$status %in% c("converged", "not_finite")
  for (other in if (is_lost) other_starts(problem, x, 1:6)) {
    again <- run_at(other)
    run$passes <- again$passes <- run$passes + again$passes
    if (again$status != "not_finite" && again$at$value < run$at$value - 1e-3) run <- again
    if (run$status == "converged") break
  }
  list(x = if (run$status == "not_finite") x else run$x, passes = run$passes)
}

# With every scale at 1 the shares of a cross-nested logit have no effect, so start a little inside.
open_nests <- function(problem, x) {
  parameters <- problem$parameters
  spec <- problem$spec
  opened <- default_values(spec$model, spec$parameters, nesting = 1.3)$start
  opened <- look_up(
    parameters$families, opened[opened != spec$defaults$start[names(opened)]], NA
  )
  clip(ifelse(is.na(opened) | !is.na(parameters$given), x, opened), parameters)
}

size_spreads <- function(problem, x) {
  parameters <- problem$parameters
  open <- parameters$names %in% vapply(parameters$spreads, `[`, "", 1) & is.na(parameters$given)
  if (!any(open)) {
    return(x)
  }
  size <- natural_units(vary_problem(problem, draws = "ones"), replace(x, open, 0))
  # In an exponent, a spread is free of units already.
  in_exponent <- spread_name(lognormal_names(problem$spec$model), names(problem$spec$model$random))
  size[vapply(parameters$families, function(family) any(family %in% in_exponent), NA)] <- 0.5
  sized <- clip(ifelse(open & !is.na(size), size, x), parameters)
  draws <- current_draws(problem)
  n_draws <- if (is.null(draws) || draws$type == "quadrature") 0L else min(draws_in_use(draws), 32L)
  for (attempt in 1:10) {
    if (is.finite(
      evaluate_problem(
        problem, sized,
        units = trial_units(count_units(problem), 100), n_draws = n_draws
      )$value
    )) {
      return(sized)
    }
    sized[open] <- sized[open] / 4
  }
  x
}

# Every class takes the first one's estimates, stretched by its own factor. The factors are nearer
# to 1 where the likelihood would not be finite, as for a parameter that is a probability.
separate_classes <- function(problem, x) {
  parameters <- problem$parameters
  base <- parameters$base
  copied <- parameters$class > 0 & !parameters$is_membership &
    !parameters$names %in% names(problem$spec$model$start)
  class <- parameters$class[copied]
  stretched <- function(by) {
    stretch <- seq(1 - by, 1 + by, length.out = problem$spec$model$classes)
    clip(replace(x, copied, x[match(base, base)][copied] * stretch[class]), parameters)
  }
  units <- trial_units(count_units(problem))
  is_finite <- function(by) {
    plain <- vary_problem(problem, draws = "none")
    is.finite(evaluate_problem(plain, stretched(by), units = units)$value)
  }
  stretched(Find(is_finite, 0.5 / 4^(0:3)) %||% 0.5)
}
