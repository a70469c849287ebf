# The parameters that multiply draws, whose signs mean nothing.

# Sets of parameters that only ever multiply draws which nothing else uses. Changing all their signs
# leaves the model as it is, since draws are symmetric. Each set has its spread first.
find_spreads <- function(graph, nodes, names, model) {
  draws <- which(graph$operation %in% graph_operations[c("draw", "inner_draw")])
  if (!length(draws)) {
    return(list())
  }
  is_product <- rep(rep(graph$operation == graph_operations[["sum"]], diff(graph$term_start)), 2)
  a <- c(graph$a, graph$b) + 1L
  b <- c(graph$b, graph$a) + 1L
  free <- nodes[graph$operation[nodes] == graph_operations[["parameter"]]]
  sets <- lapply(draws, function(own) {
    repeat {
      partners <- unique(b[a %in% own])
      reached <- union(own, b[a %in% partners])
      if (!all(partners %in% free, reached %in% draws, is_product[a %in% own])) {
        return(NULL)
      }
      if (length(reached) == length(own)) break
      own <- reached
    }
    set <- names[sort(match(partners, nodes))]
    set <- set[order(startsWith(set, "chol_"))]
    unname(split(set, class_roles(set, model)$class))
  })
  unique(unlist(sets, recursive = FALSE)) %||% list()
}

# Changes the sign of the draws that these parameters multiply.
reflect_parameters <- function(graph, positions) {
  nodes <- which(
    graph$operation == graph_operations[["parameter"]] & graph$index %in% (positions - 1L)
  ) - 1L
  terms <- graph$a %in% nodes | graph$b %in% nodes
  graph$weight[terms] <- -graph$weight[terms]
  graph
}

# -1 for each parameter in a set whose spread is negative, where the bounds allow the change.
spread_signs <- function(x, parameters) {
  signs <- stats::setNames(rep(1, length(x)), names(x))
  for (set in parameters$spreads) {
    at <- match(set, names(x))
    if (x[[at[1]]] < 0 && all(-x[at] >= parameters$lower[at] & -x[at] <= parameters$upper[at])) {
      signs[at] <- -1
    }
  }
  signs
}
