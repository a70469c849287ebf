# The parts of a model that are ordinary R. Each is evaluated once, into an `entry` with its value
# and, once the core reads it, its `index` among the vectors.

data_helpers <- list(
  boxcox = function(x, lambda) ifelse(lambda + 0 * x == 0, log(x), expm1(lambda * log(x)) / lambda),
  offset = function(x) x,
  .reciprocal = function(x) 1 / x,
  .is_level = function(x, level, group) as.character(x) == level,
  .contrast = function(x, levels, weights) {
    unseen <- setdiff(as.character(x), c(levels, NA))
    if (length(unseen)) abort_unseen_level(substitute(x), unseen, levels)
    weights[match(as.character(x), levels)]
  }
)

column_environment <- function(model, frame) {
  helpers <- list2env(c(data_helpers, model$functions, model$values), parent = asNamespace("stats"))
  columns <- frame$columns
  list2env(
    c(columns, stats::setNames(columns, paste0(".data$", names(columns), recycle0 = TRUE))),
    parent = helpers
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
    abort_if_numbers_as_text(tryCatch(get0(name, env), error = function(e) NULL), name)
  }
  abort("expression", "`{show_expression(expr)}` cannot be evaluated on the data.",
    x = "{conditionMessage(error)}"
  )
}

evaluate_data <- function(expr, scope) evaluate_in(expr, scope$data)

data_entry <- function(expr, scope) {
  remember(scope$entries, expression_key(expr), {
    entry <- new.env(parent = emptyenv())
    entry$expr <- expr
    entry$value <- if (is_call_to(expr, ".is_level")) FALSE else row_values(expr, scope)
    entry
  })
}

row_values <- function(expr, scope) {
  value <- evaluate_data(expr, scope)
  if (is.object(value) || !is.null(dim(value))) {
    value <- plain_column(value)
  }
  n_rows <- scope$build$frame$n_rows
  if (!is.atomic(value) || !length(value) %in% c(1, n_rows) || !is.null(dim(value))) {
    abort("expression",
      "`{show_expression(expr)}` must give one value for each of the {n_rows} rows.",
      x = "It gives {length(value)}, of class {class(value)[1]}.",
      i = "Pick one column of a matrix with `[, 1]`."
    )
  }
  value
}

is_categorical <- function(value) is.character(value) || is.factor(value)

as_numeric_column <- function(value) if (is.object(value)) as.double(value) else value

numeric_entry <- function(expr, scope) {
  if (is_call_to(expr, ".is_level")) {
    return(level_entry(expr, scope))
  }
  entry <- data_entry(expr, scope)
  if (!is.null(entry$index)) {
    return(entry)
  }
  if (is_categorical(entry$value) || is.complex(entry$value) || is.raw(entry$value)) {
    check_not_numbers_as_text(expr, scope)
    abort("type",
      "`{show_expression(expr)}` is of class {class(entry$value)[1]}, where numbers are needed.",
      i = "A parameter times a factor makes one for each level; or compare it with `==`."
    )
  }
  entry$value <- as_numeric_column(entry$value)
  if (length(entry$value) == 1 && (scope$build$frame$n_rows > 1 ||
    !length(columns_in(list(expr), scope$model)))) {
    if (!is.finite(entry$value)) {
      abort("expression", "`{show_expression(expr)}` is {entry$value}.")
    }
    entry$value <- as.double(entry$value)
    return(entry)
  }
  register_vector(entry, scope$build)
}

register_vector <- function(entry, build) {
  name <- if (is.name(entry$expr)) as.character(entry$expr) else ""
  is_column <- identical(entry$value, build$frame$columns[[name]]) &&
    !name %in% names(build$model$define)
  entry$index <- if (is_column) {
    column_indices(name, build)
  } else {
    add_vectors(list(entry$expr), list(entry$value), build)
  }
  entry
}

add_vectors <- function(expressions, values, build) {
  indices <- length(build$vectors) + seq_along(values)
  build$vectors <- c(build$vectors, unname(values))
  build$sources <- c(build$sources, expressions)
  indices
}

# For columns that the core can read as they are.
column_indices <- function(names, build) {
  new <- unique(names[!names %in% names(build$column_indices)])
  if (length(new)) {
    build$column_indices[new] <- add_vectors(lapply(new, as.name), build$frame$columns[new], build)
  }
  unname(build$column_indices[names])
}

new_vector <- function(expr, value, build) {
  list(expr = expr, value = value, index = add_vectors(list(expr), list(value), build))
}

# The node that reads an entry in this place.
column_node <- function(entry, place) {
  build <- place$scope$build
  node <- column_nodes(entry$index, place$slot, place$mask, place$level, build)
  if (is.null(entry$code)) {
    node
  } else {
    function_node(build$graph, "equals", node, constant = entry$code)
  }
}

column_nodes <- function(indices, slots, masks, level, build) {
  slots <- rep_len(slots * build$is_long, length(indices))
  add_uses(build, indices, slots, masks, level)
  keys <- indices * (limits$alternatives + 1) + slots
  new <- which(!keys %in% build$column_keys & !duplicated(keys))
  build$column_keys <- c(build$column_keys, keys[new])
  build$column_nodes <- c(
    build$column_nodes,
    build$graph$add("column", n_terms = 0L * new, index = indices[new], slot = slots[new])
  )
  build$column_nodes[match(keys, build$column_keys)]
}

# What R/compile-checks.R verifies: that the values are finite where the mask is on, and the `check`.
data_checks <- c("row", "situation", "person", "negative")

add_uses <- function(build, indices, slots, masks, check) {
  if (length(indices)) {
    build$uses <- c(build$uses, rbind(indices, slots, masks, match(check, data_checks)))
  }
}

# Asks for a check of values that the core does not read as one vector.
note_use <- function(place, expr, value, check) {
  build <- place$scope$build
  entry <- new_vector(expr, rep_len(as_numeric_column(value), build$frame$n_rows), build)
  add_uses(build, entry$index, place$slot * build$is_long, place$mask, check)
}
