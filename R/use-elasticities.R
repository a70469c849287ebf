#' Elasticities and marginal effects
#'
#' Gives the response of every alternative's probability to a column, which covers both direct and
#' cross effects. It is the exact derivative through the whole model, and holds for any expression
#' of the column. Availability, and thresholds such as `time > 60`, stay as they are.
#'
#' An aggregate elasticity is that of the market share: the rows' elasticities weighted by their
#' probabilities. An aggregate marginal effect is the rows' mean.
#'
#' In long data and tables, a column changes for one alternative at a time, unless it is constant
#' within each situation of the fit's data, as income is. A factor or a dummy has no derivative, so
#' use a `scenario` in [snm_shares()] for those.
#'
#' @inheritParams snm_shares
#' @param columns The names of numeric columns, or of matrices.
#' @param type `"elasticity"` or `"marginal"`.
#' @param by_row Whether to give each situation's values, rather than the aggregate.
#' @param changed For long data and tables, the alternatives whose column changes; by default each
#'   in turn.
#' @param of What responds: the `"probability"`, or for [snm_quantities()] also the `"quantity"`,
#'   `"spending"` or `"share"` of the budget. The budget stays as it is, unless it names the column.
#' @return A data frame with `column`, `changed` (for long data and tables), `situation` (if
#'   `by_row`), `alternative`, `estimate`, `std_error`, `lower`, `upper`, and the columns of `by`.
#'   An unavailable alternative has no elasticity.
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand)
#' snm_elasticities(fit, "price", changed = "dannon")
#' @export
snm_elasticities <- function(
  fit, columns, newdata = NULL, type = "elasticity", by_row = FALSE, changed = NULL,
  weights = NULL, level = 0.95, vcov = NULL, of = "probability", budget = NULL, draws = NULL,
  by = NULL
) {
  estimates <- forecast_estimates(fit, vcov)
  read <- read_rows(estimates, newdata, substitute(weights), parent.frame(), by)
  estimates <- focus_on_means(read$estimates, of, "of", budget, draws)
  check_option(type, "type", c("elasticity", "marginal"))
  if (check_flag(by_row, "by_row") && !is.null(by)) {
    abort("argument", "Give `by_row = TRUE` or `by`, not both.")
  }
  used <- needed_columns(without_answers(estimates)$spec, with_choice = FALSE)
  if (missing(columns) || !is.character(columns) || !length(columns)) {
    abort("argument", "`columns` must name at least one column, in quotes.",
      i = "The model uses {name_list(used)}."
    )
  }
  check_parameter_names(columns, "columns", used, used)
  moves <- planned_moves(estimates, read$rows, columns, changed)
  if (!is.null(estimates$spec$model$absorb)) {
    estimates$notes <- c(estimates$notes, paste(
      "The absorbed constants are held fixed. If they absorb a column's mean effect, as those of",
      "products in markets absorb that of price, these results lack it."
    ))
  }
  parts <- over_rows(estimates, read$rows, response_task(moves, type, of, by_row))
  tables <- if (by_row) row_responses else mean_responses
  as_result(do.call(rbind, tables(estimates, parts, moves, type, level)), estimates, level)
}

new_move <- function(
  column,
  target, # the alternative whose rows move; NA for all rows at once, and NULL in wide data
  size # of the column's usual values
) {
  fields()
}

# One move for each column and changed alternative. All shards must agree on them.
planned_moves <- function(estimates, rows, columns, changed) {
  parts <- over_frames(estimates, rows$newdata, column_survey_task(columns))
  gather <- function(field) do.call(rbind, lapply(parts, `[[`, field))
  labels <- unique(unlist(lapply(parts, `[[`, "labels")))
  check_parameter_names(changed, "changed", labels, labels)
  unlist(recursive = FALSE, lapply(seq_along(columns), function(k) {
    if (all(gather("is_dummy")[, k])) abort_no_derivative(columns[k], "is 0 or 1")
    targets <- if (!parts[[1]]$has_rows) {
      list(NULL)
    } else {
      changed %||% if (all(gather("is_shared")[, k])) NA_character_ else labels
    }
    if (length(targets) > most_changed && is.null(changed)) {
      abort("limit",
        "Changing `{columns[k]}` for each of {length(targets)} alternatives in turn would take
        too long.",
        i = "Name some in `changed`, or change them all at once by a `scenario` in `snm_shares()`."
      )
    }
    lapply(targets, new_move, column = columns[k], size = max(gather("size")[, k]))
  }))
}

# Each takes a few passes over the data, and adds a row for every alternative.
most_changed <- 1000

column_survey_task <- function(columns) {
  force(columns)
  function(estimates, frame) {
    spec <- with_open_market(spec_on(estimates, frame), frame)
    layout <- lay_out(spec$model, new_view(spec$model, frame), NULL, NULL, spec$codes, TRUE)
    values <- lapply(columns_of(frame)[columns], plain_column)
    for (column in columns) check_differentiable(column, values[[column]], estimates)
    has_fit <- estimates$origin %in% c("fit", "posterior") && !is.null(estimates[["data"]])
    list(
      labels = names(layout$codes), has_rows = !is.null(layout$alternative),
      # One new row with a 1 in it shows nothing about its column.
      is_dummy = vapply(columns, is_dummy, NA, estimates, frame) & (has_fit || frame$n_rows > 20),
      is_shared = vapply(columns, moves_as_one, NA, estimates, frame),
      size = vapply(values, usual_size, 0)
    )
  }
}

# A column that is equal in every situation's rows is still an attribute if moving it in all of them
# would cancel. That decides where the fit's data are not at hand.
moves_as_one <- function(column, estimates, frame) {
  is_shared <- describes_situations(column, estimates, frame)
  if (!is_shared || is.null(estimates$spec$model$situation)) {
    return(is_shared)
  }
  utilities <- utilities_of(estimates)
  derivatives <- utility_derivative(utilities, column)
  others <- setdiff(columns_behind(derivatives, utilities), column)
  model <- estimates$spec$model
  is.null(model$choice) || !is.null(model$opt_out) || !any(lengths(derivatives)) ||
    length(unique(derivatives)) > 1 ||
    !all(vapply(others, describes_situations, NA, estimates, frame))
}

usual_size <- function(value) {
  value <- value[round(seq(1, length(value), length.out = min(length(value), 1e4)))]
  value <- value[is.finite(value)]
  Find(function(size) isTRUE(size > 0), c(stats::sd(value), max(abs(value), 0), 1))
}

check_differentiable <- function(column, value, estimates) {
  if (!is.numeric(value)) {
    abort("type", "`{column}` is not numeric, so it has no elasticity.",
      i = "Use a `scenario` in `snm_shares()`."
    )
  }
  model <- estimates$spec$model
  utilities <- utilities_of(estimates)
  expressions <- c(
    parameter_expressions(revise(model, define = NULL)), model$choice$parts,
    model$choice$options$price
  )
  expressions <- lapply(unlist(expressions), spell_shorthands, estimates)
  if (!any(lengths(utility_derivative(utilities, column, expressions)))) {
    abort_no_derivative(
      column, "only makes the probabilities jump, at a level, threshold or availability"
    )
  }
}

abort_no_derivative <- function(column, reason) {
  abort("expression", "`{column}` {reason}, so it has no elasticity or marginal effect.",
    i = "Use a `scenario` in `snm_shares()`, such as `scenario = list({column} = ~ 1)`."
  )
}

# A frame's sums: the outputs as `size`, and then their derivative along each move.
response_task <- function(moves, type, of, by_row) {
  force(list(moves, type, of, by_row))
  function(estimates, frame) {
    if (is_whole(frame) && identical(frame$columns, estimates[["data"]]$columns)) {
      warn_if_refitted(estimates, frame)
    }
    outputs <- forecast_outputs(forecast_of(estimates$spec$model, of))
    base <- predictor(estimates, frame, outputs)
    layout <- base$layout
    labels <- probability_labels(base)
    groups <- alternatives_of_slots(base)
    weights <- if (by_row) rep(1, layout$n_situations) else grouped_weights(base)
    gather <- function(estimates, compiled) {
      (if (by_row) output_cells else output_sums)(
        estimates, compiled, weights, groups, length(labels)
      )
    }
    changes <- lapply(moves, directional_sums, estimates, base, outputs, type, gather)
    values <- stats::setNames(changes, seq_along(moves))
    if (type == "elasticity") values$size <- gather(estimates, base)
    if (!by_row) {
      return(sums_by_group(values, labels, weights, frame))
    }
    ids <- layout$rows$ids %||% frame$rows %||% seq_len(layout$n_situations)
    list(values = values, labels = labels, situations = ids)
  }
}

# The uncertain derivative of gather(estimates, compiled) along a move. The core gives its value.
# Its own derivatives in the parameters are a central difference of the core's exact ones.
directional_sums <- function(move, estimates, base, outputs, type, gather) {
  frame <- base$frame
  unit <- if (type == "marginal") move$size else 1
  tangent <- if (type == "marginal") 1 else prefixed(".data$", move$column)
  if (is_string(move$target)) {
    moves <- as.double(
      unclass(base$layout$alternative) %in% match(move$target, names(base$layout$codes))
    )
    domain <- new_domain(if (is.null(frame$tables)) "row" else "alternative")
    frame <- with_column(frame, ".moves", list(value = moves, domain = domain))
    tangent <- product_of(tangent, quote(`.data$.moves`))
  }
  spec <- with_baseline(estimates, base$frame)$spec
  spec <- revise(base$spec,
    focus = revise(spec$focus, direction = new_direction(move$column, tangent, 1e-4 * unit)),
    order = c(spec$order, direction_parameter)
  )
  compiled <- predictor(estimates, frame, outputs, spec = spec)
  sums_at <- function(t) {
    estimates$coefficients <- c(estimates$coefficients, t)
    if (!is.null(estimates$sampled)) estimates$sampled$x <- cbind(estimates$sampled$x, t)
    gather(estimates, compiled)
  }
  step <- 1e-6 * unit # the mean of the two sides' exact derivatives is then right to 12 digits
  sides <- lapply(c(step, -step), sums_at)
  change <- (sides[[1]] - sides[[2]]) / (2 * step)
  if (!is.null(estimates$sampled)) {
    return(change)
  }
  last <- ncol(change)
  change[, 1] <- (sides[[1]][, last] + sides[[2]][, last]) / 2
  change[, -last, drop = FALSE]
}

response_table <- function(estimates, values, k, move, type, level, labels) {
  response <- values[[k]]
  if (type == "elasticity") response <- uncertain_ratio(estimates, response, values$size)
  response[is.nan(response)] <- NA
  data.frame(
    Filter(length, c(list(column = move$column, changed = move$target), labels)),
    result_table(estimates, response, level)[interval_columns]
  )
}

mean_responses <- function(estimates, parts, moves, type, level) {
  means <- pooled_means(parts)
  lapply(seq_along(moves), function(k) {
    labels <- list(alternative = means$labels)
    with_groups(
      response_table(estimates, means$values, k, moves[[k]], type, level, labels), means$groups
    )
  })
}

row_responses <- function(estimates, parts, moves, type, level) {
  sizes <- lengths(lapply(parts, `[[`, "situations"))
  is_numbered <- is.null(estimates$spec$model$situation) && length(parts) > 1
  lapply(seq_along(moves), function(k) {
    do.call(rbind, Map(function(part, size, before) {
      labels <- list(
        situation = if (is_numbered) before + seq_len(size) else part$situations,
        alternative = rep(part$labels, each = size)
      )
      response_table(estimates, part$values, k, moves[[k]], type, level, labels)
    }, parts, sizes, cumsum(sizes) - sizes))
  })
}
