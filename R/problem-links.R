# Which absorbed constants can be compared. Two values are linked where one situation offers both,
# and each connected set of them needs a reference of its own.

# For each value, the position of its reference: the first of its set, or the opt-out.
find_references <- function(problem, constants) {
  set <- seq_along(constants$labels)
  while (length(unique(set[constants$is_open])) > 1) {
    links <- map_problem(problem, links_of_part, labels = constants$labels, set = set)
    links <- do.call(rbind, links)
    if (!nrow(links)) break
    set <- join_sets(length(set), links)[set]
  }
  last <- length(set)
  if (is.null(problem$spec$model$opt_out)) set else replace(set, set == set[last], last)
}

# Pairs of sets that meet in a situation: the first and the last that it offers, and any chosen
# there. Every open value is chosen somewhere, so a few rounds of these find all links.
links_of_part <- function(compiled, labels, set) {
  own <- compiled$absorption
  graph <- compiled$graph
  compiled$core$data$vectors[[own$tables[1]]] <- as.double(set[match(own$labels, labels)])
  sharpness <- 64 # makes a log-sum-exp of whole numbers their maximum, once it is rounded
  extreme <- function(sign) {
    scaled <- along(graph, scaled_nodes(graph, own$offsets, 0L, sign * sharpness))
    log_sum_exp_over_slots(graph, scaled, compiled$available)
  }
  observed <- compiled$observed[[1]]
  chosen <- if (is.null(observed$own$row)) {
    is_picked <- function_nodes(graph, "is_positive", observed$picked)
    along(graph, scaled_each(graph, own$offsets, is_picked))
  } else {
    at_row(graph, own$offsets, observed$own$row)
  }
  sets <- values_of_nodes(compiled, c(extreme(-1), extreme(1), chosen))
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
