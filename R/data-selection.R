# Which rows of a table are used, and their weights.

new_selection <- function(
  subset = NULL, weights = NULL, # unevaluated
  env = globalenv(), # where they find the names that are not columns
  omit_missing = FALSE # whether situations with missing values are dropped
) {
  fields()
}

omits_missing <- function(na_action) {
  omit <- identical(na_action, stats::na.omit) || identical(na_action, "na.omit")
  if (!omit && !identical(na_action, stats::na.fail) && !identical(na_action, "na.fail")) {
    abort("argument", "`na.action` must be `na.fail` or `na.omit`.")
  }
  omit
}

select_frame <- function(table, needed, selection) {
  evaluate <- function(what) evaluate_argument(selection[[what]], table, selection$env, what)
  frame <- with_weights(take_columns(table, needed), evaluate("weights"))
  with_subset(frame, evaluate("subset"), selection$omit_missing)
}

# Evaluates `subset` or `weights` as lm() does.
evaluate_argument <- function(expr, table, env, what) {
  if (is.null(expr)) {
    return(NULL)
  }
  frame <- take_columns(table, intersect(names_in(expr), names(table)))
  for (name in names(frame$tables$columns)) {
    abort("argument", "`{what}` refers to situations, and `{name}` is not one of their columns.",
      i = "To leave alternatives out, use `available` in the model."
    )
  }
  columns <- frame$columns
  value <- tryCatch(
    eval(expr, c(columns, list(.data = table, .env = env)), plain_arithmetic(columns, env)),
    error = function(e) {
      abort("argument", "`{what}` cannot be evaluated.", x = "{conditionMessage(e)}")
    }
  )
  if (inherits(value, "formula") && length(unclass(value)) == 2) {
    return(evaluate_argument(value[[2]], table, environment(value), what))
  }
  plain_column(value)
}

with_weights <- function(frame, weights) {
  force(frame)
  if (!is.null(weights) && (!(is.numeric(weights) || is.logical(weights)) ||
    length(weights) != frame$n_rows)) {
    abort("weights", "`weights` must be a number for each of the {frame$n_rows} rows.",
      i = "Name a column without quotes: `weights = w`."
    )
  }
  revise(frame, weights = if (!is.null(weights)) as.double(weights))
}

with_subset <- function(frame, subset, omit_missing) {
  if (is.null(subset)) {
    return(frame)
  }
  n <- frame$n_rows
  if (is.logical(subset) && length(subset) %in% c(1, n)) {
    if (anyNA(subset) && !omit_missing) {
      abort_missing("`subset`", which(is.na(rep_len(subset, n))), frame)
    }
    if (anyNA(subset)) { # those rows stay until their whole situations are dropped
      frame$undecided <- which(is.na(subset[subset | is.na(subset)]))
      subset[is.na(subset)] <- TRUE
    }
    return(if (all(subset)) frame else keep_rows(frame, which(rep_len(subset, n))))
  }
  if (!are_row_numbers(subset, n) && !(is.numeric(subset) && are_row_numbers(-subset, n))) {
    abort("argument", "`subset` must be TRUE or FALSE for each of the {n} rows, or row numbers.")
  }
  keep_rows(frame, seq_len(n)[subset])
}

# `subset` and `weights` take along the workspace values that they use, not their environment.
portable_selection <- function(selection, columns) {
  expressions <- selection[c("subset", "weights")]
  names <- setdiff(unlist(lapply(expressions, all.names)), columns)
  values <- Filter(Negate(is.null), lapply(stats::setNames(nm = names), function(name) {
    value <- get0(name, selection$env)
    if (!identical(value, get0(name, baseenv()))) {
      if (is.function(value)) detach_function(value) else value
    }
  }))
  revise(selection, env = list2env(values, parent = globalenv()))
}
