#' Willingness to pay, and other functions of the parameters
#'
#' `snm_wtp()` gives `-units` times the ratio of the utility's derivatives in an attribute and in
#' the cost: what a person would pay for that many more units of the attribute. So `units = -60` on
#' a time in minutes gives the value of saving an hour. `snm_delta()` gives any function of the
#' parameters. Errors are by the delta method.
#'
#' A coefficient's name stands for what it multiplies, so `b_time * time / 100` has units of 100
#' minutes, and `b * log(cost)` of the logarithm. A column's name stands for the column. Every term
#' that holds the same attribute counts, such as `price:rich` or `I(price^2)`, and `at` gives the
#' values that they need. Without `at`, such terms are left out of a coefficient with a warning.
#' Where the ratio differs between the alternatives' utilities, each has a row.
#'
#' Where a coefficient is random, `snm_wtp()` gives quantiles of the ratio over the population, as
#' its mean need not exist. With latent classes it gives each class's. In `snm_delta()` a name is
#' always the parameter in the summary's table. For a lognormal coefficient that is the mean of its
#' logarithm, so the median is `exp(b)`.
#'
#' @inheritParams snm_shares
#' @param attributes The names of columns, or of coefficients: parameters, random coefficients or
#'   definitions.
#' @param cost The name of the cost's column or coefficient.
#' @param units The change in the attribute.
#' @param probs The quantiles to give.
#' @param at A named list of values for any columns that the result depends on. For
#'   `snm_delta()` they may be vectors, whose names then label the rows.
#' @param ... Formulas of the parameters and definitions, or functions of the named vector of
#'   estimates. Names label the rows.
#' @return A data frame with `term`, `estimate`, `std_error`, `z`, `p`, `lower` and `upper`.
#'   `snm_wtp()` adds `alternative`, `class` and `quantile` where they apply.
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
  fit <- as_estimates(fit, vcov)
  if (missing(attributes) || missing(cost) || !is.character(attributes) || !is_string(cost) ||
    !is_number(units)) {
    abort(
      "argument",
      "Give the coefficients' names in `attributes` and `cost`, and one number in `units`."
    )
  }
  lapply(probs, check_between, "probs", 0, 1)
  at <- check_at(at, fit)
  if (any(lengths(at) != 1) || anyNA(at)) {
    abort("argument", "`at` must give one value for each column.",
      i = "Call `snm_wtp()` once for each set of values."
    )
  }
  tables <- lapply(attributes, function(attribute) {
    lapply(class_names(fit$spec$model) %||% NA_character_, function(class) {
      ratios <- ratio_functions(fit, attribute, cost, class, at)
      do.call(rbind, unname(Map(function(ratio, alternative) {
        data.frame(
          term = attribute, alternative = alternative, class = class,
          ratio_table(fit, function(x) -units * ratio(x), probs, vcov, level)
        )
      }, ratios, names(ratios) %||% NA_character_)))
    })
  })
  table <- do.call(rbind, unlist(tables, recursive = FALSE))
  table[!names(table) %in% c("alternative", "class", "quantile") |
    !vapply(table, function(column) all(is.na(column)), NA)]
}

ratio_table <- function(fit, values, probs, vcov, level) {
  is_random <- length(values(fit$coefficients)) > 1
  summarise <- if (is_random) function(x) smooth_quantiles(values(x), probs) else values
  data.frame(quantile = if (is_random) probs else NA, delta_method(fit, summarise, level))
}

# The ratio of derivatives as a function of the estimates: one, or a list by alternative.
ratio_functions <- function(fit, attribute, cost, class, at) {
  are_coefficients <- !is_column_name(attribute, fit) && !is_column_name(cost, fit)
  as_function <- function(ratio) population_function(fit, ratio, class, at, is_replaced = TRUE)
  plain <- function(name) class_expression(as.name(name), fit$spec$model, class)
  slopes <- lapply(c(attribute, cost), function(name) {
    slopes <- Filter(length, marginal_utilities(name, fit, class, at, are_coefficients))
    if (!length(slopes) && is_column_name(name, fit)) {
      abort("argument", "No utility has a derivative in `{name}`.",
        i = "For a factor or a threshold, name its coefficients."
      )
    }
    if (length(slopes)) slopes else list(plain(name))
  })
  ratios <- pair_slopes(slopes[[1]], slopes[[2]], attribute, cost)
  tryCatch(lapply(ratios, as_function), snm_error_name = function(e) {
    if (length(at) || !are_coefficients || is.null(e$columns)) stop(e)
    ratio <- as_function(call("/", plain(attribute), plain(cost)))
    warn("interaction",
      "The ratio of `{attribute}` to `{cost}` leaves out terms that depend on
      {name_list(e$columns)}.",
      i = "To count them, give values in `at`, as in `at = list({e$columns[1]} = ...)`."
    )
    list(ratio)
  })
}

# Each utility's attribute over its own cost, or over the cost that all have alike.
pair_slopes <- function(attributes, costs, attribute, cost) {
  if (length(unique(costs)) > 1) {
    if (!length(names(attributes)) || !all(names(attributes) %in% names(costs))) {
      abort("argument",
        "The utility of `{cost}` differs between the alternatives, and some that have `{attribute}`
        lack it.",
        i = "Write the ratio that you want in `snm_delta()`."
      )
    }
    costs <- costs[names(attributes)]
  }
  ratios <- Map(function(a, b) call("/", a, b), attributes, rep_len(costs, length(attributes)))
  if (length(unique(ratios)) > 1) ratios else unname(ratios[1])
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
  fit <- as_estimates(fit, vcov)
  given <- list(...)
  if (!length(given)) {
    abort("argument", "Give at least one formula, such as `~ b_time / b_cost`.")
  }
  formulas <- Filter(function(item) inherits(item, "formula"), given)
  at <- check_at(at, fit, unlist(lapply(formulas, all.vars)))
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
    data.frame(term = labels, delta_method(fit, fun, level))
  }, given, names(given) %||% "")))
}
