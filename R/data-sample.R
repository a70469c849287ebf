# About `n_rows` rows of whole units, evenly spread, each weighted for those that it stands for.
sample_frame <- function(frame, layout, n_rows) {
  n_sampled <- min(layout$n_units, max(20, ceiling(layout$n_units * n_rows / frame$n_rows)))
  stretch <- layout$n_units / n_sampled
  steps <- seq_len(n_sampled)
  rows <- as.integer(floor((steps - 1) * stretch + (steps * 0.618034) %% 1 * floor(stretch)) + 1)
  if (layout$n_units < frame$n_rows) {
    units <- group_of_members(layout$persons, layout$n_situations)
    rows <- which(units[group_of_members(layout$rows, frame$n_rows)] %in% rows)
  }
  sample <- keep_rows(frame, rows)
  revise(sample, weights = rep_len(stretch * (sample$weights %||% 1), sample$n_rows))
}
