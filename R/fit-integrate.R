# Takes a run on plain draws to the optimum of the integral, in rounds of adaptive draws. A round
# places the draws at the last estimates and takes Newton steps. Rounds with few draws approach the
# optimum, and their noise tells how many the last one needs.

most_adaptive_draws <- 2^14

# Where plain draws serve, placing them repays its cost only beyond this many.
most_plain_draws <- 2048

# A round that only approaches the optimum has a rough tolerance, in standard errors, and few steps,
# since its draws suit only the point where they were placed.
approach_draws <- 64
round_tolerances <- c(approach = 0.5, between = 0.2)
round_iterations <- c(rough = 6L, last = 25L)

# These only bound the cost of estimates that never settle. The first few rounds may `restart`.
round_limits <- c(restart = 2, approach = 8, settle = 12, all = 30)

# Whether plain draws would miss each unit's likelihood.
has_narrow_integrands <- function(spec) {
  can_place_draws(spec$model) && (!is.null(spec$panel) || length(model_outcomes(spec$model)) > 1)
}

# The next stage has `n` draws. Its steps end at `tolerance`, or else at the fit's.
next_stage <- function(stage, n, control, observers, tolerance = NULL, problem = stage$problem) {
  earlier <- stage$run
  x <- standard_form(earlier$x, problem)
  is_placed <- has_narrow_integrands(problem$spec) ||
    (n > most_plain_draws && can_place_draws(problem$spec$model))
  problem <- if (is_placed) {
    with_placed_draws(problem, x, n, stage$round)
  } else {
    with_plain_draws(problem, n)
  }
  most <- round_iterations[[if (is.null(tolerance)) "last" else "rough"]]
  run <- run_on(problem, x, control, observers,
    tolerance = tolerance %||% control$tolerance,
    max_iterations = min(iterations_left(earlier, control), most)
  )
  if (run$status == "not_finite") {
    return(revise(stage, status = "failed"))
  }
  gain <- gain_of(run, problem)
  run <- continue_run(in_passes_of(earlier, stage$problem, problem), run)
  new_stage(problem, run, stage$round + 1, gain)
}

gain_of <- function(run, problem) {
  count_units(problem) * run$trace[match("value", trace_fields), 1] - loss_of(run)
}

# Rounds of few draws, until one moves the estimates by no more than about an error each.
approach_integral <- function(stage, control, observers = list()) {
  is_cold <- !stage$problem$parameters$is_warm && !is_spent(stage, control)
  for (attempt in seq_len(round_limits[["approach"]])) {
    if (if (attempt == 1) is_cold else is_stuck) {
      stage$run$x <- without_correlations(stage$run$x, stage$problem)
    }
    stage <- next_stage(stage, approach_draws, control, observers, round_tolerances[["approach"]])
    is_stuck <- attempt <= round_limits[["restart"]] && is.na(stage$run$criterion) &&
      is_nearly_singular(stage$run$x, stage$problem)
    if (!(has_moved(stage) || is_stuck) || is_spent(stage, control)) break
  }
  stage
}

has_moved <- function(stage) stage$gain > 2 + length(stage$run$x)

is_spent <- function(stage, control) {
  has_failed(stage) || stage$round > round_limits[["all"]] ||
    iterations_left(stage$run, control) == 0
}

# Noise measured on few draws is no guide far beyond them. So the last round has at most the first
# multiple of the draws before it, and a round on the way has the second.
draw_multiples <- c(last = 16, between = 8)

# The last stage, whose draws are enough for the tolerance if the budget allows, and its accuracy.
# Before they grow dear, it looks for `divergent` parameters, for which none would be enough.
settle_integral <- function(stage, problem, control, observers) {
  draws <- problem$spec$draws
  most <- draws$n %||% most_adaptive_draws
  is_last <- FALSE
  divergent <- NULL
  for (doubts in seq_len(round_limits[["settle"]])) {
    n <- draws_in_use(current_draws(stage$problem))
    verdict <- judge_stage(stage, draws$tolerance, is_last)
    divergent <- if (length(divergent)) divergent else divergent_if_dear(stage, verdict, problem)
    most <- if (length(divergent)) n else most
    if (is_settled(stage, is_last, verdict$is_enough || n >= most, control)) break
    needed <- 2^ceiling(log2(n * verdict$growth))
    wanted <- draws$n %||% min(max(needed, n, 2 * approach_draws), most)
    is_last <- wanted <= draw_multiples[["last"]] * n || !is.null(draws$n)
    n <- if (is_last) wanted else draw_multiples[["between"]] * n
    tolerance <- if (!is_last) round_tolerances[["between"]]
    stage <- next_stage(stage, n, control, observers, tolerance, problem)
  }
  list(stage = stage, accuracy = verdict$accuracy, divergent = divergent)
}

is_settled <- function(stage, is_last, has_enough, control) {
  is_done <- (has_enough && !has_moved(stage)) || is_spent(stage, control)
  (is_last && is_done) || has_failed(stage)
}

# More draws than this cost more than a look for divergent parameters does.
dear_draws <- 1024

# Fewer are too noisy for that look.
telling_draws <- 256

divergent_if_dear <- function(stage, verdict, problem) {
  n <- draws_in_use(current_draws(stage$problem))
  is_dear <- n >= telling_draws && n * verdict$growth > dear_draws && !verdict$is_enough
  if (is_dear && count_units(stage$problem) == count_units(problem)) {
    divergent_parameters(stage$problem, stage$run$x, verdict$diagnosis, verdict$accuracy$value)
  }
}

new_verdict <- function(diagnosis, accuracy, is_enough, growth) fields()

# The noise of the standard errors is measured by one other set of draws, which may be a lucky one.
standard_error_margin <- 1.5

# Where the noise cannot be measured, the draws grow by enough to more than halve it.
blind_growth <- 4

# Whether a stage's draws are enough, and the `growth` in their number that would make them so.
judge_stage <- function(stage, tolerance, is_last) {
  problem <- stage$problem
  run <- stage$run
  diagnosis <- diagnose(problem, run)
  accuracy <- measure_accuracy(problem, run, diagnosis)
  n <- draws_in_use(current_draws(problem))
  excess <- max(0, accuracy$shift, na.rm = TRUE) / tolerance
  if (is_last && excess < noise_shares[["accepted"]] && is_anchored(current_draws(problem))) {
    noise <- standard_error_margin * error_of_errors(problem, run, diagnosis)
    excess <- max(excess, noise / tolerance)
  }
  if (is.na(run$criterion) || (is_last && !is_proper_optimum(run, problem, diagnosis))) {
    # Noise can hide the curvature of a proper optimum, but more draws do not mend a bad model.
    is_hopeless <- diagnosis$unidentified || n >= dear_draws
    return(new_verdict(diagnosis, accuracy, is_hopeless, if (is_hopeless) 1 else blind_growth))
  }
  growth <- growth_for(excess / noise_shares[["aimed"]])
  new_verdict(diagnosis, accuracy, excess < noise_shares[["accepted"]], growth)
}

# The log-likelihood gets at `most` so many times the draws. They grow as this `power` of its excess
# error, and a refined value may exceed the target by the `slack`, which spares one more doubling.
refinement <- c(most = 16, power = 1.3, slack = 1.2)

# For up to 1,000 persons this keeps the log-likelihood's error near 0.2, so that a miss of 1, which
# could turn a test, does not happen.
most_loglik_multiple <- 7

# The log-likelihood needs no derivatives, so many more draws are cheap. They also undo what the
# optimizer gained from the luck of its own.
refine_loglik <- function(problem, x, accuracy) {
  draws <- current_draws(problem)
  # Sobol points converge so fast in few dimensions that more precision costs little there.
  d <- problem$graph$n_dimensions
  target <- min(d, 2 * sqrt(d), most_loglik_multiple) * loglik_tolerance(problem, draws$tolerance)
  if (!is_anchored(draws) || !is.null(draws$n)) {
    return(list(problem = problem, accuracy = accuracy))
  }
  most <- min(refinement[["most"]], limits$draws / most_cell_draws(draws$plan) / 2)
  fineness <- 1
  slack <- 1
  while (fineness < most && isTRUE(accuracy$value > slack * target)) {
    doublings <- ceiling(refinement[["power"]] * log2(accuracy$value / target))
    fineness <- min(fineness * 2^doublings, most)
    slack <- refinement[["slack"]]
    problem$variant$plan$fineness <- fineness
    accuracy$value <- if (is_marginal(draws)) {
      marginal_loglik_error(problem, x)
    } else {
      sqrt(simulation_noise(problem, x, scores = FALSE)$value)
    }
  }
  if (fineness > 1) {
    accuracy$loglik <- total_loglik(problem, x)
  }
  list(problem = problem, accuracy = accuracy)
}

too_noisy <- function(accuracy, draws) {
  names <- names(sort(accuracy$shift[which(accuracy$shift > draws$tolerance)], decreasing = TRUE))
  if (!length(names)) {
    return(list())
  }
  worst <- accuracy$shift[[names[1]]]
  n <- draws_in_use(draws)
  needed <- advised_draws(n, worst / draws$tolerance)
  list(new_finding("draws", names,
    "With {with_commas(n)} draws per person, the simulation error of {name_list(names)} is up to
    {signif(worst, 2)} standard errors, and the tolerance is {draws$tolerance}.",
    i = "Set `draws = snm_draws({format(needed, scientific = FALSE)}, \"adaptive\")`, or a higher
    `tolerance`."
  ))
}
