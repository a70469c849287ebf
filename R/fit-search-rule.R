# Which models are searched for their best optimum, from what starts, and for how long.

# A search stops when the best optimum has been `reached` so often, and `patience` starts have
# followed the one that found it; or after `most` starts. `proposer(problem, origin)` gives a
# function of a start's number and the best point so far, which returns that start's `x` and the
# `passes` that it took. Where the likelihood `is_rugged`, a related fit's optimum is no safe start.
new_search_rule <- function(reached, patience, most, proposer = nearby_starts, is_rugged = TRUE) {
  fields()
}

# NULL for a single start.
multistart_rule <- function(problem, method, control) {
  rule <- if (!needs_one_start(problem)) default_search_rule(problem)
  if (!is.null(control$starts)) {
    # With another method than the default, every step is that method's.
    proposer <- (if (method == "adaptive") rule$proposer) %||% nearby_starts
    return(if (control$starts > 1) new_search_rule(Inf, Inf, control$starts, proposer))
  }
  is_limited <- !is.null(control$max_iterations) &&
    (control$max_iterations == 0 || !length(problem$spec$model$classes))
  if (method == "adaptive" && !problem$parameters$is_warm && !is_limited) rule
}

default_search_rule <- function(problem) {
  model <- problem$spec$model
  n_classes <- count_classes(problem)
  if (n_classes > 0) {
    patience <- if (has_draws(model)) 8 else if (n_classes == 2) 18 else 6 + 2 * n_classes
    return(new_search_rule(3, patience, 2 * patience + 10, class_starts))
  }
  if (has_draws(model)) {
    return(mixture_search_rule(problem))
  }
  if (has_linear_indices(problem, lone_scale(model))) {
    return(NULL)
  }
  # A share at either of its bounds can be an optimum that attracts many starts in a row.
  if (any(lengths(lapply(model$nests, `[[`, "shares")) > 0)) {
    return(new_search_rule(3, 12, 24))
  }
  is_rugged <- !length(model$utilities) || any(is_kink(problem$graph))
  if (is_rugged) new_search_rule(3, 8, 24) else new_search_rule(2, 2, 8, is_rugged = FALSE)
}

# The name of a sole answer's scale, if nothing else uses it. The likelihood is concave in its
# inverse and the other parameters over it, so it adds no optimum.
lone_scale <- function(model) {
  outcomes <- model_outcomes(model)
  parts <- outcomes[[1]]$parts
  if (is.null(model$choice) && length(outcomes) == 1 && is.name(parts[["scale"]])) {
    others <- names_reached(unlist(parts[names(parts) != "scale"]), model$define)
    setdiff(as.character(parts[["scale"]]), others)
  }
}

mixture_search_rule <- function(problem) {
  if (any(latent_roles(problem)$loading)) {
    return(new_search_rule(2, 1, 8, latent_starts))
  }
  # A scale times other parameters, as in willingness-to-pay space, can vanish while they grow.
  # Only about one start in four takes that path.
  model <- problem$spec$model
  is_logit <- !is.null(model$choice) && takes_one_row(model) && !length(model$nests) &&
    problem$graph$n_inner == 0
  is_screened <- is_adaptive(problem$spec$draws) && !is.null(problem$spec$panel) &&
    !length(model$correlated)
  transforms <- c("exp", "positive_part")
  if (is_logit && is_screened && !has_linear_indices(problem, through = transforms)) {
    new_search_rule(2, 7, 12)
  }
}

# `best` has the numbers of the runs that reached the best optimum.
is_search_over <- function(rule, best, runs, problem, is_sample) {
  run <- runs[[best[1]]]
  if (length(runs) >= rule$most) {
    return(TRUE)
  }
  if (length(runs) == 1) {
    return(is_first_run_final(rule, run, problem, is_sample))
  }
  # A higher point that is no optimum hints at a better one. Classes have many such points.
  is_highest <- min(vapply(runs, loss_of, 0)) > loss_of(run) - 0.5 || count_classes(problem) > 0
  length(best) >= rule$reached && length(runs) - min(best) >= rule$patience && is_highest &&
    (looks_proper(run, problem) || length(runs) > rule$most / 2)
}

# No other start helps a model that is not finite, or not identified on all of its data.
is_first_run_final <- function(rule, run, problem, is_sample) {
  if (run$status == "not_finite" || !is.finite(rule$reached)) {
    return(run$status == "not_finite")
  }
  if (!looks_proper(run, problem)) {
    return(!is_sample && diagnose(problem, run)$unidentified)
  }
  needs_one_start(problem, run$x)
}
