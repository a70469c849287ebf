# What saveRDS() stores of a fit.

# ?snm_fit explains the fields that are stable.
new_fit <- function(problem, run, diagnosis, method, control, call, arguments) {
  scale <- problem$weight_scale
  spec <- problem$spec
  parameters <- problem$parameters
  names <- parameters$names
  stored <- problem$stored(control$keep_data)
  control$normalise <- NULL
  fit <- list(
    format = current_format, coefficients = run$x, fixed = parameters$fixed,
    lower = parameters$lower, upper = parameters$upper, spreads = parameters$spreads,
    loglik = -run$at$value / scale, totals = problem$totals,
    gradient = stats::setNames(-run$at$gradient / scale, names),
    hessian = with_names(-run$at$hessian / scale, names),
    covariance = list( # the pieces of each type; see ?vcov.snm_fit
      inverse = diagnosis$inverse * scale, outer = run$at$outer / scale,
      robust = run$at$outer_squared / scale^2, cluster = cluster_outer(problem, run$x),
      pressed = diagnosis$pressed, unknown = diagnosis$unknown
    ),
    converged = run$status %in% c("converged", "kink") && !length(diagnosis$findings),
    message = diagnosis$ending %||% describe_ending(run, "distance"),
    problems = vapply(diagnosis$findings, conditionMessage, ""),
    distance = if (is.na(run$criterion)) NA_real_ else run$criterion,
    iterations = run$iterations, epochs = run$epochs, passes = run$passes,
    trace = likelihood_trace(run, problem), optima = run$optima, method = method, control = control,
    model = spec$original, spec = spec, panel = spec$panel, cluster = spec$cluster,
    draws = spec$draws, weighted = problem$is_weighted,
    simulation_error = simulation_error(problem, run$x, -run$at$value / scale),
    call = storable_call(as.call(c(quote(snm_fit), as.list(call)[-1]))), arguments = arguments
  )
  # sandwich reads the attribute.
  structure(c(fit, stored[names(stored) != "cluster"]), class = "snm_fit", cluster = stored$cluster)
}

likelihood_trace <- function(run, problem) {
  trace <- trace_of(run)
  trace$value <- -trace$value * problem$totals[["weight"]]
  trace$draws[trace$draws == 0] <- problem$spec$draws$n %||% NA
  names(trace)[match(c("value", "criterion"), names(trace))] <- c("loglik", "distance")
  trace
}

# What update() needs of snm_fit()'s arguments, and cannot tell from the rest of the fit.
stored_arguments <- function(start, draws, selection, parameters) {
  if (inherits(start, "snm_fit")) {
    start <- start$coefficients[names(start$coefficients) %in% parameters$names]
  }
  na_action <- if (selection$omit_missing) "na.omit" else "na.fail"
  list(start = start, draws = draws, na.action = na_action)
}

# The fit in the current format. Every function that takes a fit starts with this.
check_fit <- function(fit) {
  if (!inherits(fit, "snm_fit")) {
    abort("argument", "`fit` must come from `snm_fit()`.")
  }
  if (format_of(fit) == 1) fit_from_format_1(fit) else fit
}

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
