# Anderson's acceleration of the iteration x <- x + step(x), for each column of x on its own. On a
# linear problem it is GMRES; see Walker and Ni (2011).

# Earlier iterates that are mixed. For zones along a line, 12 took over twice the steps.
anderson_memory <- 40L

# After so many steps without a gain the history is dropped, and after twice that the search ends.
idle_steps <- 12L

# An error that has grown by this factor drops the history.
divergent_growth <- 100

# Weakly linked constants take about a hundred. More means that some run to infinity.
most_fixed_point_steps <- 500L

# `residual(x)` gives a matrix like x, and `step(residual, damping)` a move, which is about
# residual / damping. A column's `error` is the sum of `weights` times its squared residual, and
# `tolerance(x)` says what is small enough. No element moves further than `reach` at once. Returns
# the best `x`, the `damping` that it took and whether it `is_solved`; NULL if x is not finite.
solve_fixed_point <- function(x, residual, step, weights, tolerance, damping = 1, reach = Inf) {
  best <- list(x = x, error = rep(Inf, ncol(x)), damping = damping, is_solved = FALSE)
  history <- list()
  idle <- 0L # steps since the last gain
  for (count in seq_len(most_fixed_point_steps)) {
    left <- residual(x)
    error <- colSums(weights * left^2)
    error[is.na(error)] <- Inf
    gains <- error < best$error
    best$x[, gains] <- x[, gains]
    best$error[gains] <- error[gains]
    if (!all(is.finite(best$error))) {
      return(NULL)
    }
    is_open <- best$error > tolerance(best$x)
    best$is_solved <- !any(is_open)
    idle <- if (any(gains & is_open)) 0L else idle + 1L
    if (best$is_solved || idle > 2L * idle_steps) break # only rounding is left
    if (any(error[is_open] > divergent_growth * best$error[is_open], idle == idle_steps)) {
      # One mixed step can overshoot where the plain step does not.
      if (length(history) < 2 || idle > 1) best$damping <- 2 * best$damping
      history <- list()
      x <- best$x
    } else {
      latest <- list(x = x, move = step(left, best$damping))
      history <- c(utils::tail(history, anderson_memory), list(latest))
      mixed <- lapply(which(is_open), mixed_iterate, history = history, scale = sqrt(weights))
      x[, is_open] <- x[, is_open] + pmin(pmax(unlist(mixed) - x[, is_open], -reach), reach)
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
