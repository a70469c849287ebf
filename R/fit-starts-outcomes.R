# Starts for the parts of outcomes, and for the latent variables that they measure.

# The start, unless its likelihood is not finite, as where cuts such as `t` and `t + d` coincide.
# Then the parameters in the outcomes' scales and cuts go where those are nearest to their targets.
feasible_start <- function(problem, x = problem$parameters$start) {
  parameters <- problem$parameters
  outcomes <- outcomes_with_parts(problem$spec$model)
  if (!length(outcomes) || parameters$is_warm) {
    return(x)
  }
  # Written cuts show their disorder only in the rows with that answer, which may be few.
  has_cuts <- any(vapply(outcomes, function(outcome) length(outcome$parts[["cuts"]]) > 1, NA))
  units <- if (!has_cuts) trial_units(count_units(problem), 100)
  is_finite <- function(x) {
    is.finite(evaluate_problem(vary_problem(problem, draws = "none"), x, units = units)$value)
  }
  if (is_finite(x)) {
    return(x)
  }
  misses <- misses_of_targets(problem, outcomes)
  for (columns in 0:1) {
    moved <- with_least_misses(x, misses, parameters, columns)
    if (is_finite(moved)) {
      return(moved)
    }
  }
  x
}

# The weight of a cut's own place, beside that of its gaps. It only settles what those leave open.
cut_place_weight <- 0.01

# Expressions that are 0 where each class's parts are on target. Cuts aim above all at even gaps,
# since a fixed value or a bound may hold one of them anywhere.
misses_of_targets <- function(problem, outcomes) {
  model <- problem$spec$model
  minus <- function(a, b) Map(function(a, b) call("-", a, b), a, b)
  misses <- unlist(lapply(outcomes, function(outcome) {
    outcome <- kind_of(outcome)$spell_out(outcome, problem$spec)
    aims <- kind_of(outcome)$targets(outcome)
    own <- Map(function(part, aim) minus(c(part), aim), outcome$parts[names(aims)], aims)
    cuts <- outcome$parts[["cuts"]]
    if (length(cuts) > 1) {
      gaps <- minus(minus(cuts[-1], cuts[-length(cuts)]), mean(diff(aims$cuts)))
      own$cuts <- c(gaps, lapply(own$cuts, function(miss) call("*", cut_place_weight, miss)))
    }
    own
  }), use.names = FALSE)
  misses <- unlist(lapply(misses, class_readings, model))
  if (!is.numeric(model$classes)) {
    return(misses)
  }
  known <- c(problem$parameters$names, names(problem$parameters$fixed))
  names <- unique(unlist(lapply(misses, all.vars)))
  unlist(lapply(class_suffixes(model), function(suffix) {
    own <- stats::setNames(class_parameter(names, suffix, known), names)
    lapply(misses, replace_names, lapply(own[own %in% known], as.name))
  }))
}

# Within the bounds. Every column and draw is taken to be `columns`.
with_least_misses <- function(x, misses, parameters, columns) {
  names <- unique(unlist(lapply(misses, all.vars)))
  at <- which(parameters$names %in% names)
  others <- c(parameters$fixed, stats::setNames(rep(columns, length(names)), names))
  value_of <- function(expr, free) {
    constant_value(expr, c(stats::setNames(free, parameters$names[at]), others))
  }
  first <- clip(x * 0 + 0.1, parameters)[at] # off 0, where a product would have no gradient
  misses <- misses[is.finite(vapply(misses, value_of, 0, first))]
  if (!length(at) || !length(misses)) {
    return(x)
  }
  total <- call("sum", call("^", as.call(c(quote(c), misses)), 2))
  found <- stats::nlminb(
    first, function(free) min(value_of(total, free), .Machine$double.xmax, na.rm = TRUE),
    lower = parameters$lower[at], upper = parameters$upper[at]
  )
  replace(x, at, found$par)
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
  list(
    structural = is_among(problem$parameters, setdiff(structural, loadings)),
    loading = is_among(problem$parameters, loadings)
  )
}

# For each latent variable, the positions of the parameters that multiply it. All of them change
# sign with it.
latent_multipliers <- function(problem) {
  model <- problem$spec$model
  products <- list()
  for (expr in parameter_expressions(model)) {
    rewrite_calls(expr, function(call) {
      if (is_call_to(call, "*")) {
        products[[length(products) + 1]] <<- symbol_names(factors_of(call))
      }
      NULL
    })
  }
  is_latent <- function(expr) any(names_reached(list(expr), model$define) %in% names(model$draws))
  lapply(c(names(model$draws), names(Filter(is_latent, model$define))), function(latent) {
    names <- unlist(Filter(function(factors) latent %in% factors, products))
    which(is_among(problem$parameters, names))
  })
}

# From the third start on, loadings begin this far from 0 at random, so that their signs can differ.
loading_jitter <- 0.1

# Only the loadings' signs are wanted, which a few standard errors do not change.
latent_control <- function() snm_control(tolerance = 3, max_iterations = 25)

# A latent variable with a wrong loading would rather shrink to nothing than change its sign. So it
# keeps its scale while the rest is fitted from loadings near 0. There the slopes in the cuts follow
# the answers' shares, and those in the loadings their correlations. A bound on a loading would stop
# that at 0, so it only chooses between the variable and its mirror image afterwards.
latent_starts <- function(problem, origin) {
  roles <- latent_roles(problem)
  parameters <- problem$parameters
  lower <- ifelse(roles$structural, origin, replace(parameters$lower, roles$loading, -Inf))
  upper <- ifelse(roles$structural, origin, replace(parameters$upper, roles$loading, Inf))
  nearby <- nearby_starts(problem, origin)
  excess <- function(x) sum(abs(x - clip(x, parameters)))
  function(i, incumbent) {
    x <- if (i > 3) nearby(i - 2, NULL)$x else origin
    x[roles$structural] <- origin[roles$structural]
    normals <- stats::qnorm(hashed_uniforms(i, sum(roles$loading)))
    x[roles$loading] <- if (i > 2) loading_jitter * normals else 0
    run <- minimize(objective_of(problem), x, lower, upper, "adaptive", latent_control())
    for (at in if (excess(run$x) > 0) latent_multipliers(problem)) {
      at <- at[!roles$structural[at]]
      mirrored <- replace(run$x, at, -run$x[at])
      if (excess(mirrored) < excess(run$x)) run$x <- mirrored
    }
    list(x = clip(run$x, parameters), passes = run$passes)
  }
}
