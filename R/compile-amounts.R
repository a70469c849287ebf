# Amounts that are spread over the alternatives, as counts and fractions are. Their objective is the
# sum of amount * log(probability).

# `more_faults(total)` lists the kind's own faults.
observe_amounts <- function(outcome, place, noun, more_faults = function(total) NULL) {
  scope <- place$scope
  build <- scope$build
  graph <- build$graph
  answers <- slot_answers(outcome$answers, build$layout)
  given <- vapply(seq_along(answers), function(slot) {
    form <- compile_data(answers[[slot]], new_place(scope, slot, build$available[slot]))
    form_node(graph, form, build$presence[slot])
  }, 0L)
  amounts <- masked_nodes(graph, masked_nodes(graph, given, build$available), place$mask)
  amounts <- along(graph, amounts)
  total <- sum_over_slots(graph, amounts)
  is_negative <- function_nodes(graph, "is_positive", scaled_nodes(graph, amounts, 0L, -1))
  negative <- new_fault(sum_over_slots(graph, is_negative), function(where, ...) {
    abort("choice", "A {noun} is negative in {where}.",
      i = "Correct the values, or drop those rows with `subset`."
    )
  })
  unavailable <- unavailable_fault(
    function_nodes(graph, "is_positive", given), paste("given a", noun), build
  )
  new_observed(
    answers = scaled_nodes(graph, amounts, reciprocal_node(graph, total)), picked = amounts,
    size = if (kind_of(outcome)$has_sizes) total else 0L,
    log_count = product_node(graph, total, log_count_node(build, mask = total)),
    faults = find_faults(graph, list(negative, unavailable), more_faults(total)),
    own = list(total = total, entries = lapply(unique(answers), numeric_entry, scope))
  )
}

amounts_log_likelihood <- function(outcome, observed, place) {
  scope <- place$scope
  graph <- scope$build$graph
  amounts <- observed$picked
  available <- scope$build$available
  root <- logit <- logit_node(graph, scope$utilities, amounts, available, observed$own$total)
  if (length(scope$model$nests)) {
    log_p <- nested_log_shares(scope, amounts)
    root <- sum_over_slots(graph, log_p, amounts)
  } else {
    log_p <- log_shares(graph, scope$utilities, available)
  }
  likelihood_nodes(root,
    simple = logit,
    score_products = if (observed$size > 0L) score_products_node(graph, log_p, amounts) else 0L
  )
}

# Each slot's log probability, where its mask is on.
nested_log_shares <- function(scope, masks) {
  graph <- scope$build$graph
  slots <- seq_along(masks)
  if (scope$build$layout$is_on_axis) {
    return(nests_on_axis(scope)$log_p)
  }
  if (!any(lengths(lapply(scope$model$nests, `[[`, "shares")) > 0)) {
    probabilities <- tree_probabilities(graph, choice_tree(scope), length(slots))
    return(function_nodes(graph, "log", probabilities, masks))
  }
  # Only the path to a chosen alternative keeps the slope in a share of 0.
  vapply(slots, function(slot) {
    chosen <- ifelse(slots == slot, constant_node(graph, 1), constant_node(graph, 0))
    tree_log_probability(graph, choice_tree(scope, chosen))
  }, 0L)
}

# With l a log probability and l0 its value, exp(l - l0) - l has the Hessian l' l'^T.
score_products_node <- function(graph, log_p, amounts) {
  inverses <- function_nodes(graph, "frozen_exp", scaled_nodes(graph, log_p, 0L, -1), amounts)
  ratios <- graph$add(
    "sum", function_nodes(graph, "exp", log_p, amounts), inverses,
    n_terms = rep(1L, length(log_p))
  )
  sum_over_slots(graph, pair_sums(graph, ratios, log_p, -1), amounts)
}
