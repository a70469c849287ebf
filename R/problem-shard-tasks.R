# What is done to one shard, here or on a worker. A worker keeps what it has read in `shard`.

# What every shard of one problem is told.
new_job <- function(
  spec, selection,
  first, # the first file's describe_shard()
  settings # for choose_machine()
) {
  fields()
}

# Every name in these expressions, formulas and lists of them that could be a column, and more. NULL
# stands for all columns, which `.data` may reach.
possible_columns <- function(given, selections = list()) {
  names_of <- function(x) {
    if (is.list(x)) {
      return(c(names(x), unlist(lapply(x, names_of))))
    }
    if (is.character(x)) x else all.vars(x)
  }
  found <- names_of(c(given, lapply(selections, `[`, c("subset", "weights"))))
  if (!".data" %in% found) unique(sub("^\\.data\\$", "", found))
}

all_names <- function(table) union(names(table), attr(table, "unread"))

shard_table <- function(shard, strict, only) {
  remember(shard, "table", {
    shard$stamp <- file_stamp(shard$file)
    links <- link_columns(shard$tables)
    table <- read_file(shard$file, c(strict, links), only = if (!is.null(only)) c(only, links))
    with_tables(table, shard$tables)
  })
}

# `stamp` is the file's at the fit's first read; a fit of format 1 has none.
check_unchanged <- function(shard, stamp, when) {
  if (!is.null(stamp) && file.exists(shard$file) && !identical(file_stamp(shard$file), stamp)) {
    abort_file(shard$file, "changed {when} the fit.",
      i = "Fit the model again. To apply a fit to the new rows, give them as `newdata`."
    )
  }
}

column_kinds <- function(table) {
  vapply(table, function(column) {
    if (is_categorical(column)) {
      "text"
    } else {
      if (is.logical(column) && all(is.na(column))) "missing" else "numbers"
    }
  }, "")
}

describe_shard <- function(shard, strict, only) {
  table <- shard_table(shard, strict, only)
  texts <- Filter(is.character, .subset(table, intersect(strict, names(table))))
  ids <- names(Filter(function(column) are_ids(unique(column[!is.na(column)])), texts))
  list(
    file = shard$file, names = all_names(table), kinds = column_kinds(table), strict = strict,
    only = only, ids = ids
  )
}

# The shard's table, if its columns are those of the `first`.
matching_table <- function(shard, first) {
  table <- shard_table(shard, first$strict, first$only)
  lacking <- setdiff(first$names, all_names(table))
  extra <- setdiff(all_names(table), first$names)
  if (length(lacking) || length(extra)) {
    abort_file(shard$file,
      "{if (length(lacking)) 'lacks' else 'has'} the column
      {name_list(if (length(lacking)) lacking else extra)}, unlike '{first$file}'.",
      i = "All shards need the same columns."
    )
  }
  # Ids such as 08123 are text, but a file in which none starts with 0 gives numbers.
  numbers <- names(Filter(is.numeric, .subset(table, first$ids)))
  table <- with_column_options(table, shard$file, list(text = numbers))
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

# Of tables: some situations, among which is each group of `by`, and each value of a column that
# has few enough to be a factor's levels.
shard_situations <- function(shard, job, needed, most_levels = 1000) {
  frame <- select_frame(matching_table(shard, job$first), needed, job$selection)
  if (frame$n_rows == 0) {
    return(NULL)
  }
  check_rowwise(job$spec, frame)
  firsts <- lapply(frame$columns, function(column) {
    utils::head(which(!duplicated(plain_column(column))), most_levels)
  })
  rows <- c(which(!duplicated(link_tables(frame)$set)), unlist(firsts, use.names = FALSE))
  revise(keep_rows(frame, sort(unique(rows))), tables = NULL)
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
  n_sampled <- max(20, ceiling(layout$n_units * sample_rows / compiled$frame$n_rows))
  list(
    totals = compiled$totals, levels = compiled$spec$levels, declared = compiled$declared_levels,
    codes = layout$codes, ids = list(person = layout$persons$ids, situation = layout$rows$ids),
    sample = revise(sample_frame(compiled$frame, layout, n_sampled), tables = NULL),
    stamp = shard$stamp
  )
}

# `job` comes with a worker's first task for this shard, and with every task where nothing is kept.
shard_part <- function(shard, job, offset, stamp, variant) {
  problem <- remember(shard, "problem", {
    if (is.null(shard$frame)) check_unchanged(shard, stamp, "during")
    compiled <- take_from_shelf(shard$shelf, shard$file) %||% {
      frame <- shard$frame %||%
        likelihood_frame(job$spec, matching_table(shard, job$first), job$selection)
      shard$table <- shard$frame <- NULL
      put_on_shelf(shard$shelf, shard$file, compile_shard(
        job$spec, revise(frame, offset = offset), job$selection, choose_machine(job$settings)
      ))
    }
    memory_problem(compiled, scale = 1)
  })
  revise(problem, variant = variant)
}

evaluate_shard <- function(shard, job, offset, stamp, variant, units, x, n_draws, wanted) {
  evaluate_problem(shard_part(shard, job, offset, stamp, variant), x, wanted, units, n_draws)
}

map_shard <- function(shard, job, offset, stamp, variant, units, on_part, arguments) {
  part <- shard_part(shard, job, offset, stamp, variant)
  do.call(map_problem, c(list(part, on_part), arguments), quote = TRUE)[[1]]
}
