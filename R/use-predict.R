#' Predict choices
#'
#' New data need no choice column, and results keep their row order. They may hold only some of a
#' factor's levels. `scale()`, `poly()`, splines, `cut()` and summaries such as `mean()` keep the
#' constants that they had in the fit. Any other function that looks beyond a situation or person
#' is worked out anew, with a warning. In a mixture, each result is a mean over classes and draws.
#'
#' @param object A fit from [snm_fit()].
#' @param newdata A data frame, a file's path or [snm_shards()]. By default, the rows of the fit.
#' @param type `"probability"`, `"utility"`, `"choice"` for the most likely alternative, or
#'   `"logsum"` for the expected maximum utility.
#' @param conditional For a mixture: `TRUE` to weight classes and draws by each person's choices and
#'   indicators in the fit's data, or a data frame of other observed choices. A person who has none
#'   gets the population's weights.
#' @param outcome `TRUE` for the chosen alternative of each situation, as in mlogit, or `FALSE` for
#'   all alternatives.
#' @param ... Not used.
#' @return Probabilities and utilities are a matrix of situations by alternatives for wide data, and
#'   a value for each row of long data. An unavailable alternative has probability 0 and utility
#'   `NA`. Choices (a factor) and logsums have one value for each situation, in order of first
#'   appearance. `fitted()` gives probabilities, and `residuals()` the 0/1 choice minus them.
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand)
#' shelf <- data.frame(obsID = 1, brand = c("dannon", "yoplait"), price = c(8, 10), feat = 0)
#' predict(fit, shelf)
#' predict(fit, shelf, type = "choice")
#' head(fitted(fit))
#' @export
predict.snm_fit <- function(
  object, newdata = NULL, type = "probability", conditional = FALSE,
  ...
) {
  check_no_dots(...)
  check_option(type, "type", c("probability", "utility", "choice", "logsum"))
  own_rows <- is.null(newdata) && isTRUE(conditional)
  history <- if (!isFALSE(conditional) && !own_rows) {
    study_for(object, if (!isTRUE(conditional)) conditional, TRUE)
  }
  parts <- over_studies(object, newdata, prediction_task(type, history, own_rows))
  if (length(parts) == 1) {
    return(parts[[1]])
  }
  do.call(if (is.matrix(parts[[1]])) rbind else c, parts)
}

prediction_task <- function(type, history, own_rows) {
  force(list(type, history, own_rows))
  function(fit, study) {
    study$frame$weights <- NULL
    outputs <- output_nodes[[if (type == "choice") "probability" else type]]
    if (is.null(history)) {
      bound <- predictor(fit, study, outputs, own_rows)
      return(shape_prediction(expectations(bound, fit$coefficients), bound, type))
    }
    if (is.null(study$panel) || is.null(history$panel)) {
      abort(
        "argument",
        "To condition new rows on a person's choices, the fit needs a `panel` and the data its
        column."
      )
    }
    if (is.null(study$model$codes)) { # so that both parts have the same slots
      study$model$codes <- study$model$settled$codes
    }
    alone <- predictor(fit, study, outputs)
    values <- expectations(
      predictor(fit, join_history(history, study), outputs, quote(.observed)), fit$coefficients
    )
    new <- utils::tail(seq_len(nrow(values)), alone$layout$n_situations)
    shape_prediction(values[new, , drop = FALSE], alone, type)
  }
}

shape_prediction <- function(values, bound, type) {
  layout <- bound$layout
  if (type == "logsum") {
    return(values[, 1])
  }
  if (type == "choice") {
    return(
      factor(
        names(layout$codes)[alternative_in_slot(max.col(values, "first"), layout)],
        names(layout$codes)
      )
    )
  }
  if (type == "utility") {
    for (slot in which(bound$available > 0)) {
      values[values_of_nodes(bound, bound$available[slot]) == 0, slot] <- NA
    }
  }
  by_row(values, layout)
}

# Whether each long row is in the slot given for its situation.
row_is_in_slot <- function(slots, layout) {
  slot_of_rows(layout) == slots[group_of_members(layout$rows)]
}

alternative_in_slot <- function(slots, layout) {
  if (is.null(layout$rows)) {
    return(slots)
  }
  per_situation(as.integer(layout$alternative), row_is_in_slot(slots, layout), layout)
}

# The values of the rows picked, one in each situation.
per_situation <- function(values, picked, layout) {
  values[picked][order(group_of_members(layout$rows)[picked])]
}

fitted_parts <- function(fit, study) {
  bound <- predictor(fit, study)
  choices <- predictor(fit, study, function(scope, class) integer(), observed = TRUE)
  list(
    probability = by_row(expectations(bound, fit$coefficients), bound$layout),
    chosen = observed_choices(choices),
    layout = bound$layout
  )
}

#' @rdname predict.snm_fit
#' @export
fitted.snm_fit <- function(object, outcome = TRUE, ...) {
  check_no_dots(...)
  if (!check_flag(outcome, "outcome")) {
    return(stats::predict(object))
  }
  unlist(over_studies(object, NULL, function(fit, study) {
    parts <- fitted_parts(fit, study)
    if (is.matrix(parts$chosen)) {
      rowSums(parts$probability * parts$chosen)
    } else {
      per_situation(parts$probability, parts$chosen == 1, parts$layout)
    }
  }))
}

#' @rdname predict.snm_fit
#' @export
residuals.snm_fit <- function(object, outcome = TRUE, ...) {
  check_no_dots(...)
  if (check_flag(outcome, "outcome")) {
    return(1 - stats::fitted(object))
  }
  parts <- lapply(
    over_studies(object, NULL, fitted_parts), function(part) part$chosen - part$probability
  )
  do.call(if (is.matrix(parts[[1]])) rbind else c, parts)
}
