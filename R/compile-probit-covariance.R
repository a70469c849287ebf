# A probit's parameters x as u(x), in which each free element of the factor L gives way to the same
# element of the covariance L L'. The likelihood is nearer to a quadratic in u, and u stays
# identified where the covariance is singular.

new_covariance_map <- function(
  value, # (x): u
  jacobian, # (x): the derivatives of u
  curvature # (r): the Hessian of r'u, which does not depend on x
) {
  fields()
}

# The identity, unless every element of L is fixed or is one parameter of its own.
covariance_map <- function(problem) {
  model <- problem$spec$model
  names <- if (length(cholesky_positions(problem))) {
    cholesky_names(names(problem$spec$codes))
  } else {
    matrix(NA_character_)
  }
  positions <- match(names, problem$parameters$names)
  known <- matrix(c(model$fixed, numeric())[names], nrow(names))
  known[is.na(names)] <- 0
  known[1] <- 1
  is_plain <- !anyNA(known[is.na(positions)]) && !any(names %in% names(model$random))
  cells <- which(!is.na(positions) & is_plain)
  at <- positions[cells]
  i <- row(known)[cells]
  j <- col(known)[cells]
  factor_at <- function(x) replace(known, cells, x[at])
  same <- list(ii = outer(i, i, "=="), ji = outer(j, i, "=="), jj = outer(j, j, "=="))
  new_covariance_map(
    value = function(x) replace(x, at, tcrossprod(factor_at(x))[cells]),
    jacobian = function(x) {
      factor <- factor_at(x)
      jacobian <- diag(length(x))
      jacobian[at, at] <- same$ii * factor[j, j] + same$ji * factor[i, j]
      jacobian
    },
    curvature = function(r) {
      half <- replace(diag(0, nrow(known)), cells, r[at])
      curvature <- diag(0, length(r))
      curvature[at, at] <- same$jj * (half + t(half))[i, i]
      curvature
    }
  )
}
