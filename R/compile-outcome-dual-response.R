#' Dual response: the best concept, then whether to buy it
#'
#' Use this as the `choice` of [snm_model()]. The respondent picks the best of the concepts, and
#' then says whether they would buy it. A task therefore gives information about the concepts even
#' if nothing is bought. On the left of a formula the answers are bare columns, as in
#' `snm_dual_response(chosen, buys) ~ price`.
#'
#' The model's `opt_out` names the alternative of buying nothing. On long data it needs no rows, and
#' on wide data it is one of the `utilities`. With `S` the sum of `exp(V)` over the concepts, the
#' best has the probability `exp(V_best) / S`, and is bought with the probability
#' `S / (S + exp(V_none))`. That is what follows if the respondent maximises one set of random
#' utilities. It equals two stacked logits: one among all alternatives, and for those who do not
#' buy, another among the concepts. The concepts may be in nests, but the opt-out may not.
#'
#' If only some tasks had the second question, make the opt-out unavailable in the others, as in
#' `available = list(none = ~ asked)`. `buys` is ignored there.
#'
#' [predict()][predict.snm_fit()] and [snm_shares()] give the probabilities of being bought, as in a
#' market that includes the opt-out. `type = "best"` gives those of the forced choice, and
#' `type = "buys"` the probability of buying in each situation.
#'
#' @param choice A formula that marks the best concept's row of long data, or gives its code on wide
#'   data.
#' @param buys A formula that is `TRUE`, 1 or `"yes"` if the best would be bought, and `FALSE`, 0 or
#'   `"no"` if not. On long data it is read in the best concept's row. The task's other rows may
#'   repeat it, say no, or be missing.
#' @return A list for the `choice` of [snm_model()].
#' @examples
#' set.seed(1)
#' offers <- data.frame(task = rep(1:500, each = 3), concept = 1:3, price = runif(1500, 1, 4))
#' model <- snm_model(~ asc + b_price * price, snm_dual_response(~best, ~buys),
#'   situation = ~task, alternative = ~concept, opt_out = "none"
#' )
#' answers <- simulate(model, data = offers, par = c(asc = 2, b_price = -1))$sim_1
#' snm_fit(model, cbind(offers, answers))
#' @export
snm_dual_response <- function(choice, buys) {
  if (missing(choice) || missing(buys)) {
    abort("model", "`snm_dual_response()` needs both `choice` and `buys`.")
  }
  as_choice(new_outcome("dual_response", list(choice, buys)))
}

dual_response_outcome <- function() {
  new_outcome_kind(
    noun = function(outcome) "dual-response logit", answer_arguments = c("choice", "buys"),
    observe = observe_dual_response, log_likelihood = dual_response_log_probability,
    forecasts = c(choice_forecasts(), list(
      best = slot_forecast(forced_probabilities), buys = new_forecast(buying_node, first_column)
    )),
    simulation = new_forecast(
      function(outcome, place) c(forced_probabilities(outcome, place), buying_node(outcome, place)),
      sample_dual_response
    ),
    check_model = check_dual_response_model, is_concave = function(outcome) TRUE, is_single = TRUE,
    names_alternatives = function(outcome) TRUE
  )
}

check_dual_response_model <- function(outcome, model) {
  if (is.null(model$opt_out)) {
    abort("model", "A dual response needs `opt_out`, the name for buying nothing.",
      i = "Give `opt_out = \"none\"`. On long data it needs no rows."
    )
  }
  if (model$opt_out %in% unlist(lapply(model$nests, `[[`, "members"))) {
    abort("unsupported", "The opt-out of a dual response cannot be in a nest.",
      x = "Whether to buy would then depend on which concept is the best."
    )
  }
}

none_slot <- function(build) match(build$model$opt_out, names(build$layout$codes))

# The masks of the first question, in which the opt-out is not offered.
offered_concepts <- function(build) {
  replace(build$available, none_slot(build), constant_node(build$graph, 0))
}

# The answer that forecasts are compared with is what was bought.
observe_dual_response <- function(outcome, place) {
  build <- place$scope$build
  graph <- build$graph
  none <- none_slot(build)
  read <- read_alternative(outcome$answers[[1]], place)
  marked <- read$nodes
  best <- replace(marked, none, constant_node(graph, 0))
  said <- read_buys(outcome$answers[[2]], best, place)
  is_asked <- build$available[none]
  declines <- product_node(graph, graph$add("sum", best, said$no), is_asked)
  bought <- replace(scaled_nodes(graph, best, pair_sums(graph, 0L, declines, -1)), none, declines)
  n_concepts <- graph$add("sum", offered_concepts(build))
  new_observed(bought,
    picked = replace(best, none, declines), anchor = best,
    log_count = pair_sums(
      graph, log_count_node(build), function_node(graph, "log", n_concepts, declines)
    ),
    faults = find_faults(
      graph, list(unknown_code_fault(read, build)), dual_response_faults(best, marked, build),
      list(contradiction_fault(outcome, said, declines, build))
    ),
    own = list(best = best, declines = declines)
  )
}

# For each slot, the nodes that are 1 where its row says `yes`, and where it says `no`. The value
# must be there only where the slot is the best and the question was asked.
read_buys <- function(expr, best, place) {
  build <- place$scope$build
  graph <- build$graph
  value <- blank_as_missing(answer_values(expr, place))
  marks <- as_marks(value)
  other <- which(marks != 0 & marks != 1)
  if (length(other)) {
    abort("choice",
      "`{show_expression(expr)}` is {first_few(unique(as.vector(value[other])))} in
      {show_rows(other, build$frame)}.",
      i = "It must be TRUE, 1 or \"yes\" for a purchase, and FALSE, 0 or \"no\" for none. For other
      codes write a comparison, such as `~ answer == 1`."
    )
  }
  entry <- new_vector(expr, marks, build)
  slots <- seq_along(best) * build$is_long
  matters <- scaled_nodes(graph, best, build$available[none_slot(build)])
  add_uses(build, rep(entry$index, length(best)), slots, matters, "row")
  columns <- slot_columns(entry, slots, build)
  present <- replace(build$presence, none_slot(build), constant_node(graph, 0))
  lapply(c(yes = 1, no = 0), function(mark) function_nodes(graph, "equals", columns, present, mark))
}

dual_response_faults <- function(best, marked, build) {
  graph <- build$graph
  count <- graph$add("sum", best)
  report <- function(problem) {
    function(where, ...) {
      abort("choice", problem,
        i = "Each situation needs exactly one best concept, even if it is not bought. Correct the
        answers, or drop those situations with `subset`."
      )
    }
  }
  list(
    new_fault(function_node(graph, "equals", count), report("No concept is the best in {where}.")),
    slot_fault(
      graph, scaled_nodes(graph, marked, exceeds_node(graph, graph$add("sum", marked))),
      report("More than one row is the best in {where}.")
    ),
    unavailable_fault(best, "the best", build)
  )
}

contradiction_fault <- function(outcome, said, declines, build) {
  slot_fault(build$graph, scaled_nodes(build$graph, said$yes, declines), function(where, ...) {
    abort("choice",
      "`{answer_names(outcome)[2]}` says that the best concept is not bought, but that another is,
      in {where}.",
      i = "Correct the answers, or drop those situations with `subset`."
    )
  })
}

# log P(none) - log(1 - P(none)), which is the opt-out's utility less the concepts' logsum.
declining_log_odds <- function(scope, tree) {
  graph <- scope$build$graph
  root <- tree[[length(tree)]]
  none <- none_slot(scope$build)
  is_concept <- root$members != names(tree)[none]
  logsum <- graph$add("log_sum_exp", root$scaled[is_concept], root$live[is_concept])
  pair_sums(graph, scope$utilities[none], logsum, -1)
}

# A concept that is the best and is bought has its probability P in the market. One that is the best
# and is not bought has P / (1 - P(none)) * P(none).
dual_response_log_probability <- function(outcome, observed, place) {
  scope <- place$scope
  graph <- scope$build$graph
  own <- observed$own
  in_market <- choice_log_probability(outcome, revise(observed, answers = own$best), place)
  odds <- declining_log_odds(scope, choice_tree(scope))
  add_odds <- function(node, odds) graph$add("sum", c(node, odds), c(0L, own$declines))
  if (!length(scope$model$nests)) {
    return(likelihood_nodes(add_odds(in_market$root, odds)))
  }
  logsum <- graph$add("log_sum_exp", scope$utilities, offered_concepts(scope$build))
  plain_odds <- pair_sums(graph, scope$utilities[none_slot(scope$build)], logsum, -1)
  likelihood_nodes(
    add_odds(in_market$root, odds), add_odds(in_market$value, odds),
    add_odds(in_market$simple, plain_odds)
  )
}

concept_probabilities <- function(outcome, place) {
  build <- place$scope$build
  replace(probability_nodes(outcome, place), none_slot(build), constant_node(build$graph, 0))
}

buying_node <- function(outcome, place) {
  place$scope$build$graph$add("sum", concept_probabilities(outcome, place))
}

forced_probabilities <- function(outcome, place) {
  scope <- place$scope
  graph <- scope$build$graph
  if (!length(scope$model$nests)) {
    return(logit_shares(graph, scope$utilities, offered_concepts(scope$build)))
  }
  concepts <- concept_probabilities(outcome, place)
  scaled_nodes(graph, concepts, reciprocal_node(graph, graph$add("sum", concepts)))
}

# `buys` is repeated in all rows of its situation.
sample_dual_response <- function(values, outcome, compiled) {
  layout <- compiled$layout
  best <- sample_columns(values[, -ncol(values), drop = FALSE])
  buys <- stats::runif(nrow(values)) < values[, ncol(values)]
  columns <- list(
    column_of_slots(best, layout), buys[group_of_members(layout$rows, layout$n_situations)]
  )
  stats::setNames(columns, answer_names(outcome))
}
