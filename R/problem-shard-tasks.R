# What is done to one shard, here or on a worker. `shard` is an environment with its `file`, in
# which a worker keeps what it has read.

shard_table <- function(shard, strict) remember(shard, "table", read_file(shard$file, strict))

column_kinds <- function(table) {
  vapply(table, function(column) {
    if (is_categorical(column)) {
      "text"
    } else {
      if (is.logical(column) && all(is.na(column))) "missing" else "numbers"
    }
  }, "")
}

describe_shard <- function(shard, strict) {
  list(file = shard$file, kinds = column_kinds(shard_table(shard, strict)), strict = strict)
}

# The shard's table, if its columns are those of the `first`.
matching_table <- function(shard, first) {
  table <- shard_table(shard, first$strict)
  lacking <- setdiff(names(first$kinds), names(table))
  extra <- setdiff(names(table), names(first$kinds))
  if (length(lacking) || length(extra)) {
    abort_file(shard$file,
      "{if (length(lacking)) 'lacks' else 'has'} the column
      {name_list(if (length(lacking)) lacking else extra)}, unlike '{first$file}'.",
      i = "All shards need the same columns."
    )
  }
  kinds <- column_kinds(.subset(table, intersect(first$strict, names(table))))
  differing <- names(kinds)[kinds != first$kinds[names(kinds)] & kinds != "missing" &
    first$kinds[names(kinds)] != "missing"]
  if (length(differing)) {
    abort_file(shard$file,
      "has {kinds[[differing[1]]]} in `{differing[1]}`, unlike '{first$file}'.",
      i = "Store the column alike in all shards."
    )
  }
  table
}

# A row for each distinct value of the last expression, and of the others that are categories.
shard_examples <- function(shard, request, first, model, expressions) {
  table <- matching_table(shard, first)
  frame <- request_frame(request, table, columns_in(expressions, model))
  if (frame$n_rows == 0) {
    return(NULL)
  }
  check_rowwise(model, frame)
  scope <- plain_scope(model, frame)
  rows <- lapply(seq_along(expressions), function(i) {
    value <- evaluate_data(expressions[[i]], scope)
    if (is_categorical(value) || i == length(expressions)) which(!duplicated(value))
  })
  keep_rows(frame, sort(unique(c(seq_len(min(frame$n_rows, 5)), unlist(rows)))))
}

# NULL if no row is left.
bind_shard <- function(study, request, machine) {
  tryCatch(
    suppressWarnings(
      bind_complete(study, machine, request$omit_missing, freeze = FALSE),
      classes = "snm_warning"
    ),
    snm_error_no_rows = function(e) NULL
  )
}

survey_shard <- function(shard, request, first, settings, sample_rows) {
  table <- matching_table(shard, first)
  check_rowwise_arguments(request, table)
  study <- shard$study <- new_study(request, table)
  shard$table <- NULL
  check_rowwise(study$model, study$frame, c(study$panel, study$cluster))
  bound <- bind_shard(study, request, choose_machine(settings))
  if (is.null(bound)) {
    return(NULL)
  }
  layout <- bound$layout
  # Whole units, evenly spread, each weighted for those that it stands for.
  n_sampled <- min(
    layout$n_units, max(20, ceiling(layout$n_units * sample_rows / bound$frame$n_rows))
  )
  stretch <- layout$n_units / n_sampled
  rows <- units <- as.integer(
    floor(
      (seq_len(n_sampled) - 1) * stretch + (seq_len(n_sampled) * 0.618034) %% 1 * floor(stretch)
    ) + 1
  )
  if (layout$n_units < bound$frame$n_rows) {
    rows <- which(
      group_of_members(
        layout$persons, layout$n_situations
      )[group_of_members(layout$rows, bound$frame$n_rows)] %in% units
    )
  }
  sample <- keep_rows(bound$frame, rows)
  sample$weights <- rep_len(stretch * (sample$weights %||% 1), sample$n_rows)
  list(
    totals = bound$totals, levels = bound$model$settled$levels, declared = bound$declared_levels,
    codes = layout$codes,
    ids = list(person = layout$persons$ids, situation = layout$rows$ids), sample = sample
  )
}

# `job` comes with a worker's first task for this shard, and with every task where nothing is kept.
shard_likelihood <- function(shard, job, position, size, variant) {
  bound <- remember(shard, "bound", {
    study <- shard$study %||% new_study(job$request, matching_table(shard, job$first))
    shard$table <- shard$study <- NULL
    study[c("model", "first_position")] <- list(job$request$model, position)
    bind_shard(study, job$request, choose_machine(job$settings))
  })
  if (!identical(bound$totals[["units"]], size)) {
    abort_file(shard$file, "changed during the fit.")
  }
  bound$problem <- do.call(vary_problem, c(list(bound), variant))
  bound
}

evaluate_shard <- function(shard, job, position, size, variant, units, x, n_draws, wanted) {
  evaluate_problem(
    shard_likelihood(shard, job, position, size, variant)$problem, x, wanted, units, n_draws
  )
}

shard_simulation_variance <- function(shard, job, position, size, variant, units, x) {
  simulation_variance(shard_likelihood(shard, job, position, size, variant), x)
}

shard_cluster_sums <- function(shard, job, position, size, variant, units, x) {
  bound <- shard_likelihood(shard, job, position, size, variant)
  list(
    ids = as.vector(bound$layout$cluster_ids),
    sums = group_sums(bound$problem, x, group = bound$layout$cluster)
  )
}
