#' The draws of a posterior
#'
#' @param x,object A posterior from [snm_posterior()].
#' @param parm Names or numbers of parameters; by default all.
#' @param level The probability of the equal-tailed intervals.
#' @param ... Not used.
#' @return `as.array()` gives iterations by chains by parameters. `as.matrix()` and
#'   `as.data.frame()` stack the chains. `coef()`, `vcov()` and `confint()` give the posterior's
#'   mean, covariance and quantiles.
#' @examples
#' posterior <- snm_posterior(choice ~ price, yogurt, situation = ~obsID, alternative = ~brand)
#' confint(posterior, "price")
#' mean(as.matrix(posterior)[, "price"] < -0.35)
#' @export
as.array.snm_posterior <- function(x, ...) {
  draws <- x$chains
  names(dimnames(draws)) <- c("iteration", "chain", "parameter")
  draws
}

#' @rdname as.array.snm_posterior
#' @export
as.matrix.snm_posterior <- function(x, ...) stack_chains(x$chains)

#' @rdname as.array.snm_posterior
#' @export
as.data.frame.snm_posterior <- function(x, ...) as.data.frame(stack_chains(x$chains))

#' @rdname as.array.snm_posterior
#' @export
coef.snm_posterior <- function(object, ...) object$coefficients

#' @rdname as.array.snm_posterior
#' @export
vcov.snm_posterior <- function(object, ...) {
  warn_of_dots(..., .known = c("complete", "verbose"))
  stats::cov(stack_chains(object$chains))
}

#' @rdname as.array.snm_posterior
#' @export
confint.snm_posterior <- function(object, parm, level = 0.95, ...) {
  check_no_dots(...)
  x <- stack_chains(object$chains)
  interval_matrix(draws_table(t(x), level), colnames(x), parm, level)
}

#' @export
nobs.snm_posterior <- function(object, ...) as_count(count_observations(object$totals))

# A posterior has no maximum. This says so where AIC() would find no method.
#' @export
logLik.snm_posterior <- function(object, ...) check_fit(object)
