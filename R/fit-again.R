# One of many related fits, which may start from another's estimates.

# snm_fit()'s arguments other than the model and its rows.
new_fit_settings <- function(panel, cluster, start, draws, method, control,
                             formula_arguments = list(), priors = NULL) {
  fields()
}

settings_of <- function(fit) {
  control <- fit$control
  control$checkpoint <- NULL
  new_fit_settings(
    as_formula(fit$panel, fit$spec$model), NULL, fit$arguments$start, fit$arguments$draws,
    fit$method, control,
    priors = fit$arguments$priors
  )
}

open_source <- function(model, source, settings, caller = parent.frame()) {
  draft <- draft_spec(
    model, settings$panel, settings$cluster, settings$draws, start_names(settings$start)
  )
  open_problem(
    draft, source$data, source$selection, settings$control, settings$formula_arguments, caller
  )
}

# The `fit`, its `warnings`, and whether it `is_from_proposal`. `propose(problem)` gives a start or
# NULL. If that leads to no sure optimum, the fit is the one that snm_fit() would make.
fit_again <- function(model, source, settings, propose) {
  problem <- open_source(model, source, settings)
  priors <- shared_priors(settings$priors, problem)
  problem <- with_priors(problem, priors)
  method <- settings$method
  control <- settings$control
  near <- if (method == "adaptive") propose(problem)
  best <- if (!is.null(near)) {
    tryCatch(estimate(problem, near, method, control), snm_error = function(e) NULL)
  }
  is_from_proposal <- !is.null(best) &&
    is_proper_optimum(best$run, best$problem, best$diagnosis) && !is_weakly_identified(best)
  start <- shared_start(settings$start, problem$parameters)
  if (!is_from_proposal) {
    best <- estimate(problem, start, method, control)
  }
  arguments <- stored_arguments(start, settings$draws, source$selection, problem$parameters, priors)
  fit <- new_fit(best, method, control, quote(snm_fit()), arguments)
  list(fit = fit, warnings = warnings_of(best, fit), is_from_proposal = is_from_proposal)
}

# An estimate within so many standard errors of 0 could be 0.
weak_z <- 3

# Whether some parameter would have no effect if all such estimates were 0, as with the exponent of
# a term that hardly matters. Such a likelihood often has other optima.
is_weakly_identified <- function(best) {
  problem <- best$problem
  x <- best$run$x
  is_small <- x^2 < weak_z^2 * diag(best$diagnosis$inverse)
  if (!any(is_small) || is_mixture(problem$spec$model) || is_linear_logit(problem)) {
    return(FALSE)
  }
  at <- evaluate_problem(problem, clip(replace(x, is_small, 0), problem$parameters), "gradient")
  any(at$gradient == 0, na.rm = TRUE)
}

shared_start <- function(start, parameters) {
  if (is.list(start)) start else start[names(start) %in% unlist(parameters$families)]
}

shared_priors <- function(priors, problem) {
  has_covariance <- length(problem$spec$model$correlated) > 0
  known <- c(unlist(problem$parameters$families), ".default", if (has_covariance) ".covariance")
  priors[names(priors) %in% known]
}

# A start for every parameter: the value in `estimates`, or else in `otherwise`.
start_near <- function(estimates, parameters, otherwise = with_start(parameters, NULL)$start) {
  x <- look_up(as.list(parameters$names), estimates, otherwise)
  stats::setNames(clip(x, parameters), parameters$names)
}

# The likeliest of the starts that these `estimates` give, or NULL if the model's own is likelier.
# A parameter's name may have another meaning here, as after a change of units. Where the likelihood
# tends to have several optima, a neighbour's could be the wrong one.
nearest_start <- function(problem, estimates, settings) {
  rule <- multistart_rule(problem, settings$method, settings$control)
  is_rugged <- is_mixture(problem$spec$model) || !is.null(problem$spec$draws) ||
    isTRUE(rule$is_rugged)
  if (!length(estimates) || is_rugged || problem$is_streamed) {
    return(NULL)
  }
  parameters <- problem$parameters
  own <- with_start(parameters, shared_start(settings$start, parameters))$start
  starts <- c(list(own), lapply(estimates, start_near, parameters, own))
  best <- which.min(vapply(starts, trial_loss, 0, problem = problem))
  if (isTRUE(best > 1)) starts[[best]]
}

# Shows what related fits warned of, once for each kind of warning. `warnings` has a list of them
# for each fit, which is the `noun` of that label.
relay_warnings <- function(warnings, noun, labels = seq_along(warnings)) {
  owners <- rep(labels, lengths(warnings))
  warnings <- unlist(warnings, recursive = FALSE)
  kinds <- vapply(warnings, function(condition) class(condition)[1], "")
  for (kind in unique(kinds)) {
    first <- match(kind, kinds)
    others <- setdiff(owners[kinds == kind], owners[first])
    condition <- warnings[[first]]
    condition$message <- paste0(
      "In ", noun, " ", owners[first],
      if (length(others)) paste0(", and likewise in ", labelled_few(noun, others)), ": ",
      condition$message
    )
    warning(condition)
  }
}
