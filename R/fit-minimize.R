# The calls into the core's optimizers.

# As in src/optim/run.h, after "running".
statuses <- c("converged", "kink", "singular", "max_iterations", "epochs", "stalled", "not_finite")
trace_fields <- c(
  "epoch", "passes", "seconds", "value", "criterion", "step", "batch_size", "draws", "newton"
)

# `observers` are functions of the run's state and its point, called after each step.
minimize <- function(objective, start, lower, upper, method, control, observers = list()) {
  is_likelihood <- !isFALSE(objective[["is_likelihood"]])
  n_units <- objective[["n_units"]] %||% objective$data$n_units
  settings <- method_settings(method, control, length(start), n_units, is_likelihood)
  if (!is.null(control$normalise)) {
    settings$normalise <- function(x) {
      call_user_function(
        control$normalise, "normalise", list(stats::setNames(x, names(start))), length(x)
      )
    }
  }
  if (length(observers)) {
    settings$observe <- function(state, x) {
      names(state) <- c("iterations", "passes", "value", "criterion")
      for (observe in observers) observe(state, stats::setNames(x, names(start)))
    }
  }
  run <- .Call(
    C_minimize, objective, as.double(start), as.double(lower), as.double(upper), settings
  )
  run$status <- statuses[run$status]
  names(run$x) <- names(start)
  do.call(new_run, c(run, list(tolerance = settings$tolerance)))
}

new_run <- function(
  x, status,
  criterion, tolerance, # the distance or the gradient's norm at x, and what it had to be under
  iterations, epochs, passes,
  trace, # a matrix with a column for each step, and the rows of `trace_fields`
  at, # the sums of the loss at x; NULL if they are not finite
  start = NULL, # the first start of the search that led to it
  optima = NULL # the table of that search
) {
  fields()
}

# A data frame with a row for the start and for each step.
trace_of <- function(run) {
  records <- run$trace
  trace <- lapply(
    stats::setNames(seq_along(trace_fields), trace_fields), function(field) records[field, ]
  )
  steps <- seq_len(ncol(records)) - 1L
  trace$newton_share <- cumsum(trace$newton * (steps > 0)) / steps
  trace$newton <- trace$newton == 1 & steps > 0
  trace <- list2DF(c(list(iteration = steps), trace))
  if (nrow(records) > length(trace_fields)) {
    trace$par <- t(records[-seq_along(trace_fields), , drop = FALSE])
    colnames(trace$par) <- names(run$x)
  }
  trace
}

describe_ending <- function(run, criterion) {
  level <- if (is.na(run$criterion)) {
    "the Hessian is not definite there"
  } else {
    sprintf("%s %.2g, tolerance %.2g", criterion, run$criterion, run$tolerance)
  }
  ending <- switch(run$status,
    converged = "converged",
    kink = "converged at a kink, where no step improves",
    singular = "not converged: the likelihood is flat in some direction",
    max_iterations = "not converged: out of iterations",
    epochs = sprintf("not converged: stopped after %.3g epochs", run$epochs),
    stalled = "not converged: no step improves"
  )
  paste0(ending, " (", level, ")")
}

# An observer that shows progress once a run has lasted `after` seconds, until `frame` returns.
progress_observer <- function(control, loglik_per_loss, frame = parent.frame(), after = 2) {
  show <- progress_line(control, frame)
  if (is.null(show)) {
    return(NULL)
  }
  due <- proc.time()[["elapsed"]] + after
  function(state, x) {
    if (proc.time()[["elapsed"]] >= due) {
      due <<- proc.time()[["elapsed"]] + 0.2
      show(sprintf(
        "%s %d, %.1f passes: %.3f",
        if (is.na(state["start"])) "Iteration" else sprintf("Start %d, iteration", state["start"]),
        state[["iterations"]], state[["passes"]],
        state[["value"]] * loglik_per_loss
      ))
    }
  }
}

call_user_function <- function(fun, what, arguments, size) {
  point <- function() first_few(signif(arguments[[1]], 6))
  value <- withCallingHandlers(do.call(fun, arguments, quote = TRUE), error = function(e) {
    abort("function", "`{what}` failed at ({point()}).",
      x = "{conditionMessage(e)}",
      fields = list(parent = e)
    )
  })
  if (isS4(value)) {
    value <- as.matrix(value)
  }
  if (!(is.numeric(value) || (is.logical(value) && all(is.na(value)))) || length(value) != size) {
    abort("function", "`{what}` must return {size} number{?s}.",
      x = "At ({point()}) it returned {class(value)[1]} of length {length(value)}."
    )
  }
  as.double(value)
}
