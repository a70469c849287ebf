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

# The outputs' sums over situations, with these `weights`, by those `groups`.
output_sums <- function(fit, compiled, weights, groups, n_groups) {
  if (!is.null(fit[["sampled"]])) {
    return(sampled_sums(fit, compiled, weights, groups, n_groups))
  }
  x <- as.double(fit$coefficients)
  sums <- .Call(
    C_expectation_slopes, compiled$core, x, as.double(weights), groups, as.integer(n_groups)
  )
  if (!all(is.finite(sums[length(x) + 1, ]))) {
    expectations(compiled, x) # names the situations
  }
  t(sums[c(length(x) + 1, seq_along(x)), , drop = FALSE])
}

# The terms of those sums, situation within group.
output_cells <- function(fit, compiled, weights, groups, n_groups) {
  terms <- output_sums(fit, compiled, weights, NULL, 0L)
  if (is.null(groups)) {
    return(terms)
  }
  cells <- which(groups > 0L)
  table <- matrix(0, nrow(groups) * as.double(n_groups), ncol(terms))
  table[row(groups)[cells] + (groups[cells] - 1) * nrow(groups), ] <- terms[cells, ]
  table
}
