#' Bootstrap standard errors
#'
#' Resamples the data with replacement, and refits the model from the original estimates. A person
#' keeps the same draws in every replicate, except that adaptive draws are adapted again in a
#' replicate whose estimates move far. Results follow [set.seed()].
#'
#' @param fit A fit from [snm_fit()] that has kept its data.
#' @param times The number of replicates.
#' @param by What to resample: `"row"` (a situation), `"person"` or `"cluster"`. The default is the
#'   largest of these units that the fit has.
#' @param level The confidence level of the percentile intervals.
#' @param progress Whether to show a progress bar.
#' @return A data frame with `term`, `estimate`, `std_error`, `lower` and `upper`. Its attribute
#'   `replicates` is a matrix of the estimates. A replicate that does not converge is `NA` there,
#'   and is left out with a warning that says why. The replicates of a posterior mode have its
#'   `priors`.
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt,
#'   situation = ~obsID, alternative = ~brand, panel = ~id
#' )
#' snm_bootstrap(fit, times = 50)
#' @export
snm_bootstrap <- function(fit, times = 200, by = NULL, level = 0.95, progress = interactive()) {
  fit <- check_fit(fit)
  check_count(times, "times", least = 2, most = most_repetitions)
  check_memory(as.double(times) * length(fit$coefficients), "`times`", "Ask for fewer replicates.")
  tails <- stats::pnorm(c(-1, 1) * normal_margin(level))
  compiled <- likelihood_on(fit, frame_for(fit), resampled_spec(fit, by))
  compiled$parameters <- with_priors(memory_problem(compiled), fit$arguments$priors)$parameters
  layout <- compiled$layout
  group <- layout$cluster %||% seq_len(layout$n_units)
  drawn <- sort(unique(group[(layout$weights %||% 1) > 0]))
  replicates <- matrix(
    NA_real_, times, length(fit$coefficients),
    dimnames = list(NULL, names(fit$coefficients))
  )
  bar <- if (check_flag(progress, "progress")) cli::cli_progress_bar("Bootstrap", total = times)
  reasons <- character()
  for (i in seq_len(times)) {
    counts <- tabulate(drawn[sample.int(length(drawn), replace = TRUE)], max(group))
    weights <- counts[group] * (layout$weights %||% 1)
    refit <- refit_with_weights(compiled, weights, fit$coefficients)
    replicates[i, ] <- refit$x
    reasons <- c(reasons, refit$reason)
    if (progress) cli::cli_progress_update(id = bar)
  }
  warn_of_replicates(reasons, times)
  intervals <- apply(replicates, 2, stats::quantile, tails, na.rm = TRUE)
  structure(data.frame(
    term = colnames(replicates), estimate = fit$coefficients,
    std_error = apply(replicates, 2, stats::sd, na.rm = TRUE),
    lower = intervals[1, ], upper = intervals[2, ], row.names = NULL
  ), replicates = replicates)
}

warn_of_replicates <- function(reasons, times) {
  if (length(reasons)) {
    counts <- utils::head(sort(table(reasons), decreasing = TRUE), 3)
    lines <- sprintf("In {counts[[%d]]}: {names(counts)[%1$d]}", seq_along(counts))
    warn("bootstrap", "{length(reasons)} of {times} replicates did not converge, and are left out.",
      stats::setNames(lines, rep("x", length(lines))),
      i = "The standard errors may be too small. A rare dummy or alternative is the usual cause, and
      `priors` in the fit keep its estimate finite."
    )
  }
}

resampled_spec <- function(fit, by) {
  rows_are_units <- is.null(fit$panel) ||
    (!is_mixture(fit$model) && !length(fit$model$indicators))
  possible <- c(
    if (!is.null(fit$cluster)) "cluster", if (!is.null(fit$panel)) "person",
    if (rows_are_units) "row"
  )
  by <- check_option(by %||% possible[1], "by", c("row", "person", "cluster"))
  if (!by %in% possible) {
    abort("argument", "This fit cannot be resampled by {by}.",
      i = switch(by,
        row = "A person's rows share their draws or class, so resample by person.",
        person = "Fit it with `panel = ~ column`.",
        cluster = "Fit it with `cluster = ~ column`."
      )
    )
  }
  if (by == "cluster" && length(cluster_ways(fit$cluster)) > 1) {
    abort("unsupported", "Clusters in two ways cannot be resampled.",
      i = "Use `vcov()`, or cluster in one way, as in `update(fit, cluster = ~ id)`."
    )
  }
  revise(fit$spec, panel = if (by != "row") fit$panel, cluster = if (by == "cluster") fit$cluster)
}

# Draws that were placed at the estimates serve only near them. Leaving out the replicates that end
# far away would cut off the tails, so those start again, and their draws follow them.
with_draws_placed_anew <- function(stage) {
  problem <- stage$problem
  start <- stage$run$start
  if (stage$run$status == "converged" && !has_moved(stage)) {
    return(stage)
  }
  control <- snm_control()
  problem$parameters <- with_start(problem$parameters, start) # so that classes keep their labels
  again <- new_stage(problem, revise(stage$run, x = start, iterations = 0L))
  for (turn in 1:12) {
    again <- next_stage(again, draws_in_use(problem$spec$draws), control, list(), tolerance = 0.1)
    if (again$gain < 0.5 || has_failed(again)) break
  }
  again <- next_stage(again, draws_in_use(problem$spec$draws), control, list())
  if (has_failed(again)) stage else again
}

# The estimates `x`, which are NA if there is a `reason` against them.
refit_with_weights <- function(compiled, weights, start) {
  compiled$core$data$weights <- as.double(weights)
  problem <- with_absorbed(memory_problem(compiled, 1 / mean(weights)))
  parameters <- problem$parameters
  run <- minimize(
    objective_of(problem), start, parameters$lower, parameters$upper, "full_batch", snm_control()
  )
  run$start <- start
  if (is_anchored(problem$spec$draws)) {
    stage <- with_draws_placed_anew(new_stage(problem, run, 1, gain_of(run, problem)))
    problem <- stage$problem
    run <- stage$run
  }
  if (run$status == "not_finite") {
    return(list(x = NA, reason = "The log-likelihood is not finite at the estimates."))
  }
  diagnosis <- diagnose(problem, run)
  if (is_proper_optimum(run, problem, diagnosis)) {
    return(list(x = run$x * spread_signs(run$x, parameters)))
  }
  reasons <- c(vapply(diagnosis$findings, conditionMessage, ""), "No optimum was reached.")
  list(x = NA, reason = sub("\n.*", "", reasons[1]))
}
