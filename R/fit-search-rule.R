# Which models get a multistart, from what starts, and for how long. The table in
# vignette("methods") must agree.

# A search stops when the best optimum has been `reached` so often, and `patience` starts have
# followed the one that found it; or after `most` starts. `proposer(problem, origin)` gives a
# function of a start's number and the best point so far, which returns that start's `x` and the
# `passes` that it took. Where the likelihood `is_rugged`, a related fit's optimum is no safe start.
new_search_rule <- function(reached, patience, most, proposer = nearby_starts, is_rugged = TRUE) {
  fields()
}

# An optimum that attracts a share p of the starts is missed with probability (1 - p)^patience. Each
# patience keeps that near a tenth, for the rarest best optimum among that family's models in
# bench/optima.R. The limit leaves room for one late discovery.
search_rule_for <- function(family, n_classes = 0) {
  of_classes <- function(patience) {
    new_search_rule(reached = 3, patience, most = 2 * patience + 10, class_starts)
  }
  switch(family,
    # These rarely have a second optimum, so two further starts are only a check.
    smooth = new_search_rule(reached = 2, patience = 2, most = 8, is_rugged = FALSE),
    rugged = new_search_rule(reached = 3, patience = 8, most = 24),
    # A share at either of its bounds can be an optimum that attracts many starts in a row.
    crossed_nests = new_search_rule(reached = 3, patience = 12, most = 24),
    # The second start mends the signs of the loadings, which are what goes wrong.
    latent = new_search_rule(reached = 2, patience = 1, most = 8, latent_starts),
    # A scale times other parameters, as in willingness-to-pay space, can vanish while they grow.
    # Only about one start in four takes that path.
    random_scale = new_search_rule(reached = 2, patience = 7, most = 12),
    # Their starts are cheap, and no mending leads from one of their optima to the next.
    two_classes = of_classes(patience = 18),
    classes = of_classes(patience = 6 + 2 * n_classes), # each class is dissolved about twice
    mixed_classes = of_classes(patience = 8) # whose starts are dear
  )
}

# NULL for a single start.
multistart_rule <- function(problem, method, control) {
  family <- if (!needs_one_start(problem)) search_family(problem)
  rule <- if (!is.null(family)) search_rule_for(family, count_classes(problem))
  if (!is.null(control$starts)) {
    # With another method than the default, every step is that method's.
    proposer <- (if (method == "adaptive") rule$proposer) %||% nearby_starts
    return(if (control$starts > 1) new_search_rule(Inf, Inf, control$starts, proposer))
  }
  is_limited <- !is.null(control$max_iterations) &&
    (control$max_iterations == 0 || !length(problem$spec$model$classes))
  if (method == "adaptive" && !problem$parameters$is_warm && !is_limited) rule
}

# NULL for a likelihood that has one optimum, or whose starts are too dear to repeat.
search_family <- function(problem) {
  model <- problem$spec$model
  n_classes <- count_classes(problem)
  if (n_classes > 0) {
    if (has_draws(model)) "mixed_classes" else if (n_classes == 2) "two_classes" else "classes"
  } else if (has_draws(model)) {
    has_loadings <- any(latent_roles(problem)$loading)
    if (has_loadings) "latent" else if (has_random_scale(problem)) "random_scale"
  } else if (has_linear_indices(problem, lone_scale(model))) {
    NULL
  } else if (any(lengths(lapply(model$nests, `[[`, "shares")) > 0)) {
    "crossed_nests"
  } else if (!length(model$utilities) || any(is_kink(problem$graph))) {
    "rugged"
  } else {
    "smooth"
  }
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

# Whether a panel's logit is not linear in its random coefficients, and its starts can be screened.
has_random_scale <- function(problem) {
  model <- problem$spec$model
  is_logit <- !is.null(model$choice) && takes_one_row(model) && !length(model$nests) &&
    problem$graph$n_inner == 0
  is_screened <- is_adaptive(problem$spec$draws) && !is.null(problem$spec$panel) &&
    !length(model$correlated)
  transforms <- c("exp", "positive_part")
  is_logit && is_screened && !has_linear_indices(problem, through = transforms)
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
  is_highest <- count_classes(problem) > 0 ||
    min(vapply(runs, loss_of, 0)) > loss_of(run) - level_gaps[["draws"]]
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
  needs_one_start(
    problem, list(x = run$x, errors = run_errors(problem, run, diagnose(problem, run)))
  )
}
