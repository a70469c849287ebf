# Places adaptive draws as their plan says. src/model/placing.c has the method.

# The core that evaluates the planned integral. Where it is `fine`, it has the draws for values.
placed_core <- function(core, fine = FALSE) {
  plan <- core$draws$plan
  if (is.null(plan$anchor)) {
    return(with_inner_plan(core, fine = fine))
  }
  placed <- place_cells(core)
  core <- with_inner_plan(core, fine = fine)
  counts <- even_multiples(plan$density * placed$needs / 32, core, 32)
  counts <- as.integer(counts * if (fine) plan$fineness else 1)
  core <- revise(core, graph = placed$graph, roots = placed$roots)
  core$draws <- revise(core$draws,
    n = 32L * max(counts), seed = plan$seed,
    placement = revise(placed$placement, n_typical = as.integer(32 * mean(counts)), counts = counts)
  )
  core
}

# It is remembered for the rest of a round.
place_cells <- function(core) {
  plan <- core$draws$plan
  store <- core$draws$placed
  key <- list(plan[c("anchor", "n", "trial_seed")], core$graph$weight, core$roots)
  if (identical(store$key, key)) {
    return(store$value)
  }
  is_large <- length(store$value$placement$cells) > 2^25
  store$key <- store$value <- NULL
  if (is_large) gc()
  core <- with_few_inner_points(with_moving_draws(core))
  placement <- core$draws$placement
  # The flow is a regression on the cell's own parameters.
  n_trial <- as.integer(2^ceiling(log2(max(64, 2.3 * placement$n_own, min(plan$n / 8, 2048)))))
  core$draws <- revise(core$draws,
    n = 32L * n_trial, seed = plan$trial_seed, placement = revise(placement, n_typical = n_trial)
  )
  found <- .Call(C_place_draws, core, plan$anchor)
  store$value <- list(
    graph = core$graph, roots = core$roots,
    placement = revise(placement, anchor = plan$anchor, cells = found$cells),
    # Independent draws would go in proportion to the weights' spread. Uneven weights also spoil the
    # evenness of Sobol points, so they get more than that.
    needs = found$needs^1.3
  )
  store$key <- key
  store$value
}

total_need <- function(compiled) {
  core <- compiled$core
  found <- if (is_marginal(core$draws)) find_sites(core) else list(place_cells(core))
  sum(unlist(lapply(found, `[[`, "needs")))
}

can_place_draws <- function(model) length(draw_dimensions(model)) <= 32

# The problem with `n` draws a unit, placed at `x`. Each `round` has draws of its own. With a
# moment_layout() they are draws of the random coefficients themselves.
with_placed_draws <- function(problem, x, n, round = 0, layout = problem$variant$plan$layout) {
  draws <- problem$spec$draws
  seed <- as.integer(hashed_uniforms(paste(draws$seed, round), 1) * 1e9) + 1L
  plan <- new_plan(
    draws$plan$n_plain %||% 32L, as.double(x), as.integer(n),
    trial_seed = seed, layout = layout
  )
  need <- sum(unlist(map_problem(vary_problem(problem, plan = plan), total_need)))
  vary_problem(problem, plan = revise(plan, density = n * count_units(problem) / max(need, 1e-9)))
}

# The problem with `n` plain draws, if its draws are adaptive.
with_plain_draws <- function(problem, n) {
  if (!is_adaptive(problem$spec$draws)) {
    return(problem)
  }
  vary_problem(problem, plan = new_plan(as.integer(n)))
}

# The draws with the plan that the problem now has.
current_draws <- function(problem) {
  draws <- problem$spec$draws
  if (is.null(problem$variant$plan)) draws else revise(draws, plan = problem$variant$plan)
}
