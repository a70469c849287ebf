# Numerical tools that know nothing of models.

# Of least squares, and then of least length.
pseudo_inverse <- function(x) {
  factor <- qr(x, tol = 1e-9)
  if (factor$rank == ncol(x)) {
    return(qr.coef(factor, diag(nrow(x))))
  }
  parts <- svd(x)
  kept <- parts$d > 1e-9 * parts$d[1]
  parts$v[, kept, drop = FALSE] %*% (t(parts$u[, kept, drop = FALSE]) / parts$d[kept])
}

with_names <- function(matrix, names) {
  dimnames(matrix) <- list(names, names)
  matrix
}

# NULL unless the matrix is positive definite. OpenBLAS, unlike the reference LAPACK, lets NaN pass.
cholesky <- function(matrix) {
  factor <- tryCatch(chol(matrix), error = function(e) NULL)
  if (!anyNA(factor)) factor
}

cross_product <- function(left, right = left) {
  .Call(C_cross_product, left, right, list(simd = choose_simd()))
}

# Up to this size LAPACK is as fast as products on the vector kernels.
small_matrix <- 128

# The inverse of the Cholesky factor, by halves. NULL unless the matrix is positive definite.
inverse_root <- function(matrix) {
  n <- nrow(matrix)
  if (n <= small_matrix) {
    factor <- cholesky(matrix)
    return(if (!is.null(factor)) backsolve(factor, diag(n)))
  }
  a <- seq_len(n %/% 2)
  first <- inverse_root(matrix[a, a])
  corner <- if (!is.null(first)) cross_product(first, matrix[a, -a])
  last <- if (!is.null(first)) inverse_root(matrix[-a, -a] - cross_product(corner))
  if (!is.null(last)) {
    corner <- cross_product(t(first), cross_product(t(corner), last))
    rbind(cbind(first, -corner), cbind(0 * t(corner), last))
  }
}

# NULL unless the matrix is positive definite.
positive_inverse <- function(matrix) {
  root <- inverse_root(matrix)
  if (!is.null(root)) cross_product(t(root))
}

symmetric_part <- function(matrix) (matrix + t(matrix)) / 2

# J' M J, for a symmetric M.
congruent <- function(matrix, jacobian) {
  symmetric_part(cross_product(jacobian, cross_product(matrix, jacobian)))
}

# Central differences, with a column for each element of x. Beside a bound, or beside where `fun`
# is not finite, they are one-sided and of the same order. The step is about eps^(1/3).
differences <- function(fun, x, lower = -Inf, upper = Inf, step = 6e-6, scale = pmax(abs(x), 1)) {
  lower <- rep_len(lower, length(x))
  upper <- rep_len(upper, length(x))
  columns <- lapply(seq_along(x), function(k) {
    h <- min(step * scale[k], (upper[k] - lower[k]) / 4)
    at <- function(multiple) {
      moved <- x[k] + multiple * h
      if (moved < lower[k] || moved > upper[k]) NaN else fun(replace(x, k, moved))
    }
    if (h == 0) {
      return(0 * fun(x))
    }
    ahead <- at(1)
    behind <- at(-1)
    if (all(is.finite(ahead)) == all(is.finite(behind))) {
      return((ahead - behind) / (2 * h))
    }
    side <- if (all(is.finite(ahead))) 1 else -1
    (4 * (if (side > 0) ahead else behind) - 3 * at(0) - at(2 * side)) / (2 * side * h)
  })
  unlist(columns, use.names = FALSE)
}

# Uniform numbers from a label, which leave R's seed alone.
hashed_uniforms <- function(label, n) (.Call(C_hash_strings, paste(label, seq_len(n))) + 0.5) / 2^53

# One column for each row of a matrix of probabilities.
sample_columns <- function(probabilities) {
  left <- stats::runif(nrow(probabilities)) * rowSums(probabilities)
  picked <- rep(1L, nrow(probabilities))
  for (j in seq_len(ncol(probabilities) - 1)) {
    left <- left - probabilities[, j]
    picked <- picked + (left > 0)
  }
  picked
}

# A number in [0, 1) for each key. Those of consecutive keys are evenly spread.
key_ranks <- function(keys) ((keys %% 1000003) * 0.6180339887498949) %% 1
