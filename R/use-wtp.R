#' Willingness to pay
#'
#' Gives `-units` times the ratio of the utility's derivatives with respect to an attribute and to
#' the cost. That is the marginal rate of substitution: what a person would pay for that many more
#' units of the attribute. So `units = -60` on a time in minutes gives the value of saving an hour.
#' The result does not depend on how the model is written: in preference or WTP space, or in any
#' coding.
#'
#' Every term that contains the column is included, such as `price:rich` or `I(price^2)`. Give the
#' values that they need in `at`, or give `newdata` for the mean over its rows. In that mean a
#' situation counts once, shared equally among its available alternatives that have the ratio. Where
#' the ratio differs between the alternatives' utilities, each has a row.
#'
#' @section Names:
#' A column's name stands for the column. A factor's name gives each level against the first.
#'
#' A coefficient's name stands for the column that it multiplies, in its units and its segment:
#' `b * time / 100 * (purpose == "work")` gives 100 minutes on the way to work. The coefficient of a
#' dummy stands for its level against the reference. Without `at` or `newdata`, the ratio of two
#' coefficients leaves out their interactions and any transformation such as `log(cost)`, with a
#' warning. A coefficient that stands for no
#' single column, such as a scale or one of effects coding, gives an error that lists the columns to
#' name instead.
#'
#' @section A cost with levels:
#' If `cost` is a factor whose labels hold numbers, such as `"0%"`, `"5%"` and `"10%"`, its utility
#' is taken as linear between the levels and beyond the ends. The result is the rise from the lowest
#' level that offsets the attribute: for a risk, the maximum acceptable risk. With other labels,
#' each `cost_level` has a row, in multiples of the step from the first level to that one.
#'
#' @section Tastes that vary:
#' Where a coefficient is random, the result consists of quantiles of the ratio over the population,
#' since its mean need not exist. With `newdata` that population spans the rows too. With latent
#' classes, each class has its own rows.
#'
#' @inheritParams snm_shares
#' @param attributes The names of columns, or of coefficients: parameters, random coefficients or
#'   definitions.
#' @param cost The name of the cost's column or coefficient.
#' @param units The change in the attribute.
#' @param probs The quantiles to give.
#' @param at A named list of values for columns. Vectors of one length give a row for each element.
#'   A column that the result does not depend on gets a warning.
#' @param newdata Rows to take the mean over. With `by` or `weights` alone, those of the fit.
#' @return A data frame with `term`, `estimate`, `std_error`, `z`, `p`, `lower` and `upper`. Where
#'   they apply it has `alternative`, `class`, `quantile`, `level`, `cost_level`, and the columns of
#'   `by` and of the vectors in `at`. Standard errors are by the delta method.
#' @seealso [snm_delta()] for other functions of the parameters.
#' @examples
#' fit <- snm_fit(choice ~ log(price) + feat, yogurt, situation = ~obsID, alternative = ~brand)
#' snm_wtp(fit, "feat", cost = "price", at = list(price = c(5, 10)))
#' snm_wtp(fit, "feat", cost = "price", newdata = yogurt)
#' @export
snm_wtp <- function(
  fit, attributes, cost, units = 1, probs = c(0.05, 0.25, 0.5, 0.75, 0.95), at = list(),
  level = 0.95, vcov = NULL, newdata = NULL, weights = NULL, by = NULL
) {
  estimates <- as_estimates(fit, vcov)
  if (missing(attributes) || missing(cost)) attributes <- cost <- NULL
  check_wtp_arguments(attributes, cost, units, probs)
  read <- if (!is.null(newdata) || !is.null(substitute(weights)) || !is.null(by)) {
    read_rows(estimates, newdata, substitute(weights), parent.frame(), by)
  }
  estimates <- read$estimates %||% settled_without_data(estimates)
  rows <- read$rows
  at <- check_points(check_at(at, estimates))
  check_levels_are_known(estimates, c(attributes, cost, names(at)))
  ratios <- unlist(recursive = FALSE, lapply(attributes, function(attribute) {
    attribute_ratios(estimates, attribute, cost, units, names(at))
  }))
  warn_if_unused(names(at), unlist(lapply(ratios, ratio_columns)))
  tables <- lapply(ratios, function(ratio) {
    lapply(seq_len(max(lengths(at), 1)), function(i) {
      point <- lapply(at, function(values) values[min(i, length(values))])
      found <- ratio_values(settled_ratio(ratio, point, rows), rows, probs)
      table <- data.frame(
        ratio$labels[1:3], quantile = found$quantile, result_table(estimates, found$values, level),
        ratio$labels[4:5]
      )
      with_groups(
        with_groups(table, found$groups), if (any(lengths(at) > 1)) list2DF(point[lengths(at) > 1])
      )
    })
  })
  table <- do.call(rbind, unlist(tables, recursive = FALSE))
  is_optional <- names(table) %in% c("alternative", "class", "quantile", "level", "cost_level")
  is_empty <- vapply(table, function(column) all(is.na(column)), NA)
  as_result(table[!is_optional | !is_empty], estimates, level)
}

check_wtp_arguments <- function(attributes, cost, units, probs) {
  if (!is.character(attributes) || !length(attributes) || anyNA(attributes) || !is_string(cost) ||
    !is_number(units)) {
    abort("argument",
      "Give the names of columns or coefficients in `attributes` and `cost`, and one number in
      `units`."
    )
  }
  lapply(if (length(probs)) probs else NA, check_between, "probs", 0, 1)
}

check_points <- function(at) {
  if (!all(lengths(at) %in% c(1, max(lengths(at), 1))) || any(vapply(at, anyNA, NA)) ||
    !all(vapply(at, is.atomic, NA))) {
    abort("argument", "Each column in `at` must have one value, or as many as the others have.",
      i = "For every combination, use `at = expand.grid(...)`."
    )
  }
  at
}

# The ratio at one point of `at`. Without rows to take the mean over, no column may be left.
settled_ratio <- function(ratio, point, rows) {
  ratio <- bind_ratio(ratio, point)
  columns <- ratio_columns(ratio)
  if (is.null(rows) && length(columns)) {
    if (length(point)) abort_needs_values(columns)
    ratio <- without_interactions(without_transformations(ratio))
  }
  warn_if_not_monotone(ratio)
  ratio
}

warn_if_not_monotone <- function(ratio) {
  if (length(ratio$amounts) < 3 || length(ratio_columns(ratio))) {
    return()
  }
  estimates <- ratio$utilities$estimates
  levels <- vapply(c(list(0), ratio$losses)[order(ratio$amounts)], function(expr) {
    stats::median(ratio_function(ratio, expr)(estimates$coefficients))
  }, 0)
  if (length(unique(sign(diff(levels)))) > 1) {
    warn("levels",
      "The utility of `{ratio$names[2]}` does not fall at every level, so more than one amount may
      offset `{ratio$names[1]}`.",
      i = "Merge the levels that are out of order, or fit `{ratio$names[2]}` as a number."
    )
  }
}

# The uncertain `values`, each one's `quantile` or NA, and the `groups` that they are for.
ratio_values <- function(ratio, rows, probs) {
  estimates <- ratio$utilities$estimates
  expr <- ratio_expression(ratio)
  is_random <- any(
    startsWith(names_reached(list(expr), all_definitions(ratio$utilities)), ".draw$")
  )
  if (!is.null(rows)) {
    return(
      if (is_random) ratio_quantiles_by_group(ratio, rows, probs) else ratio_means(ratio, rows)
    )
  }
  if (is_random) {
    return(list(values = ratio_quantiles(ratio, probs), quantile = probs))
  }
  list(values = carry(estimates, ratio_function(ratio)), quantile = NA)
}
