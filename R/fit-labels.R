# Of the points that are one and the same model, the one that a fit reports.

# Spreads are not negative, and numbered classes are in order of size.
standard_form <- function(x, problem) {
  x <- order_classes(x, problem)
  x * spread_signs(x, problem$parameters)
}

order_classes <- function(x, problem) {
  classes <- exchangeable_classes(problem)
  if (is.null(classes)) {
    return(x)
  }
  sizes <- if (length(classes$covariates)) class_sizes(problem, x) else c(0, x[classes$shares])
  permute_classes(x, classes, order(-sizes))
}

# The weighted sum over units of each class's posterior probability.
class_sizes <- function(problem, x) {
  if (!is.null(problem$spec$draws)) {
    problem <- vary_problem(problem, plan = new_plan(size_draws))
  }
  Reduce(`+`, map_problem(problem, class_sizes_of_part, x = x))
}

# Sizes only decide the order of the classes, so few plain draws serve.
size_draws <- 128L

class_sizes_of_part <- function(compiled, x) {
  weights <- compiled$core$data$weights %||% 1
  compiled$core$data <- revise(compiled$core$data, weights = NULL)
  logs <- lapply(seq_along(class_names(compiled$spec$model)), function(k) {
    group_sums(vary_compiled(compiled, new_variant(class = k)), x, scores = FALSE)
  })
  colSums(weights * posterior_shares(do.call(cbind, logs)), na.rm = TRUE)
}

# Of a matrix of units by classes, which has the logs of share times likelihood.
posterior_shares <- function(logs) {
  shares <- exp(logs - logs[cbind(seq_len(nrow(logs)), max.col(logs, "first"))])
  shares / rowSums(shares)
}

# The positions of the classes' `own` parameters, with a column for each class. Membership has
# constants, the `shares`, and coefficients of `covariates`, with a column for each class but the
# first. NULL unless classes are numbered, and can change places and leave the likelihood as it is.
symmetric_classes <- function(problem) {
  model <- problem$spec$model
  parameters <- problem$parameters
  if (!is.numeric(model$classes)) {
    return(NULL)
  }
  by_class <- function(values, roles, is_wanted = TRUE) {
    lapply(seq_len(model$classes), function(k) {
      own <- which(roles$class == k & is_wanted)
      stats::setNames(values[own], roles$base[own])[order(roles$base[own], method = "radix")]
    })
  }
  positions <- seq_along(parameters$names)
  is_constant <- parameters$is_membership & parameters$base == "membership"
  own <- by_class(positions, parameters, !parameters$is_membership)
  covariates <- by_class(positions, parameters, parameters$is_membership & !is_constant)[-1]
  fixed <- by_class(c(numeric(), parameters$fixed), class_roles(names(parameters$fixed), model))
  is_symmetric <- sum(is_constant) == model$classes - 1 && are_alike(lapply(own, names)) &&
    are_alike(lapply(covariates, names)) && are_alike(fixed)
  if (is_symmetric) {
    list(
      own = unname(do.call(cbind, own)), shares = which(is_constant),
      covariates = unname(do.call(cbind, covariates))
    )
  }
}

are_alike <- function(items) length(unique(items)) == 1

# The same, and NULL too if a start, a bound or one of the `priors` tells them apart.
exchangeable_classes <- function(problem, priors = problem$parameters$priors) {
  classes <- symmetric_classes(problem)
  if (is.null(classes)) {
    return(NULL)
  }
  given <- problem$parameters$given
  bounds <- priors %||% problem$parameters
  marks <- function(at) {
    lapply(list(given[at], bounds$lower[at], bounds$upper[at], priors$single[at]), unname)
  }
  # With three classes, another order's coefficients could lie outside their bounds.
  is_open <- function(at) {
    all(is.na(given[at])) && are_alike(lapply(at, marks)) &&
      are_even(at[1], bounds$lower, bounds$upper, priors$single) &&
      (length(at) == 1 || bounds$lower[at[1]] == -Inf)
  }
  is_exchangeable <- all(apply(rbind(classes$shares, classes$covariates), 1, is_open)) &&
    are_alike(apply(classes$own, 2, marks, simplify = FALSE))
  if (is_exchangeable) classes
}

# Whether the bounds of the parameters at these positions, and their `priors` if any, treat both
# signs alike.
are_even <- function(at, lower, upper, priors) {
  lower[at] == -upper[at] & vapply(at, function(k) (priors[[k]]$location %||% 0) == 0, NA)
}

# The point at which class k is the one that was `source[k]`.
permute_classes <- function(x, classes, source) {
  membership <- rbind(classes$shares, classes$covariates)
  utilities <- cbind(0, matrix(x[c(membership)], nrow(membership)))
  x[c(classes$own)] <- x[c(classes$own[, source])]
  x[c(membership)] <- utilities[, source[-1]] - utilities[, source[1]]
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
