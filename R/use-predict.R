#' Predict choices and other outcomes
#'
#' New data need no choice column, and results keep their row order. They may hold only some of a
#' factor's levels. `scale()`, `poly()`, splines, `cut()` and summaries such as `mean()` keep the
#' constants that they had in the fit. Any other function that looks beyond a situation or person
#' is worked out anew, with a warning. In a mixture, each result is a mean over classes and draws.
#'
#' @param object A fit from [snm_fit()]. For a posterior, see [predict.snm_posterior()].
#' @param newdata A data frame, a file's path or [snm_shards()]. By default, the rows of the fit.
#' @param type `"probability"`, `"utility"`, `"choice"` for the most likely alternative, or
#'   `"logsum"` for the expected maximum utility. [snm_ranking()], [snm_counts()],
#'   [snm_quantities()], [snm_continuous()] and [snm_loglik()] list the types of other outcomes;
#'   each has its default.
#' @param conditional For a mixture: `TRUE` to weight classes and draws by each person's choices and
#'   indicators in the fit's data, or a data frame of other observed choices. A person who has none
#'   gets the population's weights.
#' @param outcome For `predict()`, the name of an outcome or indicator; by default the choice, or
#'   else the first. For the others, `TRUE` for the chosen alternative of each situation, as in
#'   mlogit, or `FALSE` for all alternatives.
#' @param budget For [snm_quantities()], what each situation spends: a number, or a formula such as
#'   `~ income`. By default the model's `budget`, or else the observed spending.
#' @param draws For [snm_quantities()], the number of draws of the errors in each situation, or
#'   `snm_draws(n, seed = )`. The default is 1,024. With random coefficients it is 4,096, shared out
#'   among their draws, each of which gets at least one.
#' @param interval Whether to give each forecast's standard error and confidence interval too, by
#'   the delta method. The result is then a list of `estimate`, `std_error`, `lower` and `upper`,
#'   each in the shape described below. The limits of a probability lie within 0 and 1.
#' @param level The intervals' confidence level.
#' @param vcov The type of [covariance][vcov.snm_fit], or a matrix; by default the fit's.
#' @param ... Not used.
#' @return Probabilities and utilities are a matrix of situations by alternatives for wide data, and
#'   a value for each row of long data. An unavailable alternative has probability 0 and utility
#'   `NA`. Choices (a factor) and logsums have one value for each situation, in order of first
#'   appearance. `fitted()` gives probabilities, and `residuals()` the 0/1 choice minus them.
#'   A ranking's choice is its best, and counts are taken as shares. Outcomes and indicators have a
#'   value or a row for each situation. A continuous outcome and quantities are fitted by their
#'   means.
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand)
#' shelf <- data.frame(obsID = 1, brand = c("dannon", "yoplait"), price = c(8, 10), feat = 0)
#' predict(fit, shelf)
#' predict(fit, shelf, type = "choice")
#' head(fitted(fit))
#' @export
predict.snm_fit <- function(
  object, newdata = NULL, type = "probability", conditional = FALSE,
  ..., outcome = NULL, budget = NULL, draws = NULL, interval = FALSE, level = 0.95, vcov = NULL
) {
  estimates <- forecast_estimates(object, vcov, with_errors = check_flag(interval, "interval"))
  predict_from(estimates, newdata, if (!missing(type)) type, conditional, ...,
    outcome = outcome, budget = budget, draws = draws, level = if (interval) level
  )
}

#' @export
predict.snm_estimates <- predict.snm_fit

# With a `level`, the result has an interval.
predict_from <- function(object, newdata, type = NULL, conditional = FALSE, ..., outcome = NULL,
                         budget = NULL, draws = NULL, level = NULL) {
  check_no_dots(...)
  object <- settled_on(object, newdata)
  object$spec <- with_demand_settings(object$spec, budget, draws, !isFALSE(conditional))
  model <- object$spec$model
  position <- if (is.null(outcome)) 1L else find_outcomes(model, outcome)
  if (length(position) > 1) {
    abort("argument", "`outcome` must name one outcome.")
  }
  forecasts <- kind_of(model_outcomes(model)[[position]])$forecasts
  type <- if (is.null(type)) names(forecasts)[1] else check_option(type, "type", names(forecasts))
  object <- focus_on(object, position, forecasts[type])
  own_rows <- is.null(newdata) && isTRUE(conditional)
  history <- if (!isFALSE(conditional) && !own_rows) {
    frame_for(object, if (!isTRUE(conditional)) conditional, TRUE)
  }
  if (!is.null(history) && !isTRUE(conditional)) {
    likelihood_on(object, revise(history, weights = NULL)) # checks its answers
  }
  parts <- over_frames(object, newdata, prediction_task(type, history, own_rows, level))
  if (is.null(level)) {
    return(bind_predictions(parts))
  }
  lapply(stats::setNames(nm = interval_columns), function(column) {
    bind_predictions(lapply(parts, `[[`, column))
  })
}

bind_predictions <- function(parts) {
  if (length(parts) == 1) parts[[1]] else do.call(if (is.matrix(parts[[1]])) rbind else c, parts)
}

prediction_task <- function(type, history, own_rows, level) {
  force(list(type, history, own_rows, level))
  function(fit, frame) {
    frame <- revise(frame, weights = NULL)
    warn_if_opt_out_has_attributes(fit, frame)
    spec <- with_open_market(spec_on(fit, frame), frame)
    position <- spec$focus$positions
    outcome <- model_outcomes(spec$model)[[position]]
    forecast <- forecast_of(spec$model, type, position)
    outputs <- forecast_outputs(forecast, position)
    range <- forecast_range(type)
    if (is.null(history)) {
      compiled <- predictor(fit, frame, outputs, own_rows)
      n_copies <- max(length(fit$sampled$crossed), 1)
      one <- if (n_copies > 1) {
        predictor(fit, keep_rows(frame, seq_len(frame$n_rows / n_copies)), outputs)
      }
      shape <- function(values) forecast$shape(values, outcome, one %||% compiled)
      return(shaped_outputs(fit, compiled, shape, level, range))
    }
    if (is.null(spec$panel) || is.null(spec_on(fit, history)$panel)) {
      abort(
        "argument",
        "To condition new rows on a person's choices, the fit needs a `panel`, and the new data must
        have its column."
      )
    }
    spec$model$codes <- spec$model$codes %||% spec$codes # so that both parts have the same slots
    alone <- predictor(fit, frame, outputs, spec = spec)
    joined <- join_history(spec, history, frame)
    compiled <- predictor(fit, joined$frame, outputs, quote(.observed), joined$spec)
    new <- utils::tail(seq_len(compiled$layout$n_situations), alone$layout$n_situations)
    shape <- function(values) forecast$shape(values[new, , drop = FALSE], outcome, alone)
    shaped_outputs(fit, compiled, shape, level, range)
  }
}

forecast_range <- function(type) {
  switch(type,
    probability = ,
    share = c(0, 1),
    quantity = ,
    spending = c(0, Inf),
    c(-Inf, Inf)
  )
}

# The outputs in the `shape` of the user's data; with a `level`, a list of the interval's columns.
shaped_outputs <- function(estimates, compiled, shape, level, range) {
  copies <- estimates$sampled$crossed
  if (is.null(level) && is.null(copies)) {
    return(shape(mean_outputs(estimates, compiled)))
  }
  uncertain <- uncertain_outputs(estimates, compiled)
  n_situations <- compiled$layout$n_situations / max(length(copies), 1)
  if (is.null(level)) {
    return(shape(matrix(uncertain[, 1], n_situations)))
  }
  if (!is.numeric(shape(matrix(uncertain[, 1], n_situations)))) {
    abort("argument", "Only a forecast of numbers has an `interval`.")
  }
  table <- result_table(estimates, uncertain, level, range)[interval_columns]
  lapply(table, function(values) shape(matrix(values, n_situations)))
}

# A row for each situation within each output. A market that is `crossed` gets its copies' mean.
uncertain_outputs <- function(estimates, compiled) {
  copies <- estimates$sampled$crossed %||% 1
  n_situations <- compiled$layout$n_situations / length(copies)
  n_cells <- as.double(n_situations) * count_columns(compiled)
  check_memory(
    3 * n_cells * (1 + count_changes(estimates)), "An interval for each situation and alternative",
    "Use `snm_shares()`, with `by` for groups, or split the situations into several calls."
  )
  if (!is.null(compiled$observed) && is.null(estimates$sampled)) {
    # The core has no derivatives of means that are conditional on answers.
    return(carry(estimates, function(x) c(expectations(compiled, x))))
  }
  cells <- if (length(copies) > 1) {
    matrix(seq_len(n_cells), n_situations)[rep(
      seq_len(n_situations), length(copies)
    ), , drop = FALSE]
  }
  weights <- rep(copies, each = n_situations)
  output_sums(estimates, compiled, weights, cells, if (is.null(cells)) 0L else n_cells)
}

# The first outcome's `expected` and `observed` values, as matrices with a row for each situation.
fitted_parts <- function(fit, frame) {
  outcome <- model_outcomes(fit$spec$model)[[1]]
  forecast <- kind_of(outcome)$forecasts[[1]]
  answers <- predictor(fit, frame, function(scope) integer(), observed = TRUE)
  observed <- answers$observed[[1]]
  if (is.null(observed$answers)) {
    abort("unsupported", "A {kind_of(outcome)$noun(outcome)} has no answers to compare with.")
  }
  values <- values_of_nodes(answers, observed$answers)
  if (observed$mask > 0L) {
    values[values_of_nodes(answers, observed$mask) == 0, ] <- NA
  }
  compiled <- predictor(fit, frame, forecast_outputs(forecast))
  list(
    expected = mean_outputs(fit, compiled), observed = values,
    shape = function(values) forecast$shape(values, outcome, compiled), layout = compiled$layout
  )
}

has_probabilities <- function(fit) {
  names(kind_of(model_outcomes(fit$spec$model)[[1]])$forecasts)[1] == "probability"
}

#' @rdname predict.snm_fit
#' @export
fitted.snm_fit <- function(object, outcome = TRUE, ...) {
  object <- as_estimates(object, with_errors = FALSE)
  check_no_dots(...)
  if (!check_flag(outcome, "outcome") || !has_probabilities(object)) {
    return(predict_from(object, NULL))
  }
  unlist(over_frames(object, NULL, function(fit, frame) {
    parts <- fitted_parts(fit, frame)
    rowSums(parts$expected * parts$observed)
  }))
}

#' @rdname predict.snm_fit
#' @export
residuals.snm_fit <- function(object, outcome = TRUE, ...) {
  object <- as_estimates(object, with_errors = FALSE)
  check_no_dots(...)
  if (check_flag(outcome, "outcome") && has_probabilities(object)) {
    return(1 - fitted.snm_fit(object))
  }
  parts <- over_frames(object, NULL, function(fit, frame) {
    parts <- fitted_parts(fit, frame)
    parts$shape(parts$observed - parts$expected)
  })
  bind_predictions(parts)
}
