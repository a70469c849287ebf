# Starting points for likelihoods that are not concave.

first_start <- function(bound, control) {
  parameters <- bound$parameters
  model <- bound$model
  start <- list(x = parameters$start, passes = 0)
  is_simple <- !length(model$nests) && !has_draws(model) && !is.numeric(model$classes)
  if (is_simple || parameters$is_warm || identical(control$max_iterations, 0L)) {
    return(start)
  }
  # Without its indicators a latent variable is not identified, and one listed class may be
  # nothing like the others.
  if (!length(model$indicators) && !is.list(model$classes)) {
    start <- logit_start(bound)
  }
  start$x <- size_spreads(bound, open_nests(bound, start$x))
  if (is.numeric(model$classes)) {
    start$x <- separate_classes(bound, start$x)
  }
  if (any(parameters$given != 0 & start$x != parameters$given, na.rm = TRUE)) {
    given <- size_spreads(bound, parameters$start)
    loss <- function(x) evaluate_problem(bound$problem, x, units = trial_units(bound))$value
    if (isTRUE(loss(given) < loss(start$x))) start$x <- given
  }
  start
}

# The first class without nests or draws. Parameters that it lacks have no slope, and stay.
logit_start <- function(bound) {
  parameters <- bound$parameters
  problem <- vary_problem(bound, logit = TRUE, draws = "none")
  x <- parameters$start
  at <- evaluate_problem(problem, x, "hessian", trial_units(bound))
  idle <- (at$gradient == 0 & colSums(abs(at$hessian)) == 0) %in% TRUE
  bound$problem <- problem
  bound$parameters[c("lower", "upper")] <- list(
    ifelse(idle, x, parameters$lower), ifelse(idle, x, parameters$upper)
  )
  run_at <- function(start) {
    control <- snm_control(
      tolerance = if (length(bound$model$nests)) 1 else 0.01, max_iterations = 50
    )
    minimize(problem, start, bound$parameters$lower, bound$parameters$upper, "adaptive", control)
  }
  run <- retry_if_lost(bound, run_at(x), x, run_at, function(run, bound) run$status != "converged")
  list(x = if (run$status == "not_finite") x else run$x, passes = run$passes)
}

# With every scale at 1 the shares of a cross-nested logit have no effect, so start a little inside.
open_nests <- function(bound, x) {
  parameters <- bound$parameters
  settled <- bound$model$settled
  opened <- default_values(bound$model, settled$parameters, nesting = 1.3)$start
  opened <- look_up(
    parameters$families, opened[opened != settled$defaults$start[names(opened)]], NA
  )
  clip(ifelse(is.na(opened) | !is.na(parameters$given), x, opened), parameters)
}

trial_units <- function(bound, most = 1000) {
  n <- count_units(bound$problem)
  if (n > most) as.integer(round(seq(1, n, length.out = most)))
}

# The change in each parameter that moves a typical utility by about 1; NA where it has no effect.
natural_units <- function(bound, problem, x) {
  units <- trial_units(bound)
  situations <- bound$totals[["situations"]] *
    if (is.null(units)) 1 else length(units) / count_units(problem)
  at <- evaluate_problem(problem, x, "all", units)
  size <- 0.5 * sqrt(situations / pmin(diag(at$outer), abs(diag(at$hessian))))
  replace(size, !is.finite(size) | has_no_score(at), NA)
}

clip <- function(x, parameters) pmin(pmax(x, parameters$lower), parameters$upper)

size_spreads <- function(bound, x) {
  parameters <- bound$parameters
  open <- parameters$names %in% vapply(parameters$spreads, `[`, "", 1) & is.na(parameters$given)
  if (!any(open)) {
    return(x)
  }
  size <- natural_units(bound, vary_problem(bound, draws = "ones"), replace(x, open, 0))
  # In an exponent, a spread is free of units already.
  in_exponent <- spread_name(lognormal_names(bound$model))
  size[vapply(parameters$families, function(family) any(family %in% in_exponent), NA)] <- 0.5
  sized <- clip(ifelse(open & !is.na(size), size, x), parameters)
  n_draws <- if (bound$draws$type == "quadrature") 0L else min(bound$draws$n, 32L)
  for (attempt in 1:10) {
    if (is.finite(
      evaluate_problem(
        bound$problem, sized,
        units = trial_units(bound, 100), n_draws = n_draws
      )$value
    )) {
      return(sized)
    }
    sized[open] <- sized[open] / 4
  }
  x
}

# Every class takes the first one's estimates, stretched by its own factor.
separate_classes <- function(bound, x) {
  parameters <- bound$parameters
  base <- vapply(parameters$families, `[`, "", 2)
  copied <- !is.na(base) & !parameters$names %in% names(bound$model$start)
  class <- as.integer(sub(".*_class", "", parameters$names[copied]))
  stretch <- seq(0.5, 1.5, length.out = bound$model$classes)
  x[copied] <- x[match(base, base)][copied] * stretch[class]
  clip(x, parameters)
}

# A parameter that has no effect at `x` keeps its value, since nothing shows its units.
other_starts <- function(bound, x, count) {
  if (count == 0) {
    return(list())
  }
  parameters <- bound$parameters
  size <- natural_units(bound, bound$problem, x)
  size <- if (all(is.na(size))) 1 else replace(0.5 * abs(x) + 0.5 * size, is.na(size), 0)
  size <- pmin(size, (parameters$upper - parameters$lower) / 4, ifelse(x == 0, Inf, 2 * abs(x) + 2))
  lapply(seq_len(count), function(i) {
    # In opposite pairs, so that each parameter is tried on both sides.
    moved <- x + (-1)^i * size * stats::qnorm(
      hashed_uniforms(paste("start", (i + 1) %/% 2), length(x))
    )
    # Mirrored in a bound, so that starts do not pile up on it.
    clip(pmin(pmax(moved, 2 * parameters$lower - moved), 2 * parameters$upper - moved), parameters)
  })
}
