#' @details
#' Write a model with [snm_model()], or as a formula, and estimate it with [snm_fit()].
#' `vignette("snmchoice")` goes through one study, and `vignette("translating")` helps users of
#' Biogeme, apollo and mlogit. `vignette("methods")` gives the formulas and the references.
#'
#' | To | Use | Vignette |
#' |---|---|---|
#' | Fit nests or non-linear utilities | [snm_nest()], [snm_model()] | `nonlinear` |
#' | Fit mixed logits and classes | `random`, [snm_class()], [snm_draws()] | `mixtures` |
#' | Fit a probit | `errors` of [snm_model()] | `outcomes` |
#' | Fit ranks, counts or ratings | [snm_ranking()], [snm_counts()], [snm_ordered()] | `outcomes` |
#' | Write your own likelihood | [snm_loglik()] | `outcomes` |
#' | Fit quantities (MDCEV) | [snm_quantities()] | `quantities` |
#' | Sample a posterior | [snm_posterior()], [snm_prior()] | `bayes` |
#' | Read files, of any size | [snm_read()], [snm_shards()] | `large-data` |
#' | Report | [summary.snm_fit()], [snm_table()], [snm_wtp()] | `snmchoice` |
#' | Forecast | [predict.snm_fit()], [snm_shares()], [snm_calibrate()] | `forecasting` |
#' | Choose a model | [anova.snm_fit()], [snm_validate()], [snm_search()] | `snmchoice` |
#' | Study optimizers | [snm_methods], [snm_benchmark()], [snm_optimize()] | `stochastic-newton` |
#'
#' [snm_ecosystem] lists the other packages that take a fit.
#' @examples
#' summary(snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand))
#' @keywords internal
#' @useDynLib snmchoice, .registration = TRUE, .fixes = "C_"
"_PACKAGE"

`%||%` <- function(x, y) if (is.null(x)) y else x
