# Points around a given one, at a distance that suits each parameter.

# Rounding leaves H about 1e-16 of its terms, and B the square of that.
has_no_score <- function(at) {
  diag(at$outer) <= 1e-13 * abs(diag(at$hessian)) | diag(at$hessian) == 0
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
  size <- 0.5 * sqrt(situations / pmin(diag(at$outer), abs(diag(at$hessian))))
  replace(size, !is.finite(size) | has_no_score(at), NA)
}

# A parameter that has no effect at `x` keeps its value, since nothing shows its units.
other_starts <- function(problem, x, numbers) {
  parameters <- problem$parameters
  size <- natural_units(problem, x)
  size <- if (all(is.na(size))) 1 else replace(0.5 * abs(x) + 0.5 * size, is.na(size), 0)
  room <- (parameters$upper - parameters$lower) / 4
  size <- pmin(size, room, ifelse(x == 0, Inf, 2 * abs(x) + 2))
  lapply(numbers, function(i) {
    # In opposite pairs, so that each parameter is tried on both sides.
    moved <- x + (-1)^i * size * stats::qnorm(
      hashed_uniforms(paste("start", (i + 1) %/% 2), length(x))
    )
    # Mirrored in a bound, so that starts do not pile up on it.
    clip(pmin(pmax(moved, 2 * parameters$lower - moved), 2 * parameters$upper - moved), parameters)
  })
}

# Pairs of starts around the first one, in turn with pairs around the best optimum so far. One at
# which the likelihood is not finite is drawn back.
nearby_starts <- function(problem, origin) {
  function(i, incumbent) {
    centre <- if ((i %/% 2) %% 2 == 0) incumbent %||% origin else origin
    x <- other_starts(problem, centre, i - 1)[[1]]
    units <- trial_units(count_units(problem))
    for (attempt in 1:6) {
      if (is.finite(evaluate_problem(problem, x, units = units)$value)) break
      x <- (x + centre) / 2
    }
    list(x = x, passes = 0)
  }
}
