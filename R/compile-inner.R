# Integrals within a situation, over its own draws and a probit's errors. src/model/integrals.c has
# the method.

# The first dimensions belong to the model's `draw(level = "situation")`.
situation_draw_node <- function(name, place) {
  build <- place$scope$build
  if (place$level == "person") {
    abort("model",
      "`{sub(draw_prefixes[['situation']], '', name, fixed = TRUE)}` is drawn for each situation, so
      it cannot enter an indicator or a class's membership.",
      i = "Leave out `level` for a person's draw, or move the indicator to `outcomes`."
    )
  }
  dimensions <- build$situation_dimensions
  remember(build$graph$shared, name, from_normal(
    build$graph$add("inner_draw", n_terms = 0L, index = match(name, names(dimensions))),
    dimensions[[name]], build$graph
  ))
}

# Nodes for the first `n` dimensions after those: standard normals, or logs of uniforms.
error_draw_nodes <- function(build, n, is_log_uniform = FALSE) {
  build$graph$add("inner_draw",
    n_terms = integer(n), index = length(build$situation_dimensions) + seq_len(n),
    constant = as.double(is_log_uniform)
  )
}

# The log of the mean of exp(node) over the inner draws. Terms without them stay out of the loop.
inner_log_mean <- function(graph, node) {
  if (!graph$is_inner(node)) {
    return(node)
  }
  terms <- flat_terms(graph, node)
  varies <- graph$is_inner(terms$a) | graph$is_inner(terms$b)
  inside <- graph$add("sum", terms$a[varies], terms$b[varies], terms$weight[varies])
  sum_node(
    graph, c(graph$add("log_mean_exp", inside), terms$a[!varies]), c(0L, terms$b[!varies]),
    c(1, terms$weight[!varies])
  )
}

# A node as terms, with the plain sums of inner nodes in it opened up.
flat_terms <- function(graph, node, depth = 2) {
  terms <- graph$terms_of_sum(node) %||% list(a = node, b = 0L, weight = 1)
  opens <- graph$is_inner(terms$a) & terms$b == 0L & terms$weight == 1 & terms$a != node & depth > 1
  parts <- lapply(terms$a[opens], flat_terms, graph = graph, depth = depth - 1)
  do.call(Map, c(list(c, lapply(terms, `[`, !opens)), parts))
}

# The nodes' means over the inner draws.
inner_means <- function(graph, nodes) {
  at <- which(graph$is_inner(nodes))
  if (length(at)) nodes[at] <- function_nodes(graph, "mean", nodes[at])
  nodes
}

# The core with every draw of a person or a situation at 0, or at 1. The latter become one more of
# the former, and a probit's errors stay.
with_held_draws <- function(core, spec, at_one) {
  graph <- core$graph
  n_own <- length(draw_dimensions(spec$model, "situation"))
  own <- graph$operation == graph_operations[["inner_draw"]] & graph$index < n_own
  graph$operation[own] <- graph_operations[["draw"]]
  graph$index[own] <- graph$n_dimensions
  n <- graph$n_dimensions <- graph$n_dimensions + any(own)
  revise(core, graph = graph, draws = if (at_one && n > 0) {
    fixed_draws(describe_draws(snm_draws(1), rep("normal", n)), 1L, rep(1, n), 0)
  })
}

# The points that serve where no fit chooses them. Under a person's draws fewer do.
usual_inner_points <- function(n_dimensions, has_outer) {
  (if (has_outer) c(16L, 64L, 64L) else c(32L, 256L, 1024L))[min(n_dimensions, 3)]
}

# Those that lead near the optimum, and place a person's draws.
few_inner_points <- function(n_dimensions, has_outer) {
  (if (has_outer) c(8L, 16L, 16L) else c(16L, 64L, 32L))[min(n_dimensions, 3)]
}

# In a forecast for the population each of a person's draws has other points, so very few do.
forecast_inner_points <- function(inner, n_dimensions, has_outer, is_population) {
  if (has_outer && is_population) {
    return(c(8L, 16L)[min(n_dimensions, 2)])
  }
  usual <- usual_inner_points(n_dimensions, has_outer)
  if (has_outer) inner$n %||% usual else max(2L * usual, min(inner$n, 4096L))
}

# `n` is the number of nodes in each dimension of a grid, or else of Sobol points.
inner_rule <- function(inner, n_dimensions, n = inner$n) {
  if (inner$type == "quadrature" && n_dimensions > 2) {
    abort("draws", "Quadrature needs one or two dimensions, but this model has {n_dimensions}.",
      i = "Leave out `type`."
    )
  }
  is_grid <- inner$type != "sobol" && (n_dimensions == 1 || (n_dimensions == 2 && n >= 64)) ||
    inner$type == "quadrature"
  list(n = as.integer(if (is_grid) round(n^(1 / n_dimensions)) else n), is_grid = is_grid)
}

# How many points that is in all.
count_inner_points <- function(rule, n_dimensions) rule$n^(if (rule$is_grid) n_dimensions else 1)

# Fills in the number of points, now that the dimensions are known.
sized_inner <- function(inner, n_dimensions, has_outer) {
  check_limit(n_dimensions, "dimensions", "dimensions of draws within a situation")
  n <- if (inner$type == "quadrature" && !is.null(inner$nodes)) inner$nodes^min(n_dimensions, 2)
  n <- inner$n %||% n %||% usual_inner_points(n_dimensions, has_outer)
  check_limit(n, "draws", "points within a situation")
  revise(inner, n = as.integer(n))
}

# The core's points within a situation; NULL if it has no such integral.
describe_inner <- function(build, n_dimensions, roots) {
  if (n_dimensions == 0) {
    return(NULL)
  }
  spec <- build$spec
  has_outer <- !is.null(spec$draws)
  inner <- sized_inner(spec$inner, n_dimensions, has_outer)
  if (length(roots$outputs)) {
    n <- forecast_inner_points(inner, n_dimensions, has_outer, is.null(build$observed))
    inner <- revise(inner, n = n, fineness = 1L, type = "any")
  }
  ids <- build$layout$persons$ids
  c(inner_rule(inner, n_dimensions), list(
    seed = inner$seed, keys = if (!is.null(ids)) id_keys(ids),
    first_position = as.double(build$frame$offset %||% 0), by_situation = FALSE, plan = inner,
    ordering_names = build$ordering_names
  ))
}

# The core with the points of another plan. Where it is `fine`, it has those for values.
with_inner_plan <- function(core, plan = core$inner$plan, fine = FALSE) {
  if (is.null(core$inner)) {
    return(core)
  }
  rule <- inner_rule(plan, core$graph$n_inner, plan$n * if (fine) plan$fineness else 1L)
  seed <- if (plan$is_other) other_seed(plan$seed) else plan$seed
  core$inner <- revise(core$inner, n = rule$n, is_grid = rule$is_grid, seed = seed, plan = plan)
  with_ordering(core)
}

# Sets the numbers of R/compile-probit-order.R, which are the only sums that have a `constant`.
with_ordering <- function(core) {
  values <- core$inner$plan[["ordered_at"]]
  if (length(values)) {
    graph <- core$graph
    nodes <- which(graph$operation == graph_operations[["sum"]] & graph$constant > 0)
    values <- unname(values[core$inner$ordering_names[graph$constant[nodes]]])
    core$graph$weight[graph$term_start[nodes] + 1L] <- replace(values, is.na(values), 0)
  }
  core
}

with_few_inner_points <- function(core) {
  if (is.null(core$inner)) {
    return(core)
  }
  n <- few_inner_points(core$graph$n_inner, has_outer = TRUE)
  with_inner_plan(core, revise(core$inner$plan, n = n, is_other = FALSE))
}

# The core with one point for each situation, from R's random numbers.
with_random_inner <- function(core) {
  if (!is.null(core$inner)) {
    core$inner <- revise(core$inner,
      n = 1L, is_grid = FALSE, by_situation = TRUE, seed = sample.int(.Machine$integer.max, 1)
    )
  }
  core
}
