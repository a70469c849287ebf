# A fit's units: its situations, or its persons in a panel.

# The weighted scores. A row is named by its unit's id, or else by its row in the data.
unit_scores <- function(fit) {
  scores <- do.call(rbind, over_frames(fit, NULL, function(fit, frame) {
    compiled <- likelihood_on(fit, frame)
    ids <- compiled$layout$persons$ids %||% compiled$layout$rows$ids %||%
      if (is_whole(frame)) frame$rows
    scores <- group_sums(compiled, fit$coefficients)[, -1, drop = FALSE]
    `rownames<-`(scores, if (!is.null(ids)) as.character(as_id_text(as.vector(ids))))
  }))
  `dimnames<-`(scores, list(rownames(scores) %||% seq_len(nrow(scores)), names(fit$coefficients)))
}

# A data frame with a row for each unit, of the named list of expressions `wanted`.
unit_columns <- function(fit, wanted, homes = data_homes(fit)) {
  needed <- columns_in(wanted, fit$spec$model)
  fit <- with_columns(fit, needed, homes)
  parts <- over_frames(fit, NULL, unit_values_task(wanted), extra = needed)
  list2DF(lapply(stats::setNames(nm = names(wanted)), function(name) {
    values <- stack_columns(lapply(parts, `[[`, name))
    if (is.factor(values)) droplevels(values) else values
  }))
}

unit_values_task <- function(wanted) {
  force(wanted)
  function(fit, frame) {
    take_columns(list2DF(frame$columns), columns_in(wanted, fit$spec$model)) # all must be there
    build <- begin_build(spec_on(fit, frame), frame, choose_machine())
    lapply(wanted, function(expr) {
      label <- paste0("`", show_data(expr), "`")
      values <- blank_as_missing(row_values(expr, build$base$view))
      if (length(values) != frame$n_rows) {
        abort("argument", "{label} must have a value for each row.")
      }
      if (anyNA(values)) abort_missing(label, which(is.na(values)), frame)
      by_unit(values, label, build$layout)
    })
  }
}

# The fit, able to evaluate this formula of its data, and the formula's `expression`.
read_data_formula <- function(fit, formula, what) {
  model <- fit$spec$model
  captures <- new_captures(model$values, model$functions)
  expression <- read_formula(formula, what, captures)
  fit$spec$model <- revise(model, values = captures$values, functions = captures$functions)
  list(fit = fit, expression = expression)
}

# The environments in which the data of the fit's call may be found, nearest first.
data_homes <- function(fit) {
  has_data <- function(frame) {
    all(vapply(all.vars(fit$call$data), exists, NA, envir = frame, inherits = FALSE))
  }
  is_users <- function(frame) !isNamespace(parent.env(frame))
  c(rev(Filter(has_data, Filter(is_users, as.list(sys.frames())))), globalenv())
}

# The original data from the first of the `homes` where they still hold the fit's rows, or NULL.
find_original_data <- function(fit, homes = data_homes(fit)) {
  for (home in homes) {
    table <- tryCatch(original_data(fit, home), snm_error = function(e) NULL)
    if (!is.null(table)) {
      return(table)
    }
  }
}

# The fit, with these columns too in its frame. Shards have all their columns anyway.
with_columns <- function(fit, needed, homes = data_homes(fit),
                         table = find_original_data(fit, homes)) {
  frame <- fit[["data"]]
  lacking <- setdiff(needed, names(columns_of(frame)))
  if (is.null(frame) || !length(lacking)) {
    return(fit)
  }
  if (is.null(table)) {
    abort("no_data",
      "The fit did not keep {name_list(lacking)}, and its data,
      `{show_expression(fit$call$data)}`, are gone or have changed.",
      i = "Give them as `data` to `vcov()`, or to `update()` with `cluster = ~ column`, which keeps
      that column."
    )
  }
  found <- take_columns(table, lacking)
  found <- if (is.null(frame$rows)) found else keep_rows(found, frame$rows)
  for (part in if (!is.null(frame$tables)) c("columns", "domains")) {
    frame$tables[[part]] <- c(frame$tables[[part]], found$tables[[part]])
  }
  added <- found$columns[setdiff(names(found$columns), names(frame$columns))]
  fit$data <- revise(frame, columns = c(frame$columns, added))
  fit
}

# The fit, with all the columns of `data`, which must hold its rows.
with_data_at_hand <- function(fit, data) {
  own_frame(fit)
  table <- as_table(data, columns = character())
  if (!holds_rows_of(table, fit)) {
    abort("no_data", "`data` are not the data that were fitted.",
      i = "Give the same rows in the same order, with any further columns."
    )
  }
  once <- setdiff(names(table), names(table)[duplicated(names(table))])
  with_columns(fit, setdiff(once, names(attr(table, "tables")$domains)), table = table)
}

unit_weights <- function(fit) {
  unlist(over_frames(fit, NULL, function(fit, frame) {
    begin_build(spec_on(fit, frame), frame, choose_machine())$layout$weights
  }))
}
