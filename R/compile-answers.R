# Answers that name alternatives, as a node for each slot, and the faults in them.

# One value for each row.
answer_values <- function(expr, place) {
  view <- place$scope$view
  value <- check_encoding(row_values(expr, view), show_data(expr), view$frame)
  n_rows <- view$frame$n_rows
  if (length(value) < n_rows) rep(value, n_rows) else value
}

# `nodes` are 1 at the alternative that the answer names. On wide data `column` holds its code. On
# the axis, `row` is that alternative's row, wherever the answer `is_single`.
read_alternative <- function(expr, place, may_be_missing = FALSE) {
  build <- place$scope$build
  value <- answer_values(expr, place)
  read <- if (build$is_long) {
    read_marks(value, expr, build, may_be_missing)
  } else {
    read_codes(value, expr, build, may_be_missing)
  }
  read$nodes <- masked_nodes(build$graph, read$nodes, place$mask)
  c(read, list(expr = expr))
}

read_marks <- function(value, expr, build, may_be_missing = FALSE) {
  marks <- chosen_rows(if (may_be_missing) blank_as_missing(value) else value, expr, build)
  if (may_be_missing && anyNA(marks)) marks[is.na(marks)] <- FALSE
  entry <- new_vector(expr, marks, build)
  add_uses(build, entry$index, 0L, 0L, "row")
  columns <- slot_columns(entry, seq_len(count_slots(build$layout)), build)
  graph <- build$graph
  nodes <- masked_nodes(graph, columns, build$presence)
  implied <- build$layout$implied
  if (implied) { # without a row, it is chosen where no other is
    taken <- graph$add("sum", c(nodes, build$presence[implied]))
    nodes[implied] <- sum_node(
      graph, c(nodes[implied], function_node(graph, "equals", taken, constant = 0))
    )
  }
  read <- list(value = entry$value, nodes = nodes)
  if (build$layout$is_on_axis) c(read, marked_rows(entry, build)) else read
}

marked_rows <- function(entry, build) {
  rows <- build$layout$rows
  marked <- which(entry$value == 1)
  positions <- if (is.null(rows$order)) marked else match(marked, rows$order + 1L)
  situations <- findInterval(positions - 1L, rows$start)
  list(
    row = situation_node(build, replace(first_members(rows), situations, marked) - 1L),
    is_single = situation_node(build, tabulate(situations, length(rows$ids)) == 1)
  )
}

# For tables on the axis. `value` is the number of each situation's alternative.
named_rows <- function(value, build) {
  graph <- build$graph
  layout <- build$layout
  links <- layout$links
  key <- function(set, alternative) (set - 1) * layout$n_slots + alternative
  rows <- match(key(links$set, value), key(group_of_members(links$sets), layout$alternative))
  is_single <- situation_node(build, !is.na(rows))
  row <- situation_node(build, ifelse(is.na(rows), first_members(links$sets)[links$set], rows) - 1L)
  gap <- pair_sums(graph, axis_of(graph)$row, row, -1)
  list(
    row = row, is_single = is_single,
    nodes = function_node(graph, "equals", gap, product_node(graph, is_single, build$presence))
  )
}

# Nodes that read an entry without a check for missing values. Slot 0 serves wide data.
slot_columns <- function(entry, slots, build) {
  read_nodes(rep(entry$index, length(slots)), slots, build)
}

read_codes <- function(value, expr, build, may_be_missing) {
  codes <- build$layout$codes
  if (!is.numeric(value) || !is.numeric(codes) || build$layout$is_on_axis) {
    if (may_be_missing) value <- blank_as_missing(value)
    value <- match_choice(value, expr, codes, build$frame)
    codes <- seq_along(codes)
  }
  entry <- new_vector(expr, value, build)
  column <- if (may_be_missing) {
    slot_columns(entry, 0L, build)
  } else {
    column_node(entry, new_place(build$base))
  }
  read <- list(value = value, codes = codes, column = column)
  if (build$layout$is_on_axis) {
    return(c(read, named_rows(as.integer(value), build)))
  }
  nodes <- function_nodes(build$graph, "equals", rep(column, length(codes)), constant = codes)
  c(read, list(nodes = nodes))
}

match_choice <- function(value, expr, codes, frame) {
  numbers <- match_codes(value, codes)
  unknown <- if (anyNA(numbers)) which(is.na(numbers) & !is.na(value))
  if (length(unknown)) {
    abort_unknown_code(expr, value, unknown, codes, frame)
  }
  numbers
}

chosen_rows <- function(value, expr, build) {
  marks <- as_marks(value)
  other <- if (!scan_vectors(list(marks), build$machine)$binary) which(marks != 0 & marks != 1)
  if (length(other)) {
    abort("choice",
      "`{show_expression(expr)}` is {first_few(unique(as.vector(value[other])))} in
      {show_rows(other, build$frame)}.",
      i = "In long data it marks the chosen row with TRUE, 1 or \"yes\". If it holds the chosen
      alternative, write `~ choice == alternative`.",
      i = if (is.numeric(value) && all(value[other] > 0)) {
        "For counts, shares or ranks, use `snm_counts()`, `snm_fractions()` or `snm_ranking()`."
      }
    )
  }
  marks
}

# 1 where a column is not missing: then x or 1 - x is positive.
is_given_nodes <- function(graph, columns) {
  is_positive <- function(nodes) function_nodes(graph, "is_positive", nodes)
  is_positive(
    pair_sums(graph, is_positive(columns), is_positive(pair_sums(graph, 0L, columns, -1)))
  )
}

# The answers are wrong where `node` is positive; elsewhere it is 0. `report(where, situations)`
# gives the error.
new_fault <- function(node, report, slots = NULL) fields()

# One with a node for each slot, so that its report can name the very rows or alternatives.
slot_fault <- function(graph, slots, report) new_fault(sum_over_slots(graph, slots), report, slots)

# For the faults that a forecast finds in its data.
note_faults <- function(build, faults) {
  build$faults <- c(build$faults, list(find_faults(build$graph, faults)))
}

# The faults in the order of their reports, and one node that shows whether any occurs.
find_faults <- function(graph, ...) {
  faults <- Filter(length, c(...))
  list(each = faults, any = graph$add("sum", field_of(faults, "node")))
}

check_faults <- function(faults, compiled) {
  if (!length(faults$each) || isTRUE(total_of_node(compiled, faults$any) == 0)) {
    return()
  }
  for (fault in faults$each) {
    situations <- which(values_of_nodes(compiled, fault$node) > 0)
    if (length(situations)) {
      fault$report(show_fault(fault, situations, compiled), situations)
    }
  }
}

show_fault <- function(fault, situations, compiled) {
  layout <- compiled$layout
  if (is.null(fault$slots)) {
    return(show_places_with_rows(situations, layout, compiled$frame))
  }
  is_wrong <- by_row(values_of_nodes(compiled, fault$slots) > 0, layout)
  detail <- if (is.matrix(is_wrong)) {
    name_list(colnames(is_wrong)[colSums(is_wrong) > 0])
  } else {
    show_rows(which(is_wrong), compiled$frame)
  }
  paste0(show_places(situations, layout, compiled$frame), " (", detail, ")")
}

# `read` is from read_alternative().
unknown_code_fault <- function(read, build) {
  if (build$is_long) {
    return(NULL)
  }
  graph <- build$graph
  node <- exceeds_node(graph, is_given_nodes(graph, read$column), read$is_single %||%
    graph$add("sum", read$nodes))
  new_fault(node, function(where, rows) {
    abort_unknown_code(read$expr, read$value, rows, build$layout$codes, build$frame)
  })
}

# `marks` are 0 or 1, and `verb` says what an unavailable alternative cannot be.
unavailable_fault <- function(marks, verb, build) {
  limited <- which(build$available > 0L)
  if (!length(limited)) {
    return(NULL)
  }
  graph <- build$graph
  node <- sum_over_slots(graph, marks[limited], pair_sums(graph, 0L, build$available[limited], -1))
  new_fault(node, function(where, ...) {
    abort("unavailable", "An alternative that is not available is {verb} in {where}.",
      i = "Correct `available` or `codes`, or drop those rows with `subset`."
    )
  })
}

# On long data and tables an answer is one formula; on wide data, one for each alternative.
check_by_alternative <- function(answers, model, maker) {
  alternatives <- names(model$codes)
  if (!is.null(model$situation) || is_shared(model$utilities)) {
    if (length(answers) != 1) {
      abort("model", "On long data `{maker}()` takes one formula, with a value for each row.")
    }
  } else if (length(answers) != length(alternatives) ||
    !(is.null(names(answers)) || setequal(names(answers), alternatives))) {
    abort("model",
      "On wide data `{maker}()` takes a list with a formula for each of {name_list(alternatives)}."
    )
  }
}

# The answer's expression for each slot.
slot_answers <- function(answers, layout) {
  if (is.null(layout$rows) && !is.null(names(answers))) {
    answers <- answers[names(layout$codes)]
  }
  rep_len(unname(answers), count_slots(layout))
}

# Simulated columns, from a matrix of situations by slots.
columns_by_alternative <- function(values, outcome, layout) {
  if (!is.null(layout$rows) || is_shared(outcome$answers)) {
    return(stats::setNames(list(by_row(values, layout)), answer_names(outcome)))
  }
  slots <- match(names(outcome$answers) %||% names(layout$codes), names(layout$codes))
  stats::setNames(lapply(slots, function(slot) values[, slot]), answer_names(outcome))
}

# A simulated answer that names one slot in each situation: a code, or a mark for each row.
column_of_slots <- function(slots, layout) {
  if (is.null(layout$rows)) unname(layout$codes[slots]) else row_is_in_slot(slots, layout)
}

# One node for each slot, which is 1 at the first available alternative.
first_available <- function(graph, available) {
  seen <- Reduce(
    function(before, own) function_node(graph, "is_positive", sum_node(graph, c(before, own))),
    available,
    accumulate = TRUE
  )
  c(seen[1], pair_sums(graph, seen[-1], seen[-length(seen)], -1))
}
