# The frames that a fitted model is applied to: its own or new ones, in memory or shard by shard.
# Of a `fit`, this needs the `spec` and the fields of stored_data().

# A list of task(fit, frame): for the one frame, or for each shard's.
over_frames <- function(fit, newdata, task, ...) {
  newdata <- as_source(newdata)
  if (inherits(newdata, "snm_shards") || (is.null(newdata) && !is.null(fit$shards))) {
    return(over_shard_frames(fit, newdata, task, ...))
  }
  list(task(fit, frame_for(fit, newdata, ...)))
}

# The fit's own frame if `newdata` is NULL. New data need the panel's column only to be grouped by
# person, and are weighted by `weights` (unevaluated) or else as the fit was, where they can be.
frame_for <- function(
  fit, newdata = NULL, with_choice = FALSE, weights = NULL, env = globalenv(), extra = NULL,
  offset = NULL
) {
  spec <- fit$spec
  if (is.null(newdata)) {
    frame <- own_frame(fit)
    table <- frame_table(frame)
    dropped <- intersect(names_in(weights), setdiff(spec$all_columns, names(table)))
    if (length(dropped) && !exists(dropped[1], env)) {
      abort("argument", "`weights` needs the column `{dropped[1]}`, which the fit did not keep.",
        i = "Give the data as `newdata`."
      )
    }
  } else {
    needed <- needed_columns(spec, with_choice = with_choice)
    table <- as_table(newdata, "newdata", needed)
    check_situations_at_hand(spec$model, names(table))
    check_spending_at_hand(spec, names(table))
    panel <- columns_in(list(spec$panel), spec$model)
    if (all(panel %in% names(table)) || (with_choice && is_mixture(spec$model))) {
      needed <- c(needed, panel)
    }
    frame <- take_columns(table, unique(c(needed, intersect(extra, names(table)))))
    frame <- revise(conform_columns(frame, spec$prototypes), offset = offset)
    check_transformations(fit, frame)
    weights <- weights %||% if (all(names_in(fit$weighted_by) %in% names(table))) fit$weighted_by
  }
  if (is.null(weights)) {
    return(frame)
  }
  with_weights(frame, evaluate_argument(weights, table, env, "weights"))
}

# Whether over_frames() has just one frame, which frame_for() gives.
is_one_frame <- function(fit, newdata) {
  if (is.null(newdata)) is.null(fit$shards) else !inherits(as_source(newdata), "snm_shards")
}

# New data as a table, or of shards some rows that show their columns.
example_table <- function(newdata, columns) {
  source <- as_source(newdata)
  if (!inherits(source, "snm_shards")) {
    return(as_table(source, "newdata", columns))
  }
  heads <- open_pool(source, environment())$map(head_of_shard, list())
  Find(nrow, heads) %||% abort_no_rows()
}

head_of_shard <- function(shard) {
  table <- shard_table(shard, character(), NULL)
  table[seq_len(min(nrow(table), 1e4)), , drop = FALSE]
}

check_situations_at_hand <- function(model, columns) {
  absent <- setdiff(columns_in(list(model$situation), model), columns)
  if (length(absent)) {
    abort("column", "The data have no column {name_list(absent)}.",
      i = "The model's `situation` needs it to tell which rows are offered together. For a single
      situation, give all rows the same value."
    )
  }
}

# The fit's spec for that frame: without clusters, and with persons if the frame tells them.
spec_on <- function(fit, frame) {
  spec <- fit$spec
  has_persons <- all(columns_in(list(spec$panel), spec$model) %in% names(frame$columns))
  revise(spec, panel = if (has_persons) spec$panel, cluster = NULL)
}

# Expressions that depend on other rows are refused in a shard. In memory they may look within a
# situation or a person, as a price relative to the others does. `changes` are a scenario's.
check_transformations <- function(fit, frame, changes = NULL) {
  if (is_whole(frame)) {
    warn_if_refitted(fit, frame)
  } else if (is.null(changes)) {
    check_rowwise(fit$spec, frame)
  } else {
    check_rowwise(new_spec(changes[c("values", "functions")]), frame, changes$columns)
  }
}

warn_if_refitted <- function(fit, frame) {
  model <- fit$spec$model
  frame <- fit[["data"]] %||% frame
  unit <- (if (!is.null(fit[["data"]])) fit$panel) %||% model$situation
  culprit <- find_row_dependence(fit$spec, frame, list(), function(call, evaluate) {
    agrees_by_group(
      evaluate, frame,
      if (is.null(unit)) seq_len(frame$n_rows) else row_values(unit, new_view(model, frame))
    )
  })
  if (!is.null(culprit)) {
    warn("transformation",
      "`{show_expression(culprit)}` depends on other rows, and is worked out anew from the changed
      data.",
      i = "To keep the fit's constants, write them in the model, or use `scale()` or `mean()` there
      directly."
    )
  }
}

over_shard_frames <- function(
  fit, newdata, task, with_choice = FALSE, weights = NULL, env = globalenv(), extra = NULL
) {
  own <- if (is.null(newdata)) fit$shards
  used <- c(needed_columns(fit$spec), extra)
  pool <- open_pool(newdata %||% stored_shards(fit), environment(), possible_columns(list(used)))
  fit[c("data", "trace")] <- list(NULL, NULL)
  fit$shards$tables <- NULL
  if (pool$is_resident) {
    fit$control$threads <- fit$control$threads %||% 1L
  }
  options <- list(
    fit = fit, own = own$selection, with_choice = with_choice, extra = extra,
    given = portable_selection(new_selection(weights = weights, env = env), fit$spec$all_columns)
  )
  offsets <- own$offsets
  if (is.null(own) && is_integrated(fit$spec)) {
    counted <- pool$map(apply_to_shard, c(options, list(task = count_frame_units)))
    counts <- vapply(counted, function(result) result$value %||% 0, 0)
    offsets <- cumsum(counts) - counts
  }
  results <- pool$map(
    apply_to_shard, c(options, list(task = task)),
    lapply(seq_along(offsets), function(i) list(offset = offsets[i], stamp = own$stamps[[i]]))
  )
  used <- which(lengths(results) > 0)
  check_not_split(results[used], (newdata %||% own)$files[used])
  lapply(results[used], `[[`, "value")
}

count_frame_units <- function(fit, frame) {
  as.double(begin_build(spec_on(fit, frame), frame, choose_machine())$layout$n_units)
}

# `own` selects the rows of the fit's own shards, and `given` holds the caller's weights.
apply_to_shard <- function(shard, fit, own, with_choice, extra, given, task, offset = 0,
                           stamp = NULL) {
  check_unchanged(shard, stamp, "after")
  spec <- fit$spec
  used <- list(needed_columns(spec, c(spec$panel, spec$cluster)), extra, fit$weighted_by)
  table <- shard_table(shard, needed_columns(spec), possible_columns(used, list(own, given)))
  check_rowwise_arguments(given, table)
  if (is.null(own)) {
    frame <- frame_for(fit, table, with_choice, given$weights, given$env, extra, offset)
  } else {
    if (!is.null(given$weights)) {
      own$weights <- evaluate_argument(given$weights, table, given$env, "weights")
    }
    frame <- likelihood_frame(fit$spec, table, own, intersect(extra, names(table)))
    if (own$omit_missing && frame$n_rows > 0) {
      frame <- compile_shard(fit$spec, frame, own, choose_machine())$frame
    }
  }
  if (is.null(frame) || frame$n_rows == 0) {
    return(NULL)
  }
  spec <- spec_on(fit, frame)
  view <- new_view(spec$model, frame)
  # A person's rows need be together only where their choices are.
  ids <- list(person = if (with_choice) spec$panel, situation = spec$model$situation)
  list(
    value = task(fit, revise(frame, offset = offset)),
    ids = lapply(Filter(length, ids), function(expr) unique(row_values(expr, view)))
  )
}
