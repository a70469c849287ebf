#' Market shares and consumer surplus
#'
#' `snm_shares()` gives each alternative's mean probability, and its change under a scenario.
#' `snm_surplus()` gives the mean change in consumer surplus: the change in the logsum over the
#' marginal utility of money. Without a choice, the shares are those of the first ordered outcome's
#' answers. Errors and intervals are by the delta method, and hold the rows fixed.
#'
#' @param fit A fit from [snm_fit()].
#' @param newdata A data frame, a file's path or [snm_shards()]. By default, the rows of the fit.
#' @param scenario A named list of formulas that replace columns, such as `list(fare = ~ 1.1 *
#'   fare)`, or a data frame of the same situations after the change.
#' @param weights Looked up in the data. By default the fit's, where the data have their columns.
#' @param money The utility of one unit of money, such as `~ -b_cost`. It may be random or differ by
#'   class, and must be positive for everyone.
#' @param level The intervals' confidence level.
#' @param vcov The type of [covariance][vcov.snm_fit], or a matrix; by default the fit's.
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
  vcov = NULL
) {
  fit <- check_fit(fit)
  means <- scenario_means(fit, newdata, scenario, substitute(weights), parent.frame(), NULL)
  n <- length(means$labels)
  shown <- c("estimate", "std_error", "lower", "upper")
  base <- delta_table(fit, means$before$value, means$before$slopes, vcov, level)[shown]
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
  vcov = NULL
) {
  fit <- check_fit(fit)
  if (missing(scenario) || is.null(scenario) || missing(money)) {
    abort("argument", "A change in surplus needs a `scenario`, and `money` such as `~ -b_cost`.")
  }
  money <- read_formula(money, "`money`", new_captures())
  model <- fit$spec$model
  known <- c(fit$spec$used, fit$spec$columns, names(model$define))
  check_parameter_names(names_in(money), "money", known, known)
  means <- scenario_means(fit, newdata, scenario, substitute(weights), parent.frame(), money)
  stats::setNames(
    change_table(fit, means, vcov, level)[c(1, 2, 5, 6)], c("change", "std_error", "lower", "upper")
  )
}

change_table <- function(fit, means, vcov, level) {
  delta_table(
    fit, means$after$value - means$before$value, means$after$slopes - means$before$slopes, vcov,
    level
  )
}

# Weighted means before and after, with their slopes in the parameters. Both add up over shards.
scenario_means <- function(fit, newdata, scenario, weights, env, money) {
  changes <- read_scenario(scenario, fit)
  sums <- function(changes) {
    extra <- unlist(lapply(changes$columns, names_in))
    over_frames(
      fit, newdata, sums_task(changes, money),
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
  if (is.data.frame(scenario) &&
    isTRUE(all.equal(means$before$value, means$after$value, tolerance = 1e-13))) {
    warn("scenario", "The scenario's data change nothing.",
      i = "The model's probabilities use only
      {name_list(needed_columns(fit$spec, with_choice = FALSE))}."
    )
  }
  if (any(vapply(sides$before, `[[`, NA, "dislikes_money"))) {
    warn("money", "`{show_expression(money)}` is not positive for everyone, as the utility of money
      must be.",
      i = "For a cost's coefficient write `~ -b_cost`. If it is random, make it lognormal."
    )
  }
  c(list(labels = labels), means)
}

sums_task <- function(changes, money) {
  force(list(changes, money))
  function(fit, frame) {
    if (is.null(changes)) {
      warn_if_unweighted(fit, frame)
    } else {
      frame <- if (is.null(changes$table)) {
        apply_scenario(fit, frame, changes)
      } else {
        replace_rows(fit, frame, changes$table)
      }
    }
    outputs <- if (is.null(money)) probability_outputs(fit$model) else money_logsum(money)
    compiled <- predictor(fit, frame, outputs)
    weights <- situation_weights(compiled$layout)
    labels <- if (is.null(money)) probability_labels(compiled) else "surplus"
    groups <- if (is.null(money)) alternatives_of_slots(compiled)
    sums <- output_sums(fit, compiled, weights, groups, length(labels))
    list(
      sums = sums, labels = labels, weight = sum(weights),
      dislikes_money = !is.null(money) && is.null(changes) && dislikes_money(fit, frame, money)
    )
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
