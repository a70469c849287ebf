# Willingness to pay over a population: of tastes, of rows, or of both.

ratio_function <- function(ratio, expr = ratio_expression(ratio), at = list()) {
  utilities <- ratio$utilities
  population_function(utilities$estimates, expr, utilities$class, at, utilities = utilities)
}

# A quantile of finitely many points is rough on a small scale, so its differences take long steps.
ratio_quantiles <- function(ratio, probs, at = list()) {
  values <- ratio_function(ratio, at = at)
  carry(ratio$utilities$estimates, function(x) smooth_quantiles(values(x), probs), step = 0.2)
}

# Each is a mean of a few neighbouring order statistics.
smooth_quantiles <- function(values, probs) {
  values <- sort(values, na.last = TRUE)
  n <- length(values)
  vapply(probs, function(p) {
    reach <- min(0.002, p / 50, (1 - p) / 50) * n + 1
    near <- seq(max(floor(p * n - reach), 1), min(ceiling(p * n + reach + 1), n))
    weights <- pmax(reach - abs(near - (p * n + 0.5)), 0)
    sum((weights * values[near])[weights > 0]) / sum(weights)
  }, 0)
}

ratio_means <- function(ratio, rows) {
  estimates <- ratio$utilities$estimates
  ratio$utilities$estimates <- NULL # a task travels to workers without the data
  means <- pooled_means(over_rows(estimates, rows, ratio_mean_task(ratio)))
  sums <- means$values$sums
  is_sum <- seq_len(nrow(sums)) %% 2 == 1
  list(
    values = sums[is_sum, , drop = FALSE] / sums[!is_sum, 1], quantile = NA, groups = means$groups
  )
}

ratio_mean_task <- function(ratio) {
  force(ratio)
  function(estimates, frame) {
    utilities <- ratio$utilities
    spec <- with_derived(with_open_market(spec_on(estimates, frame), frame), utilities)
    nodes <- NULL
    compiled <- predictor(estimates, frame, spec = spec, outputs = function(scope) {
      if (utilities$class %in% c(NA, scope$class)) nodes <<- ratio_nodes(ratio, scope)
      constant_node(scope$build$graph, 0)
    })
    compiled$core <- data_core(compiled, describe_roots(outputs = nodes))
    weights <- grouped_weights(compiled)
    sums <- output_sums(estimates, compiled, weights, NULL, 2L)
    sums_by_group(list(sums = sums), c("sum", "count"), weights, frame)
  }
}

with_derived <- function(spec, utilities) {
  define <- c(spec$model$define, as.list(utilities$derived))
  spec$model$define <- define[definition_order(define)]
  spec
}

# The slots whose utilities are among the `alternatives`, or are the one that all share.
slots_of <- function(alternatives, layout) {
  if (is.null(alternatives)) {
    return(setdiff(seq_len(count_slots(layout)), layout$opt_out))
  }
  which(names(layout$codes) %in% alternatives)
}

# A situation's mean ratio over its available alternatives, and whether it has any.
ratio_nodes <- function(ratio, scope) {
  build <- scope$build
  graph <- build$graph
  expr <- ratio_expression(ratio)
  if (is.null(scope$model$choice)) {
    part_node(model_outcomes(scope$model)[[1]]$parts$mean, new_place(scope)) # makes its parameters
    return(c(part_node(expr, new_place(scope, 1L * build$is_long)), constant_node(graph, 1)))
  }
  slots <- slots_of(ratio$alternatives, build$layout)
  open <- build$available[slots]
  values <- vapply(seq_along(slots), function(i) {
    part_node(expr, slot_place(scope, slots[i], open[i]))
  }, 0L)
  count <- sum_over_slots(graph, open)
  has_any <- function_node(graph, "is_positive", count)
  total <- sum_over_slots(graph, along(graph, values), open)
  c(product_node(graph, total, reciprocal_node(graph, count, has_any)), has_any)
}

# Each point of the population takes a row too, evenly by the rows' weights.
ratio_quantiles_by_group <- function(ratio, rows, probs) {
  estimates <- ratio$utilities$estimates
  columns <- ratio_columns(ratio)
  parts <- over_rows(estimates, rows, ratio_rows_task(columns, ratio$alternatives))
  gather <- function(field) lapply(parts, `[[`, field)
  weights <- unlist(gather("weights"))
  weight_scale(c(units = 1, weight = sum(weights))) # refuses weights that are all 0
  pooled <- pool_groups(gather("groups"), weights > 0)
  values <- lapply(stats::setNames(nm = columns), function(column) {
    stack_columns(lapply(gather("columns"), `[[`, column))
  })
  n <- count_population_points(estimates)
  places <- (rank((seq_len(n) * (1 + sqrt(5)) / 2) %% 1) - 0.5) / n
  tables <- lapply(split(seq_along(weights), pooled$index), function(own) {
    if (length(values)) own <- own[do.call(order, unname(lapply(values, `[`, own)))]
    picked <- own[findInterval(places, cumsum(proportions(weights[own]))) + 1]
    ratio_quantiles(ratio, probs, lapply(values, `[`, picked))
  })
  list(values = do.call(rbind, tables), quantile = probs, groups = pooled$groups)
}

# The `columns` in each available alternative's row, with its `weights` and `groups`.
ratio_rows_task <- function(columns, alternatives) {
  force(list(columns, alternatives))
  function(estimates, frame) {
    values <- attr(frame$columns$.group, "values")
    if (!is.null(frame$tables)) frame <- thinned_situations(frame)
    compiled <- predictor(estimates, frame, function(scope) constant_node(scope$build$graph, 0))
    layout <- compiled$layout
    open <- open_slots(compiled)
    if (!layout$is_on_axis) open[, -slots_of(alternatives, layout)] <- FALSE
    weights <- grouped_weights(compiled)
    cells <- open * c(weights) / pmax(rowSums(open), 1)
    situation <- group_of_members(layout$rows, layout$n_situations)
    if (any(columns %in% names(frame$tables$columns))) {
      pairs <- pairs_of(situation, layout$links)
      frame <- pair_frame(frame, pairs, layout$links, columns)
      situation <- pairs$situation
      cells <- cells[cbind(situation, layout$alternative[pairs$row])]
    } else {
      cells <- if (is.null(layout$rows)) rowSums(cells) else by_row(cells, layout)
    }
    groups <- if (!is.null(values)) lapply(values, `[`, attr(weights, "segment")[situation])
    list(columns = frame$columns[columns], weights = cells, groups = groups)
  }
}

# Evenly spread situations in each group, whose pairs are still many more than the population has
# points. Their weights make up for the others.
thinned_situations <- function(frame, most = 2^22) {
  step <- ceiling(frame$n_rows * max(group_sizes(frame$tables$sets)) / most)
  group <- frame$columns$.group %||% rep(1L, frame$n_rows)
  kept <- which(stats::ave(group, group, FUN = seq_along) %% step == 1 %% step)
  weights <- frame$weights %||% rep(1, frame$n_rows)
  frame$weights <- weights * (tabulate(group) / tabulate(group[kept], max(group)))[group]
  keep_rows(frame, kept)
}
