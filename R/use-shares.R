#' Market shares
#'
#' Gives market shares by sample enumeration: each alternative's mean probability over the rows, and
#' its change under a scenario. Without a choice, the shares are those of the first ordered
#' outcome's answers. `vignette("forecasting")` shows a whole forecast.
#'
#' Standard errors are by the delta method, and hold the rows fixed. A share's interval is formed on
#' the logit scale, so that it lies within 0 and 1. The printed result says which standard errors it
#' has.
#'
#' If all alternatives except an opt-out share one utility function, `newdata` may have any number
#' of them, under any names. An opt-out needs no row, and one with attributes gets a warning.
#'
#' @section The first-choice rule:
#' With `rule = "first_choice"`, each person takes the alternative with the highest utility, without
#' its random error. Ties are split evenly. That share jumps as the parameters move, so a fit's
#' standard errors come from moving them by one standard error along each principal axis of their
#' covariance. They mean little unless tastes or rows vary.
#'
#' @section Tables:
#' For [snm_tables()], a scenario may change a column of any table or a matrix, and may combine
#' them, as `list(time = ~ time * ifelse(district == "centre", 1.2, 1))` does. A new matrix is
#' `list(time = ~ .env$new_times)`. With `by = ~ home`, `share` times `weight` is the trip table.
#'
#' @section Quantities:
#' For [snm_quantities()], the means are those of the probability of consuming each good, or of the
#' `type` given. Without a `budget`, a scenario keeps the spending as it was before.
#'
#' @inheritParams predict.snm_fit
#' @param fit A fit from [snm_fit()], a [posterior][predict.snm_posterior], or estimates from
#'   [snm_estimates()] or [snm_calibrate()].
#' @param newdata A data frame, a file's path, [snm_tables()] or [snm_shards()]. By default, the
#'   rows of the fit.
#' @param scenario A named list of formulas that replace columns, such as `list(fare = ~ 1.1 *
#'   fare)`, or the data of the same situations after the change.
#' @param weights Looked up in the data. By default the fit's, where the data have their columns.
#' @param type `"probability"`, or for quantities also `"quantity"`, `"spending"` or `"share"` of
#'   the budget.
#' @param conditional For a posterior, whether to use each respondent's own draws. If `newdata` lack
#'   the panel's column, every respondent faces every situation. `weights` and `by` may then name
#'   the respondents' columns in the posterior's data, and `weights` may be a number for each.
#' @param by A formula such as `~ purpose + region`, for a result in each group of situations. The
#'   groups are those before a scenario's change.
#' @param rule `"probability"`, or `"first_choice"`.
#' @return A data frame with `alternative`, `share`, `std_error`, `lower` and `upper`. A scenario
#'   adds `scenario`, `change`, `change_std_error`, `change_lower` and `change_upper`. Where the
#'   data have the answers, `observed` is their share. With `by`, the groups' columns follow, and
#'   `weight` is the number of situations in the group, or the sum of their weights.
#' @seealso [snm_surplus()], [snm_elasticities()], [snm_calibrate()]
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand)
#' snm_shares(fit, scenario = list(price = ~ price * ifelse(brand == "dannon", 1.1, 1)))
#' snm_shares(fit, by = ~ id <= 50)
#' @export
snm_shares <- function(
  fit, newdata = NULL, scenario = NULL, weights = NULL, level = 0.95,
  vcov = NULL, type = "probability", budget = NULL, draws = NULL, conditional = FALSE, by = NULL,
  rule = "probability"
) {
  check_option(rule, "rule", c("probability", "first_choice"))
  estimates <- forecast_estimates(fit, vcov, conditional)
  read <- read_rows(estimates, newdata, substitute(weights), parent.frame(), by)
  estimates <- focus_on_means(read$estimates, type, "type", budget, draws)
  changes <- read_scenario(scenario, estimates)
  answers <- columns_in(model_outcomes(estimates$spec$model)[[1]]$answers, estimates$spec$model)
  means <- pooled_means(over_respondents(
    estimates, read$rows, share_task(changes, type, rule), c(scenario_columns(changes), answers)
  ))
  shares <- shares_frame(estimates, means, level, forecast_range(type))
  if (!is.null(changes)) warn_if_nothing_changes(changes, shares$change, estimates)
  shares <- with_groups(shares, means$groups)
  if (!is.null(by) && is.null(shares[["weight"]])) {
    shares$weight <- rep(means$weight, each = length(means$labels))
  }
  as_result(shares, estimates, level)
}

shares_frame <- function(estimates, means, level, range) {
  values <- means$values
  table <- result_table(estimates, values$before, level, range)[interval_columns]
  table <- c(list(alternative = rep_len(means$labels, nrow(table)), share = table[[1]]), table[-1])
  if (!is.null(values$after)) {
    change <- result_table(estimates, values$after - values$before, level)[interval_columns]
    table$scenario <- values$after[, 1]
    table[c("change", paste0("change_", interval_columns[-1]))] <-
      within_range(change, c(-1, 1) * range[2])
  }
  if (!is.null(values$observed)) {
    table$observed <- values$observed[, 1] / values$observed[, 2]
  }
  list2DF(table)
}

share_task <- function(changes, type, rule) {
  force(list(changes, type, rule))
  function(estimates, frame) {
    before <- share_predictor(estimates, frame, type, rule)
    sides <- list(before = before)
    if (!is.null(changes)) {
      frames <- changed_frames(estimates, frame, changes)
      sides$after <- share_predictor(
        with_baseline(estimates, frames$before), frames$after, type, rule
      )
    }
    labels <- unique(unlist(lapply(sides, probability_labels), use.names = FALSE))
    weights <- lapply(sides, grouped_weights)
    values <- Map(function(compiled, weights) {
      own <- probability_labels(compiled)
      sums <- (if (rule == "first_choice") secant_sums else output_sums)(
        estimates, compiled, weights, alternatives_of_slots(compiled), length(own)
      )
      under_labels(sums, own, labels)
    }, sides, weights)
    observed <- observed_sums(before, weights$before, type)
    values$observed <- if (!is.null(observed)) {
      under_labels(observed, probability_labels(before), labels)
    }
    sums_by_group(values, labels, weights$before, frame)
  }
}

# Sums with a row for each of their `own` labels within each group, with one for each of `labels`.
under_labels <- function(sums, own, labels) {
  n_groups <- nrow(sums) / length(own)
  places <- outer(match(own, labels), length(labels) * (seq_len(n_groups) - 1), `+`)
  add_at(list(sums), list(c(places)), length(labels) * n_groups)
}

share_predictor <- function(estimates, frame, type, rule) {
  model <- estimates$spec$model
  if (rule == "probability") {
    return(predictor(estimates, frame, forecast_outputs(forecast_of(model, type))))
  }
  if (is.null(model$choice) || spends_budget(model)) {
    abort("unsupported", "The first-choice rule needs a choice of one among alternatives.")
  }
  compiled <- predictor(estimates, frame, first_choice_nodes)
  if (!is.null(compiled$core$draws$plan) && is.null(estimates$sampled)) {
    # A count needs more draws than a mean of probabilities: 2^16 in all give it three digits.
    wanted <- 2^ceiling(log2(2^16 / compiled$layout$n_units))
    compiled$core$draws$n <- as.integer(max(compiled$core$draws$n, wanted))
  }
  compiled
}

# A logit of utilities that are stretched until only the best counts. Its factor leaves ties eight
# digits, and tells apart utilities that differ in the seventh.
first_choice_nodes <- function(scope) {
  graph <- scope$build$graph
  open <- scope$build$available
  stretched <- scaled_nodes(graph, log_shares(graph, scope$utilities, open), 0L, 2^26)
  logit_shares(graph, stretched, open)
}
