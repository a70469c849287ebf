# From the user's `priors` to one for every parameter.

# Unless it says otherwise, a field has an element for each free parameter.
new_priors <- function(
  single, # a snm_prior, or NULL for an element of a covariance's factor
  is_given, # whether the user chose it
  lower, upper, # the model's bounds and the prior's
  covariance, # the snm_prior of correlated coefficients, or NULL
  factors # for each class: the positions of the Cholesky factor's elements, row by row
) {
  fields()
}

# The priors that the user gave. Other parameters have NULL.
match_priors <- function(priors, problem) {
  check_prior_list(priors)
  parameters <- problem$parameters
  names <- parameters$names
  named <- priors[setdiff(names(priors), c(".default", ".covariance"))]
  for (name in setdiff(intersect(names(named), names(parameters$fixed)), names)) {
    abort("name", "`priors` names `{name}`, which is fixed.", i = "Leave it out of one of the two.")
  }
  check_parameter_names(names(named), "priors", unlist(parameters$families), names)
  factors <- covariance_factors(problem, priors[[".covariance"]])
  chosen <- look_up(parameters$families, stats::setNames(seq_along(named), names(named)), NA)
  in_factor <- seq_along(names) %in% unlist(factors)
  if (any(in_factor & !is.na(chosen))) {
    abort("prior",
      "`priors` names {name_list(names[in_factor & !is.na(chosen)])}, which is part of the
      covariance of the correlated coefficients.",
      i = "Give that one prior, such as `.covariance = snm_prior(\"lkj\", scale = 2)`."
    )
  }
  single <- lapply(seq_along(names), function(k) {
    if (!in_factor[k]) if (is.na(chosen[k])) priors[[".default"]] else named[[chosen[k]]]
  })
  bound <- function(side, none) vapply(single, function(prior) prior[[side]] %||% none, 0)
  lower <- pmax(parameters$lower, bound("lower", -Inf))
  upper <- pmin(parameters$upper, bound("upper", Inf))
  signed <- signed_spreads(parameters, list(single = single, lower = lower, upper = upper))
  unsigned <- setdiff(parameters$spreads, signed)
  is_spread <- names %in% vapply(unsigned, `[`, "", 1) & parameters$upper > 0
  is_spread[unlist(lapply(factors, diagonal_of))] <- TRUE
  lower[is_spread] <- pmax(lower[is_spread], 0)
  for (k in which(lower >= upper)) {
    abort("bounds", "The prior and the bounds of `{names[k]}` do not overlap.",
      x = "It would have to be above {lower[k]} and below {upper[k]}.",
      i = "Widen them, or hold it at one value with the model's `fixed`."
    )
  }
  is_given <- lengths(single) > 0 | (in_factor & !is.null(priors[[".covariance"]]))
  names(single) <- names
  new_priors(single, is_given, lower, upper, priors[[".covariance"]], factors)
}

check_prior_list <- function(priors) {
  is_list <- is.list(priors) && has_unique_names(priors) &&
    all(vapply(priors, inherits, NA, "snm_prior"))
  if (length(priors) && !is_list) {
    abort("prior", "`priors` must be a list of `snm_prior()`s with distinct names.",
      i = "For example, `list(b_time = snm_prior(\"normal\", 0, 5))`. The name `.default` serves
      all other parameters."
    )
  }
  for (name in names(priors)) {
    if (is_covariance_prior(priors[[name]]) != (name == ".covariance")) {
      abort("prior", "`{name}` cannot have a \"{priors[[name]]$distribution}\" prior.",
        i = "\"inverse_wishart\" and \"lkj\" are for `.covariance`, and the others for parameters."
      )
    }
  }
}

diagonal_of <- function(triangle) triangle[cumsum(seq_len(floor(sqrt(2 * length(triangle)))))]

# Where some elements of the factor are fixed, the others are like any other parameters.
covariance_factors <- function(problem, prior) {
  factors <- lapply(factor_rows(problem$spec$model, problem$parameters), unlist)
  is_whole <- length(factors[[1]]) && !anyNA(unlist(factors))
  if (!is.null(prior) && !is_whole) {
    abort("prior",
      "`.covariance` needs `correlated` random coefficients, with no Cholesky element fixed.",
      i = "Give those their priors by name, as in `sd_price = snm_prior(\"normal\", 0, 2)`."
    )
  }
  if (is_whole) factors else list()
}

complete_priors <- function(priors, problem, opening) {
  parameters <- problem$parameters
  # Numbered classes share their defaults, so that their labels mean nothing.
  pooled <- function(x, summary) unname(stats::ave(x, parameters$base, FUN = summary))
  in_exponent <- is_in_exponent(problem)
  is_spread <- are_spreads(problem)
  centre <- pmin(pmax(ifelse(in_exponent & !is_spread, pooled(opening$x, stats::median), 0),
                      priors$lower), priors$upper)
  units <- pooled(opening$units, min)
  reach <- pooled(abs(opening$x - centre) * opening$is_known, max)
  scale <- ifelse(is_spread, ifelse(in_exponent, 2, 5 * units),
    ifelse(in_exponent, 5, pmax(10 * units, 3 * reach))
  )
  for (k in setdiff(seq_along(parameters$names), unlist(priors$factors))) {
    default <- if (is.finite(priors$upper[k] - priors$lower[k])) {
      new_prior("uniform")
    } else if (is_spread[k]) {
      new_prior("student_t", centre[k], scale[k], df = 3)
    } else {
      new_prior("normal", centre[k], scale[k])
    }
    priors$single[[k]] <- revise(priors$single[[k]] %||% default,
      lower = priors$lower[k], upper = priors$upper[k]
    )
  }
  if (length(priors$factors)) {
    priors$covariance <- size_covariance(
      priors$covariance %||% snm_prior("lkj"), problem$spec$model$correlated,
      scale[diagonal_of(priors$factors[[1]])]
    )
  }
  priors
}

# The prior, with its scale checked and in the order of the coefficients' `names`.
size_covariance <- function(prior, names, default_scale) {
  n <- length(names)
  scale <- prior$scale %||% default_scale
  if (prior$distribution == "inverse_wishart" && prior$df <= n - 1) {
    abort("prior", "An inverse Wishart for {n} coefficients needs more than {n - 1} degrees of
      freedom.", i = "A common choice is {n + 3}.")
  }
  labels <- if (is.matrix(scale)) rownames(scale) %||% colnames(scale) else names(scale)
  is_shared <- length(scale) == 1 && !is.matrix(scale) && is.null(labels)
  if (!is_shared && (NROW(scale) != n || !setequal(labels %||% names, names))) {
    abort("prior", "The `scale` of `.covariance` must be one number, or match {name_list(names)}.")
  }
  at <- match(names, labels %||% names)
  if (!is_shared) scale <- if (is.matrix(scale)) scale[at, at] else scale[at]
  revise(prior, scale = scale)
}
