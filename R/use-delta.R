#' Any function of the parameters
#'
#' Gives a function of the estimates, with its standard error by the delta method. For a posterior,
#' it summarises the function over the draws.
#'
#' A name is always the parameter in the summary's table. For a lognormal coefficient that is the
#' mean of its logarithm, so the median is `exp(b)`.
#'
#' @inheritParams snm_shares
#' @param ... Formulas of the parameters and definitions, or functions of the named vector of
#'   estimates. Names label the rows.
#' @param at A named list of values for any columns in the formulas. They may be vectors, whose
#'   names then label the rows.
#' @return A data frame with `term`, `estimate`, `std_error`, `z`, `p`, `lower` and `upper`.
#' @seealso [snm_wtp()]
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand)
#' snm_delta(fit, odds = ~ exp(feat))
#' @export
snm_delta <- function(fit, ..., at = list(), level = 0.95, vcov = NULL) {
  fit <- settled_without_data(as_estimates(fit, vcov))
  given <- list(...)
  if (!length(given)) {
    abort("argument", "Give at least one formula, such as `~ b_time / b_cost`.")
  }
  formulas <- Filter(function(item) inherits(item, "formula"), given)
  at <- check_at(at, fit, unlist(lapply(formulas, all.vars)))
  warn_if_unused(names(at), names_reached(formulas, fit$spec$model$define))
  tables <- Map(function(item, label) {
    fun <- item
    if (!is.function(item)) {
      captures <- new_captures()
      expr <- read_formula(item, "Each argument", captures)
      fun <- population_function(
        fit, expr, NA, at, c(captures$values, captures$functions),
        as_parameters = TRUE
      )
      label <- if (nzchar(label)) label else show_expression(expr)
    }
    value <- fun(fit$coefficients)
    if (!is.numeric(value)) {
      abort("argument", "Each formula or function must give numbers.")
    }
    labels <- if (length(value) > 1) {
      trimws(paste(label, names(value) %||% seq_along(value)))
    } else {
      label
    }
    data.frame(term = labels, delta_method(fit, fun, level))
  }, given, names(given) %||% "")
  as_result(do.call(rbind, unname(tables)), fit, level)
}
