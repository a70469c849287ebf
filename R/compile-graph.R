# The graph that the C core compiles; src/model/graph.h says what its nodes mean. Here nodes count
# from 1, and 0 is "none": a factor of 1, or a mask that is always on.

graph_operations <- c(
  parameter = 0L, draw = 1L, column = 2L, sum = 3L, log_sum_exp = 4L, probit = 5L, logit = 6L,
  exp = 7L, log = 8L, power = 9L, plogis = 10L, pnorm = 11L, abs = 12L, positive_part = 13L,
  expm1_ratio = 14L, log1p = 15L, expm1 = 16L, log_plogis = 17L, log_pnorm = 18L, equals = 19L,
  is_positive = 20L, frozen_exp = 21L, demand = 22L, demand_result = 23L
)

# graph$add() appends one node for each element of `n_terms`, and returns their numbers.
new_graph <- function() {
  operations <- masks <- indices <- slots <- counts <- firsts <- seconds <- integer()
  constants <- weights <- numeric()
  add <- function(operation, a = integer(), b = 0L, weight = 1, n_terms = length(a), mask = 0L,
                  index = 0L, slot = 0L, constant = 0) {
    force(c(a, b, weight, n_terms, mask, index)) # arguments may add nodes of their own first
    nodes <- length(operations) + seq_along(n_terms)
    terms <- length(firsts) + seq_along(a)
    operations[nodes] <<- graph_operations[[operation]]
    masks[nodes] <<- mask
    indices[nodes] <<- index
    slots[nodes] <<- slot
    constants[nodes] <<- constant
    counts[nodes] <<- n_terms
    firsts[terms] <<- a
    seconds[terms] <<- b
    weights[terms] <<- weight
    nodes
  }
  describe <- function() {
    list(
      operation = operations, mask = as.integer(masks) - 1L, index = as.integer(indices) - 1L,
      slot = as.integer(slots) - 1L, constant = constants,
      term_start = c(0L, as.integer(cumsum(counts))),
      a = as.integer(firsts) - 1L, b = as.integer(seconds) - 1L, weight = weights
    )
  }
  list(add = add, describe = describe, shared = new.env(parent = emptyenv()))
}

# As graph$add() for one node, but equal nodes are made once.
shared_node <- function(
  graph, operation, a = integer(), b = 0L, weight = 1, mask = 0L,
  constant = 0
) {
  key <- paste(c(operation, a, "|", b, mask, sprintf("%a", c(weight, constant))), collapse = " ")
  if (nchar(key) > 5000) {
    return(graph$add(operation, a, b, weight, mask = mask, constant = constant))
  }
  remember(graph$shared, key, graph$add(operation, a, b, weight, mask = mask, constant = constant))
}

constant_node <- function(graph, value) shared_node(graph, "sum", 0L, weight = value)

sum_node <- function(graph, a, b = 0L, weight = 1) {
  if (length(a) == 1 && a > 0 && b == 0 && weight == 1) a else graph$add("sum", a, b, weight)
}

product_node <- function(graph, a, b) {
  if (a == 0 || b == 0) a + b else shared_node(graph, "sum", min(a, b), max(a, b))
}

function_node <- function(graph, operation, a, mask = 0L, constant = 0) {
  shared_node(
    graph, operation, if (a == 0) constant_node(graph, 1) else a,
    mask = mask, constant = constant
  )
}

reciprocal_node <- function(graph, a, mask = 0L) function_node(graph, "power", a, mask, -1)

# One node for each element of `a`.
function_nodes <- function(graph, operation, a, mask = 0L, constant = 0) {
  graph$add(operation, a, n_terms = rep(1L, length(a)), mask = mask, constant = constant)
}

# a + sign * b, element by element.
pair_sums <- function(graph, a, b, sign = 1) {
  pairs <- rbind(a, b)
  graph$add("sum", c(pairs), weight = c(1, sign), n_terms = rep(2L, ncol(pairs)))
}

scaled_nodes <- function(graph, a, factor, weight = 1) {
  if (factor == 0L && weight == 1) a else graph$add("sum", a, factor, weight, rep(1L, length(a)))
}

# The same with a factor for each element.
scaled_each <- function(graph, a, factors) {
  at <- which(factors > 0L)
  replace(a, at, graph$add("sum", a[at], factors[at], n_terms = rep(1L, length(at))))
}

# Whether a - b is positive.
exceeds_node <- function(graph, a, b = 0L) {
  function_node(graph, "is_positive", pair_sums(graph, a, b, -1))
}

# Copies of nodes without parameters that are 0 wherever their masks are.
masked_nodes <- function(graph, nodes, masks) {
  masks <- rep_len(masks, length(nodes))
  at <- which(masks > 0 & nodes > 0)
  nodes[at] <- graph$add("sum", nodes[at], n_terms = rep(1L, length(at)), mask = masks[at])
  nodes
}

field_of <- function(branches, field) vapply(branches, function(branch) branch[[field]] %||% 0L, 0L)

products <- function(graph, a, b) {
  vapply(seq_along(a), function(i) product_node(graph, a[[i]], b[[i]]), 0L)
}
