#' Market shares and consumer surplus
#'
#' `snm_shares()` gives each alternative's mean probability, and its change under a scenario.
#' `snm_surplus()` gives the mean change in consumer surplus: the change in the logsum over the
#' marginal utility of money. Without a choice, the shares are those of the first ordered outcome's
#' answers. Errors and intervals are by the delta method, and hold the rows fixed.
#'
#' @section Quantities:
#' For [snm_quantities()], the means are those of the chance of consuming each good, or of the
#' `type` given. Without a `budget`, a scenario keeps the spending as it was before.
#'
#' The surplus is exact, in the budget's units, and needs no `money`. For each draw of the errors,
#' the compensating variation is the budget less the least spending that keeps the earlier utility.
#' The equivalent variation is the change in the earlier budget that would give the later utility.
#' The default is the compensating one, unless the scenario takes a good away: what would make up
#' for that has no finite mean in most models. Without quantities the two are the same.
#'
#' @inheritParams predict.snm_fit
#' @param fit A fit from [snm_fit()], or a posterior; see [predict.snm_posterior()].
#' @param newdata A data frame, a file's path or [snm_shards()]. By default, the rows of the fit.
#' @param scenario A named list of formulas that replace columns, such as `list(fare = ~ 1.1 *
#'   fare)`, or a data frame of the same situations after the change.
#' @param weights Looked up in the data. By default the fit's, where the data have their columns.
#' @param money The utility of one unit of money, such as `~ -b_cost`. It may be random or differ by
#'   class, and must be positive for everyone.
#' @param level The intervals' confidence level.
#' @param vcov The type of [covariance][vcov.snm_fit], or a matrix; by default the fit's.
#' @param type `"probability"`, or for quantities also `"quantity"`, `"spending"` or `"share"` of
#'   the budget.
#' @param variation For quantities, `"compensating"` or `"equivalent"`.
#' @param conditional For a posterior, whether to use each respondent's own draws.
#' @return A data frame. Shares have `alternative`, `share`, `std_error`, `lower` and `upper`, and
#'   with a scenario also `scenario`, `change`, `change_std_error`, `change_lower` and
#'   `change_upper`. The surplus has `change`, `std_error`, `lower` and `upper`, for one situation.
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand)
#' dearer <- list(price = ~ price * ifelse(brand == "dannon", 1.1, 1))
#' snm_shares(fit, scenario = dearer)
#' snm_surplus(fit, dearer, money = ~ -price)
#' @export
snm_shares <- function(
  fit, newdata = NULL, scenario = NULL, weights = NULL, level = 0.95,
  vcov = NULL, type = "probability", budget = NULL, draws = NULL, conditional = FALSE
) {
  fit <- focus_on_means(as_estimates(fit, vcov, conditional), type, "type", budget, draws)
  if (!is.object(newdata) && any(vapply(newdata, inherits, NA, "formula"))) {
    abort("data", "`newdata` holds formulas, not data.",
      i = "Name that argument, as in `snm_shares(fit, scenario = list(fare = ~ 1.1 * fare))`."
    )
  }
  means <- scenario_means(
    fit, newdata, scenario, substitute(weights), parent.frame(), share_sums(type)
  )
  n <- length(means$labels)
  shown <- c("estimate", "std_error", "lower", "upper")
  base <- result_table(fit, cbind(means$before$value, means$before$slopes), level)[shown]
  shares <- data.frame(alternative = means$labels, stats::setNames(base, c("share", shown[-1])))
  if (is.null(scenario)) {
    return(shares)
  }
  change <- change_table(fit, means, vcov, level)[shown]
  data.frame(
    shares,
    scenario = means$after$value[seq_len(n)],
    stats::setNames(change, c("change", paste0("change_", shown[-1])))
  )
}

#' @rdname snm_shares
#' @export
snm_surplus <- function(
  fit, scenario, money, newdata = NULL, weights = NULL, level = 0.95,
  vcov = NULL, budget = NULL, draws = NULL, variation = NULL
) {
  fit <- as_estimates(fit, vcov)
  has_budget <- spends_budget(fit$spec$model)
  if (missing(scenario) || is.null(scenario) || (missing(money) && !has_budget)) {
    abort("argument",
      "A change in surplus needs a
      `scenario`{if (!has_budget) ', and `money` such as `~ -b_cost`' else ''}."
    )
  }
  given <- list(weights = substitute(weights), env = parent.frame())
  fit$spec <- with_demand_settings(fit$spec, budget, draws)
  means_of <- function(...) scenario_means(fit, newdata, scenario, given$weights, given$env, ...)
  if (!is.null(variation)) {
    check_option(variation, "variation", c("compensating", "equivalent"))
  }
  if (has_budget) {
    if (!missing(money)) {
      warn("argument", "`money` is ignored: for quantities, the budget gives the utility of money.")
    }
    fit <- focus_on(fit, 1L, list(forecast_of(fit$spec$model, "spending")))
    means <- variation_means(means_of, variation)
  } else {
    means <- logsum_means(means_of, read_money(money, fit))
  }
  stats::setNames(
    change_table(fit, means, vcov, level)[c(1, 2, 5, 6)], c("change", "std_error", "lower", "upper")
  )
}

read_money <- function(money, fit) {
  money <- read_formula(money, "`money`", new_captures())
  known <- c(fit$spec$used, fit$spec$columns, names(fit$spec$model$define))
  check_parameter_names(names_in(money), "money", known, known)
  money
}

logsum_means <- function(means_of, money) {
  means <- means_of(logsum_sums(money))
  if (means$is_doubtful) {
    warn("money", "`{show_expression(money)}` is not positive for everyone, as the utility of money
      must be.",
      i = "For a cost's coefficient write `~ -b_cost`. If it is random, make it lognormal."
    )
  }
  means
}

# No sum makes up for the loss of a good to the rare person who likes it far better than any other.
variation_means <- function(means_of, variation) {
  means <- means_of(variation_sums(variation %||% "compensating", is.null(variation)))
  if (means$is_doubtful && is.null(variation)) {
    inform("variation", "The scenario takes a good away, so this is the equivalent variation.",
      i = "That is what people would pay to keep it. What would compensate them may have no mean."
    )
    variation <- "equivalent"
    means <- means_of(variation_sums(variation, FALSE))
  }
  if (means$is_doubtful) {
    warn("variation",
      "The {variation} variation may have no mean, since a good is
      {if (variation == 'equivalent') 'added' else 'taken away'}.",
      i = "A few draws decide the result. Use the other `variation`, and value goods that are added
      apart from those that are taken away."
    )
  }
  means
}

change_table <- function(fit, means, vcov, level) {
  result_table(
    fit, cbind(means$after$value - means$before$value, means$after$slopes - means$before$slopes),
    level
  )
}

# Weighted means before and after, with their slopes in the parameters. Both add up over shards.
# `sums_of(fit, frame, is_changed)` gives one frame's new_sums().
scenario_means <- function(fit, newdata, scenario, weights, env, sums_of) {
  changes <- read_scenario(scenario, fit)
  sums <- function(changes) {
    extra <- unlist(lapply(changes$columns, names_in))
    over_frames(
      fit, newdata, sums_task(changes, sums_of),
      weights = weights, env = env, extra = extra
    )
  }
  sides <- list(before = sums(NULL))
  sides$after <- if (!is.null(changes)) sums(changes)
  labels <- unique(
    unlist(lapply(unlist(sides, recursive = FALSE), `[[`, "labels"), use.names = FALSE)
  )
  means <- lapply(sides, function(parts) {
    total <- matrix(0, length(labels), ncol(parts[[1]]$sums))
    for (part in parts) {
      at <- match(part$labels, labels)
      total[at, ] <- total[at, ] + part$sums
    }
    weight <- sum(vapply(parts, `[[`, 0, "weight"))
    total <- total * weight_scale(c(units = 1, weight = weight))
    list(value = total[, 1], slopes = total[, -1, drop = FALSE])
  })
  is_doubtful <- any(vapply(unlist(sides, recursive = FALSE), `[[`, NA, "is_doubtful"))
  if (is.data.frame(scenario) && !is_doubtful &&
    isTRUE(all.equal(means$before$value, means$after$value, tolerance = 1e-13))) {
    warn("scenario", "The scenario's data change nothing.",
      i = "The model's probabilities use only
      {name_list(needed_columns(without_answers(fit)$spec, with_choice = FALSE))}."
    )
  }
  c(list(labels = labels, is_doubtful = is_doubtful), means)
}

sums_task <- function(changes, sums_of) {
  force(list(changes, sums_of))
  function(fit, frame) {
    if (is.null(changes)) {
      warn_if_unweighted(fit, frame)
      return(sums_of(fit, frame, FALSE))
    }
    frames <- changed_frames(fit, frame, changes)
    sums_of(with_baseline(fit, frames$before), frames$after, TRUE)
  }
}

new_sums <- function(
  sums, labels, # a row of output_sums() for each label
  weight, # of all the situations
  is_doubtful = FALSE # whether the caller should warn
) {
  fields()
}

sums_of_outputs <- function(fit, compiled, labels = "surplus", groups = NULL, ...) {
  weights <- situation_weights(compiled$layout)
  new_sums(output_sums(fit, compiled, weights, groups, length(labels)), labels, sum(weights), ...)
}

share_sums <- function(type) {
  force(type)
  function(fit, frame, is_changed) {
    compiled <- predictor(fit, frame, forecast_outputs(forecast_of(fit$spec$model, type)))
    sums_of_outputs(fit, compiled, probability_labels(compiled), alternatives_of_slots(compiled))
  }
}

logsum_sums <- function(money) {
  force(money)
  function(fit, frame, is_changed) {
    sums_of_outputs(fit, predictor(fit, frame, money_logsum(money)),
      is_doubtful = !is_changed && dislikes_money(fit, frame, money)
    )
  }
}

# The gain is measured from the baseline, so it is 0 there. A `trial` is dropped if it is doubtful.
variation_sums <- function(variation, is_trial) {
  force(list(variation, is_trial))
  function(fit, frame, is_changed) {
    nothing <- certain(fit, 0)
    if (!is_changed) {
      return(new_sums(nothing, "surplus", 1))
    }
    nodes <- NULL
    compiled <- predictor(fit, frame, function(scope) {
      choice <- scope$model$choice
      nodes <<- kind_of(choice)$surplus(choice, new_place(scope), variation)
      nodes$gain
    })
    is_doubtful <- total_of_node(compiled, nodes$withdrawn) > 0
    if (is_doubtful && is_trial) {
      return(new_sums(nothing, "surplus", 1, TRUE))
    }
    sums_of_outputs(fit, compiled, is_doubtful = is_doubtful)
  }
}

money_node <- function(money, scope) {
  form <- compile(in_class(money, scope), new_place(scope, level = "situation"))
  form_node(scope$build$graph, form, 0L)
}

money_logsum <- function(money) {
  function(scope) {
    graph <- scope$build$graph
    logsum <- forecast_outputs(forecast_of(scope$model, "logsum"))(scope)
    product_node(graph, logsum, reciprocal_node(graph, money_node(money, scope)))
  }
}

# Whether the utility of money is 0 or less in some situation, class or draw.
dislikes_money <- function(fit, frame, money) {
  compiled <- predictor(fit, frame, function(scope) {
    function_node(scope$build$graph, "is_positive", money_node(money, scope))
  })
  any(expectations(compiled, fit$coefficients) < 1 - 1e-9)
}
