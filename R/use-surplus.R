#' Consumer surplus
#'
#' Gives the mean change in consumer surplus under a scenario: the change in the logsum, divided by
#' the marginal utility of money. It does not depend on which constant is fixed, or on how the model
#' is written. Standard errors are by the delta method, and hold the rows fixed.
#'
#' The marginal utility of money may change with the scenario, as it does for a cost in logarithms,
#' or differ between the alternatives. The result is then the area under the demand curves; see
#' `vignette("methods")`.
#'
#' A scenario that changes the persons' characteristics has no well-defined change in surplus, and
#' is refused. That is a scenario that changes a column of the classes' membership, of `covariates`,
#' of a scale around the whole utility, or a person's column with a coefficient for each
#' alternative. A column that shifts just one alternative cannot be told from an attribute of it,
#' and is valued as one.
#'
#' @section Quantities:
#' For [snm_quantities()] the surplus is exact, in the budget's units, and needs no `money`. For
#' each draw of the errors, the compensating variation is the budget less the least spending that
#' keeps the earlier utility. The equivalent variation is the change in the earlier budget that
#' would give the later utility. The default is the compensating one, unless the scenario takes a
#' good away: the compensation for that has no finite mean in most models. For other models the two
#' are treated as the same.
#'
#' @inheritParams snm_shares
#' @param cost The name of the cost's column, or in wide data of each alternative's. The marginal
#'   utility of money is minus the utility's derivative in it. An alternative without a cost takes
#'   the mean of the others', weighted by their probabilities.
#' @param money In place of `cost`, the utility of one unit of money, such as `~ -b_cost`. It may be
#'   random or differ by class, and must be positive for everyone.
#' @param variation For quantities, `"compensating"` or `"equivalent"`.
#' @return A data frame with `change`, `std_error`, `lower` and `upper`, for one situation, and the
#'   columns of `by`.
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand)
#' snm_surplus(fit, list(price = ~ price * ifelse(brand == "dannon", 1.1, 1)), cost = "price")
#' @export
snm_surplus <- function(
  fit, scenario, money, newdata = NULL, weights = NULL, level = 0.95,
  vcov = NULL, budget = NULL, draws = NULL, variation = NULL, cost = NULL, by = NULL
) {
  estimates <- forecast_estimates(fit, vcov)
  read <- read_rows(estimates, newdata, substitute(weights), parent.frame(), by)
  estimates <- read$estimates
  has_budget <- spends_budget(estimates$spec$model)
  if (missing(money)) money <- NULL
  if (is.list(money)) {
    abort("argument", "`money` must be one formula, such as `~ -b_cost`.",
      i = "The second argument is the `scenario`. Name the others, as in `newdata = future`."
    )
  }
  n_given <- length(Filter(length, list(money, cost)))
  if (missing(scenario) || is.null(scenario) || (n_given != 1 && !has_budget)) {
    needs <- if (has_budget) {
      ""
    } else {
      ", and either `cost` such as \"fare\" or `money` such as `~ -b`"
    }
    abort("argument", "A change in surplus needs a `scenario`{needs}.")
  }
  if (!is.null(variation)) check_option(variation, "variation", c("compensating", "equivalent"))
  estimates$spec <- with_demand_settings(estimates$spec, budget, draws)
  forecast <- forecast_of(estimates$spec$model, if (has_budget) "spending" else "logsum")
  estimates <- focus_on(estimates, 1L, list(forecast))
  changes <- read_scenario(scenario, estimates)
  means_of <- function(gains) {
    task <- surplus_task(changes, gains)
    pooled_means(over_rows(estimates, read$rows, task, scenario_columns(changes)))
  }
  if (has_budget && n_given) {
    warn("argument",
      "`{if (is.null(money)) 'cost' else 'money'}` is ignored: for quantities, the budget gives the
      utility of money."
    )
  }
  means <- if (has_budget) {
    variation_means(means_of, variation)
  } else {
    logsum_means(means_of, read_money(money, cost, estimates))
  }
  table <- result_table(estimates, means$values$gain, level)[interval_columns]
  if (!length(means$flags)) warn_if_nothing_changes(changes, table$estimate, estimates)
  names(table)[1] <- "change"
  as_result(with_groups(table, means$groups), estimates, level)
}

# `gains(estimates, before, after)` gives a new_sums() with the `gain` between two frames.
surplus_task <- function(changes, gains) {
  force(list(changes, gains))
  function(estimates, frame) {
    frames <- changed_frames(estimates, frame, changes)
    sums <- gains(estimates, frames$before, frames$after)
    groups <- attr(frame$columns$.group, "values")
    if (!is.null(groups)) sums$groups <- groups[seq_along(sums$weight), , drop = FALSE]
    sums
  }
}

# A predictor's one output, summed.
gain_sums <- function(estimates, compiled, flags = character()) {
  weights <- grouped_weights(compiled)
  gain <- output_sums(estimates, compiled, weights, NULL, 1L)
  new_sums(list(gain = gain), "surplus", NULL, group_weights(weights), flags)
}

logsum_means <- function(means_of, money) {
  means <- means_of(logsum_gains(money))
  if (length(means$flags)) {
    warn("money", "{money$label} is not positive for everyone, as the utility of money must be.",
      i = "For a cost's coefficient write `~ -b_cost`. If it is random, make it lognormal."
    )
  }
  means
}

# No sum makes up for the loss of a good to the rare person who likes it far better than any other.
variation_means <- function(means_of, variation) {
  means <- means_of(variation_gains(variation %||% "compensating", is.null(variation)))
  if (length(means$flags) && is.null(variation)) {
    inform("variation", "The scenario takes a good away, so this is the equivalent variation.",
      i = "That is what people would pay to keep it. What would compensate them may have no mean."
    )
    variation <- "equivalent"
    means <- means_of(variation_gains(variation, FALSE))
  }
  if (length(means$flags)) {
    warn("variation",
      "The {variation} variation may have no mean, since a good is
      {if (variation == 'equivalent') 'added' else 'taken away'}.",
      i = "A few draws decide the result. Use the other `variation`, and value goods that are added
      apart from those that are taken away."
    )
  }
  means
}

# A trial is not worked out if a good is withdrawn.
variation_gains <- function(variation, is_trial) {
  force(list(variation, is_trial))
  function(estimates, before, after) {
    nodes <- NULL
    compiled <- predictor(with_baseline(estimates, before), after, function(scope) {
      choice <- scope$model$choice
      nodes <<- kind_of(choice)$surplus(choice, new_place(scope), variation)
      nodes$gain
    })
    flags <- if (total_of_node(compiled, nodes$withdrawn) > 0) "withdrawn"
    if (length(flags) && is_trial) {
      compiled$core <- data_core(compiled, describe_roots(outputs = nodes$withdrawn))
    }
    gain_sums(estimates, compiled, flags)
  }
}

logsum_gains <- function(money) {
  force(money)
  function(estimates, before, after) {
    changed <- changed_columns(estimates, before, after)
    check_same_persons(estimates, changed, before)
    is_steady <- is_one_rate(money, estimates, before) && !any(money$columns %in% changed)
    flags <- if (dislikes_money(estimates, before, money)) "money"
    if (!is_steady) {
      return(revise(path_gains(estimates, before, after, money, changed), flags = flags))
    }
    sides <- lapply(list(before, after), function(frame) {
      gain_sums(estimates, money_predictor(estimates, frame, money, steady_value_node), flags)
    })
    revise(sides[[1]], values = list(gain = sides[[2]]$values$gain - sides[[1]]$values$gain))
  }
}

# The logsum in money. Its level depends on the normalisation, and only its change does not.
steady_value_node <- function(money, scope) {
  graph <- scope$build$graph
  product_node(graph, logsum_of(scope), reciprocal_node(graph, situation_rate_node(money, scope)))
}

logsum_of <- function(scope) forecast_outputs(forecast_of(scope$model, "logsum"))(scope)

# The change along a straight path of the money's columns, in steps. Other columns change in the
# middle step. The error falls with the square of their number, and with nine a cost in logarithms
# may double for 0.2% of error.
path_gains <- function(estimates, before, after, money, changed, n_steps = 9) {
  if (!has_same_rows(estimates, before, after)) {
    paired <- pair_listed_frames(estimates, before, after)
    return(path_gains(paired$estimates, paired$before, paired$after, money, changed))
  }
  for (column in changed[!is.null(before$tables)]) {
    frames <- in_one_domain(column, before, after)
    before <- frames[[1]]
    after <- frames[[2]]
  }
  moving <- Filter(function(column) {
    can_interpolate(column, before, after, estimates)
  }, intersect(money$columns, changed))
  if (!length(moving)) n_steps <- 1
  frame_at <- function(step) {
    between <- Map(function(a, b) {
      ifelse(is.finite(a + b), a + step / n_steps * (b - a), if (2 * step < n_steps) a else b)
    }, columns_of(before)[moving], columns_of(after)[moving])
    replace_columns(if (2 * step < n_steps) before else after, between)
  }
  is_one <- is_one_rate(money, estimates, before)
  sums <- lapply(seq_len(n_steps), function(step) {
    estimates$spec$focus <- revise(estimates$spec$focus, baseline = frame_at(step - 1))
    gain_sums(estimates, money_predictor(estimates, frame_at(step), money, step_gain_node, is_one))
  })
  revise(sums[[1]], values = list(gain = Reduce(`+`, lapply(sums, function(x) x$values$gain))))
}

# With m_j the money that a unit of j's utility is worth, the gain is the sum of P_j m_j dV_j. Since
# dL is the sum of P_j dV_j, that is m dL + the sum of P_j (m_j - m) dV_j, where m is their mean.
# This form is exact for equal m_j, and holds where an alternative comes or goes.
step_gain_node <- function(money, scope, is_one_rate) {
  graph <- scope$build$graph
  read <- function(scope) {
    c(list(logsum = logsum_of(scope)), money_value_nodes(money, scope, is_one_rate))
  }
  sides <- list(read(scope), in_baseline(scope, read, with_utilities = TRUE))
  both <- function(field, sign = 1) pair_sums(graph, sides[[1]][[field]], sides[[2]][[field]], sign)
  if (is_one_rate) {
    return(graph$add("sum", both("logsum", -1), both("worth"), 0.5))
  }
  worth <- both("worth")
  weight <- both("weight")
  total <- sum_over_slots(graph, weight)
  mean <- product_node(
    graph, sum_over_slots(graph, worth),
    reciprocal_node(
      graph, total, function_node(graph, "is_positive", sum_over_slots(graph, both("open")))
    )
  )
  excess <- pair_sums(graph, worth, scaled_nodes(graph, weight, mean), -1)
  stays <- products(graph, sides[[1]]$open, sides[[2]]$open)
  parts <- products(graph, products(graph, excess, both("utility", -1)), stays)
  graph$add("sum", c(both("logsum", -1), sum_over_slots(graph, parts)), c(mean, 0L), c(1, 0.5))
}

# For each slot with a cost: whether it is `open`, its `utility`, its probability as `weight`, and
# that over its marginal utility of money as `worth`.
money_value_nodes <- function(money, scope, is_one_rate) {
  graph <- scope$build$graph
  if (is_one_rate) {
    return(list(worth = reciprocal_node(graph, situation_rate_node(money, scope))))
  }
  rates <- slot_rate_nodes(money, scope)
  weight <- forecast_outputs(forecast_of(scope$model, "probability"))(scope)[rates$slots]
  list(
    open = replace(rates$open, rates$open == 0L, constant_node(graph, 1)),
    utility = scope$utilities[rates$slots], weight = weight,
    worth = products(graph, weight, function_nodes(graph, "power", rates$nodes, rates$open, -1))
  )
}
