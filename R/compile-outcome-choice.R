# One alternative is chosen in each situation, by a logit or through nests.

choice_outcome <- function() {
  new_outcome_kind(
    noun = function(outcome) "logit",
    observe = observe_choices, log_likelihood = choice_log_probability, check = check_choices,
    forecasts = choice_forecasts(), simulation = new_forecast(probability_nodes, sample_choices),
    is_concave = function(outcome) TRUE, is_single = TRUE, has_axis = TRUE, absorbs = TRUE,
    by_errors = c(logit = "choice", probit = "probit", independent_probit = "independent_probit")
  )
}

# `valid` is 1 where exactly one alternative is chosen and it is available.
observe_choices <- function(outcome, place) {
  build <- place$scope$build
  graph <- build$graph
  read <- read_alternative(outcome$answers[[1]], place)
  chosen <- read$nodes
  if (build$layout$is_on_axis) {
    valid <- product_node(graph, read$is_single, at_row(graph, build$available, read$row))
    return(new_observed(chosen,
      anchor = chosen, log_count = log_count_node(build), own = c(read, list(valid = valid))
    ))
  }
  is_one <- function(...) function_node(graph, "equals", graph$add("sum", ...), constant = 1)
  varies <- any(build$available != 0L)
  is_available <- if (varies) is_one(chosen, build$available) else 0L
  new_observed(chosen,
    anchor = chosen, log_count = if (varies) log_count_node(build) else 0L,
    own = c(read, list(valid = product_node(graph, is_one(chosen), is_available)))
  )
}

choice_log_probability <- function(outcome, observed, place) {
  scope <- place$scope
  graph <- scope$build$graph
  available <- scope$build$available
  row <- observed$own$row
  logit <- if (is.null(row)) {
    logit_node(graph, scope$utilities, observed$answers, available)
  } else {
    logsum <- log_sum_exp_over_slots(graph, scope$utilities, available)
    pair_sums(graph, at_row(graph, scope$utilities, row), logsum, -1)
  }
  if (!length(scope$model$nests)) {
    return(likelihood_nodes(logit))
  }
  if (!is.null(row)) {
    return(likelihood_nodes(nested_log_probability_at(scope, row), simple = logit))
  }
  tree <- choice_tree(scope, observed$answers)
  likelihood_nodes(tree_log_probability(graph, tree), tree[[length(tree)]]$log_p, logit)
}

check_choices <- function(observed, compiled) {
  layout <- compiled$layout
  read <- observed$own
  if (total_of_node(compiled, read$valid) == layout$n_situations) {
    return(if (layout$implied && !compiled$spec$is_checked) warn_if_never_chosen(read, compiled))
  }
  value <- read$value
  is_long <- !is.null(layout$rows)
  if (is_long) {
    counts <- tabulate(group_of_members(layout$rows)[value == 1], layout$n_situations)
    opted_out <- if (layout$implied) which(counts == 0 & lacks_opt_out(layout))
    counts[opted_out] <- 1
    if (any(counts != 1)) {
      none <- any(counts == 0)
      abort("choice",
        "{if (none) 'No row' else 'More than one row'} is chosen in
        {show_places_with_rows(which(if (none) counts == 0 else counts > 1), layout,
        compiled$frame)}.",
        i = "Each situation needs exactly one. Check `choice` and `situation`, and that `subset`
        keeps the chosen rows.",
        i = if (none && !layout$opt_out) {
          "If those chose an alternative that has no row, name it in `opt_out`."
        },
        fields = list(may_be_split = TRUE)
      )
    }
  } else if (!all(as.vector(unclass(value)) %in% read$codes)) {
    unknown <- which(!value %in% read$codes)
    abort_unknown_code(read$expr, value, unknown, layout$codes, compiled$frame)
  }
  check_any_available(compiled)
  bad <- which(values_of_nodes(compiled, read$valid) != 1)
  chosen <- if (is_long) {
    c(
      as.integer(layout$alternative)[value == 1 & group_of_members(layout$rows) %in% bad],
      if (any(bad %in% opted_out)) layout$implied
    )
  } else {
    match(unclass(value)[bad], read$codes)
  }
  abort("unavailable",
    "The chosen alternative ({name_list(names(layout$codes)[unique(chosen)])}) is not available in
    {show_places(bad, layout, compiled$frame)}.",
    i = "Correct `available` or `codes`, or drop those rows with `subset`."
  )
}

# A misspelt `opt_out` would add an alternative to every situation.
warn_if_never_chosen <- function(read, compiled) {
  layout <- compiled$layout
  if (total_of_node(compiled, read$nodes[layout$implied]) == 0) {
    name <- compiled$spec$model$opt_out
    warn("opt_out", "The opt-out `{name}` lacks rows and is never chosen.",
      i = "If it has rows under another name, correct `opt_out`.
      {suggest_name(name, names(layout$codes)[-layout$implied])}"
    )
  }
}

sample_choices <- function(probabilities, outcome, compiled) {
  column <- column_of_slots(sample_columns(probabilities), compiled$layout)
  stats::setNames(list(column), answer_names(outcome))
}
