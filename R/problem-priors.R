# A problem whose parameters have `priors` is a log posterior: its loss has a penalty, which is
# minus the log prior, up to a constant.

without_priors <- function(problem) {
  problem$parameters["priors"] <- list(NULL)
  problem
}

log_prior <- function(priors, x) if (is.null(priors)) 0 else -prior_penalty(priors, x)$value

# A batch bears its share of the penalty. The prior counts as data whose scores' outer product is
# its information, so that a sandwich equals the inverse Hessian wherever the likelihood's would.
with_penalty <- function(objective, problem) {
  priors <- problem$parameters$priors
  if (is.null(priors)) {
    return(objective)
  }
  force(objective)
  n_units <- as.integer(problem$totals[["units"]])
  scale <- problem$weight_scale
  evaluate <- function(x, units, n_draws, wanted) {
    sums <- Filter(length, evaluate_objective(objective, x, wanted, units, n_draws))
    penalty <- prior_penalty(priors, x, with_curvature = wanted > wants[["gradient"]])
    penalty$outer_squared <- penalty$outer * scale
    share <- scale * if (is.null(units)) 1 else length(units) / n_units
    for (what in intersect(names(sums), names(Filter(length, penalty)))) {
      sums[[what]] <- sums[[what]] + share * penalty[[what]]
    }
    sums
  }
  new_objective(evaluate, length(priors$single), n_units, 0L, TRUE, !problem$is_streamed)
}

# The penalty's `value`, `gradient` and `hessian`. `outer` is a curvature that is never negative.
prior_penalty <- function(priors, x, with_curvature = FALSE) {
  n <- length(x)
  terms <- matrix(0, 4, n)
  for (k in which(lengths(priors$single) > 0)) {
    terms[, k] <- single_penalty(priors$single[[k]], x[[k]])
  }
  penalty <- list(value = sum(terms[1, ]), gradient = terms[2, ])
  if (with_curvature) {
    penalty[c("hessian", "outer")] <- list(diag(terms[3, ], n), diag(terms[4, ], n))
  }
  for (at in priors$factors) {
    own <- covariance_penalty(priors$covariance, x[at])
    penalty$value <- penalty$value + own$value
    penalty$gradient[at] <- own$gradient
    if (with_curvature && is.finite(own$value)) {
      gradient <- function(cells) covariance_penalty(priors$covariance, cells)$gradient
      hessian <- matrix(differences(gradient, x[at], scale = own$scale), length(at))
      penalty$hessian[at, at] <- symmetric_part(hessian)
      penalty$outer[at, at] <- positive_part_of(penalty$hessian[at, at], own$scale)
    }
  }
  penalty
}

# The value, two derivatives, and the weight that iterated least squares would give the prior.
single_penalty <- function(prior, x) {
  scale <- prior$scale
  z <- ((if (prior$distribution == "lognormal") log(x) else x) - prior$location) / scale
  switch(prior$distribution,
    uniform = numeric(4),
    normal = c(z^2 / 2, z / scale, 1 / scale^2, 1 / scale^2),
    lognormal = c(z^2 / 2 + log(x), (z / scale + 1) / x, (1 / scale^2 - c(z / scale + 1, 0)) / x^2),
    student_t = {
      df <- prior$df
      weight <- (df + 1) / (df + z^2) / scale^2
      c((df + 1) / 2 * log1p(z^2 / df), weight * c(z * scale, (df - z^2) / (df + z^2), 1))
    }
  )
}

# Of the Cholesky factor L, whose `cells` are row by row. The density is that of the covariance for
# an inverse Wishart, and of the standard deviations s and the correlations for an LKJ prior. It has
# no Jacobian, which would move the mode. Each cell's `scale` is the diagonal of its row.
covariance_penalty <- function(prior, cells) {
  n <- floor(sqrt(2 * length(cells)))
  is_cell <- upper.tri(diag(n), diag = TRUE)
  factor <- t(replace(diag(n), is_cell, cells))
  own <- diag(factor)
  if (prior$distribution == "lkj") {
    s <- sqrt(rowSums(factor^2))
    power <- 2 * prior$shape - 2 # the correlations' determinant is the product of (L_ii / s_i)^2
    width <- prior$df * prior$scale^2
    value <- (prior$df + 1) / 2 * sum(log1p(s^2 / width))
    gradient <- factor * (prior$df + 1) / (width + s^2)
    if (power != 0) {
      value <- value - power * sum(log(abs(own) / s))
      gradient <- gradient + power * (factor / s^2 - diag(1 / own, n))
    }
  } else if (all(own > 0)) {
    scale <- if (is.matrix(prior$scale)) prior$scale else diag(prior$scale, n)
    inverse <- forwardsolve(factor, diag(n))
    product <- inverse %*% tcrossprod(scale, inverse)
    value <- (prior$df + n + 1) * sum(log(own)) + sum(diag(product)) / 2
    gradient <- diag((prior$df + n + 1) / own, n) - crossprod(inverse, product)
  } else {
    return(list(value = Inf, gradient = NaN * cells))
  }
  size <- ifelse(own > 0, own, rep_len(prior$scale, n))
  list(value = value, gradient = t(gradient)[is_cell], scale = rep(size, seq_len(n)))
}

# A symmetric matrix without the directions in which it is negative, judged in these `units`.
positive_part_of <- function(matrix, units) {
  if (!all(is.finite(matrix))) {
    return(matrix)
  }
  spectrum <- eigen(matrix * tcrossprod(units), symmetric = TRUE)
  crossprod(t(spectrum$vectors / units) * sqrt(pmax(spectrum$values, 0)))
}

# A sum of the scores' outer products, with the prior's as in with_penalty().
with_prior_information <- function(products, priors, x) {
  if (is.null(priors) || is.null(products)) {
    return(products)
  }
  information <- prior_penalty(priors, x, with_curvature = TRUE)$outer
  if (!is.null(attr(products, "adjusted"))) {
    attr(products, "adjusted") <- attr(products, "adjusted") + information
  }
  products + information
}
