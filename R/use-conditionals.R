#' Each person's posterior
#'
#' Weights a mixture's classes and draws by each person's observed choices and indicators, at the
#' estimates. From [snm_posterior()], the figures also carry the parameters' uncertainty.
#'
#' @param fit A fit or a posterior of a mixed, latent class or latent variable model.
#' @param newdata Other data with choices, or [snm_shards()]. By default, the rows of the fit.
#' @return A data frame with a row for each person (for each situation, without a panel). It has
#'   `id`; `<name>_mean` and `<name>_sd` for each random coefficient and latent variable, and with
#'   `draw_` in front for each named draw; and `prob_<class>` for each class.
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt,
#'   situation = ~obsID, alternative = ~brand, panel = ~id, random = c(price = "normal")
#' )
#' head(snm_conditionals(fit))
#' @export
snm_conditionals <- function(fit, newdata = NULL) {
  if (inherits(fit, "snm_posterior") && is.null(newdata) && !is.null(fit$persons)) {
    return(fit$persons$table)
  }
  fit <- as_estimates(fit, most = 100, with_errors = FALSE)
  if (!has_persons_that_differ(fit$model)) {
    abort("argument", "The model has no draws or classes, so all persons are alike.",
      i = if (has_draws(fit$model)) "A situation's draws tell nothing about its person."
    )
  }
  if (!is.null(fit[["sampled"]])) fit <- with_draws_at_mean(fit)
  do.call(rbind, over_frames(fit, newdata, person_posteriors, with_choice = TRUE))
}

person_posteriors <- function(fit, frame) {
  compiled <- predictor(fit, frame, person_outputs(fit$spec), observed = TRUE)
  values <- mean_outputs(fit, compiled)
  if (!is.null(compiled$layout$persons)) {
    values <- values[first_members(compiled$layout$persons), , drop = FALSE]
  }
  person_table(values, unit_ids(compiled), fit$spec)
}
