# Runs the chains after warm-up, for as long as was asked or as they need.

new_sample <- function(
  state, n_warm_up,
  draws = NULL, statistics = NULL, # arrays of iterations by chains by fields
  sums = 0, # of each person's outputs
  kept = NULL, kept_at = NULL, # latent values, and the iteration and chain of each draw of them
  mixing = NULL, # from mixing_table()
  has_switched = FALSE # whether classes changed their labels on the way
) {
  fields()
}

mixing_rule <- list(rhat = 1.01, effective = 400, divergences = 1 / 500, most_iterations = 20000)

has_mixed <- function(mixing) {
  isTRUE(all(mixing[, "rhat"] < mixing_rule$rhat, mixing[, -1] >= mixing_rule$effective))
}

divergent_share <- function(statistics) mean(statistics[, , "diverged"])

sample_target <- function(target, opening, request, progress) {
  check_sample_fits(target, request)
  state <- warm_up(target, start_chains(target, opening, request), progress)
  if (is_anchored(target$core$draws)) {
    target <- with_draws_at_chains(target, opening$problem, state)
  }
  # No step is short enough for every wall, so a very short one would be paid for in vain.
  stricter <- if (is.null(state$stiff_sites)) c(0.93, 0.99) else 0.9
  if (!is.null(request$acceptance)) stricter <- NULL
  repeat {
    sample <- draw_until_mixed(target, state, request, progress, may_retry = length(stricter) > 0)
    if (!is.null(sample$mixing)) {
      return(sample)
    }
    state <- revise(sample$state, acceptance = stricter[1], step_size = 0.6 * state$step_size)
    state <- tune_step_size(target, state, ceiling(50 * max(4 / state$n_chains, 1)))
    stricter <- stricter[-1]
  }
}

# An iteration also has six statistics. Extending a sample holds about four copies of it.
check_sample_fits <- function(target, request) {
  n_draws <- max(as.double(request$iterations) * request$chains, 1000)
  per_draw <- length(target$persons$ids) * (target$n_latent + 1)
  n_kept <- min(count_kept(target, request), n_draws)
  check_memory(
    4 * (n_draws * (length(target$priors$single) + 6) + n_kept * per_draw),
    "Those `iterations` and `person_draws`", "Ask for fewer of either."
  )
}

# A simulated likelihood is accurate around the point where its draws were placed. That was the
# optimum, from which priors and skewness can move a posterior far.
with_draws_at_chains <- function(target, problem, state) {
  draws <- run_window(target, state, new_window(ceiling(40 / state$n_chains)))$parameters
  n <- target$core$draws$plan$n
  placed <- with_placed_draws(problem, colMeans(stack_chains(draws)), n)
  moved <- revise(target, core = simulated_core(placed))
  if (is.null(.Call(C_sample, moved, state, new_window()))) target else moved
}

# If it `may_retry`, it gives up on too many divergences, and the result has no `mixing`.
draw_until_mixed <- function(target, state, request, progress, may_retry) {
  sample <- new_sample(state, state$n_done)
  goal <- request$iterations %||% ceiling(1000 / state$n_chains)
  first <- min(goal, ceiling(1000 / state$n_chains))
  for (round in seq_len(100)) {
    n_total <- if (round == 1) first else goal
    sample <- extend_sample(sample, target, n_total, goal, request, progress)
    if (may_retry && divergent_share(sample$statistics) > mixing_rule$divergences) {
      return(sample)
    }
    if (dim(sample$draws)[1] < goal) next
    labelled <- with_labels_in_order(sample, target$labels)
    labelled$mixing <- mixing_table(labelled$draws)
    goal <- request$iterations %||% needed_iterations(labelled$mixing, goal, state$n_chains)
    if (goal == dim(sample$draws)[1]) break
  }
  labelled
}

# R-hat's excess over 1 falls, and the effective size grows, in proportion to the iterations.
needed_iterations <- function(mixing, n, n_chains) {
  shortfall <- max(
    (mixing[, "rhat"] - 1) / (mixing_rule$rhat - 1), mixing_rule$effective / mixing[, -1]
  )
  most <- ceiling(mixing_rule$most_iterations * max(4 / n_chains, 1))
  is_hopeless <- n >= most / 10 && !isTRUE(n * shortfall < 3 * most)
  if (has_mixed(mixing) || is_hopeless) {
    return(n)
  }
  min(10 * ceiling(n * min(max(1.1 * shortfall, 1.25, na.rm = TRUE), 3) / 10), most)
}

count_kept <- function(target, request) {
  size <- length(target$persons$ids) * (target$n_latent + 1)
  wanted <- request$person_draws %||% min(200, max(20, 2^22 %/% size))
  if (is.null(target$labels)) wanted else max(wanted, 20) # they may have to count the classes
}

# To `n_total` iterations a chain, on the way to `goal`.
extend_sample <- function(sample, target, n_total, goal, request, progress) {
  n_chains <- sample$state$n_chains
  before <- sample$state$n_done - sample$n_warm_up
  n <- n_total - before
  n_kept <- count_kept(target, request)
  every <- if (is.null(target$persons)) 0 else n + 1
  if (every > 0 && n_kept > 0) every <- max(n %/% ceiling(n_kept * n / (goal * n_chains)), 1)
  seen <- run_window(target, sample$state, new_window(n,
    keep_every = every, observe = window_observer(progress, "Sampling", before, goal)
  ))
  dimnames(seen$parameters) <- list(NULL, NULL, names(target$priors$single))
  sample <- revise(sample,
    state = seen$state, draws = append_iterations(sample$draws, seen$parameters),
    statistics = append_iterations(sample$statistics, seen$statistics)
  )
  if (every == 0) {
    return(sample)
  }
  shape <- c(length(target$persons$ids), target$n_latent + 1)
  sums <- rowSums(matrix(seen$sums, ncol = n_chains))
  kept <- cbind(matrix(as.double(sample$kept), prod(shape)), matrix(seen$kept, prod(shape)))
  iterations <- before + every * seq_len(n %/% every)
  at <- rbind(
    sample$kept_at,
    cbind(rep(iterations, n_chains), rep(seq_len(n_chains), each = length(iterations)))
  )
  chosen <- order(at[, 2], at[, 1])[evenly_spread(nrow(at), ceiling(n_kept * n_total / goal))]
  revise(sample,
    sums = sample$sums + matrix(sums, shape[1]), kept_at = at[chosen, , drop = FALSE],
    kept = array(kept[, chosen], c(shape, length(chosen)))
  )
}

append_iterations <- function(earlier, later) {
  if (is.null(earlier)) {
    return(later)
  }
  joined <- rbind(matrix(earlier, dim(earlier)[1]), matrix(later, dim(later)[1]))
  array(joined, c(nrow(joined), dim(later)[-1]), dimnames(later))
}
