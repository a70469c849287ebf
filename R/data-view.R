# The parts of a model that are ordinary R, evaluated on a frame.

# `env` holds the columns, what the model has captured, and its definitions, each evaluated when it
# is first used. Views of one frame may share `columns`.
new_view <- function(model, frame, columns = column_environment(model, frame)) {
  env <- new.env(parent = columns)
  for (name in names(model$define)) {
    do.call(delayedAssign, list(name, model$define[[name]], env, env))
  }
  list(frame = frame, env = env, model = model)
}

data_helpers <- list(
  boxcox = function(x, lambda) ifelse(lambda + 0 * x == 0, log(x), expm1(lambda * log(x)) / lambda),
  offset = function(x) x,
  .reciprocal = function(x) 1 / x,
  .is_positive = function(x) x > 0,
  .is_level = function(x, level, group) as.character(plain_column(x)) == level,
  .is_code = function(x, code) !is.na(match_codes(plain_column(x), code)),
  .combination = function(...) {
    labels <- do.call(paste, c(lapply(list(...), value_labels), sep = ":"))
    replace(labels, !stats::complete.cases(...), NA)
  },
  .missing_where = function(x, rows) replace(x, rows, NA),
  .contrast = function(x, levels, weights) {
    value <- plain_column(x)
    unseen <- setdiff(present_levels(value), levels)
    if (length(unseen)) abort_unseen_level(substitute(x), unseen, levels)
    weights[match(as.character(value), levels)]
  }
)

# The same for 100000 whether it is stored as an integer, as a double or as text.
value_labels <- function(values) {
  if (is.numeric(values)) sprintf("%.15g", as.double(values)) else as.character(values)
}

column_environment <- function(model, frame) {
  helpers <- list2env(c(data_helpers, model$functions, model$values), parent = asNamespace("stats"))
  columns <- columns_of(frame)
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

# NULL if it has columns of several tables; see R/data-pairs.R.
expression_domain <- function(expr, view) {
  shared_domain(if (!is.null(view$frame$tables)) columns_in(list(expr), view$model), view$frame)
}

# The `value`, its `domain`, and the `size` of that.
evaluate_in_domain <- function(expr, view) {
  frame <- view$frame
  domain <- expression_domain(expr, view)
  if (!is.null(domain)) {
    size <- domain_size(domain, frame$tables, frame$n_rows)
    keys <- frame$tables$set_keys
    if (domain$kind == "alternative" && any(columns_in(list(expr), view$model) %in% names(keys))) {
      frame$columns[names(keys)] <- lapply(keys, `[`, group_of_members(frame$tables$sets))
      view <- new_view(view$model, frame)
    }
    return(list(value = evaluate_in(expr, view$env), domain = domain, size = size))
  }
  pairs <- distinct_pairs(frame, columns_in(list(expr), view$model), expr)
  value <- evaluate_in(expr, new_view(view$model, pairs$frame)$env)
  list(value = value, domain = pairs$domain, size = pairs$frame$n_rows)
}

evaluate_data <- function(expr, view) evaluate_in_domain(expr, view)$value

# The same, if it is a plain vector of that size or a single value. A `basis` has several columns.
values_in_domain <- function(expr, view, may_be_basis = FALSE) {
  found <- evaluate_in_domain(expr, view)
  value <- found$value
  if (is.object(value) || !is.null(dim(value))) {
    value <- found$value <- plain_column(value)
  }
  is_basis <- may_be_basis && is.matrix(value) && is.numeric(value)
  has_size <- is.na(found$size) || NROW(value) %in% c(if (!is_basis) 1, found$size)
  if (!is.atomic(value) || !has_size || (!is.null(dim(value)) && !is_basis)) {
    abort_not_one_value(expr, value, found$size)
  }
  found
}

abort_not_one_value <- function(expr, value, size = NROW(value)) {
  abort("expression",
    "`{show_expression(expr)}` must give one value for each of the {size} rows.",
    x = "It gives {length(value)}, of class {class(value)[1]}.",
    i = "Pick one column of a matrix with `[, 1]`, or multiply it by a parameter to get a
    coefficient for each column."
  )
}

row_values <- function(expr, view) {
  if (!identical(expression_domain(expr, view)$kind, "row")) {
    abort("varies", "`{show_data(expr)}` differs between the alternatives.",
      i = "Here it must be a column of the situations."
    )
  }
  values_in_domain(expr, view)$value
}
