# The nodes that read a vector: by situation, by a slot's row, or by a situation and a row together.

# Slot 0 reads what a situation's rows share. These nodes ask for no check of the values.
read_nodes <- function(indices, slots, build) {
  layout <- build$layout
  if (!isTRUE(layout$is_on_axis) && is.null(build$frame$tables)) {
    return(build$graph$add("column", n_terms = 0L * indices, index = indices, slot = slots))
  }
  unlist(Map(function(index, slot) {
    domain <- build$domains[[index]]
    if (domain$kind == "row" && !build$is_long) {
      return(build$graph$add("column", n_terms = 0L, index = index))
    }
    if (slot == 0L && domain$kind != "row") {
      abort("varies", "`{show_data(build$sources[[index]])}` differs between the alternatives.",
        i = "Here it must be a column of the situations."
      )
    }
    build$graph$add("lookup", position_node(domain, slot, build), index = index)
  }, indices, slots)) %||% integer()
}

# The slot that a vector is read for: 0 if all slots read the same.
slots_read <- function(indices, slots, build) {
  if (build$is_long || is.null(build$frame$tables)) {
    return(rep_len(slots * build$is_long, length(indices)))
  }
  slots * (vapply(build$domains[indices], `[[`, "", "kind") != "row")
}

# A slot's row, from 0. One that a situation lacks reads another, and must be masked.
row_node <- function(slot, build) {
  graph <- build$graph
  layout <- build$layout
  if (layout$is_on_axis) {
    return(axis_of(graph)[[if (slot > 0L) "row" else "first"]])
  }
  remember(graph$shared, paste("row", slot), set_value_node(build, rows_of_slot(slot, layout) - 1L))
}

# For tables: the alternative's row in each set, or 0.
rows_of_slot <- function(slot, layout) {
  sets <- layout$links$sets
  rows <- which(layout$alternative == slot)
  replace(integer(length(sets$ids)), group_of_members(sets)[rows], rows)
}

set_value_node <- function(build, values) {
  if (length(values) == 1) {
    return(constant_node(build$graph, as.double(values)))
  }
  lookup_node(build, values, set_node(build))
}

position_node <- function(domain, slot, build) {
  graph <- build$graph
  row <- row_node(slot, build)
  if (domain$kind %in% c("row", "alternative")) {
    return(row)
  }
  known <- graph$shared$positions
  at <- Position(function(item) identical(item$domain, domain), known)
  if (is.na(at)) {
    positions <- domain_positions(domain, build$frame$tables, build$layout$links)
    is_direct <- identical(positions$offset, seq_along(positions$offset) - 1L)
    item <- list(
      domain = domain, base = situation_node(build, positions$base),
      offsets = if (!is_direct) add_vectors(list(NULL), list(positions$offset), build)
    )
    known <- graph$shared$positions <- c(known, list(item))
    at <- length(known)
  }
  remember(graph$shared, paste("position", at, slot), {
    offsets <- known[[at]]$offsets
    offset <- if (is.null(offsets)) row else graph$add("lookup", row, index = offsets)
    sum_node(graph, c(known[[at]]$base, offset))
  })
}

# For each slot, the mask of the situations that have a row for it; 0 if all do.
presence_masks <- function(build) {
  layout <- build$layout
  if (layout$is_on_axis) {
    return(axis_of(build$graph)$present)
  }
  slots <- seq_len(layout$n_slots)
  masks <- integer(layout$n_slots)
  if (layout$is_complete) {
    return(masks)
  }
  if (!build$is_long) {
    return(vapply(slots, function(slot) {
      has_row <- rows_of_slot(slot, layout) > 0L
      if (all(has_row) || (slot == layout$opt_out && !any(has_row))) {
        return(0L)
      }
      set_value_node(build, has_row)
    }, 0L))
  }
  counts <- if (is.null(layout$slot)) {
    ifelse(slots <= min(group_sizes(layout$rows)), layout$n_situations, 0)
  } else {
    tabulate(layout$alternative, layout$n_slots)
  }
  absent <- slots[counts < layout$n_situations]
  replace(masks, absent, build$graph$add("column", n_terms = 0L * absent, slot = absent))
}
