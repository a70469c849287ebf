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

# The problem with the few points that lead near the optimum. A fit that `is_scored` adds to them on
# its way there.
with_opening_inner <- function(problem, method, control, is_scored = FALSE) {
  if (!chooses_inner(problem) || method != "adaptive" || identical(control$max_iterations, 0L)) {
    return(problem)
  }
  d <- problem$graph$n_inner
  problem <- with_inner_points(problem, few_inner_points(d, !is.null(problem$spec$draws)))
  if (d == 1 || !length(cholesky_positions(problem)) || is_scored) {
    return(problem)
  }
  rough <- rough_problem(problem)
  x <- first_start(rough, control)$x
  run <- list(x = x, at = evaluate_problem(rough, x, "outer"))
  if (!all(is.finite(unlist(run$at))) || length(unidentified_covariance(rough))) {
    return(problem)
  }
  found <- enough_inner_points(rough, run, scores_diagnosis(rough, run), passing_inner_shift)
  with_inner_points(problem, found$n)
}

# Away from an optimum the Hessian gives no errors, and the scores' outer product stands in for it.
# Directions with a lower eigenvalue than this, on the scale of correlations, are left out.
least_seen_direction <- 1e-4

scores_diagnosis <- function(problem, run, information = run$at$outer) {
  pressed <- is_pressed(run, problem$parameters)
  size <- sqrt(replace(diag(information), pressed | diag(information) <= 0, Inf))
  spectrum <- eigen(information / tcrossprod(size), symmetric = TRUE)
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

# The error that the points leave in each estimate, in its standard errors. An element of a probit's
# factor stands for that of the covariance.
inner_shift <- function(problem, run, diagnosis, noise = inner_noise(problem, run$x, TRUE)) {
  jacobian <- covariance_map(problem)$jacobian(run$x)
  response <- jacobian %*% diagnosis$inverse
  variance <- pmax(rowSums((response %*% noise$gradient) * response), 0)
  bias <- drop(response %*% noise$bias[-1])
  moves <- problem$weight_scale * sqrt(pmax(variance, bias^2))
  in_errors(moves, problem, run, diagnosis, jacobian)
}

# The points that a fit may choose. A `pass` takes about so many in all, but a situation may have
# from `least` to `most`. One dimension needs fewer, and under a person's draws each point costs as
# many times more.
inner_budget <- c(pass = 2^24, least = 2^12, most = 2^16)
inner_caps <- c(one_dimension = 1024L, under_draws = 1024L, one_dimension_under_draws = 128L)

most_inner_points <- function(problem) {
  is_single <- problem$graph$n_inner < 2
  if (!is.null(problem$spec$draws)) {
    return(inner_caps[[if (is_single) "one_dimension_under_draws" else "under_draws"]])
  }
  share <- 2^floor(log2(inner_budget[["pass"]] / problem$totals[["situations"]]))
  affordable <- min(max(share, inner_budget[["least"]]), inner_budget[["most"]])
  if (is_single) inner_caps[["one_dimension"]] else as.integer(affordable)
}

# The error of Sobol points falls about as this `rate` of their number: 0.6 was measured at singular
# covariances, and 1 at regular ones. It is uncertain, so they grow by at most `growth` at a time.
inner_sobol <- c(rate = 2 / 3, growth = 8)

# A grid's error falls faster than any power, so its points double. In two dimensions that adds only
# a few nodes to each, and they grow fourfold up to this many.
coarse_grid <- 256

inner_growth <- function(problem, n, excess) {
  d <- problem$graph$n_inner
  if (d > 2) {
    doublings <- ceiling(log2(excess) / inner_sobol[["rate"]])
    return(as.integer(min(2^doublings, inner_sobol[["growth"]])))
  }
  if (d == 2 && n < coarse_grid) 4L else 2L
}

# From so many points on a pass is dear, and a multiple of the target is accepted, which is still
# within the tolerance. That holds only without a person's draws, whose error would add to theirs.
dear_inner <- c(sobol_points = 128, grid_points = 512, excess = 1.8)

accepted_excess <- function(problem, n) {
  least <- dear_inner[[if (problem$graph$n_inner > 2) "sobol_points" else "grid_points"]]
  if (n >= least && is.null(problem$spec$draws)) dear_inner[["excess"]] else 1
}

inner_target <- function(problem) inner_share * inner_plan(problem)$tolerance

# The worst error as a multiple of the `target`.
inner_excess <- function(problem, run, diagnosis, target, ...) {
  max(0, inner_shift(problem, run, diagnosis, ...), na.rm = TRUE) / target
}

# The points to try next, where the problem's own leave this `excess`.
more_inner_points <- function(problem, excess, most = most_inner_points(problem)) {
  n <- inner_plan(problem)$n
  if (excess <= accepted_excess(problem, n) || n >= most) {
    return(n)
  }
  # The fewest that are expected to be accepted.
  options <- n * c(
    inner_growth(problem, n, excess), inner_growth(problem, n, excess / dear_inner[["excess"]])
  )
  is_enough <- options[2] > n && accepted_excess(problem, options[2]) > 1
  as.integer(min(options[1 + is_enough], most))
}

# Their number `n`, and their `noise` if that was measured.
enough_inner_points <- function(problem, run, diagnosis, target, growth = Inf) {
  n <- inner_plan(problem)$n
  most <- as.integer(min(growth * n, most_inner_points(problem)))
  while (n < most) {
    trial <- with_inner_points(problem, n)
    noise <- inner_noise(trial, run$x, scores = TRUE)
    more <- more_inner_points(trial, inner_excess(trial, run, diagnosis, target, noise), most)
    if (more == n) {
      return(list(n = n, noise = noise))
    }
    n <- more
  }
  list(n = n)
}

# As enough_inner_points(), where the run ended. More do not mend a bad model. Where steps are
# cheap, a fit `is_cautious` and only doubles them: noise may have flattened its Hessian, which
# overstates the need.
judge_inner <- function(problem, run, is_cautious = FALSE) {
  diagnosis <- if (run$status != "not_finite") diagnose(problem, run)
  if (is.null(diagnosis) || diagnosis$unidentified) {
    return(list(n = inner_plan(problem)$n))
  }
  target <- inner_target(problem)
  if (!isTRUE(run$criterion < near_optimum) && length(run$x)) {
    diagnosis <- scores_diagnosis(problem, run)
    target <- max(target, inner_share * passing_inner_shift)
  }
  growth <- if (run$status == "max_iterations") passing_inner_growth else Inf
  if (is_cautious) growth <- 2L
  enough_inner_points(problem, run, diagnosis, target, growth)
}

# Within so many standard errors of an optimum, the Hessian gives the standard errors.
near_optimum <- 1

with_enough_inner <- function(problem, run) {
  if (chooses_inner(problem)) with_inner_points(problem, judge_inner(problem, run)$n) else problem
}

# The control for the first leg of a single run, after which settle_inner() looks at the points.
first_leg <- function(problem, method, control) {
  if (chooses_inner(problem) && method == "adaptive" && is.null(problem$spec$draws)) {
    control$max_iterations <- min(control$max_iterations, inner_leg)
  }
  control
}

# The `problem` with enough points, and the `run` continued on it. `measured` has the `noise` of
# those points and the `x` that it is at, if it was measured. See new_estimation() for `approach`.
settle_inner <- function(problem, run, control, observers, approach = NULL) {
  while (chooses_inner(problem) && iterations_left(run, control) > 0) {
    found <- judge_inner(problem, run, is_cautious = !is.null(approach))
    if (found$n == inner_plan(problem)$n && run$status != "max_iterations") {
      return(list(problem = problem, run = run, measured = list(x = run$x, noise = found$noise)))
    }
    finer <- with_inner_points(problem, found$n)
    steps <- min(iterations_left(run, control), inner_leg)
    near <- if (!is.null(approach)) approach(finer, run$x, control, observers)
    later <- run_on(finer, near$x %||% run$x, control, observers, max_iterations = steps)
    if (later$status == "not_finite") break
    run$passes <- run$passes + (near$passes %||% 0)
    run <- continue_run(run, later)
    problem <- finer
  }
  list(problem = problem, run = run)
}

# The log-likelihood's own points are at most a `fineness` times the fit's, and stop growing at
# `most`. From `dear` points on, an `excess` over its target is accepted: nobody reads its second
# decimal. Under a person's draws each point costs as many times more.
value_points <- list(
  alone = c(fineness = 64, most = 2^15, dear = 4096, excess = 3),
  under_draws = c(fineness = 4, most = 2^15, dear = 64, excess = 3)
)

# The log-likelihood needs no derivatives, so more points are cheap. Gives the `plan` that has
# them, and the `error` that is left. `noise` is that of the fit's own points.
refine_inner <- function(problem, x, noise) {
  plan <- inner_plan(problem)
  target <- loglik_tolerance(problem, plan$tolerance)
  is_alone <- is.null(problem$spec$draws)
  rule <- value_points[[if (is_alone) "alone" else "under_draws"]]
  most <- if (chooses_inner(problem)) as.integer(rule[["fineness"]]) else 1L
  rough <- with_rough_outer(problem)
  measure <- function() inner_noise(vary_problem(rough, inner = plan), x, scores = FALSE)
  if (!is_alone || plan$fineness > 1) noise <- measure()
  repeat {
    error <- max(sqrt(noise$value), abs(noise$bias[1]))
    n <- plan$n * plan$fineness
    allowed <- target * if (n >= rule[["dear"]]) rule[["excess"]] else 1
    if (plan$fineness >= most || !isTRUE(error > allowed) || n >= rule[["most"]]) {
      return(list(plan = plan, error = error))
    }
    growth <- min(inner_growth(problem, n, error / target), most %/% plan$fineness)
    plan$fineness <- plan$fineness * growth
    # To measure the error of Sobol points would take twice as long as the value itself.
    expected <- error / growth^inner_sobol[["rate"]]
    if (problem$graph$n_inner > 2 && expected <= target) {
      return(list(plan = plan, error = expected))
    }
    noise <- measure()
  }
}

# A person's own draws hardly change the error of the points within a situation.
with_rough_outer <- function(problem) {
  if (!is.null(problem$variant$plan)) problem$variant$plan$fineness <- 1
  problem
}

# The `problem` and `accuracy` of an estimate, with the points' share in them. `measured` is from
# settle_inner().
count_inner_error <- function(problem, run, diagnosis, accuracy, measured = NULL) {
  if (!has_inner(problem)) {
    return(list(problem = problem, accuracy = accuracy))
  }
  noise <- (if (identical(measured$x, run$x)) measured$noise) %||% inner_noise(problem, run$x, TRUE)
  refined <- refine_inner(problem, run$x, noise)
  problem$spec$inner <- problem$variant$inner <- refined$plan
  if (refined$plan$fineness > 1) {
    accuracy$loglik <- total_loglik(problem, run$x)
  }
  shift <- inner_shift(problem, run, diagnosis, noise)
  accuracy$value <- sqrt(refined$error^2 + (accuracy$value %||% 0)^2)
  accuracy$shift <- sqrt(shift^2 + (accuracy$shift %||% 0)^2)
  if (is_proper_optimum(run, problem, diagnosis)) {
    cautions <- too_few_inner(shift, problem)
    if (!length(cautions)) cautions <- noisy_errors(problem, run, diagnosis)
    accuracy$cautions <- c(accuracy$cautions, cautions)
  }
  list(problem = problem, accuracy = accuracy)
}

# Points that the user counted out get a warning beyond this error, in standard errors.
counted_inner_shift <- 0.5

too_few_inner <- function(shift, problem) {
  plan <- inner_plan(problem)
  tolerance <- plan$tolerance %||% counted_inner_shift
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

# At a singular covariance the integrand has a step, and the standard errors need many times the
# points that the estimates do. With the fit's own they were 20% to 60% off, partly because more
# points can move the optimum off the bound, which no measure at one point shows. So those always
# get a warning that advises a `multiple`. Points that the user counted out get one beyond this
# relative `error`.
singular_errors <- c(multiple = 16, error = 0.1)

noisy_errors <- function(problem, run, diagnosis) {
  if (!length(singular_factor_positions(problem, diagnosis$pressed))) {
    return(list())
  }
  plan <- inner_plan(problem)
  needed <- singular_errors[["multiple"]] * plan$n
  if (!chooses_inner(problem)) {
    other <- vary_problem(problem, inner = revise(plan, is_other = TRUE))
    jacobian <- covariance_map(problem)$jacobian(run$x)
    excess <- error_of_errors(problem, run, diagnosis, other, jacobian) / singular_errors[["error"]]
    if (excess <= 1) {
      return(list())
    }
    needed <- advised_draws(plan$n, excess)
  }
  list(new_finding("draws", NULL,
    "The errors' covariance is nearly singular, so with {with_commas(plan$n)} points in each
    situation the standard errors have a simulation error that may be well over
    {100 * singular_errors[['error']]}%.",
    i = "The estimates need fewer points. For better standard errors, set
    `inner = {format(needed, scientific = FALSE)}` in `snm_draws()`, or fix elements of the factor."
  ))
}
