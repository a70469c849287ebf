#' Use a fit with marginaleffects
#'
#' `predictions()`, `slopes()`, `comparisons()`, their `avg_` forms and `hypotheses()` take a fit,
#' with standard errors from its own covariance. `type` is one of [predict.snm_fit()]'s. The
#' alternatives, or an ordered outcome's answers, are in `group`. Loading snmchoice adds its class
#' to the option `marginaleffects_model_classes`.
#'
#' On long data `newdata` must hold whole situations, and a mean is over the rows that an
#' alternative has. What a change means depends on the column:
#'
#' | Column | Each row shows the effect of changing |
#' |---|---|
#' | The same in all rows of a situation, as income is | the whole situation |
#' | An attribute, as price is | that row alone, which is the alternative's own effect |
#' | Any, with a function or a data frame in `variables` | all rows at once, as they say |
#'
#' The last row of the table gives cross effects. For the shares under a scenario and for
#' elasticities, [snm_shares()] and [snm_elasticities()] are much faster. The first also takes
#' shards.
#'
#' Version 1.0.0 of marginaleffects calls an operator that came with R 4.4. On an older R, attach
#' rlang first, which has it.
#'
#' @examplesIf getRversion() >= "4.4" && requireNamespace("marginaleffects", quietly = TRUE)
#' \donttest{
#' fit <- snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand)
#' marginaleffects::avg_slopes(fit, variables = "price")
#' }
#' @name snm_marginaleffects
NULL

# nolint start: object_name_linter, object_length_linter.

#' @exportS3Method marginaleffects::get_coef
get_coef.snm_fit <- function(model, ...) model$coefficients

#' @exportS3Method marginaleffects::set_coef
set_coef.snm_fit <- function(model, coefs, ...) {
  model$coefficients[] <- coefs
  model
}

#' @exportS3Method marginaleffects::get_predict
get_predict.snm_fit <- function(model, newdata = NULL, type = NULL, ..., outcome = NULL) {
  fit <- check_fit(model)
  rows <- as.data.frame(newdata %||% get_data.snm_fit(fit))
  forecast <- function(fit, table) {
    arguments <- list(fit, table, outcome = outcome)
    arguments$type <- if (!identical(type, "response")) type
    values <- do.call(predict.snm_fit, arguments)
    if (!is.numeric(values)) abort("argument", "`type` must be one that gives numbers.")
    values
  }
  if (is.null(fit$spec$model$situation)) {
    return(effects_table(forecast(fit, rows), rows))
  }
  is_real <- (rows[["rowid"]] %||% rep(1, nrow(rows))) > 0 # others pad out the factors' levels
  values <- long_effects(fit, rows[is_real, , drop = FALSE], forecast)
  at <- match(seq_along(is_real), which(is_real), 1L)
  if (is.matrix(values$estimate)) {
    return(effects_table(values$estimate[at, , drop = FALSE], rows))
  }
  if (!is.null(values$group) && length(contrast_columns(rows))) {
    # A comparison pairs each group's k-th row with the k-th of the data, and then drops the NAs.
    spread <- matrix(NA_real_, nrow(rows), nlevels(values$group))
    spread[cbind(seq_along(at), as.integer(values$group)[at])] <- values$estimate[at]
    return(effects_table(`colnames<-`(spread, levels(values$group)), rows))
  }
  table <- effects_table(values$estimate[at], rows)
  table$group <- values$group[at]
  table
}

#' @exportS3Method insight::get_data
get_data.snm_fit <- function(x, ...) {
  fit <- check_fit(x)
  if (!is.null(stored_files(fit))) {
    return(NULL)
  }
  frame <- own_frame(fit)
  table <- find_original_data(fit)
  others <- names(Filter(function(column) is.atomic(column) && is.null(dim(column)), table))
  others <- setdiff(others, names(table)[duplicated(names(table))])
  columns <- with_columns(fit, others, table = table)$data$columns
  columns <- lapply(columns[union(others, names(columns))], plain_column)
  columns[["(weights)"]] <- frame$weights
  as_data_frame(columns, frame)
}

#' @exportS3Method insight::find_predictors
find_predictors.snm_fit <- function(x, flatten = FALSE, ...) {
  spec <- check_fit(x)$spec
  model <- spec$model
  used <- columns_in(parameter_expressions(revise(model, define = NULL)), model)
  ids <- columns_in(list(model$situation, model$alternative), model)
  columns <- setdiff(intersect(used, spec$columns), ids)
  # marginaleffects keeps all of these in a grid, and by default changes only the first kind.
  others <- setdiff(needed_columns(spec, with_choice = FALSE), columns)
  if (flatten) c(columns, others) else Filter(length, list(conditional = columns, layout = others))
}

#' @exportS3Method insight::find_response
find_response.snm_fit <- function(x, ...) {
  model <- check_fit(x)$spec$model
  columns_in(unlist(lapply(model_outcomes(model), `[[`, "answers")), model)
}

#' @exportS3Method insight::find_weights
find_weights.snm_fit <- function(x, ...) if (x$weighted) "(weights)"

# modelsummary and marginaleffects ask for "robust" by the name "HC3", and for a formula of clusters
# as sandwich's vcovCL(), which adjusts by default.
#' @exportS3Method insight::get_varcov
get_varcov.snm_fit <- function(x, vcov = NULL, vcov_args = NULL, ...) {
  if (is.function(vcov)) {
    return(do.call(vcov, c(list(x), vcov_args)))
  }
  if (!is_string(vcov)) {
    return(covariance_of(x, vcov))
  }
  switch(sub("^vcov", "", vcov),
    HC = ,
    HC0 = ,
    HC3 = covariance_of(x, "robust"),
    HC1 = covariance_of(x, "robust", adjust = TRUE),
    BS = do.call(vcovBS.snm_fit, c(list(x), vcov_args)),
    OPG = covariance_of(x, "bhhh"),
    CL = if (inherits(vcov_args$cluster, "formula")) {
      covariance_of(x, vcov_args$cluster, adjust = !isFALSE(vcov_args$cadjust))
    } else {
      do.call(sandwich::vcovCL, c(list(x), vcov_args))
    },
    covariance_of(x, vcov)
  )
}

# nolint end

effects_table <- function(values, rows) {
  table <- data.frame(estimate = c(unname(values)))
  if (is.matrix(values)) {
    table$group <- factor(colnames(values), colnames(values))[col(values)]
  }
  table$rowid <- rep(rows[["rowid"]], NCOL(values))
  table
}

contrast_columns <- function(rows) rows[grep("^contrast(_|$)", names(rows))]

# The `estimate` for each of the `rows`, and its `group` if it belongs to an alternative.
long_effects <- function(fit, rows, forecast) {
  model <- fit$spec$model
  contrasts <- contrast_columns(rows)
  before <- rows_before_change(rows, contrasts)
  ids <- stacked_situations(fit$spec, before, c(contrasts, rows[intersect("term", names(rows))]))
  if (!is.null(model$choice) && is.null(model$opt_out) && !anyDuplicated(ids$situation)) {
    abort("data", "Each situation in `newdata` has one row, so there is nothing to choose from.",
      i = "Give whole situations. In `datagrid()`, list the alternatives."
    )
  }
  rows$.situation <- ids$situation
  stacked <- fit
  stacked$spec$model$situation <- quote(.situation)
  if (!is.null(fit[["data"]])) { # by which a transformation is known to stay within a situation
    stacked$data$columns$.situation <- situation_ids(model, fit$data)
  }
  estimate <- forecast(stacked, rows)
  if (is.matrix(estimate) || length(estimate) != nrow(rows)) {
    by_row <- if (is.matrix(estimate)) estimate[ids$situation, ] else estimate[ids$situation]
    return(list(estimate = by_row))
  }
  attributes <- Filter(function(name) {
    !identical(rows[[name]], before[[name]]) && is_attribute(fit, name, before, ids$situation)
  }, intersect(find_predictors.snm_fit(fit, flatten = TRUE), names(rows)))
  is_joint <- Reduce(`|`, lapply(contrasts, `%in%`, c("custom", "manual")), FALSE)
  place <- occurrences(ids$situation)
  for (k in seq_len(max(place) * (length(attributes) > 0 && !all(is_joint)))) {
    others <- place != k & !is_joint
    table <- rows
    table[others, attributes] <- before[others, attributes]
    estimate[!others & !is_joint] <- forecast(stacked, table)[!others & !is_joint]
  }
  list(estimate = estimate, group = ids$group)
}

# A comparison shows a model only its changed rows. Those that it began with are in the record `mfx`
# of the function that asks.
rows_before_change <- function(rows, contrasts) {
  if (!length(contrasts) || is.null(rows[["rowid"]])) {
    return(rows)
  }
  for (frame in as.list(sys.frames())[rev(seq_len(sys.nframe()))]) {
    record <- if (identical(parent.env(frame), asNamespace("marginaleffects"))) {
      tryCatch(frame[["mfx"]], error = function(e) NULL)
    }
    original <- if (isS4(record)) attr(record, "newdata")
    if (is.data.frame(original) && all(rows$rowid %in% original$rowid)) {
      at <- if (anyDuplicated(original$rowid)) {
        rep_len(seq_len(nrow(original)), nrow(rows))
      } else {
        match(rows$rowid, original$rowid)
      }
      return(as.data.frame(original)[at, , drop = FALSE])
    }
  }
  abort("unsupported", "This version of marginaleffects does not show which long rows it changed.",
    i = "Use `snm_elasticities()` or `snm_shares()`."
  )
}

# marginaleffects stacks copies of the rows, for each contrast in `blocks` and for each point of a
# grid. A `situation` here is one copy of a situation, and `group` is the row's alternative.
stacked_situations <- function(spec, rows, blocks) {
  model <- spec$model
  needed <- columns_in(list(model$situation, model$alternative), model)
  view <- new_view(model, take_columns(rows, needed))
  situation <- c(list(id_column(model$situation, view, "situation")), blocks)
  alternative <- if (!is_unlabelled(model)) id_column(model$alternative, view, "alternative")
  member <- alternative %||% rows[["rowidcf"]] %||% seq_len(nrow(rows))
  copy <- occurrences(cells_of(c(situation, list(member))))
  codes <- if (length(alternative)) {
    (if (!treats_alike(model)) spec$codes) %||% alternatives_in(alternative, NULL, FALSE)
  }
  list(
    situation = cells_of(c(situation, list(copy))),
    group = if (length(codes)) factor(names(codes), names(codes))[match_codes(alternative, codes)]
  )
}

# 1 where each number first stands, 2 where it stands again, and so on.
occurrences <- function(numbers) replace(numbers, order(numbers), sequence(tabulate(numbers)))

# Whether the column differs within some situation, here or in the fit's data.
is_attribute <- function(fit, name, rows, situation) {
  varies <- function(values, situation) {
    max(cells_of(list(situation, plain_column(values)))) > length(unique(situation))
  }
  own <- fit[["data"]]
  varies(rows[[name]], situation) ||
    (!is.null(own) && varies(own$columns[[name]], situation_ids(fit$spec$model, own)))
}
