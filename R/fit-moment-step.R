# A step in the moments. It maximises a quadratic model of the log-likelihood over the positive
# semidefinite covariances, so it finds the rank with no pivoting and no saddle at 0.

# The log-likelihood at `x`, in the optimizers' scale, and what moment_sums() says of its curvature.
new_moment_point <- function(x, moments, value, gradient, noise, information, precision, size) {
  fields()
}

moment_point <- function(problem, x) {
  layout <- problem$variant$plan$layout
  total <- lapply(sum_over_parts(problem, moment_sums, x = x), `*`, problem$weight_scale)
  at <- 1 + seq_along(x)
  slopes <- gap_slopes(total$with_gap * problem$weight_scale)[at]
  controlled <- function(sums) sums[at] - slopes * sums[length(sums)]
  point <- new_moment_point(
    x, moments_of(x, layout), total$sums[1], controlled(total$sums), controlled(total$noise),
    total$information, total$precision / total$size, total$size
  )
  priors <- problem$parameters$priors
  if (is.null(priors)) {
    return(point)
  }
  penalty <- lapply(prior_penalty(priors, x, with_curvature = TRUE), `*`, problem$weight_scale)
  revise(point,
    value = point$value - penalty$value, gradient = point$gradient - penalty$gradient,
    information = point$information + penalty$outer[layout$ordinary, layout$ordinary]
  )
}

# The scale gap has a mean of 0, and is a control variate for the gradient. It removes most of the
# noise along a logit's overall scale, where there is the least curvature to hold the estimates.
# These are the regression's slopes, from the noises' products `with_gap`.
gap_slopes <- function(with_gap) {
  variance <- with_gap[length(with_gap)]
  if (isTRUE(variance > least_gap_variance)) with_gap / variance else 0 * with_gap
}

# Less is rounding, as where the covariance is 0.
least_gap_variance <- 1e-16

sum_over_parts <- function(problem, task, ...) {
  Reduce(function(a, b) Map(`+`, a, b), map_problem(problem, task, ...))
}

is_finite_point <- function(point, layout) {
  all(is.finite(c(
    point$value, point$gradient, point$information, point$precision[layout$cells[, "position"]]
  )))
}

# Where persons' posteriors are normal with the mean precision W, the information in the covariance
# of n persons is n tr(W dS W dS) / 2. A chart has coordinates in which that is the identity: the
# cells of R S R', with R'R = W sqrt(n / 2), and those off the diagonal times sqrt(2).
new_chart <- function(
  layout, root, inverse, # R and its inverse
  stretch, # 1 or sqrt(2), for each parameter
  size # sqrt(n / 2), for each row
) {
  fields()
}

chart_at <- function(point, layout) {
  size <- sqrt(pmax(point$size[layout$variances], 1e-6) / 2)
  root <- inverse <- cell_matrix(point$precision, layout)
  if (length(size)) {
    # The gradient in the covariance is the sum of (s s' - W) / 2, which gives the scores' squares.
    squares <- root + gradient_matrix(point$gradient, layout) / tcrossprod(size)
    root <- chol(tempered(made_definite(root), squares) * tcrossprod(sqrt(size)))
    inverse <- backsolve(root, diag(length(size)))
  }
  stretch <- sqrt(1 + seq_along(point$x) %in% setdiff(layout$cells[, 3], layout$variances))
  new_chart(layout, root, inverse, stretch, size)
}

# Far from an optimum a likelihood can be convex. A direction then takes the size of its curvature,
# and at least this share of what the diagonal suggests.
least_convex_curvature <- 0.05

made_definite <- function(matrix) {
  size <- sqrt(abs(diag(matrix)))
  size[size == 0] <- 1
  scaled <- matrix / tcrossprod(size)
  ridge <- 1e-10 # above rounding
  if (is.null(cholesky(scaled - diag(ridge, length(size))))) {
    spectrum <- eigen(scaled, symmetric = TRUE)
    values <- abs(spectrum$values)
    values <- pmax(values, least_convex_curvature, ridge * max(values))
    scaled <- crossprod(t(spectrum$vectors) * sqrt(values))
  }
  scaled * tcrossprod(size)
}

# The persons' precision equals the squares of their scores at an optimum. Where it is far less,
# the likelihood is not normal or is flat only here, and it is raised to this share of them.
least_precision_share <- 0.3

tempered <- function(precision, squares) {
  root <- chol(precision)
  whitened <- backsolve(root, t(backsolve(root, squares, transpose = TRUE)), transpose = TRUE)
  spectrum <- eigen(whitened, symmetric = TRUE)
  excess <- pmax(least_precision_share * spectrum$values - 1, 0)
  precision + crossprod(sqrt(excess) * crossprod(spectrum$vectors, root))
}

transformed_cells <- function(values, m, layout) {
  with_cells(values, m %*% tcrossprod(cell_matrix(values, layout), m), layout)
}

to_chart <- function(moments, chart) {
  transformed_cells(moments, chart$root, chart$layout) * chart$stretch
}

from_chart <- function(y, chart) transformed_cells(y / chart$stretch, chart$inverse, chart$layout)

gradient_in_chart <- function(gradient, chart) {
  transformed_cells(gradient / chart$stretch^2, t(chart$inverse), chart$layout) * chart$stretch
}

# The nearest point whose covariance is positive semidefinite. A variance that rounding alone keeps
# from 0 becomes 0.
project_on_cone <- function(y, chart) {
  layout <- chart$layout
  if (!all(is.finite(y))) {
    return(y)
  }
  if (nrow(layout$cells) == length(layout$variances)) {
    return(replace(y, layout$variances, pmax(y[layout$variances], 0)))
  }
  spectrum <- eigen(cell_matrix(y / chart$stretch, layout), symmetric = TRUE)
  if (min(spectrum$values) > 0) {
    return(y)
  }
  nearest <- crossprod(t(spectrum$vectors) * sqrt(pmax(spectrum$values, 0)))
  is_zero <- diag(nearest) < 1e-13 * max(abs(spectrum$values))
  nearest[is_zero, ] <- nearest[, is_zero] <- 0
  with_cells(y, nearest, layout) * chart$stretch
}

# A negative Hessian in a chart. It is `matrix` on the coordinates `at` and the identity on the
# rest, plus `vectors` diag(`weights`) `vectors`'.
new_moment_model <- function(chart, at, matrix, vectors = NULL, weights = numeric()) fields()

expected_model <- function(point, layout) {
  information <- point$information
  new_moment_model(
    chart_at(point, layout), layout$ordinary,
    if (length(information)) made_definite(information) else information
  )
}

# Even at a maximum the `hessian` need not be definite in the axes that have no variance.
observed_model <- function(hessian, chart) {
  matrix <- -congruent(hessian, cell_jacobian(chart$inverse, chart$layout)) /
    tcrossprod(chart$stretch)
  new_moment_model(chart, seq_len(nrow(matrix)), made_definite(matrix))
}

model_times <- function(model, v) {
  product <- replace(v, model$at, model$matrix %*% v[model$at])
  if (length(model$weights)) {
    product <- product + drop(model$vectors %*% (model$weights * crossprod(model$vectors, v)))
  }
  product
}

# A `step` in the moments, and the `fall` of the gradient over it. Powell's damping keeps its BFGS
# update from taking more than that share off the model's curvature.
new_secant <- function(from, to, damping = 0.8) {
  list(step = to$moments - from$moments, fall = from$gradient - to$gradient, damping = damping)
}

with_secants <- function(model, pairs) {
  for (pair in pairs) {
    step <- to_chart(pair$step, model$chart)
    fall <- gradient_in_chart(pair$fall, model$chart)
    expected <- model_times(model, step)
    curvature <- sum(step * expected)
    seen <- sum(step * fall)
    if (seen < (1 - pair$damping) * curvature) {
      fall <- expected + (fall - expected) * pair$damping * curvature / (curvature - seen)
    }
    if (curvature > 0) {
      model$vectors <- cbind(model$vectors, fall, expected)
      model$weights <- c(model$weights, 1 / sum(step * fall), -1 / curvature)
    }
  }
  model
}

# A function that solves (B + diag(shift)) p = v with p = 0 outside `free`, by Woodbury's identity.
model_solver <- function(model, shift, free) {
  inside <- free[model$at]
  at <- model$at[inside]
  factor <- if (length(at)) chol(model$matrix[inside, inside] + diag(shift[at], length(at)))
  base <- function(v) {
    p <- as.matrix(v * free / (1 + shift))
    if (length(at)) {
      half <- backsolve(factor, as.matrix(v)[at, , drop = FALSE], transpose = TRUE)
      p[at, ] <- backsolve(factor, half)
    }
    p
  }
  if (!length(model$weights)) {
    return(function(v) drop(base(v)))
  }
  vectors <- model$vectors * rep(sqrt(abs(model$weights)), each = length(free))
  solved <- base(vectors)
  inner <- diag(sign(model$weights)) + crossprod(vectors, solved)
  # Secants along a divergent path repeat each other, and are then left out.
  correction <- tryCatch(solve(inner, t(solved), tol = 0), error = function(e) 0 * t(solved))
  function(v) drop(base(v) - solved %*% (correction %*% v))
}

# Of the alternating direction method of multipliers: its penalty, which is near the geometric mean
# of the curvatures in a chart; its over-relaxation; and when it stops.
admm <- list(penalty = 0.5, relaxation = 1.6, accuracy = 0.003, most = 200)

# The best point in the cone, from `y` where the gradient is `gradient`.
maximise_on_cone <- function(model, y, gradient, free) {
  chart <- model$chart
  shift <- replace(numeric(length(y)), chart$layout$cells[, 3], admm$penalty)
  best <- y + model_solver(model, 0 * shift, free)(gradient)
  target <- project_on_cone(best, chart)
  if (identical(target, best)) {
    return(target)
  }
  solve_shifted <- model_solver(model, shift, free)
  is_cell <- shift > 0
  target <- y
  multiplier <- 0 * y
  for (turn in seq_len(admm$most)) {
    best <- y + solve_shifted(gradient + shift * (target - y - multiplier))
    wanted <- best + is_cell * ((admm$relaxation - 1) * (best - target) + multiplier)
    before <- target
    target <- project_on_cone(wanted, chart)
    multiplier <- wanted - target
    change <- sum(((target - before)^2 + (target - best)^2)[is_cell])
    if (!isTRUE(change > admm$accuracy^2 * max(sum((target - y)[is_cell]^2), 1e-6))) break
  }
  target
}

is_held_by_bound <- function(x, direction, parameters, layout) {
  is_held <- parameters$lower == parameters$upper | (x <= parameters$lower & direction < 0) |
    (x >= parameters$upper & direction > 0)
  unname(replace(is_held, layout$cells[, 3], FALSE))
}

# The `moments` that the model proposes, and their `distance` in standard errors. A bound holds a
# parameter that would cross it at once, and shortens the step of any other to its `share`.
moment_step <- function(point, model, parameters) {
  chart <- model$chart
  layout <- chart$layout
  y <- to_chart(point$moments, chart)
  gradient <- gradient_in_chart(point$gradient, chart)
  held <- is_held_by_bound(point$x, gradient, parameters, layout)
  repeat {
    target <- maximise_on_cone(model, y, gradient, !held)
    blocked <- is_held_by_bound(point$x, target - y, parameters, layout) & !held
    if (anyNA(blocked) || !any(blocked)) break
    held <- held | blocked
  }
  step <- target - y
  room <- (ifelse(step > 0, parameters$upper, parameters$lower) - point$x) / step
  list(
    moments = from_chart(target, chart),
    distance = sqrt(max(sum(step * model_times(model, step)), 0)),
    share = min(1, room[intersect(layout$ordinary, which(step != 0))] * (1 + 1e-12))
  )
}

# Axes along which both the covariance and the persons' precision are diagonal. The `variances`
# are in their standard errors.
covariance_axes <- function(moments, chart) {
  layout <- chart$layout
  whitened <- cell_matrix(to_chart(moments, chart) / chart$stretch, layout)
  vectors <- 0 * whitened
  values <- numeric(nrow(vectors))
  for (block in covariance_blocks(layout)) {
    spectrum <- eigen(whitened[block, block, drop = FALSE], symmetric = TRUE)
    largest <- max.col(t(abs(spectrum$vectors)), "first") # its sign must not depend on rounding
    signs <- sign(spectrum$vectors[cbind(largest, seq_along(block))])
    vectors[block, block] <- spectrum$vectors * rep(signs, each = length(block))
    rounding <- 100 * least_eigenvalue * spectrum$values[1] # whitening can magnify it
    values[block] <- spectrum$values * (spectrum$values > rounding)
  }
  list(
    basis = chart$inverse %*% vectors, inverse = crossprod(vectors, chart$root), variances = values
  )
}
