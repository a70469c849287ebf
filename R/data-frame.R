# A frame is the columns that a model uses, on the rows that it keeps.

new_frame <- function(
  columns, # a named list of vectors; see frame_column()
  n_rows,
  rows = NULL, # their numbers in the user's data; NULL for all
  weights = NULL,
  undecided = NULL, # the rows where `subset` is missing, until na.omit drops their situations
  offset = NULL, # in a shard, the number of units in the shards before it
  tables = NULL # if its rows are the situations of snm_tables(), the others; see new_tables()
) {
  fields()
}

# With those of the other tables, whose lengths differ.
columns_of <- function(frame) c(frame$columns, frame$tables$columns)

# Replaces columns, each in its own table.
replace_columns <- function(frame, columns) {
  is_other <- names(columns) %in% names(frame$tables$columns)
  frame$columns[names(columns)[!is_other]] <- columns[!is_other]
  if (any(is_other)) {
    frame$tables$columns[names(columns)[is_other]] <- columns[is_other]
  }
  frame
}

as_table <- function(data, what = "data", columns = NULL) {
  if (is_string(data)) {
    data <- read_file(data, strict = columns)
  } else if (is_arrow(data)) {
    data <- collect_arrow(data)
  }
  if (!is.data.frame(data) && !inherits(data, "snm_tables")) {
    abort("data", "`{what}` must be a data frame or a file's path, not {class(data)[1]}.")
  }
  if (!inherits(data, "dfidx")) {
    return(data)
  }
  # Its index is a data frame inside it, whose columns can then be used like any other.
  parts <- unclass(data)
  is_index <- vapply(parts, inherits, NA, "idx")
  index <- unclass(parts[is_index][[1]])
  list2DF(c(parts[!is_index], index[setdiff(names(index), names(parts))]))
}

# The data frame that with() has made into this environment; NULL if it is none. Only eval() runs in
# such a frame, and it has no other place in the stack.
table_of_with <- function(env) {
  calls <- which(vapply(sys.frames(), identical, NA, env))
  if (identical(env, globalenv()) || !length(calls) || !is.primitive(sys.function(calls[1]))) {
    return(NULL)
  }
  columns <- Filter(function(value) is.atomic(value) || is.data.frame(value), as.list(env, TRUE))
  n_rows <- unique(vapply(columns, NROW, 0))
  if (length(n_rows) == 1) structure(columns, row.names = c(NA, -n_rows), class = "data.frame")
}

# The names of a dfidx's situation and alternative columns.
index_names <- function(data) {
  index <- Filter(function(column) inherits(column, "idx"), unclass(data))[[1]]
  names(index)[match(1:2, attr(index, "ids"))]
}

keep_rows <- function(frame, rows) {
  columns <- lapply(frame$columns, function(column) {
    if (!is.null(dim(column))) {
      return(column[rows, , drop = FALSE])
    }
    if (is.object(column) && is_coded(column)) {
      return(coded_like(.subset(column, rows), column))
    }
    kept <- column[rows]
    if (!is.null(attr(column, "labels", exact = TRUE))) {
      attr(kept, "labels") <- attr(column, "labels")
    }
    kept
  })
  revise(frame,
    columns = columns, n_rows = length(rows), weights = frame$weights[rows],
    rows = if (is.null(frame$rows)) rows else frame$rows[rows]
  )
}

# Empty copies of the columns whose values mean something only with their levels, labels or units.
column_prototypes <- function(frame, names) {
  classed <- Filter(is.object, columns_of(frame))
  if (!length(classed)) {
    return(list())
  }
  has_levels <- names(classed) %in% names & vapply(classed, inherits, NA, c("factor", "difftime"))
  c(
    lapply(classed[has_levels], `[`, 0),
    lapply(Filter(is_coded, classed), function(column) coded_like(.subset(column, 0), column))
  )
}

conform_columns <- function(frame, prototypes) {
  columns <- columns_of(frame)
  names <- intersect(names(prototypes), names(columns))
  replace_columns(frame, Map(function(name, like) {
    conform_column(check_encoding(columns[[name]], name, frame), like)
  }, names, prototypes[names]))
}

conform_column <- function(column, like) {
  if (is.factor(like) && !identical(levels(column), levels(like))) {
    column <- plain_column(column)
    return(factor(column, union(levels(like), present_levels(column)), ordered = is.ordered(like)))
  }
  if (inherits(like, "difftime") && inherits(column, "difftime")) {
    units(column) <- units(like)
  }
  labels <- attr(like, "labels", exact = TRUE)
  if (!is.null(labels) && !is.object(column) && is.numeric(column) == is.numeric(labels)) {
    column <- coded_like(as.vector(column), like)
    storage.mode(attr(column, "labels")) <- typeof(column)
  }
  column
}

# A coded column among `names` is read as plain values if it had no prototype in the fit.
plain_unless_coded <- function(frame, names, prototypes) {
  coded <- Filter(is_coded, Filter(is.object, columns_of(frame)))
  coded <- coded[setdiff(intersect(names(coded), names), names(Filter(is_coded, prototypes)))]
  replace_columns(frame, lapply(coded, plain_column))
}

# "rows 3, 8", as numbered in the user's data.
show_rows <- function(rows, frame) {
  labelled_few("row", if (is.null(frame$rows)) rows else frame$rows[rows])
}

# `rows` in the condition lets na.omit drop them.
abort_missing <- function(labels, rows, frame, hint = NULL) {
  rows <- if (is.list(rows)) rows else list(rows)
  lines <- paste0(labels, " is missing in ", vapply(rows, show_rows, "", frame), ".")
  abort("missing", "{paste(utils::head(lines, 5), collapse = ' ')}",
    i = "Fill in the values or drop those rows. In `snm_fit()`, `na.action = na.omit` drops their
    situations.",
    i = if (!is.null(hint)) "{hint}",
    fields = list(rows = unique(unlist(rows)))
  )
}

stack_frames <- function(frames) {
  if (!length(frames)) {
    abort_no_rows()
  }
  columns <- lapply(stats::setNames(nm = names(frames[[1]]$columns)), function(name) {
    stack_columns(lapply(frames, function(frame) frame$columns[[name]]))
  })
  new_frame(
    columns, sum(vapply(frames, `[[`, 0, "n_rows")),
    weights = unlist(lapply(frames, `[[`, "weights")), tables = frames[[1]]$tables
  )
}

# Parts of one column, end to end. Parts that are alike keep their class, labels and contrasts.
stack_columns <- function(parts) {
  first <- parts[[1]]
  is_alike <- all(vapply(parts, function(part) identical(class(part), class(first)), NA))
  labels <- unlist(lapply(unname(parts), attr, "labels", exact = TRUE))
  if (is_alike && is_coded(first)) {
    stacked <- coded_like(unlist(lapply(parts, unclass), use.names = FALSE), first)
  } else {
    parts <- lapply(parts, plain_column)
    is_factor <- vapply(parts, is.factor, NA)
    stacked <- do.call(
      c, if (any(is_factor) && !all(is_factor)) lapply(parts, as.character) else parts
    )
  }
  if (is.factor(stacked) && identical(levels(stacked), levels(first))) {
    attr(stacked, "contrasts") <- attr(first, "contrasts")
  }
  `attr<-`(stacked, "labels", labels[!duplicated(labels)])
}

# A number for each column that does not depend on the order of rows.
frame_signature <- function(frame) {
  vapply(columns_of(frame), function(column) {
    column <- plain_column(column)
    if (is_categorical(column)) {
      distinct <- unique(column)
      column <- id_keys(distinct)[match(column, distinct)]
    }
    values <- if (is.atomic(column)) as.double(column)
    sum(sin(values[is.finite(values)]) + 2)
  }, 0)
}

# An id has the same key whether it is stored as a number, as text or as a factor.
id_keys <- function(ids) {
  if (is.numeric(ids)) {
    return(as.double(ids))
  }
  ids <- enc2utf8(as.character(ids))
  is_valid <- validUTF8(ids)
  ids[!is_valid] <- iconv(ids[!is_valid], "UTF-8", "UTF-8", "byte")
  keys <- suppressWarnings(as.double(ids))
  is_text <- is.na(keys) | (sprintf("%.15g", keys) != ids & as.character(keys) != ids)
  keys[is_text] <- .Call(C_hash_strings, ids[is_text])
  keys
}

# As match(), for such ids.
match_ids <- function(ids, known) {
  distinct <- unique(ids)
  match(id_keys(distinct), id_keys(known))[match(ids, distinct)]
}

show_ids <- function(ids) {
  if (is.numeric(ids)) sprintf("%.15g", ids) else as.character(ids)
}

# Whether it is all the data, not one shard.
is_whole <- function(frame) is.null(frame$offset)
