# Compiles a spec on a frame, into a likelihood or into the outputs of a forecast.

compile_likelihood <- function(spec, frame, machine) {
  built <- build_graph(spec, frame, machine, observed = TRUE)
  roots <- describe_roots(field_of(built$classes, "root"), built$units)
  if (!is.null(spec$model$absorb)) {
    built$build$absorption$residuals <- describe_residuals(built)
  }
  compiled <- finish_build(built$build, roots)
  check_answers(compiled)
  layout <- compiled$layout
  first <- built$classes[[1]]
  are_independent <- is.null(spec$panel) && !is_mixture(spec$model) && first$score_products > 0L
  revise(compiled,
    simple_roots = describe_roots(first$simple),
    score_roots = if (are_independent) describe_roots(first$score_products),
    totals = likelihood_totals(compiled, built$size),
    spec = revise(compiled$spec,
      order = spec$order %||% compiled$parameters$names, codes = layout$codes, is_checked = TRUE
    )
  )
}

check_answers <- function(compiled) {
  Map(function(outcome, observed) {
    check_faults(observed$faults, compiled)
    kind_of(outcome)$check(observed, compiled)
  }, model_outcomes(compiled$spec$model), compiled$observed)
}

# `outputs(scope)` gives one class's nodes. With `observed`, classes and draws are weighted by the
# person's choices and indicators: in all rows if TRUE, or in those where that column is 1.
compile_outputs <- function(spec, frame, machine, outputs, observed = FALSE) {
  built <- build_graph(spec, frame, machine, observed, outputs)
  graph <- built$build$graph
  n <- length(built$classes)
  situations <- if (isFALSE(observed)) {
    integer(n)
  } else {
    values <- field_of(built$classes, "value")
    products(graph, values, built$counted * (values > 0L))
  }
  shares <- if (n > 1) graph$add("exp", built$membership, n_terms = rep(1L, n))
  compiled <- finish_build(
    built$build,
    describe_roots(situations, built$units, unlist(lapply(built$classes, `[[`, "outputs")))
  )
  if (isTRUE(observed)) check_answers(compiled)
  check_any_available(compiled)
  lapply(built$build$faults, check_faults, compiled)
  revise(compiled, class_shares = shares)
}

# Under na.omit, drops the situations with missing values that matter, until none is left.
compile_complete <- function(spec, frame, machine, omit_missing, freeze = TRUE) {
  attempt <- function(frame) {
    compile_likelihood(if (freeze) freeze_spec(spec, frame) else spec, frame, machine)
  }
  if (!omit_missing) {
    return(attempt(frame))
  }
  dropped <- 0
  rows <- frame$undecided
  frame <- revise(frame, undecided = NULL)
  repeat {
    if (length(rows)) {
      situation <- situation_ids(spec$model, frame)
      dropped <- dropped + length(unique(situation[rows]))
      frame <- keep_rows(frame, which(!situation %in% situation[rows]))
    }
    result <- tryCatch(
      attempt(frame),
      snm_error_missing = function(e) if (is.null(e$rows)) stop(e) else e
    )
    if (!inherits(result, "error")) {
      return(revise(result, totals = c(result$totals, dropped = dropped)))
    }
    rows <- result$rows
  }
}

# Lays out the data and opens a graph.
begin_build <- function(spec, frame, machine, with_choice = !is.null(spec$model$choice)) {
  if (frame$n_rows == 0) {
    abort_no_rows()
  }
  model <- spec$model
  build <- new_build(spec, frame, machine)
  build$layout <- lay_out(
    model, build$base$view, spec$panel, spec$cluster, spec$codes, spec$is_checked
  )
  if (with_choice && is_for_axis(model, build$layout)) {
    check_limit(build$layout$n_slots, "axis", "alternatives in one situation")
    build$layout$is_on_axis <- TRUE
    open_axis(build, if (length(model$nests)) nests_of_rows(build))
  } else if (with_choice) {
    check_limit(build$layout$n_slots, "alternatives", "alternatives in one situation")
  }
  if (is.null(model$codes)) {
    check_alternatives(model, names(build$layout$codes))
  }
  build$available <- if (with_choice) compile_availability(build$base, build$layout) else 0L
  build
}

# The nodes of each class, and in `units` what counts once for a person in each; 0 for nothing.
build_graph <- function(spec, frame, machine, observed, outputs = NULL) {
  with_choice <- !is.null(spec$model$choice) && (!isFALSE(observed) || 1 %in% spec$focus$positions)
  build <- begin_build(spec, frame, machine, with_choice)
  members <- random_members(build)
  if (length(members)) {
    return(build_graph(with_random_members(spec, members), frame, machine, observed, outputs))
  }
  base <- build$base
  absorbs <- with_choice && !is.null(spec$model$absorb)
  if (absorbs) open_absorption(build, is.null(outputs))
  counted <- 0L
  if (is.name(observed)) {
    counted <- column_node(numeric_entry(observed, base), new_place(base))
  }
  if (!isFALSE(observed)) {
    build$observed <- Map(
      function(outcome, place) kind_of(outcome)$observe(outcome, place),
      model_outcomes(spec$model), outcome_places(base, counted)
    )
  }
  classes <- lapply(class_scopes(build, base), compile_class, outputs, with_choice)
  membership <- compile_membership(base)
  if (build$levels_changed) {
    return(build_graph(revise(spec, levels = build$levels), frame, machine, observed, outputs))
  }
  steady_classes <- classes
  if (absorbs) { # the drift needs all parameters, which only a compilation finds
    add_drift(build)
    classes <- suppressWarnings(
      lapply(class_scopes(build, base), compile_class, outputs, with_choice),
      classes = "snm_warning"
    )
  }
  build$terms <- classes[[1]]$terms
  build$utilities <- classes[[1]]$utilities
  units <- vapply(seq_along(classes), function(k) {
    nodes <- c(membership[k], classes[[k]]$indicators)
    if (any(nodes > 0L)) sum_node(build$graph, nodes[nodes > 0L]) else 0L
  }, 0L)
  list(
    build = build, classes = classes, membership = membership, units = units, counted = counted,
    steady_classes = steady_classes, size = if (!isFALSE(observed)) size_node(build)
  )
}

# In the order of model_outcomes().
outcome_places <- function(scope, counted = 0L) {
  lapply(outcome_levels(scope$model), function(level) {
    new_place(scope, mask = if (level == "situation") counted else 0L, level = level)
  })
}

compile_class <- function(scope, outputs, with_choice) {
  build <- scope$build
  graph <- build$graph
  terms <- c(new_form(integer(), integer(), numeric(), logical()), list(slot = integer()))
  if (with_choice) {
    available <- build$absorption$offered %||% build$available
    terms <- centred <- compile_utilities(scope, build$layout, available)
    if (is.null(outputs) && !build$layout$is_on_axis) { # the loop centres for itself
      centred <- centre_terms(
        graph, terms, available,
        build$observed[[1]]$anchor %||% first_available(graph, available)
      )
    } else if (is.null(outputs) && is.null(build$absorption)) {
      available <- 0L # and its sums skip what is unavailable
    }
    scope$utilities <- with_constants(utility_nodes(graph, centred, available), build)
  }
  nodes <- if (!is.null(build$observed)) {
    Map(
      function(outcome, observed, place) kind_of(outcome)$log_likelihood(outcome, observed, place),
      model_outcomes(scope$model), build$observed, outcome_places(scope)
    )
  }
  is_personal <- outcome_levels(scope$model)[seq_along(nodes)] == "person"
  total <- function(field) {
    own <- unname(field_of(nodes[!is_personal], field))
    if (!length(own)) {
      return(0L)
    }
    key <- paste("total", toString(own))
    remember(graph$shared, key, inner_log_mean(graph, sum_node(graph, own)))
  }
  list(
    root = total("root"), value = total("value"), simple = total("simple"),
    score_products = if (length(nodes) == 1) nodes[[1]]$score_products else 0L,
    terms = terms, utilities = scope$utilities,
    indicators = field_of(nodes[is_personal], "root"),
    residuals = if (is.null(outputs) && !is.null(build$absorption)) {
      residual_nodes(scope, nodes[[1]]$value)
    },
    outputs = if (!is.null(outputs)) inner_means(graph, outputs(scope))
  )
}

finish_build <- function(build, roots) {
  force(roots)
  spec <- revise(build$spec, levels = build$levels)
  graph <- build$graph$describe()
  parameters <- parameter_table(build, without_drift(graph, build$absorption))
  starts <- unlist(unname(lapply(build$observed, `[[`, "starts")))
  parameters$default <- look_up(parameters$families, starts, parameters$default)
  for (side in c("lower", "upper")) {
    bounds <- unlist(unname(lapply(build$observed, function(observed) observed$bounds[[side]])))
    implied <- look_up(parameters$families, bounds, parameters[[side]])
    parameters[[side]] <- look_up(parameters$families, spec$model[[side]], implied)
  }
  order <- spec$order %||% parameters$names
  graph$index[parameters$nodes] <- match(parameters$names, order) - 1L
  graph <- c(
    reflect_parameters(graph, match(spec$reflected, order)),
    list(
      n_parameters = length(order), n_dimensions = length(build$dimensions),
      n_inner = max(0L, graph$index[graph$operation == graph_operations[["inner_draw"]]] + 1L)
    )
  )
  axis <- axis_of(build$graph)
  graph$axis <- if (!is.null(axis)) c(axis$step, axis$slot) - 1L
  core <- with_ordering(describe_core(build, graph, roots))
  compiled <- new_compiled(
    spec, build$frame, build$layout, parameters, core, build$graph, build$available, build$observed,
    build$terms, build$utilities, build$declared_levels, build$absorption
  )
  check_values_in_use(compiled, build)
  compiled$core$data$vectors <- build$vectors # which the nodes of those checks read
  is_known <- !is.null(build$absorption) && !is.null(spec$absorbed)
  if (is_known) load_constants(compiled, spec$absorbed) else compiled
}
