# One run of an optimizer on a problem.

# A start that `is_near` an optimum skips the default method's samples. A checkpoint knows the run
# by its `label`.
run_from <- function(problem, start, method, control, observers = list(),
                     is_near = problem$parameters$is_warm, label = NULL) {
  parameters <- problem$parameters
  place <- list(start, count_units(problem), draws_in_use(current_draws(problem)))
  key <- list(place, parameters[c("lower", "upper")], run_key(method, control))
  run_at <- function(resumed, saving) {
    if (method == "adaptive" && (is_near || !is.null(resumed))) {
      method <- "full_batch"
    }
    if (method == "adaptive" && length(parameters$spreads)) {
      control$normalise <- function(x) x * spread_signs(x, parameters)
    }
    minimize(
      objective_of(problem), stats::setNames(resumed %||% start, parameters$names),
      parameters$lower, parameters$upper, method, control, c(observers, saving)
    )
  }
  journalled(control$checkpoint, label %||% place, key, run_at, without_passes)
}

# The settings that decide where a run ends.
run_key <- function(method, control) {
  others <- c("checkpoint", "threads", "progress", "keep_data", "starts", "normalise")
  list(method, unclass(control)[sort(setdiff(names(control), others))])
}

without_passes <- function(run) revise(run, passes = 0)

without_checkpoint <- function(control) control[names(control) != "checkpoint"]

# Exact Newton steps from near an optimum, whatever the method was.
run_on <- function(problem, x, control, observers, ...) {
  control <- utils::modifyList(control[!names(control) %in% names(all_defaults)], list(...))
  run_from(problem, x, "adaptive", control, observers, is_near = TRUE)
}

iterations_left <- function(run, control) {
  max((control$max_iterations %||% method_defaults$adaptive$max_iterations) - run$iterations, 0L)
}

# Log-likelihoods that differ by less are level: without draws, and once draws have been adapted.
level_gaps <- c(exact = 0.005, draws = 0.5)

loss_of <- function(run) run$at$value %||% Inf

continue_run <- function(earlier, later) {
  clocks <- match(c("epoch", "passes", "seconds"), trace_fields)
  later$trace[clocks, ] <- later$trace[clocks, ] +
    if (ncol(earlier$trace)) earlier$trace[clocks, ncol(earlier$trace)] else 0
  later$trace <- cbind(earlier$trace, later$trace)
  counts <- c("iterations", "epochs", "passes")
  later[counts] <- Map(`+`, earlier[counts], later[counts])
  later[c("optima", "start")] <- list(earlier$optima, earlier$start)
  later
}

abort_bad_start <- function(problem, x) {
  flaw <- flaws_of(problem, x)
  places <- if (is.null(flaw)) places_not_finite(problem, x)
  odd <- if (length(places)) alternatives_not_finite(problem, x)
  abort("start", "The log-likelihood or its derivatives are not finite at the starting values.",
    x = "They are {first_few(paste(names(x), '=', signif(x, 4)), 12)}.",
    x = if (length(places)) "That is so in {places}.",
    x = if (length(flaw)) "{flaw}",
    x = if (length(odd)) "The utility is not finite for {labelled_few('the alternative', odd)}.",
    i = if (length(flaw)) {
      "Set `start` so that they are in order."
    } else if (length(odd)) {
      "For the log of a size of 0, rule the alternative out, as in `available = ~ size > 0`. For a
      division by 0, or the log or root of a parameter, set `start`."
    } else {
      "Look for a division by 0, or the log or root of a number that is not positive, and set
      `start`."
    }
  )
}

# The share of a pass over `other` that one over `own` is.
pass_ratio <- function(own, other) {
  work <- function(problem) count_units(problem) * (draws_in_use(current_draws(problem)) %||% 1)
  work(own) / work(other)
}

# A run on one problem, with its work counted in passes over another.
in_passes_of <- function(run, own, other) {
  shares <- c(count_units(own) / count_units(other), pass_ratio(own, other))
  rows <- match(c("epoch", "passes", "draws"), trace_fields)
  run$trace[rows[1:2], ] <- run$trace[rows[1:2], ] * shares
  if (shares[1] != shares[2]) {
    run$trace[rows[3], run$trace[rows[3], ] == 0] <- draws_in_use(current_draws(own))
  }
  revise(run, epochs = run$epochs * shares[1], passes = run$passes * shares[2])
}

# A run, with the problem that it was on.
new_stage <- function(
  problem, run,
  round = 0, # how many rounds of adaptive draws led to it
  gain = Inf, # in log-likelihood, of the last of those
  status = "ok" # or "failed", if the round after it was not finite
) {
  fields()
}

has_failed <- function(stage) stage$status == "failed"

stage_loglik <- function(stage) -loss_of(stage$run) / stage$problem$weight_scale
