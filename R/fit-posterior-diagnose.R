# What a posterior warns of.

posterior_cautions <- function(posterior) {
  Filter(length, list(
    mixing_caution(posterior), divergence_caution(posterior), prior_caution(posterior),
    covariance_units_caution(posterior), quasi_caution(posterior)
  ))
}

mixing_caution <- function(posterior) {
  mixing <- posterior$mixing
  if (has_mixed(mixing)) {
    return(NULL)
  }
  is_good <- vapply(seq_len(nrow(mixing)), function(k) has_mixed(mixing[k, , drop = FALSE]), NA)
  poor <- rownames(mixing)[!is_good]
  new_finding("mixing", poor, "The chains have not mixed well enough for {name_list(poor, 5)}.",
    x = if (anyNA(mixing)) {
      "They are too short to judge, or have not moved."
    } else {
      "R-hat reaches {sprintf('%.3f', max(mixing[, 'rhat']))}, and should be under 1.01. As few as
      {floor(min(mixing[, -1]))} draws are effective, and 400 should be."
    },
    i = "Raise `iterations`, or leave it out. If that does not help, look at `plot()`: the posterior
    may have several modes, or need tighter priors."
  )
}

divergence_caution <- function(posterior) {
  diverged <- posterior$sampler[, , "diverged"]
  if (mean(diverged) > mixing_rule$divergences) {
    new_finding("divergence", NULL,
      "{sum(diverged)} of {length(diverged)} iterations diverged, so the draws may miss part of the
      posterior.",
      i = "Use tighter priors, or `acceptance = 0.995`. Where the model is not defined for some
      values of a parameter, give it bounds.",
      i = if (is_anchored(posterior$spec$draws)) {
        "This likelihood is simulated, and adaptive draws suit only a narrow posterior. Try
        `draws = snm_draws(1000)`."
      }
    )
  }
}

quasi_caution <- function(posterior) {
  if (has_quasi_likelihood(posterior$spec$model)) {
    new_finding("quasi", NULL,
      "This is a quasi-likelihood, so the posterior's standard deviations are not valid standard
      errors.",
      i = "Use the robust standard errors of `snm_fit()`."
    )
  }
}

# Under the prior, the normal scores are independent with variance 1. A combination that keeps most
# of that has learnt nothing. A weak default should not matter at all, so it may keep less.
prior_caution <- function(posterior) {
  scores <- prior_scores(posterior)
  values <- scores$values[, colSums(!is.finite(scores$values)) == 0, drop = FALSE]
  if (!ncol(values) || nrow(values) < max(100, 5 * ncol(values))) {
    return(NULL)
  }
  is_given <- scores$is_given[colnames(values)]
  size <- sqrt(ifelse(is_given, 0.75, 0.25))
  # A firm prior that the data have moved has not been left alone.
  is_moved <- is_given & abs(colMeans(values)) > 1
  spectrum <- eigen(stats::cov(values) * tcrossprod((!is_moved) / size), symmetric = TRUE)
  idle <- rowSums(spectrum$vectors[, spectrum$values > 1, drop = FALSE]^2)
  if (any(idle > 0)) {
    names <- colnames(values)[idle >= 0.2 * max(idle)]
    new_finding("prior", names,
      "The posterior of {name_list(names)} is little more than the prior.",
      x = if (length(names) > 1) "That holds for each, or for a combination of them.",
      i = "If that is not meant, check that the model is identified and that no column predicts
      the choices perfectly, or widen the prior."
    )
  }
}

# The normal quantiles of each draw's place in its prior. Of a covariance, they are those of the
# standard deviations.
prior_scores <- function(posterior) {
  priors <- posterior$priors
  x <- stack_chains(posterior$chains)
  singles <- which(lengths(priors$single) > 0)
  places <- lapply(singles, function(k) prior_cdf(priors$single[[k]], x[, k]))
  prior <- priors$covariance
  for (positions in priors$factors) {
    diagonal <- diagonal_of(positions)
    n <- length(diagonal)
    scale <- rep_len(if (is.matrix(prior$scale)) diag(prior$scale) else prior$scale, n)
    rows <- split(positions, rep(seq_len(n), seq_len(n)))
    places[colnames(x)[diagonal]] <- Map(function(row, scale) {
      variance <- rowSums(x[, row, drop = FALSE]^2)
      if (prior$distribution == "lkj") {
        2 * stats::pt(sqrt(variance) / scale, prior$df) - 1
      } else {
        stats::pchisq(scale / variance, prior$df - n + 1)
      }
    }, rows, scale)
  }
  places <- do.call(cbind, places)
  list(
    values = stats::qnorm(pmin(pmax(places, 1e-12), 1 - 1e-12)),
    is_given = stats::setNames(priors$is_given, colnames(x))
  )
}
