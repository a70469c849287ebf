# Carries the uncertainty of estimates into a result. An *uncertain* quantity is a matrix with a row
# for each number. Its first column is the value. The others are the derivatives in the parameters,
# or for a posterior how far each draw's value is from the first column. Either way, sums and
# multiples of such matrices are right as they stand.

count_changes <- function(estimates) nrow(estimates$sampled$x) %||% length(estimates$coefficients)

# Numbers that do not depend on the parameters.
certain <- function(estimates, value) {
  cbind(value, matrix(0, length(value), count_changes(estimates)), deparse.level = 0)
}

from_draws <- function(values) cbind(rowMeans(values), values - rowMeans(values))

# A function of random coefficients is dear, and so takes only the draws of a forecast.
carried_draws <- function(estimates) {
  estimates$sampled[[if (has_draws(estimates$spec$model)) "x" else "all"]]
}

# `fun` takes the named vector of free parameters, and returns numbers. The `step` of its
# differences is in standard errors.
carry <- function(estimates, fun, step = 1e-3) {
  if (!is.null(estimates$sampled)) {
    x <- carried_draws(estimates)
    values <- lapply(seq_len(nrow(x)), function(k) fun(stats::setNames(x[k, ], colnames(x))))
    return(unname(from_draws(do.call(cbind, values))))
  }
  x <- estimates$coefficients
  uncertain <- certain(estimates, as.vector(fun(x)))
  moves <- !estimates$is_held
  if (is.null(estimates$covariance) || !any(moves)) {
    return(uncertain)
  }
  errors <- diagonal_errors(estimates$covariance)
  # Steps are small beside both the standard error and the estimate, in case of a pole at 0.
  has_error <- is.finite(errors) & errors > 1e-7 * abs(x)
  scale <- ifelse(has_error, pmin(errors, pmax(abs(x), 1e-3 * errors)), pmax(abs(x), 1e-3))
  uncertain[, c(FALSE, moves)] <- differences(
    function(moving) fun(replace(x, moves, moving)), x[moves], estimates$lower[moves],
    estimates$upper[moves], step, scale[moves]
  )
  uncertain
}

# a / b, row by row.
uncertain_ratio <- function(estimates, a, b) {
  changes <- function(x) x[, -1, drop = FALSE]
  if (!is.null(estimates$sampled)) {
    return(from_draws((a[, 1] + changes(a)) / (b[, 1] + changes(b))))
  }
  ratio <- a[, 1] / b[, 1]
  cbind(ratio, (changes(a) - ratio * changes(b)) / b[, 1], deparse.level = 0)
}

# A data frame as from wald_table(). Its limits stay within the `range` of possible values.
result_table <- function(estimates, uncertain, level = 0.95, range = c(-Inf, Inf)) {
  value <- uncertain[, 1]
  if (!is.null(estimates$sampled)) {
    table <- draws_table(value + uncertain[, -1, drop = FALSE], level)
    return(within_range(table, range))
  }
  table <- wald_table(value, sqrt(delta_variances(estimates, uncertain)), level)
  if (is.finite(range[1])) {
    table[c("lower", "upper")] <- transformed_limits(value, table$upper - value, range)
  }
  within_range(table, range)
}

interval_columns <- c("estimate", "std_error", "lower", "upper")

# The table of a function of the parameters.
delta_method <- function(estimates, fun, level = 0.95, range = c(-Inf, Inf)) {
  result_table(estimates, carry(estimates, fun), level, range)
}

# The table of the parameters themselves.
parameter_estimates <- function(estimates, level = 0.95) {
  x <- estimates$coefficients
  if (!is.null(estimates$sampled)) {
    return(draws_table(t(estimates$sampled$all), level))
  }
  errors <- if (is.null(estimates$covariance)) NA * x else diagonal_errors(estimates$covariance)
  wald_table(x, errors, level)
}

# NA wherever the value depends on a parameter that has no standard error, or the variance is
# negative.
delta_variances <- function(estimates, uncertain) {
  if (is.null(estimates$covariance)) {
    return(rep(NA_real_, nrow(uncertain)))
  }
  moves <- !estimates$is_held
  gradients <- uncertain[, c(FALSE, moves), drop = FALSE]
  covariance <- estimates$covariance[moves, moves, drop = FALSE]
  unknown <- is.na(diag(covariance))
  covariance[is.na(covariance)] <- 0
  variances <- quadratic_forms(gradients, covariance)
  largest <- drop(abs(gradients) %*% sqrt(abs(diag(covariance))))^2 # with perfect correlation
  is_unknown <- rowSums(gradients[, unknown, drop = FALSE] != 0) > 0 |
    variances < -indefinite_share * largest
  variances[which(variances < rounding_share * largest)] <- 0
  replace(variances, which(is_unknown), NA)
}

# Shares of a variance's largest possible value. Within the first, some tens of roundings, its terms
# have cancelled, as a calibrated share's do. Beyond the second, a negative variance is no rounding
# error: the covariance is not positive semi-definite.
rounding_share <- 1e-14
indefinite_share <- 1e-8

# The Wald interval on the log scale above one bound, and on the logit scale between two. For a
# correlation, that is Fisher's z.
transformed_limits <- function(value, margin, range) {
  above <- pmax(value - range[1], 0)
  below <- pmax(range[2] - value, 0)
  lapply(c(-1, 1), function(side) {
    limit <- range[1] + if (is.finite(range[2])) {
      diff(range) * stats::plogis(log(above / below) + side * margin * (1 / above + 1 / below))
    } else {
      above * exp(side * margin / above)
    }
    ifelse(above > 0 & below > 0, limit, value + side * margin)
  })
}

within_range <- function(table, range) {
  for (side in c("lower", "upper")) {
    table[[side]] <- pmin(pmax(table[[side]], range[1]), range[2])
  }
  table
}

# s' V s for each row s. With many alternatives in small sets, most of the derivatives are 0.
quadratic_forms <- function(gradients, covariance) {
  is_used <- is.na(gradients) | gradients != 0
  if (ncol(gradients) < 100 || mean(is_used) > 0.2) {
    return(rowSums((gradients %*% covariance) * gradients))
  }
  forms <- numeric(nrow(gradients))
  for (row in which(rowSums(is_used) > 0)) {
    used <- which(is_used[row, ])
    gradient <- gradients[row, used]
    forms[row] <- sum(gradient * (covariance[used, used, drop = FALSE] %*% gradient))
  }
  forms
}

# As wald_table(), from a column for each draw. `p` is twice the chance of the rarer sign.
draws_table <- function(values, level = 0.95) {
  tails <- (1 + c(-1, 1) * check_between(level, "level", 0, 1)) / 2
  estimate <- rowMeans(values)
  std_error <- sqrt(rowSums((values - estimate)^2) / (ncol(values) - 1))
  limits <- row_quantiles(values, tails)
  data.frame(
    estimate = estimate, std_error = std_error, z = estimate / std_error,
    p = pmin(2 * pmin(rowMeans(values <= 0), rowMeans(values >= 0)), 1),
    lower = limits[, 1], upper = limits[, 2], row.names = NULL
  )
}

# As quantile() on each row, in one sort; NA for a row that has one.
row_quantiles <- function(values, probs) {
  n <- ncol(values)
  sorted <- matrix(values[order(row(values), values, method = "radix")], n)
  at <- 1 + (n - 1) * probs
  below <- sorted[floor(at), , drop = FALSE]
  limits <- t(below + (at - floor(at)) * (sorted[ceiling(at), , drop = FALSE] - below))
  replace(limits, is.na(sorted[n, ]), NA)
}

# The data frame that a user gets. It says which standard errors it has.
as_result <- function(table, estimates, level = NULL) {
  structure(table,
    level = level,
    row.names = .set_row_names(nrow(table)), errors = estimates$errors, notes = estimates$notes,
    class = c("snm_result", "data.frame")
  )
}
