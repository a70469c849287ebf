# Anderson's acceleration of the iteration x <- x + step(x), for each column of x on its own. On a
# linear problem it is GMRES; see Walker and Ni (2011).

# Earlier iterates that are mixed. More made no difference on gravity models.
anderson_memory <- 12L

# `residual(x)` gives a matrix like x, and `step(residual, damping)` a move, which is about
# residual / damping. A column's `error` is the sum of `weights` times its squared residual, and
# `tolerance(x)` says what is small enough. No element moves further than `reach` at once. Returns
# the best `x`, the `damping` that it took and whether it `is_solved`; NULL if x is not finite.
solve_fixed_point <- function(x, residual, step, weights, tolerance, damping = 1, reach = Inf) {
  most_steps <- 500L
  growth <- 100 # of the error, at which the history is dropped and the damping doubled
  patience <- 2L * anderson_memory # steps without a gain, after which only rounding is left
  best <- list(x = x, error = rep(Inf, ncol(x)), damping = damping, is_solved = FALSE)
  history <- list()
  idle <- 0L
  for (count in seq_len(most_steps)) {
    left <- residual(x)
    error <- colSums(weights * left^2)
    if (count == 1 && !all(is.finite(error))) {
      return(NULL)
    }
    error[is.na(error)] <- Inf
    gains <- error < best$error
    best$x[, gains] <- x[, gains]
    best$error[gains] <- error[gains]
    is_open <- best$error > tolerance(best$x)
    idle <- if (any(gains & is_open)) 0L else idle + 1L
    if (!any(is_open) || idle > patience) {
      return(revise(best, is_solved = !any(is_open)))
    }
    if (any((error > growth * best$error)[is_open]) || idle == anderson_memory) {
      # A mixture can overshoot where the plain step does not.
      if (length(history) < 2 || idle > 1) damping <- best$damping <- 2 * damping
      history <- list()
      x <- best$x
      next
    }
    history <- c(utils::tail(history, anderson_memory), list(list(x = x, move = step(left, damping))))
    for (k in which(is_open)) {
      move <- mixed_iterate(history, k, sqrt(weights)) - x[, k]
      x[, k] <- x[, k] + pmin(pmax(move, -reach), reach)
    }
  }
  best
}

# The combination of the iterates whose combined step is least, taken one step on.
mixed_iterate <- function(history, column, scale) {
  gather <- function(field) do.call(cbind, lapply(rev(history), function(at) at[[field]][, column]))
  moves <- gather("move")
  ends <- gather("x") + moves
  if (length(history) == 1) {
    return(ends)
  }
  shares <- qr.coef(qr(scale * (moves[, 1] - moves[, -1, drop = FALSE])), scale * moves[, 1])
  ends[, 1] - (ends[, 1] - ends[, -1, drop = FALSE]) %*% replace(shares, is.na(shares), 0)
}
