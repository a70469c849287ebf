# Reverse differentiation of unrolled nodes, as further nodes of the graph.

# For each of the `inputs`, the node of the derivative of `root` in it. It knows the operations of
# R/compile-nests.R, in which no mask depends on an input.
adjoint_nodes <- function(graph, root, inputs) {
  whole <- graph$describe()
  terms_of <- function(node) whole$term_start[node] + seq_len(diff(whole$term_start[node + 0:1]))
  steps <- c("sum", "log_sum_exp", "exp", "log", "power")
  varies <- seq(0L, root) %in% inputs # from node 0 on
  for (node in setdiff(seq(min(inputs), root), inputs)) {
    at <- terms_of(node)
    varies[node + 1L] <- whole$operation[node] %in% graph_operations[steps] &&
      any(varies[c(whole$a[at], whole$b[at]) + 2L])
  }
  received <- vector("list", root) # for each node, the (a, b, weight) of its adjoint's terms
  received[[root]] <- c(0, 0, 1)
  adjoint_of <- function(node) {
    terms <- matrix(received[[node]] %||% c(0, 0, 0), 3)
    graph$add("sum", terms[1, ], terms[2, ], terms[3, ])
  }
  for (node in rev(setdiff(which(varies) - 1L, inputs))) {
    if (is.null(received[[node]])) next
    adjoint <- adjoint_of(node)
    partials <- partial_nodes(graph, whole, node, terms_of(node))
    for (i in which(varies[partials$of + 1L])) {
      operand <- partials$of[i]
      received[[operand]] <- c(received[[operand]], adjoint, partials$node[i], partials$weight[i])
    }
  }
  vapply(inputs, adjoint_of, 0L)
}

# The derivative of a node in each operand that it is `of`, as `weight` times a `node`.
partial_nodes <- function(graph, whole, node, terms) {
  a <- whole$a[terms] + 1L
  b <- whole$b[terms] + 1L
  mask <- whole$mask[node] + 1L
  power <- whole$constant[node]
  of_a <- function(nodes, weight = 1) list(of = a, node = nodes, weight = rep(weight, length(a)))
  switch(operation_names[whole$operation[node] + 1L],
    sum = list(of = c(a, b), node = c(b, a), weight = rep(whole$weight[terms], 2)),
    log_sum_exp = of_a(function_nodes(graph, "exp", pair_sums(graph, a, node, -1), b)),
    exp = of_a(node),
    log = of_a(reciprocal_node(graph, a, mask)),
    power = of_a(function_node(graph, "power", a, mask, power - 1), power)
  )
}
