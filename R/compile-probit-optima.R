# What a multinomial probit's terms and data say about its likelihood.

# The positions of the free parameters that are these cells of the covariance's factor.
cholesky_positions <- function(problem, cells = identity) {
  if (problem$graph$n_inner == 0 || !has_free_covariance(problem$spec$model)) {
    return(integer())
  }
  names <- cells(cholesky_names(names(problem$spec$codes)))
  which(is_among(problem$parameters, names))
}

# Rival optima come with a covariance that is nearly singular. Its factor's first cell is 1.
# A cell within two standard errors of 0 can still go there once the points are enough.
least_regular_diagonal <- c(size = 0.4, errors = 2)

# Beyond this many dimensions, or five alternatives, each start is too dear to repeat.
most_searched_dimensions <- 3

# Those of such a probit's factor, if one of its diagonal is `pressed` against the bound; else none.
singular_factor_positions <- function(problem, pressed) {
  is_large <- problem$graph$n_inner > most_searched_dimensions
  is_singular <- is_large && any(pressed[cholesky_positions(problem, diag)])
  if (is_singular) cholesky_positions(problem) else integer()
}

# Without a covariance the likelihood is concave. The first start is the optimum with independent
# errors, and `first` is where it led, if that is known.
probit_needs_one_start <- function(problem, first = NULL) {
  if (problem$graph$n_inner > most_searched_dimensions || !length(cholesky_positions(problem))) {
    return(TRUE)
  }
  diagonal <- cholesky_positions(problem, diag)
  least <- least_regular_diagonal
  !is.null(first) && isTRUE(all(
    abs(first$x[diagonal]) > pmax(least[["size"]], least[["errors"]] * first$errors[diagonal])
  ))
}

# If every difference of utilities has the same columns, with coefficients of its own, a change in
# the covariance can be undone by one in those (Keane 1992). Then only the shape of the normal
# identifies it, and not at all with constants alone.
unidentified_probit <- function(problem, over_parts) {
  names <- problem$parameters$names[cholesky_positions(problem)]
  is_plain <- length(names) > 0 && !any(problem$terms$mixed) && !is.list(problem$spec$model$classes)
  if (is_plain && !any(unlist(over_parts(problem, has_exclusions)))) {
    new_finding("identification", names,
      "The covariance of the errors ({name_list(names)}) is not identified: no attribute varies by
      alternative, so the coefficients can undo a change in it.",
      i = "Add such an attribute, as a price is, or use `errors = \"independent_probit\"`."
    )
  }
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
