# The `priors` of snm_fit(), under which a fit is a posterior mode.

# Parameters without a prior stay free, and keep the bounds that they had.
with_priors <- function(problem, priors) {
  check_prior_list(priors)
  matched <- if (length(priors)) match_priors(priors, problem)
  if (!any(matched$is_given)) {
    return(problem)
  }
  parameters <- problem$parameters
  if (is.null(matched$covariance)) {
    matched$factors <- list()
  } else {
    matched$covariance <- size_covariance(
      matched$covariance, problem$spec$model$correlated, default_covariance_scale(problem, matched)
    )
  }
  # A standard deviation may turn negative during a fit only where no prior would notice.
  is_bounded <- matched$is_given
  for (set in parameters$spreads) {
    at <- match(set, parameters$names)
    is_bounded[at[1]] <- any(matched$is_given[at])
  }
  matched$lower <- ifelse(is_bounded, matched$lower, parameters$lower)
  problem$parameters <- revise(parameters,
    priors = matched, lower = matched$lower, upper = matched$upper,
    default = default_within(parameters$default, matched),
    spreads = setdiff(parameters$spreads, signed_spreads(parameters, matched))
  )
  problem
}

# As in a posterior: five times the standard deviation that moves a typical utility by 1, or 2 for
# a lognormal coefficient.
default_covariance_scale <- function(problem, priors) {
  x <- replace(with_start(problem$parameters, NULL)$start, are_spreads(problem), 0)
  units <- natural_units(vary_problem(problem, draws = "ones"), x)
  scale <- ifelse(is_in_exponent(problem), 2, 5 * replace(units, is.na(units), 1))
  scale[diagonal_of(priors$factors[[1]])]
}

# A lognormal prior has no density at 0, so its parameter starts at the median.
default_within <- function(default, priors) {
  for (k in which(default <= 0)) {
    prior <- priors$single[[k]]
    if (identical(prior$distribution, "lognormal")) default[k] <- exp(prior$location)
  }
  default
}

posterior_mode_note <- function(priors) {
  if (is.null(priors)) {
    return(NULL)
  }
  single <- Filter(length, priors$single)
  text <- vapply(single, format, "")
  groups <- vapply(split(names(single), factor(text, unique(text))), name_list, "", most = 3)
  listed <- c(
    sprintf("%s for %s", names(groups), groups),
    if (length(priors$factors)) paste(format(priors$covariance), "for the covariance")
  )
  paste0(
    "The estimates are a posterior mode, under these priors: ", paste(listed, collapse = "; "),
    ". The standard errors include the priors' information. The log-likelihood does not."
  )
}

# For a `test` whose distribution holds only at a maximum of the likelihood.
refuse_posterior_mode <- function(fit, test) {
  if (!is.null(fit[["priors"]])) {
    abort("unsupported", "{test} needs a maximum of the likelihood, and this fit is a posterior
      mode.",
      i = "Refit with `update(fit, priors = NULL)`, or compare models with `snm_validate()`."
    )
  }
  invisible(fit)
}
