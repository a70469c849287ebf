#' Counts and fractions
#'
#' Use these as the `choice` of [snm_model()] when each situation has a count or a fraction for
#' every alternative. The objective is the sum of each alternative's count or fraction times its log
#' probability. On the left of a formula the column is bare, as in `snm_counts(sold) ~ price`.
#'
#' Counts give the same log-likelihood, [nobs()], BIC and standard errors as data with one situation
#' for each counted choice. `estfun()` and [snm_bootstrap()] keep a situation's choices together.
#' Draws and classes treat them as one person's choices, so a mixture gives a warning unless it has
#' a `panel`. `predict(type = "count")` and `simulate()` keep each situation's total, so their data
#' need the counts. [snm_shares()] and [snm_elasticities()] count each situation once: for those of
#' the whole market, give them the situations' totals as `weights`.
#'
#' Fractions must add up to 1, within 1e-6. The model specifies only their means, so the objective
#' is a quasi-likelihood and the standard errors are robust by default. `simulate()` gives the whole
#' of each situation to one alternative.
#'
#' @param counts,fractions On long data, one formula. On wide data, a list of formulas that is named
#'   by the alternatives.
#' @return A list for the `choice` of [snm_model()].
#' @examples
#' weeks <- data.frame(
#'   fare = c(1, 1.5, 2, 2.5), bus = c(310, 255, 190, 160), car = c(190, 240, 300, 345)
#' )
#' utilities <- list(bus = ~ asc + b_fare * fare, car = ~0)
#' fit <- snm_fit(snm_model(utilities, snm_counts(list(bus = ~bus, car = ~car))), weeks)
#' nobs(fit)
#' predict(fit, type = "count")
#' @export
snm_counts <- function(counts) {
  if (missing(counts)) {
    abort("model", "`snm_counts()` needs `counts`.")
  }
  as_choice(new_outcome("counts", as_formula_list(counts)))
}

counts_outcome <- function() {
  new_outcome_kind(
    noun = function(outcome) "logit of counts", answer_arguments = "counts",
    observe = function(outcome, place) observe_amounts(outcome, place, "count"),
    log_likelihood = amounts_log_likelihood, check = check_counts,
    forecasts = c(
      choice_forecasts(), list(count = slot_forecast(expected_counts, reads_answers = TRUE))
    ),
    simulation = new_forecast(
      function(outcome, place) c(total_count(outcome, place), probability_nodes(outcome, place)),
      sample_counts,
      reads_answers = TRUE
    ),
    check_model = function(outcome, model) {
      check_by_alternative(outcome$answers, model, "snm_counts")
    },
    is_concave = function(outcome) TRUE, has_sizes = TRUE, has_axis = TRUE, absorbs = TRUE
  )
}

check_whole_counts <- function(entries, frame) {
  for (entry in entries) {
    broken <- if (is.double(entry$value)) which(entry$value > trunc(entry$value))
    if (length(broken)) {
      abort("choice",
        "The count `{show_expression(entry$expr)}` is not a whole number in
        {show_positions(broken, entry$domain, frame)}.",
        i = "For parts of a whole use `snm_fractions()`, with their totals as `weights`."
      )
    }
  }
}

check_counts <- function(observed, compiled) {
  check_whole_counts(observed$own$entries, compiled$frame)
  spec <- compiled$spec
  if (is_mixture(spec$model) && is.null(spec$panel) && !spec$is_checked) {
    warn("counts",
      "The choices counted in a situation share their draws and class, as one person's.",
      i = "If they are one person's, say so with `panel`. If not, give each chooser a situation, or
      each distinct choice a situation with its count in `weights`."
    )
  }
}

total_count <- function(outcome, place) {
  own <- observe_amounts(outcome, place, "count")$own
  check_whole_counts(own$entries, place$scope$build$frame)
  own$total
}

expected_counts <- function(outcome, place) {
  graph <- place$scope$build$graph
  scaled_nodes(graph, probability_nodes(outcome, place), total_count(outcome, place))
}

# A multinomial, as one binomial after another.
sample_counts <- function(values, outcome, compiled) {
  left <- values[, 1]
  counts <- probabilities <- values[, -1, drop = FALSE]
  rest <- probabilities
  for (slot in rev(seq_len(ncol(rest) - 1))) {
    rest[, slot] <- rest[, slot] + rest[, slot + 1]
  }
  for (slot in seq_len(ncol(counts))) {
    share <- ifelse(rest[, slot] > 0, probabilities[, slot] / rest[, slot], 0)
    counts[, slot] <- stats::rbinom(length(left), left, share)
    left <- left - counts[, slot]
  }
  columns_by_alternative(counts, outcome, compiled$layout)
}
