# Looks a few standard errors away from an optimum, where a quadratic log-likelihood would have
# fallen far.

# A column for each parameter: a step of one standard error in it, along its profile likelihood.
profile_steps <- function(inverse) t(t(inverse) / sqrt(pmax(diag(inverse), 1e-300)))

# The probes are this many standard errors away, where a quadratic log-likelihood has fallen by 3.
probe_distance <- 2.5

# Each climb gains, so these limits only bound the cost of one that leads to infinity.
most_climbs <- 5
climb_iterations <- 30L

# A few persons who could be in either class make optima that lie side by side, and most starts end
# at the wider one. Its neighbour shows as a shoulder: a point that has not fallen half as far as it
# should. The run goes on from the highest such point, for as long as that gains.
climb_shoulders <- function(run, problem, control) {
  for (climb in seq_len(most_climbs)) {
    steps <- probe_distance * profile_steps(diagnose(problem, run)$inverse)
    points <- lapply(asplit(cbind(steps, -steps), 2), function(step) run$x + c(step))
    is_inside <- function(x) any(x != run$x) && all(x == clip(x, problem$parameters))
    points <- Filter(is_inside, points)
    falls <- vapply(points, function(x) evaluate_problem(problem, x)$value, 0) - loss_of(run)
    run$passes <- run$passes + length(points)
    if (!any(falls < probe_distance^2 / 4, na.rm = TRUE)) break
    start <- points[[which.min(falls)]]
    again <- run_on(problem, start, control, list(), max_iterations = climb_iterations)
    has_gained <- loss_of(again) < loss_of(run) - level_gaps[["exact"]]
    if (!has_gained || !is_proper_stage(new_stage(problem, again), control)) {
      return(revise(run, passes = run$passes + again$passes))
    }
    run <- in_standard_order(problem, continue_run(run, again), control, list())
  }
  run
}

# Only an estimate this far from 0, with this large a standard error, can be on such a hill. Both
# are in a utility's units, which loadings and cuts have.
suspect_sizes <- c(estimate = 2, error = 1)

# The most suspects that are moved, and by how many standard errors at least. A proper optimum
# falls by 12 there, and a divergent one by less than `least_fall` and twice the noise.
most_suspects <- 6
outward_errors <- 5
least_fall <- 0.25

# Enough adaptive draws to see that fall.
probing_draws <- 512L

# The positions of the parameters that can go on to infinity at no loss. Noise in the draws gives
# such a likelihood small hills, whose scores do not vanish, and each rise in the draws moves them
# further out.
divergent_parameters <- function(problem, x, diagnosis, noise) {
  errors <- sqrt(diag(diagnosis$inverse))
  suspects <- which(errors > suspect_sizes[["error"]] & abs(x) > suspect_sizes[["estimate"]])
  loglik_at <- function(x) {
    placed <- if (can_place_draws(problem$spec$model)) with_placed_draws(problem, x, probing_draws)
    total_loglik(placed %||% problem, x)
  }
  least <- if (length(suspects)) loglik_at(x) - least_fall / problem$weight_scale - 2 * noise
  found <- integer()
  for (move in outward_moves(x, diagnosis$inverse, suspects)) {
    moved <- which(abs(move) > errors)
    is_open <- !any(moved %in% found) && all(x + move == clip(x + move, problem$parameters))
    if (is_open && isTRUE(loglik_at(x + move) > least)) found <- c(found, moved)
  }
  sort(found)
}

# A move along each suspect's profile. A hill can be so sharp that its standard errors show no way
# on, so the last move doubles the estimates. Those with small standard errors stay.
outward_moves <- function(x, inverse, suspects) {
  errors <- sqrt(diag(inverse))
  steps <- profile_steps(inverse)
  moves <- lapply(utils::head(suspects[order(-errors[suspects])], most_suspects), function(k) {
    sign(x[k]) * max(outward_errors, abs(x[k]) / errors[k]) * steps[, k]
  })
  is_sharp <- any(abs(x[suspects]) > outward_errors * errors[suspects])
  lapply(c(moves, if (is_sharp) list(x)), `*`, errors > suspect_sizes[["error"]])
}

with_divergent <- function(diagnosis, problem, divergent) {
  names <- problem$parameters$names[divergent]
  if (all(names %in% parameters_of(diagnosis$findings))) {
    return(diagnosis)
  }
  revise(diagnosis,
    unknown = replace(diagnosis$unknown, divergent, TRUE),
    findings = c(diagnosis$findings, list(divergent_finding(names))),
    ending = paste("not converged: estimates run to infinity for", name_list(names))
  )
}
