# What is wrong at the end of a run, if anything, and the inverse of the information.
# H is the Hessian and B the outer product of the scores. "Identification and separation" in
# vignette("methods") says how they tell the cases apart.

new_diagnosis <- function(
  pressed, # for each parameter, whether a bound holds it
  unknown, # and whether it has no standard error for another reason
  inverse, # of the information, in the directions that have curvature
  findings = list(), # warnings, not yet signalled
  unidentified = FALSE,
  ending = NULL # what the fit's message says in place of the optimizer's
) {
  fields()
}

diagnose <- function(problem, run) {
  pressed <- is_pressed(run, problem$parameters)
  n <- length(pressed)
  diagnosis <- new_diagnosis(pressed, logical(n), matrix(0, n, n))
  free <- which(!pressed)
  if (!length(c(free, problem$parameters$dependent))) {
    return(diagnosis)
  }
  loose <- unidentified_covariance(problem)
  if (length(loose)) {
    return(diagnose_covariance(diagnosis, loose))
  }
  is_definite <- !is.na(run$criterion) && !length(problem$parameters$dependent)
  if (is_definite && scores_exceed(run$at, free, score_shares[["vanished"]])) {
    diagnosis$inverse[free, free] <- chol2inv(chol(run$at$hessian[free, free]))
    return(diagnosis)
  }
  diagnose_trouble(diagnosis, problem, run, free)
}

# The scale of every other estimate rests on the covariance, so none has a standard error.
diagnose_covariance <- function(diagnosis, finding) {
  revise(diagnosis,
    unknown = !logical(length(diagnosis$unknown)), unidentified = TRUE,
    findings = list(finding),
    ending = paste("not converged:", name_list(finding$parameters), "cannot be identified")
  )
}

is_pressed <- function(run, parameters) {
  slope <- run$at$gradient
  unname(
    parameters$lower == parameters$upper | (run$x <= parameters$lower & slope > 0) |
      (run$x >= parameters$upper & slope < 0)
  )
}

# Whether B is above `share` times H in every direction.
scores_exceed <- function(at, free, share) {
  !is.null(cholesky(at$outer[free, free] - share * at$hessian[free, free]))
}

is_proper_optimum <- function(run, problem, diagnosis = diagnose(problem, run)) {
  run$status %in% c("converged", "kink") && !length(diagnosis$findings)
}

# B / H in the direction where it is least. It is near 1 at a proper optimum, and about the squared
# distance on a divergent path: `waning` where a screened run stops, and `vanished` well before a
# finished one does. A `small` one calls for a closer look.
score_shares <- c(small = 0.05, waning = 0.01, vanished = 1e-4)

# With fewer, the scores' outer product is nearly singular by chance.
least_units_a_parameter <- 3

diagnose_trouble <- function(diagnosis, problem, run, free) {
  names <- problem$parameters$names
  reference <- reference_information(problem, run, free)
  idle <- reference$idle
  groups <- c(reference$groups, problem$parameters$dependent)
  groups <- groups[!duplicated(vapply(groups, `[`, 0L, 1))]
  free <- setdiff(free, idle)
  free <- setdiff(free, vapply(groups, `[`, 0L, 1))
  local <- local_trouble(problem, run, free, sqrt(abs(diag(reference$matrix))))
  unidentified <- c(idle, unlist(groups))
  diagnosis$findings <- c(
    idle_findings(idle, problem), lapply(groups, dependence_finding, problem = problem),
    local_findings(local, problem, run)
  )
  diagnosis$unknown[c(unidentified, local$concerned)] <- TRUE
  diagnosis$unidentified <- length(unidentified) > 0
  diagnosis$inverse[free, free] <- local$inverse
  endings <- c(
    if (length(unidentified)) {
      paste(name_list(names[sort(unique(unidentified))]), "cannot be identified")
    },
    if (local$kind == "infinite") {
      paste("estimates run to infinity for", name_list(names[local$concerned]))
    },
    if (local$kind == "flat") paste("the likelihood is flat in", name_list(names[local$concerned]))
  )
  if (length(endings)) {
    diagnosis$ending <- paste("not converged:", paste(endings, collapse = "; "))
  }
  diagnosis
}

# Adaptive draws serve only near the run's end. Exact dependence shows under any number of others.
reference_draws <- 128L

# The information at a point where no probability is near 0 or 1 yet, with the parameters that are
# `idle` there and the `groups` that depend on each other. Off a linear logit one point can mislead,
# so the best of a few counts.
reference_information <- function(problem, run, free) {
  problem <- with_plain_draws(problem, reference_draws)
  is_linear <- is_linear_logit(problem)
  has_rank <- is_linear || problem$totals[["units"]] > 2 * length(run$x)
  reference_at <- function(at) {
    information <- if (is_linear) at$hessian else at$outer
    idle <- free[(diag(information) <= 0 | has_no_score(at))[free]]
    groups <- if (has_rank) dependent_groups(information, setdiff(free, idle))
    list(matrix = information, idle = idle, groups = groups, lost = length(idle) + length(groups))
  }
  best <- NULL
  for (x in if (is_linear) list(0 * run$x) else reference_points(problem, run)) {
    at <- evaluate_problem(problem, x, wanted = "all")
    found <- if (all(is.finite(unlist(at)))) reference_at(at)
    if (isTRUE(found$lost < (best$lost %||% Inf))) best <- found
    if (isTRUE(best$lost == 0)) break
  }
  best %||% reference_at(run$at)
}

# A start often has zeros that hide a parameter, and a run's end may have diverged. This share of
# the way between them has neither.
reference_progress <- 0.3

# A run's start can have run off already, with the simpler model that it came from. So the last
# point is near the model's own starting values.
reference_points <- function(problem, run) {
  own <- with_start(problem$parameters, NULL)$start
  start <- run$start %||% own
  c(
    list(start + reference_progress * (run$x - start)), other_starts(problem, start, 1:2),
    other_starts(problem, own, 3)
  )
}

# Rounding leaves a pivot of about 1e-16 times the condition number.
least_pivot <- 2e-12

# Each parameter that earlier ones determine, followed by those that it depends on. What a
# regression on those leaves of its information is no more than rounding, or than the `noise` has.
dependent_groups <- function(information, free, noise = 0 * information) {
  size <- sqrt(diag(information))
  scaled <- information / tcrossprod(size)
  noise <- noise / tcrossprod(size)
  has_noise <- any(noise > 0, na.rm = TRUE)
  factor <- matrix(0, length(free), length(free))
  kept <- integer()
  groups <- list()
  for (k in free) {
    n <- length(kept)
    column <- if (n) backsolve(factor, scaled[kept, k], n, transpose = TRUE)
    pivot <- 1 - sum(column^2)
    slopes <- if (n) backsolve(factor, column, n)
    residual <- c(-1, slopes)
    floor <- if (has_noise) sum(residual * noise[c(k, kept), c(k, kept)] %*% residual) else 0
    if (pivot > least_pivot + floor) {
      factor[seq_len(n + 1), n + 1] <- c(column, sqrt(pivot))
      kept <- c(kept, k)
    } else {
      # A parameter is in the group if leaving it out would double the residual.
      inflation <- if (n && has_noise) diag(chol2inv(factor, n)) else 0
      groups <- c(groups, list(c(k, kept[slopes^2 > pmax(pivot * inflation, least_pivot / 2)])))
    }
  }
  groups
}

# Eigenvalues of the Hessian in correlation form: one below the first makes a saddle, as in
# src/optim/convergence.c, and one below the second is rounding.
curvature_limits <- c(saddle = -1e-4, flat = 1e-12)

# A parameter is concerned in a direction if it moves by this `share` of the one that moves most, or
# has so many times more `variance` from it than from all the proper ones.
concern_limits <- c(share = 1e-3, variance = 100)

# Splits the free parameters' space into directions with proper curvature, which give the inverse,
# and the rest. `units` makes the parameters' shares in a direction comparable.
local_trouble <- function(problem, run, free, units) {
  fine <- list(
    kind = "none", concerned = integer(), inverse = matrix(0, length(free), length(free))
  )
  if (!length(free)) {
    return(fine)
  }
  hessian <- run$at$hessian[free, free, drop = FALSE]
  size <- sqrt(pmax(abs(diag(hessian)), 1e-300))
  spectrum <- eigen(hessian / tcrossprod(size), symmetric = TRUE)
  is_flat_end <- run$status %in% c("singular", "stalled")
  if (min(spectrum$values) < curvature_limits[["saddle"]] && !is_flat_end) {
    return(list(kind = "saddle", concerned = free, inverse = fine$inverse))
  }
  curved <- spectrum$values > curvature_limits[["flat"]]
  flat <- spectrum$vectors[, !curved, drop = FALSE] / size
  # Each of these directions is one standard error long.
  steps <- sweep(spectrum$vectors[, curved, drop = FALSE], 2, sqrt(spectrum$values[curved]), "/") /
    size
  proper <- logical()
  if (any(curved)) {
    pencil <- eigen(crossprod(steps, run$at$outer[free, free] %*% steps), symmetric = TRUE)
    steps <- steps %*% pencil$vectors
    proper <- pencil$values > score_shares[["vanished"]]
    proper[!proper] <- vapply(
      which(!proper), function(i) is_quadratic(problem, run, free, steps[, i]), NA
    )
  }
  fine$inverse <- tcrossprod(steps[, proper, drop = FALSE])
  improper <- cbind(flat, steps[, !proper, drop = FALSE]) * units[free]
  if (!ncol(improper)) {
    return(fine)
  }
  improper <- sweep(improper, 2, apply(abs(improper), 2, max), "/")
  # One that runs to a bound of 0 hardly moves, but has its variance from those directions.
  variance <- rowSums(steps[, !proper, drop = FALSE]^2)
  is_concerned <- variance > concern_limits[["variance"]] * diag(fine$inverse) |
    apply(abs(improper), 1, max) > concern_limits[["share"]]
  is_divergent <- !all(proper) || is_linear_logit(problem) ||
    has_diverged_along(flat, problem, run, free, units[free])
  list(
    kind = if (is_divergent) "infinite" else "flat",
    concerned = free[is_concerned], inverse = fine$inverse
  )
}

# Divergent estimates can have gone so far that rounding leaves no curvature. The likelihood still
# falls on the way back to the start, and not further out. On a ridge it falls on neither side, or
# on both. `flat` has the directions, whose elements `units` makes comparable.
has_diverged_along <- function(flat, problem, run, free, units) {
  travelled <- (run$x - with_start(problem$parameters, NULL)$start)[free]
  way <- qr.fitted(qr(flat * units), travelled * units) / units
  rise <- function(multiple) {
    x <- clip(replace(run$x, free, run$x[free] + multiple * way), problem$parameters)
    evaluate_problem(problem, x)$value - run$at$value
  }
  all(is.finite(way)) && isTRUE(rise(-1) > level_gaps[["exact"]] && rise(1) < level_gaps[["exact"]])
}

# Scores can also vanish at a proper optimum: with a standard deviation of 0, or fewer persons than
# parameters. There the loss rises by about t^2 / 2 at t standard errors. Along standard deviations
# it may rise faster, on both sides: their curvature at 0 can be as slight as it likes beside the
# quartic term.
is_quadratic <- function(problem, run, free, step) {
  rise <- function(t) {
    x <- run$x
    x[free] <- x[free] + t * step
    evaluate_problem(problem, x)$value - run$at$value
  }
  shares <- step^2 * abs(diag(run$at$hessian))[free]
  is_of_spreads <- sum(shares[are_spreads(problem)[free]]) > 0.99 * sum(shares)
  for (t in c(0.1, 0.02)) {
    rises <- c(rise(t), rise(-t)) / t^2
    if (!isTRUE(abs(log(max(sum(rises), 0))) < 1 || (is_of_spreads && min(rises) > 0.25))) {
      return(FALSE)
    }
  }
  TRUE
}
