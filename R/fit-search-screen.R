# Runs many starts on a sample with few draws, and groups them by the optimum that they reach.

# The problem that starts are screened on: 20,000 situations where there are classes, else fewer.
rough_problem <- function(problem) {
  draws <- problem$spec$draws
  if (!is.null(draws) && (draws$type == "quadrature" || draws_in_use(draws) > 64)) {
    problem <- vary_problem(problem, plan = new_plan(64L))
  }
  situations <- if (count_classes(problem) > 0 && is.null(draws)) 20000 else 5000
  n_units <- situations * count_units(problem) / problem$totals[["situations"]]
  sample_of(problem, ceiling(max(n_units, 2000, 30 * length(problem$parameters$names))))
}

# The `runs`, and the `optima`, which are sets of runs' numbers: the proper ones first, by their
# likelihoods. A sample may lack a rare column, whose parameter the `bounds` then hold still.
screen_starts <- function(problem, rule, method, control, progress, is_sample) {
  first <- first_start(problem, control)
  propose <- optima <- NULL
  runs <- list()
  for (i in seq_len(rule$most)) {
    start <- first
    if (i > 1) {
      propose <- propose %||% rule$proposer(problem, first$x)
      start <- propose(i, runs[[optima[[1]][1]]]$x)
      problem$parameters$is_warm <- length(problem$spec$model$classes) > 0
    }
    observers <- if (!is.null(progress)) list(function(state, x) progress(c(state, start = i), x))
    run <- run_from(problem, start$x, method, control, observers)
    is_idle <- if (i == 1 && is_sample && run$status != "not_finite") has_no_effect(run$at)
    if (any(is_idle)) {
      problem <- with_parameters_held(problem, is_idle, start$x)
      start$passes <- start$passes + run$passes
      run <- run_from(problem, start$x, method, control, observers)
    }
    runs[[i]] <- revise(run, passes = run$passes + start$passes, start = first$x)
    optima <- if (i == 1) list(1L) else regroup(optima, runs, problem)
    if (is_search_over(rule, optima[[1]], runs, problem, is_sample)) break
  }
  list(runs = runs, optima = optima, bounds = problem$parameters[c("lower", "upper")])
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

# Few draws give one optimum many small bumps, so there the estimates are compared too.
is_same_optimum <- function(a, b, problem) {
  gap <- abs(loss_of(a) - loss_of(b))
  has_draws <- !is.null(problem$spec$draws)
  if (!isTRUE(gap < if (has_draws) 10 else 0.005)) {
    return(FALSE)
  }
  if (has_draws && gap > 0.3) {
    move <- standard_form(a$x, problem) - standard_form(b$x, problem)
    hessian <- evaluate_problem(problem, standard_form(a$x, problem), "hessian")$hessian
    return(isTRUE(abs(sum(move * hessian %*% move)) < length(move)))
  }
  looks_proper(a, problem) == looks_proper(b, problem)
}
