# Sums of a predictor's outputs, as uncertain quantities with exact derivatives.

# Where a slot is a row's rank, a matrix of situations by slots with each one's alternative, or 0.
# NULL where each output is one alternative or answer.
alternatives_of_slots <- function(compiled) {
  layout <- compiled$layout
  if (is.null(compiled$spec$model$choice) || is.null(layout$rows) || !is.null(layout$slot)) {
    return(NULL)
  }
  if (layout$is_complete && is.null(layout$rows$order)) {
    return(matrix(as.integer(layout$alternative), layout$n_situations, byrow = TRUE))
  }
  groups <- matrix(0L, layout$n_situations, layout$n_slots)
  cells <- cbind(group_of_members(layout$rows), slot_of_rows(layout))
  replace(groups, cells, as.integer(layout$alternative))
}

# The outputs' sums over situations, with these `weights`, by those `groups` of cells. They are
# apart for each `segment` that the weights have. Without any groups, each cell stands alone.
output_sums <- function(estimates, compiled, weights, groups, n_groups) {
  if (!is.null(estimates[["sampled"]])) {
    return(sampled_sums(estimates, compiled, weights, groups, n_groups))
  }
  x <- as.double(estimates$coefficients)
  n_sums <- as.double(n_groups) * max(attr(weights, "segment"), 1)
  if (!n_groups) n_sums <- as.double(compiled$layout$n_situations) * count_columns(compiled)
  check_memory(
    4 * n_sums * (length(x) + 1), "A result for each group or situation and each alternative",
    "Use fewer groups, or split the situations into several calls."
  )
  sums <- .Call(C_expectation_slopes, compiled$core, x, weights, groups, as.integer(n_groups))
  if (!all(is.finite(sums[length(x) + 1, ]))) {
    expectations(compiled, x) # names the situations
  }
  t(sums[c(length(x) + 1, seq_along(x)), , drop = FALSE])
}

# The terms of those sums, situation within group.
output_cells <- function(estimates, compiled, weights, groups, n_groups) {
  terms <- output_sums(estimates, compiled, weights, NULL, 0L)
  if (is.null(groups)) {
    return(terms)
  }
  cells <- which(groups > 0L)
  table <- matrix(0, nrow(groups) * as.double(n_groups), ncol(terms))
  table[row(groups)[cells] + (groups[cells] - 1) * nrow(groups), ] <- terms[cells, ]
  table
}

# As output_sums(), for outputs that jump, so that their derivatives say nothing of their standard
# errors. Secants over one standard error along the covariance's principal axes take their place.
secant_sums <- function(estimates, compiled, weights, groups, n_groups) {
  if (!is.null(estimates$sampled)) {
    return(sampled_sums(estimates, compiled, weights, groups, n_groups))
  }
  x <- estimates$coefficients
  sums_at <- function(x) {
    x <- pmin(pmax(x, estimates$lower), estimates$upper)
    sum_cells(expectations(compiled, x), weights, groups, n_groups)
  }
  uncertain <- certain(estimates, sums_at(x))
  errors <- if (!is.null(estimates$covariance)) diagonal_errors(estimates$covariance)
  uncertain[, 1 + which(is.na(errors))] <- 1 # so the result has no standard error either
  moves <- which(errors > 0)
  if (!length(moves)) {
    return(uncertain)
  }
  errors <- errors[moves]
  axes <- eigen(estimates$covariance[moves, moves] / tcrossprod(errors), symmetric = TRUE)
  for (k in which(axes$values > 1e-12)) {
    size <- sqrt(axes$values[k])
    step <- replace(0 * x, moves, size * errors * axes$vectors[, k])
    secant <- (sums_at(x + step) - sums_at(x - step)) / (2 * size)
    uncertain[, 1 + moves] <- uncertain[, 1 + moves] + outer(secant, axes$vectors[, k] / errors)
  }
  uncertain
}
