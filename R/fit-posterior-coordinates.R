# The unbounded coordinates in which the parameters are sampled. snm_constrain() in
# src/sample/prior.h is the way back.

# L', from the elements of L row by row.
upper_factor <- function(elements) {
  d <- length(diagonal_of(elements))
  replace(diag(d), upper.tri(diag(d), diag = TRUE), elements)
}

# Whether the Cholesky factor at these positions has no bounds but those of its diagonal's signs.
is_unbounded_factor <- function(positions, priors) {
  lower <- ifelse(positions %in% diagonal_of(positions), 0, -Inf)
  all(priors$upper[positions] == Inf, priors$lower[positions] == lower)
}

# A variance near 0 has the standard error sqrt(2 / persons) over a person's information. A squared
# neck is about four of those. Natural units overstate the information fivefold, since they take
# every choice as even and the other coefficients as known.
neck_in_standard_errors <- 4 * 5

# For each factor, its rows' necks. An inverse Wishart keeps away from 0 by itself.
row_necks <- function(opening, priors) {
  problem <- opening$problem
  resolution <- sqrt(2 * count_units(problem)) / count_observations(problem$totals)
  lapply(priors$factors, function(at) {
    has_funnel <- priors$covariance$distribution == "lkj" && is_unbounded_factor(at, priors)
    information <- 0.25 / unname(opening$units[diagonal_of(at)])^2
    has_funnel * sqrt(neck_in_standard_errors * resolution / information)
  })
}

# The elements of a factor as they are before its necks narrow them.
widen_rows <- function(elements, necks) {
  lengths <- sqrt(colSums(upper_factor(elements)^2))
  widenings <- vapply(necks / lengths, function(ratio) {
    if (ratio == 0) {
      return(1)
    }
    stats::uniroot(function(w) log(w) - (ratio / w)^2, c(1, 3 + ratio), tol = 1e-10)$root
  }, 0)
  elements * rep(widenings, seq_along(necks))
}

# The free coordinates of the first point, well inside the priors, and a guess at their posterior
# standard deviations. `widest` is about the most that those can be.
first_coordinates <- function(opening, priors) {
  prior_field <- function(name, otherwise) {
    vapply(priors$single, function(prior) prior[[name]] %||% otherwise, 0)
  }
  lower <- priors$lower
  upper <- priors$upper
  is_plain <- vapply(priors$single, function(prior) {
    isTRUE(prior$distribution %in% c("normal", "student_t"))
  }, NA)
  widest <- ifelse(is_plain, prior_field("scale", 1), 10 * opening$units)
  centre <- prior_field("location", 0)
  x <- opening$x
  x <- ifelse(is_plain & !opening$is_known, pmin(pmax(x, centre - widest), centre + widest), x)
  size <- pmin(2 * opening$units / sqrt(count_observations(opening$problem$totals)), widest)
  margin <- pmin(size, (upper - lower) / 10)
  x <- pmin(pmax(x, lower + margin), upper - margin)
  necks <- row_necks(opening, priors)
  for (k in seq_along(necks)) {
    x[priors$factors[[k]]] <- widen_rows(x[priors$factors[[k]]], necks[[k]])
  }
  above <- ifelse(is.finite(lower), x - lower, 1)
  below <- ifelse(is.finite(upper), upper - x, 1)
  is_free <- !is.finite(lower) & !is.finite(upper)
  list(
    x = unname(ifelse(is_free, x, log(ifelse(is.finite(lower), above / below, below)))),
    size = unname(ifelse(is_free, size, pmin(size / pmin(x - lower, upper - x), 0.3))),
    widest = unname(ifelse(is_free, widest, 1.5))
  )
}
