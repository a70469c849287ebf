# Brings a large probit near its optimum by Fisher scoring, and finds its points on the way.
#
# A pass with a Hessian costs four times one with scores for 8 alternatives, and more beyond. Near a
# singular covariance that Hessian is also mostly noise until the points are many. So the scores'
# outer product stands in for it. It does so in the covariance, where it is a good match, and each
# step minimises that quadratic over the factor L, which keeps the covariance valid.

# On the first few points, it ends at this distance from their optimum, in standard errors. Nearer
# than `secant`, the information is kept and corrected by the changes of the gradient (BFGS), since
# scoring alone converges only linearly.
scoring_distances <- c(passing = 0.3, secant = 0.3)

# Newton's method takes over after so many steps, or after one that is under this multiple of its
# own tolerance. Its first pass then usually confirms the optimum, and gives the Hessian there.
most_scoring_steps <- 30L
last_scoring_step <- 1.5

# After a step that gains less than this `share` of its prediction, the curvature is raised by a
# multiple of itself that starts at `least`. That multiple goes up and down by `factor`.
scoring_damping <- c(share = 0.25, least = 0.5, factor = 4)

# Newton's tolerance, as a share of the error that the points may leave. The two add in squares.
newton_share_of_tolerance <- 0.3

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
  problem <- estimation$pilot$problem
  first <- estimation$first
  control <- estimation$control
  observers <- estimation$observers
  is_identified <- !length(c(problem$parameters$dependent, unidentified_covariance(problem)))
  point <- if (is_identified) scored_point(problem, first$x)
  if (is.null(point)) {
    return(estimation)
  }
  regular <- kept_regular(problem, first$x)
  point <- score(regular, point, scoring_distances[["passing"]], observers)
  finer <- problem
  if (chooses_inner(problem)) {
    finer <- with_inner_points(problem, scored_points(regular, point))
    control$tolerance <- control$tolerance %||%
      (newton_share_of_tolerance * inner_plan(problem)$tolerance)
  }
  last <- approach_by_scoring(finer, point$x, control, observers)
  passes <- (first$passes + point$passes) * inner_plan(problem)$n / inner_plan(finer)$n
  finer$parameters$is_warm <- TRUE
  revise(estimation,
    first = revise(first, x = last$x, passes = passes + last$passes), control = control,
    pilot = new_pilot(finer, first_leg(finer, "adaptive", control)), approach = approach_by_scoring
  )
}

# At a singular covariance the noise of few points makes optima of its own, which more points do not
# always undo. So on the first points, the factor's diagonal keeps this share of its start.
passing_diagonal_share <- 0.5

kept_regular <- function(problem, x) {
  at <- cholesky_positions(problem, diag)
  problem$parameters$lower[at] <- pmax(problem$parameters$lower[at], passing_diagonal_share * x[at])
  problem
}

# The point `x` from which Newton's method should go on, and the `passes` that it took.
approach_by_scoring <- function(problem, x, control, observers) {
  point <- scored_point(problem, x)
  if (is.null(point)) {
    return(list(x = x, passes = 1))
  }
  tolerance <- control$tolerance %||% likelihood_tolerance
  point <- score(problem, point, last_scoring_step * tolerance, observers)
  list(x = point$next_x %||% point$x, passes = point$passes)
}

# NULL where the sums are not finite, or L is singular. `gradient` and `information` are in the
# covariance.
scored_point <- function(problem, x, map = covariance_map(problem)) {
  at <- evaluate_problem(problem, x, "outer")
  inverse <- tryCatch(solve(map$jacobian(x)), error = function(e) NA)
  if (all(is.finite(c(unlist(at, use.names = FALSE), inverse)))) {
    list(
      x = x, at = at, gradient = drop(crossprod(inverse, at$gradient)),
      information = crossprod(inverse, at$outer %*% inverse), passes = 1, next_x = NULL
    )
  }
}

# Steps from a scored_point() until the next would be shorter than `distance`. That one leads to
# `next_x`, which is not evaluated.
score <- function(problem, point, distance, observers) {
  map <- covariance_map(problem)
  damping <- 0
  passes <- point$passes
  secant <- NULL
  for (step in seq_len(most_scoring_steps)) {
    information <- (secant %||% point$information) + damping * point$information
    proposal <- scoring_step(point, information, map, problem$parameters)
    left <- sqrt(2 * max(proposal$gain, 0))
    state <- c(
      iterations = step, passes = passes, value = point$at$value / count_units(problem),
      criterion = left
    )
    for (observe in observers) observe(state, point$x)
    if (!isTRUE(left > distance)) {
      return(revise(point, passes = passes, next_x = if (!is.na(left)) proposal$x))
    }
    trial <- scored_point(problem, proposal$x, map)
    passes <- passes + 1
    if (!is.null(trial) && (!is.null(secant) || left < scoring_distances[["secant"]])) {
      move <- map$value(trial$x) - map$value(point$x)
      secant <- bfgs_update(secant %||% point$information, move, trial$gradient - point$gradient)
    }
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

# One update leaves at least this share of the curvature along its step, so that the matrix stays
# definite (Powell's damping).
least_kept_curvature <- 0.2

bfgs_update <- function(information, move, change) {
  expected <- drop(information %*% move)
  before <- sum(move * expected)
  if (!(before > 0)) {
    return(information)
  }
  lost <- 1 - sum(move * change) / before
  change <- expected + (change - expected) * min(1, (1 - least_kept_curvature) / max(lost, 0))
  information + tcrossprod(change) / sum(move * change) - tcrossprod(expected) / before
}

# The minimum `x` of g'd + d'Bd / 2 within the bounds, where d = u(x) - u(x0), and its `gain`.
scoring_step <- function(point, information, map, parameters) {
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

# The number of points that the scores call for. Where the covariance is singular, the
# likelihood still has a slope in it, which adds to the curvature in L.
scored_points <- function(problem, point) {
  bend <- if (length(singular_factor_positions(problem, is_pressed(point, problem$parameters)))) {
    covariance_map(problem)$curvature(point$gradient)
  }
  diagnosis <- scores_diagnosis(problem, point, point$at$outer + (bend %||% 0))
  excess <- inner_excess(problem, point, diagnosis, inner_target(problem))
  more_inner_points(problem, excess)
}
