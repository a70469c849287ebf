#' Forecasts from a posterior
#'
#' A forecast is averaged over the posterior's draws: up to 1,000 of them, or 400 in a model with
#' random terms. [snm_shares()], [snm_surplus()], [snm_elasticities()], [snm_wtp()] and
#' [snm_delta()] also accept a posterior. They give the mean, standard deviation and quantiles of
#' the result over the draws. Their `p` is twice the posterior probability of its less likely sign.
#'
#' @section Each respondent's own draws:
#' With `conditional = TRUE`, `predict()` and `snm_shares()` use the stored draws of each person's
#' coefficients and class, in place of the population's distribution. If the data have the panel's
#' column, each row is forecast from the draws of its own person.
#'
#' Without that column, every respondent faces every situation and the result is their mean, as in
#' a market simulator. A column that describes the person and is missing from the new data, such as
#' one of `covariates`, then takes each respondent's own value.
#'
#' In a model without a panel, only `predict()` without `newdata` gives each situation its own
#' draws.
#'
#' @param object A posterior from [snm_posterior()].
#' @param newdata A data frame or a file's path. By default, the estimation data.
#' @param conditional `TRUE` for each respondent's own draws, or a data frame of other observed
#'   choices on which to condition the population's distribution.
#' @param ... Further arguments of [predict.snm_fit()], such as `type` and `outcome`.
#' @param interval Whether to give the uncertainty of each forecast too.
#' @param level The probability of the equal-tailed intervals.
#' @return As [predict.snm_fit()]. With `interval`, a list of four such results: `estimate`,
#'   `std_error`, `lower` and `upper`.
#' @examples
#' posterior <- snm_posterior(choice ~ price, yogurt, situation = ~obsID, alternative = ~brand)
#' shelf <- data.frame(obsID = 1, brand = c("dannon", "yoplait"), price = c(8, 10))
#' data.frame(shelf, predict(posterior, shelf, interval = TRUE))
#' @export
predict.snm_posterior <- function(object, newdata = NULL, ..., conditional = FALSE,
                                  interval = FALSE, level = 0.95) {
  has_own <- isTRUE(conditional) && !is.null(object$persons)
  is_weighted <- !has_own && !isFALSE(conditional) && has_persons_that_differ(object$model)
  estimates <- as_estimates(object, conditional = has_own, most = if (is_weighted) 100 else 1000)
  estimates$sampled$has_own_rows <- is.null(newdata) && is.null(object$panel)
  if (is_weighted) estimates <- with_draws_at_mean(estimates)
  if (is_simulator(estimates, newdata) && length(personal_columns(estimates, newdata))) {
    crossed <- crossed_market(estimates, newdata)
    estimates <- crossed$estimates
    estimates$sampled$crossed <- proportions(own_weights(estimates))
    newdata <- crossed$market
  }
  predict_from(estimates, newdata, ...,
    conditional = if (is_weighted) conditional else FALSE,
    level = if (check_flag(interval, "interval")) level
  )
}

#' @rdname predict.snm_posterior
#' @export
fitted.snm_posterior <- function(object, ...) fitted.snm_fit(object, ...)

#' @rdname predict.snm_posterior
#' @export
residuals.snm_posterior <- function(object, ...) residuals.snm_fit(object, ...)
