# Chooses the points of the integrals within a situation, and adds their error to a fit's.

# Under a person's draws they may take this share of the tolerance, as errors add in squares.
inner_share <- 0.5

has_inner <- function(problem) problem$graph$n_inner > 0

inner_plan <- function(problem) {
  plan <- problem$variant$inner %||% problem$spec$inner
  sized_inner(plan, problem$graph$n_inner, !is.null(problem$spec$draws))
}

chooses_inner <- function(problem) has_inner(problem) && !is.null(problem$spec$inner$tolerance)

# The problem with the few points that lead near the optimum.
with_opening_inner <- function(problem, method, control) {
  if (!chooses_inner(problem) || method != "adaptive" || identical(control$max_iterations, 0L)) {
    return(problem)
  }
  n <- few_inner_points(problem$graph$n_inner, !is.null(problem$spec$draws))
  vary_problem(problem, inner = revise(inner_plan(problem), n = n))
}

inner_noise <- function(problem, x, scores) {
  other <- new_variant(inner = revise(inner_plan(problem), is_other = TRUE))
  simulation_noise(problem, x, scores, other)
}

# The error that the points leave in each estimate, in its standard errors. Besides their noise it
# has the bias that the log makes of it, which does not average out over many units.
inner_shift <- function(problem, run, diagnosis) {
  scale <- problem$weight_scale
  inverse <- diagnosis$inverse
  noise <- inner_noise(problem, run$x, scores = TRUE)
  variance <- scale^2 * pmax(rowSums((inverse %*% noise$gradient) * inverse), 0)
  bias <- scale^2 * drop(inverse %*% noise$crossed)
  in_errors(sqrt(variance + bias^2), problem, run, diagnosis)
}

most_inner_points <- function(problem) {
  most <- if (is.null(problem$spec$draws)) c(1024L, 16384L) else c(128L, 1024L)
  most[min(problem$graph$n_inner, 2)]
}

# A grid's error falls faster than any power, and that of Sobol points about as n^(-3/4).
inner_growth <- function(problem, excess) {
  d <- problem$graph$n_inner
  if (d <= 2) 2L * d else as.integer(2^min(ceiling(log2(1.2 * excess) / 0.75), 4))
}

# The problem with enough points for the tolerance, judged where the run ended.
with_enough_inner <- function(problem, run) {
  if (!chooses_inner(problem) || run$status == "not_finite") {
    return(problem)
  }
  diagnosis <- diagnose(problem, run)
  plan <- inner_plan(problem)
  with_points <- function(n) vary_problem(problem, inner = revise(plan, n = n))
  if (is.na(run$criterion) || diagnosis$unidentified) {
    # Noise can hide the curvature of a proper optimum, but more points do not mend a bad model.
    usual <- usual_inner_points(problem$graph$n_inner, !is.null(problem$spec$draws))
    return(with_points(max(plan$n, if (!diagnosis$unidentified) usual)))
  }
  n <- plan$n
  while (n < most_inner_points(problem)) {
    shift <- inner_shift(with_points(n), run, diagnosis)
    excess <- max(0, shift, na.rm = TRUE) / (inner_share * plan$tolerance)
    if (excess <= 1) break
    n <- min(n * inner_growth(problem, excess), most_inner_points(problem))
  }
  with_points(n)
}

# The `problem` with enough points, and the `run` continued on it.
settle_inner <- function(problem, run, control, observers) {
  while (chooses_inner(problem) && run$status %in% c("converged", "singular", "stalled", "kink")) {
    finer <- with_enough_inner(problem, run)
    if (inner_plan(finer)$n == inner_plan(problem)$n) break
    left <- max((control$max_iterations %||% 500L) - run$iterations, 0L)
    later <- run_on(finer, run$x, control, observers, max_iterations = left)
    if (later$status == "not_finite") break
    run <- continue_run(run, later)
    problem <- finer
  }
  list(problem = problem, run = run)
}

# The log-likelihood needs no derivatives, so more points are cheap. Gives the `plan` that has
# them, and the `error` that is left.
refine_inner <- function(problem, x) {
  plan <- inner_plan(problem)
  target <- plan$tolerance * 0.3 * sqrt(max(1, count_units(problem) / 1000)) / problem$weight_scale
  most <- if (!chooses_inner(problem)) 1L else if (is.null(problem$spec$draws)) 64L else 4L
  rough <- with_rough_outer(problem)
  repeat {
    error <- sqrt(inner_noise(vary_problem(rough, inner = plan), x, scores = FALSE)$value)
    if (plan$fineness >= most || !isTRUE(error > target) || plan$n * plan$fineness >= 2^15) {
      return(list(plan = plan, error = error))
    }
    plan$fineness <- min(plan$fineness * inner_growth(problem, error / target), most)
  }
}

# A person's own draws hardly change the error of the points within a situation.
with_rough_outer <- function(problem) {
  if (!is.null(problem$variant$plan)) problem$variant$plan$fineness <- 1
  problem
}

# The `problem` and `accuracy` of an estimate, with the points' share in them.
count_inner_error <- function(problem, run, diagnosis, accuracy) {
  if (!has_inner(problem)) {
    return(list(problem = problem, accuracy = accuracy))
  }
  refined <- refine_inner(problem, run$x)
  problem$spec$inner <- problem$variant$inner <- refined$plan
  if (refined$plan$fineness > 1) {
    accuracy$loglik <- total_loglik(problem, run$x)
  }
  shift <- inner_shift(problem, run, diagnosis)
  accuracy$value <- sqrt(refined$error^2 + (accuracy$value %||% 0)^2)
  accuracy$shift <- sqrt(shift^2 + (accuracy$shift %||% 0)^2)
  if (is_proper_optimum(run, problem, diagnosis)) {
    accuracy$cautions <- c(accuracy$cautions, too_few_inner(shift, problem))
  }
  list(problem = problem, accuracy = accuracy)
}

# Points that the user counted out are held to half a standard error.
too_few_inner <- function(shift, problem) {
  plan <- inner_plan(problem)
  tolerance <- plan$tolerance %||% 0.5
  names <- names(sort(shift[which(shift > tolerance)], decreasing = TRUE))
  if (!length(names)) {
    return(list())
  }
  n <- inner_points_in_use(problem)
  needed <- min(2^ceiling(log2(n * (shift[[names[1]]] / tolerance)^1.5)), 2^20)
  list(new_finding("draws", names,
    "With {with_commas(n)} point{?s} in each situation, the simulation error of {name_list(names)}
    is up to {signif(shift[[names[1]]], 2)} standard errors.",
    i = "Set `inner = {format(needed, scientific = FALSE)}` in `snm_draws()`."
  ))
}

inner_points_in_use <- function(problem) {
  n_dimensions <- problem$graph$n_inner
  count_inner_points(inner_rule(inner_plan(problem), n_dimensions), n_dimensions)
}

# What a fit says of its draws, given those of its persons.
with_inner_reported <- function(draws, problem) {
  if (!has_inner(problem)) {
    return(draws)
  }
  plan <- inner_plan(problem)
  rule <- inner_rule(plan, problem$graph$n_inner)
  type <- if (chooses_inner(problem)) "adaptive" else if (rule$is_grid) "quadrature" else "sobol"
  n <- as.integer(inner_points_in_use(problem))
  draws <- draws %||%
    new_draws(if (type == "quadrature") rule$n else n, type, plan$seed, plan$tolerance)
  revise(draws, inner = n)
}
