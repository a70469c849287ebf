# Evaluates a profile likelihood, with the constants solved for as exactly as each point needs.

# What one evaluation leaves for the next.
new_profile_state <- function() {
  mutable(list(
    variant = NULL, counts = NULL, # of count_values(), under that variant's weights
    constants = NULL, # those of the last finite evaluation
    best = NULL, # the best one's `constants`, `value` and `distance`; a line search comes back
    damping = 1, is_solved = FALSE,
    hessian = NULL, # the last, without the weights' scale
    information = NULL, # the largest that its diagonal has been
    is_absorbed = FALSE, # for each parameter
    exact = NULL # the key and the sums of the last evaluation at the finest tolerance
  ))
}

# The constants' error in twice the log-likelihood. At its `finest` it is relative to the number of
# choices, and leaves them 8 digits. Far from the optimum, a `share` of the distance is enough. The
# drift's is relative too, and is squared in the Hessian.
profile_tolerances <- c(finest = 1e-16, share = 1e-4, finest_drift = 1e-15, rough_drift = 1e-3)

# Within this squared distance from the optimum, in standard errors, a point may be the last.
last_point_distance <- 1e-4

profile_at <- function(state, problem, x, wanted, is_exact = FALSE) {
  x <- stats::setNames(x, problem$parameters$names)
  key <- list(x, problem$variant, problem$weight_scale)
  if (identical(key, state$exact$key)) {
    state$constants <- state$exact$constants
    return(state$exact$sums)
  }
  begin_variant(state, problem, x)
  distance <- if (is_exact) 0 else expected_distance(state, x)
  found <- refine_profile(state, problem, constants_at(state$best$constants, x), distance, wanted)
  value <- found$sums$value / problem$weight_scale
  if (is.finite(value) && found$distance == 0 && wanted > 0) {
    state$exact <- list(key = key, sums = found$sums, constants = state$constants)
  }
  if (isTRUE(value < state$best$value)) {
    state$best <- list(constants = state$constants, value = value, distance = found$distance)
  }
  found$sums
}

# The `sums`, solved for again while the point proves much nearer than the `distance` assumed.
refine_profile <- function(state, problem, constants, distance, wanted) {
  share <- profile_tolerances[["share"]]
  repeat {
    distance <- if (distance < last_point_distance) 0 else min(distance, 1 / share)
    sums <- solve_and_evaluate(state, problem, constants, distance, wanted)
    may_be_rough <- is.finite(sums$value) && distance > 0 && wanted > 0
    left <- if (may_be_rough) newton_distance(state, problem, constants$at, sums) else Inf
    if (left >= max(last_point_distance, distance * sqrt(share))) {
      return(list(sums = sums, distance = distance))
    }
    constants <- state$constants
    distance <- left
  }
}

# A guess at how far `x` is from the optimum, if a step of Newton's method led there. Such a step
# squares the distance, in units in which the likelihood is far from quadratic.
expected_distance <- function(state, x) {
  move <- x - state$best$constants$at
  if (is.infinite(state$best$value) || is.null(state$hessian) || all(move == 0)) {
    return(state$best$distance)
  }
  length <- abs(sum(move * (state$hessian %*% move)))
  min(length, length^2 / sum(state$counts$chosen))
}

# Where a constant starts that has no finite optimum. Its rivals' probabilities then vanish.
unbounded_constant <- 40

begin_variant <- function(state, problem, x) {
  variant <- problem$variant
  if (identical(variant, state$variant)) {
    return()
  }
  if (is.null(state$counts) || !identical(variant$weights, state$variant$weights)) {
    state$counts <- count_values(problem)
  }
  labels <- state$counts$labels
  constants <- state$best$constants %||% new_constants(labels,
    values = replace(numeric(length(labels)), state$counts$hub$is_unbounded, unbounded_constant),
    at = x, drift = matrix(0, length(labels), length(x), dimnames = list(NULL, names(x)))
  )
  # A drift from another variant could lead far astray.
  constants <- revise(constants, is_open = state$counts$chosen > 0, at = x)
  state$best <- list(constants = constants, value = Inf, distance = Inf)
  state$variant <- variant
}

# The sums at the constants' `at`, to an accuracy that suits that `distance` from the optimum.
solve_and_evaluate <- function(state, problem, constants, distance, wanted) {
  chosen <- state$counts$chosen
  x <- constants$at
  tolerance <- max(
    profile_tolerances[["finest"]] * sum(chosen), profile_tolerances[["share"]] * distance
  )
  residuals <- function(constants) residuals_at(problem, constants, x)
  solved <- solve_values(residuals, constants, state$counts, tolerance, max(1, state$damping / 2))
  constants <- solved$constants
  if (!is.null(solved) && wanted > 0) {
    information <- state$information %||% trial_information(problem, constants)
    share <- profile_tolerances[[if (distance > 0) "rough_drift" else "finest_drift"]]
    slopes_at <- residual_slopes(problem, constants, state$counts, information)
    constants <- solve_drift(slopes_at, constants, state$counts, information, share, solved$damping)
  }
  if (is.null(constants)) {
    return(list(value = NaN))
  }
  flags <- if (wanted > 0) bitwOr(wanted, wants[[if (distance > 0) "hessian" else "all"]]) else 0L
  sums <- evaluate_problem(vary_problem(problem, absorbed = constants), x, flags)
  if (!is.finite(sums$value)) {
    return(sums)
  }
  state$constants <- constants
  state$damping <- solved$damping
  state$is_solved <- solved$is_solved
  if (wanted == 0) sums else without_absorbed_terms(state, problem, sums, information)
}

trial_information <- function(problem, constants) {
  problem <- vary_problem(problem, absorbed = constants)
  units <- trial_units(count_units(problem))
  hessian <- evaluate_problem(problem, constants$at, "hessian", units)$hessian
  stretch <- if (is.null(units)) 1 else count_units(problem) / length(units)
  own <- abs(diag(hessian)) * stretch / problem$weight_scale
  replace(own, !is.finite(own), 0)
}

# A parameter whose information the constants take, to within this share, is not identified.
absorbed_share <- 1e-10

# What is left of such a parameter's derivatives is rounding, and becomes 0.
without_absorbed_terms <- function(state, problem, sums, information) {
  state$hessian <- sums$hessian / problem$weight_scale
  left <- abs(diag(state$hessian))
  taken <- colSums(state$counts$chosen * state$constants$drift^2)
  state$information <- pmax(information, left, na.rm = TRUE)
  gone <- state$is_absorbed <- unname(taken > 0 & left <= absorbed_share * taken) %in% TRUE
  sums$gradient[gone] <- 0
  for (name in intersect(c("hessian", "outer", "outer_squared"), names(Filter(length, sums)))) {
    sums[[name]][gone, ] <- sums[[name]][, gone] <- 0
  }
  sums
}

# The squared length of Newton's step, in standard errors, in the parameters that are free to move.
newton_distance <- function(state, problem, x, sums) {
  gradient <- sums$gradient / problem$weight_scale
  parameters <- problem$parameters
  size <- sqrt(abs(diag(state$hessian)))
  free <- which(gradient != 0 & size > 0 & !(x <= parameters$lower & gradient > 0) &
    !(x >= parameters$upper & gradient < 0))
  scaled <- state$hessian[free, free, drop = FALSE] / tcrossprod(size[free])
  if (!length(free) || !all(is.finite(scaled))) {
    return(if (length(free)) Inf else 0)
  }
  spectrum <- eigen(scaled, symmetric = TRUE)
  sum(crossprod(spectrum$vectors, gradient[free] / size[free])^2 / pmax(abs(spectrum$values), 1e-8))
}
