# The answers that a forecast's rows hold, summed as the forecast is.

# A matrix with a row for each label within each group: the answers' weighted sum, and the weight of
# the situations that have one. NULL unless the rows have valid answers of this `type`.
observed_sums <- function(compiled, weights, type) {
  model <- compiled$spec$model
  outcome <- model_outcomes(model)[[1]]
  kind <- kind_of(outcome)
  columns <- columns_in(outcome$answers, model)
  if (names(kind$forecasts)[1] != type || !length(columns) ||
    !all(columns %in% names(columns_of(compiled$frame)))) {
    return(NULL)
  }
  sums_of <- if (kind$is_single && !is.null(model$choice)) chosen_sums else answer_sums
  # new data need no valid answers
  tryCatch(sums_of(compiled, weights), snm_error = function(e) NULL)
}

# A single choice needs no pass over the alternatives.
chosen_sums <- function(compiled, weights) {
  layout <- compiled$layout
  model <- compiled$spec$model
  value <- row_values(model$choice$answers[[1]], new_view(model, compiled$frame))
  chosen <- if (is.null(layout$rows)) {
    as.integer(match_codes(value, layout$codes))
  } else {
    marked_alternatives(as_marks(value), layout)
  }
  if (length(chosen) != layout$n_situations || anyNA(chosen)) {
    return(NULL)
  }
  n <- length(layout$codes)
  segment <- attr(weights, "segment")
  cell <- if (is.null(segment)) chosen else chosen + n * (segment - 1L)
  n_cells <- n * max(segment, 1L)
  sums <- if (is.null(layout$weights)) {
    tabulate(cell, n_cells)
  } else {
    group_totals(weights, cell, n_cells)
  }
  cbind(sums, rep(colSums(matrix(sums, n)), each = n), deparse.level = 0)
}

# Each situation's, or NULL unless it has just one.
marked_alternatives <- function(marks, layout) {
  rows <- which(if (is.logical(marks)) marks else marks == 1)
  situations <- if (is.null(layout$rows$order)) {
    findInterval(rows - 1L, layout$rows$start)
  } else {
    group_of_members(layout$rows)[rows]
  }
  counts <- tabulate(situations, layout$n_situations)
  if (anyNA(marks) || max(counts) > 1 || (!layout$implied && min(counts) == 0)) {
    return(NULL)
  }
  replace(rep(layout$implied, layout$n_situations), situations, unclass(layout$alternative)[rows])
}

answer_sums <- function(compiled, weights) {
  spec <- revise(compiled$spec, model = keep_outcomes(compiled$spec$model, 1L))
  answers <- compile_outputs(
    spec, compiled$frame, compiled$core$machine, function(scope) integer(), TRUE
  )
  observed <- answers$observed[[1]]
  if (is.null(observed$answers)) {
    return(NULL)
  }
  graph <- answers$graph
  mask <- if (observed$size > 0L) {
    function_node(graph, "is_positive", observed$size)
  } else {
    observed$mask
  }
  if (mask > 0L) weights[] <- weights * (values_of_nodes(answers, mask) != 0)
  nodes <- along(graph, masked_nodes(graph, observed$answers, mask))
  n <- length(probability_labels(compiled))
  core <- data_core(answers, describe_roots(outputs = nodes))
  sums <- .Call(
    C_expectation_slopes, core, no_parameters(answers), weights, alternatives_of_slots(answers), n
  )
  answered <- group_weights(weights)
  cbind(sums[nrow(sums), ], rep(answered, each = n))
}
