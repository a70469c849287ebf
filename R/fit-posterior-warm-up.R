# Warm-up. Chains run in windows, and after each they pool what they have seen into new sites (see
# src/sample/latent.h), a new metric and a new step size.

# From so many, it is the error in the energy that limits a step, and not its stability.
many_coordinates <- 500

start_chains <- function(target, opening, request) {
  first <- first_coordinates(opening, target$priors)
  n <- length(first$x)
  n_free <- n + target$n_latent * count_units(opening$problem)
  state <- new_chain_state(
    1L, request$seed, first$x, diag(first$size, n), first$widest, min(n_free^-0.25, 0.5),
    request$acceptance %||% 0.8, 1L + (n_free >= many_coordinates)
  )
  if (target$n_latent > 0) {
    state <- run_window(target, state, new_window(learn_every = 1))$state
    # u = 0 is a Newton step from latent values of 0, which is safe only where all is concave.
    if (opening$is_linear) state <- revise(state, u = NULL)
  }
  if (target$n_latent == 0 || opening$is_linear) {
    window <- new_window(jitter = 1e-3 * (target$n_latent > 0), n_curved = 1)
    state$root <- learn_metric(target, state, run_window(target, state, window))
  }
  revise(state,
    n_chains = request$chains, coordinates = rep(first$x, request$chains),
    u = rep(state$u, request$chains)
  )
}

# A smooth hierarchy with hundreds of parameters. Its paths take long to turn in all of them, so
# they have fixed lengths. Only the overall scale gains from more than the first.
is_large <- function(state) state$n_stages == 2 && nrow(state$root) > most_dense_elements
large_paths <- c(warm_up = 2.7, sampling = 4)

# The iterations of each window, for four chains. Fewer chains take more.
warm_up_windows <- list(
  latent = c(6, 8, 12, 20, 40), plain = c(10, 30), stiff = c(20, 40, 80), step_size = 30
)

# By then the chains have reached the posterior, and the sites have seen it.
settled_window <- 3

# See src/sample/sites.h.
wall_stiffness <- 0.3

warm_up <- function(target, state, progress) {
  stretch <- max(4 / state$n_chains, 1)
  windows <- lapply(warm_up_windows, function(sizes) ceiling(stretch * sizes))
  sizes <- if (target$n_latent > 0) windows$latent else windows$plain
  observer <- function() {
    window_observer(progress, "Warm-up ", state$n_done, sum(sizes, windows$step_size))
  }
  stiffness <- k <- 0
  while (k < length(sizes)) {
    k <- k + 1
    n <- sizes[k]
    seen <- learn_from_window(target, state, k, n, stiffness, n >= 20 * stretch, observer())
    state <- seen$state
    if (stiffness == 0 && k >= settled_window && meets_walls(state)) {
      stiffness <- wall_stiffness
      state$n_stages <- 1L
      sizes <- c(sizes[seq_len(k)], windows$stiff)
    }
    if (k == length(sizes) && !has_settled(seen, n / stretch)) sizes <- c(sizes, 2 * n)
  }
  tune_step_size(target, state, windows$step_size, observer())
}

# Runs the `k`th window, of `n` iterations. Its `state` has all that it taught.
learn_from_window <- function(target, state, k, n, stiffness, trusts_draws, observe) {
  has_latent <- target$n_latent > 0
  state$path <- if (k >= 2 && is_large(state)) large_paths[["warm_up"]] else 0
  seen <- run_window(target, state, new_window(n,
    max_depth = min(3 + k + 2 * !has_latent, 10), jitter = 2 * (k == 1), gain = 1,
    learn_every = has_latent * ceiling(n / 20), stiffness = stiffness,
    n_curved = min(if (has_latent) 1 + (n >= 20) else k == 1, state$n_chains), observe = observe
  ))
  seen$state <- revise(seen$state,
    root = learn_metric(target, state, seen, trusts_draws), step_size = learn_step_size(seen)
  )
  if (k == settled_window && target$has_scale && state$n_stages == 2) {
    seen$state$tempering <- learn_tempering(target, seen$state, seen)
  }
  seen
}

# A normal posterior of n coordinates allows steps of about 2 / n^(1/4), and a logit's persons 1.5.
meets_walls <- function(state) {
  length(state$u) > 0 && state$step_size < 0.6 * (length(state$u) + nrow(state$root))^-0.25
}

tune_step_size <- function(target, state, n, observe = NULL) {
  state$path <- if (is_large(state)) large_paths[["sampling"]] else 0
  seen <- run_window(target, state, new_window(n, gain = 0.7, observe = observe))
  state <- revise(seen$state, step_size = learn_step_size(seen))
  if (is_large(state)) state else revise(state, path = learn_path(state, seen))
}

# Under a normal posterior, a quarter of a period gives an independent draw. That is trusted only
# where many coordinates make paths long, and they have turned about when a normal's would.
learn_path <- function(state, seen) {
  statistics <- seen$statistics
  size <- sqrt(max(apply(seen$positions, 3, function(y) {
    mean(apply(matrix(y, dim(statistics)[1]), 2, stats::var))
  })))
  steps <- mean(statistics[, , "steps"])
  is_regular <- is.null(state$stiff_sites) && !any(statistics[, , "diverged"] > 0) &&
    steps > 10 && steps * state$step_size < 8 && size < 2
  if (isTRUE(is_regular)) 1.1 * pi / 2 * max(size, 1) else 0
}

learn_step_size <- function(seen) {
  n <- dim(seen$statistics)[1]
  exp(mean(log(seen$statistics[seq(n %/% 2 + 1, n), , "step_size"])))
}

# Whether the chains roughly agree, and move without long paths. The longer the window was, the less
# another would help.
has_settled <- function(seen, size) {
  n <- dim(seen$parameters)[1] %/% 2
  reductions <- apply(seen$parameters[seq_len(2 * n), , , drop = FALSE], 3, function(x) {
    scale_reduction(matrix(x, n))
  })
  limits <- if (size < 80) c(1.25, 50) else c(2, 200)
  size >= 400 || isTRUE(all(c(max(reductions), mean(seen$statistics[, , "steps"])) < limits))
}
