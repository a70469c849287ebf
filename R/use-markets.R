# A forecast's market may hold other products than the fit's data, where one utility serves them.

# The spec in which that holds beside an opt-out too. Without one, the layout sees to it.
with_open_market <- function(spec, frame) {
  model <- spec$model
  utility <- common_utility(model)
  has_labels <- !is.null(model$alternative) || !is.null(frame$tables)
  if (is.null(utility) || !has_labels || !spec$is_checked) {
    return(spec)
  }
  ids <- frame$tables$ids %||% id_column(model$alternative, new_view(model, frame), "alternative")
  if (!anyNA(match_codes(unique(ids), model$codes %||% spec$codes))) {
    return(spec)
  }
  spec$codes <- codes <- alternatives_in(ids, model$opt_out)
  if (!is_shared(model$utilities)) {
    own <- model$utilities[model$opt_out]
    others <- stats::setNames(rep(list(utility), length(codes) - 1), names(codes)[-1])
    spec$model <- revise(model, utilities = c(own, others), codes = codes)
  }
  spec
}

# The utility of every alternative but the opt-out, if nothing else tells them apart.
common_utility <- function(model) {
  tells_apart <- c(
    is.null(model$opt_out), names(model$available) != model$opt_out,
    length(model$nests) > 0, has_free_covariance(model), spends_budget(model)
  )
  if (any(tells_apart)) {
    return(NULL)
  }
  if (is_shared(model$utilities)) {
    return(if (is.null(model$codes)) model$utilities[[1]])
  }
  others <- model$utilities[names(model$utilities) != model$opt_out]
  if (length(others) > 1 && length(unique(others)) == 1) others[[1]]
}

# An opt-out's attributes are not read. So a product that has the opt-out's label would vanish.
warn_if_opt_out_has_attributes <- function(estimates, frame) {
  model <- estimates$spec$model
  if (is.null(model$opt_out) || is.null(model$alternative) ||
    identical(frame$columns, estimates[["data"]]$columns)) {
    return()
  }
  is_opt_out <- function(part) {
    test <- opt_out_test(model$opt_out, model$alternative, model$codes)
    which(row_values(test, new_view(model, part)))
  }
  rows <- is_opt_out(frame)
  own <- model$utilities[names(model$utilities) %in% model$opt_out]
  unread <- setdiff(
    columns_in(model$utilities, model), columns_in(c(own, model$alternative), model)
  )
  columns <- if (length(rows)) intersect(unread, names(frame$columns))
  fitted <- estimates[["data"]]
  fitted_rows <- if (length(columns) && !is.null(fitted)) is_opt_out(fitted)
  columns <- Filter(function(column) {
    value_in <- function(part, at) {
      as.vector(blank_as_missing(plain_column(part$columns[[column]]))[at])
    }
    empty <- if (length(fitted_rows)) value_in(fitted, fitted_rows) else 0
    !all(value_in(frame, rows) %in% c(NA, empty)) && !describes_situations(column, estimates, frame)
  }, columns)
  if (length(columns)) {
    warn("opt_out",
      "The opt-out `{model$opt_out}` has values of {name_list(columns)} in
      {show_rows(rows, frame)}, which its utility does not use.",
      i = "If those rows are a product, give it another label. The opt-out needs no row, or `NA` for
      its attributes."
    )
  }
}

# Whether a column belongs to the situation, as an income does, and not to each alternative. The
# fit's own data decide, since a market's prices may happen to be equal.
describes_situations <- function(column, estimates, frame) {
  model <- estimates$spec$model
  if (column %in% names(columns_of(estimates[["data"]]))) frame <- estimates$data
  if (is.null(model$situation)) {
    return(column %in% names(frame$columns))
  }
  value <- plain_column(frame$columns[[column]])
  situations <- group_by(situation_ids(model, frame))
  !anyNA(value) &&
    !inherits(tryCatch(by_group(value, situations, "", ""), snm_error = identity), "error")
}
