# An inverse Wishart has almost no mass below its scale. Where a column's units make the true
# variance far smaller, the prior holds the posterior up against the data.

# In posterior standard deviations. A prior that suits the data pulls by less than 2.
most_prior_pull <- 4

# Each variance v has the marginal prior v^(-df / 2 - 1) exp(-scale / (2 v)). The derivative of its
# logarithm in log(v), times the posterior's standard deviation, is how far it moves the posterior.
covariance_units_caution <- function(posterior) {
  priors <- posterior$priors
  prior <- priors$covariance
  if (!identical(prior$distribution, "inverse_wishart")) {
    return(NULL)
  }
  x <- stack_chains(posterior$chains)
  pulls <- unlist(lapply(priors$factors, function(positions) {
    n <- length(diagonal_of(positions))
    scale <- rep_len(if (is.matrix(prior$scale)) diag(prior$scale) else prior$scale, n)
    variances <- rowsum(t(x[, positions, drop = FALSE]^2), rep(seq_len(n), seq_len(n)))
    slopes <- (scale * rowMeans(1 / variances) - (prior$df - n + 1)) / 2
    stats::setNames(slopes * apply(log(variances), 1, stats::sd), posterior$spec$model$correlated)
  }))
  names <- unique(names(which(pulls > most_prior_pull)))
  if (length(names)) {
    new_finding("prior", names,
      "The inverse Wishart prior overrides the data on the standard deviation of {name_list(names)},
      which they put far lower.",
      x = "The prior's `scale` does not suit the units of {if (length(names) > 1) 'their columns'
      else 'its column'}.",
      i = "Use `.covariance = snm_prior(\"lkj\")`, whose scale follows the units, or divide the
      column by its range."
    )
  }
}
