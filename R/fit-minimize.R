# The calls into the core's objectives and optimizers.

wants <- c(value = 0L, gradient = 1L, hessian = 2L, outer = 4L, all = 6L)

# Sums of the loss, which is minus the log-likelihood times the problem's weight_scale.
evaluate_problem <- function(problem, x, wanted = "value", units = NULL, n_draws = 0L) {
  flags <- if (is.character(wanted)) wants[[wanted]] else wanted
  if (!is.null(problem$evaluate)) {
    return(problem$evaluate(as.double(x), units, n_draws, flags))
  }
  .Call(C_evaluate, problem, as.double(x), units, n_draws, flags)
}

count_units <- function(problem) problem$n_units %||% problem$data$n_units

# As in src/optim/run.h, after "running".
statuses <- c("converged", "kink", "singular", "max_iterations", "epochs", "stalled", "not_finite")
trace_fields <- c(
  "epoch", "passes", "seconds", "value", "criterion", "step", "batch_size", "draws", "newton"
)

# `observers` are functions of the run's state and its point, called after each step.
minimize <- function(problem, start, lower, upper, method, control, observers = list()) {
  is_likelihood <- !isFALSE(problem$is_likelihood)
  settings <- method_settings(method, control, length(start), count_units(problem), is_likelihood)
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
  run <- .Call(C_minimize, problem, as.double(start), as.double(lower), as.double(upper), settings)
  run$status <- statuses[run$status]
  run$tolerance <- settings$tolerance
  names(run$x) <- names(start)
  run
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
  if (!(control$progress %||% interactive())) {
    return(NULL)
  }
  due <- proc.time()[["elapsed"]] + after
  shown <- FALSE
  finish <- function() if (shown) message("")
  do.call(on.exit, list(as.call(list(finish)), add = TRUE), envir = frame)
  function(state, x) {
    if (proc.time()[["elapsed"]] >= due) {
      due <<- proc.time()[["elapsed"]] + 0.2
      shown <<- TRUE
      message(sprintf(
        "\rIteration %d, %.1f passes: %.3f   ", state[["iterations"]], state[["passes"]],
        state[["value"]] * loglik_per_loss
      ), appendLF = FALSE)
    }
  }
}

# A matrix of groups by the weighted log-likelihood and, if wanted, the weighted scores.
group_sums <- function(problem, x, scores = TRUE, group = NULL, units = NULL) {
  problem$weight_scale <- 1
  .Call(
    C_group_sums, problem, as.double(x), units, as.integer(scores), group,
    if (!is.null(group)) max(group)
  )
}
