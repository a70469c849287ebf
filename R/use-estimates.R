# The one source of results. A fit, a posterior, given estimates and calibrated ones all become this
# record: a model, a value of its parameters, and their uncertainty. R/use-uncertainty.R carries
# that into a result.

new_estimates <- function(
  spec, coefficients, fixed, lower, upper, # as in a fit
  origin, # "fit", "posterior", "given" or "calibrated"
  errors = "none", # the type of `covariance`, or "posterior"
  covariance = NULL, # with NA for a parameter that has no standard error
  is_held = logical(length(coefficients)), # at an active bound, so that results count it as fixed
  sampled = NULL, # in place of `covariance`: a new_sampled()
  notes = character(), # what a reader of the standard errors must know
  # The rows that a forecast is of by default, as in a fit; see stored_data().
  data = NULL, shards = NULL, signature = NULL, weighted_by = NULL, weighted = FALSE,
  panel = NULL, call = NULL, totals = NULL, control = NULL,
  model = spec$original, absorbed = reported_constants(spec), format = current_format
) {
  structure(fields(), class = "snm_estimates")
}

new_sampled <- function(
  x, # the draws that forecasts use, in rows
  all = x, # all draws, for results that are cheap
  persons = NULL, # the respondents' own draws, if results are conditional on their answers
  has_own_rows = FALSE, # whether each situation is one that was sampled on, and its own person
  crossed = NULL, # the respondents' weights, if the rows hold a market once for each
  in_exponent = NULL # whether each parameter is; see with_draws_at_mean()
) {
  fields()
}

# Every result starts with this. Forecasts from a posterior use at `most` so many of its draws, or
# with `conditional` those for which it has kept the persons' own.
as_estimates <- function(x, vcov = NULL, conditional = FALSE, most = 1000, with_errors = TRUE) {
  if (check_flag(conditional, "conditional") && !inherits(x, "snm_posterior")) {
    abort("argument", "`conditional` needs a posterior from `snm_posterior()`.",
      i = "With a fit, average the results of `predict(fit, conditional = TRUE)`."
    )
  }
  if (inherits(x, "snm_posterior")) {
    return(posterior_estimates(x, vcov, conditional, most))
  }
  if (inherits(x, "snm_estimates")) {
    format_of(x)
    return(with_given_covariance(x, vcov))
  }
  if (!inherits(x, "snm_fit")) {
    abort("argument",
      "`fit` must come from `snm_fit()`, `snm_posterior()`, `snm_estimates()` or `snm_calibrate()`."
    )
  }
  fit_estimates(check_fit(x), vcov, with_errors)
}

estimates_like <- function(x, ...) {
  shared <- c(
    "spec", "coefficients", "fixed", "lower", "upper", "data", "shards", "signature", "weighted_by",
    "weighted", "panel", "call", "totals", "control"
  )
  given <- lapply(stats::setNames(nm = shared), function(name) x[[name]])
  do.call(new_estimates, c(given, list(...)), quote = TRUE)
}

fit_estimates <- function(fit, vcov, with_errors) {
  estimates <- estimates_like(fit, origin = "fit", is_held = fit$covariance$pressed)
  if (!with_errors) {
    return(estimates)
  }
  if (inherits(vcov, "formula")) {
    fit <- with_clusters(fit, vcov, "vcov")
    vcov <- "cluster"
  }
  if (is.matrix(vcov)) vcov <- own_type_of(vcov, fit) %||% vcov
  revise(estimates,
    errors = covariance_type(fit, vcov), covariance = covariance_of(fit, vcov),
    notes = error_notes(fit, vcov)
  )
}

# The type that a matrix is, as `vcov(fit, "robust")` is; NULL if it is none of the fit's own.
own_type_of <- function(covariance, fit) {
  covariance <- covariance_of(fit, covariance)
  Find(
    function(type) identical(covariance, suppressWarnings(covariance_of(fit, type))),
    c("hessian", "robust", if (!is.null(fit$cluster)) "cluster")
  )
}

posterior_estimates <- function(posterior, vcov, conditional, most) {
  if (!is.null(vcov)) abort_posterior_covariance()
  format_of(posterior)
  x <- stack_chains(posterior$chains)
  persons <- if (conditional && has_persons_that_differ(posterior$spec$model)) {
    respondents_of(posterior)
  }
  if (is_integrated(posterior$spec)) most <- min(most, 400) # each draw is then an integral
  used <- persons$rows %||% evenly_spread(nrow(x), most)
  estimates_like(posterior,
    origin = "posterior", errors = "posterior",
    sampled = new_sampled(x[used, , drop = FALSE], x, persons)
  )
}

abort_posterior_covariance <- function() {
  abort("argument", "A posterior's uncertainty comes from its draws, so it takes no `vcov`.")
}

with_given_covariance <- function(estimates, vcov) {
  if (is.null(vcov) || identical(vcov, estimates$errors)) {
    return(estimates)
  }
  if (!is.null(estimates$sampled)) abort_posterior_covariance()
  if (estimates$origin == "calibrated") {
    abort("argument", "Calibrated estimates have their own covariance, so they take no `vcov`.",
      i = "Give `vcov` to `snm_calibrate()`."
    )
  }
  if (!is.matrix(vcov)) {
    abort("argument", "For given estimates, `vcov` must be a covariance matrix.")
  }
  covariance <- check_covariance(vcov, names(estimates$coefficients), "vcov")
  check_typed_covariance(covariance)
  revise(estimates, errors = "given", covariance = covariance)
}

# A matrix that was copied from a report may hold only one triangle, or have a wrong sign.
check_typed_covariance <- function(covariance) {
  names <- rownames(covariance)
  is_negative <- which(diag(covariance) < 0)
  if (length(is_negative)) {
    abort("argument", "`vcov` gives {name_list(names[is_negative])} a negative variance.")
  }
  size <- tcrossprod(sqrt(diag(covariance)))
  pairs <- which(abs(covariance - t(covariance)) > 1e-3 * size, arr.ind = TRUE) # three digits
  if (nrow(pairs)) {
    abort("argument", "`vcov` is not symmetric in {name_list(names[sort(pairs[1, ])])}.",
      i = "Fill in both triangles."
    )
  }
}

respondents_of <- function(posterior) {
  if (is.null(posterior$persons)) {
    abort("unsupported", "This posterior has no person-level draws.",
      x = "Its likelihood was simulated, as that of a weighted model with draws is.",
      i = "`predict(conditional = TRUE)` weights each person's draws by their choices instead."
    )
  }
  if (!length(posterior$persons$rows)) {
    abort("argument", "The posterior has kept no person-level draws.",
      i = "Sample it again, and leave out `person_draws`."
    )
  }
  posterior$persons
}
