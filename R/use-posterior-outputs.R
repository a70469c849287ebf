# A predictor's outputs under each draw of a posterior.

# A matrix of situations by outputs: at the estimates, or the mean over a posterior's draws.
mean_outputs <- function(estimates, compiled) {
  sampled <- estimates[["sampled"]]
  if (is.null(sampled)) {
    return(expectations(compiled, estimates$coefficients))
  }
  outputs <- sampled_outputs(estimates, compiled, by_cell = FALSE)
  others <- seq_len(nrow(sampled$x))[-1]
  Reduce(function(total, k) total + outputs(k), others, outputs(1)) / nrow(sampled$x)
}

# As output_sums(): the mean over the draws, and then how far each draw is from that.
sampled_sums <- function(estimates, compiled, weights, groups, n_groups) {
  outputs <- sampled_outputs(estimates, compiled, by_cell = n_groups == 0)
  from_draws(do.call(cbind, lapply(seq_len(nrow(estimates$sampled$x)), function(k) {
    sum_cells(outputs(k), weights, groups, n_groups)
  })))
}

# One column of those sums, from a matrix of situations by outputs.
sum_cells <- function(values, weights, groups, n_groups) {
  segment <- attr(weights, "segment")
  if (n_groups > 0 && is.null(groups) && is.null(segment)) {
    return(c(crossprod(weights, values)))
  }
  values <- values * c(weights)
  if (n_groups == 0) {
    return(c(values))
  }
  if (is.null(groups)) {
    return(c(t(group_totals(values, segment, max(segment)))))
  }
  if (!is.null(segment)) groups <- (groups + n_groups * (segment - 1L)) * (groups > 0L)
  c(group_totals(values, groups, n_groups * max(segment, 1)))
}

# A function from a draw's number to the outputs. Each draw has its own points in the population, so
# their errors average out of the mean. Few will do for a sum over many units, but not `by_cell`.
sampled_outputs <- function(estimates, compiled, by_cell) {
  sampled <- estimates$sampled
  if (!is.null(sampled$persons)) {
    return(respondent_outputs(estimates, compiled))
  }
  draws <- compiled$core$draws
  varies <- !is.null(draws$plan) && is.null(compiled$observed)
  if (varies) {
    in_all <- max(2048, 8 * estimates$totals[["units"]]) # few would add to the posterior's spread
    wanted <- 2^ceiling(log2(max(in_all / compiled$layout$n_units, if (by_cell) 512 else 32)))
    compiled$core$draws$n <- as.integer(min(wanted, draws$n))
  }
  function(k) {
    if (varies) compiled$core$draws$seed <- as.integer((abs(draws$seed) + 7919 * k) %% 2147483647)
    x <- sampled$x[k, ]
    if (is.null(compiled$observed)) {
      return(expectations(compiled, x))
    }
    with_draws_near(x, estimates, compiled$core, function(core) {
      compiled$core <- core
      expectations(compiled, x)
    })
  }
}

# Rows that belong to a person get that person's draws. Otherwise every respondent faces every
# situation, and the outputs are their mean.
respondent_outputs <- function(estimates, compiled) {
  persons <- estimates$sampled$persons
  layout <- compiled$layout
  who <- if (!is.null(layout$persons)) {
    match(layout$persons$ids, persons$table$id)
  } else if (estimates$sampled$has_own_rows) {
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
    Reduce(`+`, lapply(unique(class[!is.null(who) | weights > 0]), function(own) {
      compiled$core <- revise(core, roots = describe_roots(outputs = outputs[, own]))
      is_member <- class == own
      if (is.null(who) && ncol(values)) {
        is_member <- is_member & weights > 0
        compiled$core$draws <- fixed_draws(
          core$draws, sum(is_member), c(values[is_member, ]), log(proportions(weights[is_member]))
        )
      }
      share <- if (is.null(who)) sum(weights[is_member]) else is_member[who]
      share * expectations(compiled, estimates$sampled$x[k, ])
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

# The estimates with adaptive draws placed at their mean, for integrals over what a person may be.
with_draws_at_mean <- function(estimates) {
  if (is_adaptive(estimates$spec$draws) && !is.null(estimates[["data"]]) &&
    length(draw_dimensions(estimates$spec$model)) && can_place_draws(estimates$spec$model)) {
    problem <- memory_problem(likelihood_on(estimates, estimates$data), scale = 1)
    plan <- estimates$spec$draws$plan
    n <- max(512, if (!is.null(plan$anchor)) plan$n)
    estimates$spec$draws <- current_draws(with_placed_draws(problem, estimates$coefficients, n))
    estimates$sampled$in_exponent <- is_in_exponent(problem)
  }
  estimates
}

# `evaluate(core)` for the posterior's draw `x`. Placed draws follow the parameters along straight
# lines, which miss where an exponent has moved far. There, or if they fail, they are placed anew.
with_draws_near <- function(x, estimates, core, evaluate) {
  anchor <- core$draws$plan$anchor
  if (is.null(anchor)) {
    return(evaluate(core))
  }
  if (!any(abs(x - anchor)[estimates$sampled$in_exponent] > 1)) {
    values <- tryCatch(evaluate(core), snm_error_not_finite = function(e) NA)
    if (!anyNA(values)) {
      return(values)
    }
  }
  core$draws$plan$anchor <- as.double(x)
  core$draws$placed <- new_store()
  evaluate(core)
}

# Each unit's weighted log-likelihood, with a row for each of these draws. A person's draws are
# integrated out.
pointwise_loglik <- function(posterior, rows) {
  estimates <- with_draws_at_mean(as_estimates(posterior))
  core <- likelihood_on(estimates, own_frame(estimates))$core
  values <- vapply(rows, function(row) {
    x <- unname(estimates$sampled$all[row, ])
    with_draws_near(x, estimates, core, function(core) {
      c(.Call(C_group_sums, placed_core(core, fine = TRUE), x, NULL, 0L, NULL, NULL))
    })
  }, numeric(core$data$n_units))
  matrix(values, length(rows), byrow = TRUE)
}

# A row of mean_outputs() for each unit.
unit_outputs <- function(estimates, compiled) {
  values <- mean_outputs(estimates, compiled)
  persons <- compiled$layout$persons
  if (is.null(persons)) values else values[first_members(persons), , drop = FALSE]
}
