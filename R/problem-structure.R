# What a model's terms and data say about its likelihood, for the diagnosis.

is_linear_logit <- function(problem) {
  model <- problem$spec$model
  terms <- problem$terms
  graph <- problem$graph
  is_constant <- function(node) {
    all(graph$a[graph$term_start[node] + 1L] < 0) &&
      graph$operation[node] == graph_operations[["sum"]]
  }
  others <- setdiff(terms$coefficient, c(0L, problem$parameters$nodes))
  !is_mixture(model) && !length(model$nests) && !length(model$indicators) && !any(terms$mixed) &&
    all(vapply(others, is_constant, NA))
}

terms_of <- function(k, problem) {
  which(problem$terms$coefficient == problem$parameters$nodes[k] & !problem$terms$mixed)
}

is_constant_term <- function(k, problem) {
  own <- terms_of(k, problem)
  length(own) > 0 && all(problem$terms$data[own] == 0L)
}

never_chosen <- function(problem) {
  counts <- unlist(map_problem(problem, count_alternatives))
  setdiff(names(counts), names(counts)[counts > 0])
}

count_alternatives <- function(compiled) {
  kind_of(compiled$spec$model$choice)$counts(compiled$observed, compiled)
}

# For each of these parameters, whether its columns are 0 wherever they matter. It holds only for
# terms that are a parameter times data.
have_zero_columns <- function(problem, names) {
  Reduce(`&`, map_problem(problem, zero_in_part, names = names))
}

zero_in_part <- function(compiled, names) {
  terms <- compiled$terms
  is_zero <- function(term) {
    values <- if (terms$data[term] > 0) values_of_nodes(compiled, terms$data[term]) else 1
    mask <- compiled$available[terms$slot[term]]
    matters <- if (mask > 0) values_of_nodes(compiled, mask) != 0 else TRUE
    !any(values != 0 & matters, na.rm = TRUE)
  }
  nodes <- compiled$parameters$nodes[match(names, compiled$parameters$names)]
  vapply(nodes, function(node) {
    is.null(Find(Negate(is_zero), which(terms$coefficient == node & terms$weight != 0)))
  }, NA)
}
