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
  start$x <- size_spreads(problem, start$x)
  if (is.numeric(model$classes)) {
    start$x <- feasible_start(problem, separate_classes(problem, start$x))
  }
  if (any(parameters$given != 0 & start$x != parameters$given, na.rm = TRUE)) {
    given <- size_spreads(problem, parameters$start)
    if (isTRUE(trial_loss(problem, given) < trial_loss(problem, start$x))) start$x <- given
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

# Nests move the estimates by many standard errors, so their logit need not be nearer than one.
logit_tolerances <- c(nested = 1, other = 0.01)

# A logit that has not converged by then is divergent. It is tried again from so many other points.
logit_iterations <- 50
logit_retries <- 6

# The first class without nests, draws or a covariance. Parameters that it lacks stay.
logit_start <- function(problem) {
  x <- problem$parameters$start
  constant <- replace(x, !are_spreads(problem), NA)
  problem <- vary_problem(problem, simple = TRUE, draws = "none", constant = constant)
  at <- evaluate_problem(problem, x, "hessian", trial_units(count_units(problem)))
  problem <- with_parameters_held(problem, has_no_effect(at), x)
  tolerance <- logit_tolerances[[if (length(problem$spec$model$nests)) "nested" else "other"]]
  control <- snm_control(tolerance = tolerance, max_iterations = logit_iterations)
  run_at <- function(start) run_from(problem, start, "adaptive", control, is_near = FALSE)
  run <- run_at(x)
  # A product of parameters can lead off to infinity on the wrong side of 0, as a scale and a
  # willingness to pay do from a scale of 0.
  is_lost <- !run$status %in% c("converged", "not_finite")
  for (other in if (is_lost) other_starts(problem, x, seq_len(logit_retries))) {
    again <- run_at(other)
    run$passes <- again$passes <- run$passes + again$passes
    if (loss_of(again) < loss_of(run) - level_gaps[["exact"]]) run <- again
    if (run$status == "converged") break
  }
  list(x = if (run$status == "not_finite") x else run$x, passes = run$passes)
}

# In an exponent a standard deviation is free of units already. This one gives a lognormal
# coefficient a standard deviation of about half its mean.
opening_log_sd <- 0.5

# A start that is not finite is brought nearer to a plain logit's, by a factor of 4 each time.
shrinkages <- 4^-(0:9)

# Standard deviations without a start get their natural units.
size_spreads <- function(problem, x) {
  parameters <- problem$parameters
  open <- parameters$names %in% vapply(parameters$spreads, `[`, "", 1) & is.na(parameters$given)
  if (!any(open)) {
    return(x)
  }
  constant <- replace(x, open | !are_spreads(problem), NA)
  size <- natural_units(
    vary_problem(problem, draws = "ones", constant = constant), replace(x, open, 0)
  )
  in_exponent <- spread_name(lognormal_names(problem$spec$model), names(problem$spec$model$random))
  size[is_among(parameters, in_exponent)] <- opening_log_sd
  sized <- clip(ifelse(open & !is.na(size), size, x), parameters)
  draws <- current_draws(problem)
  n_draws <- if (is.null(draws) || draws$type == "quadrature") 0L else min(draws_in_use(draws), 32L)
  units <- trial_units(count_units(problem), 100) # with one tile of draws, to see an overflow
  shrunk <- function(by) ifelse(open, by * sized, sized)
  is_finite <- function(by) {
    is.finite(evaluate_problem(problem, shrunk(by), units = units, n_draws = n_draws)$value)
  }
  by <- Find(is_finite, shrinkages)
  if (is.null(by)) x else replace(x, TRUE, shrunk(by))
}

# The classes' estimates run from this share below the first one's to as much above.
class_stretch <- 0.5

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
  plain <- vary_problem(problem, draws = "none")
  is_finite <- function(by) is.finite(trial_loss(plain, stretched(by)))
  stretched(Find(is_finite, class_stretch * shrinkages) %||% class_stretch)
}
