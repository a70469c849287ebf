# One nest for each value of a column, as `snm_nest(by = )` asks. See R/compile-nests.R.

# The column's value in each row of long data, or of the table of alternatives.
nest_keys <- function(expr, build) {
  entry <- data_entry(expr, build$base)
  value <- blank_as_missing(entry$value)
  if (!describes_alternatives(entry, build)) {
    abort("nest", "The nests' `by` must describe the alternatives, unlike `{show_data(expr)}`.",
      i = "It needs long data, or a column of the alternatives in `snm_tables()`."
    )
  }
  if (anyNA(value)) {
    where <- show_positions(which(is.na(value)), entry$domain, build$frame)
    abort("missing", "`{show_data(expr)}` is missing in {where}, so their nest is unknown.",
      i = "Give an alternative that stands alone a value of its own.",
      fields = list(rows = if (build$is_long) which(is.na(value)))
    )
  }
  value
}

# For the axis: the `rows` of each nest within each set, and the nests `of_sets`.
nests_of_rows <- function(build) {
  nest <- build$model$nests[[1]]
  set <- group_of_members(build$layout$links$sets)
  key <- cells_of(list(nest_keys(nest$by, build), set))
  rows <- group_by(key)
  check_scale_within_nests(nest$scale, key, build)
  list(rows = rows, of_rows = key, of_sets = group_by(set[first_members(rows)]))
}

check_scale_within_nests <- function(scale, key, build) {
  frame <- build$frame
  for (name in intersect(columns_in(list(scale), build$model), build$spec$columns)) {
    kind <- column_domain(name, frame)$kind
    value <- columns_of(frame)[[name]]
    is_shared <- if (kind == "row" && !build$is_long) {
      TRUE
    } else {
      kind %in% c("row", "alternative") && max(cells_of(list(key, value))) == max(key)
    }
    if (!is_shared) {
      abort("varies", "`{name}` varies within a nest, so it cannot be part of the nest's scale.")
    }
  }
}

# The nodes of the `logsum`, and of each alternative's `log_p` along the axis.
nests_on_axis <- function(scope) {
  build <- scope$build
  graph <- build$graph
  axis <- axis_of(graph)
  remember(scope$forms, paste("nests on the axis", scope$utilities), {
    own_scale <- part_node(scope$model$nests[[1]]$scale, new_place(scope, 1L))
    first <- lookup_node(build, first_members(axis$nests$rows) - 1L, axis$loops[[1]]$item)
    scale <- at_row(graph, own_scale, first)
    scaled <- product_node(graph, scope$utilities, scale)
    within <- reduction_node(graph, "axis_log_sum_exp", scaled, build$available, axis$loops[[2]])
    value <- product_node(graph, within, reciprocal_node(graph, scale))
    logsum <- reduction_node(
      graph, "axis_log_sum_exp", value, any_in_nest(graph, build$available), axis$loops[[1]]
    )
    list(
      logsum = logsum, own_scale = own_scale, scale = scale, scaled = scaled, within = within,
      log_p = graph$add("sum", c(scaled, within, value, logsum), weight = c(1, -1, 1, -1))
    )
  })
}

# The log probability of the alternative in `row`. Only its own nest is summed a second time.
nested_log_probability_at <- function(scope, row) {
  build <- scope$build
  graph <- build$graph
  nests <- axis_of(graph)$nests
  nodes <- nests_on_axis(scope)
  loop <- open_loop(build, nests$rows, lookup_node(build, nests$of_rows - 1L, row))
  scale <- at_row(graph, nodes$own_scale, row)
  members <- at_row(graph, c(scope$utilities, build$available), loop$item, loop$present)
  within <- reduction_node(
    graph, "axis_log_sum_exp", product_node(graph, members[1], scale),
    product_node(graph, members[2], loop$present), loop
  )
  graph$add("sum",
    c(at_row(graph, scope$utilities, row), within, within, nodes$logsum),
    c(scale, 0L, reciprocal_node(graph, scale), 0L), c(1, -1, 1, -1)
  )
}

# The model's nests, with one that has `by` as those that it stands for. Each of these has its
# members' `slots`.
listed_nests <- function(scope) {
  nest <- nest_by(scope$model)
  if (is.null(nest)) {
    return(scope$model$nests)
  }
  build <- scope$build
  layout <- build$layout
  keys <- nest_keys(nest$by, build)
  alternative <- as.integer(layout$alternative)
  key <- cells_of(list(keys))
  split <- unique(alternative[key != key[match(alternative, alternative)]])
  if (length(split)) {
    abort("nest",
      "`{show_data(nest$by)}` puts {name_list(names(layout$codes)[split])} in different nests in
      different rows.",
      i = "That needs a single choice or counts, with one formula for all utilities."
    )
  }
  set <- group_of_members(layout$links$sets)
  check_scale_within_nests(nest$scale, cells_of(list(key, set)), build)
  nests <- lapply(split(alternative, key), function(slots) {
    list(scale = nest$scale, members = names(layout$codes)[unique(slots)], slots = unique(slots))
  })
  stats::setNames(nests, paste0(".nest", seq_along(nests)))
}

# A scale reads its columns in the row of the first member that has one, and is 1 without any.
members_scale <- function(nest, scope) {
  graph <- scope$build$graph
  present <- scope$build$presence[nest$slots]
  scale_in <- function(slot) {
    part_node(nest$scale, new_place(scope, slot, scope$build$presence[slot]))
  }
  has_columns <- any(columns_in(list(nest$scale), scope$model) %in% scope$spec$columns)
  if (!has_columns || any(present == 0L)) {
    return(scale_in(nest$slots[which.min(present)]))
  }
  first <- first_available(graph, present)
  graph$add("sum",
    c(vapply(nest$slots, scale_in, 0L), first, 0L), c(first, 0L * first, 0L),
    rep(c(1, -1, 1), c(length(first), length(first), 1))
  )
}
