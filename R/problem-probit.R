# What a multinomial probit's terms and data say about its likelihood.

is_linear_probit <- function(problem) problem$graph$n_inner > 0 && is_linear_and_concave(problem)

# The positions of the free parameters that are these cells of the covariance's factor.
cholesky_positions <- function(problem, cells = identity) {
  if (problem$graph$n_inner == 0 || !has_free_covariance(problem$spec$model)) {
    return(integer())
  }
  names <- cells(cholesky_names(names(problem$spec$codes)))
  which(vapply(problem$parameters$families, function(family) any(family %in% names), NA))
}

# Without a covariance the likelihood is concave. With more than five alternatives each start is
# dear, and the first is the optimum with independent errors.
is_single_start_probit <- function(problem) {
  is_linear_probit(problem) && (problem$graph$n_inner > 3 || !length(cholesky_positions(problem)))
}

# Rival optima come with a covariance that is nearly singular.
is_regular_probit <- function(problem, x) {
  is_linear_probit(problem) && all(abs(x[cholesky_positions(problem, diag)]) > 0.4)
}

# If every difference of utilities has the same columns, with coefficients of its own, a change in
# the covariance can be undone by one in those (Keane 1992). Then only the shape of the normal
# identifies it, and not at all with constants alone. Gives the positions of its free parameters.
unidentified_covariance <- function(problem) {
  own <- cholesky_positions(problem)
  terms <- problem$terms
  is_plain <- length(own) > 0 && !any(terms$mixed) && !is.list(problem$spec$model$classes)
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
