#' A prior distribution
#'
#' Defines a prior for the `priors` argument of [snm_posterior()] and [snm_fit()].
#'
#' Give a distribution's arguments by name, or in this order:
#'
#' | `distribution` | Arguments | Applies to |
#' |---|---|---|
#' | `"normal"` | `mean`, `sd` | a parameter |
#' | `"student_t"` | `df`, `location`, `scale` | a parameter |
#' | `"lognormal"` | `meanlog`, `sdlog` | a positive parameter |
#' | `"uniform"` | `min`, `max` | a parameter |
#' | `"inverse_wishart"` | `df`, `scale` | `.covariance` |
#' | `"lkj"` | `shape = 1`, `scale = NULL`, `df = 3` | `.covariance` |
#'
#' `.covariance` is the name in `priors` for the covariance matrix of the `correlated` coefficients.
#' The inverse Wishart's `scale` is a matrix, or a number that multiplies the identity matrix. Its
#' mean is `scale / (df - n - 1)` for `n` coefficients. With `"lkj"`, the correlation matrix has a
#' density proportional to its determinant to the power `shape - 1`, and each standard deviation has
#' a half-t prior with that `scale` and `df`. The scale is one number, or one for each coefficient.
#' By default it follows from the units of the coefficients' columns.
#'
#' A prior is truncated at `lower` and `upper`, and at the model's own bounds. A standard deviation
#' is never negative, so a normal prior with mean 0 becomes a half-normal. If several parameters
#' multiply the same `draw()`, the first is kept non-negative, unless a prior or a bound on another
#' of them favours one sign.
#'
#' @param distribution One of the names below.
#' @param ... The distribution's arguments.
#' @param lower,upper Bounds that truncate a parameter's prior.
#' @return A list of class `snm_prior`.
#' @examples
#' snm_prior("normal", 0, 5, upper = 0)
#' snm_prior("lkj", shape = 2, scale = 2.5)
#' @export
snm_prior <- function(distribution, ..., lower = -Inf, upper = Inf) {
  if (missing(distribution)) distribution <- NULL
  if (identical(distribution, "t")) distribution <- "student_t"
  read <- prior_readers[[check_option(distribution, "distribution", names(prior_readers))]]
  arguments <- match_prior_arguments(read, list(...), distribution)
  prior <- do.call(new_prior, c(distribution, do.call(read, arguments)))
  if (!is_number(lower) || !is_number(upper)) {
    abort("argument", "`lower` and `upper` must each be one number.")
  }
  if (is_covariance_prior(prior) && (lower > -Inf || upper < Inf)) {
    abort("argument", "The prior of a covariance takes no `lower` or `upper`.")
  }
  prior <- revise(prior, lower = max(prior$lower, lower), upper = min(prior$upper, upper))
  if (prior$lower >= prior$upper) {
    abort("argument", "The prior's range from {prior$lower} to {prior$upper} is empty.",
      i = "To hold a parameter at one value, use the model's `fixed`."
    )
  }
  prior
}

new_prior <- function(
  distribution, location = 0, scale = 1, df = Inf,
  shape = 1, # of a correlation
  lower = -Inf, upper = Inf
) {
  structure(fields(), class = "snm_prior")
}

is_covariance_prior <- function(prior) prior$distribution %in% c("inverse_wishart", "lkj")

check_finite <- function(x, name) {
  if (!is_number(x) || !is.finite(x)) {
    abort("argument", "`{name}` must be one finite number.")
  }
  as.double(x)
}

# Each takes a distribution's arguments, and gives fields of new_prior().
prior_readers <- list(
  normal = function(mean, sd) {
    list(location = check_finite(mean, "mean"), scale = check_between(sd, "sd"))
  },
  student_t = function(df, location, scale) {
    list(
      df = check_between(df, "df"), location = check_finite(location, "location"),
      scale = check_between(scale, "scale")
    )
  },
  lognormal = function(meanlog, sdlog) {
    list(
      location = check_finite(meanlog, "meanlog"), scale = check_between(sdlog, "sdlog"), lower = 0
    )
  },
  uniform = function(min, max) {
    list(lower = check_finite(min, "min"), upper = check_finite(max, "max"))
  },
  inverse_wishart = function(df, scale) {
    list(df = check_between(df, "df"), scale = check_wishart_scale(scale))
  },
  lkj = function(shape = 1, scale = NULL, df = 3) {
    if (!is.null(scale) && !(is.numeric(scale) && length(scale) && is.null(dim(scale)) &&
      all(is.finite(scale) & scale > 0))) {
      abort("argument", "`scale` must be one positive number, or one for each coefficient.")
    }
    list(shape = check_between(shape, "shape"), scale = scale, df = check_between(df, "df"))
  }
)

check_wishart_scale <- function(scale) {
  if (!is.matrix(scale)) {
    return(check_between(scale, "scale"))
  }
  if (!is.numeric(scale) || !all(is.finite(scale)) || !isSymmetric(unname(scale)) ||
    is.null(cholesky(scale))) {
    abort("argument", "A matrix in `scale` must be symmetric and positive definite.")
  }
  scale
}

match_prior_arguments <- function(read, given, distribution) {
  wanted <- names(formals(read))
  labels <- names(given) %||% character(length(given))
  labels[!nzchar(labels)] <- setdiff(wanted, labels)[seq_len(sum(!nzchar(labels)))]
  needed <- wanted[vapply(formals(read), is.name, NA)]
  if (!all(labels %in% wanted) || anyDuplicated(labels) || !all(needed %in% labels)) {
    abort("argument", "A \"{distribution}\" prior takes {name_list(wanted)}.")
  }
  stats::setNames(given, labels)
}

#' @export
format.snm_prior <- function(x, ...) {
  show <- function(...) paste(vapply(c(...), format, "", digits = 3), collapse = ", ")
  scale <- if (is.matrix(x$scale)) "matrix" else if (length(x$scale)) show(x$scale) else "default"
  text <- switch(x$distribution,
    uniform = sprintf("uniform(%s)", show(x$lower, x$upper)),
    student_t = sprintf("student_t(%s)", show(x$df, x$location, x$scale)),
    inverse_wishart = sprintf("inverse_wishart(%s, %s)", show(x$df), scale),
    lkj = sprintf(
      "lkj(%s), half-t standard deviations with %s df and scale %s", x$shape, x$df, scale
    ),
    sprintf("%s(%s)", x$distribution, show(x$location, x$scale))
  )
  least <- if (x$distribution == "lognormal") 0 else -Inf
  bounds <- c(
    if (x$lower > least) paste("above", show(x$lower)),
    if (x$upper < Inf) paste("below", show(x$upper))
  )
  paste(c(text, if (x$distribution != "uniform") bounds), collapse = ", ")
}

#' @export
print.snm_prior <- function(x, ...) {
  cat("Prior: ", format(x), "\n", sep = "")
  invisible(x)
}

# The share of one parameter's prior that lies below each `x`.
prior_cdf <- function(prior, x) {
  # From the nearer tail, since bounds far out in the other would leave no digits.
  start <- if (prior$distribution == "lognormal") log(prior$lower) else prior$lower
  side <- if (start > prior$location) -1 else 1
  tail <- switch(prior$distribution,
    uniform = identity,
    lognormal = function(x) stats::pnorm(side * (log(x) - prior$location) / prior$scale),
    function(x) stats::pt(side * (x - prior$location) / prior$scale, prior$df)
  )
  (tail(x) - tail(prior$lower)) / (tail(prior$upper) - tail(prior$lower))
}
