#' Elasticities and marginal effects
#'
#' The response of every alternative's probability to a column, so both direct and cross effects. It
#' is a central difference through the whole model, and holds for any expression of the column. Its
#' errors use exact derivatives in the parameters.
#'
#' An aggregate elasticity is that of the market share: the rows' elasticities weighted by their
#' probabilities. An aggregate marginal effect is the rows' mean. In long data a column changes for
#' one alternative at a time, unless it is the same in all rows of each situation, as an income is.
#'
#' @inheritParams snm_shares
#' @param columns The names of numeric columns.
#' @param newdata A data frame or a file's path. By default, the rows of the fit.
#' @param type `"elasticity"` or `"marginal"`.
#' @param by_row Whether to give each situation's values, rather than the aggregate.
#' @param changed For long data, the alternatives whose column changes; by default each in turn.
#' @param of What responds: the `"probability"`, or for [snm_quantities()] also the `"quantity"`,
#'   `"spending"` or `"share"` of the budget. The budget stays as it is, unless it names the column.
#' @return A data frame with `column`, `changed` (for long data), `situation` (if `by_row`),
#'   `alternative`, `estimate`, `std_error`, `lower` and `upper`. An unavailable alternative has no
#'   elasticity.
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand)
#' snm_elasticities(fit, "price", changed = "dannon")
#' @export
snm_elasticities <- function(
  fit, columns, newdata = NULL, type = "elasticity", by_row = FALSE,
  changed = NULL,
  weights = NULL, level = 0.95, vcov = NULL, of = "probability", budget = NULL, draws = NULL
) {
  fit <- focus_on_means(as_estimates(fit, vcov), of, "of", budget, draws)
  check_option(type, "type", c("elasticity", "marginal"))
  check_flag(by_row, "by_row")
  frame <- frame_for(fit, newdata, weights = substitute(weights), env = parent.frame())
  warn_if_unweighted(fit, frame)
  if (is.null(newdata)) warn_if_refitted(fit, frame)
  used <- needed_columns(without_answers(fit)$spec, with_choice = FALSE)
  if (missing(columns) || !is.character(columns) || !length(columns)) {
    abort("argument", "`columns` must name at least one column, in quotes.",
      i = "The model uses {name_list(used)}."
    )
  }
  check_parameter_names(columns, "columns", used, used)
  outputs <- forecast_outputs(forecast_of(fit$spec$model, of))
  base <- predictor(fit, frame, outputs)
  layout <- base$layout
  weight_scale(c(units = 1, weight = sum(situation_weights(layout)))) # refuses weights of 0
  check_parameter_names(changed, "changed", names(layout$codes), names(layout$codes))
  respond <- responses_from(fit, base, type, by_row)
  tables <- lapply(columns, function(column) {
    value <- plain_column(frame$columns[[column]])
    if (!is.numeric(value)) {
      abort("type", "`{column}` is not numeric, so it has no elasticity.",
        i = "Use a `scenario` in `snm_shares()`."
      )
    }
    lapply(changed_alternatives(value, layout, changed), function(target) {
      response <- respond(nudge_column(fit, frame, layout, column, target, type, outputs))
      labels <- list(column = column, changed = if (!is.null(layout$rows)) target)
      if (by_row) {
        labels$situation <- layout$rows$ids %||% frame$rows %||% seq_len(layout$n_situations)
      }
      labels$alternative <- response$alternative
      table <- result_table(fit, cbind(response$value, response$slopes), level)
      data.frame(Filter(length, labels), table[c(1, 2, 5, 6)])
    })
  })
  do.call(rbind, unlist(tables, recursive = FALSE))
}

# NA stands for all rows at once.
changed_alternatives <- function(value, layout, changed) {
  if (is.null(layout$rows)) {
    return(NA_character_)
  }
  changed %||% tryCatch(
    {
      by_situation(value, "", layout)
      NA_character_
    },
    snm_error_varies = function(e) names(layout$codes)
  )
}

# The predictors of the two `sides` of a small step in a column, and for each situation the `factor`
# that turns their difference into a response.
nudge_column <- function(fit, frame, layout, column, target, type, outputs) {
  spec <- spec_on(with_baseline(fit, frame), frame)
  if (!is.null(spec$model$alternative)) {
    spec$model$codes <- layout$codes # spares listing them again
  }
  value <- plain_column(frame$columns[[column]])
  moves <- if (is.na(target)) {
    seq_along(value)
  } else {
    which(unclass(layout$alternative) == match(target, names(layout$codes)))
  }
  moves <- moves[is.finite(value[moves])]
  old <- value[moves]
  spread <- stats::sd(if (scan_vectors(list(value))$finite) value else value[is.finite(value)])
  spread <- if (isTRUE(spread > 0)) spread else max(abs(old), 1)
  step <- 1e-5 * ifelse(old != 0, pmin(abs(old), spread), spread * (type == "marginal"))
  step <- (old + step) - old
  sides <- lapply(c(1, -1), function(sign) {
    frame$columns[[column]] <- replace(value, moves, old + sign * step)
    predictor(fit, frame, outputs, spec = spec)
  })
  factor <- numeric(layout$n_situations)
  situations <- if (is.null(layout$rows)) moves else group_of_members(layout$rows)[moves]
  factor[situations] <- ifelse(step > 0, (if (type == "marginal") 1 else old) / (2 * step), 0)
  list(column = column, sides = sides, factor = factor)
}

# A function from a nudge to the responses, situation within alternative, and their slopes in the
# parameters. A response is change / size, so its slope is (change' - response * size') / size.
responses_from <- function(fit, base, type, by_row) {
  layout <- base$layout
  weights <- if (by_row) rep(1, layout$n_situations) else situation_weights(layout)
  labels <- probability_labels(base)
  groups <- alternatives_of_slots(base)
  gather <- function(compiled, factor) {
    gatherer <- if (by_row) output_cells else output_sums
    gatherer(fit, compiled, factor * weights, groups, length(labels))
  }
  is_relative <- type == "elasticity"
  sizes <- if (is_relative) gather(base, 1)
  size <- if (is_relative) sizes[, 1] else if (by_row) 1 else sum(weights)
  size[size == 0 & by_row] <- NA
  check_smooth <- smoothness_check(fit, base)
  function(nudge) {
    check_smooth(nudge)
    change <- gather(nudge$sides[[1]], nudge$factor) - gather(nudge$sides[[2]], nudge$factor)
    value <- change[, 1] / size
    if (is_relative) {
      change <- change - value * sizes
    }
    # A posterior has departures in place of slopes, and divides by each draw's own size.
    if (is_relative && !is.null(fit[["sampled"]])) {
      departures <- change[, -1, drop = FALSE] / (size + sizes[, -1, drop = FALSE])
      value <- value + rowMeans(departures)
      change[, -1] <- (departures - rowMeans(departures)) * size
    }
    list(
      alternative = rep(labels, each = if (by_row) layout$n_situations else 1), value = value,
      slopes = change[, -1, drop = FALSE] / size
    )
  }
}

smoothness_check <- function(fit, base) {
  is_sparse <- !is.null(base$layout$slot) && !is.null(fit$model$choice)
  probabilities <- function(compiled) {
    values <- expectations(compiled, fit$coefficients)
    if (is_sparse) by_row(values, base$layout) else values
  }
  twice <- 2 * probabilities(base)
  function(nudge) {
    sides <- nudge$sides
    bend <- probabilities(sides[[1]]) + probabilities(sides[[2]]) - twice
    if (any(abs(bend) > 1e-4 * pmax(twice / 2, 1))) {
      abort("expression",
        "The probabilities jump when `{nudge$column}` changes, so they have no derivative in it.",
        i = "For a dummy or a threshold, use a `scenario` in `snm_shares()`."
      )
    }
  }
}
