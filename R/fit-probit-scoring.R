# Brings a large probit near its optimum by Fisher scoring, and finds its points on the way.
#
# A pass with a Hessian costs four times one with scores for 8 alternatives, and more beyond. Near a
# singular covariance that Hessian is also mostly noise until the points are many. So the scores'
# outer product stands in for it. It does so in the covariance, where it is a good match, and each
# step minimises that quadratic over the factor L, which keeps the covariance valid.

# A leg ends at this distance from its optimum, in standard errors: before the points are judged,
# and once they are enough.
scoring_distances <- c(passing = 0.3, last = 0.1)

# A leg's steps at most. Scoring converges only linearly, so Newton's method takes over from there.
most_scoring_steps <- 15L

# After a step that gains less than this `share` of its prediction, the curvature is raised by a
# multiple of itself that starts at `least`. That multiple goes up and down by `factor`.
scoring_damping <- c(share = 0.25, least = 0.5, factor = 4)

# Newton's method then ends at this share of the error that the points may leave.
newton_share_of_tolerance <- 0.2

# Smaller probits have cheap Hessians and a multistart. A limit on the steps is on those of the
# method, and a warm start is near already.
takes_scoring <- function(problem, method, control) {
  is_free_run <- method == "adaptive" && is.null(control$max_iterations) &&
    !problem$parameters$is_warm && !problem$is_streamed
  is_free_run && is.null(problem$spec$draws) && problem$graph$n_inner > most_searched_dimensions &&
    length(cholesky_positions(problem)) > 0 && is.null(multistart_rule(problem, method, control))
}

# The estimation with its first point near the optimum, and its pilot with the points for that.
with_scored_start <- function(estimation) {
  pilot <- estimation$pilot
  problem <- pilot$problem
  if (length(c(problem$parameters$dependent, unidentified_covariance(problem)))) {
    return(estimation)
  }
  first <- estimation$first
  run <- scored_point(problem, first$x)
  passes <- first$passes + 1
  while (!is.null(run)) {
    run <- score(problem, run, scoring_distances[["passing"]], estimation$observers)
    finer <- with_scored_points(problem, run)
    is_last <- inner_plan(finer)$n == inner_plan(problem)$n
    if (is_last) run <- score(problem, run, scoring_distances[["last"]], estimation$observers)
    passes <- (passes + run$passes) * inner_plan(problem)$n / inner_plan(finer)$n
    first <- revise(first, x = run$x, passes = passes)
    problem <- finer
    run <- if (!is_last) scored_point(problem, run$x)
  }
  problem$parameters$is_warm <- TRUE
  control <- estimation$control
  if (chooses_inner(problem)) {
    control$tolerance <- control$tolerance %||%
      (newton_share_of_tolerance * inner_plan(problem)$tolerance)
  }
  pilot <- new_pilot(problem, first_leg(problem, "adaptive", control))
  revise(estimation, first = first, pilot = pilot, control = control)
}

# NULL where the sums are not finite, or L is singular. `gradient` and `information` are in the
# covariance.
scored_point <- function(problem, x, map = covariance_map(problem)) {
  at <- evaluate_problem(problem, x, "outer")
  inverse <- tryCatch(solve(map$jacobian(x)), error = function(e) NA)
  if (all(is.finite(c(unlist(at, use.names = FALSE), inverse)))) {
    list(
      x = x, at = at, gradient = drop(crossprod(inverse, at$gradient)),
      information = crossprod(inverse, at$outer %*% inverse), passes = 1
    )
  }
}

# Steps from a scored_point() until the next would be shorter than `distance`.
score <- function(problem, point, distance, observers) {
  map <- covariance_map(problem)
  damping <- 0
  passes <- point$passes
  for (step in seq_len(most_scoring_steps)) {
    proposal <- scoring_step(point, damping, map, problem$parameters)
    left <- sqrt(2 * max(proposal$gain, 0))
    state <- c(
      iterations = step, passes = passes, value = point$at$value / count_units(problem),
      criterion = left
    )
    for (observe in observers) observe(state, point$x)
    if (!isTRUE(left > distance)) break
    trial <- scored_point(problem, proposal$x, map)
    passes <- passes + 1
    share <- (point$at$value - (trial$at$value %||% Inf)) / proposal$gain
    if (share > 0) point <- trial
    damping <- if (share < scoring_damping[["share"]]) {
      max(damping * scoring_damping[["factor"]], scoring_damping[["least"]])
    } else {
      damping / scoring_damping[["factor"]]
    }
  }
  revise(point, passes = passes)
}

# The minimum `x` of g'd + d'Bd / 2 within the bounds, where d = u(x) - u(x0), and its `gain`.
scoring_step <- function(point, damping, map, parameters) {
  information <- (1 + damping) * point$information
  origin <- map$value(point$x)
  slope_at <- function(x) point$gradient + drop(information %*% (map$value(x) - origin))
  found <- stats::nlminb(point$x,
    objective = function(x) sum((map$value(x) - origin) * (point$gradient + slope_at(x))) / 2,
    gradient = function(x) drop(crossprod(map$jacobian(x), slope_at(x))),
    hessian = function(x) {
      jacobian <- map$jacobian(x)
      crossprod(jacobian, information %*% jacobian) + map$curvature(slope_at(x))
    },
    scale = sqrt(replace(diag(point$at$outer), diag(point$at$outer) <= 0, 1)),
    lower = parameters$lower, upper = parameters$upper, control = list(rel.tol = step_precision)
  )
  list(x = found$par, gain = -found$objective)
}

# The share of its gain that a step may miss.
step_precision <- 1e-3

# The problem with the points that the scores call for. Where the covariance is singular, the
# likelihood still has a slope in it, which adds to the curvature in L.
with_scored_points <- function(problem, point) {
  if (!chooses_inner(problem)) {
    return(problem)
  }
  bend <- if (any(is_pressed(point, problem$parameters)[cholesky_positions(problem, diag)])) {
    covariance_map(problem)$curvature(point$gradient)
  }
  diagnosis <- scores_diagnosis(problem, point, point$at$outer + (bend %||% 0))
  excess <- inner_excess(problem, point, diagnosis, inner_target(problem))
  with_inner_points(problem, more_inner_points(problem, excess))
}
