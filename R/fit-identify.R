# Parameters that the integral does not identify, though a simulation of it seems to.
#
# Where only s1^2 + s2^2 matters, the true scores of s1 and s2 are collinear. Simulated ones differ
# by noise, which gives the likelihood a curvature and both an estimate. The test is made before the
# fit, on points of its own, so the fit's draws do not matter. It has two parts:
#
# * To second order in the draws, the integral needs no simulation. Parameters whose scores are
#   independent there are identified, which clears most models.
# * For the others, two independent sets of draws tell noise from signal. Their mean holds both, and
#   half their difference holds as much noise alone.

# Suspects must stay within the noise of each of these numbers of draws. Each is tried at another
# point, since one can be special by chance.
identifying_draws <- c(64L, 512L, 4096L)

# Rounding and the higher orders leave the expansion a pivot of about 1e-12. The least that ten
# correlated coefficients have is far above this limit.
least_expansion_pivot <- 1e-9

# The sample has so many situations, and so many units a parameter, where the data allow.
identifying_situations <- 2000
identifying_units <- 10

# A parameter that fewer units inform can be cancelled by chance, and is left out.
least_informed_units <- 20

# A combination of scores is noise if its squares are under this multiple of the noise's. The ratio
# is 1 where that is so, give or take 0.3 with 50 units.
noise_multiple <- 3

# Each group has the position of a parameter, followed by those of the ones that can undo it.
simulated_dependence <- function(problem, x) {
  n_parameters <- length(x)
  has_room <- count_units(problem) >= least_units_a_parameter * n_parameters
  if (!has_draws(problem$spec$model) || !has_room) {
    return(list())
  }
  sample <- sample_of(problem, ceiling(max(
    identifying_situations / situations_per_unit(problem),
    identifying_units * n_parameters
  )))
  sample <- without_priors(sample)
  parameters <- problem$parameters
  free <- which(parameters$lower < parameters$upper & !(parameters$priors$is_given %||% FALSE))
  suspects <- suspects_of_expansion(sample, point_for_few_draws(sample, x, 0), free)
  for (n in identifying_draws) {
    groups <- if (length(suspects)) {
      groups_within_noise(sample, point_for_few_draws(sample, x, n), n, suspects)
    }
    if (!length(groups)) {
      return(list())
    }
  }
  groups
}

# Those of the `free` parameters that the second order does not identify. It says nothing about
# draws within a situation, or about loadings, whose scores mix two orders.
suspects_of_expansion <- function(problem, x, free) {
  if (has_inner(problem)) {
    return(free)
  }
  scores <- scores_by_unit(vary_problem(problem, draws = "near_zero"), x)[, -1, drop = FALSE]
  if (!all(is.finite(scores))) {
    return(free)
  }
  information <- crossprod(scores)
  slack <- diag(least_expansion_pivot * diag(information), length(x))
  groups <- dependent_groups(information, informed(scores, free), slack)
  has_spread <- vapply(groups, function(group) any(are_spreads(problem)[group]), NA)
  if (all(has_spread)) sort(unique(unlist(groups))) else free
}

informed <- function(scores, free) {
  free[colSums(scores[, free, drop = FALSE] != 0) >= least_informed_units]
}

# A point near `x` at which no parameter is 0. Its standard deviations together move a unit's
# log-likelihood by about 1, so that plain draws serve in any length of panel. Its correlations are
# slight, since a factor that is nearly singular would make its own elements nearly collinear.
point_for_few_draws <- function(problem, x, label) {
  parameters <- problem$parameters
  is_spread <- are_spreads(problem)
  x[is_spread] <- 0
  units <- natural_units(vary_problem(problem, draws = "ones"), x)
  units <- pmin(replace(units, is.na(units), 1), ifelse(x == 0, Inf, abs(x)))
  is_first <- parameters$names %in% vapply(parameters$spreads, `[`, "", 1)
  shrink <- sqrt(max(1, situations_per_unit(problem) * sum(is_first) / 4))
  step <- units * (0.5 + hashed_uniforms(label, length(x))) /
    ifelse(is_spread, shrink, 1) / ifelse(is_first, 1, 4)
  clip(ifelse(x + step > parameters$upper, x - step, x + step), parameters)
}

groups_within_noise <- function(problem, x, n_draws, free) {
  scores <- lapply(c(FALSE, TRUE), function(is_other) {
    scores_by_unit(with_sobol_draws(problem, n_draws, is_other), x)[, -1, drop = FALSE]
  })
  if (!all(is.finite(unlist(scores)))) {
    return(list())
  }
  information <- crossprod(scores[[1]] + scores[[2]])
  noise <- crossprod(scores[[1]] - scores[[2]])
  free <- informed(scores[[1]], free)
  groups <- dependent_groups(information, free, noise_multiple * noise)
  # Exact dependence, which a sample can have by chance, is left to the diagnosis.
  exact <- vapply(dependent_groups(information, free), `[`, 0L, 1)
  Filter(function(group) length(group) > 1 && !group[1] %in% exact, groups)
}

# Where there are draws at both levels their numbers multiply, so each has fewer.
with_sobol_draws <- function(problem, n, is_other) {
  has_outer <- !is.null(problem$spec$draws)
  if (has_inner(problem)) {
    if (has_outer) n <- as.integer(2^ceiling(log2(2 * sqrt(n))))
    inner <- revise(inner_plan(problem), n = n, type = "sobol", is_other = is_other)
    problem <- vary_problem(problem, inner = inner)
  }
  if (has_outer) {
    problem <- vary_problem(problem, plan = new_plan(n), draws = if (is_other) "other")
  }
  problem
}
