# The graph that the C core compiles; src/model/graph.h says what its nodes mean. Here nodes count
# from 1, and 0 is "none": a factor of 1, or a mask that is always on.

operation_names <- c(
  "parameter", "draw", "column", "inner_draw", "sum", "log_sum_exp", "log_mean_exp", "mean",
  "probit", "logit", "exp", "log", "power", "plogis", "pnorm", "abs", "positive_part",
  "expm1_ratio", "log1p", "expm1", "log_plogis", "log_pnorm", "qnorm_of_log", "equals",
  "is_positive", "frozen_exp", "demand", "demand_result", "step", "lookup", "axis_sum",
  "axis_log_sum_exp", "axis_running"
)
graph_operations <- stats::setNames(seq_along(operation_names) - 1L, operation_names)

# graph$add() appends one node for each element of `n_terms`, and returns their numbers.
new_graph <- function() {
  operations <- masks <- indices <- slots <- counts <- firsts <- seconds <- integer()
  constants <- weights <- numeric()
  inner <- logical() # from node 0 on: TRUE if it depends on inner draws, and else NA
  depths <- integer() # likewise: how many loops of the axis it varies in, or NA for none
  depth_of <- function(nodes) {
    at <- nodes + 1L
    pmax(depths[at], 0L, na.rm = TRUE)
  }
  is_inner <- function(nodes) {
    at <- nodes + 1L # this may add nodes first
    !is.na(inner[at])
  }
  add <- function(operation, a = integer(), b = 0L, weight = 1, n_terms = length(a), mask = 0L,
                  index = 0L, slot = 0L, constant = 0) {
    force(c(a, b, weight, n_terms, mask, index)) # arguments may add nodes of their own first
    varies <- if (length(inner)) is_inner(a) | is_inner(b)
    if (any(varies) && operation == "sum") {
      own <- gather_steady_terms(add, a, b, weight, n_terms, varies)
      return(append(operation, own$a, own$b, own$weight, own$n_terms, mask, varies = own$varies))
    }
    append(operation, a, b, weight, n_terms, mask, index, slot, constant, varies)
  }
  append <- function(operation, a, b, weight, n_terms, mask, index = 0L, slot = 0L, constant = 0,
                     varies = NULL) {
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
    if (operation == "inner_draw") {
      inner[nodes + 1L] <<- TRUE
    } else if (any(varies) && !operation %in% c("log_mean_exp", "mean")) {
      inner[rep(nodes, n_terms)[varies] + 1L] <<- TRUE
    }
    if (length(depths) || operation == "step") {
      depths[nodes + 1L] <<- node_depths(operation, depth_of, a, b, n_terms, mask)
    }
    nodes
  }
  # Copies of `nodes` in which `from` becomes `to`. Only nodes that `may_change` are searched.
  substitute <- function(nodes, from, to, may_change = function(node) depth_of(node) > 0L) {
    force(c(nodes, to))
    moved <- replace(seq(0L, length(operations)), from + 1L, to)
    starts <- cumsum(counts) - counts
    terms_of <- function(node) starts[node] + seq_len(counts[node])
    operands <- function(node) c(masks[node], firsts[terms_of(node)], seconds[terms_of(node)])
    for (node in nodes_below(nodes, operands, function(x) may_change(x) & !x %in% from)) {
      at <- terms_of(node)
      if (any(moved[operands(node) + 1L] != operands(node))) {
        moved[node + 1L] <- append(
          operation_names[operations[node] + 1L], moved[firsts[at] + 1L], moved[seconds[at] + 1L],
          weights[at], counts[node], moved[masks[node] + 1L], indices[node], 0L, constants[node]
        )
      }
    }
    as.integer(moved[nodes + 1L])
  }
  terms_of_sum <- function(node) {
    at <- sum(counts[seq_len(node - 1)]) + seq_len(counts[node])
    if (operations[node] == graph_operations[["sum"]]) {
      list(a = firsts[at], b = seconds[at], weight = weights[at])
    }
  }
  describe <- function() {
    list(
      operation = operations, mask = as.integer(masks) - 1L, index = as.integer(indices) - 1L,
      slot = as.integer(slots) - 1L, constant = constants,
      term_start = c(0L, as.integer(cumsum(counts))),
      a = as.integer(firsts) - 1L, b = as.integer(seconds) - 1L, weight = weights
    )
  }
  list(
    add = add, describe = describe, is_inner = is_inner, terms_of_sum = terms_of_sum,
    depth_of = depth_of, substitute = substitute, shared = new.env(parent = emptyenv()),
    nodes_of = function(names) which(operations %in% graph_operations[names])
  )
}

# A step opens a loop, and a reduction closes one.
node_depths <- function(operation, depth_of, a, b, n_terms, mask) {
  depths <- rep_len(depth_of(mask), length(n_terms))
  of_terms <- if (length(a)) pmax(depth_of(a), depth_of(b))
  for (depth in 1:2) {
    owners <- rep(seq_along(n_terms), n_terms)[of_terms == depth]
    depths[owners] <- pmax(depths[owners], depth)
  }
  depths + (operation == "step") - startsWith(operation, "axis_")
}

# These nodes and all that they are computed from, in order, as far as `is_wanted` holds.
nodes_below <- function(nodes, operands, is_wanted) {
  found <- integer()
  while (length(nodes <- setdiff(nodes[is_wanted(nodes)], found))) {
    found <- c(found, nodes)
    nodes <- unlist(lapply(nodes, operands))
  }
  sort(found)
}

# The terms of some sums, with those that do not vary with the inner draws added up apart. The
# core's loop then reads one node for them, and has fewer derivatives to keep.
gather_steady_terms <- function(add, a, b, weight, n_terms, varies) {
  b <- rep_len(b, length(a))
  weight <- rep_len(weight, length(a))
  owner <- rep(seq_along(n_terms), n_terms)
  n_factors <- tabulate(rep(owner, ((a > 0) + (b > 0)) * !varies), length(n_terms))
  split <- which(n_factors > 1 & seq_along(n_terms) %in% owner[varies])
  moves <- !varies & owner %in% split
  sizes <- tabulate(owner[moves])[split]
  sums <- if (length(split)) add("sum", a[moves], b[moves], weight[moves], sizes)
  owner <- c(owner[!moves], split)
  kept <- function(old, new) c(old[!moves], rep_len(new, length(split)))[order(owner)]
  list(
    a = kept(a, c(sums, 0L)), b = kept(b, 0L), weight = kept(weight, 1),
    varies = kept(varies, FALSE), n_terms = tabulate(owner, length(n_terms))
  )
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

is_fixed_node <- function(node, graph) {
  terms <- graph$term_start[node] + seq_len(diff(graph$term_start)[max(node, 1)])
  node == 0 || (graph$operation[node] == graph_operations[["sum"]] && all(graph$a[terms] < 0))
}
