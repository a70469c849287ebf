# Chooses the points of the integrals within a situation, and adds their error to a fit's.

# The share of the tolerance that they aim at. Their error adds to that of a person's draws in
# squares, and its measure is uncertain.
inner_share <- 0.5

# On the way to the optimum, the error in standard errors that may be left. With more, a probit's
# covariance drifts towards a singular one, where the integrand is sharp and the noise is greatest.
passing_inner_shift <- 0.25

# That error is itself noisy before the optimum, so the points then grow by at most this factor.
passing_inner_growth <- 4

# Steps between two looks at that error.
inner_leg <- 15L

# A probit's rivals are ordered at the estimates with independent errors, which depend on neither
# the method nor the fit's `start`. See R/compile-probit-order.R.
with_rivals_ordered <- function(problem) {
  d <- problem$graph$n_inner
  if (d < 2 || !has_free_covariance(problem$spec$model)) {
    return(problem)
  }
  rough <- rough_problem(with_inner_points(problem, few_inner_points(d, has_outer = TRUE)))
  rough$parameters <- with_start(rough$parameters, NULL)
  rough$parameters$start <- feasible_start(rough)
  x <- if (length(rough$parameters$start)) logit_start(rough)$x
  plan <- inner_plan(problem)
  plan$ordered_at <- stats::setNames(c(x, 1), c(problem$parameters$names, order_switch))
  vary_problem(problem, inner = plan)
}

# The problem with the few points that lead near the optimum.
with_opening_inner <- function(problem, method, control) {
  if (!chooses_inner(problem) || method != "adaptive" || identical(control$max_iterations, 0L)) {
    return(problem)
  }
  d <- problem$graph$n_inner
  problem <- with_inner_points(problem, few_inner_points(d, !is.null(problem$spec$draws)))
  if (d == 1 || !length(cholesky_positions(problem))) {
    return(problem)
  }
  rough <- rough_problem(problem)
  x <- first_start(rough, control)$x
  run <- list(x = x, at = evaluate_problem(rough, x, "outer"))
  if (!all(is.finite(unlist(run$at))) || length(unidentified_covariance(rough))) {
    return(problem)
  }
  n <- enough_inner_points(rough, run, scores_diagnosis(rough, run), passing_inner_shift)
  with_inner_points(problem, n)
}

# Away from an optimum the Hessian gives no errors, and the scores' outer product stands in for it.
# Directions with a lower eigenvalue than this, on the scale of correlations, are left out.
least_seen_direction <- 1e-4

scores_diagnosis <- function(problem, run) {
  pressed <- is_pressed(run, problem$parameters)
  size <- replace(sqrt(diag(run$at$outer)), pressed | diag(run$at$outer) <= 0, Inf)
  spectrum <- eigen(run$at$outer / tcrossprod(size), symmetric = TRUE)
  roots <- sqrt(ifelse(spectrum$values > least_seen_direction, spectrum$values, Inf))
  new_diagnosis(pressed, is.infinite(size), tcrossprod(t(t(spectrum$vectors) / roots) / size))
}

# The variances of the log-likelihood's `value` and `gradient`, and the `bias` of both. The log
# turns noise into a bias, which does not average out over many units. A grid also cuts off the
# tails, so it is compared with a finer one.
inner_noise <- function(problem, x, scores) {
  plan <- inner_plan(problem)
  n <- plan$n * if (scores) 1L else plan$fineness
  is_grid <- inner_rule(plan, problem$graph$n_inner, n)$is_grid
  other <- new_variant(inner = revise(plan, is_other = TRUE, n = plan$n * (1L + is_grid)))
  noise <- simulation_noise(problem, x, scores, other)
  list(
    value = noise$value * (1 + is_grid), gradient = noise$gradient * (1 + is_grid),
    bias = if (is_grid) noise$drift else problem$weight_scale * c(noise$value / 2, noise$crossed)
  )
}

# The error that the points leave in each estimate, in its standard errors.
inner_shift <- function(problem, run, diagnosis) {
  inverse <- diagnosis$inverse
  noise <- inner_noise(problem, run$x, scores = TRUE)
  variance <- pmax(rowSums((inverse %*% noise$gradient) * inverse), 0)
  bias <- drop(inverse %*% noise$bias[-1])
  in_errors(problem$weight_scale * sqrt(pmax(variance, bias^2)), problem, run, diagnosis)
}

# A pass takes about 2^24 points in all, and a situation 2^12 to 2^16. One dimension needs fewer,
# and under a person's draws each point costs as many times more.
most_inner_points <- function(problem) {
  affordable <- as.integer(2^min(max(floor(24 - log2(problem$totals[["situations"]])), 12), 16))
  most <- if (is.null(problem$spec$draws)) c(1024L, affordable) else c(128L, 1024L)
  most[min(problem$graph$n_inner, 2)]
}

# The error of Sobol points falls about as this `rate` of their number. Its measure is uncertain, so
# they grow by a `margin` more, and by at most 8 times. A grid's falls faster than any power.
inner_sobol <- c(rate = 0.75, margin = 1.2)

# From so many points on, a multiple of the target is accepted, which is still within the tolerance.
# That holds only without a person's draws, whose error would add to theirs.
dear_inner <- c(points = 512, excess = 1.7)

inner_growth <- function(problem, n, excess) {
  d <- problem$graph$n_inner
  if (d > 2) {
    doublings <- log2(inner_sobol[["margin"]] * excess) / inner_sobol[["rate"]]
    return(as.integer(2^min(ceiling(doublings), 3)))
  }
  if (d == 2 && n < 256) 4L else 2L
}

enough_inner_points <- function(problem, run, diagnosis, target, growth = Inf) {
  n <- inner_plan(problem)$n
  most <- as.integer(min(growth * n, most_inner_points(problem)))
  while (n < most) {
    shift <- inner_shift(with_inner_points(problem, n), run, diagnosis)
    excess <- max(0, shift, na.rm = TRUE) / target
    is_dear <- n >= dear_inner[["points"]] && is.null(problem$spec$draws)
    if (excess <= if (is_dear) dear_inner[["excess"]] else 1) break
    n <- min(n * inner_growth(problem, n, excess), most)
  }
  n
}

# The problem with enough points, judged where the run ended. More do not mend a bad model.
with_enough_inner <- function(problem, run) {
  diagnosis <- if (chooses_inner(problem) && run$status != "not_finite") diagnose(problem, run)
  if (is.null(diagnosis) || diagnosis$unidentified) {
    return(problem)
  }
  target <- inner_share * inner_plan(problem)$tolerance
  if (!isTRUE(run$criterion < 1) && length(run$x)) {
    diagnosis <- scores_diagnosis(problem, run)
    target <- max(target, passing_inner_shift / 2)
  }
  growth <- if (run$status == "max_iterations") passing_inner_growth else Inf
  with_inner_points(problem, enough_inner_points(problem, run, diagnosis, target, growth))
}

# The control for the first leg of a single run, after which settle_inner() looks at the points.
first_leg <- function(problem, method, control) {
  if (chooses_inner(problem) && method == "adaptive" && is.null(problem$spec$draws)) {
    control$max_iterations <- min(control$max_iterations, inner_leg)
  }
  control
}

# The `problem` with enough points, and the `run` continued on it.
settle_inner <- function(problem, run, control, observers) {
  steps_left <- function() max((control$max_iterations %||% 500L) - run$iterations, 0L)
  while (chooses_inner(problem) && steps_left() > 0) {
    finer <- with_enough_inner(problem, run)
    if (inner_plan(finer)$n == inner_plan(problem)$n && run$status != "max_iterations") break
    later <- run_on(finer, run$x, control, observers, max_iterations = min(steps_left(), inner_leg))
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
  target <- loglik_tolerance(problem, plan$tolerance)
  most <- if (!chooses_inner(problem)) 1L else if (is.null(problem$spec$draws)) 64L else 4L
  rough <- with_rough_outer(problem)
  repeat {
    noise <- inner_noise(vary_problem(rough, inner = plan), x, scores = FALSE)
    error <- max(sqrt(noise$value), abs(noise$bias))
    n <- plan$n * plan$fineness
    is_dear <- n >= if (is.null(problem$spec$draws)) 4096 else 64
    if (plan$fineness >= most || !isTRUE(error > target * (1 + 2 * is_dear)) || n >= 2^15) {
      return(list(plan = plan, error = error))
    }
    plan$fineness <- min(plan$fineness * inner_growth(problem, n, error / target), most)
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
  needed <- advised_draws(n, shift[[names[1]]] / tolerance)
  list(new_finding("draws", names,
    "With {with_commas(n)} {if (n == 1) 'point' else 'points'} in each situation, the simulation
    error of {name_list(names)} is up to {signif(shift[[names[1]]], 2)} standard errors.",
    i = "Set `inner = {format(needed, scientific = FALSE)}` in `snm_draws()`."
  ))
}
