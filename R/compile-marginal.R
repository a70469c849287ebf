# The graph in which the draws are the random coefficients themselves, as src/model/marginal.h has
# it. A dimension is *scaled* if its draw is normal and only multiplies standard deviations and
# Cholesky elements. Those then leave the graph, and become the covariance of the draws. Any other
# dimension stays a standard normal, and what multiplies it is an ordinary parameter.

# One class's part in the integral, by positions among the model's parameters.
new_marginal_class <- function(
  parameters, # the mean of each dimension, or NA for 0; and then the class's ordinary parameters
  factor # the lower triangular Cholesky factor, with 0 where it has no parameter
) {
  fields()
}

is_scaled <- function(class) diag(class$factor) > 0

# For each term of a graph that reads a draw or one of the `spreads`: the draw's `dimension` and the
# `position` of the parameter that multiplies it. Either is NA where the term has something else.
draw_products <- function(graph, spreads = integer()) {
  index_of <- function(operation) {
    index <- c(NA, ifelse(graph$operation == graph_operations[[operation]], graph$index + 1L, NA))
    pmax(index[graph$a + 2L], index[graph$b + 2L], na.rm = TRUE)
  }
  dimension <- index_of("draw")
  position <- index_of("parameter")
  term <- which(!is.na(dimension) | position %in% spreads)
  list(term = term, dimension = dimension[term], position = position[term])
}

# Whether the scaled draws and their spreads only multiply each other. In a forecast they may not.
can_fold_spreads <- function(graph, classes) {
  products <- draw_products(graph, setdiff(unlist(lapply(classes, `[[`, "factor")), 0))
  scaled <- unlist(lapply(classes, function(class) which(is_scaled(class))))
  is_folded <- products$dimension %in% c(NA, scaled)
  !anyNA(c(products$dimension[is_folded], products$position[is_folded]))
}

# The core of the class whose number is `k`.
marginal_core <- function(core, class, k) {
  old <- folded_graph(core$graph, list(class))
  d <- old$n_dimensions
  is_parameter <- old$operation == graph_operations[["parameter"]]
  kept <- d + match(old$index[is_parameter] + 1L, class$parameters[-seq_len(d)])
  old$index[is_parameter] <- ifelse(is.na(kept), 0L, kept) - 1L
  old <- with_zero_nodes(old, which(is_parameter)[is.na(kept)])
  head <- new_graph()
  means <- head$add("parameter", n_terms = integer(d), index = seq_len(d))
  latent <- pair_sums(head, means, head$add("draw", n_terms = integer(d), index = seq_len(d)))
  distributions <- draw_distributions[core$draws$distribution + 1L]
  values <- unlist(Map(from_normal, latent, distributions, MoreArgs = list(graph = head)))
  roots <- core$roots
  n_outputs <- length(roots$outputs) / length(roots$unit)
  core$roots <- list(
    situation = roots$situation[k], unit = roots$unit[k],
    outputs = roots$outputs[(k - 1) * n_outputs + seq_len(n_outputs)]
  )
  old$n_parameters <- length(class$parameters)
  with_draws_replaced(revise(core, graph = old), head, values)
}

# The graph in which a scaled draw stands for its coefficient's mean and its row of the factor.
folded_graph <- function(graph, classes) {
  products <- draw_products(graph)
  is_draw <- c(FALSE, graph$operation == graph_operations[["draw"]])
  folded <- integer()
  for (class in classes) {
    own <- products$term[which(products$position == diag(class$factor)[products$dimension])]
    graph$a[own] <- ifelse(is_draw[graph$a[own] + 2L], graph$a[own], graph$b[own])
    graph$b[own] <- -1L
    means <- class$parameters[seq_len(graph$n_dimensions)]
    folded <- c(folded, means, class$factor[lower.tri(class$factor)])
  }
  is_parameter <- graph$operation == graph_operations[["parameter"]]
  with_zero_nodes(graph, which(is_parameter & (graph$index + 1L) %in% setdiff(folded, 0L)))
}

# The graph in which these nodes are 0, without the terms that vanish with them.
with_zero_nodes <- function(graph, nodes) {
  graph$operation[nodes] <- graph_operations[["sum"]]
  is_sum <- graph$operation == graph_operations[["sum"]]
  while (length(nodes)) {
    sizes <- diff(graph$term_start)
    owner <- rep(seq_along(sizes), sizes)
    is_kept <- !is_sum[owner] | !(graph$a %in% (nodes - 1L) | graph$b %in% (nodes - 1L))
    left <- tabulate(owner[is_kept], length(sizes))
    graph[c("a", "b", "weight")] <- lapply(graph[c("a", "b", "weight")], `[`, is_kept)
    graph$term_start <- c(0L, cumsum(left))
    nodes <- which(left == 0 & sizes > 0)
  }
  graph
}

# The core whose graph starts with `head`, and reads its `values` in place of the draws.
with_draws_replaced <- function(core, head, values) {
  old <- core$graph
  head <- head$describe()
  is_draw <- old$operation == graph_operations[["draw"]]
  moved <- length(head$operation) + seq_along(is_draw)
  moved[is_draw] <- values[old$index[is_draw] + 1L]
  renumber <- function(nodes) c(0L, moved)[nodes + 2L] - 1L # from 0, as the core counts
  old[c("mask", "a", "b")] <- lapply(old[c("mask", "a", "b")], renumber)
  old$operation[is_draw] <- graph_operations[["sum"]]
  core$graph[names(head)] <- join_graphs(head, old)
  core$graph$axis <- if (!is.null(old$axis)) renumber(old$axis)
  revise(core, roots = lapply(core$roots, renumber))
}
