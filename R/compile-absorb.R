# Absorbed constants, which are data to the core: each utility gains a lookup in their table. With
# their `drift` W, the derivative of the best constants in the parameters x, the graph holds
#
#   delta(x) = delta(x0) + W (x - x0).
#
# At x0 its value, scores and Hessian are then those of the likelihood with the constants solved
# for. R/problem-constants.R solves for both.

new_constants <- function(
  labels, # of the column's values; an opt-out comes last
  values = numeric(length(labels)),
  is_open = rep(TRUE, length(labels)), # a value that nobody chose is unavailable
  at = NULL, drift = NULL, # x0, and W as a matrix of values by parameters
  reference = NULL # for each value, the position of the one that it is measured from
) {
  fields()
}

# What a compilation knows of them. Codes count from 0 among its own `labels`.
new_absorption <- function(
  labels,
  codes, # a node for each slot
  tables, # the positions among the core's vectors of the `values` and of `is_open`
  offsets, # for each slot, the node of its constant
  offered, # and its mask before any value is closed
  drifting = NULL, # those nodes with the drift,
  drift_tables = NULL, # and the position of each parameter's table, by name
  residuals = NULL # a likelihood's; see describe_residuals()
) {
  fields()
}

# Reads the column, and closes the alternatives whose value is unavailable.
open_absorption <- function(build, is_likelihood) {
  graph <- build$graph
  read <- absorbed_codes(build)
  codes <- code_nodes(read, build)
  n <- length(read$labels)
  tables <- add_vectors(list(NULL, NULL), list(numeric(n), rep(1, n)), build)
  build$absorption <- new_absorption(
    read$labels, codes, tables, lookup_nodes(graph, tables[1], codes), build$available
  )
  if (is_likelihood || !all(build$spec$absorbed$is_open %||% FALSE)) {
    build$available <- products(graph, build$available, lookup_nodes(graph, tables[2], codes))
  }
}

# A code that goes with the step of the axis is read once for a whole tile of situations.
code_nodes <- function(read, build) {
  graph <- build$graph
  layout <- build$layout
  axis <- axis_of(graph)
  if (layout$is_on_axis && identical(read$codes, seq_along(read$codes) - 1L)) {
    return(axis$row)
  }
  index <- add_vectors(list(NULL), list(read$codes), build, read$domain)
  if (layout$is_on_axis && build$is_long && axis$slot == axis$step) {
    slots <- slot_of_rows(layout)
    by_slot <- replace(integer(layout$n_slots), slots, read$codes)
    if (identical(by_slot[slots], read$codes)) {
      return(read_by_step(build, by_slot, index))
    }
  }
  slots <- setdiff(seq_len(count_slots(layout)), layout$implied)
  codes <- rep(constant_node(graph, length(read$labels) - 1), count_slots(layout))
  replace(codes, slots, read_nodes(rep(index, length(slots)), slots, build))
}

lookup_nodes <- function(graph, table, positions) {
  graph$add("lookup", positions, n_terms = rep(1L, length(positions)), index = table)
}

# The `labels` of the column's values, and the `codes` of those in its `domain`.
absorbed_codes <- function(build) {
  expr <- build$model$absorb
  layout <- build$layout
  entry <- data_entry(expr, build$base)
  if (!describes_alternatives(entry, build)) {
    abort("absorb", "`absorb` must describe the alternatives, unlike `{show_data(expr)}`.",
      i = "It needs long data, or a column of the alternatives in `snm_tables()`."
    )
  }
  value <- blank_as_missing(entry$value)
  is_opt_out <- if (layout$opt_out) as.integer(layout$alternative) == layout$opt_out else FALSE
  missing <- which(is.na(value) & !is_opt_out)
  if (length(missing)) {
    abort("missing",
      "`{show_data(expr)}` is missing in {show_positions(missing, entry$domain, build$frame)}, so
      their constant is unknown.",
      fields = list(rows = if (build$is_long) missing)
    )
  }
  distinct <- sort(unique(value[!is_opt_out]))
  labels <- value_labels(distinct)
  if (any(labels %in% build$model$opt_out)) {
    abort("absorb", "`{show_data(expr)}` is \"{build$model$opt_out}\" in rows that are not the
      opt-out's.", i = "Give them another value.")
  }
  codes <- replace(match(value, distinct), is_opt_out, length(labels) + 1L) - 1L
  list(labels = c(labels, build$model$opt_out), codes = codes, domain = entry$domain)
}

# Gives the constants a drift in the fit's parameters, or else in those that the build has so far.
add_drift <- function(build) {
  graph <- build$graph
  own <- build$absorption
  known <- colnames(build$spec$absorbed$drift)
  nodes <- build$parameter_nodes
  if (!is.null(build$spec$absorbed)) {
    nodes <- stats::setNames(parameter_nodes(as.list(known), build), known)
  }
  nodes <- nodes[graph$describe()$operation[nodes] == graph_operations[["parameter"]]]
  zeros <- rep(list(numeric(length(own$labels))), length(nodes))
  tables <- stats::setNames(add_vectors(vector("list", length(nodes)), zeros, build), names(nodes))
  slopes <- lapply(tables, lookup_nodes, graph = graph, positions = own$codes)
  build$absorption <- revise(own,
    drift_tables = tables,
    drifting = graph$add("sum", c(do.call(rbind, c(list(own$offsets), slopes))), c(0L, nodes),
      n_terms = rep(1L + length(nodes), length(own$codes))
    )
  )
}

# The described graph without the drift's terms, which say nothing of the parameters' roles.
without_drift <- function(graph, absorption) {
  at <- rep(seq_along(graph$operation), diff(graph$term_start)) %in% absorption$drifting
  revise(graph, a = replace(graph$a, at, -1L), b = replace(graph$b, at, -1L))
}

with_constants <- function(utilities, build) {
  own <- build$absorption
  if (is.null(own)) utilities else pair_sums(build$graph, utilities, own$drifting %||% own$offsets)
}

# The compiled model with these `constants` in its tables.
load_constants <- function(compiled, constants) {
  own <- compiled$absorption
  at <- match(own$labels, constants$labels)
  if (anyNA(at)) {
    abort("level",
      "`{show_data(compiled$spec$model$absorb)}` has the value {name_list(own$labels[is.na(at)])},
      which the fit has no constant for.",
      i = "Give it a value that the fit has seen, or fit the model to data that have it."
    )
  }
  values <- constants$values[at]
  drift <- matrix(0, length(at), length(own$drift_tables))
  if (!is.null(constants$drift)) {
    drift <- constants$drift[at, names(own$drift_tables), drop = FALSE]
    values <- values - drop(drift %*% constants$at[names(own$drift_tables)])
  }
  # A mirrored spread has the weight -1 wherever it stands, but its drift must keep its sign.
  graph <- compiled$core$graph
  signs <- graph$weight[graph$term_start[own$drifting[1]] + 1L + seq_len(ncol(drift))]
  compiled$core$data$vectors[c(own$tables, own$drift_tables)] <- c(
    list(values, as.double(constants$is_open[at])),
    lapply(seq_along(signs), function(k) unname(signs[k] * drift[, k]))
  )
  compiled
}
