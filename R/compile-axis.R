# The axis of alternatives. Where one utility serves many alternatives, it is compiled for a single
# slot whose row moves in a loop; src/model/axis.c has the method. Otherwise each slot has nodes of
# its own. The functions "over slots" serve both.

# With 16 slots unrolled utilities are a tenth quicker, and with 64 a quarter slower.
least_axis_slots <- 25L

is_for_axis <- function(model, layout) {
  layout$is_alike && suits_axis(model) &&
    layout$n_slots >= if (length(model$nests)) 2L else least_axis_slots
}

# How many nodes stand for the alternatives.
count_slots <- function(layout) if (layout$is_on_axis) 1L else layout$n_slots

new_loop <- function(
  step, # counts from 0
  count, # of its steps in this situation
  present, # the mask of steps within that count; 0 if all counts are the same
  item # the number, from 0, of the row or the nest that a step visits
) {
  fields()
}

# A loop over the members of `groups`. The node `group` picks one, and `around` is the outer loop.
open_loop <- function(build, groups, group, around = NULL) {
  graph <- build$graph
  sizes <- group_sizes(groups)
  is_even <- min(sizes) == max(sizes)
  count <- if (is_even) constant_node(graph, sizes[1]) else lookup_node(build, sizes, group)
  first <- if (length(sizes) > 1) lookup_node(build, groups$start, group)
  if (isTRUE(around$present > 0L)) {
    count <- product_node(graph, count, around$present)
  }
  step <- graph$add(
    "step", count, around$step %||% 0L,
    index = max(sizes) + 1L, constant = mean(sizes)
  )
  position <- sum_node(graph, c(step, first))
  new_loop(step, count,
    present = if (is_even) around$present %||% 0L else exceeds_node(graph, count, step),
    item = if (is.null(groups$order)) position else lookup_node(build, groups$order, position)
  )
}

# The node of each situation's set of rows, from 0.
set_node <- function(build) {
  remember(build$graph$shared, "set", {
    links <- build$layout$links
    if (length(links$sets$ids) == 1) {
      constant_node(build$graph, 0)
    } else {
      situation_node(build, links$set - 1L)
    }
  })
}

# Opens the loops of the graph's `axis`: over a situation's rows, or over its nests and their rows.
open_axis <- function(build, nests) {
  graph <- build$graph
  layout <- build$layout
  sets <- layout$links$sets
  loops <- list(open_loop(build, nests$of_sets %||% sets, set_node(build)))
  if (!is.null(nests)) {
    loops[[2]] <- open_loop(build, nests$rows, loops[[1]]$item, loops[[1]])
  }
  inner <- loops[[length(loops)]]
  slots <- if (is.null(layout$rows)) layout$alternative - 1L else slot_of_rows(layout) - 1L
  slot <- if (is.null(nests) && identical(slots, ranks_in_sets(sets))) {
    inner$step
  } else {
    lookup_node(build, slots, inner$item)
  }
  if (inner$present > 0L) {
    slot <- graph$add("sum", c(slot, inner$present, 0L), c(inner$present, 0L, 0L), c(1, 1, -1))
  }
  graph$shared$axis <- list(
    loops = loops, nests = nests, row = inner$item, present = inner$present, step = inner$step,
    slot = slot, first = lookup_node(build, first_members(sets) - 1L, set_node(build))
  )
}

axis_of <- function(graph) graph$shared$axis

# The same nodes at another `row`, and with another mask for the rows that are `present`.
at_row <- function(graph, nodes, row, present = 0L) {
  axis <- axis_of(graph)
  from <- c(axis$row, axis$by_step$node)
  to <- c(row, if (length(axis$by_step)) graph$add("lookup", row, index = axis$by_step$index))
  if (axis$present > 0L) {
    from <- c(from, axis$present)
    to <- c(to, if (present > 0L) present else constant_node(graph, 1))
  }
  graph$substitute(nodes, from, to)
}

# The node of the vector at `index`, which has these `values` at the steps of every situation.
read_by_step <- function(build, values, index) {
  node <- lookup_node(build, values, axis_of(build$graph)$step)
  build$graph$shared$axis$by_step <- list(node = node, index = index)
  node
}

# On the axis, an output has a value for each slot only if it depends on the step.
along <- function(graph, nodes) {
  axis <- axis_of(graph)
  if (is.null(axis) || graph$depth_of(nodes) == length(axis$loops)) {
    return(nodes)
  }
  graph$add("sum", c(nodes, axis$step), weight = c(1, 0))
}

reduction_node <- function(graph, operation, value, mask, loop, factor = 0L) {
  value <- if (value > 0L) value else constant_node(graph, 1)
  shared_node(graph, operation, c(value, loop$step), c(mask, factor))
}

# The sum of a times b. On the axis, a is not read where b is 0.
sum_over_slots <- function(graph, a, b = 0L) {
  axis <- axis_of(graph)
  if (is.null(axis)) {
    return(graph$add("sum", a, b))
  }
  if (length(axis$loops) == 1 && a == axis$present && b == 0L) {
    return(axis$loops[[1]]$count)
  }
  total <- product_node(graph, a, b)
  mask <- product_node(graph, b, axis$present)
  for (loop in rev(axis$loops)) {
    total <- reduction_node(graph, "axis_sum", total, mask, loop)
    mask <- axis$loops[[1]]$present
  }
  total
}

# That of the slots that are `open`.
log_sum_exp_over_slots <- function(graph, values, open) {
  axis <- axis_of(graph)
  if (is.null(axis)) {
    return(graph$add("log_sum_exp", values, open))
  }
  if (length(axis$loops) == 2) {
    values <- reduction_node(graph, "axis_log_sum_exp", values, open, axis$loops[[2]])
    open <- any_in_nest(graph, open)
  }
  reduction_node(graph, "axis_log_sum_exp", values, open, axis$loops[[1]])
}

any_in_nest <- function(graph, open) {
  axis <- axis_of(graph)
  if (open == axis$present) {
    return(axis$loops[[1]]$present)
  }
  count <- reduction_node(graph, "axis_sum", open, open, axis$loops[[2]])
  function_node(graph, "is_positive", count)
}

# How many columns each of these nodes has as an output.
output_widths <- function(build, nodes) {
  replace(rep(1L, length(nodes)), build$graph$depth_of(nodes) > 0L, build$layout$n_slots)
}

count_columns <- function(compiled) {
  roots <- compiled$core$roots
  sum(output_widths(compiled, roots$outputs + 1L)) / length(roots$unit)
}
