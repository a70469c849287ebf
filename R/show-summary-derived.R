# The summary's tables of figures that derive from the parameters.

nest_tests <- function(estimates) {
  model <- estimates$spec$model
  x <- estimates$coefficients
  bounded <- names(x)[x <= estimates$lower | x >= estimates$upper]
  tests <- lapply(class_names(model) %||% NA, function(class) {
    lapply(names(model$nests), function(name) {
      parent <- nest_parents(model$nests, name)[1]
      scales <- list(
        model$nests[[name]]$scale, if (is.na(parent)) 1 else model$nests[[parent]]$scale
      )
      functions <- lapply(scales, function(scale) {
        tryCatch(
          population_function(estimates, scale, class, as_parameters = TRUE),
          snm_error = function(e) function(x) NA_real_
        )
      })
      own <- names_reached(list(class_expression(scales[[1]], model, class)), model$define)
      values <- function(x) c(functions[[1]](x), functions[[2]](x))
      nest_test(
        estimates, paste(c(name, class[!is.na(class)]), collapse = ", "), values,
        any(c(own, paste0(own, "_", class)) %in% bounded)
      )
    })
  })
  do.call(rbind, unlist(tests, recursive = FALSE))
}

nest_test <- function(estimates, name, values, at_bound) {
  scales <- values(estimates$coefficients)
  test <- delta_method(estimates, function(x) c(values(x)[1], -diff(values(x))))
  note <- c(
    if (anyNA(scales)) "varies with the data or draws", if (at_bound) "at a bound",
    if (isTRUE(scales[1] < scales[2])) "inconsistent with utility maximisation"
  )
  tested <- function(x, row) if (at_bound || !isTRUE(test$std_error[row] > 0)) NA_real_ else x[row]
  data.frame(
    nest = name, scale = scales[1], std_error = tested(test$std_error, 1), parent_scale = scales[2],
    z = tested(test$z, 2), p = tested(test$p, 2), note = paste(note, collapse = "; ")
  )
}

# Binds table(suffix) for each numbered class, or for the one set of parameters.
by_class_suffix <- function(model, table) {
  suffixes <- if (is.numeric(model$classes)) paste0("_", class_names(model)) else ""
  do.call(rbind, lapply(suffixes, table))
}

# Fixed parameters are shared, and the others are the class's own.
class_values <- function(estimates, x, names, suffix) {
  is_own <- nzchar(suffix) & !names %in% names(estimates$fixed)
  unname(c(x, estimates$fixed)[ifelse(is_own, class_parameter(names, suffix, names(x)), names)])
}

# The standard deviations and correlations of the normal draws behind correlated coefficients.
correlation_table <- function(estimates) {
  names <- estimates$spec$model$correlated
  if (!length(names)) {
    return(NULL)
  }
  factor_table(estimates, names, function(x, suffix) {
    t(vapply(names, function(name) {
      own <- class_values(estimates, x, random_spreads(estimates$spec$model, name), suffix)
      c(own, numeric(length(names) - length(own)))
    }, numeric(length(names))))
  })
}

# Those of a probit's errors, as differences from the first alternative's.
error_table <- function(estimates) {
  alternatives <- names(estimates$spec$codes)
  if (!has_free_covariance(estimates$spec$model) || length(alternatives) < 3) {
    return(NULL)
  }
  names <- cholesky_names(alternatives)
  cells <- which(!is.na(names))
  factor_table(estimates, paste(alternatives[-1], "-", alternatives[1]), function(x, suffix) {
    replace(diag(nrow(names)), cells, class_values(estimates, x, names[cells], suffix))
  })
}

# `factor_of(x, suffix)` is the Cholesky factor of the covariance of the `names`, in one class.
factor_table <- function(estimates, names, factor_of) {
  pairs <- which(lower.tri(diag(length(names))), arr.ind = TRUE)
  labels <- c(
    sprintf("sd(%s)", names), sprintf("cor(%s, %s)", names[pairs[, 2]], names[pairs[, 1]])
  )
  by_class_suffix(estimates$spec$model, function(suffix) {
    moments <- function(x) {
      factor <- factor_of(x, suffix)
      sd <- sqrt(rowSums(factor^2))
      c(sd, tcrossprod(factor / sd)[pairs])
    }
    table <- delta_method(estimates, moments)[1:4]
    table[which(table$std_error == 0), c("z", "p")] <- NA # it is fixed
    cbind(term = paste0(labels, suffix), table)
  })
}

# The median, mean and standard deviation, given the location and the spread.
distribution_moments <- function(distribution, location, spread) {
  lognormal <- exp(location + c(0, 1, 1) * spread^2 / 2) * c(1, 1, sqrt(expm1(spread^2)))
  switch(distribution,
    lognormal = lognormal,
    negative_lognormal = c(-1, -1, 1) * lognormal,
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
