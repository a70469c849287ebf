# The chains' state, and the windows of iterations in which the core advances it.

new_chain_state <- function(
  n_chains, seed,
  coordinates, # of each chain's parameters
  root, # the metric is root root'
  widest, # each coordinate's largest plausible standard deviation
  step_size, acceptance,
  n_stages, # of a leap; see src/sample/nuts.h
  tempering = matrix(0, nrow(root) + 1, 2), # see src/sample/latent.h
  u = NULL, sites = NULL, # NULL for all 0
  stiff_sites = NULL, # see src/sample/sites.h; NULL unless some persons need them
  path = 0, # the length of most paths; 0 if each runs until it turns
  n_done = 0L # iterations in each chain
) {
  fields()
}

# As snm_window in src/sample/chains.h.
new_window <- function(n_iterations = 0L, max_depth = 10L, jitter = 0, gain = 0, learn_every = 0L,
                       stiffness = 0, n_curved = 0L, keep_every = 0L, observe = NULL) {
  window <- fields()
  counts <- c("n_iterations", "max_depth", "learn_every", "n_curved", "keep_every")
  replace(window, counts, lapply(window[counts], as.integer))
}

sampler_statistics <- c("log_density", "acceptance", "step_size", "steps", "diverged", "cut_short")

# What the core recorded, with the `state` that it left. Records of iterations become arrays of
# iterations by chains by fields.
run_window <- function(target, state, window) {
  seen <- .Call(C_sample, target, state, window)
  if (is.null(seen)) {
    abort("start", "The posterior or its gradient is not finite where the chains start.",
      i = "Check that the priors and bounds allow values at which the model is defined, and set
      `start`."
    )
  }
  n <- window$n_iterations
  for (name in if (n > 0) c("parameters", "positions", "gradients", "statistics")) {
    width <- length(seen[[name]]) / (n * state$n_chains)
    seen[[name]] <- aperm(array(seen[[name]], c(width, n, state$n_chains)), c(2, 3, 1))
  }
  if (n > 0) dimnames(seen$statistics) <- list(NULL, NULL, sampler_statistics)
  seen$state <- revise(state,
    coordinates = seen$coordinates, u = seen$u, sites = seen$sites %||% state$sites,
    stiff_sites = seen$stiff_sites %||% state$stiff_sites, n_done = state$n_done + n
  )
  seen
}

# A window's `observe`, for one that follows `before` of a stage's `total` iterations.
window_observer <- function(progress, stage, before, total) {
  if (!is.null(progress)) function(done) progress(stage, before + done, total)
}
