# Availability and utilities of every slot, as nodes.

# One expression for all alternatives leaves the opt-out `without`.
slot_expressions <- function(expressions, layout, without = NULL) {
  if (is_shared(expressions)) {
    replace(rep(expressions, count_slots(layout)), layout$opt_out, list(without))
  } else {
    unname(expressions[names(layout$codes)])
  }
}

# An opt-out that lacks rows reads what the rows of its situation share.
slot_place <- function(scope, slot, mask) {
  if (slot == scope$build$layout$implied) {
    new_place(scope, mask = mask, level = "situation")
  } else {
    new_place(scope, slot, mask)
  }
}

# A mask for each slot; 0 where it is always available.
compile_availability <- function(scope, layout) {
  masks <- scope$build$presence <- presence_masks(scope$build)
  masks[layout$implied] <- 0L
  conditions <- slot_expressions(scope$model$available, layout)
  for (slot in which(lengths(conditions) > 0)) {
    masks[slot] <- availability_mask(conditions[[slot]], slot_place(scope, slot, masks[slot]))
  }
  masks
}

availability_mask <- function(expr, place) {
  build <- place$scope$build
  if (!is_data(expr, place$scope)) {
    abort("model", "Availability must depend on the data alone, unlike `{show_expression(expr)}`.")
  }
  entry <- numeric_entry(expr, place$scope)
  if (entry$domain$kind == "composed") {
    graph <- build$graph
    is_closed <- function_node(graph, "equals", composed_node(expr, place), place$mask)
    return(function_node(graph, "equals", is_closed, place$mask))
  }
  range <- remember(entry$memo, "range", scan_vectors(list(entry$value), build$machine))
  other <- if (!range$binary) which(entry$value != 0 & entry$value != 1)
  if (length(other)) {
    abort("available",
      "The availability `{show_expression(expr)}` is {first_few(unique(entry$value[other]))} in
      {show_positions(other, entry$domain, build$frame)}.",
      i = "It must be logical, or 0 and 1. Write a comparison such as `~ x > 0`."
    )
  }
  if (range$finite && range$least == 1) {
    return(place$mask)
  }
  if (is.null(entry$index)) {
    constant_node(build$graph, 0)
  } else {
    masked_nodes(build$graph, column_node(entry, place), place$mask)
  }
}

# The terms of all utilities, with their `slot`.
compile_utilities <- function(scope, layout, available) {
  sums <- lapply(slot_expressions(scope$model$utilities, layout, 0), split_sum)
  expressions <- unlist(lapply(sums, `[[`, "terms"), recursive = FALSE)
  signs <- lapply(sums, `[[`, "signs")
  slots <- rep(seq_along(sums), lengths(signs))
  linear <- compile_linear_terms(expressions, slots, available, scope)
  rest <- which(!seq_along(expressions) %in% linear$source)
  forms <- lapply(
    rest, function(i) compile(expressions[[i]], slot_place(scope, slots[i], available[slots[i]]))
  )
  terms <- add_forms(c(list(linear), forms))
  source <- c(linear$source, rep(rest, lengths(lapply(forms, `[[`, "weight"))))
  terms$weight <- terms$weight * unlist(signs)[source]
  lint_utilities(terms, scope)
  lapply(c(terms[names(terms) != "undeclared"], list(slot = slots[source])), `[`, order(source))
}

# Only differences of utilities matter. For a coefficient that every alternative has, the core takes
# its columns relative to one available alternative. That loses no digits to a common offset, makes
# a column that cancels exactly 0, and saves a term.
centre_terms <- function(graph, terms, available, chosen) {
  n_slots <- length(available)
  plain <- which(!terms$mixed & terms$coefficient > 0L & terms$weight != 0)
  plain <- plain[!duplicated(terms$coefficient[plain] * (n_slots + 1) + terms$slot[plain])]
  shared <- plain[tabulate(terms$coefficient[plain])[terms$coefficient[plain]] == n_slots]
  if (!length(shared) || n_slots < 2) {
    return(terms)
  }
  # A row for each slot, and a column for each coefficient.
  at <- matrix(shared[order(terms$coefficient[shared], terms$slot[shared])], n_slots)
  anchor <- match(0L, available, 1L)
  unit <- rep(terms$weight[at[anchor, ]], each = n_slots)
  ratio <- terms$weight[at] / unit
  masks <- rep(available, ncol(at))
  reference <- terms$data[at[anchor, ]]
  kept <- if (available[anchor] == 0L) which(row(at) != anchor) else seq_along(at)
  if (available[anchor] > 0L) {
    safe <- masked_nodes(graph, terms$data[at], masks)
    reference <- graph$add(
      "sum", safe, rep(chosen, ncol(at)), ratio,
      n_terms = rep(n_slots, ncol(at))
    )
  }
  terms$data[at[kept]] <- graph$add("sum",
    c(rbind(terms$data[at[kept]], reference[col(at)[kept]])),
    weight = c(rbind(ratio[kept], -1)), n_terms = rep(2L, length(kept)), mask = masks[kept]
  )
  terms$weight[at] <- 0
  terms$weight[at[kept]] <- unit[kept]
  terms$mixed[at] <- TRUE # they are masked already
  terms
}

utility_nodes <- function(graph, terms, available) {
  terms <- lapply(terms, `[`, terms$weight != 0)
  data <- masked_nodes(graph, terms$data, available[terms$slot] * !terms$mixed)
  along(graph, graph$add(
    "sum", terms$coefficient, data, terms$weight,
    n_terms = tabulate(terms$slot, length(available))
  ))
}
