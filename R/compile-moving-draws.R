# The graph in which each unit's draws can move. src/model/placed.c has the method.

# The same core with standard normal draws z that solve (I + A) z = m + u, and with their density in
# each class's root. A has a diagonal, and an entry below it for each pair of draws that one
# coefficient adds up. m and A's entries are the first `n_own` parameters.
with_moving_draws <- function(core) {
  old <- core$graph
  d <- old$n_dimensions
  pairs <- if (d <= 12) added_pairs(old) else matrix(0L, 0, 2)
  n_own <- 2L * d + nrow(pairs)
  head <- new_graph()
  own <- head$add("parameter", n_terms = integer(n_own), index = seq_len(n_own))
  points <- head$add("draw", n_terms = integer(d), index = seq_len(d))
  diagonal <- head$add("sum", c(rbind(0L, own[d + seq_len(d)])), n_terms = rep(2L, d))
  z <- integer(d)
  for (j in seq_len(d)) {
    earlier <- which(pairs[, 1] == j)
    rest <- head$add(
      "sum", c(points[j], own[c(j, 2L * d + earlier)]), c(0L, 0L, z[pairs[earlier, 2]]),
      c(1, 1, rep(-1, length(earlier)))
    )
    z[j] <- head$add("sum", rest, head$add("power", diagonal[j], constant = -1))
  }
  distributions <- draw_distributions[core$draws$distribution + 1L]
  values <- unlist(Map(from_normal, z, distributions, MoreArgs = list(graph = head)))
  squares <- head$add("power", z, n_terms = rep(1L, d), constant = 2)
  logs <- head$add("log", diagonal, n_terms = rep(1L, d))
  density <- head$add("sum", c(squares, logs), weight = rep(c(-0.5, -1), each = d))

  is_draw <- old$operation == graph_operations[["draw"]]
  moved <- replace(density + seq_along(is_draw), is_draw, values[old$index[is_draw] + 1L])
  renumber <- function(nodes) c(0L, moved)[nodes + 2L] - 1L # from 0, as the core counts
  old[c("mask", "a", "b")] <- lapply(old[c("mask", "a", "b")], renumber)
  old$index <- old$index + n_own * (old$operation == graph_operations[["parameter"]])
  roots <- lapply(core$roots, renumber)
  tail <- new_graph()
  units <- vapply(roots$unit + 1L, function(root) tail$add("sum", c(density, root[root > 0])), 0L)
  roots$unit <- density + length(is_draw) + units - 1L
  graph <- Reduce(join_graphs, list(head$describe(), old, tail$describe()))
  graph$axis <- if (!is.null(old$axis)) renumber(old$axis)
  core <- revise(core,
    graph = c(graph, n_parameters = old$n_parameters + n_own, old[c("n_dimensions", "n_inner")]),
    roots = roots
  )
  core$draws$placement <- list(
    n_own = n_own, n_typical = NULL, anchor = NULL, cells = NULL, counts = NULL
  )
  core
}

join_graphs <- function(first, second) {
  second$term_start <- second$term_start[-1] + length(first$a)
  Map(c, first, second[names(first)])
}

# The draw with the same quantile as the standard normal `z`.
from_normal <- function(z, distribution, graph) {
  centred <- function(share) graph$add("sum", c(share, 0L), weight = c(2, -1))
  switch(distribution,
    normal = z,
    uniform = centred(graph$add("pnorm", z)),
    triangular = {
      sign <- centred(graph$add("is_positive", z))
      tail <- graph$add("pnorm", graph$add("sum", sign, z, -1))
      root <- graph$add("power", tail, constant = 0.5)
      graph$add("sum", c(sign, sign), c(0L, root), c(1, -sqrt(2)))
    }
  )
}

# Rows of a later and an earlier dimension whose multiples stand in one sum, as in a correlated
# coefficient.
added_pairs <- function(graph) {
  dimension <- c(NA, ifelse(graph$operation == graph_operations[["draw"]], graph$index + 1L, NA))
  node <- rep(seq_along(graph$operation), diff(graph$term_start))
  of_term <- pmax(dimension[graph$a + 2L], dimension[graph$b + 2L], na.rm = TRUE)
  is_multiple <- diff(graph$term_start)[node] == 1 & !is.na(of_term)
  dimension[node[is_multiple] + 1L] <- of_term[is_multiple]
  of_term <- ifelse(is.na(of_term) & graph$b < 0, dimension[graph$a + 2L], of_term)
  is_added <- !is.na(of_term) & graph$operation[node] == graph_operations[["sum"]]
  together <- matrix(FALSE, graph$n_dimensions, graph$n_dimensions)
  for (set in split(of_term[is_added], node[is_added])) together[set, set] <- TRUE
  which(together & lower.tri(together), arr.ind = TRUE)
}
