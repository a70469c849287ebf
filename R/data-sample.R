# Whole units, each weighted for those that it stands for. Situations are spread evenly. Persons are
# picked and ordered by their ids, so that neither row order nor sharding matters. With `keys`,
# units are spread evenly in the order of those.
sample_frame <- function(frame, layout, n_units, keys = NULL) {
  n_units <- min(n_units, layout$n_units)
  stretch <- layout$n_units / n_units
  steps <- seq_len(n_units)
  spread <- as.integer(floor((steps - 1) * stretch + (steps * 0.618034) %% 1 * floor(stretch)) + 1)
  rows <- if (!is.null(keys)) {
    order(keys)[spread]
  } else if (is.null(layout$persons)) {
    spread
  } else {
    order(key_ranks(id_keys(layout$persons$ids)))[steps]
  }
  if (layout$n_units < frame$n_rows) {
    units <- group_of_members(layout$persons, layout$n_situations)
    rows <- order(match(units, rows)[group_of_members(layout$rows, frame$n_rows)], na.last = NA)
  }
  sample <- keep_rows(frame, rows)
  revise(sample, weights = rep_len(stretch * (sample$weights %||% 1), sample$n_rows))
}
