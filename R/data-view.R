# The parts of a model that are ordinary R, evaluated on a frame.

# `env` holds the columns, what the model has captured, and its definitions, each evaluated when it
# is first used. Views of one frame may share `columns`.
new_view <- function(model, frame, columns = column_environment(model, frame)) {
  env <- new.env(parent = columns)
  for (name in names(model$define)) {
    do.call(delayedAssign, list(name, model$define[[name]], env, env))
  }
  list(frame = frame, env = env)
}

data_helpers <- list(
  boxcox = function(x, lambda) ifelse(lambda + 0 * x == 0, log(x), expm1(lambda * log(x)) / lambda),
  offset = function(x) x,
  .reciprocal = function(x) 1 / x,
  .is_level = function(x, level, group) as.character(plain_column(x)) == level,
  .is_code = function(x, code) !is.na(match_codes(plain_column(x), code)),
  .missing_where = function(x, rows) replace(x, rows, NA),
  .contrast = function(x, levels, weights) {
    value <- plain_column(x)
    unseen <- setdiff(present_levels(value), levels)
    if (length(unseen)) abort_unseen_level(substitute(x), unseen, levels)
    weights[match(as.character(value), levels)]
  }
)

column_environment <- function(model, frame) {
  helpers <- list2env(c(data_helpers, model$functions, model$values), parent = asNamespace("stats"))
  columns <- frame$columns
  list2env(
    c(columns, stats::setNames(columns, paste0(".data$", names(columns), recycle0 = TRUE))),
    parent = plain_arithmetic(columns, helpers)
  )
}

# R's warning about NaNs is dropped: they are an error later if they matter.
evaluate_in <- function(expr, env) {
  if (!is.call(expr) && (!is.name(expr) || !is.null(parent.env(env)[[as.character(expr)]]))) {
    return(eval(expr, env))
  }
  withCallingHandlers(
    eval(expr, env),
    warning = function(w) {
      if (conditionMessage(w) == gettext("NaNs produced", domain = "R")) {
        invokeRestart("muffleWarning")
      }
    },
    error = function(e) {
      if (!inherits(e, "snm_error")) abort_evaluation(expr, env, e)
    }
  )
}

abort_evaluation <- function(expr, env, error) {
  for (name in names_in(expr)) {
    label <- show_data(as.name(name))
    abort_if_numbers_as_text(tryCatch(get0(name, env), error = function(e) NULL), label)
  }
  abort("expression", "`{show_data(expr)}` cannot be evaluated on the data.",
    x = "{conditionMessage(error)}"
  )
}

evaluate_data <- function(expr, view) evaluate_in(expr, view$env)

row_values <- function(expr, view) {
  value <- evaluate_data(expr, view)
  if (is.object(value) || !is.null(dim(value))) {
    value <- plain_column(value)
  }
  n_rows <- view$frame$n_rows
  if (!is.atomic(value) || !length(value) %in% c(1, n_rows) || !is.null(dim(value))) {
    abort("expression",
      "`{show_expression(expr)}` must give one value for each of the {n_rows} rows.",
      x = "It gives {length(value)}, of class {class(value)[1]}.",
      i = "Pick one column of a matrix with `[, 1]`."
    )
  }
  value
}
