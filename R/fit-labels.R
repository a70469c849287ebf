# Of the points that are one and the same model, the one that a fit reports.

# Spreads are not negative, and numbered classes are in order of size.
standard_form <- function(x, problem) {
  x <- order_classes(x, problem)
  x * spread_signs(x, problem$parameters)
}

order_classes <- function(x, problem) {
  classes <- exchangeable_classes(problem)
  if (is.null(classes)) x else permute_classes(x, classes, order(-c(0, x[classes$shares])))
}

# The positions of the classes' `own` parameters, with a column for each, and of their `shares`.
# NULL unless they are numbered, and can change places and leave the likelihood as it is.
symmetric_classes <- function(problem) {
  model <- problem$spec$model
  parameters <- problem$parameters
  if (!is.numeric(model$classes)) {
    return(NULL)
  }
  shares <- match(paste0("membership_", class_names(model)[-1]), parameters$names)
  of_class <- function(suffix, values) {
    names <- as.character(names(values))
    own <- which(endsWith(names, suffix))
    bases <- sub("_class[0-9]+$", "", names[own])
    stats::setNames(values[own], bases)[order(bases, method = "radix")]
  }
  suffixes <- paste0("_", class_names(model))
  positions <- stats::setNames(seq_along(parameters$names), parameters$names)
  own <- lapply(suffixes, of_class, positions[!positions %in% shares])
  fixed <- lapply(suffixes, of_class, c(numeric(), parameters$fixed))
  if (!anyNA(shares) && are_alike(lapply(own, names)) && are_alike(fixed)) {
    list(own = unname(do.call(cbind, own)), shares = shares)
  }
}

are_alike <- function(items) length(unique(items)) == 1

# The same, and NULL too if a start, a bound or one of a posterior's `priors` tells them apart.
exchangeable_classes <- function(problem, priors = NULL) {
  classes <- symmetric_classes(problem)
  if (is.null(classes)) {
    return(NULL)
  }
  given <- problem$parameters$given
  bounds <- priors %||% problem$parameters
  marks <- function(at) {
    lapply(list(given[at], bounds$lower[at], bounds$upper[at], priors$single[at]), unname)
  }
  shares <- classes$shares
  # With three classes, another order's shares could lie outside their bounds.
  is_open <- all(is.na(given[shares])) && are_alike(lapply(shares, marks)) &&
    are_even(shares[1], bounds$lower, bounds$upper, priors$single) &&
    (length(shares) == 1 || bounds$lower[shares[1]] == -Inf)
  if (is_open && are_alike(apply(classes$own, 2, marks, simplify = FALSE))) classes
}

# Whether the bounds of the parameters at these positions, and their `priors` if any, treat both
# signs alike.
are_even <- function(at, lower, upper, priors) {
  lower[at] == -upper[at] & vapply(at, function(k) (priors[[k]]$location %||% 0) == 0, NA)
}

# The point at which class k is the one that was `source[k]`.
permute_classes <- function(x, classes, source) {
  utilities <- c(0, x[classes$shares])
  x[c(classes$own)] <- x[c(classes$own[, source])]
  x[classes$shares] <- utilities[source[-1]] - utilities[source[1]]
  x
}

# Of parameters that multiply one draw, the first is kept positive, which loses nothing if all can
# change their signs together. These are the sets in which a prior or a bound of another forbids
# that. The diagonal of a Cholesky factor is positive by definition.
signed_spreads <- function(parameters, priors) {
  Filter(function(set) {
    others <- match(set[-1], parameters$names)
    !any(startsWith(set, "chol_")) &&
      !all(are_even(others, priors$lower, priors$upper, priors$single))
  }, parameters$spreads)
}
