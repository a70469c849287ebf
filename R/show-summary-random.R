# The summary's tables of random coefficients and of a probit's errors.

# Binds table(suffix) for each numbered class, or for the one set of parameters.
by_class_suffix <- function(model, table) {
  do.call(rbind, lapply(class_suffixes(model), table))
}

# The positions among the free and then the fixed parameters. Those are shared, and the others are
# the class's own.
class_places <- function(estimates, names, suffix) {
  free <- names(estimates$coefficients)
  is_own <- nzchar(suffix) & !names %in% names(estimates$fixed)
  match(
    ifelse(is_own, class_parameter(names, suffix, free), names), c(free, names(estimates$fixed))
  )
}

class_values <- function(estimates, x, names, suffix) {
  unname(c(x, estimates$fixed)[class_places(estimates, names, suffix)])
}

# The standard deviations and correlations of correlated coefficients.
correlation_table <- function(estimates) {
  names <- estimates$spec$model$correlated
  if (length(names)) {
    moments_table(estimates, names, function(suffix) correlated_moments(estimates, suffix))
  }
}

# A function of the parameters. Its moments are those of the coefficients themselves, and not of the
# normal variables behind them.
correlated_moments <- function(estimates, suffix) {
  model <- estimates$spec$model
  names <- model$correlated
  rows <- unlist(lapply(names, random_spreads, model = model))
  spreads <- class_places(estimates, rows, suffix)
  locations <- class_places(estimates, names, suffix)
  cells <- upper.tri(diag(length(names)), diag = TRUE)
  function(x) {
    x <- unname(c(x, estimates$fixed))
    normal <- factor_moments(t(replace(0 * cells, cells, x[spreads])))
    if (all(model$random[names] == "normal")) {
      return(normal)
    }
    transformed_moments(model$random[names], x[locations], normal)
  }
}

transformed_moments <- function(distributions, locations, normal) {
  n <- length(distributions)
  given <- list(unname(distributions), locations, unname(normal[seq_len(n)]))
  sd <- do.call(mapply, c(list(FUN = distribution_moments), given))[3, ]
  series <- do.call(mapply, c(list(FUN = hermite_coefficients), given))
  pairs <- lower_pairs(n)
  powers <- t(outer(normal[-seq_len(n)], seq_len(nrow(series)), `^`))
  covariances <- colSums(powers * series[, pairs[, 1]] * series[, pairs[, 2]])
  c(sd, covariances / (sd[pairs[, 1]] * sd[pairs[, 2]]))
}

# Those of a coefficient in the orthonormal Hermite polynomials of its normal variable, from degree
# 1. Two whose variables have the correlation r have the covariance sum(a_k b_k r^k), by Mehler's
# formula. A censored normal's terms fall slowest, and 200 of them leave an error below 1e-4.
hermite_coefficients <- function(distribution, location, spread, n = 200) {
  k <- seq_len(n)
  lognormal <- exp(location + spread^2 / 2 + k * log(spread) - lfactorial(k) / 2)
  switch(distribution,
    normal = spread * (k == 1),
    lognormal = lognormal,
    negative_lognormal = -lognormal,
    censored_normal = {
      edge <- -location / spread
      at_edge <- stats::dnorm(edge) * c(1, edge, numeric(n - 3)) # degrees 0, 1, ...
      for (d in seq_len(n - 3)) {
        at_edge[d + 2] <- (edge * at_edge[d + 1] - sqrt(d) * at_edge[d]) / sqrt(d + 1)
      }
      spread * c(stats::pnorm(-edge), at_edge / sqrt(k[-1] * (k[-1] - 1)))
    }
  )
}

lower_pairs <- function(n) which(lower.tri(diag(n)), arr.ind = TRUE)

# The standard deviations and then the correlations, from a Cholesky factor.
factor_moments <- function(factor) {
  sd <- sqrt(rowSums(factor^2))
  c(sd, tcrossprod(factor / sd)[lower_pairs(nrow(factor))])
}

moment_labels <- function(names) {
  pairs <- lower_pairs(length(names))
  c(sprintf("sd(%s)", names), sprintf("cor(%s, %s)", names[pairs[, 2]], names[pairs[, 1]]))
}

# Those of a probit's errors, as differences from the first alternative's.
error_table <- function(estimates) {
  alternatives <- names(estimates$spec$codes)
  if (!has_free_covariance(estimates$spec$model) || length(alternatives) < 3) {
    return(NULL)
  }
  names <- cholesky_names(alternatives)
  cells <- which(!is.na(names))
  moments_table(estimates, paste(alternatives[-1], "-", alternatives[1]), function(suffix) {
    places <- class_places(estimates, names[cells], suffix)
    function(x) factor_moments(replace(diag(nrow(names)), cells, c(x, estimates$fixed)[places]))
  })
}

# `moments_of(suffix)` is the function that gives the factor_moments() of the `names` in one class.
moments_table <- function(estimates, names, moments_of) {
  by_class_suffix(estimates$spec$model, function(suffix) {
    moments <- carry(estimates, moments_of(suffix))
    is_sd <- seq_len(nrow(moments)) <= length(names)
    table <- rbind(
      result_table(estimates, moments[is_sd, , drop = FALSE], range = c(0, Inf)),
      result_table(estimates, moments[!is_sd, , drop = FALSE], range = c(-1, 1))
    )
    table[!c(
      logical(length(names)), has_valid_test(table[is_sd, ], table[!is_sd, ])
    ), c("z", "p")] <- NA
    cbind(term = paste0(moment_labels(names), suffix), table)
  })
}

# A standard deviation of 0 is a bound, so it has no z test. A correlation has none where the factor
# may be singular: where a standard deviation, or sqrt(1 - r^2), is within three standard errors of
# 0.
has_valid_test <- function(sd, correlations) {
  pairs <- lower_pairs(nrow(sd))
  is_positive <- sd$estimate > 3 * sd$std_error
  r <- correlations$estimate
  errors <- correlations$std_error
  is_inside <- errors > 0 & 1 - r^2 > 3 * abs(r) * errors
  (is_positive[pairs[, 1]] & is_positive[pairs[, 2]] & is_inside) %in% TRUE
}

# The median, mean and standard deviation, given the location and the spread.
distribution_moments <- function(distribution, location, spread) {
  lognormal <- exp(location + c(0, 1, 1) * spread^2 / 2) * c(1, 1, sqrt(expm1(spread^2)))
  switch(distribution,
    lognormal = lognormal,
    negative_lognormal = c(-1, -1, 1) * lognormal,
    normal = c(location, location, spread),
    uniform = c(location, location, spread / sqrt(3)),
    triangular = c(location, location, spread / sqrt(6)),
    censored_normal = {
      above <- stats::pnorm(0, -location, spread)
      edge <- if (spread > 0) spread * stats::dnorm(location / spread) else 0
      mean <- location * above + edge
      square <- (location^2 + spread^2) * above + location * edge
      c(max(location, 0), mean, sqrt(max(square - mean^2, 0)))
    }
  )
}

# A row for each random coefficient that is not normal.
distribution_table <- function(estimates) {
  random <- estimates$spec$model$random[estimates$spec$model$random != "normal"]
  by_class_suffix(estimates$spec$model, function(suffix) {
    do.call(rbind, unname(Map(function(name, distribution) {
      moments <- delta_method(estimates, function(x) {
        spreads <- class_values(estimates, x, random_spreads(estimates$spec$model, name), suffix)
        distribution_moments(
          distribution, class_values(estimates, x, name, suffix), sqrt(sum(spreads^2))
        )
      })
      data.frame(
        term = paste0(name, suffix), distribution = distribution, median = moments$estimate[1],
        mean = moments$estimate[2], mean_std_error = moments$std_error[2],
        sd = moments$estimate[3], sd_std_error = moments$std_error[3]
      )
    }, names(random), random)))
  })
}
