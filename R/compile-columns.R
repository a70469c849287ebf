# The expressions of the data alone. Each is evaluated once, into an entry that the core reads.

new_entry <- function(expr, value, index = NULL, domain = new_domain("row")) {
  mutable(list(
    expr = expr, value = value,
    domain = domain, # see R/data-pairs.R; if it is "composed", the value is just of the right type
    index = index, # among the vectors, once the core reads it
    code = NULL, # if it stands for whether the vector has this value
    memo = new_store() # what has been found out about the value
  ))
}

data_entry <- function(expr, scope) {
  value_of <- function(part) data_entry(part, scope)$value
  remember(scope$entries, expression_key(expr), {
    if (is_call_to(expr, ".is_level")) {
      new_entry(expr, FALSE)
    } else if (spans_tables(expr, scope) && is_composable(expr, scope, value_of)) {
      new_entry(expr, c(0, 1), NA_integer_, new_domain("composed"))
    } else {
      found <- values_in_domain(expr, scope$view, may_be_basis = TRUE)
      value <- check_encoding(found$value, show_data(expr), scope$view$frame)
      new_entry(expr, value, domain = found$domain)
    }
  })
}

numeric_entry <- function(expr, scope) as_numeric_entry(data_entry(expr, scope), scope)

as_numeric_entry <- function(entry, scope) {
  if (!is.null(entry$index)) {
    return(entry)
  }
  expr <- entry$expr
  if (is_call_to(expr, ".is_level")) {
    return(level_entry(expr, scope))
  }
  if (!is.null(dim(entry$value))) {
    abort_not_one_value(expr, entry$value)
  }
  if (is_categorical(entry$value) || is.complex(entry$value) || is.raw(entry$value)) {
    check_not_numbers_as_text(expr, scope)
    abort("type",
      "`{show_data(expr)}` is of class {class(entry$value)[1]}, where numbers are needed.",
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
    add_vectors(list(entry$expr), list(entry$value), build, entry$domain)
  }
  entry
}

# For columns that the core can read as they are.
column_indices <- function(names, build) {
  new <- unique(names[!names %in% names(build$column_indices)])
  if (length(new)) {
    build$column_indices[new] <- add_vectors(lapply(new, as.name), build$frame$columns[new], build)
  }
  unname(build$column_indices[names])
}

new_vector <- function(expr, value, build, domain = new_domain("row")) {
  new_entry(expr, value, add_vectors(list(expr), list(value), build, domain), domain)
}

# The node that reads an entry in this place.
column_node <- function(entry, place) {
  build <- place$scope$build
  if (entry$domain$kind == "composed") {
    entry <- as_numeric_entry(whole_entry(entry, place$scope), place$scope)
  }
  node <- column_nodes(entry$index, place$slot, place$mask, place$level, build)
  if (is.null(entry$code)) {
    node
  } else {
    function_node(build$graph, "equals", node, constant = entry$code)
  }
}

column_nodes <- function(indices, slots, masks, level, build) {
  slots <- slots_read(indices, slots, build)
  add_uses(build, indices, slots, masks, level)
  keys <- indices * (limits$alternatives + 1) + slots
  new <- which(!keys %in% build$column_keys & !duplicated(keys))
  build$column_keys <- c(build$column_keys, keys[new])
  nodes <- read_nodes(indices[new], slots[new], build)
  build$column_nodes <- c(build$column_nodes, nodes)
  build$column_nodes[match(keys, build$column_keys)]
}

# What R/compile-checks.R verifies: that values are finite where the mask is on, and the `check`.
data_checks <- c("row", "situation", "person", "negative")

add_uses <- function(build, indices, slots, masks, check) {
  if (length(indices)) {
    build$uses <- c(build$uses, rbind(indices, slots, masks, match(check, data_checks)))
  }
}

# Asks for a check of values that the core does not read as one vector.
note_use <- function(place, expr, value, check, domain = new_domain("row")) {
  build <- place$scope$build
  size <- if (domain$kind == "row") build$frame$n_rows else length(value)
  entry <- new_vector(expr, rep_len(as_numeric_column(value), size), build, domain)
  add_uses(build, entry$index, slots_read(entry$index, place$slot, build), place$mask, check)
}

# One vector of codes serves all the levels of a factor.
level_entry <- function(expr, scope) {
  if (!is.language(expr[[2]])) { # a level in place of the column
    return(new_entry(expr, as.double(as.character(expr[[2]]) == expr[[3]])))
  }
  source <- data_entry(expr[[2]], scope)
  levels <- known_levels(source, expr[[4]], scope)
  codes <- remember(source$memo, paste("codes", expr[[4]], length(levels)), {
    value <- source$value
    new_vector(
      expr[[2]],
      if (is.factor(value)) {
        match(levels(value), levels)[value]
      } else {
        match(as.character(value), levels)
      }, scope$build, source$domain
    )
  })
  entry <- new_entry(codes$expr, NULL, codes$index, codes$domain)
  entry$code <- match(expr[[3]], levels)
  entry
}

# The levels behind the parameters of `group`. Several columns may share them, as a brand does in
# wide data; if a later column brings more, the model is compiled again.
known_levels <- function(entry, group, scope) {
  build <- scope$build
  remember(entry$memo, paste("met in", group), {
    learn_levels(entry, group, build)
    TRUE
  })
  build$levels[[group]]
}

learn_levels <- function(entry, group, build) {
  present <- remember(entry$memo, "read", present_levels(values_read(entry, build)))
  known <- build$levels[[group]]
  unseen <- present[!present %in% known]
  if (build$spec$is_checked) {
    if (length(unseen) && is.null(known)) {
      abort("type",
        "`{show_data(entry$expr)}` holds categories, but held numbers in the fit.",
        i = "Convert it to numbers."
      )
    }
    return(if (length(unseen)) abort_unseen_level(entry$expr, unseen, known))
  }
  value <- entry$value
  own <- new_levels(levels(value), own_contrasts(value), sources = expression_key(entry$expr))
  declare_levels(group, own, build)
  build$factors[[group]] <- build$factors[[group]] %||% entry$expr
  if (length(unseen)) {
    build$levels_changed <- build$levels_changed || !is.null(known)
    build$levels[[group]] <- order_levels(union(known, present), build$declared_levels[[group]])
  }
  if (!is.null(known)) {
    attr(build$levels[[group]], "sources") <- union(attr(known, "sources"), attr(own, "sources"))
  }
}

# Without what stands in an opt-out's rows for its attributes, such as "-".
values_read <- function(entry, build) {
  layout <- build$layout
  model <- build$model
  if (is.null(model$opt_out) || !describes_alternatives(entry, build)) {
    return(entry$value)
  }
  own <- columns_in(model$utilities[names(model$utilities) == model$opt_out], model)
  is_own <- all(columns_in(list(entry$expr), model) %in% own)
  entry$value[is_own | as.integer(layout$alternative) != layout$opt_out]
}

# Whether it has a value for each row of long data, or of the table of alternatives.
describes_alternatives <- function(entry, build) {
  entry$domain$kind == (if (build$is_long) "row" else "alternative") &&
    length(entry$value) == length(build$layout$alternative)
}

declare_levels <- function(group, levels, build) {
  build$declared_levels[[group]] <- c(build$declared_levels[[group]], list(levels))
}

check_not_numbers_as_text <- function(expr, scope) {
  entry <- data_entry(expr, scope)
  remember(entry$memo, "is_text", {
    abort_if_numbers_as_text(entry$value, show_data(expr), scope$build$frame)
    TRUE
  })
}

# An entry with all its values, where it was left to be composed.
whole_entry <- function(entry, scope) {
  if (entry$domain$kind != "composed") {
    return(entry)
  }
  found <- values_in_domain(entry$expr, scope$view)
  new_entry(entry$expr, found$value, domain = found$domain)
}
