# A posterior as src/bridge/sample.c reads it.

new_target <- function(
  core, prior,
  is_simulated, # whether the core integrates over its draws, or has latent values in their place
  n_latent, branches, # see src/sample/latent.h
  persons, # their `ids` and `weights`, where the core's outputs are person_outputs()
  spec, priors, # as R knows them
  labels # see exchangeable_classes()
) {
  fields()
}

describe_target <- function(problem, opening, priors) {
  spec <- problem$spec
  target <- new_target(
    NULL, describe_priors(priors), needs_simulation(problem), 0L, NULL, NULL, spec, priors,
    exchangeable_classes(opening$problem, priors)
  )
  if (target$is_simulated) {
    return(revise(target, core = simulated_core(opening$problem)))
  }
  compiled <- map_problem(problem, identity)[[1]]
  core <- compiled$core
  if (has_inner(problem)) {
    plan <- inner_plan(opening$problem)
    if (chooses_inner(problem) && !is.null(spec$draws)) {
      plan$n <- max(plan$n, lone_inner_points(problem$graph$n_inner))
    }
    core <- with_inner_plan(core, plan)
  }
  if (has_persons_that_differ(spec$model)) {
    reports <- compile_outputs(spec, compiled$frame, core$machine, person_outputs(spec))
    core <- with_outputs_of(core, reports$core)
    target$persons <- list(ids = unit_ids(compiled), weights = compiled$layout$weights)
  }
  revise(target,
    core = with_latent_values(core), n_latent = core$graph$n_dimensions,
    branches = describe_branches(problem, priors)
  )
}

simulated_core <- function(problem) revise(objective_of(problem), weight_scale = 1)

# As in src/sample/prior.h.
prior_kinds <- c(uniform = 0L, normal = 1L, student_t = 2L, lognormal = 3L)
covariance_kinds <- c(inverse_wishart = 0L, lkj = 1L)

describe_priors <- function(priors) {
  single <- lapply(unname(priors$single), function(prior) prior %||% new_prior("uniform"))
  field <- function(name) vapply(single, function(prior) as.double(prior[[name]]), 0)
  prior <- priors$covariance
  list(
    kind = unname(prior_kinds[vapply(single, `[[`, "", "distribution")]),
    location = field("location"), scale = field("scale"), df = field("df"),
    lower = as.double(priors$lower), upper = as.double(priors$upper),
    covariances = lapply(priors$factors, function(positions) {
      n <- length(diagonal_of(positions))
      scale <- if (is.matrix(prior$scale)) prior$scale else diag(prior$scale, n)
      list(
        kind = covariance_kinds[[prior$distribution]], df = prior$df, shape = prior$shape,
        factor = describe_factor(n, positions, numeric(length(positions))),
        scale = as.double(if (prior$distribution == "lkj") scale else chol(scale))
      )
    })
  )
}

# `positions` are 0 where an element is its constant.
describe_factor <- function(n, positions, constants) {
  list(n = as.integer(n), parameter = as.integer(positions) - 1L, constant = as.double(constants))
}

# For each class, the factor through which its latent values act, and its other parameters.
describe_branches <- function(problem, priors) {
  model <- problem$spec$model
  parameters <- problem$parameters
  is_share <- parameters$is_membership & parameters$base == "membership"
  suffixes <- rep_len(class_suffixes(model), max(length(class_names(model)), 1))
  lapply(suffixes, function(suffix) {
    is_own <- !nzchar(suffix) | parameters$class == match(suffix, suffixes) |
      parameters$is_membership
    positions <- spread_positions(problem, suffix, is_own & priors$lower >= 0)
    n <- nrow(positions)
    by_row <- function(matrix) t(matrix)[upper.tri(matrix, diag = TRUE)]
    is_shift <- is_own & !seq_along(is_own) %in% positions & n > 0
    list(
      factor = describe_factor(n, by_row(positions), by_row(diag(1, n))),
      shifts = which(is_shift & !is_share) - 1L
    )
  })
}

# A matrix with the positions of the spreads that multiply each normal draw. A draw whose spread is
# unclear has none, and acts as it stands.
spread_positions <- function(problem, suffix, may_be_diagonal) {
  model <- problem$spec$model
  parameters <- problem$parameters
  graph <- problem$graph
  dimensions <- draw_dimensions(model)
  positions <- matrix(0L, length(dimensions), length(dimensions))
  factors <- cbind(c(graph$a, graph$b), c(graph$b, graph$a)) + 1L
  for (d in which(dimensions == "normal")) {
    nodes <- which(graph$operation == graph_operations[["draw"]] & graph$index == d - 1L)
    partners <- which(parameters$nodes %in% factors[factors[, 1] %in% nodes, 2])
    spread <- partners[may_be_diagonal[partners]]
    if (length(spread) == 1) positions[d, d] <- spread
  }
  for (name in model$correlated) {
    spreads <- random_spreads(model, name)
    row <- class_positions(spreads, suffix, parameters)
    columns <- match(random_draw_key(names(spreads)), names(dimensions))
    if (isTRUE(may_be_diagonal[row[length(row)]])) {
      positions[columns[length(row)], columns] <- replace(row, is.na(row), 0L)
    }
  }
  positions
}
