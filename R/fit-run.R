# One run of an optimizer on a problem.

run_from <- function(problem, start, method, control, observers = list()) {
  parameters <- problem$parameters
  if (method == "adaptive" && parameters$is_warm) {
    method <- "full_batch"
  }
  if (method == "adaptive" && length(parameters$spreads)) {
    control$normalise <- function(x) x * spread_signs(x, parameters)
  }
  minimize(
    objective_of(problem), stats::setNames(start, parameters$names), parameters$lower,
    parameters$upper, method, control, observers
  )
}

# Exact Newton steps from near an optimum, whatever the method was.
run_on <- function(problem, x, control, observers, ...) {
  problem$parameters$is_warm <- TRUE
  run_from(
    problem, x, "adaptive",
    utils::modifyList(control[!names(control) %in% names(all_defaults)], list(...)), observers
  )
}

continue_run <- function(earlier, later) {
  clocks <- match(c("epoch", "passes", "seconds"), trace_fields)
  later$trace[clocks, ] <- later$trace[clocks, ] + earlier$trace[clocks, ncol(earlier$trace)]
  later$trace <- cbind(earlier$trace, later$trace)
  counts <- c("iterations", "epochs", "passes")
  later[counts] <- Map(`+`, earlier[counts], later[counts])
  later[c("optima", "start")] <- list(earlier$optima, earlier$start)
  later
}

abort_bad_start <- function(x) {
  abort("start", "The log-likelihood or its derivatives are not finite at the starting values.",
    x = "They are {first_few(paste(names(x), '=', signif(x, 4)), 12)}.",
    i = "Look for a division by 0, the log or root of a number that is not positive, or cuts out of
    order, and set `start`."
  )
}
