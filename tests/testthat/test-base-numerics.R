test_that("a matrix of any size is inverted if it is positive definite, and only then", {
  withr::local_seed(1)
  for (n in c(1, 5, 129, 301)) {
    units <- 10^runif(n, -4, 4)
    scaled <- crossprod(matrix(rnorm((n + 5) * n), ncol = n))
    inverse <- positive_inverse(scaled * tcrossprod(units))
    expect_close(inverse * tcrossprod(units), solve(scaled), 1e-9)
    for (k in c(1, n)) expect_null(positive_inverse(replace(scaled, cbind(k, k), 0)))
  }
})

test_that("a matrix with NaN has no Cholesky factor and no inverse, whatever the LAPACK", {
  for (matrix in list(diag(c(1, NaN)), rbind(c(1, NaN), c(NaN, 1)), diag(NaN, 200))) {
    expect_null(cholesky(matrix))
    expect_null(positive_inverse(matrix))
  }
})
