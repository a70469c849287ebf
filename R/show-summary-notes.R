# The summary's notes on draws and on the search for the best optimum.

mirror_note <- function(fit) {
  mirrored <- fit$spec$reflected
  if (length(mirrored) && !is_anchored(fit$spec$draws)) {
    paste0(
      "To keep standard deviations non-negative, the fit mirrored the draws that multiply ",
      name_list(mirrored, Inf), ". With the original draws, as in `snm_objective()`, ",
      "the same log-likelihood takes the opposite sign", if (length(mirrored) > 1) "s", "."
    )
  }
}

optima_note <- function(fit) vapply(search_cautions(fit$optima), conditionMessage, "")

too_few_draws <- function(fit) {
  if (is.null(fit$draws) || is_adaptive(fit$draws)) {
    return(NULL)
  }
  is_quadrature <- fit$draws$type == "quadrature"
  # Like the test of convergence, this does not depend on the scale of the weights.
  if (!isTRUE(fit$simulation_error * weight_scale(fit$totals) <= if (is_quadrature) 0.05 else 2)) {
    sprintf(
      "Too few %s: the log-likelihood has a simulation error of %.2g. Try `snm_draws(%d, \"%s\")`.",
      if (is_quadrature) "nodes" else "draws", fit$simulation_error,
      fit$draws$n * if (is_quadrature) 2L else 4L, fit$draws$type
    )
  }
}

# In a Cholesky factor, only the first diagonal element is a standard deviation.
cholesky_diagonals <- function(fit) {
  model <- fit$spec$model
  later <- spread_name(model$correlated[-1], names(model$random))[length(model$correlated) > 0]
  names <- names(fit$coefficients)
  names[class_roles(names, model)$base %in% later]
}

cholesky_note <- function(fit) {
  diagonals <- cholesky_diagonals(fit)
  if (length(diagonals)) {
    paste0(
      "The Cholesky factor's diagonal (", name_list(diagonals, 4), ") does not hold the standard ",
      "deviations. The summary lists those separately, as `sd(", fit$spec$model$correlated[2], ")`."
    )
  }
}

# The rank of each class's covariance of the correlated coefficients. A fit in the moments leaves
# the columns of the Cholesky factor beyond the rank exactly 0.
covariance_ranks <- function(estimates) {
  model <- estimates$spec$model
  if (length(model$correlated) && is_marginal(estimates$spec$draws)) {
    spreads <- unlist(lapply(model$correlated, random_spreads, model = model))
    cells <- upper.tri(diag(length(model$correlated)), diag = TRUE)
    vapply(class_suffixes(model), function(suffix) {
      values <- class_values(estimates, estimates$coefficients, spreads, suffix)
      sum(rowSums(replace(cells, cells, values != 0)) > 0)
    }, 0L, USE.NAMES = FALSE)
  }
}

rank_note <- function(ranks, model) {
  size <- length(model$correlated)
  is_singular <- ranks < size
  if (any(is_singular)) {
    classes <- if (length(ranks) > 1) paste(" in", class_names(model)[is_singular])
    paste0(
      "The covariance of the ", size, " correlated coefficients is singular at the maximum, with ",
      paste0("rank ", ranks[is_singular], classes, collapse = " and "), ". This is not a ",
      "failure to converge. Interpret the standard deviations and correlations, and not the ",
      "Cholesky elements."
    )
  }
}
