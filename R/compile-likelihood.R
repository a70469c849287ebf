# Joins a model and a frame into the problem that the C core evaluates.
#
# A `study` is all that defines a likelihood: `model` (with its roles in `settled`), `frame`,
# `panel`, `cluster` and `draws`. A `bound` study adds the `layout`, the `parameters` and `problem`.

# Lays out the data and opens a graph.
begin_binding <- function(study, machine) {
  model <- study$model
  if (study$frame$n_rows == 0) {
    abort_no_rows()
  }
  build <- new_build(model, study$frame, machine)
  build$is_long <- !is.null(model$situation)
  build$base <- new_scope(build)
  build$layout <- new_layout(model, build$base, study$panel, study$cluster)
  if (is.null(model$codes)) {
    check_alternatives(model, names(build$layout$codes))
  }
  build$available <- compile_availability(build$base, build$layout)
  build
}

compile_class <- function(scope, centre = TRUE) {
  build <- scope$build
  graph <- build$graph
  terms <- compile_utilities(scope, build$layout, build$available)
  centred <- if (centre) centre_terms(graph, terms, build$available, build$chosen) else terms
  utilities <- utility_nodes(graph, centred, build$available)
  class <- list(terms = terms, utilities = utilities)
  if (!is.null(build$chosen)) {
    class$logit <- class$plain_root <- class$root <- logit_log_probability(
      graph, utilities, build$available, build$chosen
    )
    if (length(scope$model$nests)) {
      tree <- choice_tree(scope, build$layout, utilities, build$available, build$chosen)
      # The same value, without the slopes at shares of 0.
      class$plain_root <- tree[[length(tree)]]$log_p
      class$root <- tree_log_probability(graph, tree)
    }
    class$indicators <- compile_indicators(scope)
  }
  class
}

# For each class, what counts once for a person; 0 for nothing.
person_roots <- function(graph, classes, membership) {
  vapply(seq_along(classes), function(k) {
    nodes <- c(membership[k], classes[[k]]$indicators)
    if (any(nodes > 0L)) sum_node(graph, nodes[nodes > 0L]) else 0L
  }, 0L)
}

describe_roots <- function(situation = 0L, unit = 0L * situation, outputs = integer()) {
  list(
    situation = as.integer(situation) - 1L, unit = as.integer(unit) - 1L,
    outputs = as.integer(outputs) - 1L
  )
}

finish_binding <- function(build, study, roots) {
  force(roots)
  layout <- build$layout
  graph <- build$graph$describe()
  parameters <- parameter_table(build, graph)
  order <- study$model$settled$order %||% parameters$names
  graph$index[parameters$nodes] <- match(parameters$names, order) - 1L
  graph <- reflect_parameters(graph, match(study$model$settled$reflected, order))
  graph$n_parameters <- length(order)
  graph$n_dimensions <- length(build$dimensions)
  problem <- list(
    data = list(
      n_rows = as.integer(study$frame$n_rows), n_situations = as.integer(layout$n_situations),
      n_units = as.integer(layout$n_units), n_slots = as.integer(layout$n_slots),
      situations = layout$persons, rows = layout$rows, slot = layout$slot, weights = layout$weights,
      vectors = build$vectors
    ),
    graph = graph, roots = roots, weight_scale = 1, machine = build$machine,
    draws = describe_draws(
      study$draws, build$dimensions, layout$persons$ids, study$first_position %||% 0
    )
  )
  bound <- c(study, list(layout = layout, parameters = parameters, problem = problem))
  check_values_in_use(bound, build)
  bound
}

bind_likelihood <- function(study, machine) {
  build <- begin_binding(study, machine)
  graph <- build$graph
  build$chosen <- compile_choices(build$base, build$layout)
  classes <- lapply(class_scopes(build, build$base), compile_class)
  membership <- compile_membership(build$base)
  study$model$settled$levels <- build$levels
  if (build$levels_changed) {
    return(bind_likelihood(study, machine))
  }
  checks <- choice_checks(graph, build$available, build$chosen)
  persons <- person_roots(graph, classes, membership)
  bound <- finish_binding(build, study, describe_roots(field_of(classes, "root"), persons))
  check_choices(bound, build, checks$valid)
  bound$logit_roots <- describe_roots(field_of(classes, "logit")[1])
  bound$terms <- c(classes[[1]]$terms, list(available = build$available))
  bound$chosen <- list(nodes = build$chosen, marks = build$choice$value)
  bound$declared_levels <- build$declared_levels
  bound$totals <- sample_totals(bound, checks$log_count)
  bound$model$settled[c("order", "codes", "checked")] <- list(
    study$model$settled$order %||% bound$parameters$names, build$layout$codes, TRUE
  )
  bound
}

# Sums that add up over shards.
sample_totals <- function(bound, log_count) {
  layout <- bound$layout
  weights <- layout$weights
  null_loglik <- if (log_count > 0L) {
    -total_of_node(bound, log_count, weights)
  } else if (is.null(weights)) {
    -log(layout$n_slots) * layout$n_situations
  } else {
    -log(layout$n_slots) * sum(
      if (is.null(layout$persons)) weights else weights * group_sizes(layout$persons)
    )
  }
  c(
    situations = layout$n_situations, units = layout$n_units, null_loglik = null_loglik,
    weight = if (is.null(weights)) layout$n_units else sum(weights)
  )
}

# A problem on the same graph and data for nodes without parameters.
data_problem <- function(bound, roots) {
  problem <- bound$problem
  problem[c("roots", "draws", "weight_scale")] <- list(roots, NULL, 1)
  problem
}

no_parameters <- function(bound) numeric(bound$problem$graph$n_parameters)

total_of_node <- function(bound, node, weights = NULL) {
  problem <- data_problem(bound, describe_roots(node))
  problem$data["weights"] <- list(weights)
  if (is.null(weights)) {
    problem$data[c("situations", "n_units")] <- list(NULL, problem$data$n_situations)
  }
  -evaluate_problem(problem, no_parameters(bound))$value
}

# A matrix of situations by nodes.
values_of_nodes <- function(bound, nodes) {
  .Call(C_expectations, data_problem(bound, describe_roots(outputs = nodes)), no_parameters(bound))
}

# Under na.omit, drops the situations with missing values that matter, until none is left.
bind_complete <- function(study, machine, omit_missing, freeze = TRUE) {
  bind <- function(study) {
    study$model <- if (freeze) freeze_model(study$model, study$frame) else study$model
    bind_likelihood(study, machine)
  }
  if (!omit_missing) {
    return(bind(study))
  }
  dropped <- 0
  bound <- list(rows = study$frame$undecided)
  study$frame$undecided <- NULL
  while (is.null(bound$totals)) {
    if (length(bound$rows)) {
      situation <- seq_len(study$frame$n_rows)
      if (!is.null(study$model$situation)) {
        situation <- row_values(study$model$situation, plain_scope(study$model, study$frame))
      }
      dropped <- dropped + length(unique(situation[bound$rows]))
      study$frame <- keep_rows(study$frame, which(!situation %in% situation[bound$rows]))
    }
    bound <- tryCatch(
      bind(study),
      snm_error_missing = function(e) if (is.null(e$rows)) stop(e) else e
    )
  }
  bound$totals[["dropped"]] <- dropped
  bound
}
