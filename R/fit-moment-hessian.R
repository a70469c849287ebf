# The Hessian of a climb in the moments, and the sums in the parameters that a fit reports.

# An axis on which the covariance is 0 has no draws to take the Hessian from. It gets a variance at
# which that has a noise of about a tenth: this many standard errors over the root of the draws.
hessian_lift <- 3

# The climb with the Hessian in the moments at its point, from `n` draws a person.
with_hessian <- function(climb, n) {
  problem <- climb$problem
  point <- climb$point
  chart <- chart_at(point, layout_of(climb))
  axes <- covariance_axes(point$moments, chart)
  axes$lengths <- sqrt(pmax(axes$variances, hessian_lift / sqrt(n)))
  halves <- sum_over_parts(problem, moment_hessians, x = point$x, axes = axes, n = n)
  hessian <- (halves[[1]] + halves[[2]]) / 2
  if (!is.null(problem$parameters$priors)) {
    hessian <- hessian - prior_penalty(problem$parameters$priors, point$x, TRUE)$hessian
  }
  climb$work <- climb$work + count_units(problem) * n
  climb$hessian <- list(
    matrix = hessian * problem$weight_scale,
    noise = (halves[[1]] - halves[[2]]) / 2 * problem$weight_scale,
    moments = point$moments, n = n, round = climb$round
  )
  if (!all(is.finite(hessian))) {
    return(climb)
  }
  if (has_many_parameters(climb)) { # their secants serve the steps as well, with no factorisation
    return(with_corrections(climb))
  }
  if (2 * n <= draws_of(climb)) climb <- with_corrections(climb)
  revise(climb, model = observed_model(climb$hessian$matrix, chart), pairs = list())
}

# Beyond so many, the Hessian's work outgrows the gradient's, and it gets few draws.
many_parameters <- 100

has_many_parameters <- function(climb) length(climb$point$x) > many_parameters

# The climb with its Hessian corrected for having few draws.
with_corrections <- function(climb) {
  point <- climb$point
  layout <- layout_of(climb)
  jacobian <- moment_jacobian(point$x, layout)
  free <- !is_held_by_bound(point$x, point$gradient, climb$problem$parameters, layout)
  information <- function(hessian) information_at_maximum(climb, jacobian, hessian)[free, free]
  seen <- information(climb$hessian$matrix)
  expected <- information(modelled_hessian(expected_model(point, layout))$matrix)
  # Noise E of mean 0 in many elements inflates the inverse G of the information, as if that were
  # less by the mean of E G E. The halves' difference is a second such noise, so that is added back.
  noise <- cross_product(jacobian[, free, drop = FALSE], climb$hessian$noise)
  own_noise <- cross_product(t(noise), jacobian[, free, drop = FALSE])
  inverse <- definite_inverse(seen + congruent(definite_inverse(expected), own_noise))
  climb$hessian$matrix <- climb$hessian$matrix - congruent(inverse, noise)
  # Few draws also bias the Hessian. That matters only where it has a small share of the expected
  # curvature, as along a logit's overall scale. There a difference of gradients replaces it.
  weakest <- point$x[free]
  for (turn in seq_len(inverse_iterations)) {
    weakest <- drop(inverse %*% (expected %*% weakest))
    weakest <- weakest / sqrt(abs(sum(weakest * expected %*% weakest)))
  }
  with_secant(climb, replace(point$x, free, point$x[free] + weakest))
}

# The weakest direction has a fraction of the next one's curvature, so they converge quickly.
inverse_iterations <- 3

definite_inverse <- function(matrix) {
  positive_inverse(matrix) %||% chol2inv(chol(made_definite(matrix)))
}

# The climb whose Hessian has the BFGS update from the step to `x`. Its noise along that step is
# then the one of the gradients' difference.
with_secant <- function(climb, x) {
  problem <- climb$problem
  there <- moment_point(problem, clip(x, problem$parameters))
  pair <- new_secant(climb$point, there, scale_damping)
  climb$work <- climb$work + count_units(problem) * draws_of(climb)
  hessian <- climb$hessian
  updated <- function(matrix, fall) {
    expected <- drop(matrix %*% pair$step)
    matrix - tcrossprod(fall) / sum(pair$step * fall) -
      tcrossprod(expected) / sum(pair$step * expected)
  }
  expected <- drop(hessian$matrix %*% pair$step)
  if (!isTRUE(sum(pair$step * pair$fall) > 0 && sum(pair$step * expected) < 0)) {
    return(climb)
  }
  small <- 1e-4 # the update is differentiated along the noise
  hessian$matrix <- updated(hessian$matrix, pair$fall)
  hessian$noise <- (updated(
    climb$hessian$matrix + small * hessian$noise,
    pair$fall + small * (climb$point$noise - there$noise)
  ) - hessian$matrix) / small
  revise(climb, hessian = hessian, pairs = c(climb$pairs, list(pair)))
}

# What a `model` of the steps assumes of the Hessian.
modelled_hessian <- function(model) {
  chart <- model$chart
  matrix <- diag(length(chart$stretch))
  matrix[model$at, model$at] <- model$matrix
  if (length(model$weights)) {
    matrix <- matrix + cross_product(t(model$vectors) * model$weights, t(model$vectors))
  }
  list(matrix = -congruent(matrix, cell_jacobian(chart$root, chart$layout) * chart$stretch))
}

# At a maximum the gradient G in the covariance is 0 but on the axes that have no variance. What is
# left elsewhere is no part of the curvature, and near a singular factor would outweigh it.
gradient_across_face <- function(point, layout, are_negative = FALSE) {
  axes <- covariance_axes(point$moments, chart_at(point, layout))
  is_null <- axes$variances == 0
  basis <- axes$basis[, is_null, drop = FALSE]
  slopes <- crossprod(basis, gradient_matrix(point$gradient, layout) %*% basis)
  if (are_negative && any(is_null)) slopes <- -made_definite(-slopes)
  crossprod(axes$inverse[is_null, , drop = FALSE], slopes %*% axes$inverse[is_null, , drop = FALSE])
}

# The negative Hessian in the parameters. With S = L L', two cells in one column of L add 2 G, for
# the `slopes` G.
parameter_information <- function(climb, jacobian, hessian = climb$hessian$matrix, slopes = NULL) {
  layout <- layout_of(climb)
  slopes <- slopes %||% if (climb$status == "converged") {
    gradient_across_face(climb$point, layout)
  } else {
    gradient_matrix(climb$point$gradient, layout)
  }
  cells <- layout$cells
  hessian <- congruent(hessian, jacobian)
  hessian[cells[, 3], cells[, 3]] <- hessian[cells[, 3], cells[, 3]] +
    2 * slopes[cells[, 1], cells[, 1]] * outer(cells[, 2], cells[, 2], "==")
  -hessian
}

# The same as if the point were a maximum, where G is negative semidefinite.
information_at_maximum <- function(climb, jacobian, hessian) {
  slopes <- gradient_across_face(climb$point, layout_of(climb), are_negative = TRUE)
  parameter_information(climb, jacobian, hessian, slopes)
}

# The moment_products() in the optimizers' scale. `noise` is that of the scores, and `controlled`
# the part of it that the scale gap takes from the gradient.
scaled_products <- function(climb) {
  problem <- climb$problem
  scale <- problem$weight_scale
  products <- sum_over_parts(problem, moment_products, x = climb$point$x)
  for (what in c("outer", "outer_squared")) {
    products[[what]] <- with_prior_information(
      products[[what]], problem$parameters$priors, climb$point$x
    )
  }
  products <- Map(`*`, products, c(scale, scale^2, scale^2))
  gap <- nrow(products$noise)
  with_gap <- products$noise[, gap]
  at <- -c(1, gap)
  list(
    outer = products$outer, outer_squared = products$outer_squared,
    value_noise = products$noise[1, 1], noise = products$noise[at, at, drop = FALSE],
    controlled = tcrossprod(gap_slopes(with_gap)[at]) * with_gap[gap]
  )
}

# The sums of the loss in the parameters.
sums_of_climb <- function(climb, products) {
  point <- climb$point
  jacobian <- moment_jacobian(point$x, layout_of(climb))
  outer <- congruent(products$outer, jacobian)
  is_same <- identical(products$outer, products$outer_squared)
  list(
    value = -point$value, gradient = -drop(crossprod(jacobian, point$gradient)),
    hessian = parameter_information(climb, jacobian), outer = outer,
    outer_squared = if (is_same) outer else congruent(products$outer_squared, jacobian)
  )
}

# The climb as a stage. It continues the run `earlier`, which was on the problem `before`.
stage_of_climb <- function(climb, at, started, earlier = NULL, before = NULL) {
  problem <- climb$problem
  pass <- count_units(problem) * draws_of(climb)
  trace <- climb$trace %||% matrix(0, length(trace_fields), 1)
  trace[1:2, ] <- trace[1:2, ] / pass
  trace[3, ] <- pmax(trace[3, ] - started, 0)
  run <- new_run(
    climb$point$x, sub("moved|running", "stalled", climb$status), climb$distance, climb$tolerance,
    climb$iterations, climb$work / pass, climb$work / pass, trace, at
  )
  if (!is.null(earlier)) {
    run$iterations <- run$iterations - earlier$iterations
    run <- continue_run(in_passes_of(earlier, before, problem), run)
  }
  new_stage(problem, run, climb$round)
}
