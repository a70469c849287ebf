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
  object <- check_fit(object)
  check_no_dots(...)
  check_option(type, "type", names(kind_of(object$spec$model$choice)$forecasts))
  own_rows <- is.null(newdata) && isTRUE(conditional)
  history <- if (!isFALSE(conditional) && !own_rows) {
    frame_for(object, if (!isTRUE(conditional)) conditional, TRUE)
  }
  parts <- over_frames(object, newdata, prediction_task(type, history, own_rows))
  if (length(parts) == 1) {
    return(parts[[1]])
  }
  do.call(if (is.matrix(parts[[1]])) rbind else c, parts)
}

prediction_task <- function(type, history, own_rows) {
  force(list(type, history, own_rows))
  function(fit, frame) {
    frame <- revise(frame, weights = NULL)
    spec <- spec_on(fit, frame)
    forecast <- forecast_of(spec$model, type)
    if (is.null(history)) {
      compiled <- predictor(fit, frame, forecast$nodes, own_rows)
      return(forecast$shape(expectations(compiled, fit$coefficients), compiled))
    }
    if (is.null(spec$panel) || is.null(spec_on(fit, history)$panel)) {
      abort(
        "argument",
        "To condition new rows on a person's choices, the fit needs a `panel` and the data its
        column."
      )
    }
    spec$model$codes <- spec$model$codes %||% spec$codes # so that both parts have the same slots
    alone <- predictor(fit, frame, forecast$nodes, spec = spec)
    joined <- join_history(spec, history, frame)
    values <- expectations(
      predictor(fit, joined$frame, forecast$nodes, quote(.observed), joined$spec), fit$coefficients
    )
    new <- utils::tail(seq_len(nrow(values)), alone$layout$n_situations)
    forecast$shape(values[new, , drop = FALSE], alone)
  }
}

fitted_parts <- function(fit, frame) {
  compiled <- predictor(fit, frame)
  choices <- predictor(fit, frame, function(scope) integer(), observed = TRUE)
  list(
    probability = by_row(expectations(compiled, fit$coefficients), compiled$layout),
    chosen = kind_of(fit$spec$model$choice)$answers(choices$observed, choices$layout),
    layout = compiled$layout
  )
}

#' @rdname predict.snm_fit
#' @export
fitted.snm_fit <- function(object, outcome = TRUE, ...) {
  object <- check_fit(object)
  check_no_dots(...)
  if (!check_flag(outcome, "outcome")) {
    return(stats::predict(object))
  }
  unlist(over_frames(object, NULL, function(fit, frame) {
    parts <- fitted_parts(fit, frame)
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
  object <- check_fit(object)
  check_no_dots(...)
  if (check_flag(outcome, "outcome")) {
    return(1 - stats::fitted(object))
  }
  parts <- lapply(
    over_frames(object, NULL, fitted_parts), function(part) part$chosen - part$probability
  )
  do.call(if (is.matrix(parts[[1]])) rbind else c, parts)
}
