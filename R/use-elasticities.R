#' Elasticities and marginal effects
#'
#' The response of every alternative's probability to a column, so both direct and cross effects. It
#' is a central difference through the whole model, and holds for any expression of the column.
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
  weights = NULL, level = 0.95, vcov = NULL
) {
  fit <- check_fit(fit)
  check_option(type, "type", c("elasticity", "marginal"))
  check_flag(by_row, "by_row")
  frame <- frame_for(fit, newdata, weights = substitute(weights), env = parent.frame())
  warn_if_unweighted(fit, frame)
  if (is.null(newdata)) warn_if_refitted(fit, frame)
  used <- needed_columns(fit$spec, with_choice = FALSE)
  if (!is.character(columns) || !length(columns)) {
    abort("argument", "`columns` must name at least one column.")
  }
  check_parameter_names(columns, "columns", used, used)
  base <- predictor(fit, frame)
  layout <- base$layout
  weight_scale(c(units = 1, weight = sum(situation_weights(layout)))) # refuses weights of 0
  check_parameter_names(changed, "changed", names(layout$codes), names(layout$codes))
  alternatives <- colnames(probability_table(expectations(base, fit$coefficients), base))
  tables <- lapply(columns, function(column) {
    value <- plain_column(frame$columns[[column]])
    if (!is.numeric(value)) {
      abort("type", "`{column}` is not numeric, so it has no elasticity.",
        i = "Use a `scenario` in `snm_shares()`."
      )
    }
    lapply(changed_alternatives(value, layout, changed), function(target) {
      response <- response_function(fit, frame, base, column, target, type, by_row)
      labels <- list(column = column, changed = if (!is.null(layout$rows)) target)
      if (by_row) {
        labels$situation <- layout$rows$ids %||% frame$rows %||% seq_len(layout$n_situations)
      }
      labels$alternative <- rep(alternatives, each = if (by_row) layout$n_situations else 1)
      data.frame(Filter(length, labels), delta_method(fit, response, vcov, level)[c(1, 2, 5, 6)])
    })
  })
  do.call(rbind, unlist(tables, recursive = FALSE))
}

# NA stands for all rows at once.
changed_alternatives <- function(value, layout, changed) {
  varies <- inherits(
    tryCatch(by_situation(value, "", layout), snm_error_varies = identity), "error"
  )
  if (is.null(layout$rows)) {
    NA_character_
  } else {
    changed %||% if (varies) names(layout$codes) else NA_character_
  }
}

# The responses as a function of the parameters, situation within alternative.
response_function <- function(fit, frame, base, column, target, type, by_row) {
  layout <- base$layout
  value <- plain_column(frame$columns[[column]])
  moves <- is.finite(value) & (if (is.na(target)) {
    TRUE
  } else {
    as.integer(layout$alternative) == match(target, names(layout$codes))
  })
  spread <- stats::sd(value[is.finite(value)])
  spread <- if (isTRUE(spread > 0)) spread else max(abs(value[moves]), 1)
  step <- 1e-5 * ifelse(
    !moves, 0, ifelse(value != 0, pmin(abs(value), spread), spread * (type == "marginal"))
  )
  step <- ifelse(moves, (value + step) - value, 0)
  sides <- lapply(c(1, -1), function(sign) {
    frame$columns[[column]] <- value + sign * step
    predictor(fit, frame)
  })
  factor <- ifelse(step > 0, (if (type == "marginal") 1 else value) / (2 * step), 0)
  if (!is.null(layout$rows)) {
    factor <- replace(
      numeric(layout$n_situations), group_of_members(layout$rows)[moves], factor[moves]
    )
  }
  weights <- situation_weights(layout)
  function(x) {
    p <- lapply(
      c(list(base), sides), function(compiled) probability_table(expectations(compiled, x), base)
    )
    if (any(abs(p[[2]] + p[[3]] - 2 * p[[1]]) > 1e-4)) {
      abort("expression",
        "The probabilities jump when `{column}` changes, so they have no derivative in it.",
        i = "For a dummy or a threshold, use a `scenario` in `snm_shares()`."
      )
    }
    change <- (p[[2]] - p[[3]]) * factor
    size <- if (type == "marginal") 1 + 0 * p[[1]] else replace(p[[1]], p[[1]] == 0 & by_row, NA)
    if (by_row) c(change / size) else colSums(weights * change) / colSums(weights * size)
  }
}
