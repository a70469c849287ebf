# Which columns of a design carry information of their own.

are_independent <- function(
  design, n_columns, situation, differenced = TRUE, tested = seq_len(n_columns)
) {
  triangle <- design_triangle(design, n_columns, situation, differenced, tested)
  tested %in% independent_columns(triangle)
}

# The columns that are independent of those before them, by lm()'s test. Triangles of several parts
# of a design may be stacked.
independent_columns <- function(triangle) {
  decomposition <- if (length(triangle)) qr(triangle)
  decomposition$pivot[seq_len(decomposition$rank %||% 0)]
}

# The R of a design's QR decomposition. `design(cells)` gives the rows of those cells. With
# `differenced`, only differences within a cell's `situation` count. R is carried from block to
# block, so the design is never held whole, and rows are read only until all the `tested` columns
# are independent.
design_triangle <- function(
  design, n_columns, situation, differenced = TRUE, tested = seq_len(n_columns)
) {
  n_blocks <- ceiling(length(situation) / max(2 * n_columns, 1e6 / n_columns))
  triangle <- NULL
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
      if (all(tested %in% independent_columns(triangle))) break
    }
  }
  triangle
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
