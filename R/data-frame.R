# A frame is the columns that a model uses, as plain vectors, on the rows that it keeps:
# `columns`, `n_rows`, `rows` (their numbers in the user's data; NULL for all) and `weights`.

as_table <- function(data, what = "data", columns = NULL) {
  if (is_string(data)) {
    return(read_file(data, strict = columns))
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

new_frame <- function(table, needed) {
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
  list(columns = columns, n_rows = nrow(table), rows = NULL, weights = NULL)
}

keep_rows <- function(frame, rows) {
  frame$columns <- lapply(frame$columns, function(column) {
    if (!is.null(dim(column))) {
      return(column[rows, , drop = FALSE])
    }
    kept <- column[rows]
    if (!is.null(attr(column, "labels", exact = TRUE))) {
      attr(kept, "labels") <- attr(column, "labels")
    }
    kept
  })
  frame$weights <- frame$weights[rows]
  frame$rows <- if (is.null(frame$rows)) rows else frame$rows[rows]
  frame$n_rows <- length(rows)
  frame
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

# Evaluates `subset` or `weights` as lm() does.
evaluate_argument <- function(expr, table, env, what) {
  if (is.null(expr)) {
    return(NULL)
  }
  columns <- new_frame(table, intersect(names_in(expr), names(table)))$columns
  value <- tryCatch(
    eval(expr, c(columns, list(.data = table, .env = env)), env),
    error = function(e) {
      abort("argument", "`{what}` cannot be evaluated.", x = "{conditionMessage(e)}")
    }
  )
  if (inherits(value, "formula") && length(value) == 2) {
    return(evaluate_argument(value[[2]], table, environment(value), what))
  }
  plain_column(value)
}

with_weights <- function(frame, weights) {
  if (!is.null(weights) && (!(is.numeric(weights) || is.logical(weights)) ||
    length(weights) != frame$n_rows)) {
    abort("weights", "`weights` must be a number for each of the {frame$n_rows} rows.",
      i = "Name a column without quotes: `weights = w`."
    )
  }
  frame["weights"] <- list(if (!is.null(weights)) as.double(weights))
  frame
}

are_row_numbers <- function(x, n) is.numeric(x) && isTRUE(all(x >= 1 & x <= n & x == round(x)))

with_subset <- function(frame, subset, omit_missing) {
  if (is.null(subset)) {
    return(frame)
  }
  n <- frame$n_rows
  if (is.logical(subset) && length(subset) %in% c(1, n)) {
    if (anyNA(subset) && !omit_missing) {
      abort_missing("`subset`", which(is.na(rep_len(subset, n))), frame)
    }
    if (anyNA(subset)) { # those rows stay until their whole situations are dropped
      frame$undecided <- which(is.na(subset[subset | is.na(subset)]))
      subset[is.na(subset)] <- TRUE
    }
    return(if (all(subset)) frame else keep_rows(frame, which(rep_len(subset, n))))
  }
  if (!are_row_numbers(subset, n) && !(is.numeric(subset) && are_row_numbers(-subset, n))) {
    abort("argument", "`subset` must be TRUE or FALSE for each of the {n} rows, or row numbers.")
  }
  keep_rows(frame, seq_len(n)[subset])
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
