# Starts for the parts of outcomes, and for the latent variables that they measure.

# The start, unless its likelihood is not finite, as where cuts such as `t` and `t + d` coincide.
# Then the parameters in the outcomes' scales and cuts go where those are nearest to their targets.
feasible_start <- function(problem) {
  parameters <- problem$parameters
  model <- problem$spec$model
  x <- parameters$start
  outcomes <- outcomes_with_parts(model)
  is_finite <- function(x) {
    units <- trial_units(count_units(problem), 100)
    is.finite(evaluate_problem(vary_problem(problem, draws = "none"), x, units = units)$value)
  }
  if (!length(outcomes) || parameters$is_warm || is_finite(x)) {
    return(x)
  }
  aims <- lapply(outcomes, function(outcome) kind_of(outcome)$targets(outcome))
  parts <- unlist(Map(function(outcome, own) outcome$parts[names(own)], outcomes, aims))
  definitions <- model$define[intersect(names(model$define), names_reached(parts, model$define))]
  names <- intersect(names_reached(parts, model$define), unlist(parameters$families))
  misses <- function(values) {
    values <- c(model$fixed, stats::setNames(values, names))
    for (name in names(definitions)) values[name] <- constant_value(definitions[[name]], values)
    sum((vapply(parts, constant_value, 0, values) - unlist(aims))^2, na.rm = TRUE)
  }
  if (!length(names)) {
    return(x)
  }
  found <- stats::setNames(stats::nlminb(rep(0.1, length(names)), misses)$par, names)
  moved <- clip(look_up(parameters$families, found, x), parameters)
  if (is_finite(moved)) moved else x
}

# For each parameter, whether it is in the definition of a latent variable (`structural`) or
# multiplies one in an answer's mean (`loading`).
latent_roles <- function(problem) {
  model <- problem$spec$model
  reach <- function(expr) names_reached(list(expr), model$define)
  is_latent <- function(expr) any(reach(expr) %in% names(model$draws))
  structural <- unlist(lapply(Filter(is_latent, model$define), reach))
  means <- Filter(length, lapply(model_outcomes(model), function(outcome) outcome$parts[["mean"]]))
  terms <- unlist(lapply(means, function(mean) split_sum(mean)$terms))
  loadings <- setdiff(unlist(lapply(Filter(is_latent, terms), names_in)), structural)
  among <- function(names) {
    vapply(problem$parameters$families, function(own) any(own %in% names), NA)
  }
  list(structural = among(setdiff(structural, loadings)), loading = among(loadings))
}

# A latent variable with a wrong loading would rather shrink to nothing than change its sign. So it
# keeps its scale while the rest is fitted from loadings near 0. There the slopes in the cuts follow
# the answers' shares, and those in the loadings their correlations.
latent_starts <- function(problem, origin) {
  roles <- latent_roles(problem)
  parameters <- problem$parameters
  lower <- ifelse(roles$structural, origin, parameters$lower)
  upper <- ifelse(roles$structural, origin, parameters$upper)
  nearby <- nearby_starts(problem, origin)
  function(i, incumbent) {
    x <- if (i > 3) nearby(i - 2, NULL)$x else origin
    x[roles$structural] <- origin[roles$structural]
    x[roles$loading] <- 0.1 * (i > 2) * stats::qnorm(hashed_uniforms(i, sum(roles$loading)))
    control <- snm_control(tolerance = 3, max_iterations = 25)
    minimize(objective_of(problem), clip(x, parameters), lower, upper, "adaptive", control)
  }
}
