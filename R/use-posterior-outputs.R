# A predictor's outputs under each draw of a posterior. `fit` comes from check_estimates().

# A matrix of situations by outputs: at a fit's estimates, or over a posterior's draws.
mean_outputs <- function(fit, compiled) {
  sampled <- fit[["sampled"]]
  if (is.null(sampled)) {
    return(expectations(compiled, fit$coefficients))
  }
  outputs <- sampled_outputs(fit, compiled, by_cell = !is.null(sampled$summarise))
  first <- outputs(1)
  others <- seq_len(nrow(sampled$x))[-1]
  if (is.null(sampled$summarise)) {
    return(Reduce(function(total, k) total + outputs(k), others, first) / nrow(sampled$x))
  }
  every <- function() cbind(c(first), matrix(vapply(others, outputs, first), length(first)))
  array(sampled$summarise(compiled$core, every), dim(first))
}

# As output_sums(): the mean over the draws, and then how far each draw is from that.
sampled_sums <- function(fit, compiled, weights, groups, n_groups) {
  outputs <- sampled_outputs(fit, compiled, by_cell = n_groups == 0)
  cells <- which(groups > 0L)
  present <- sort(unique(groups[cells]))
  sums <- do.call(cbind, lapply(seq_len(nrow(fit$sampled$x)), function(k) {
    values <- outputs(k) * weights
    if (n_groups == 0) {
      c(values)
    } else if (is.null(groups)) {
      colSums(values)
    } else {
      replace(numeric(n_groups), present, rowsum(values[cells], groups[cells]))
    }
  }))
  cbind(rowMeans(sums), sums - rowMeans(sums))
}

# A function from a draw's number to the outputs. Each draw has its own points in the population, so
# their errors average out of the mean. Few will do for a sum over many units, but not `by_cell`.
sampled_outputs <- function(fit, compiled, by_cell) {
  sampled <- fit$sampled
  if (!is.null(sampled$persons)) {
    return(respondent_outputs(fit, compiled))
  }
  draws <- compiled$core$draws
  varies <- !is.null(draws$plan) && is.null(compiled$observed)
  if (varies) {
    in_all <- max(2048, 8 * fit$totals[["units"]]) # few would add to the posterior's spread
    wanted <- 2^ceiling(log2(max(in_all / compiled$layout$n_units, if (by_cell) 512 else 32)))
    compiled$core$draws$n <- as.integer(min(wanted, draws$n))
  }
  function(k) {
    if (varies) compiled$core$draws$seed <- as.integer((abs(draws$seed) + 7919 * k) %% 2147483647)
    x <- sampled$x[k, ]
    if (is.null(compiled$observed)) {
      return(expectations(compiled, x))
    }
    with_draws_near(x, fit, compiled$core, function(core) {
      compiled$core <- core
      expectations(compiled, x)
    })
  }
}

# Rows that belong to a person get that person's draws. Otherwise every respondent faces every
# situation, and the outputs are their mean.
respondent_outputs <- function(fit, compiled) {
  persons <- fit$sampled$persons
  layout <- compiled$layout
  who <- if (!is.null(layout$persons)) {
    match(layout$persons$ids, persons$table$id)
  } else if (fit$sampled$has_own_rows) {
    seq_len(layout$n_situations)
  }
  if (anyNA(who)) {
    abort("person",
      "The posterior has no draws of {labelled_few('person', layout$persons$ids[is.na(who)])}.",
      i = "Forecast others with `conditional = FALSE`. Without the panel's column, every respondent
      faces every situation."
    )
  }
  if (!is.null(layout$persons)) who <- who[group_of_members(layout$persons)]
  core <- compiled$core
  if (!is.null(who) && !is.null(core$draws)) core <- with_lone_points(core)
  distributions <- draw_distributions[core$draws$distribution + 1L]
  outputs <- matrix(core$roots$outputs + 1L, ncol = length(core$roots$unit))
  function(k) {
    kept <- matrix(persons$kept[, , k], dim(persons$kept)[1])
    class <- kept[, ncol(kept)]
    values <- kept[, -ncol(kept), drop = FALSE]
    for (d in which(distributions != "normal")) {
      values[, d] <- draw_quantiles(stats::pnorm(values[, d]))[[distributions[d]]]
    }
    if (!is.null(who)) core <- with_draws_as_columns(core, values[who, , drop = FALSE], layout)
    weights <- proportions(persons$weights %||% rep(1, length(class)))
    Reduce(`+`, lapply(unique(class), function(own) {
      compiled$core <- revise(core, roots = describe_roots(outputs = outputs[, own]))
      is_member <- class == own
      if (is.null(who) && ncol(values)) {
        compiled$core$draws <- fixed_draws(
          core$draws, sum(is_member), c(values[is_member, ]), rep(0, sum(is_member))
        )
      }
      share <- if (is.null(who)) sum(weights[is_member]) else is_member[who]
      share * expectations(compiled, fit$sampled$x[k, ])
    }))
  }
}

# Integrals within a situation count on a person's many draws for their accuracy, and get more
# points of their own where there is one.
with_lone_points <- function(core) {
  is_demand <- core$graph$operation == graph_operations[["demand"]]
  core$graph$constant[is_demand] <- pmax(core$graph$constant[is_demand], 256)
  if (is.null(core$inner)) {
    return(core)
  }
  with_inner_plan(core, revise(core$inner$plan, n = lone_inner_points(core$graph$n_inner)))
}

# The core in which each situation has the draws in its row of `values`.
with_draws_as_columns <- function(core, values, layout) {
  is_draw <- core$graph$operation == graph_operations[["draw"]]
  core$graph$operation[is_draw] <- graph_operations[["column"]]
  core$graph$index[is_draw] <- core$graph$index[is_draw] + length(core$data$vectors)
  situation <- if (is.null(layout$rows)) seq_len(nrow(values)) else group_of_members(layout$rows)
  columns <- lapply(seq_len(ncol(values)), function(d) values[situation, d])
  core$data$vectors <- c(core$data$vectors, columns)
  revise(core, draws = NULL)
}
