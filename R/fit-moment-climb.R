# Steps in the moments on one set of draws, and what they leave as a run.

new_climb <- function(
  problem, point, # the draws, and the new_moment_point() that has been reached on them
  round = 0,
  # "running" until the distance is small enough; or "converged", "moved" if the sites are stale,
  # "max_iterations", "stalled" or "not_finite"
  status = "running",
  distance = Inf, tolerance = NA,
  roughness = 0, # how far the last step on these draws moved the gradient's noise, as a distance
  pairs = list(), # the latest steps; see with_secants()
  hessian = NULL, # see with_hessian()
  model = NULL, # the observed_model() of that, if it has one
  iterations = 0L,
  work = 0, # the draws of all passes so far
  trace = NULL # as a run's, but with `work` in place of epochs and passes
) {
  fields()
}

layout_of <- function(climb) climb$problem$variant$plan$layout

draws_of <- function(climb) climb$problem$variant$plan$n

# Finding the sites takes about so many draws a person, beside a quarter of the plan's.
draws_of_sites <- 256

# The climb on `n` new draws of `problem`, around sites at its point.
with_new_sites <- function(climb, n, problem = climb$problem, x = climb$point$x) {
  if (count_units(problem) != count_units(climb$problem) || !identical(x, climb$point$x)) {
    climb <- revise(climb, pairs = list(), hessian = NULL, model = NULL)
  }
  problem <- with_placed_draws(problem, x, n, climb$round, layout_of(climb))
  point <- moment_point(problem, x)
  revise(climb,
    problem = problem, point = point, round = climb$round + 1, distance = Inf, roughness = 0,
    status = if (is_finite_point(point, layout_of(climb))) "running" else "not_finite",
    work = climb$work + count_units(problem) * (draws_of_sites + 1.25 * n)
  )
}

# More would describe curvature that the climb has left behind.
most_secants <- 12

# A step is shortened by this factor, at most so often, until the likelihood does not fall.
backtracking <- c(factor = 0.3, most = 8)

# A distance that grows by this factor in one step comes from draws that miss a person's posterior.
most_rise <- 3

# A distance within this multiple of the roughness shows no more than that the noise has changed.
roughness_multiple <- 1.5

# Steps until the distance is below the first of the `tolerances`, or up to the last if the gradient
# is rough. It also stops once the log-likelihood has gained `most_gain`, or after `most_steps`.
climb_moments <- function(climb, tolerances, control, observers, most_steps, most_gain = Inf) {
  first <- climb
  while (climb$status == "running") {
    step <- moment_step(climb$point, step_model(climb), climb$problem$parameters)
    n_steps <- climb$iterations - first$iterations
    if (n_steps > 0 && !isTRUE(step$distance < most_rise * max(climb$distance, 1))) {
      return(revise(climb, status = "moved", pairs = utils::head(climb$pairs, -1)))
    }
    rough <- roughness_multiple * climb$roughness
    climb$tolerance <- min(max(tolerances[1], rough), max(tolerances))
    climb <- with_record(revise(climb, distance = step$distance), control, observers)
    has_moved <- climb$point$value - first$point$value > most_gain || n_steps >= most_steps
    climb$status <- status_before(step, climb, control, has_moved)
    if (climb$status == "running") climb <- take_step(climb, step, control$checkpoint)
  }
  has_stepped <- climb$iterations > first$iterations
  if (climb$status == "stalled" && has_stepped) revise(climb, status = "moved") else climb
}

status_before <- function(step, climb, control, has_moved) {
  most <- control$max_iterations %||% method_defaults$adaptive$max_iterations
  if (!is.finite(step$distance)) {
    "not_finite"
  } else if (step$distance < climb$tolerance && (is_on_face(climb, step) || most == 0)) {
    "converged"
  } else if (climb$iterations >= most) {
    "max_iterations"
  } else if (has_moved) {
    "moved"
  } else {
    "running"
  }
}

# Whether the step leaves the rank as it is.
is_on_face <- function(climb, step) {
  layout <- layout_of(climb)
  rank <- function(x) sum(x[layout$variances] != 0)
  rank(parameters_of_moments(step$moments, layout)) >= rank(climb$point$x)
}

# The value has more simulation error than the gradient, up to about half the step's length in
# standard errors. So it only guards against steps that are far too long, and has more room where
# the gradients at both ends show a gain.
is_acceptable <- function(point, from, distance) {
  gain <- sum((point$moments - from$moments) * (point$gradient + from$gradient)) / 2
  point$value > from$value - distance * if (gain > 0) 2 else 0.5
}

take_step <- function(climb, step, checkpoint) {
  problem <- climb$problem
  layout <- layout_of(climb)
  from <- climb$point
  for (share in step$share * backtracking[["factor"]]^(seq_len(backtracking[["most"]]) - 1)) {
    moments <- (1 - share) * from$moments + share * step$moments
    x <- clip(parameters_of_moments(moments, layout), problem$parameters)
    key <- list(x, count_units(problem), problem$variant$plan[c("anchor", "n", "seed")])
    point <- journalled(checkpoint, key, key, function(resumed, saving) {
      for (save in saving) save(c(criterion = step$distance), from$x)
      moment_point(problem, x)
    })
    climb$work <- climb$work + count_units(problem) * draws_of(climb)
    if (is_finite_point(point, layout) && is_acceptable(point, from, share * step$distance)) {
      return(with_step(climb, point))
    }
  }
  revise(climb, status = "stalled")
}

# A secant tells little if its noise is more than this share of it. Steep likelihoods make it so.
most_secant_noise <- 0.3

with_step <- function(climb, point) {
  from <- climb$point
  model <- climb$model %||% expected_model(from, layout_of(climb))
  solve_model <- model_solver(model, 0 * point$x, rep(TRUE, length(point$x)))
  distance_of <- function(gradient) {
    gradient <- gradient_in_chart(gradient, model$chart)
    sqrt(sum(gradient * solve_model(gradient)))
  }
  pair <- new_secant(from, point)
  roughness <- distance_of(point$noise - from$noise)
  is_telling <- roughness <= most_secant_noise * distance_of(pair$fall)
  revise(climb,
    point = point, roughness = roughness, iterations = climb$iterations + 1L,
    pairs = utils::tail(c(climb$pairs, if (is_telling) list(pair)), most_secants)
  )
}

with_record <- function(climb, control, observers) {
  n_units <- count_units(climb$problem)
  point <- climb$point
  value <- -point$value / n_units
  state <- c(
    iterations = climb$iterations, passes = climb$work / n_units / draws_of(climb), value = value,
    criterion = climb$distance
  )
  for (observe in observers) observe(state, point$x)
  record <- c(
    climb$work, climb$work, proc.time()[["elapsed"]], value, climb$distance, 1, n_units,
    draws_of(climb), !is.null(climb$model), if (isTRUE(control$trace)) point$x
  )
  revise(climb, trace = cbind(climb$trace, unname(record)))
}

# The overall scale of a logit can have a twentieth of the expected curvature, and so most of the
# simulation error. This damping lets one secant learn that.
scale_damping <- 0.97

# The climb with a secant of about one standard error along the scale.
with_scale_secant <- function(climb) {
  point <- climb$point
  model <- step_model(climb)
  step <- to_chart(drop(moment_jacobian(point$x, layout_of(climb)) %*% point$x), model$chart)
  size <- sqrt(sum(step * model_times(model, step)))
  if (!isTRUE(size > 10)) { # the estimates are too near 0 to have a scale
    return(climb)
  }
  there <- moment_point(climb$problem, clip(point$x * (1 - 1 / size), climb$problem$parameters))
  climb$work <- climb$work + count_units(climb$problem) * draws_of(climb)
  if (is_finite_point(there, layout_of(climb))) {
    climb$pairs <- c(climb$pairs, list(new_secant(point, there, scale_damping)))
  }
  climb
}

step_model <- function(climb) {
  with_secants(climb$model %||% expected_model(climb$point, layout_of(climb)), climb$pairs)
}
