#' Willingness to pay, and other functions of the parameters
#'
#' `snm_wtp()` gives `-units * attribute / cost`: what a person would pay for that many more units
#' of an attribute. So `units = -60` on a time in minutes gives the value of saving an hour.
#' `snm_delta()` gives any function of the parameters. Errors are by the delta method.
#'
#' Where a coefficient is random, `snm_wtp()` gives quantiles of the ratio over the population, as
#' its mean need not exist. With latent classes it gives each class's. In `snm_delta()` a name is
#' always the parameter in the summary's table. For a lognormal coefficient that is the mean of its
#' logarithm, so the median is `exp(b)`.
#'
#' @inheritParams snm_shares
#' @param attributes The names of coefficients: parameters, random coefficients or definitions.
#' @param cost The name of the cost's coefficient.
#' @param units The change in the attribute.
#' @param probs The quantiles to give.
#' @param at A named list of values for any columns that the coefficients depend on. For
#'   `snm_delta()` they may be vectors, whose names then label the rows.
#' @param ... Formulas of the parameters and definitions, or functions of the named vector of
#'   estimates. Names label the rows.
#' @return A data frame with `term`, `estimate`, `std_error`, `z`, `p`, `lower` and `upper`.
#'   `snm_wtp()` adds `class` and `quantile` where they apply.
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand)
#' snm_wtp(fit, "feat", cost = "price")
#' snm_delta(fit, odds = ~ exp(feat))
#' @export
snm_wtp <- function(
  fit, attributes, cost, units = 1, probs = c(0.05, 0.25, 0.5, 0.75, 0.95),
  at = list(),
  level = 0.95, vcov = NULL
) {
  fit <- check_fit(fit)
  if (missing(attributes) || missing(cost) || !is.character(attributes) || !is_string(cost) ||
    !is_number(units)) {
    abort(
      "argument",
      "Give the coefficients' names in `attributes` and `cost`, and one number in `units`."
    )
  }
  lapply(probs, check_between, "probs", 0, 1)
  tables <- lapply(attributes, function(attribute) {
    ratio <- bquote(.(-units) * .(as.name(attribute)) / .(as.name(cost)))
    lapply(class_names(fit$spec$model) %||% NA_character_, function(class) {
      values <- population_function(fit, ratio, class, at)
      is_random <- length(values(fit$coefficients)) > 1
      summarise <- if (is_random) function(x) smooth_quantiles(values(x), probs) else values
      data.frame(
        term = attribute, class = class, quantile = if (is_random) probs else NA,
        delta_method(fit, summarise, vcov, level)
      )
    })
  })
  table <- do.call(rbind, unlist(tables, recursive = FALSE))
  table[!names(table) %in% c("class", "quantile") |
    !vapply(table, function(column) all(is.na(column)), NA)]
}

# One order statistic's slope is that of a single draw, so a few neighbours are averaged.
smooth_quantiles <- function(values, probs) {
  values <- sort(values, na.last = TRUE)
  n <- length(values)
  vapply(probs, function(p) {
    reach <- min(0.002, p / 50, (1 - p) / 50) * n + 1
    weights <- pmax(reach - abs(seq_len(n) - (p * n + 0.5)), 0)
    sum((weights * values)[weights > 0]) / sum(weights)
  }, 0)
}

#' @rdname snm_wtp
#' @export
snm_delta <- function(fit, ..., at = list(), level = 0.95, vcov = NULL) {
  fit <- check_fit(fit)
  given <- list(...)
  if (!length(given)) {
    abort("argument", "Give at least one formula, such as `~ b_time / b_cost`.")
  }
  do.call(rbind, unname(Map(function(item, label) {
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
    data.frame(term = labels, delta_method(fit, fun, vcov, level))
  }, given, names(given) %||% "")))
}
