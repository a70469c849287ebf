#' The table of a fit
#'
#' Shows each estimate with its classical standard error and, beside it, its robust or clustered
#' one.
#'
#' The null log-likelihood is that of equal shares among the available alternatives, rankings, pairs
#' or ordered answers. Rho-squared is `1 - final / null`, and the adjusted one first subtracts the
#' number of parameters from the final log-likelihood. None of these is given for a choice with
#' indicators, a continuous answer or a likelihood that you wrote.
#'
#' The log-likelihood with constants only is that of a logit with a constant for each alternative
#' and the same availability, or of an ordered outcome's observed shares. It has a rho-squared of
#' its own. It needs the fit's data and labelled alternatives, and rankings and pairs have none. A
#' panel adds BIC and CAIC with the number of persons in place of that of the situations.
#'
#' Each nest's scale is tested against its parent's. Where a random coefficient is not normal, its
#' parameters are not its mean and standard deviation, so those are shown too.
#'
#' The parameters of correlated coefficients form a Cholesky factor, so the coefficients' own
#' standard deviations and correlations are listed separately. For a lognormal coefficient they are
#' not those of its logarithm, and any `covariates` are at 0. The differences of a multinomial
#' probit's errors from the first alternative's are shown in the same way. A standard deviation has
#' no z test, since 0 is its bound. A correlation has none where the factor may be singular: compare
#' fits with [anova()][anova.snm_fit] instead.
#'
#' The maximum often has a singular covariance when many coefficients are correlated. A note then
#' gives its rank. The means, standard deviations and correlations keep their standard errors, which
#' take that rank as known.
#'
#' With draws, the simulation error is the standard deviation of the log-likelihood over seeds; see
#' [snm_draws()]. The summary warns if it is above 2 for fixed draws, or above 0.05 for a
#' quadrature.
#'
#' @param object A fit from [snm_fit()].
#' @param vcov The [covariance][vcov.snm_fit] for the second set of standard errors, and for the
#'   derived figures. By default the latter use the fit's own.
#' @param ... Not used.
#' @return A list of class `summary.snm_fit`. `coefficients` is a matrix with a row for each free
#'   parameter, and `statistics` a named vector. `nests`, `random` (the correlations),
#'   `errors` (those of a probit) and `distributions` are data frames or `NULL`. `rank` is that of
#'   the correlated coefficients' covariance in each class, for a panel with adaptive draws.
#' @examples
#' summary(snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand))
#' @export
summary.snm_fit <- function(object, ..., vcov = NULL) {
  warn_of_dots(...)
  object <- check_fit(object)
  if (inherits(vcov, "formula")) {
    object <- with_clusters(object, vcov, "vcov")
    vcov <- "cluster"
  }
  second <- vcov %||% if (is.null(object$cluster)) "robust" else "cluster"
  tests <- function(type) {
    as.matrix(
      wald_table(object$coefficients, standard_errors(object, type))[c("std_error", "z", "p")]
    )
  }
  coefficients <- cbind(object$coefficients, tests("hessian"), tests(second))
  prefix <- error_labels[covariance_type(object, second), "prefix"]
  colnames(coefficients) <- c(
    "Estimate", "Std. Error", "z value", "Pr(>|z|)",
    paste(prefix, c("Std. Error", "z value", "Pr(>|z|)"))
  )
  estimates <- as_estimates(object, vcov)
  ranks <- covariance_ranks(estimates)
  too_few <- too_few_draws(object)
  if (!is.null(too_few)) {
    warn("draws", "{too_few}")
  }
  structure(list(
    family = model_family(object$spec$model), coefficients = coefficients, prefix = prefix,
    fixed = object$fixed,
    marks = parameter_marks(object),
    statistics = with_constants_only(fit_statistics(object), object),
    counts = describe_counts(object),
    nests = nest_tests(estimates), random = correlation_table(estimates),
    rank = ranks, errors = error_table(estimates),
    classes = class_summary(object, vcov),
    distributions = distribution_table(estimates), optima = object$optima,
    ending = describe_optimizer(object), converged = object$converged,
    notes = c(
      object$problems, object$cautions, error_notes(object, second), too_few,
      cholesky_note(object), rank_note(ranks, object$spec$model), mirror_note(object),
      optima_note(object)
    )
  ), class = "summary.snm_fit")
}

fit_statistics <- function(fit) {
  n_parameters <- count_estimates(fit)
  null <- null_loglik(fit$spec, fit$totals)
  c(
    situations = stats::nobs(fit), parameters = n_parameters, null_loglik = null,
    loglik = fit$loglik, rho_squared = 1 - fit$loglik / null,
    adjusted_rho_squared = 1 - (fit$loglik - n_parameters) / null,
    AIC = stats::AIC(fit), BIC = stats::BIC(fit), simulation_error = fit$simulation_error,
    if (!is.null(fit$panel)) person_criteria(fit)
  )
}

# This reads the data, so only the summary has it.
with_constants_only <- function(statistics, fit) {
  constants <- if (is.na(statistics[["null_loglik"]])) NA else constants_loglik(fit)
  c(statistics, constants_loglik = constants, constants_rho_squared = 1 - fit$loglik / constants)
}

parameter_marks <- function(fit) {
  x <- fit$coefficients
  marks <- ifelse(x <= fit$lower, "at lower bound", ifelse(x >= fit$upper, "at upper bound", ""))
  marks[!nzchar(marks) & names(x) %in% cholesky_diagonals(fit)] <- "Cholesky diagonal"
  replace(marks, fit$covariance$unknown, "see note")
}

describe_counts <- function(fit) {
  totals <- as.list(fit$totals)
  totals$units <- count_weighted_units(fit$totals)
  totals$situations <- totals$situations - sum(totals[["weightless_situations"]])
  draws <- fit$draws
  has_choice <- !is.null(fit$spec$model$choice)
  is_personal <- outcome_levels(fit$spec$model)[1] == "person"
  unanswered <- (if (is_personal) totals$units else totals$situations) - stats::nobs(fit)
  c(
    "Choice situations" = if (has_choice) with_commas(totals$situations),
    "Choices" = if (has_sizes(fit$spec$model)) with_commas(stats::nobs(fit)),
    "Observations" = if (!has_choice) with_commas(stats::nobs(fit)),
    "Without an answer" = if (!has_choice && unanswered > 0) with_commas(unanswered),
    "Dropped for missing values" = if (isTRUE(totals$dropped > 0)) with_commas(totals$dropped),
    "Left out for a weight of 0" = if (isTRUE(totals[["weightless_situations"]] > 0)) {
      with_commas(totals[["weightless_situations"]])
    },
    "Persons" = if (!is.null(fit$panel)) with_commas(totals$units),
    "Clusters" = if (!is.null(fit$cluster)) {
      paste(with_commas(attr(fit$covariance$cluster, "n_clusters")), collapse = " by ")
    },
    "Sum of weights" = if (fit$weighted) with_commas(signif(totals$weight, 7)),
    "Draws" = if (!is.null(fit$spec$draws) && !is.null(draws)) { # a posterior has none
      paste(with_commas(draws$n), draws$type)
    },
    "Points in a situation" = if (!is.null(draws$inner)) with_commas(draws$inner),
    "Free parameters" = count_estimates(fit)
  )
}
