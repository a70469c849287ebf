# Errors of functions of the estimates.

# The delta method for `fun`, a function of the free parameters that returns numbers. A posterior
# needs none: it has the function's value in each draw.
delta_method <- function(fit, fun, vcov = NULL, level = 0.95) {
  sampled <- fit[["sampled"]]
  if (!is.null(sampled)) {
    x <- sampled[[if (has_draws(fit$spec$model)) "x" else "all"]]
    values <- lapply(seq_len(nrow(x)), function(k) fun(stats::setNames(x[k, ], colnames(x))))
    return(draws_table(do.call(cbind, values), level))
  }
  delta_table(fit, unname(fun(fit$coefficients)), parameter_slopes(fit, fun), vcov, level)
}

# A column for each parameter that is not pressed against a bound; one that is counts as fixed.
parameter_slopes <- function(fit, fun) {
  x <- fit$coefficients
  moves <- !fit$covariance$pressed
  if (!any(moves)) {
    return(matrix(0, length(fun(x)), 0))
  }
  errors <- sqrt(diag(fit$covariance$inverse))
  # Steps are small beside both the error and the estimate, in case the function has a pole at 0.
  scale <- ifelse(errors > 0, pmin(errors, pmax(abs(x), 1e-3 * errors)), pmax(abs(x), 1e-3))
  partial <- function(moving) fun(replace(x, moves, moving))
  matrix(
    differences(partial, x[moves], fit$lower[moves], fit$upper[moves], 1e-3, scale[moves]),
    ncol = sum(moves)
  )
}

# The error is NA wherever the estimate depends on a parameter that has none.
delta_table <- function(fit, estimate, slopes, vcov, level) {
  if (!is.null(fit[["sampled"]])) {
    return(draws_table(estimate + slopes, level))
  }
  moves <- !fit$covariance$pressed
  covariance <- covariance_of(fit, vcov)[moves, moves, drop = FALSE]
  unknown <- is.na(diag(covariance))
  covariance[is.na(covariance)] <- 0
  variance <- quadratic_forms(slopes, covariance)
  variance[which(rowSums(slopes[, unknown, drop = FALSE] != 0) > 0)] <- NA
  wald_table(estimate, sqrt(pmax(variance, 0)), level)
}

# s' V s for each row s. With many alternatives in small sets, most of the slopes are 0.
quadratic_forms <- function(slopes, covariance) {
  is_used <- is.na(slopes) | slopes != 0
  if (ncol(slopes) < 100 || mean(is_used) > 0.2) {
    return(rowSums((slopes %*% covariance) * slopes))
  }
  forms <- numeric(nrow(slopes))
  for (row in which(rowSums(is_used) > 0)) {
    used <- which(is_used[row, ])
    slope <- slopes[row, used]
    forms[row] <- sum(slope * (covariance[used, used, drop = FALSE] %*% slope))
  }
  forms
}
