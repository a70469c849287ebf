# How far a fit's draws leave it from the integral's own optimum.

# `value` is the simulation error of the log-likelihood, `shift` that of each estimate in its
# standard errors, and `cautions` are warnings, not yet signalled.
new_accuracy <- function(loglik, value = NULL, shift = NULL, cautions = list()) fields()

# Standard errors, in the scale of the optimizer. They are robust ones where a fit's are. With a
# `jacobian`, they are those of the functions that have it.
run_errors <- function(problem, run, diagnosis, jacobian = NULL) {
  covariance <- diagnosis$inverse
  if (problem$is_weighted || has_quasi_likelihood(problem$spec$model)) {
    is_known <- !diagnosis$pressed & !diagnosis$unknown
    information <- run$at$hessian %||% run$at$outer
    curvature <- new_curvature(run$x, information, are_spreads(problem), is_known)
    covariance <- covariance %*% filled_products(run$at$outer_squared, curvature) %*% covariance
  }
  if (!is.null(jacobian)) covariance <- jacobian %*% tcrossprod(covariance, jacobian)
  sqrt(pmax(diag(covariance), 0))
}

in_errors <- function(moves, problem, run, diagnosis, jacobian = NULL) {
  shift <- moves / run_errors(problem, run, diagnosis, jacobian)
  stats::setNames(replace(shift, diagnosis$pressed | diagnosis$unknown, NA), names(run$x))
}

# The accuracy of a run with the problem's draws.
measure_accuracy <- function(problem, run, diagnosis) {
  scale <- problem$weight_scale
  loglik <- -run$at$value / scale
  inverse <- diagnosis$inverse
  if (problem$spec$draws$type == "quadrature") {
    finer <- evaluate_problem(vary_problem(problem, draws = "other"), run$x, "gradient")
    moves <- abs(drop(inverse %*% (finer$gradient - run$at$gradient)))
    return(new_accuracy(
      loglik, abs(loglik + finer$value / scale), in_errors(moves, problem, run, diagnosis)
    ))
  }
  noise <- simulation_noise(problem, run$x, scores = TRUE)
  moves <- scale * sqrt(pmax(rowSums((inverse %*% noise$gradient) * inverse), 0))
  new_accuracy(loglik, sqrt(noise$value), in_errors(moves, problem, run, diagnosis))
}

# A standard error's own simulation error falls as the root of the number of units, and is not worth
# a pass beyond this many.
most_units_for_second_hessian <- 5000

# The relative simulation error of the worst standard error, to first order. `other` is the problem
# with independent draws, and `jacobian` is as in run_errors().
error_of_errors <- function(problem, run, diagnosis, other = vary_problem(problem, draws = "other"),
                            jacobian = diag(length(run$x))) {
  if (count_units(problem) > most_units_for_second_hessian) {
    return(0)
  }
  response <- jacobian %*% diagnosis$inverse
  noise <- (evaluate_problem(other, run$x, "hessian")$hessian - run$at$hessian) / sqrt(2)
  changes <- rowSums((response %*% noise) * response) / rowSums(response * jacobian)
  max(0, abs(changes) / 2, na.rm = TRUE)
}

# So many adaptive draws have a noise well below the gap of one standard error that is looked for.
checking_draws <- 64

# Plain draws can miss a person's likelihood altogether, and then two sets agree on a wrong answer.
# One Newton step on a cheap adapted integral shows how far off the estimates are.
check_plain_draws <- function(problem, run, diagnosis) {
  is_due <- !is.null(problem$spec$panel) && can_place_draws(problem$spec$model) &&
    is_proper_optimum(run, problem, diagnosis)
  if (!is_due) {
    return(list())
  }
  free <- !diagnosis$pressed
  adapted <- with_placed_draws(problem, run$x, checking_draws)
  at <- evaluate_problem(adapted, run$x, "all")
  factor <- cholesky(at$hessian[free, free]) %||% cholesky(at$outer[free, free])
  if (is.null(factor) || !all(is.finite(at$gradient))) {
    return(list())
  }
  diagnosis$inverse[free, free] <- chol2inv(factor)
  run$at <- at
  gaps <- abs(in_errors(drop(diagnosis$inverse %*% at$gradient), problem, run, diagnosis))
  if (max(gaps, 0, na.rm = TRUE) > 1) { # the check has noise of its own
    gaps <- sqrt(pmax(gaps^2 - measure_accuracy(adapted, run, diagnosis)$shift^2, 0))
  }
  names <- names(sort(gaps[which(gaps > 1)], decreasing = TRUE))
  if (!length(names)) {
    return(list())
  }
  list(new_finding("draws", names,
    "These draws leave {name_list(names)} up to {sprintf('%.1f', max(gaps[names]))} standard
    errors from the optimum of the exact likelihood.",
    i = "Leave out `draws` to use adaptive importance sampling."
  ))
}

# Where a draw passes through a kink, as in a censored coefficient, the integral has a curvature
# that no one draw shows. Differences of the gradient over half a standard error see it.
with_curvature_of_kinks <- function(problem, run) {
  free <- which(!is_pressed(run, problem$parameters))
  factor <- if (has_random_kink(problem$graph)) cholesky(run$at$hessian[free, free])
  if (is.null(factor)) {
    return(run)
  }
  objective <- objective_of(problem)
  slope <- function(step) {
    x <- replace(run$x, free, run$x[free] + step)
    evaluate_objective(objective, x, "gradient")$gradient[free]
  }
  steps <- backsolve(factor, diag(0.25, length(free)))
  hessian <- apply(steps, 2, function(step) slope(step) - slope(-step)) %*% factor / 0.5
  hessian <- symmetric_part(hessian)
  if (all(is.finite(hessian)) && !is.null(cholesky(hessian))) {
    run$at$hessian[free, free] <- hessian
  }
  run
}
