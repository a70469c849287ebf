# Points around a given one, at a distance that suits each parameter.

# Where a parameter cancels, rounding leaves H about 1e-16 of its terms, and B the square of that.
least_score_share <- 1e-13

has_no_score <- function(at) {
  diag(at$outer) <= least_score_share * abs(diag(at$hessian)) | diag(at$hessian) == 0
}

has_no_effect <- function(at) (at$gradient == 0 & colSums(abs(at$hessian)) == 0) %in% TRUE

with_parameters_held <- function(problem, held, x) {
  problem$parameters$lower[held] <- problem$parameters$upper[held] <- x[held]
  problem
}

# The change in each parameter that moves a typical utility by about 1; NA where it has no effect.
natural_units <- function(problem, x) {
  units <- trial_units(count_units(problem))
  situations <- problem$totals[["situations"]] *
    if (is.null(units)) 1 else length(units) / count_units(problem)
  at <- evaluate_problem(problem, x, "all", units)
  information <- pmin(diag(at$outer), abs(diag(at$hessian))) / situations
  size <- sqrt(0.25 / information) # an even choice has the information 1 / 4 about its utility
  replace(size, !is.finite(size) | has_no_score(at), NA)
}

# A start's standard deviation is the mean of the parameter's size and its natural unit. A bounded
# one's is at most a quarter of its range, so that two of them stay inside. A parameter that has no
# effect at `x` keeps its value, since nothing shows its units.
other_starts <- function(problem, x, numbers) {
  parameters <- problem$parameters
  size <- natural_units(problem, x)
  size <- if (all(is.na(size))) 1 else replace((abs(x) + size) / 2, is.na(size), 0)
  size <- pmin(size, (parameters$upper - parameters$lower) / 4, widest_moves(x))
  lapply(numbers, function(i) {
    # In opposite pairs, so that each parameter is tried on both sides.
    normals <- stats::qnorm(hashed_uniforms(paste("start", (i + 1) %/% 2), length(x)))
    clip(x + (-1)^i * size * normals, parameters)
  })
}

# A parameter that hardly matters at `x`, as the exponent of a small term, has a huge natural unit.
widest_moves <- function(x) ifelse(x == 0, Inf, 2 * abs(x) + 2)

# Pairs of starts around the first one take turns with pairs around the best optimum so far,
# whose neighbours may be out of the first one's reach.
is_around_best <- function(i) (i %/% 2) %% 2 == 0

# A start at which the likelihood is not finite goes halfway back, at most so often.
most_halvings <- 6

nearby_starts <- function(problem, origin) {
  function(i, incumbent) {
    centre <- if (is_around_best(i)) incumbent %||% origin else origin
    x <- other_starts(problem, centre, i - 1)[[1]]
    for (attempt in seq_len(most_halvings)) {
      if (is.finite(trial_loss(problem, x))) break
      x <- (x + centre) / 2
    }
    list(x = x, passes = 0)
  }
}

# The loss on enough units to compare starts.
trial_loss <- function(problem, x, ...) {
  evaluate_problem(problem, x, units = trial_units(count_units(problem)), ...)$value
}
