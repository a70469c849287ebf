# The slopes of a log-likelihood in absorbed constants, as sums of residuals.

# For each slot, the derivative of a class's log-likelihood in its utility: those of the `whole`
# model, and of the `simple` one without nests.
residual_nodes <- function(scope, root) {
  build <- scope$build
  graph <- build$graph
  picked <- build$observed[[1]]$picked
  total <- build$observed[[1]]$own$total %||% 0L
  less_expected <- function(observed, shares) {
    along(graph, pair_sums(graph, observed, scaled_nodes(graph, shares, total), -1))
  }
  simple <- less_expected(picked, logit_shares(graph, scope$utilities, build$available))
  if (!length(scope$model$nests)) {
    return(list(whole = simple, simple = simple))
  }
  if (!build$layout$is_on_axis) {
    return(list(whole = adjoint_nodes(graph, root, scope$utilities), simple = simple))
  }
  # With y choices of it and Y in its nest: mu y + (1 - mu) Y P(it | nest) - total P(it).
  nests <- nests_on_axis(scope)
  in_nest <- reduction_node(graph, "axis_sum", picked, build$available, axis_of(graph)$loops[[2]])
  log_within <- pair_sums(graph, nests$scaled, nests$within, -1)
  shared <- product_node(graph, in_nest, function_node(graph, "exp", log_within, build$available))
  observed <- graph$add(
    "sum", c(picked, shared, shared), c(nests$scale, 0L, nests$scale), c(1, 1, -1)
  )
  shares <- function_node(graph, "exp", nests$log_p, build$available)
  list(whole = less_expected(observed, shares), simple = simple)
}

# The outputs of each class's residuals, with the drift and `steady` without it.
describe_residuals <- function(built) {
  lapply(list(drifting = built$classes, steady = built$steady_classes), function(classes) {
    residuals <- lapply(classes, `[[`, "residuals")
    list(
      whole = lapply(residuals, `[[`, "whole"), simple = list(residuals[[1]]$simple),
      roots = list(whole = field_of(classes, "value"), simple = classes[[1]]$simple)
    )
  })
}

# A core whose outputs, one node for each slot and class, are summed by the value that they are of.
# It gives a matrix of those values by the slopes in `x` and then the sums, or by each situation's
# `segment` if there is no `x`.
sums_by_value <- function(compiled, core, x = numeric(), segment = NULL) {
  own <- compiled$absorption
  layout <- compiled$layout
  n_groups <- max(length(own$labels), 2L) # one column would not be along the axis
  group <- NULL
  if (layout$is_on_axis) {
    core$graph$axis[2] <- own$codes - 1L
    core$data$n_slots <- n_groups
  } else {
    group <- remember(compiled$graph$shared, "codes", {
      codes <- values_of_nodes(compiled, own$codes)
      as.integer(pmin(pmax(replace(codes, is.na(codes), 0), 0), n_groups - 1) + 1)
    })
  }
  weights <- structure(core_weights(core, layout), segment = segment)
  sums <- .Call(C_expectation_slopes, core, as.double(x), weights, group, n_groups)
  if (!is.null(segment)) sums <- t(matrix(sums, n_groups))
  t(sums)[seq_along(own$labels), , drop = FALSE]
}

# Of each situation.
core_weights <- function(core, layout) {
  weights <- rep_len(core$data$weights %||% 1, layout$n_units)
  weights[group_of_members(layout$persons, layout$n_situations)]
}
