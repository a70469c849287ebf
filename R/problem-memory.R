# The problem whose one part is a compiled model in memory, and what the core computes on that.

memory_problem <- function(compiled, scale = weight_scale(compiled$totals), weighted_by = NULL) {
  new_problem(
    compiled$spec, compiled$parameters, compiled$totals, compiled$core$graph, compiled$terms, scale,
    is_weighted = !is.null(compiled$layout$weights),
    objective = function(problem) {
      core <- placed_core(vary_compiled(compiled, problem$variant)$core)
      revise(core, weight_scale = problem$weight_scale)
    },
    map = function(problem, task, ...) list(task(vary_compiled(compiled, problem$variant), ...)),
    sample = function(problem, n_units) {
      # Trials pick among over 1,000 units by position, which a sample frees from the rows' order.
      is_ordered <- !is.null(compiled$layout$persons) || length(compiled$spec$model$classes)
      most <- if (is_ordered) min(n_units, 1000) else n_units
      if (count_units(problem) <= most) problem else sample_problem(compiled, n_units)
    },
    stored = function(keep_data) {
      if (keep_data) {
        cluster <- unit_clusters(compiled$layout)
        stored_data(compiled$frame, weighted_by = weighted_by, cluster = cluster)
      } else {
        stored_data(signature = frame_signature(compiled$frame), weighted_by = weighted_by)
      }
    }
  )
}

vary_compiled <- function(compiled, variant) {
  core <- compiled$core
  if (variant$simple) {
    core$roots <- compiled$simple_roots
  }
  if (!is.null(variant$class)) {
    levels <- c("situation", "unit")
    core$roots[levels] <- lapply(core$roots[levels], `[`, variant$class)
  }
  if (!is.null(variant$weights)) {
    core$data$weights <- variant$weights * (core$data$weights %||% 1)
  }
  if (!all(is.na(variant$constant))) {
    core <- with_constant_parameters(core, variant$constant)
  }
  if (length(variant$reflect)) {
    core$graph <- reflect_parameters(core$graph, variant$reflect)
  }
  if (!is.null(variant$plan)) { # a check of plain draws places Sobol points too
    core$draws <- revise(core$draws, type = 0L, n = variant$plan$n_plain, plan = variant$plan)
  }
  if (!is.null(variant$inner)) {
    core <- with_inner_plan(core, variant$inner)
  }
  if (identical(variant$draws, "other")) {
    core <- revise(core, draws = if (!is.null(core$draws)) other_draws(core$draws, compiled$spec))
  } else if (identical(variant$draws, "near_zero")) {
    core$draws <- draws_near_zero(core$draws)
  } else if (!is.null(variant$draws)) {
    core <- with_held_draws(core, compiled$spec, at_one = variant$draws == "ones")
  }
  compiled$core <- core
  if (is.null(variant$absorbed)) compiled else load_constants(compiled, variant$absorbed)
}

# A matrix of groups by the weighted log-likelihood and, if wanted, the weighted scores.
group_sums <- function(compiled, x, scores = TRUE, group = NULL, units = NULL) {
  if (is_marginal(compiled$core$draws)) {
    return(marginal_group_sums(compiled$core, x, scores, group, units))
  }
  .Call(
    C_group_sums, placed_core(compiled$core, fine = !scores), as.double(x), units,
    as.integer(scores), group, if (!is.null(group)) max(group)
  )
}

part_loglik <- function(compiled, x) {
  if (is_marginal(compiled$core$draws)) {
    return(sum(group_sums(compiled, x, scores = FALSE)))
  }
  -evaluate_objective(placed_core(compiled$core, fine = TRUE), x)$value
}

# A matrix of situations by outputs, each a mean over classes and draws.
expectations <- function(compiled, x) {
  check_memory(
    3 * as.double(compiled$layout$n_situations) * count_columns(compiled), # with R's copies
    "A value for each situation and alternative",
    "Use `snm_shares()`, with `by` for groups, or take the situations in parts."
  )
  if (!is.null(compiled$observed) && has_marginal_outputs(compiled$core)) {
    return(check_finite_outputs(marginal_expectations(compiled$core, x), compiled))
  }
  core <- if (is.null(compiled$observed)) compiled$core else placed_core(compiled$core, fine = TRUE)
  values <- .Call(C_expectations, core, as.double(x))
  withCallingHandlers(check_finite_outputs(values, compiled),
    snm_error_not_finite = function(e) refuse_flaws(compiled, x)
  )
}

# A problem on at most `n_units` of a compiled model's units.
sample_problem <- function(compiled, n_units) {
  frame <- sample_frame(compiled$frame, compiled$layout, n_units, content_keys(compiled))
  sample <- compile_likelihood(revise(compiled$spec, cluster = NULL), frame, compiled$core$machine)
  memory_problem(sample, sample$totals[["units"]] / max(sample$totals[["weight"]], 1e-300))
}

# Which optimum of latent classes is found can turn on the sample, which should therefore not depend
# on ids or on the rows' order. A unit's key is its log-likelihood at a point where every column
# counts alike. Draws follow the ids, so with them nothing would be gained.
content_keys <- function(compiled) {
  if (!length(compiled$spec$model$classes) || !is.null(compiled$spec$draws)) {
    return(NULL)
  }
  parameters <- with_start(compiled$parameters, NULL)
  squares <- diag(evaluate_objective(compiled$core, parameters$start, "outer")$outer)
  step <- hashed_uniforms("keys", length(squares)) *
    sqrt(compiled$totals[["weight"]] / squares / length(squares))
  is_useful <- squares > 1e-20 * compiled$totals[["weight"]] # more than rounding
  x <- clip(parameters$start + ifelse(is_useful, step, 0), parameters)
  keys <- group_sums(compiled, x, scores = FALSE)
  if (all(is.finite(keys))) c(keys)
}
