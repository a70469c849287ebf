# Which columns of a design carry information of their own.

# Whether each `tested` column is independent of those before it, by lm()'s test. `design(cells)`
# gives the rows of those cells. With `differenced`, only differences within a cell's `situation`
# count. The R of a QR decomposition is carried from block to block, so the design is never held
# whole, and more rows are read only while they could change the answer.
are_independent <- function(
  design, n_columns, situation, differenced = TRUE, tested = seq_len(n_columns)
) {
  n_blocks <- ceiling(length(situation) / max(2 * n_columns, 1e6 / n_columns))
  triangle <- NULL
  is_independent <- logical(length(tested))
  for (cells in split(seq_along(situation), as.integer(situation %% n_blocks))) {
    x <- design(cells)
    is_complete <- is.finite(rowSums(x))
    x <- x[is_complete, , drop = FALSE]
    if (differenced) {
      own <- situation[cells][is_complete]
      x <- x - x[match(own, own), , drop = FALSE]
    }
    if (nrow(x)) {
      triangle <- qr.R(qr(rbind(triangle, x), tol = 0))
      decomposition <- qr(triangle)
      is_independent <- tested %in% decomposition$pivot[seq_len(decomposition$rank)]
    }
    if (all(is_independent)) break
  }
  is_independent
}

# The product of `factors` in some rows. `value_of(expr)` gives an expression's value in all.
product_in_rows <- function(factors, rows, value_of) {
  Reduce(`*`, init = rep(1, length(rows)), lapply(factors, function(expr) {
    is_level <- is_call_to(expr, ".is_level")
    value <- value_of(if (is_level) expr[[2]] else expr)
    value <- if (length(value) == 1) value else value[rows]
    if (is_level) value == expr[[3]] else if (is_categorical(value)) NA else as.double(value)
  }))
}
