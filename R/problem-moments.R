# A model's *moments* are its parameters with each standard deviation and Cholesky element replaced
# by the variance or covariance in the same cell. They are identified at any rank. The scaled
# dimensions of all classes form one block-diagonal covariance matrix.

new_moment_layout <- function(
  classes, # a new_marginal_class() for each
  cells, # that matrix's lower triangle: a matrix of each cell's `row`, `column` and `position`
  variances, # the position of each row's diagonal cell
  ordinary # the positions of the other parameters
) {
  fields()
}

# NULL unless the problem is a panel whose draws are those of `random`, or normal ones that a
# standard deviation of their own multiplies.
moment_layout <- function(problem) {
  spec <- problem$spec
  graph <- problem$graph
  is_smooth <- graph$n_inner == 0 && !has_random_kink(graph)
  has_free <- length(problem$parameters$names) > 0
  if (is.null(spec$panel) || !is_smooth || !has_free || !is.null(spec$model$absorb)) {
    return(NULL)
  }
  products <- draw_products(graph)
  suffixes <- class_suffixes(spec$model)
  classes <- lapply(seq_along(suffixes), marginal_class, problem, products)
  if (!all(lengths(classes))) {
    return(NULL)
  }
  variances <- setdiff(unlist(lapply(classes, function(class) diag(class$factor))), 0L)
  cells <- unique(do.call(rbind, lapply(classes, function(class) {
    own <- class_cells(class)
    rows <- match(diag(class$factor), variances)
    cbind(row = rows[own[, "row"]], column = rows[own[, "column"]], position = own[, "position"])
  })))
  new_moment_layout(
    rep_len(classes, max(count_classes(problem), 1)), cells, variances,
    setdiff(seq_along(problem$parameters$names), cells[, "position"])
  )
}

class_cells <- function(class) {
  at <- which(class$factor > 0, arr.ind = TRUE)
  cbind(row = at[, 1], column = at[, 2], position = class$factor[at])
}

# Of the numbered class `k`, or of all listed ones. NULL if a dimension that must be scaled is not.
marginal_class <- function(k, problem, products) {
  model <- problem$spec$model
  random <- names(model$random)
  factor <- draw_factor(k, problem, products)
  is_free <- are_free_spreads(problem$parameters)
  scaled <- apply(factor, 2, function(column) !anyNA(column) && all(is_free[column]))
  may_stay <- seq_along(scaled) %in% match(setdiff(random, model$correlated), random)
  if (all(scaled | may_stay)) scaled_class(k, problem, factor, scaled)
}

belong_to_class <- function(parameters, k) parameters$class %in% c(0L, k) | parameters$is_membership

# The positions of the parameters that multiply each draw, with NA for a fixed one. The diagonal is
# NA too where the draw is not normal, or something else multiplies it.
draw_factor <- function(k, problem, products) {
  model <- problem$spec$model
  random <- names(model$random)
  distributions <- draw_dimensions(model)
  is_own <- belong_to_class(problem$parameters, k)
  partners <- lapply(seq_along(distributions), function(j) {
    found <- unique(products$position[products$dimension == j])
    found[is.na(found) | is_own[found]]
  })
  factor <- diag(vapply(partners, `[`, 0L, 1), length(partners))
  for (i in seq_along(random)) {
    spreads <- random_spreads(model, random[i])
    factor[i, match(names(spreads), random)] <-
      class_positions(spreads, class_suffixes(model)[k], problem$parameters)
  }
  is_plain <- vapply(seq_along(partners), function(j) {
    distributions[[j]] == "normal" && setequal(setdiff(factor[, j], c(0L, NA)), partners[[j]])
  }, NA)
  diag(factor)[!is_plain] <- NA
  factor
}

scaled_class <- function(k, problem, factor, scaled) {
  model <- problem$spec$model
  factor[is.na(factor) | !scaled[col(factor)]] <- 0L
  means <- class_positions(names(model$random), class_suffixes(model)[k], problem$parameters)
  means <- replace(means[seq_along(scaled)], !scaled, NA)
  own <- which(belong_to_class(problem$parameters, k))
  new_marginal_class(c(means, setdiff(own, c(means, factor))), factor)
}

# Whether each parameter only multiplies draws, with no prior, and no bound but that of its sign.
are_free_spreads <- function(parameters) {
  names <- parameters$names
  is_first <- names %in% vapply(parameters$spreads, `[`, "", 1)
  priors <- parameters$priors
  has_prior <- seq_along(names) %in% c(which(lengths(priors$single) > 0), unlist(priors$factors))
  names %in% unlist(parameters$spreads) & !has_prior & parameters$upper == Inf &
    parameters$lower <= ifelse(is_first, 0, -Inf)
}

# The matrix whose cells have these `values`, which are in the order of the parameters.
cell_matrix <- function(values, layout, is_symmetric = TRUE) {
  cells <- layout$cells
  size <- length(layout$variances)
  result <- matrix(0, size, size)
  result[cells[, 1:2, drop = FALSE]] <- values[cells[, 3]]
  if (is_symmetric) result[cells[, 2:1, drop = FALSE]] <- values[cells[, 3]]
  result
}

with_cells <- function(values, matrix, layout) {
  replace(values, layout$cells[, 3], matrix[layout$cells[, 1:2, drop = FALSE]])
}

is_diagonal_cell <- function(cells) cells[, "row"] == cells[, "column"]

# The rows of each block.
covariance_blocks <- function(layout) {
  cells <- layout$cells
  unname(split(seq_along(layout$variances), tapply(cells[, "column"], cells[, "row"], min)))
}

moments_of <- function(x, layout) with_cells(x, tcrossprod(cell_matrix(x, layout, FALSE)), layout)

# Smaller eigenvalues of a correlation matrix are rounding.
least_eigenvalue <- 1e-11

# A function of the spectrum of each block's correlations, as a block of the result.
map_correlations <- function(moments, layout, fun) {
  covariance <- cell_matrix(moments, layout)
  deviations <- sqrt(pmax(diag(covariance), 0))
  result <- diag(deviations, length(deviations))
  for (block in if (nrow(layout$cells) > length(deviations)) covariance_blocks(layout)) {
    block <- block[deviations[block] > 0]
    if (length(block) > 1) {
      spectrum <- eigen(covariance[block, block] / tcrossprod(deviations[block]), symmetric = TRUE)
      roots <- sqrt(spectrum$values * (spectrum$values > least_eigenvalue))
      result[block, block] <- deviations[block] * fun(spectrum$vectors, roots)
    }
  }
  result
}

# The parameters that have these moments. Beyond the rank, the factor's columns are exactly 0.
parameters_of_moments <- function(moments, layout) {
  with_cells(moments, layout = layout, map_correlations(moments, layout, function(vectors, roots) {
    upper <- qr.R(qr(t(vectors) * roots, tol = 0))
    t(upper * ifelse(diag(upper) < 0, -1, 1))
  }))
}

# A root of the covariance that, unlike Cholesky's, does not jump near a singular one. So neither do
# the draws.
continuous_root <- function(x, layout) {
  map_correlations(moments_of(x, layout), layout, function(vectors, roots) {
    vectors %*% (t(vectors) * roots)
  })
}

# A class's own part of a block-diagonal matrix. It is the identity where dimensions are not scaled.
class_block <- function(matrix, class, layout) {
  rows <- match(diag(class$factor), layout$variances)
  is_cell <- class$factor + t(class$factor) > 0
  replace(diag(length(rows)), is_cell, matrix[rows, rows][is_cell])
}

# The derivatives of the moments, by row, in the parameters: dS = dL L' + L dL'.
moment_jacobian <- function(x, layout) {
  factor <- cell_matrix(x, layout, FALSE)
  a <- layout$cells[, "row"]
  b <- layout$cells[, "column"]
  at <- layout$cells[, "position"]
  jacobian <- diag(length(x))
  jacobian[at, at] <- outer(a, a, "==") * factor[b, b] + outer(b, a, "==") * factor[a, b]
  jacobian
}

# The derivatives of the `cells` of M S M', by row, in those of the symmetric S.
congruence_jacobian <- function(m, cells) {
  a <- cells[, "row"]
  b <- cells[, "column"]
  products <- m[a, a, drop = FALSE] * m[b, b] + m[a, b] * m[b, a]
  products * rep(1 / (1 + (a == b)), each = length(a))
}

# The same for all the moments, of which those that are no cells stay.
cell_jacobian <- function(m, layout) {
  at <- layout$cells[, "position"]
  jacobian <- diag(length(at) + length(layout$ordinary))
  jacobian[at, at] <- congruence_jacobian(m, layout$cells)
  jacobian
}

# The symmetric G for which a function with this gradient in the moments changes by tr(G dS).
gradient_matrix <- function(gradient, layout) {
  halves <- cell_matrix(gradient, layout) / 2
  halves + diag(diag(halves), nrow(halves))
}
