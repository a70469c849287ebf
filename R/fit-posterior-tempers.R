# The tempers of src/sample/latent.h. Each is a power of the utilities' overall scale.

# The powers that are tried, a row for each trial. Six determine a quadratic.
trial_powers <- cbind(c(0, -1, 0, -1, -0.5, 0), c(0, 0, -1, -1, 0, -0.5))

# Given u, the posterior's curvature along the scale is the marginal one and what the sites fail to
# follow. It is quadratic in the powers, and the best ones minimise it.
learn_tempering <- function(target, state, seen) {
  last <- matrix(seen$parameters[dim(seen$parameters)[1], , ], state$n_chains)
  slopes <- log_scale_slopes(target, state$sites, last[1, ])
  tempering <- function(powers, origin) outer(c(slopes, -sum(slopes * origin)), powers)
  if (!all(is.finite(slopes))) {
    return(state$tempering)
  }
  curvatures <- apply(trial_powers, 1, function(powers) {
    scale_curvature(target, revise(state, tempering = tempering(powers, last[1, ])), last[1, ])
  })
  design <- cbind(1, trial_powers, trial_powers^2 / 2, trial_powers[, 1] * trial_powers[, 2])
  terms <- solve(design, curvatures)
  hessian <- matrix(terms[c(4, 6, 6, 5)], 2)
  if (!isTRUE(hessian[1] > 0 && det(hessian) > 0)) {
    return(state$tempering)
  }
  # A likelihood of pure walls has a curvature that falls with the square of the scale.
  powers <- pmin(pmax(-solve(hessian, terms[2:3], tol = 0), -2), 0)
  tempering(powers, colMeans(last))
}

# The gradient at `x` of log(m'H m + tr(L'H L)) / 2, with H the persons' mean curvature.
log_scale_slopes <- function(target, sites, x) {
  branch <- target$branches[[1]]
  curvature <- mean_site_curvatures(target, sites)[[1]]
  factor <- t(upper_factor(branch$factor$parameter + 1L)) * lower.tri(curvature, diag = TRUE)
  positions <- cbind(branch$means + 1L, factor)
  products <- curvature %*% matrix(c(0, x)[positions + 1L], nrow(positions))
  slopes <- vapply(seq_along(x), function(k) sum(products[positions == k]), 0)
  slopes / sum(slopes * x)
}

# Of the first chain, whose parameters are `x`, as they all grow in proportion.
scale_curvature <- function(target, state, x, step = 0.002) {
  lower <- target$priors$lower
  upper <- target$priors$upper
  is_free <- lower == -Inf & upper == Inf
  move <- x * ifelse(is_free, 1, 1 / (x - lower) + ifelse(lower > -Inf, 1, -1) / (upper - x))
  first <- revise(state,
    n_chains = 1L, u = matrix(state$u, ncol = state$n_chains)[, 1], root = diag(length(x)),
    step_size = 0, path = 0
  )
  slope_at <- function(size) {
    moved <- revise(first, coordinates = state$coordinates[seq_along(x)] + size * move)
    sum(move * (.Call(C_sample, target, moved, new_window(1, 1))$gradients %||% NA))
  }
  (slope_at(-step) - slope_at(step)) / (2 * step)
}
