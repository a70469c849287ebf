# From the core's matrices of situations by slots to the shape of the user's data.

slot_of_rows <- function(layout) {
  if (is.null(layout$slot)) {
    to_members(layout$rows, sequence(group_sizes(layout$rows)))
  } else {
    layout$slot + 1L
  }
}

# From a matrix of situations by slots: wide data keep it, and long data get a value for each row.
by_row <- function(values, layout) {
  if (is.null(layout$rows)) {
    dimnames(values) <- list(NULL, names(layout$codes))
    return(values)
  }
  values[group_of_members(layout$rows) + (slot_of_rows(layout) - 1) * layout$n_situations]
}

# The same as a matrix of situations by alternatives.
by_alternative <- function(values, layout) {
  if (!is.null(layout$rows) && is.null(layout$slot)) {
    rows <- by_row(values, layout)
    values <- matrix(0, layout$n_situations, length(layout$codes))
    values[cbind(group_of_members(layout$rows), as.integer(layout$alternative))] <- rows
  }
  dimnames(values) <- list(NULL, names(layout$codes))
  values
}

# Its weighted column sums, by name, without a cell for an alternative that a situation lacks.
alternative_sums <- function(values, layout, weights = rep(1, layout$n_situations)) {
  if (is.null(layout$rows) || !is.null(layout$slot)) {
    return(stats::setNames(drop(crossprod(weights, values)), names(layout$codes)))
  }
  alternative <- as.integer(layout$alternative)
  sums <- stats::setNames(numeric(length(layout$codes)), names(layout$codes))
  sums[tabulate(alternative, length(sums)) > 0] <- rowsum(
    by_row(weights * values, layout), alternative
  )
  sums
}

# Whether each long row is in the slot given for its situation.
row_is_in_slot <- function(slots, layout) {
  slot_of_rows(layout) == slots[group_of_members(layout$rows)]
}

alternative_in_slot <- function(slots, layout) {
  if (is.null(layout$rows)) {
    return(slots)
  }
  per_situation(as.integer(layout$alternative), row_is_in_slot(slots, layout), layout)
}

# The values of the rows picked, one in each situation.
per_situation <- function(values, picked, layout) {
  values[picked][order(group_of_members(layout$rows)[picked])]
}

situation_weights <- function(layout) {
  if (is.null(layout$weights)) {
    rep(1, layout$n_situations)
  } else {
    layout$weights[group_of_members(layout$persons, layout$n_situations)]
  }
}
