#' The terms, data and design of a fit
#'
#' Only a fit to a two-sided formula has `terms()`, which are those of its three parts together.
#'
#' `model.frame()` has the rows that were fitted, named by their numbers in the data. Its columns
#' are those that the fit kept, then a formula's variables such as `log(price)`, and `(weights)`.
#'
#' `model.matrix()` has a column for each coefficient of a formula, as in mlogit, or for each free
#' parameter in the utilities of a model from [snm_model()]. Those utilities must be linear in their
#' parameters, with no draws or classes. Long data keep their rows. Wide data get a row for each
#' situation and available alternative, named as `7.car` is.
#'
#' @param x,formula,object A fit from [snm_fit()].
#' @param ... Not used.
#' @return A [terms.object], a data frame and a matrix. `weights()` gives a value for each row of
#'   the data frame, or `NULL` for a fit without weights.
#' @seealso [drop1.snm_fit()] tests terms and parameters.
#' @examples
#' fit <- snm_fit(choice ~ log(price) | feat, yogurt, situation = ~obsID, alternative = ~brand)
#' labels(terms(fit))
#' head(model.frame(fit), 4)
#' head(model.matrix(fit), 4)
#' @importFrom stats terms model.frame model.matrix weights
#' @export
terms.snm_fit <- function(x, ...) {
  model <- check_fit(x)$model
  if (is.null(model$formula)) {
    abort("unsupported", "A model from `snm_model()` has parameters, and no terms.",
      i = "`names(coef(fit))` lists them. Test them with `drop1()`, `car::Anova()` or
      `lmtest::lrtest(fit, \"name\")`, or compare two fits with `anova()`."
    )
  }
  model_terms(model)
}

#' @rdname terms.snm_fit
#' @export
model.frame.snm_fit <- function(formula, ...) {
  fit <- check_fit(formula)
  warn_of_dots(...)
  frame <- own_frame(fit)
  model <- fit$model
  columns <- frame$columns
  terms <- if (!is.null(model$formula)) model_terms(model)
  if (!is.null(terms)) { # model.response() takes the first column
    variables <- c(model$choice$answers[1], formula_variables(model))
    names(variables)[1] <- expression_key(model$formula[[2]])
    labels <- vapply(as.list(attr(terms, "variables"))[-1], expression_key, "")
    values <- lapply(variables[labels], evaluate_data, new_view(model, frame))
    columns <- c(values, columns[!names(columns) %in% labels])
  }
  columns[["(weights)"]] <- frame$weights
  structure(as_data_frame(columns, frame), terms = terms)
}

# Columns may be matrices, and `subset` may have repeated a row.
as_data_frame <- function(columns, frame) {
  rows <- frame$rows %||% seq_len(frame$n_rows)
  rows <- if (anyDuplicated(rows)) make.unique(as.character(rows)) else as.integer(rows)
  structure(columns, row.names = rows, class = "data.frame")
}

#' @rdname terms.snm_fit
#' @export
weights.snm_fit <- function(object, ...) {
  object <- check_fit(object)
  if (object$weighted) unlist(over_frames(object, NULL, function(fit, frame) frame$weights))
}

#' @rdname terms.snm_fit
#' @export
model.matrix.snm_fit <- function(object, ...) {
  object <- check_fit(object)
  warn_of_dots(...)
  frame <- own_frame(object)
  if (is.null(object$model$formula)) linear_design(object, frame) else formula_design(object, frame)
}

formula_design <- function(fit, frame) {
  model <- fit$spec$model
  build <- begin_build(spec_on(fit, frame), frame, fit_machine(fit))
  alternative <- names(build$layout$codes)[as.integer(build$layout$alternative)]
  design <- matrix(0, frame$n_rows, length(model$order), dimnames = list(
    frame$rows %||% seq_len(frame$n_rows), model$order
  ))
  values <- new_store()
  utilities <- coefficient_columns(model)
  for (i in seq_along(utilities)) {
    rows <- if (is_shared(utilities)) TRUE else alternative == names(utilities)[i]
    if (is_shared(utilities) && !is.null(model$opt_out)) rows <- alternative != model$opt_out
    for (name in names(utilities[[i]])) {
      column <- utilities[[i]][[name]]
      value <- remember(values, expression_key(column), row_values(column, build$base$view))
      design[rows, name] <- rep_len(value, frame$n_rows)[rows]
    }
  }
  keys <- term_keys(model_terms(fit$model))
  structure(design, assign = match(coefficient_keys(fit$model), keys, 0L))
}

# A parameter's column is what a unit of it adds to the utilities.
linear_design <- function(fit, frame) {
  model <- fit$spec$model
  refuse <- function(...) {
    abort("unsupported",
      "Only utilities that are linear in their parameters, without draws or classes, have a design
      matrix.",
      i = "`model.frame()` gives the data, and `sandwich::estfun()` the scores."
    )
  }
  if (is.null(model$choice) || is_mixture(model)) refuse()
  forecast <- forecast_of(model, "utility")
  compiled <- predictor(fit, frame, forecast_outputs(forecast))
  utilities <- function(x) {
    values <- tryCatch(expectations(compiled, x), snm_error_not_finite = refuse)
    c(t(forecast$shape(values, model$choice, compiled)))
  }
  x <- fit$coefficients
  origin <- utilities(0 * x)
  used <- which(names(x) %in% compiled$parameters$names)
  design <- vapply(used, function(k) utilities(replace(0 * x, k, 1)) - origin, origin)
  dimnames(design) <- list(NULL, names(x)[used])
  for (at in list(x, -x / 2 - 0.1 * sin(seq_along(x)))) {
    size <- abs(design) %*% abs(at[used]) + abs(origin)
    if (any(abs(utilities(at) - origin - design %*% at[used]) > 1e-8 * size, na.rm = TRUE)) refuse()
  }
  rows <- frame$rows %||% seq_len(frame$n_rows)
  is_used <- colSums(design != 0, na.rm = TRUE) > 0
  if (!is.null(model$situation)) {
    return(`rownames<-`(design, rows)[, is_used, drop = FALSE])
  }
  rownames(design) <- paste0(rep(rows, each = length(model$codes)), ".", names(model$codes))
  design[!is.na(origin), is_used, drop = FALSE]
}
