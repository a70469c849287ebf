# A likelihood's counts and null model, as sums that add up over shards.

# The observations that a situation stands for: those of its choice, or else 1 if anything is
# answered there. Indicators count only in a model that has nothing else.
size_node <- function(build) {
  if (!is.null(build$model$choice)) {
    return(build$observed[[1]]$size)
  }
  levels <- outcome_levels(build$model)
  masks <- field_of(build$observed[levels == levels[1]], "mask")
  graph <- build$graph
  if (any(masks == 0L)) 0L else function_node(graph, "is_positive", sum_node(graph, masks))
}

likelihood_totals <- function(compiled, size) {
  layout <- compiled$layout
  model <- compiled$spec$model
  levels <- outcome_levels(model)
  has_choice <- !is.null(model$choice)
  others <- if (!has_choice || !length(model$indicators)) which(seq_along(levels) > has_choice)
  answers <- vapply(others, function(i) {
    sum_over(levels[i], compiled$observed[[i]]$mask, compiled, layout$weights)
  }, 0)
  is_counted <- if (any(layout$weights == 0)) 1 * (layout$weights > 0)
  observations <- sum_over(levels[1], size, compiled, is_counted)
  if (observations == 0 && !identical(
    sum(is_counted), 0
  ) && !compiled$spec$is_partial && !compiled$spec$is_checked) {
    abort("no_rows", "No row has an answer.", i = "Check the answers' columns and `subset`.")
  }
  c(
    situations = layout$n_situations, units = layout$n_units,
    null_loglik = if (has_choice) equal_shares_loglik(compiled) else 0,
    weight = if (is.null(layout$weights)) layout$n_units else sum(layout$weights),
    observations = observations, stats::setNames(answers, answers_key(others)),
    weightless_totals(compiled)
  )
}

# Rows of weight 0 are no part of the sample.
weightless_totals <- function(compiled) {
  weights <- compiled$layout$weights
  if (!is.null(weights)) {
    situations <- sum_over("situation", 0L, compiled, 1 * (weights == 0))
    c(weightless_units = sum(weights == 0), weightless_situations = situations)
  }
}

count_weighted_units <- function(totals) {
  totals[["units"]] - sum(totals["weightless_units"], na.rm = TRUE)
}

answers_key <- function(positions) paste0("answers_", positions, recycle0 = TRUE)

# The sum of a node without parameters, or of 1 for none, over the situations or the persons.
sum_over <- function(level, node, compiled, weights = NULL) {
  layout <- compiled$layout
  persons <- layout$persons
  if (level == "person" && !is.null(persons)) {
    values <- if (node > 0L) values_of_nodes(compiled, node)[first_members(persons)] else 1
    return(sum(values * (weights %||% rep(1, layout$n_units))))
  }
  if (node > 0L) {
    total_of_node(compiled, node, weights)
  } else if (is.null(weights)) {
    layout$n_situations
  } else {
    sum(if (is.null(persons)) weights else weights * group_sizes(persons))
  }
}

equal_shares_loglik <- function(compiled) {
  log_count <- compiled$observed[[1]]$log_count
  if (is.na(log_count)) {
    return(NA_real_)
  }
  total <- sum_over("situation", log_count, compiled, compiled$layout$weights)
  -total * if (log_count > 0L) 1 else log(compiled$layout$n_slots)
}

count_observations <- function(totals) {
  totals[[if ("observations" %in% names(totals)) "observations" else "situations"]]
}

# That of equal shares in every outcome; NA if one has no shares, or indicators stand by a choice.
null_loglik <- function(spec, totals) {
  outcomes <- model_outcomes(spec$model)
  others <- setdiff(seq_along(outcomes), !is.null(spec$model$choice))
  n_levels <- vapply(outcomes[others], function(item) 1 * kind_of(item)$n_levels(item, spec), 0)
  totals[["null_loglik"]] - sum(totals[answers_key(others)] * log(n_levels))
}
