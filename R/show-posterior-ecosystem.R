#' Posteriors in other packages
#'
#' The posterior package's `as_draws()` and its variants, coda's `as.mcmc.list()` and `as.mcmc()`,
#' and broom's `tidy()` and `glance()` take a posterior. So do `loo()`, `waic()` and
#' `loo_model_weights(a, b)` of the loo package. To give that function a list, put the results of
#' `loo()` in it. They must have the same number of draws; see `n_draws`.
#'
#' The loo methods leave out one unit at a time: a person in a panel, and otherwise a situation. A
#' person's random terms are integrated out, so they measure how well a new person is forecast. A
#' unit's log-likelihood is multiplied by its weight, so all its repeats are left out together.
#'
#' @param x A posterior from [snm_posterior()].
#' @param n_draws The maximum number of draws at which to evaluate the likelihood: by default 4,000,
#'   or 400 in a model with random terms.
#' @param conf.int,conf.level Whether to add equal-tailed intervals, and their probability.
#' @param r_eff The draws' relative efficiency for each unit; by default it comes from the chains.
#' @param ... Passed to loo, and in `loo_model_weights()` also the other posteriors.
#' @return What each generic returns.
#' @examplesIf requireNamespace("posterior", quietly = TRUE)
#' posterior <- snm_posterior(choice ~ price, yogurt, situation = ~obsID, alternative = ~brand)
#' posterior::as_draws_df(posterior)
#' @name snm_posterior_ecosystem
NULL

# nolint start: object_name_linter, object_length_linter.

#' @rdname snm_posterior_ecosystem
#' @exportS3Method posterior::as_draws
as_draws.snm_posterior <- function(x, ...) posterior::as_draws_array(x$chains)

#' @rdname snm_posterior_ecosystem
#' @exportS3Method coda::as.mcmc.list
as.mcmc.list.snm_posterior <- function(x, ...) {
  coda::mcmc.list(lapply(seq_len(dim(x$chains)[2]), function(chain) {
    coda::mcmc(stack_chains(x$chains[, chain, , drop = FALSE]))
  }))
}

#' @rdname snm_posterior_ecosystem
#' @exportS3Method coda::as.mcmc
as.mcmc.snm_posterior <- function(x, ...) coda::mcmc(stack_chains(x$chains))

#' @rdname snm_posterior_ecosystem
#' @exportS3Method loo::loo
loo.snm_posterior <- function(x, ..., n_draws = NULL, r_eff = NULL) {
  values <- loglik_array(x, n_draws)
  r_eff <- r_eff %||% loo::relative_eff(
    exp(values - rep(apply(values, 3, max), each = prod(dim(values)[1:2])))
  )
  loo::loo(values, ..., r_eff = if (is_number(r_eff)) rep(r_eff, dim(values)[3]) else r_eff)
}

#' @rdname snm_posterior_ecosystem
#' @exportS3Method loo::loo_model_weights
loo_model_weights.snm_posterior <- function(x, ..., n_draws = NULL) {
  given <- list(x, ...)
  is_posterior <- vapply(given, inherits, NA, "snm_posterior")
  written <- as.list(substitute(list(x, ...)))[-1][is_posterior]
  labels <- vapply(written, function(expr) if (is.name(expr)) as.character(expr) else "", "")
  labels <- ifelse(nzchar(names(written) %||% character(length(labels))), names(written), labels)
  results <- lapply(given[is_posterior], loo.snm_posterior, n_draws = n_draws)
  # Chains stop when they have mixed, so their lengths differ. loo wants them equal, although its
  # weights use only each unit's estimate.
  for (k in seq_along(results)) attr(results[[k]], "dims")[1] <- dim(results[[1]])[1]
  do.call(loo::loo_model_weights, c(list(stats::setNames(results, labels)), given[!is_posterior]))
}

#' @rdname snm_posterior_ecosystem
#' @exportS3Method loo::waic
waic.snm_posterior <- function(x, ..., n_draws = NULL) loo::waic(loglik_array(x, n_draws), ...)

#' @rdname snm_posterior_ecosystem
#' @exportS3Method generics::tidy
tidy.snm_posterior <- function(x, conf.int = FALSE, conf.level = 0.95, ...) {
  table <- draws_table(t(stack_chains(x$chains)), conf.level)[c(1, 2, 5, 6)]
  names(table) <- c("estimate", "std.error", "conf.low", "conf.high")
  data.frame(term = names(x$coefficients), table[if (conf.int) 1:4 else 1:2])
}

#' @rdname snm_posterior_ecosystem
#' @exportS3Method generics::glance
glance.snm_posterior <- function(x, ...) {
  data.frame(
    nobs = stats::nobs(x), draws = prod(dim(x$chains)[1:2]), max.rhat = max(x$mixing[, "rhat"]),
    min.ess = min(x$mixing[, -1])
  )
}

# nolint end

# Iterations by chains by units.
loglik_array <- function(posterior, n_draws) {
  n_draws <- n_draws %||% if (has_draws(posterior$spec$model)) 400 else 4000
  size <- dim(posterior$chains)
  iterations <- evenly_spread(size[1], ceiling(check_count(n_draws, "n_draws") / size[2]))
  values <- pointwise_loglik(posterior, c(outer(iterations, size[1] * (seq_len(size[2]) - 1), `+`)))
  array(values, c(length(iterations), size[2], ncol(values)))
}
