#' A log-likelihood that you write
#'
#' Use this in the `outcomes` of [snm_model()], where it is added once for each situation, or in its
#' `indicators`, where it is added once for each person. Its name there is only a label. Draws and
#' classes are integrated out around the product of a person's likelihoods, as for any outcome.
#'
#' The expression follows the rules of [snm_model()], so declare in `start` the parameters that
#' appear inside a function. Choose starting values at which it is finite. Columns may be missing in
#' the branch of an `ifelse()` that a row does not take.
#'
#' The package cannot know what the answers are. So there is no null model and no `simulate()`, and
#' [predict()][predict.snm_fit()] gives the likelihood of each situation's own answers.
#'
#' @param expression A one-sided formula.
#' @return A list for the `outcomes` or `indicators` of [snm_model()].
#' @examples
#' poisson <- function(y, eta) y * eta - exp(eta)
#' model <- snm_model(
#'   outcomes = list(breaks = snm_loglik(~ poisson(breaks, a + b * wool) - lgamma(breaks + 1))),
#'   start = c(a = 3, b = 0)
#' )
#' snm_fit(model, warpbreaks)
#' @export
snm_loglik <- function(expression) {
  if (missing(expression)) {
    abort("model", "`snm_loglik()` needs a formula, such as `~ dnorm(y, m, s, log = TRUE)`.")
  }
  as_indicator(new_outcome("loglik", parts = list(value = expression)))
}

loglik_outcome <- function() {
  new_outcome_kind(
    noun = function(outcome) "user-written likelihood",
    observe = function(outcome, place) new_observed(mask = place$mask),
    log_likelihood = function(outcome, observed, place) {
      place$mask <- observed$mask
      likelihood_nodes(part_node(outcome$parts$value, place))
    },
    forecasts = list(likelihood = new_forecast(function(outcome, place) {
      function_node(place$scope$build$graph, "exp", part_node(outcome$parts$value, place))
    }, first_column))
  )
}
