# A fit's forecasts beside the answers that were given.

# For the outcome at this position; NULL if it has no answers. `cells` has a row for each situation
# and alternative, and `sums` add up over frames. `expected` may replace the fit's forecast.
compare_outcome <- function(fit, frame, position = 1L, expected = NULL) {
  if (length(model_outcomes(fit$spec$model)) > 1) {
    fit$spec <- revise(fit$spec, model = keep_outcomes(fit$spec$model, position))
  }
  model <- fit$spec$model
  if (!length(model_outcomes(model)[[1]]$answers)) {
    return(NULL)
  }
  parts <- fitted_parts(fit, frame)
  expected <- (expected %||% parts$expected)[, seq_len(ncol(parts$expected)), drop = FALSE]
  observed <- parts$observed
  weights <- answer_weights(fit, frame, parts$layout) * !is.na(rowSums(observed))
  observed[is.na(observed)] <- 0
  is_share <- has_probabilities(fit)
  # Alternatives that tie for the top share the hit.
  top <- expected >= expected[cbind(seq_along(weights), max.col(expected, "first"))] * (1 - 1e-12)
  labels <- cell_labels(parts, model)
  cells <- data.frame(
    alternative = labels, weight = weights[row(expected)], predicted = c(expected),
    observed = c(observed)
  )
  list(
    cells = cells[cells$weight > 0 & !is.na(labels) & (!is_share | cells$predicted > 0), ],
    sums = c(
      weight = sum(weights),
      hits = if (is_share) sum(weights * rowSums(top * observed) / rowSums(top)) else NA,
      squares = if (is_share) NA else sum(weights * (observed - expected)^2) / ncol(expected)
    )
  )
}

# A situation's weight times the choices counted in it. A person's answer counts once.
answer_weights <- function(fit, frame, layout) {
  model <- fit$spec$model
  weights <- situation_weights(layout)
  if (has_sizes(model)) {
    compiled <- likelihood_on(fit, frame)
    weights <- weights * c(values_of_nodes(compiled, compiled$observed[[1]]$size))
  }
  if (outcome_levels(model)[1] == "person" && !is.null(layout$persons)) {
    weights[-first_members(layout$persons)] <- 0
  }
  weights
}

# A factor for the cells of the matrix `parts$expected`; NA where a situation has no such row.
cell_labels <- function(parts, model) {
  layout <- parts$layout
  cells <- c(col(parts$expected))
  if (is.null(model$choice)) {
    labels <- colnames(parts$shape(parts$expected)) %||% "mean"
    return(factor(labels, labels)[cells])
  }
  if (!is.null(layout$rows) && is.null(layout$slot)) {
    at <- group_of_members(layout$rows) + (slot_of_rows(layout) - 1) * layout$n_situations
    cells <- replace(NA * cells, at, as.integer(layout$alternative))
  }
  factor(names(layout$codes), names(layout$codes))[cells]
}

# The means of each alternative's `cells`, over all situations of this total `weight`.
share_table <- function(cells, weight) {
  sums <- rowsum(cells$weight * as.matrix(cells[c("observed", "predicted")]), cells$alternative)
  data.frame(alternative = rownames(sums), sums / weight, row.names = NULL)
}

# The same by tenth of each alternative's predictions.
calibration_table <- function(cells) {
  alternative <- as.integer(cells$alternative)
  tenth <- stats::ave(cells$predicted, alternative, FUN = function(predicted) {
    ceiling(10 * rank(predicted, ties.method = "max") / length(predicted))
  })
  group <- 10 * alternative + tenth - 1
  sums <- rowsum(cells$weight * cbind(1, as.matrix(cells[c("predicted", "observed")])), group)
  data.frame(
    alternative = levels(cells$alternative)[sort(unique(group)) %/% 10],
    sums[, -1, drop = FALSE] / sums[, 1],
    row.names = NULL
  )
}
