# Solves for absorbed constants and their derivatives in the parameters x, called their drift. See
# "Absorbed constants" in vignette("methods"). The log-likelihood's derivative in a constant is a
# sum of residuals, g, and its value was chosen n times.

# The sum over the parts of `task(compiled, ...)`, a matrix with a row for each of their labels.
sum_by_label <- function(problem, labels, task, ...) {
  parts <- map_problem(problem, with_labels, on_part = task, ...)
  labels <- labels %||% merged_labels(lapply(parts, `[[`, "labels"), problem$spec$model$opt_out)
  total <- matrix(0, length(labels), ncol(parts[[1]]$sums), dimnames = list(labels, NULL))
  for (part in parts) {
    at <- match(part$labels, labels)
    total[at, ] <- total[at, , drop = FALSE] + part$sums
  }
  total
}

with_labels <- function(compiled, on_part, ...) {
  list(labels = compiled$absorption$labels, sums = on_part(compiled, ...))
}

merged_labels <- function(labels, opt_out) {
  c(setdiff(sort_levels(unique(unlist(labels)), labels), opt_out), opt_out)
}

# The weighted numbers of times that each value is `chosen` and is `offered`, and any `hub`.
count_values <- function(problem, labels = NULL) {
  counts <- sum_by_label(vary_problem(problem, absorbed = NULL), labels, counts_of_part)
  counts <- list(
    labels = rownames(counts), chosen = unname(counts[, 1]), offered = unname(counts[, 2])
  )
  c(counts, list(hub = find_hub(problem, counts)))
}

counts_of_part <- function(compiled) {
  graph <- compiled$graph
  observed <- compiled$observed[[1]]
  own <- compiled$absorption
  compiled <- load_constants(compiled, new_constants(own$labels))
  nodes <- remember(graph$shared, "counted", list(
    along(graph, observed$picked),
    along(graph, scaled_nodes(graph, compiled$available, observed$own$total %||% 0L))
  ))
  do.call(cbind, lapply(nodes, function(outputs) {
    core <- data_core(compiled, describe_roots(outputs = outputs))
    sums_by_value(compiled, without_parameters(core, no_parameters(compiled)))
  }))
}

# The residuals g, and before them their slopes in x along the drift if `with_slopes`.
residuals_of_part <- function(compiled, x, variant, with_slopes = FALSE, segment = NULL) {
  nodes <- compiled$absorption$residuals[[if (with_slopes) "drifting" else "steady"]]
  nodes <- if (variant$simple) nodes$simple else nodes$whole[variant$class %||% TRUE]
  core <- compiled$core
  core$roots$outputs <- unlist(nodes) - 1L
  if (is_averaged(core)) { # the likelihood weights the classes and the draws
    core$roots$situation <- steady_roots(compiled, variant) - 1L
  } else {
    core$roots[c("situation", "unit")] <- list(-1L)
  }
  if (with_slopes) {
    return(sums_by_value(compiled, core, x))
  }
  sums_by_value(compiled, without_parameters(core, x), segment = segment)
}

steady_roots <- function(compiled, variant) {
  roots <- compiled$absorption$residuals$steady$roots
  if (variant$simple) roots$simple else roots$whole[variant$class %||% TRUE]
}

is_averaged <- function(core) length(core$roots$situation) > 1 || isTRUE(core$draws$n > 1)

residuals_at <- function(problem, constants, x, with_slopes = FALSE) {
  if (!with_slopes) {
    constants <- revise(constants_at(constants, x), drift = NULL)
  }
  unname(sum_by_label(
    vary_problem(problem, absorbed = constants), constants$labels, residuals_of_part,
    x = x, variant = problem$variant, with_slopes = with_slopes
  ))
}

# The constants that the drift leads to at other parameters.
constants_at <- function(constants, x) {
  if (is.null(constants$drift)) {
    return(revise(constants, at = x))
  }
  change <- drop(constants$drift %*% (x - constants$at))
  revise(constants, values = constants$values + change, at = x)
}

# The furthest that a constant moves in one step, beyond which probabilities are far from linear.
constants_reach <- 4

# `excess` is g / n. It is below a nest's scale, so where it exceeds the damping, that is too low.
contraction_step <- function(excess, damping) {
  scale <- if (max(excess) > damping) 2 * max(excess) else damping
  -log(pmax(1 - excess / scale, exp(-constants_reach))) / scale
}

# A rarely chosen hub would let each set's level creep. So each set takes the `step` of the hub
# within it, with the other sign. That is Berry's inversion of a logit with an outside good.
around_hub <- function(step, counts) {
  hub <- counts$hub
  if (is.null(hub)) {
    return(step)
  }
  open <- counts$chosen > 0
  chosen <- counts$chosen[open]
  set <- hub$set[open]
  place <- match(set, unique(set))
  in_set <- function(values) rowsum(values, place)[place, , drop = FALSE]
  of_hub <- ifelse(hub$chosen[open] > 0, hub$chosen[open], Inf)
  function(excess, damping) {
    move <- step(excess, damping) - step(-in_set(chosen * excess) / of_hub, damping)
    move * (set != hub$at)
  }
}

# The `constants` at which `residuals(constants)` vanish, with the fields of solve_fixed_point();
# NULL if those are not finite. `tolerance` is about twice the log-likelihood that is left to gain.
solve_values <- function(residuals, constants, counts, tolerance, damping = 1) {
  chosen <- counts$chosen
  open <- constants$is_open
  with_values <- function(own) revise(constants, values = replace(constants$values, open, own))
  excess <- function(values) residuals(with_values(values))[open, , drop = FALSE] / chosen[open]
  solved <- solve_fixed_point(
    cbind(constants$values[open]), excess, around_hub(contraction_step, counts), chosen[open],
    function(values) tolerance, damping, constants_reach
  )
  if (!is.null(solved)) c(solved, list(constants = with_values(solved$x)))
}

# The same for the drift. `share` is the tolerance, relative to the parameters' `information` and to
# the part of it that the constants take.
solve_drift <- function(slopes_at, constants, counts, information, share, damping = 1) {
  chosen <- counts$chosen
  open <- constants$is_open
  with_drift <- function(drift) {
    constants$drift[open, ] <- drift
    constants
  }
  slopes <- function(drift) slopes_at(with_drift(drift))[open, , drop = FALSE] / chosen[open]
  tolerance <- function(drift) share * pmax(information, colSums(chosen[open] * drift^2))
  solved <- solve_fixed_point(
    constants$drift[open, , drop = FALSE], slopes, around_hub(`/`, counts), chosen[open], tolerance,
    damping
  )
  if (!is.null(solved)) with_drift(solved$x)
}

# A function of constants that differ from these in their drift. It gives the residuals' slopes.
residual_slopes <- function(problem, constants, counts, information) {
  is_plain <- problem$variant$simple && identical(problem$variant$draws, "none")
  if (is_mixture(problem$spec$model) && !is_plain) {
    return(differenced_slopes(problem, constants, sqrt(sum(counts$chosen) / information)))
  }
  function(constants) {
    residuals_at(problem, constants, constants$at, TRUE)[, seq_along(information), drop = FALSE]
  }
}

# A mixture's residuals are means under each person's posterior, whose slopes the core does not
# give. A change in utility of this size balances a forward difference's rounding and its bias.
difference_step <- 1e-7

# `units` are changes in the parameters that move a utility by about 1.
differenced_slopes <- function(problem, constants, units) {
  x <- constants$at
  steps <- difference_step * ifelse(is.finite(units), pmin(units, 1e3 * pmax(abs(x), 1)), 1)
  steps <- ifelse(x + steps > problem$parameters$upper, -steps, steps)
  base <- residuals_at(problem, constants, x)
  known <- list(drift = NA * constants$drift, slopes = constants$drift)
  function(constants) {
    for (k in seq_along(x)) {
      if (!identical(constants$drift[, k], known$drift[, k])) {
        moved <- residuals_at(problem, constants, replace(x, k, x[k] + steps[k]))
        known$slopes[, k] <<- (moved - base) / steps[k]
      }
    }
    known$drift <<- constants$drift
    known$slopes
  }
}
