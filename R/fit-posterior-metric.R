# The sampler's metric for the parameters, which warm-up learns after each window.

# The new root. It is dense within each block of a basis, and the blocks are independent.
learn_metric <- function(target, state, seen, trusts_draws = FALSE) {
  n <- nrow(state$root)
  basis <- metric_basis(target, state$root, seen$state)
  moves <- basis$moves
  root <- cross_product(t(state$root), moves)
  centred <- function(values) {
    values <- values[-seq_len(dim(values)[1] %/% 5), , , drop = FALSE]
    stack_chains(values - rep(colMeans(values), each = dim(values)[1]))
  }
  curvature <- if (length(seen$curvature) && all(is.finite(seen$curvature))) {
    congruent(symmetric_part(matrix(rowMeans(matrix(seen$curvature, n * n)), n)), moves)
  }
  positions <- if (trusts_draws) t(solve(moves, t(centred(seen$positions)), tol = 0))
  gradients <- if (trusts_draws) centred(seen$gradients) %*% moves
  for (block in basis$blocks) {
    own <- root[, block, drop = FALSE]
    precision <- if (is.null(curvature)) {
      diag(length(block))
    } else {
      matrix_power(curvature[block, block, drop = FALSE], 1) + crossprod(own / state$widest)
    }
    root[, block] <- own %*% if (trusts_draws) {
      balanced_root(precision, positions[, block, drop = FALSE], gradients[, block, drop = FALSE])
    } else {
      matrix_power(precision, -0.5)
    }
  }
  root
}

# Of the matrix whose eigenvalues are the sizes of this one's.
matrix_power <- function(matrix, power) {
  spectrum <- eigen(symmetric_part(matrix), symmetric = TRUE)
  sizes <- abs(spectrum$values)
  spectrum$vectors %*% (pmax(sizes, 1e-14 * max(sizes))^power * t(spectrum$vectors))
}

# For a normal posterior, the covariance of the draws and the inverse of that of the gradients are
# equal, and their errors of sampling cancel in their geometric mean. Both are shrunk towards
# `precision`.
balanced_root <- function(precision, positions, gradients) {
  weight <- 5 + nrow(precision)
  of_draws <- crossprod(positions) + weight * matrix_power(precision, -1)
  of_gradients <- crossprod(gradients) + weight * precision
  half <- matrix_power(of_gradients, 0.5)
  matrix_power(of_gradients, -0.5) %*% matrix_power(half %*% of_draws %*% half, 0.25)
}

tile_lanes <- 32L # SNM_LANES

# A dense metric for more elements of a Cholesky factor would be mostly noise.
most_dense_elements <- 100

# The `moves` of the basis, as columns of length 1 in the coordinates of `root`, and its `blocks`.
# An axis of a large covariance is a block, unless it is a variance. Those grow together with the
# means, and form one block with all other parameters.
metric_basis <- function(target, root, state) {
  priors <- target$priors
  n <- nrow(root)
  has_axes <- function(at) length(at) > most_dense_elements && is_unbounded_factor(at, priors)
  factors <- list()
  moves <- diag(n)
  for (k in if (!is.null(state$sites)) which(vapply(priors$factors, has_axes, NA))) {
    at <- priors$factors[[k]]
    dimensions <- match(target$spec$model$correlated, names(target$spec$model$random))
    curvature <- mean_site_curvatures(target, state$sites)[[k]][dimensions, dimensions]
    centre <- rowMeans(matrix(state$coordinates, n))[at]
    axes <- factor_axes(centre, curvature, target$prior$covariances[[k]]$necks)
    factors <- c(factors, list(setdiff(at, diagonal_of(at))))
    axes <- solve(root[at, at], axes, tol = 0)
    moves[at, at] <- axes / rep(sqrt(colSums(axes^2)), each = length(at))
  }
  elements <- unlist(factors)
  list(moves = moves, blocks = Filter(length, c(list(setdiff(seq_len(n), elements)), elements)))
}

# For each class, the persons' mean H. See src/sample/latent.h.
mean_site_curvatures <- function(target, sites) {
  d <- target$n_latent
  n_shifts <- max(vapply(target$branches, `[[`, 0L, "n_shifts"))
  n_cells <- d * (d + 1) / 2
  n_tiles <- n_cells + d * (1 + n_shifts)
  means <- rowMeans(matrix(colMeans(matrix(sites, tile_lanes)), n_tiles * length(target$branches)))
  lapply(seq_along(target$branches), function(k) {
    upper <- upper_factor(means[(k - 1) * n_tiles + seq_len(n_cells)])
    upper + t(upper) - diag(diag(upper), d)
  })
}

# Let L'H L = V D V'. The information in S = L L' is nearly diagonal in the elements of
# V' L^-1 S L'^-1 V. This gives a column for each: how it moves the coordinates of L, which are its
# rows before the `necks` narrow them, with the logarithms of the diagonal.
factor_axes <- function(coordinates, curvature, necks) {
  d <- length(necks)
  is_cell <- upper.tri(diag(d), diag = TRUE)
  wide <- upper_factor(coordinates)
  diag(wide) <- exp(diag(wide))
  squares <- colSums(wide^2)
  upper <- wide * exp(-necks^2 / squares)[col(wide)]
  vectors <- eigen(upper %*% tcrossprod(curvature, upper), symmetric = TRUE)$vectors
  apply(which(is_cell, arr.ind = TRUE), 1, function(cell) {
    change <- symmetric_part(tcrossprod(vectors[, cell[1]], vectors[, cell[2]]))
    move <- (change * (is_cell - diag(0.5, d))) %*% wide
    outward <- colSums(wide * move) / squares * 2 * necks^2 / (squares + 2 * necks^2)
    move <- move - wide * outward[col(wide)]
    diag(move) <- diag(move) / diag(wide)
    move[is_cell]
  })
}
