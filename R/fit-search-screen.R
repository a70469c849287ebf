# Runs many starts on a sample with few draws, and groups them by the optimum that they reach.

screening_draws <- 64L

# The situations in the sample. Small classes need more of them to show, unless draws make each
# dear. A panel keeps `least_units` persons.
screening_situations <- c(classes = 20000, others = 5000)
least_screening_units <- 2000

# Those sizes are for up to this many alternatives, and shrink in proportion beyond it, so that a
# pass costs the same. They never fall under so many units a parameter.
usual_alternatives <- 20
screening_units_a_parameter <- 30

# The distance at which a screened run stops. It leaves a log-likelihood within half its square,
# which is a tenth of the gap that tells two optima apart.
screening_tolerance <- c(exact = 0.03, draws = 0.3)

# A start that has not converged by then is most likely divergent.
screening_iterations <- 80L

screening_pilot <- function(problem, control) {
  kind <- if (is.null(problem$spec$draws)) "exact" else "draws"
  control$tolerance <- max(control$tolerance, screening_tolerance[[kind]])
  control$max_iterations <- min(control$max_iterations, screening_iterations)
  new_pilot(rough_problem(problem), control)
}

rough_problem <- function(problem) {
  draws <- problem$spec$draws
  if (!is.null(draws) && (draws$type == "quadrature" || draws_in_use(draws) > screening_draws)) {
    problem <- vary_problem(problem, plan = new_plan(screening_draws))
  }
  kind <- if (count_classes(problem) > 0 && is.null(draws)) "classes" else "others"
  n_units <- screening_situations[[kind]] / situations_per_unit(problem)
  width <- max(typical_set_size(problem) / usual_alternatives, 1)
  sample_of(problem, ceiling(max(
    max(n_units, least_screening_units) / width,
    screening_units_a_parameter * length(problem$parameters$names)
  )))
}

# Choice sets may be far smaller than the list of all alternatives. The log-likelihood of equal
# shares gives their geometric mean.
typical_set_size <- function(problem) {
  totals <- problem$totals
  weight <- totals[["weight"]] * situations_per_unit(problem)
  min(exp(-totals[["null_loglik"]] / weight), max(length(problem$spec$codes), 1), na.rm = TRUE)
}

# The `runs`, and the `optima`, which are sets of runs' numbers: the proper ones first, by their
# likelihoods. A sample may lack a rare column, whose parameter the `problem` then holds still.
screen_starts <- function(estimation) {
  problem <- estimation$pilot$problem
  control <- estimation$pilot$control
  rule <- estimation$rule
  first <- estimation$first
  is_sample <- count_units(problem) < count_units(estimation$problem)
  delayedAssign("propose", rule$proposer(problem, first$x))
  run_start <- function(i, incumbent) {
    settings <- run_key(estimation$method, control)
    key <- list(i, first$x, incumbent, problem$parameters$lower, settings)
    journalled(control$checkpoint, key, key, replay = without_passes, function(...) {
      start <- if (i == 1) first else propose(i, incumbent)
      run <- run_from(problem, start$x, estimation$method, without_checkpoint(control),
        observers_of_start(estimation$observers, i),
        is_near = if (i == 1) problem$parameters$is_warm else count_classes(problem) > 0
      )
      revise(run, passes = run$passes + start$passes, start = first$x)
    })
  }
  run <- run_start(1, NULL)
  is_idle <- if (is_sample && run$status != "not_finite") has_no_effect(run$at)
  if (any(is_idle)) {
    problem <- with_parameters_held(problem, is_idle, first$x)
    first$passes <- run$passes
    run <- run_start(1, NULL)
  }
  runs <- list(run)
  optima <- list(1L)
  while (!is_search_over(rule, optima[[1]], runs, problem, is_sample)) {
    runs <- c(runs, list(run_start(length(runs) + 1, runs[[optima[[1]][1]]]$x)))
    optima <- regroup(optima, runs, problem)
  }
  list(runs = runs, optima = optima, problem = problem)
}

observers_of_start <- function(observers, i) {
  progress <- observers$progress
  if (!is.null(progress)) list(function(state, x) progress(c(state, start = i), x))
}

leaders_of <- function(optima, runs) runs[vapply(optima, `[`, 0L, 1)]

# Adds the last run to the `optima`.
regroup <- function(optima, runs, problem) {
  last <- length(runs)
  known <- Position(function(set) is_same_optimum(runs[[set[1]]], runs[[last]], problem), optima)
  if (!is.na(known)) {
    optima[[known]] <- c(optima[[known]], last)
    return(optima)
  }
  optima <- c(optima, last)
  leaders <- leaders_of(optima, runs)
  is_proper <- vapply(leaders, looks_proper, NA, problem)
  optima[order(!is_proper, vapply(leaders, loss_of, 0))]
}

# Few draws give one optimum many bumps. Runs whose log-likelihoods differ by less than the first
# gap are on the same one. Up to the second they are if their estimates differ by less than a
# standard error each.
bump_gaps <- c(0.3, 10)

is_same_optimum <- function(a, b, problem) {
  gap <- abs(loss_of(a) - loss_of(b))
  has_draws <- !is.null(problem$spec$draws)
  if (!isTRUE(gap < if (has_draws) bump_gaps[2] else level_gaps[["exact"]])) {
    return(FALSE)
  }
  if (has_draws && gap > bump_gaps[1]) {
    x <- standard_form(a$x, problem)
    move <- x - standard_form(b$x, problem)
    hessian <- evaluate_problem(problem, x, "hessian")$hessian
    return(isTRUE(abs(sum(move * hessian %*% move)) < length(move)))
  }
  looks_proper(a, problem) == looks_proper(b, problem)
}
