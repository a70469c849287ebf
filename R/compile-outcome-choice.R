# One alternative is chosen in each situation, by a logit or through nests.

choice_outcome <- function() {
  new_outcome_kind(
    observe = observe_choices, log_likelihood = choice_log_probability, check = check_choices,
    noun = "logit", anchor = function(observed) observed$chosen,
    null_loglik = equal_shares_loglik, counts = count_choices, answers = choice_marks,
    forecasts = list(
      probability = list(
        nodes = probability_nodes,
        shape = function(values, compiled) by_row(values, compiled$layout)
      ),
      utility = list(nodes = function(scope) scope$utilities, shape = available_utilities),
      choice = list(nodes = probability_nodes, shape = likeliest_alternatives),
      logsum = list(nodes = logsum_node, shape = function(values, compiled) values[, 1])
    ),
    simulate = function(probabilities, layout) {
      slots <- sample_columns(probabilities)
      if (is.null(layout$rows)) unname(layout$codes[slots]) else row_is_in_slot(slots, layout)
    }
  )
}

# `chosen` has a node for each slot. `valid` is 1 where exactly one alternative is chosen and it is
# available. `log_count` is the log of the number available, or 0 if that is always all of them.
observe_choices <- function(outcome, place) {
  build <- place$scope$build
  graph <- build$graph
  expr <- outcome$answers[[1]]
  value <- row_values(expr, place$scope$view)
  if (length(value) < build$frame$n_rows) {
    value <- rep(value, build$frame$n_rows)
  }
  read <- (if (build$is_long) read_marks else read_codes)(value, expr, build)
  chosen <- masked_nodes(graph, read$nodes, place$mask)
  is_one <- function(...) function_node(graph, "equals", graph$add("sum", ...), constant = 1)
  varies <- any(build$available != 0L)
  is_available <- if (varies) is_one(chosen, build$available) else 0L
  list(
    expr = expr, value = read$value, codes = read$codes, chosen = chosen,
    valid = product_node(graph, is_one(chosen), is_available),
    log_count = if (varies) function_node(graph, "log", graph$add("sum", build$available)) else 0L
  )
}

read_marks <- function(value, expr, build) {
  slots <- seq_len(build$layout$n_slots)
  entry <- new_vector(expr, chosen_rows(value, expr, build), build)
  add_uses(build, entry$index, 0L, 0L, "row")
  columns <- build$graph$add("column", n_terms = 0L * slots, index = entry$index, slot = slots)
  list(value = entry$value, nodes = masked_nodes(build$graph, columns, build$presence))
}

read_codes <- function(value, expr, build) {
  codes <- build$layout$codes
  if (!is.numeric(value) || !is.numeric(codes)) {
    value <- match_choice(value, expr, codes, build$frame)
    codes <- seq_along(codes)
  }
  column <- column_node(new_vector(expr, value, build), new_place(build$base))
  n <- length(codes)
  nodes <- build$graph$add("equals", rep(column, n), n_terms = rep(1L, n), constant = codes)
  list(value = value, codes = codes, nodes = nodes)
}

match_choice <- function(value, expr, codes, frame) {
  numbers <- match_codes(value, codes)
  unknown <- if (anyNA(numbers)) which(is.na(numbers) & !is.na(value))
  if (length(unknown)) {
    abort_unknown_code(expr, value, unknown, codes, frame)
  }
  numbers
}

chosen_rows <- function(value, expr, build) {
  marks <- value
  if (is_categorical(value)) {
    distinct <- if (is.factor(value)) levels(value) else unique(value)
    meaning <- c(
      yes = 1L, true = 1L, "1" = 1L, no = 0L, false = 0L, "0" = 0L
    )[tolower(trimws(distinct))]
    meaning[is.na(meaning) & !is.na(distinct)] <- 2L
    marks <- unname(meaning)[if (is.factor(value)) value else match(value, distinct)]
  }
  other <- if (!scan_vectors(list(marks), build$machine)$binary) which(marks != 0 & marks != 1)
  if (length(other)) {
    abort("choice",
      "`{show_expression(expr)}` is {first_few(unique(as.vector(value[other])))} in
      {show_rows(other, build$frame)}.",
      i = "In long data it marks the chosen row with TRUE, 1 or \"yes\". If it holds the chosen
      alternative, write `~ choice == alternative`."
    )
  }
  marks
}

choice_log_probability <- function(outcome, observed, place) {
  scope <- place$scope
  graph <- scope$build$graph
  utilities <- scope$utilities
  logsum <- graph$add("log_sum_exp", utilities, scope$build$available)
  logit <- graph$add(
    "sum", c(utilities, logsum), c(observed$chosen, 0L), c(rep(1, length(utilities)), -1)
  )
  if (!length(scope$model$nests)) {
    return(likelihood_nodes(logit))
  }
  tree <- choice_tree(scope, observed$chosen)
  likelihood_nodes(tree_log_probability(graph, tree), tree[[length(tree)]]$log_p, logit)
}

check_choices <- function(observed, compiled) {
  layout <- compiled$layout
  if (total_of_node(compiled, observed$valid) == layout$n_situations) {
    return()
  }
  value <- observed$value
  is_long <- !is.null(layout$rows)
  if (is_long) {
    counts <- tabulate(group_of_members(layout$rows)[value == 1], layout$n_situations)
    if (any(counts != 1)) {
      none <- any(counts == 0)
      abort("choice",
        "{if (none) 'No row' else 'More than one row'} is chosen in
        {show_situations(which(if (none) counts == 0 else counts > 1), layout$rows)}.",
        i = "Each situation needs exactly one. Check `choice` and `situation`, and that `subset`
        keeps the chosen rows."
      )
    }
  } else if (!all(as.vector(unclass(value)) %in% observed$codes)) {
    unknown <- which(!value %in% observed$codes)
    abort_unknown_code(observed$expr, value, unknown, layout$codes, compiled$frame)
  }
  check_any_available(compiled)
  bad <- which(values_of_nodes(compiled, observed$valid) != 1)
  chosen <- if (is_long) {
    as.integer(layout$alternative)[value == 1 & group_of_members(layout$rows) %in% bad]
  } else {
    match(unclass(value)[bad], observed$codes)
  }
  abort("unavailable",
    "The chosen alternative ({name_list(names(layout$codes)[unique(chosen)])}) is not available in
    {show_places(bad, layout, compiled$frame)}.",
    i = "Correct `available` or `codes`, or drop those rows with `subset`."
  )
}

equal_shares_loglik <- function(observed, compiled) {
  layout <- compiled$layout
  weights <- layout$weights
  if (observed$log_count > 0L) {
    -total_of_node(compiled, observed$log_count, weights)
  } else if (is.null(weights)) {
    -log(layout$n_slots) * layout$n_situations
  } else {
    -log(layout$n_slots) * sum(
      if (is.null(layout$persons)) weights else weights * group_sizes(layout$persons)
    )
  }
}

count_choices <- function(observed, compiled) {
  layout <- compiled$layout
  counts <- if (is.null(layout$rows)) {
    vapply(observed$chosen, total_of_node, 0, compiled = compiled)
  } else {
    tabulate(as.integer(layout$alternative)[observed$value == 1], length(layout$codes))
  }
  stats::setNames(counts, names(layout$codes))
}

choice_marks <- function(observed, layout) {
  if (!is.null(layout$rows)) {
    return(as.double(observed$value))
  }
  by_row(outer(as.vector(unclass(observed$value)), unname(observed$codes), "==") + 0, layout)
}

probability_nodes <- function(scope) {
  tree_probabilities(scope$build$graph, choice_tree(scope), scope$build$layout$n_slots)
}

logsum_node <- function(scope) utils::tail(choice_tree(scope), 1)[[1]]$value

available_utilities <- function(values, compiled) {
  for (slot in which(compiled$available > 0)) {
    values[values_of_nodes(compiled, compiled$available[slot]) == 0, slot] <- NA
  }
  by_row(values, compiled$layout)
}

likeliest_alternatives <- function(values, compiled) {
  alternatives <- names(compiled$layout$codes)
  factor(alternatives[alternative_in_slot(max.col(values, "first"), compiled$layout)], alternatives)
}
