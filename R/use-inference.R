#' Covariance and confidence intervals
#'
#' These give a fit's classical, robust (sandwich) or clustered covariance, its confidence
#' intervals, its log-likelihood and its number of observations.
#'
#' With `H` the Hessian, and `s` and `w` the score and weight of a unit (a situation, or a person in
#' a panel):
#'
#' | `type` | Formula | The default when |
#' |---|---|---|
#' | `"cluster"` | `H^-1 (sum of c c') H^-1` | `cluster` is given |
#' | `"robust"` | `H^-1 (sum of w^2 s s') H^-1` | else, with `weights` or [snm_fractions()] |
#' | `"hessian"` or `"classical"` | `(-H)^-1` | otherwise |
#' | `"bhhh"` | `(sum of w s s')^-1` | |
#'
#' Here `c` is the sum of `w s` in a cluster. The classical and BHHH covariances treat weights as
#' frequencies. Biogeme's weighted robust covariance has `w` where ours has `w^2`. A parameter at an
#' active bound has an `NA` standard error, and the others are conditional on its value.
#'
#' Where the standard deviation of a random coefficient is estimated at 0, all its scores vanish.
#' The types that use the scores then give it its classical standard error, scaled as those of the
#' other parameters are, and the summary has a note. Its z test is not valid. See
#' `vignette("methods")`.
#'
#' With `cluster = ~ a + b`, the covariance is that for `a`, plus that for `b`, less that for their
#' combinations. Each of the two needs many clusters. If a variance is negative, the negative
#' eigenvalues are set to 0, with a warning.
#'
#' @param object A fit from [snm_fit()].
#' @param type,vcov One of the types below, or `NULL` for the default. `vcov` is the name that the
#'   package's other functions use. Wherever it is taken, it may also be a covariance matrix, such
#'   as one from [snm_bootstrap()]'s replicates, or a formula as for `cluster`.
#' @param cluster `~ column` or `~ a + b`, in place of the fit's clusters. A column that the fit did
#'   not keep is read from the data in its call, if they still hold the fit's rows.
#' @param data The data that were fitted, where the fit's call no longer finds them, as in another
#'   session or a targets pipeline. They supply the columns of `cluster`.
#' @param adjust Whether to apply the small-sample factor of Stata's likelihood estimators:
#'   `G / (G - 1)` for `G` clusters, and `n / (n - 1)` for the robust covariance of `n` units. With
#'   two-way clustering, each of the three parts has its own `G`.
#' @param parm Names or numbers of parameters; by default all.
#' @param newdata Held-out data with choices, whose log-likelihood at the estimates is wanted. They
#'   are weighted as the fit was, if they have the weights' columns.
#' @param level The confidence level of the Wald intervals.
#' @param ... Not used.
#' @return `vcov()` and `confint()` return matrices. `logLik()` counts the free parameters as its
#'   degrees of freedom, and `nobs()` counts the situations that have an answer. For [snm_counts()]
#'   it counts the choices, and for a model with only indicators it counts the persons.
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt,
#'   situation = ~obsID, alternative = ~brand, cluster = ~id
#' )
#' sqrt(diag(vcov(fit, type = "cluster")))
#' sqrt(diag(vcov(fit, cluster = ~ id + I(obsID %% 40), adjust = TRUE)))
#' confint(fit, "price")
#' AIC(fit)
#' @export
vcov.snm_fit <- function(
  object, type = NULL, ..., vcov = NULL, cluster = NULL, adjust = FALSE, data = NULL
) {
  warn_of_dots(..., .known = c("complete", "verbose")) # car and insight pass these
  if (!is.null(data)) {
    object <- with_data_at_hand(check_fit(object), data)
  }
  if (!is.null(cluster)) {
    if (!identical(type %||% vcov %||% "cluster", "cluster")) {
      abort("argument", "`cluster` gives clustered standard errors, so it takes no other type.")
    }
    object <- with_clusters(check_fit(object), cluster, "cluster")
  }
  chosen_covariance(object, type, vcov, check_flag(adjust, "adjust"))
}

# `type` and `vcov` are two names for one argument.
chosen_covariance <- function(fit, type, vcov, adjust = FALSE) {
  if (!is.null(type) && !is.null(vcov)) {
    abort("argument", "Give `type` or `vcov`, not both.")
  }
  covariance_of(fit, type %||% vcov, if (is.null(type)) "vcov" else "type", adjust)
}

# `vcov` is a type, a matrix or a formula of clusters, and `what` the argument that gave it.
covariance_of <- function(fit, vcov = NULL, what = "vcov", adjust = FALSE) {
  fit <- check_fit(fit)
  type <- covariance_type(fit, vcov, what)
  if (adjust && !type %in% c("robust", "cluster")) {
    abort("argument", "`adjust` applies only to robust and clustered standard errors.",
      i = "Give `type = \"robust\"`, or `cluster`."
    )
  }
  if (type == "given") {
    return(check_covariance(vcov, names(fit$coefficients), what))
  }
  if (inherits(vcov, "formula")) {
    fit <- with_clusters(fit, vcov, what)
  }
  parts <- fit$covariance
  covariance <- switch(type,
    hessian = parts$inverse,
    bhhh = outer_inverse(fit),
    parts$inverse %*% (if (adjust) adjusted_products(fit, type) else parts[[type]]) %*%
      parts$inverse
  )
  covariance <- symmetric_part(covariance)
  unknown <- parts$pressed | parts$unknown
  covariance[unknown, ] <- NA
  covariance[, unknown] <- NA
  if (type == "cluster" && length(attr(parts$cluster, "n_clusters")) > 1) {
    covariance[!unknown, !unknown] <- without_negative_variances(
      covariance[!unknown, !unknown, drop = FALSE], sqrt(diag(parts$inverse))[!unknown]
    )
  }
  with_names(covariance, names(fit$coefficients))
}

# The fit as it would be with these clusters, as far as its covariance goes.
with_clusters <- function(fit, formula, what) {
  if (!inherits(formula, "formula")) {
    abort("argument", "`{what}` must be a one-sided formula, such as `~ id`.")
  }
  read <- read_data_formula(fit, formula, paste0("`", what, "`"))
  ways <- lapply(cluster_ways(read$expression), check_not_arithmetic, what)
  ids <- unit_columns(read$fit, stats::setNames(ways, cluster_labels(length(ways))))
  weights <- if (count_weighted_units(fit$totals) < fit$totals[["units"]]) unit_weights(fit)
  products <- clustered_products(unit_scores(fit), as.list(ids), weights)
  products <- with_prior_information(products, fit[["priors"]], fit$coefficients)
  fit$covariance$cluster <- filled_products(products, curvature_of(fit))
  revise(fit, cluster = read$expression)
}

adjusted_products <- function(fit, type) {
  products <- fit$covariance[[type]]
  model <- fit$spec$model
  are_observations <- is.null(fit$panel) && !is_mixture(model)
  n <- attr(products, "n_clusters") %||%
    if (are_observations) stats::nobs(fit) else count_weighted_units(fit$totals)
  attr(products, "adjusted") %||% (products * n / (n - 1))
}

# The eigenvalues are taken in units of `size`, so that the columns' units do not matter.
without_negative_variances <- function(covariance, size) {
  if (all(diag(covariance) >= 0)) {
    return(covariance)
  }
  warn("cluster",
    "The two-way covariance has a negative variance, so its negative eigenvalues are set to 0.",
    i = "One of the two variables has too few clusters for reliable standard errors."
  )
  spectrum <- eigen(covariance / tcrossprod(size), symmetric = TRUE)
  crossprod(sqrt(pmax(spectrum$values, 0)) * t(spectrum$vectors * size))
}

covariance_type <- function(fit, vcov = NULL, what = "vcov") {
  if (is.matrix(vcov)) {
    return("given")
  }
  if (inherits(vcov, "formula")) {
    return("cluster")
  }
  needs_robust <- fit$weighted || is_quasi_likelihood(fit)
  default <- if (!is.null(fit$cluster)) "cluster" else if (needs_robust) "robust" else "hessian"
  type <- check_option(
    vcov %||% default, what, c("hessian", "classical", "robust", "cluster", "bhhh")
  )
  if (type == "cluster" && is.null(fit$cluster)) {
    abort("argument", "The fit has no clusters.", i = "Fit it with `cluster = ~ column`.")
  }
  if (type == "classical") "hessian" else type
}

# Whether the objective is no log density, so that the Hessian alone gives no valid errors or tests.
is_quasi_likelihood <- function(fit) has_quasi_likelihood(check_fit(fit)$spec$model)

# A user's matrix, in the order of the parameters.
check_covariance <- function(covariance, names, what) {
  given <- rownames(covariance) %||% colnames(covariance) %||% names
  if (!is.numeric(covariance) || any(dim(covariance) != length(names)) || !setequal(given, names)) {
    abort("argument",
      "A matrix in `{what}` needs a row and a column for each of {name_list(names)}."
    )
  }
  rows <- match(names, given)
  columns <- match(names, colnames(covariance) %||% given)
  with_names(covariance[rows, columns, drop = FALSE], names)
}

# The inverse of the outer product within the directions that the Hessian's inverse spans.
outer_inverse <- function(fit) {
  parts <- fit$covariance
  size <- sqrt(diag(parts$inverse))
  kept <- which(size > 0)
  if (!length(kept)) {
    return(parts$inverse)
  }
  spectrum <- eigen(parts$inverse[kept, kept] / tcrossprod(size[kept]), symmetric = TRUE)
  spanned <- !any(parts$unknown) | spectrum$values > 1e-12
  basis <- matrix(0, length(size), sum(spanned))
  basis[kept, ] <- spectrum$vectors[, spanned, drop = FALSE] * size[kept]
  factor <- if (fit$totals[["units"]] > sum(spanned)) {
    cholesky(crossprod(basis, parts$outer %*% basis))
  }
  if (is.null(factor)) NA * parts$inverse else basis %*% chol2inv(factor) %*% t(basis)
}

diagonal_errors <- function(covariance) sqrt(pmax(diag(covariance), 0))

standard_errors <- function(fit, vcov = NULL) diagonal_errors(covariance_of(fit, vcov))

#' @rdname vcov.snm_fit
#' @export
confint.snm_fit <- function(object, parm, level = 0.95, type = NULL, ..., vcov = NULL) {
  check_no_dots(...)
  errors <- diagonal_errors(chosen_covariance(object, type, vcov))
  x <- object$coefficients
  interval_matrix(wald_table(x, errors, level), names(x), parm, level)
}

# What confint() gives, from a table with a row for each of these `names`.
interval_matrix <- function(table, names, parm, level) {
  tails <- paste(format(50 * c(1 - level, 1 + level), trim = TRUE, digits = 3), "%")
  intervals <- matrix(c(table$lower, table$upper), ncol = 2, dimnames = list(names, tails))
  if (missing(parm)) {
    return(intervals)
  }
  check_parameter_names(if (is.character(parm)) parm else names[parm], "parm", names, names)
  intervals[parm, , drop = FALSE]
}

normal_margin <- function(level) stats::qnorm((1 + check_between(level, "level", 0, 1)) / 2)

#' @export
coef.snm_fit <- function(object, ...) object$coefficients

#' @rdname vcov.snm_fit
#' @export
logLik.snm_fit <- function(object, newdata = NULL, ...) {
  object <- check_fit(object)
  warn_of_dots(..., .known = "REML")
  sums <- c(object$loglik, nobs.snm_fit(object))
  if (!is.null(newdata)) {
    sums <- Reduce(`+`, over_frames(object, newdata, held_out_loglik, with_choice = TRUE))
  }
  structure(sums[1], df = count_estimates(object), nobs = as_count(sums[2]), class = "logLik")
}

held_out_loglik <- function(fit, frame) {
  warn_if_unweighted(fit, frame)
  problem <- memory_problem(likelihood_on(fit, frame), scale = 1)
  c(total_loglik(problem, fit$coefficients), count_observations(problem$totals))
}

#' @rdname vcov.snm_fit
#' @importFrom stats nobs na.fail
#' @export
nobs.snm_fit <- function(object, ...) as_count(count_observations(object$totals))

as_count <- function(x) if (x <= .Machine$integer.max) as.integer(x) else x

# A data frame of estimates with their standard errors, tests and intervals.
wald_table <- function(estimate, std_error, level = 0.95) {
  margin <- normal_margin(level) * std_error
  data.frame(
    estimate = estimate, std_error = std_error, z = estimate / std_error,
    p = 2 * stats::pnorm(-abs(estimate / std_error)), lower = estimate - margin,
    upper = estimate + margin,
    row.names = NULL
  )
}
