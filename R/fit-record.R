# What saveRDS() stores of a fit.

# ?snm_fit explains the fields that are stable.
new_fit <- function(best, method, control, call, arguments) {
  problem <- best$problem
  run <- best$run
  diagnosis <- best$diagnosis
  scale <- problem$weight_scale
  spec <- problem$spec
  draws <- spec$draws
  if (!is.null(draws)) {
    draws <- revise(draws, n = draws_in_use(draws), plan = NULL)
  }
  parameters <- problem$parameters
  names <- parameters$names
  stored <- problem$stored(control$keep_data)
  control$normalise <- NULL
  products <- score_products(problem, run$x, run$at)
  loglik <- best$accuracy$loglik - log_prior(parameters$priors, run$x)
  converged <- is_proper_optimum(run, problem, diagnosis)
  fit <- list(
    format = current_format, coefficients = run$x, fixed = parameters$fixed,
    lower = parameters$lower, upper = parameters$upper, spreads = parameters$spreads,
    absorbed = reported_constants(spec), # see R/fit-absorbed.R
    priors = parameters$priors, loglik = loglik, totals = problem$totals,
    gradient = stats::setNames(-run$at$gradient / scale, names),
    hessian = with_names(-run$at$hessian / scale, names),
    covariance = list( # the pieces of each type; see ?vcov.snm_fit
      inverse = diagnosis$inverse * scale, outer = products$outer,
      robust = products$robust,
      cluster = with_prior_information(cluster_outer(problem, run$x), parameters$priors, run$x),
      pressed = diagnosis$pressed, unknown = diagnosis$unknown
    ),
    converged = converged,
    message = diagnosis$ending %||% describe_ending(run, "distance"),
    problems = vapply(diagnosis$findings, conditionMessage, ""),
    distance = if (is.na(run$criterion)) NA_real_ else run$criterion,
    iterations = run$iterations, epochs = run$epochs, passes = run$passes,
    trace = likelihood_trace(run, problem), optima = optima_around(run$optima, loglik, converged),
    method = method, control = control,
    model = spec$original, spec = spec, panel = spec$panel, cluster = spec$cluster,
    draws = with_inner_reported(draws, problem),
    simulation_error = best$accuracy$value, simulation_shift = best$accuracy$shift,
    cautions = vapply(best$accuracy$cautions, conditionMessage, ""),
    weighted = problem$is_weighted,
    call = storable_call(as.call(c(quote(snm_fit), as.list(call)[-1]))), arguments = arguments
  )
  # sandwich reads the attribute, and looks a formula up in the fit's model frame.
  cluster <- stored$cluster %||% if (!is.null(spec$cluster)) {
    stats::reformulate(cluster_labels(length(cluster_ways(spec$cluster))), env = baseenv())
  }
  fit <- with_zero_spreads_filled(fit)
  structure(c(fit, stored[names(stored) != "cluster"]), class = "snm_fit", cluster = cluster)
}

likelihood_trace <- function(run, problem) {
  trace <- trace_of(run)
  trace$value <- -trace$value * problem$totals[["weight"]]
  trace$draws[trace$draws == 0] <- draws_in_use(problem$spec$draws) %||% NA
  names(trace)[match(c("value", "criterion"), names(trace))] <- c("loglik", "distance")
  trace
}

# What update() needs of snm_fit()'s arguments, and cannot tell from the rest of the fit.
stored_arguments <- function(start, draws, selection, parameters, priors) {
  if (inherits(start, "snm_fit")) {
    start <- start$coefficients[names(start$coefficients) %in% parameters$names]
  }
  na_action <- if (selection$omit_missing) "na.omit" else "na.fail"
  arguments <- list(start = start, draws = draws, na.action = na_action)
  c(arguments, if (length(priors)) list(priors = priors))
}

# The fit in the current format. Every function that takes a fit starts with this.
check_fit <- function(fit) {
  if (inherits(fit, "snm_posterior")) {
    abort("argument", "This needs a fit from `snm_fit()`, not a posterior.",
      i = "`?predict.snm_posterior` lists what takes a posterior. Compare those with `loo::loo()`."
    )
  }
  if (!inherits(fit, "snm_fit")) {
    abort("argument", "`fit` must come from `snm_fit()`.")
  }
  if (format_of(fit) == 1) fit_from_format_1(fit) else fit
}

as_start <- function(start) {
  if (inherits(start, "snm_fit")) check_fit(start) else check_values(start, "start")
}

start_names <- function(start) names(if (inherits(start, "snm_fit")) stats::coef(start) else start)

# Format 1 kept the spec in the model's `settled`, and left out fields that were NULL.
fit_from_format_1 <- function(fit) {
  settled <- fit$model$settled
  learnt <- settled[intersect(names(settled), setdiff(names(formals(new_spec)), "original"))]
  given <- list(
    model = model_from_format_1(fit$model), original = check_model(fit$model), panel = fit$panel,
    cluster = fit$cluster, draws = fit$draws, is_checked = TRUE
  )
  fit$spec <- do.call(new_spec, c(given, learnt), quote = TRUE)
  stored <- stored_from_format_1(fit)
  fit[names(stored)] <- stored
  fit[c("simulation_shift", "cautions")] <- list(NULL, character())
  revise(fit, format = 2L, model = given$original)
}

# do.call() puts whole objects in a call, which would bring data and environments into the fit.
storable_call <- function(call) {
  for (i in seq_along(call)[-1]) {
    given <- call[[i]]
    if (inherits(given, "formula")) {
      attributes(call[[i]]) <- NULL
    } else if (!is.language(given) && (is.recursive(given) || length(given) > 100)) {
      call[[i]] <- as.name(paste0("<", names(call)[i], ">"))
    }
  }
  call
}
