# The logit's nodes, forecasts and draws, which the kinds of choice share.

# The sum of marks times utilities, less `size` times the logsum of the `open` slots.
logit_node <- function(graph, utilities, marks, open, size = 0L) {
  logsum <- log_sum_exp_over_slots(graph, utilities, open)
  if (!is.null(axis_of(graph))) {
    utilities <- sum_over_slots(graph, utilities, marks)
    marks <- 0L
  }
  graph$add("sum", c(utilities, logsum), c(marks, size), c(rep(1, length(utilities)), -1))
}

log_shares <- function(graph, utilities, open) {
  pair_sums(graph, utilities, log_sum_exp_over_slots(graph, utilities, open), -1)
}

logit_shares <- function(graph, utilities, open) {
  function_nodes(graph, "exp", log_shares(graph, utilities, open), open)
}

# The log of the number available, less those `taken`.
log_count_node <- function(build, taken = 0, mask = 0L) {
  graph <- build$graph
  count <- remember(graph$shared, "available", sum_over_slots(graph, build$available))
  if (taken > 0) {
    count <- graph$add("sum", c(count, 0L), weight = c(1, -taken))
  }
  function_node(graph, "log", count, mask)
}

probability_nodes <- function(outcome, place) {
  scope <- place$scope
  build <- scope$build
  if (!build$layout$is_on_axis) {
    return(tree_probabilities(build$graph, choice_tree(scope), build$layout$n_slots))
  }
  function_node(build$graph, "exp", logit_on_axis(scope)$log_p, build$available)
}

logsum_node <- function(outcome, place) {
  scope <- place$scope
  if (scope$build$layout$is_on_axis) {
    return(logit_on_axis(scope)$logsum)
  }
  utils::tail(choice_tree(scope), 1)[[1]]$value
}

# The nodes of the `logsum` and of each alternative's `log_p`, through any nests.
logit_on_axis <- function(scope) {
  if (length(scope$model$nests)) {
    return(nests_on_axis(scope))
  }
  graph <- scope$build$graph
  logsum <- log_sum_exp_over_slots(graph, scope$utilities, scope$build$available)
  list(logsum = logsum, log_p = pair_sums(graph, scope$utilities, logsum, -1))
}

slot_forecast <- function(nodes, ...) {
  new_forecast(nodes, function(values, outcome, compiled) by_row(values, compiled$layout), ...)
}

# The arguments give the nodes of each slot's probability, and of the expected maximum utility.
choice_forecasts <- function(probabilities = probability_nodes, logsum = logsum_node) {
  list(
    probability = slot_forecast(probabilities),
    utility = new_forecast(function(outcome, place) place$scope$utilities, available_utilities),
    choice = new_forecast(probabilities, likeliest_alternatives),
    logsum = new_forecast(logsum, first_column)
  )
}

available_utilities <- function(values, outcome, compiled) {
  by_row(replace(values, !open_slots(compiled), NA), compiled$layout)
}

likeliest_alternatives <- function(values, outcome, compiled) {
  layout <- compiled$layout
  alternatives <- names(layout$codes)
  slots <- max.col(values, "first")
  picked <- if (layout$implied) slots else alternative_in_slot(slots, layout)
  factor(alternatives[picked], alternatives)
}

# A logical matrix of situations by slots.
open_slots <- function(compiled) {
  available <- compiled$available
  if (compiled$layout$is_on_axis) {
    return(values_of_nodes(compiled, along(compiled$graph, available)) != 0)
  }
  open <- matrix(TRUE, compiled$layout$n_situations, length(available))
  if (any(available > 0L)) {
    open[, available > 0L] <- values_of_nodes(compiled, available[available > 0L]) != 0
  }
  open
}

# The slot with the highest utility plus a Gumbel error; NA where none is open.
sample_logit <- function(utilities, open) {
  utilities <- replace(utilities - log(stats::rexp(length(utilities))), !open, -Inf)
  replace(max.col(utilities, "first"), rowSums(open) == 0, NA)
}

refuse_nests <- function(outcome, model) {
  if (length(model$nests)) {
    abort("unsupported", "A {kind_of(outcome)$noun(outcome)} cannot have nests.",
      x = "Its probabilities hold only for errors that are independent between alternatives.",
      i = "For alternatives that are alike, add a shared term such as `s * draw(\"nest\")`."
    )
  }
}
