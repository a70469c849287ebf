# A posterior as src/bridge/sample.c reads it.

new_target <- function(
  core, prior,
  is_simulated, # whether the core integrates over its draws, or has latent values in their place
  n_latent, branches, # see src/sample/latent.h
  has_scale, # whether the utilities are linear in latent values, and grow with all the parameters
  persons, # their `ids` and `weights`, where the core's outputs are person_outputs()
  spec, priors, # as R knows them
  labels # see exchangeable_classes()
) {
  fields()
}

describe_target <- function(problem, opening, priors) {
  spec <- problem$spec
  target <- new_target(
    NULL, describe_priors(priors, row_necks(opening, priors)), needs_simulation(problem), 0L, NULL,
    FALSE, NULL, spec, priors, exchangeable_classes(opening$problem, priors)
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
  classes <- latent_classes(problem, priors)
  core$graph <- folded_graph(core$graph, classes)
  branches <- lapply(classes, describe_branch, core, problem$parameters)
  if (has_persons_that_differ(spec$model)) {
    reports <- compile_outputs(spec, compiled$frame, core$machine, person_outputs(spec))
    core <- with_outputs_of(core, reports$core)
    target$persons <- list(ids = unit_ids(compiled), weights = compiled$layout$weights)
  }
  revise(target,
    core = with_latent_values(core), n_latent = core$graph$n_dimensions, branches = branches,
    has_scale = opening$is_linear && core$graph$n_dimensions > 0
  )
}

simulated_core <- function(problem) revise(objective_of(problem), weight_scale = 1)

# As in src/sample/prior.h.
prior_kinds <- c(uniform = 0L, normal = 1L, student_t = 2L, lognormal = 3L)
covariance_kinds <- c(inverse_wishart = 0L, lkj = 1L)

describe_priors <- function(priors, necks) {
  single <- lapply(unname(priors$single), function(prior) prior %||% new_prior("uniform"))
  field <- function(name) vapply(single, function(prior) as.double(prior[[name]]), 0)
  prior <- priors$covariance
  list(
    kind = unname(prior_kinds[vapply(single, `[[`, "", "distribution")]),
    location = field("location"), scale = field("scale"), df = field("df"),
    lower = as.double(priors$lower), upper = as.double(priors$upper),
    covariances = Map(function(positions, necks) {
      n <- length(diagonal_of(positions))
      scale <- if (is.matrix(prior$scale)) prior$scale else diag(prior$scale, n)
      list(
        kind = covariance_kinds[[prior$distribution]], df = prior$df, shape = prior$shape,
        factor = describe_factor(n, positions, numeric(length(positions))),
        scale = as.double(if (prior$distribution == "lkj") scale else chol(scale)),
        necks = necks
      )
    }, priors$factors, necks)
  )
}

# `positions` are 0 where an element is its constant.
describe_factor <- function(n, positions, constants) {
  list(n = as.integer(n), parameter = as.integer(positions) - 1L, constant = as.double(constants))
}

# A new_marginal_class() for each class. All read the same latent values, so a dimension is scaled
# in all or in none, and so are the correlated ones. A standard deviation that may pass 0 scales
# nothing.
latent_classes <- function(problem, priors) {
  model <- problem$spec$model
  numbers <- seq_along(class_suffixes(model))
  factors <- lapply(numbers, draw_factor, problem, draw_products(problem$graph))
  scaled <- Reduce(`&`, lapply(factors, function(factor) {
    (priors$lower[as.integer(diag(factor))] >= 0) %in% TRUE
  }))
  correlated <- match(model$correlated, names(model$random))
  scaled[correlated] <- all(scaled[correlated])
  classes <- Map(scaled_class, numbers, list(problem), factors, list(scaled))
  rep_len(classes, max(count_classes(problem), 1))
}

# As snm_branch in src/sample/latent.h. The classes' shares shift no latent value.
describe_branch <- function(class, core, parameters) {
  graph <- core$graph
  d <- nrow(class$factor)
  by_row <- function(matrix) t(matrix)[upper.tri(matrix, diag = TRUE)]
  nodes <- c(graph$a, graph$b, unlist(core$roots)) + 1L
  read <- which(parameters$nodes %in% nodes)
  is_share <- parameters$is_membership & parameters$base == "membership"
  is_shift <- d > 0 & read %in% c(class$parameters, class$factor) & !is_share[read]
  means <- class$parameters[seq_len(d)]
  list(
    factor = describe_factor(d, by_row(class$factor), by_row(diag(1, d))),
    means = as.integer(replace(means, is.na(means), 0L)) - 1L,
    read = as.integer(read[order(!is_shift)]) - 1L, n_shifts = sum(is_shift)
  )
}
