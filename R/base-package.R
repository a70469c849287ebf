#' @details
#' Write a model with [snm_model()], or as a formula, and estimate it with [snm_fit()]. Then see
#' [summary.snm_fit()], [predict.snm_fit()], [snm_wtp()], [snm_shares()], [snm_elasticities()] and
#' [snm_table()]. `vignette("snmchoice")` goes through one study, and `vignette("translating")`
#' helps users of Biogeme, apollo and mlogit.
#' @examples
#' summary(snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand))
#' @keywords internal
#' @useDynLib snmchoice, .registration = TRUE, .fixes = "C_"
"_PACKAGE"

`%||%` <- function(x, y) if (is.null(x)) y else x
