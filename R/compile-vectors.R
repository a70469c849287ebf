# The vectors that the core reads.

# A vector without an expression is the compiler's own.
add_vectors <- function(expressions, values, build, domain = new_domain("row")) {
  indices <- length(build$vectors) + seq_along(values)
  build$vectors <- c(build$vectors, unname(values))
  build$sources <- c(build$sources, expressions)
  build$domains <- c(build$domains, rep(list(domain), length(values)))
  indices
}

# The element of `values` at a position from 0.
lookup_node <- function(build, values, position) {
  build$graph$add("lookup", position, index = add_vectors(list(NULL), list(values), build))
}

# A node with one of the `values` for each situation.
situation_node <- function(build, values) {
  build$graph$add("column", n_terms = 0L, index = add_vectors(list(NULL), list(values), build))
}
