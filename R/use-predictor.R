# A fitted model on other rows. A predictor is a bound study whose outputs are expectations over
# classes and draws.

# A saved fit may open on a processor with other instructions, so only its threads count.
fit_machine <- function(fit) choose_machine(list(threads = fit$control$threads))

check_fit <- function(fit) {
  if (!inherits(fit, "snm_fit")) {
    abort("argument", "`fit` must come from `snm_fit()`.")
  }
  check_format(fit)
}

own_frame <- function(fit) {
  if (is.null(fit[["data"]])) {
    abort("no_data",
      "This needs the fit's data in memory, and it has
      {if (is.null(fit$shards)) 'kept none' else 'shards'}.",
      i = "Give a data frame as `newdata` where there is such an argument. Otherwise fit to a data
      frame, and keep it."
    )
  }
  fit[["data"]]
}

# The fit's own study if `newdata` is NULL. New data need the panel's column only to be grouped by
# person, and are weighted by `weights` (unevaluated) or else as the fit was, where they can be.
study_for <- function(
  fit, newdata = NULL, with_choice = FALSE, weights = NULL, env = globalenv(),
  extra = NULL, is_shard = FALSE
) {
  check_fit(fit)
  study <- list(model = fit$model, panel = fit$panel, cluster = NULL, draws = fit$draws)
  if (is.null(newdata)) {
    study$frame <- own_frame(fit)
    table <- list2DF(study$frame$columns, study$frame$n_rows)
    dropped <- intersect(names_in(weights), setdiff(fit$model$settled$all_columns, names(table)))
    if (length(dropped) && !exists(dropped[1], env)) {
      abort("argument", "`weights` needs the column `{dropped[1]}`, which the fit did not keep.",
        i = "Give the data as `newdata`."
      )
    }
  } else {
    needed <- needed_columns(fit$model, with_choice = with_choice)
    table <- as_table(newdata, "newdata", needed)
    panel <- columns_in(list(fit$panel), fit$model)
    is_mixture <- !is.null(fit$draws) || length(fit$model$classes) > 0
    if (!all(panel %in% names(table)) && !(with_choice && is_mixture)) {
      study["panel"] <- list(panel <- NULL)
    }
    study$frame <- new_frame(table, unique(c(needed, panel, intersect(extra, names(table)))))
    study$frame <- conform_columns(study$frame, fit$model$settled$prototypes)
    if (!is_shard) warn_if_refitted(fit, study)
    weights <- weights %||% if (all(names_in(fit$weighted_by) %in% names(table))) fit$weighted_by
  }
  if (!is.null(weights)) {
    study$frame <- with_weights(study$frame, evaluate_argument(weights, table, env, "weights"))
  }
  study
}

# For results that are weighted sums.
warn_if_unweighted <- function(fit, study) {
  if (fit$weighted && is.null(study$frame$weights)) {
    warn("weights",
      "The fit is weighted, but the new data lack its weights' columns, so each situation counts
      once.",
      i = "Add those columns, or give `weights` where there is such an argument."
    )
  }
}

# A list of task(fit, study): for the one study, or for each shard's.
over_studies <- function(fit, newdata, task, ...) {
  if (inherits(newdata, "snm_shards") || (is.null(newdata) && !is.null(check_fit(fit)$shards))) {
    return(over_shard_studies(fit, newdata, task, ...))
  }
  list(task(fit, study_for(fit, newdata, ...)))
}

# `outputs(scope, class)` gives one class's nodes. With `observed`, classes and draws are weighted
# by the person's choices and indicators: in all rows if TRUE, or in those where that column is 1.
bind_outputs <- function(study, machine, outputs, observed = FALSE) {
  build <- begin_binding(study, machine)
  graph <- build$graph
  counted <- if (is.name(observed)) {
    column_node(numeric_entry(observed, build$base), new_place(build$base))
  } else {
    0L
  }
  if (!isFALSE(observed)) {
    build$chosen <- masked_nodes(graph, compile_choices(build$base, build$layout), counted)
  }
  classes <- lapply(class_scopes(build, build$base), function(scope) {
    class <- compile_class(scope, centre = FALSE)
    class$outputs <- outputs(scope, class)
    class
  })
  membership <- compile_membership(build$base)
  study$model$settled$levels <- build$levels
  if (build$levels_changed) {
    return(bind_outputs(study, machine, outputs, observed))
  }
  persons <- person_roots(graph, classes, membership)
  situations <- if (isFALSE(observed)) {
    0L * persons
  } else {
    products(graph, field_of(classes, "plain_root"), rep(counted, length(persons)))
  }
  shares <- if (length(classes) > 1) {
    graph$add("exp", membership, n_terms = rep(1L, length(classes)))
  }
  bound <- finish_binding(
    build, study, describe_roots(situations, persons, unlist(lapply(classes, `[[`, "outputs")))
  )
  check_any_available(bound, build$available)
  c(bound, list(available = build$available, class_shares = shares, choice = build$choice))
}

expectations <- function(bound, x) {
  values <- .Call(C_expectations, bound$problem, as.double(x))
  if (!scan_vectors(list(values), bound$problem$machine)$finite) {
    abort("not_finite",
      "The model is not finite in {show_places(which(!is.finite(rowSums(values))), bound)}.",
      i = "Look for a division by 0, or the log or root of a number that is not positive."
    )
  }
  values
}

class_tree <- function(scope, class) {
  choice_tree(scope, scope$build$layout, class$utilities, scope$build$available)
}

output_nodes <- list(
  probability = function(scope, class) {
    tree_probabilities(scope$build$graph, class_tree(scope, class), scope$build$layout$n_slots)
  },
  utility = function(scope, class) class$utilities,
  logsum = function(scope, class) utils::tail(class_tree(scope, class), 1)[[1]]$value
)

predictor <- function(fit, study, outputs = output_nodes$probability, observed = FALSE) {
  bind_outputs(study, fit_machine(fit), outputs, observed)
}

# From a matrix of situations by slots: wide data keep it, and long data get a value for each row.
by_row <- function(values, layout) {
  if (is.null(layout$rows)) {
    dimnames(values) <- list(NULL, names(layout$codes))
    return(values)
  }
  values[group_of_members(layout$rows) + (slot_of_rows(layout) - 1) * layout$n_situations]
}

# The same as a matrix of situations by alternatives.
by_alternative <- function(values, layout) {
  if (!is.null(layout$rows) && is.null(layout$slot)) {
    rows <- by_row(values, layout)
    values <- matrix(0, layout$n_situations, length(layout$codes))
    values[cbind(group_of_members(layout$rows), as.integer(layout$alternative))] <- rows
  }
  dimnames(values) <- list(NULL, names(layout$codes))
  values
}

situation_weights <- function(layout) {
  if (is.null(layout$weights)) {
    rep(1, layout$n_situations)
  } else {
    layout$weights[group_of_members(layout$persons, layout$n_situations)]
  }
}

# What was chosen, in the shape that by_row() gives.
observed_choices <- function(bound) {
  if (is.null(bound$layout$rows)) {
    chosen <- outer(as.vector(unclass(bound$choice$value)), unname(bound$choice$codes), "==") + 0
    return(by_row(chosen, bound$layout))
  }
  as.double(bound$choice$value)
}

# The persons' earlier rows and then the new ones, as one study in which `.observed` marks the
# first.
join_history <- function(history, study) {
  model <- study$model
  ids <- lapply(list(history, study), function(part) {
    scope <- plain_scope(model, part$frame)
    list(
      person = id_column(part$panel, scope, "panel"),
      situation = if (!is.null(model$situation)) id_column(model$situation, scope, "situation")
    )
  })
  same_person <- match(ids[[2]]$person, ids[[1]]$person)
  sizes <- c(history$frame$n_rows, study$frame$n_rows)
  columns <- lapply(stats::setNames(nm = needed_columns(model, list(study$panel))), function(name) {
    old <- history$frame$columns[[name]]
    # New rows have no choice, and it is masked; their person's answers stand.
    new <- study$frame$columns[[name]] %||% old[if (name %in% names(model$indicators)) {
      same_person
    } else {
      rep(1L, sizes[2])
    }]
    if (is.factor(old) != is.factor(new)) c(as.character(old), as.character(new)) else c(old, new)
  })
  columns$.observed <- rep(1:0, sizes)
  if (!is.null(model$situation)) {
    numbers <- lapply(ids, function(id) match(id$situation, unique(id$situation)))
    columns$.situation <- c(numbers[[1]], numbers[[2]] + max(numbers[[1]]))
    study$model$situation <- quote(.situation)
  }
  study$frame <- list(
    columns = columns, n_rows = sum(sizes), rows = c(seq_len(sizes[1]), seq_len(sizes[2]))
  )
  study
}
