# Which absorbed constants can be compared. Two values are linked where one situation offers both,
# and each connected set of them needs a reference of its own.

# For each value, the first of its connected set.
connected_sets <- function(problem, constants) {
  problem <- vary_problem(problem, absorbed = constants)
  set <- seq_along(constants$labels)
  while (length(unique(set[constants$is_open])) > 1) {
    own <- set * constants$is_open
    links <- map_problem(problem, links_of_part, labels = constants$labels, set = own)
    links <- do.call(rbind, links)
    if (!nrow(links)) break
    set <- join_sets(length(set), links)[set]
  }
  set
}

# For each value, the position of its reference: the first of its set, or the opt-out.
find_references <- function(problem, constants) {
  set <- connected_sets(problem, constants)
  last <- length(set)
  if (is.null(problem$spec$model$opt_out)) set else replace(set, set == set[last], last)
}

# A *hub* is a value that is offered far more often than others, as an outside good is in every
# market. Gives its position `at`, each value's `set` without it, how often the hub is `chosen` in
# that set, and whether the value `is_unbounded` since it always beats the hub; or NULL for no hub.
find_hub <- function(problem, counts) {
  at <- which.max(counts$offered * (counts$chosen > 0))
  is_opt_out <- counts$labels[at] %in% problem$spec$model$opt_out
  if (!is_opt_out && counts$offered[at] <= 2 * stats::median(counts$offered[counts$chosen > 0])) {
    return(NULL)
  }
  constants <- new_constants(counts$labels, is_open = counts$chosen > 0)
  set <- connected_sets(problem, revise(constants, is_open = replace(constants$is_open, at, FALSE)))
  parts <- map_problem(vary_problem(problem, absorbed = constants), hub_counts_of_part,
    labels = counts$labels, set = replace(set, at, 0L)
  )
  sums <- Reduce(`+`, parts)[set, , drop = FALSE]
  is_unbounded <- sums[, 1] == 0 & sums[, 2] > 0 & constants$is_open
  list(at = at, set = set, chosen = sums[, 1], is_unbounded = unname(is_unbounded))
}

# The model whose constants are the numbers of their sets.
with_set_numbers <- function(compiled, labels, set) {
  own <- compiled$absorption
  compiled$core$data$vectors[[own$tables[1]]] <- as.double(set[match(own$labels, labels)])
  compiled
}

# With this factor, a log-sum-exp of whole numbers rounds to their maximum.
sharpness <- 64

# The node of the last set on offer, or with a `sign` of -1 the first, times `sharpness`.
extreme_set_node <- function(compiled, sign) {
  graph <- compiled$graph
  scaled <- along(graph, scaled_nodes(graph, compiled$absorption$offsets, 0L, sign * sharpness))
  log_sum_exp_over_slots(graph, scaled, compiled$available)
}

hub_counts_of_part <- function(compiled, labels, set) {
  graph <- compiled$graph
  is_hub <- function_nodes(graph, "equals", compiled$absorption$offsets, compiled$available)
  nodes <- c(
    extreme_set_node(compiled, 1), sum_over_slots(graph, compiled$observed[[1]]$picked, is_hub),
    sum_over_slots(graph, along(graph, is_hub))
  )
  values <- values_of_nodes(with_set_numbers(compiled, labels, set), nodes)
  weighted <- values[, 2:3, drop = FALSE] * core_weights(compiled$core, compiled$layout)
  # A row of zeros for each set gives every set a sum.
  groups <- c(round(values[, 1] / sharpness), 0, seq_along(set))
  rowsum(rbind(weighted, matrix(0, length(set) + 1, 2)), groups)[-1, , drop = FALSE]
}

# Pairs of sets that meet in a situation: the first and the last that it offers, and any chosen
# there. Every open value is chosen somewhere, so a few rounds of these find all links.
links_of_part <- function(compiled, labels, set) {
  own <- compiled$absorption
  graph <- compiled$graph
  observed <- compiled$observed[[1]]
  chosen <- if (is.null(observed$own$row)) {
    is_picked <- function_nodes(graph, "is_positive", observed$picked)
    along(graph, scaled_each(graph, own$offsets, is_picked))
  } else {
    at_row(graph, own$offsets, observed$own$row)
  }
  nodes <- c(extreme_set_node(compiled, -1), extreme_set_node(compiled, 1), chosen)
  sets <- values_of_nodes(with_set_numbers(compiled, labels, set), nodes)
  sets[, 1:2] <- abs(round(sets[, 1:2] / sharpness))
  weights <- core_weights(compiled$core, compiled$layout)
  cells <- which(sets != sets[, 1] & sets > 0 & weights > 0)
  keys <- unique(sets[(cells - 1) %% nrow(sets) + 1] * (length(set) + 1) + sets[cells])
  cbind(keys %/% (length(set) + 1), keys %% (length(set) + 1))
}

# For each of `n` items, the least that the `links`, a matrix of pairs, connect it with.
join_sets <- function(n, links) {
  least <- seq_len(n)
  repeat {
    links <- cbind(least[links[, 1]], least[links[, 2]])
    links <- links[links[, 1] != links[, 2], , drop = FALSE]
    if (!nrow(links)) {
      return(least)
    }
    low <- pmin(links[, 1], links[, 2])
    by_low <- order(low, decreasing = TRUE)
    least[pmax(links[, 1], links[, 2])[by_low]] <- low[by_low]
    while (any(least[least] != least)) least <- least[least]
  }
}
