# What is done to one shard, here or on a worker. A worker keeps what it has read in `shard`.

# What every shard of one problem is told.
new_job <- function(
  spec, selection,
  first, # the first file's describe_shard()
  settings # for choose_machine()
) {
  fields()
}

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
shard_examples <- function(shard, job, expressions) {
  model <- job$spec$model
  table <- matching_table(shard, job$first)
  frame <- select_frame(table, columns_in(expressions, model), job$selection)
  if (frame$n_rows == 0) {
    return(NULL)
  }
  check_rowwise(job$spec, frame)
  view <- new_view(model, frame)
  rows <- lapply(seq_along(expressions), function(i) {
    value <- evaluate_data(expressions[[i]], view)
    if (is_categorical(value) || i == length(expressions)) which(!duplicated(value))
  })
  keep_rows(frame, sort(unique(c(seq_len(min(frame$n_rows, 5)), unlist(rows)))))
}

# NULL if no row is left.
compile_shard <- function(spec, frame, selection, machine) {
  tryCatch(
    suppressWarnings(
      compile_complete(spec, frame, machine, selection$omit_missing, freeze = FALSE),
      classes = "snm_warning"
    ),
    snm_error_no_rows = function(e) NULL
  )
}

survey_shard <- function(shard, job, sample_rows) {
  spec <- job$spec
  table <- matching_table(shard, job$first)
  check_rowwise_arguments(job$selection, table)
  frame <- shard$frame <- likelihood_frame(spec, table, job$selection)
  shard$table <- NULL
  check_rowwise(spec, frame, c(spec$panel, spec$cluster))
  compiled <- compile_shard(spec, frame, job$selection, choose_machine(job$settings))
  if (is.null(compiled)) {
    return(NULL)
  }
  layout <- compiled$layout
  list(
    totals = compiled$totals, levels = compiled$spec$levels, declared = compiled$declared_levels,
    codes = layout$codes, ids = list(person = layout$persons$ids, situation = layout$rows$ids),
    sample = sample_frame(compiled$frame, layout, sample_rows)
  )
}

# `job` comes with a worker's first task for this shard, and with every task where nothing is kept.
shard_part <- function(shard, job, offset, size, variant) {
  problem <- remember(shard, "problem", {
    frame <- shard$frame %||%
      likelihood_frame(job$spec, matching_table(shard, job$first), job$selection)
    shard$table <- shard$frame <- NULL
    compiled <- compile_shard(
      job$spec, revise(frame, offset = offset), job$selection, choose_machine(job$settings)
    )
    if (!is.null(compiled)) memory_problem(compiled, scale = 1)
  })
  if (!identical(problem$totals[["units"]], size)) {
    abort_file(shard$file, "changed during the fit.")
  }
  revise(problem, variant = variant)
}

evaluate_shard <- function(shard, job, offset, size, variant, units, x, n_draws, wanted) {
  evaluate_problem(shard_part(shard, job, offset, size, variant), x, wanted, units, n_draws)
}

map_shard <- function(shard, job, offset, size, variant, units, on_part, arguments) {
  part <- shard_part(shard, job, offset, size, variant)
  do.call(map_problem, c(list(part, on_part), arguments), quote = TRUE)[[1]]
}
