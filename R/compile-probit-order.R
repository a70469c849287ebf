# The order in which the GHK simulator takes a winner's rivals. With the closest first, the later
# dimensions hardly matter, and a singular covariance's step falls on a rival that is far behind.
#
# The order follows the utilities at the parameters `ordered_at` of the inner plan, and stays as the
# estimates move, so that the likelihood is smooth. Without those it is that of the alternatives.

# The name, beside the parameters', of a number that is 1 once there is an order.
order_switch <- "(ordered)"

# Scores differ by at least the first, and a closed rival's is lower by the second. A utility that
# is larger than that, or is no number, counts as 0, so that the order is always complete.
order_margins <- c(tie = 1e-6, closed = 1e6)

# As contest_of_chosen(), with the rivals in order and their covariance. A column of `contrasts` C
# takes the winner from one rival, so with the errors' factor L the covariance is C' L L' C.
ordered_contest <- function(scope, chosen) {
  graph <- scope$build$graph
  available <- scope$build$available
  n <- length(chosen) - 1
  chosen[1] <- graph$add("sum", c(0L, chosen[-1]), weight = c(1, rep(-1, n)))
  places <- rival_places(graph, order_scores(scope, chosen), chosen)
  contrasts <- matrix(pair_sums(graph, c(places), chosen, -1), n + 1)
  open <- if (any(available > 0L)) column_sums(graph, places, rep(available, n)) else integer(n)
  gaps <- column_sums(graph, contrasts, rep(scope$utilities, n), -1)
  new_contest(gaps, open, function() {
    factor <- cholesky_nodes(scope)
    loadings <- vapply(seq_len(n), function(k) {
      column_sums(graph, contrasts[1 + k:n, , drop = FALSE], rep(factor[k:n, k], n))
    }, integer(n))
    symmetric_nodes(n, function(i, j) {
      column_sums(graph, t(loadings[i, , drop = FALSE]), t(loadings[j, , drop = FALSE]))
    })
  })
}

# A node for each alternative and each place: 1 where it is the rival with that rank by `scores`.
rival_places <- function(graph, scores, chosen) {
  size <- length(scores)
  is_rival <- pair_sums(graph, 0L, chosen, -1)
  beats <- matrix(constant_node(graph, 0), size, size) # whether the row's beats the column's
  later <- which(lower.tri(beats), arr.ind = TRUE)
  leads <- pair_sums(graph, scores[later[, 1]], scores[later[, 2]], -1)
  beats[later] <- function_nodes(graph, "is_positive", leads)
  beats[later[, 2:1]] <- pair_sums(graph, 0L, beats[later], -1)
  ranks <- column_sums(graph, beats, rep(is_rival, size))
  places <- rep(seq_len(size - 1) - 1, each = size)
  matrix(function_nodes(graph, "equals", rep(ranks, size - 1), is_rival, places), size)
}

# Ties go by the alternatives' order, with the first in the winner's place.
order_scores <- function(scope, chosen) {
  build <- scope$build
  graph <- build$graph
  positions <- -order_margins[["tie"]] * seq_along(chosen)
  scores <- vapply(positions, constant_node, 0L, graph = graph)
  scores[1] <- graph$add("sum", chosen, weight = positions)
  if (length(chosen) == 3) { # one dimension is integrated exactly in either order
    return(scores)
  }
  utilities <- at_ordering_values(build, scope$utilities)
  bounded <- graph$add("sum", rbind(0L, function_nodes(graph, "abs", utilities)),
    weight = c(order_margins[["closed"]], -1), n_terms = rep(2L, length(chosen))
  )
  utilities <- masked_nodes(graph, utilities, function_nodes(graph, "is_positive", bounded))
  merits <- column_sums(graph, rbind(utilities, build$available, 0L),
    weight = c(1, order_margins[["closed"]] * c(1, -1))
  )
  pair_sums(graph, scores, scaled_nodes(graph, merits, ordering_value(order_switch, build)))
}

# Copies of these nodes with constants for the parameters, and with 0 for the draws.
at_ordering_values <- function(build, nodes) {
  graph <- build$graph
  parameters <- unlist(build$parameter_nodes)
  parameters <- parameters[parameters %in% graph$nodes_of("parameter")]
  draws <- graph$nodes_of(c("draw", "inner_draw"))
  constants <- vapply(names(parameters), ordering_value, 0L, build)
  constants <- c(constants, rep(constant_node(graph, 0), length(draws)))
  graph$substitute(nodes, c(parameters, draws), constants, function(node) node > 0L)
}

# A number that with_ordering() sets. Its `constant` is its name's place among the `ordering_names`.
ordering_value <- function(name, build) {
  remember(build$graph$shared, paste("ordering", name), {
    build$ordering_names <- c(build$ordering_names, name)
    build$graph$add("sum", 0L, weight = 0, constant = length(build$ordering_names))
  })
}
