#' @rdname snm_ranking
#' @export
snm_best_worst <- function(best, worst, scale = 1, type = "sequential") {
  if (missing(best) || missing(worst)) {
    abort("model", "`snm_best_worst()` needs both `best` and `worst`.")
  }
  check_option(type, "type", c("sequential", "paired"))
  as_choice(new_outcome("best_worst", list(best, worst), list(scale = scale), list(type = type)))
}

best_worst_outcome <- function() {
  new_outcome_kind(
    noun = function(outcome) paste(outcome$options$type, "best-worst logit"),
    answer_arguments = c("best", "worst"),
    observe = observe_best_worst, log_likelihood = best_worst_log_probability,
    forecasts = c(
      choice_forecasts(best_probabilities), list(worst = slot_forecast(worst_probabilities))
    ),
    simulation = new_forecast(
      function(outcome, place) c(best_probabilities(outcome, place), disutilities(outcome, place)),
      sample_best_worst
    ),
    targets = function(outcome) list(scale = 1), check_model = refuse_nests,
    is_concave = has_constant_parts
  )
}

# A situation may have either answer alone.
observe_best_worst <- function(outcome, place) {
  build <- place$scope$build
  graph <- build$graph
  reads <- lapply(outcome$answers, read_alternative, place, may_be_missing = TRUE)
  best <- reads[[1]]$nodes
  worst <- reads[[2]]$nodes
  has_best <- graph$add("sum", best)
  has_worst <- graph$add("sum", worst)
  has_both <- product_node(graph, has_best, has_worst)
  only_worst <- pair_sums(graph, has_worst, has_both, -1)
  new_observed(best,
    mask = has_best, anchor = pair_sums(graph, best, scaled_nodes(graph, worst, only_worst)),
    faults = find_faults(
      graph, lapply(reads, unknown_code_fault, build),
      best_worst_faults(best, worst, has_best, has_worst, build)
    ),
    log_count = pair_sums(graph, log_count_node(build), log_count_node(build, 1, has_both)),
    own = list(worst = worst, has_worst = has_worst, has_both = has_both)
  )
}

best_worst_faults <- function(best, worst, has_best, has_worst, build) {
  graph <- build$graph
  report <- function(problem) {
    function(where, ...) {
      abort("choice", problem,
        i = "Each situation needs one best, or one worst, or one of each. Correct the answers, or
        drop those rows with `subset`."
      )
    }
  }
  repeated <- function(marks, count, word) {
    slot_fault(
      graph, scaled_nodes(graph, marks, exceeds_node(graph, count)),
      report(paste("More than one row is the", word, "in {where}."))
    )
  }
  list(
    new_fault(
      function_node(graph, "equals", pair_sums(graph, has_best, has_worst)),
      report("Nothing is the best or the worst in {where}.")
    ),
    repeated(best, has_best, "best"), repeated(worst, has_worst, "worst"),
    slot_fault(
      graph, scaled_each(graph, best, worst), report("The best is also the worst in {where}.")
    ),
    unavailable_fault(best, "the best", build), unavailable_fault(worst, "the worst", build)
  )
}

is_paired <- function(outcome) outcome$options$type == "paired"

disutilities <- function(outcome, place) {
  scale <- factor_node(outcome$parts$scale, place)
  scaled_nodes(place$scope$build$graph, place$scope$utilities, scale, -1)
}

# With p and q the logits of the best and of the worst among all, a pair has the probability
# p_best q_worst / (1 - sum of p q). This is the log of that divisor.
log_distinct_node <- function(build, utilities, negated, mask = 0L) {
  graph <- build$graph
  logsums <- vapply(
    list(pair_sums(graph, utilities, negated), utilities, negated),
    function(nodes) graph$add("log_sum_exp", nodes, build$available), 0L
  )
  same <- function_node(graph, "expm1", graph$add("sum", logsums, weight = c(1, -1, -1)))
  function_node(graph, "log", scaled_nodes(graph, same, 0L, -1), mask)
}

best_worst_log_probability <- function(outcome, observed, place) {
  build <- place$scope$build
  graph <- build$graph
  utilities <- place$scope$utilities
  negated <- disutilities(outcome, place)
  best <- observed$answers
  open <- if (is_paired(outcome)) build$available else pair_sums(graph, build$available, best, -1)
  nodes <- c(
    logit_node(graph, utilities, best, build$available, observed$mask),
    logit_node(graph, negated, observed$own$worst, open, observed$own$has_worst),
    if (is_paired(outcome)) log_distinct_node(build, utilities, negated, observed$own$has_both)
  )
  likelihood_nodes(graph$add("sum", nodes, weight = c(1, 1, -1)[seq_along(nodes)]))
}

# In a pair, the chance of being the one that `own` ranks: p (1 - q) / (1 - sum of p q).
paired_margin <- function(build, own, other) {
  graph <- build$graph
  rest <- pair_sums(graph, 0L, logit_shares(graph, other, build$available), -1)
  terms <- products(graph, logit_shares(graph, own, build$available), rest)
  scaled_nodes(graph, terms, reciprocal_node(graph, graph$add("sum", terms)))
}

best_probabilities <- function(outcome, place) {
  build <- place$scope$build
  if (is_paired(outcome)) {
    paired_margin(build, place$scope$utilities, disutilities(outcome, place))
  } else {
    logit_shares(build$graph, place$scope$utilities, build$available)
  }
}

# Under either type, the worst is a logit among the others once the best is known.
worst_probabilities <- function(outcome, place) {
  build <- place$scope$build
  graph <- build$graph
  negated <- disutilities(outcome, place)
  slots <- seq_along(negated)
  given_best <- vapply(slots, function(best) {
    logit_shares(graph, negated, replace(build$available, best, constant_node(graph, 0)))
  }, slots)
  graph$add(
    "sum", c(t(given_best)), best_probabilities(outcome, place),
    n_terms = rep(length(slots), length(slots))
  )
}

sample_best_worst <- function(values, outcome, compiled) {
  slots <- seq_len(compiled$layout$n_slots)
  best <- sample_columns(values[, slots, drop = FALSE])
  open <- replace(open_slots(compiled), cbind(seq_along(best), best), FALSE)
  worst <- sample_logit(values[, -slots, drop = FALSE], open)
  stats::setNames(
    lapply(list(best, worst), column_of_slots, compiled$layout), answer_names(outcome)
  )
}
