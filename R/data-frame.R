# A frame is the columns that a model uses, on the rows that it keeps.

new_frame <- function(
  columns, # a named list of plain vectors
  n_rows,
  rows = NULL, # their numbers in the user's data; NULL for all
  weights = NULL,
  undecided = NULL, # the rows where `subset` is missing, until na.omit drops their situations
  offset = NULL # in a shard, the number of units in the shards before it
) {
  fields()
}

as_table <- function(data, what = "data", columns = NULL) {
  if (is_string(data)) {
    data <- read_file(data, strict = columns)
  }
  if (!is.data.frame(data)) {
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

# The names of a dfidx's situation and alternative columns.
index_names <- function(data) {
  index <- Filter(function(column) inherits(column, "idx"), unclass(data))[[1]]
  names(index)[match(1:2, attr(index, "ids"))]
}

plain_column <- function(column) {
  if (inherits(column, "integer64")) {
    require_package("bit64", "read integer64 columns")
    numbers <- suppressWarnings(bit64::as.double.integer64(column))
    # Ids past 2^53 would collide as doubles.
    return(
      if (any(abs(numbers) >= 2^53, na.rm = TRUE)) {
        bit64::as.character.integer64(column)
      } else {
        numbers
      }
    )
  }
  if (inherits(column, c("haven_labelled", "labelled")) && !is.factor(column)) {
    return(plain_labelled(column))
  }
  if (inherits(column, c("AsIs", "xseries"))) {
    class(column) <- setdiff(
      oldClass(column), c("AsIs", "xseries", "numeric", "logical", "integer")
    )
    attr(column, "idx") <- NULL
  }
  if (is.atomic(column) && NCOL(column) == 1 && !is.null(dim(column))) as.vector(column) else column
}

# Keeps the value labels, by which a choice can be matched.
plain_labelled <- function(column) {
  values <- as.vector(unclass(column))
  range <- attr(column, "na_range") %||% c(Inf, -Inf)
  if (inherits(column, "haven_labelled_spss")) {
    values[values %in% attr(column, "na_values") | (values >= range[1] & values <= range[2])] <- NA
  }
  structure(values, labels = attr(column, "labels", exact = TRUE))
}

take_columns <- function(table, needed) {
  absent <- needed[!needed %in% names(table)]
  if (length(absent)) {
    abort("column", "The data have no column {name_list(absent)}.",
      i = "{suggest_name(absent[1], names(table))} For a value in your workspace,
      write `.env${absent[1]}`."
    )
  }
  twice <- intersect(needed, names(table)[duplicated(names(table))])
  if (length(twice)) {
    abort("column", "The data have more than one column named {name_list(twice)}.",
      i = "Rename them."
    )
  }
  columns <- lapply(
    .subset(table, needed), function(column) if (is.object(column)) plain_column(column) else column
  )
  new_frame(columns, nrow(table))
}

keep_rows <- function(frame, rows) {
  columns <- lapply(frame$columns, function(column) {
    if (!is.null(dim(column))) {
      return(column[rows, , drop = FALSE])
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

# Empty copies of the columns whose values mean something only with their levels or units.
column_prototypes <- function(frame, names) {
  columns <- frame$columns[unique(names)]
  classed <- columns[vapply(columns, is.object, NA)]
  lapply(classed[vapply(classed, inherits, NA, c("factor", "difftime"))], `[`, 0)
}

conform_columns <- function(frame, prototypes) {
  for (name in intersect(names(prototypes), names(frame$columns))) {
    column <- frame$columns[[name]]
    like <- prototypes[[name]]
    if (is.factor(like) && !identical(levels(column), levels(like))) {
      frame$columns[[name]] <- factor(
        column, union(levels(like), present_levels(column)),
        ordered = is.ordered(like)
      )
    } else if (inherits(like, "difftime") && inherits(column, "difftime")) {
      units(frame$columns[[name]]) <- units(like)
    }
  }
  frame
}

# "rows 3, 8", as numbered in the user's data.
show_rows <- function(rows, frame) {
  labelled_few("row", if (is.null(frame$rows)) rows else frame$rows[rows])
}

# `rows` in the condition lets na.omit drop them.
abort_missing <- function(labels, rows, frame) {
  rows <- if (is.list(rows)) rows else list(rows)
  lines <- paste0(labels, " is missing in ", vapply(rows, show_rows, "", frame), ".")
  abort("missing", "{paste(utils::head(lines, 5), collapse = ' ')}",
    i = "Fill in the values or drop those rows. In `snm_fit()`, `na.action = na.omit` drops their
    situations.",
    fields = list(rows = unique(unlist(rows)))
  )
}

stack_frames <- function(frames) {
  if (!length(frames)) {
    abort_no_rows()
  }
  columns <- lapply(stats::setNames(nm = names(frames[[1]]$columns)), function(name) {
    parts <- lapply(frames, function(frame) frame$columns[[name]])
    is_factor <- vapply(parts, is.factor, NA)
    stacked <- do.call(
      c, if (any(is_factor) && !all(is_factor)) lapply(parts, as.character) else parts
    )
    `attr<-`(stacked, "labels", attr(parts[[1]], "labels", exact = TRUE))
  })
  new_frame(
    columns, sum(vapply(frames, `[[`, 0, "n_rows")),
    weights = unlist(lapply(frames, `[[`, "weights"))
  )
}

# A number for each column that does not depend on the order of rows.
frame_signature <- function(frame) {
  vapply(frame$columns, function(column) {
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
  keys <- suppressWarnings(as.double(ids))
  is_text <- is.na(keys) | (sprintf("%.15g", keys) != ids & as.character(keys) != ids)
  keys[is_text] <- .Call(C_hash_strings, ids[is_text])
  keys
}

# Whether it is all the data, not one shard.
is_whole <- function(frame) is.null(frame$offset)
