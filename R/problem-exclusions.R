# Whether the data can tell a probit's covariance from its coefficients.

# If every difference of utilities has the same columns, with coefficients of its own, a change in
# the covariance can be undone by one in those (Keane 1992). Then only the shape of the normal
# identifies it, and not at all with constants alone. Gives the positions of its free parameters.
unidentified_covariance <- function(problem) {
  model <- problem$spec$model
  if (problem$graph$n_inner == 0 || !has_free_covariance(model)) {
    return(integer())
  }
  names <- cholesky_names(names(problem$spec$codes))
  own <- which(vapply(problem$parameters$families, function(family) any(family %in% names), NA))
  terms <- problem$terms
  is_plain <- length(own) > 0 && !any(terms$mixed) && !is.list(model$classes)
  if (is_plain && !any(unlist(map_problem(problem, has_exclusions)))) own else integer()
}

# Whether choice sets vary, an attribute has one coefficient for several alternatives or a fixed
# one, or the alternatives have different columns. A weighted sum stands for each column.
has_exclusions <- function(compiled) {
  terms <- compiled$terms
  n <- compiled$layout$n_situations
  for (mask in setdiff(compiled$available, 0L)) {
    if (total_of_node(compiled, mask) < n) {
      return(TRUE)
    }
  }
  weights <- key_ranks(as.double(seq_len(n)))
  seen <- data.frame(coefficient = integer(), slot = integer(), sum = numeric())
  for (term in order(terms$coefficient)) {
    values <- if (terms$data[term] > 0) values_of_nodes(compiled, terms$data[term]) else 1
    if (terms$weight[term] == 0 || all(values == values[1])) next
    coefficient <- terms$coefficient[term]
    sum <- signif(sum(weights * values) / max(abs(values)), 10)
    if (is_fixed_node(coefficient, compiled$core$graph) ||
      any(seen$coefficient == coefficient & seen$sum != sum)) {
      return(TRUE)
    }
    seen[nrow(seen) + 1, ] <- list(coefficient, terms$slot[term], sum)
  }
  n_holders <- tapply(seen$slot, seen$sum, function(slots) length(unique(slots)))
  n_coefficients <- tapply(seen$coefficient, seen$sum, function(nodes) length(unique(nodes)))
  any(pmin(n_holders, n_coefficients) < length(compiled$available) - 1)
}

is_fixed_node <- function(node, graph) {
  terms <- graph$term_start[node] + seq_len(diff(graph$term_start)[max(node, 1)])
  node == 0 || (graph$operation[node] == graph_operations[["sum"]] && all(graph$a[terms] < 0))
}
