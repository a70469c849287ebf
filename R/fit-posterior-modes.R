# A likelihood has optima that mirror each other, in the labels of classes and the signs of draws.
# Chains stay at the one where they start, so that must be the one that the user's priors favour.

# `best` comes from estimate(), and so does the result. `units` are as natural_units() has them.
favoured_optimum <- function(best, problem, priors, units, method, control) {
  signed <- signed_spreads(problem$parameters, priors)
  has_classes <- length(problem$spec$model$classes) > 0
  if (!length(signed) && !(has_classes && any(priors$is_given))) {
    return(best)
  }
  errors <- ifelse(is.na(units), 1, 2 * units / sqrt(problem$totals[["situations"]])) # roughly
  misfit <- function(x) prior_misfit(x, priors, errors)
  height <- function(found) found$accuracy$loglik - sum(misfit(found$run$x))
  estimates <- function(found) stats::setNames(found$run$x, problem$parameters$names)
  problem$parameters$spreads <- setdiff(problem$parameters$spreads, signed)
  problem$parameters$given[] <- NA_real_
  control["checkpoint"] <- list(NULL)
  # The optimum near `x` if it is higher by `margin`, with draws that are placed for it.
  move_to <- function(x, margin) {
    if (identical(x, estimates(best))) {
      return(best)
    }
    found <- tryCatch(
      estimate(problem, clip(x, problem$parameters), method, control),
      snm_error_start = function(e) best
    )
    found$problem$parameters <- best$problem$parameters
    if (isTRUE(height(found) > height(best) + margin)) found else best
  }
  classes <- symmetric_classes(problem)
  apart <- if (is.null(exchangeable_classes(problem, priors))) classes
  best <- move_to(favoured_mirror(estimates(best), apart, signed, function(x) sum(misfit(x))), -Inf)
  # A bound at 0 holds one of a set there if the others have the wrong signs.
  x <- estimates(best)
  held <- unlist(Filter(function(set) any(x[set] == 0), signed))
  best <- move_to(replace(x, held, -x[held]), 0)
  # Other classes' mirrors are not known, but a start at the priors leads to the right one.
  conflicts <- misfit(estimates(best)) > 2
  if (has_classes && is.null(classes) && any(conflicts)) {
    x <- ifelse(conflicts, prior_centres(priors, errors), best$problem$parameters$start)
    best <- move_to(stats::setNames(x, problem$parameters$names), 1)
  }
  best
}

# Swaps two classes, or the signs of a set of spreads, for as long as that lowers the `misfit`.
favoured_mirror <- function(x, classes, sets, misfit) {
  labels <- seq_len(ncol(classes$own) %||% 0)
  pairs <- if (length(labels)) utils::combn(labels, 2, simplify = FALSE)
  repeat {
    mirrors <- c(
      lapply(pairs, function(pair) permute_classes(x, classes, replace(labels, pair, rev(pair)))),
      lapply(sets, function(set) replace(x, set, -x[set]))
    )
    gains <- misfit(x) - vapply(mirrors, misfit, 0)
    if (!any(gains > 1e-6, na.rm = TRUE)) {
      return(x)
    }
    x <- mirrors[[which.max(gains)]]
  }
}

# For each parameter, how far the log of the prior that the user gave lies below its peak. Outside
# the bounds, about what the likelihood loses on the way to them is added.
prior_misfit <- function(x, priors, errors) {
  inside <- clip(x, priors)
  losses <- vapply(seq_along(x), function(k) {
    prior <- priors$single[[k]]
    if (is.null(prior) || prior$distribution == "uniform") {
      return(0)
    }
    value <- if (prior$distribution == "lognormal") log(max(inside[k], errors[k])) else inside[k]
    -diff(stats::dt(c(0, (value - prior$location) / prior$scale), prior$df, log = TRUE))
  }, 0)
  losses + ((x - inside) / errors)^2 / 2
}

prior_centres <- function(priors, errors) {
  centres <- vapply(priors$single, function(prior) {
    if (identical(prior$distribution, "lognormal")) exp(prior$location) else prior$location %||% 0
  }, 0)
  margin <- pmin(3 * errors, (priors$upper - priors$lower) / 2)
  clip(centres, list(lower = priors$lower + margin, upper = priors$upper - margin))
}
