# Which rows of a text file or a sheet are data. The table's text is trimmed, and NA where empty.

keep_table_rows <- function(table, rows) {
  if (length(rows) == nrow(table)) {
    return(table)
  }
  table <- table[rows, , drop = FALSE]
  if (!is.character(attr(table, "row.names"))) rownames(table) <- NULL
  table
}

cells_of_row <- function(row, table) {
  cells <- vapply(table, function(column) as.character(column[row]), "", USE.NAMES = FALSE)
  replace(cells, is.na(cells), "")
}

show_table_rows <- function(rows, table) {
  show_text(vapply(utils::head(rows, 3), function(row) row_text(cells_of_row(row, table)), ""))
}

without_rows <- function(rows, dropped) if (length(dropped)) rows[!rows %in% dropped] else rows

data_rows <- function(table, path, options) {
  rows <- seq_len(nrow(table))
  if (all(vapply(table, anyNA, NA))) {
    rows <- which(Reduce(function(used, column) used | !is.na(column), table, FALSE))
  }
  if (length(rows) < nrow(table)) {
    inform_file(path, "has {nrow(table) - length(rows)} line{?s} with no values. Skipped.")
  }
  skip <- function(skipped, place) {
    if (length(skipped)) {
      inform_file(path,
        "has {show_table_rows(skipped, table)} {place}. Skipped {length(skipped)} line{?s}."
      )
    }
    without_rows(rows, skipped)
  }
  rows <- if (is.null(options$subheader)) {
    skip(qualtrics_rows(table, rows), "below its header, as Qualtrics writes it")
  } else {
    without_rows(rows, utils::head(rows, check_skipped(options, "subheader", rows, path)))
  }
  rows <- if (is.null(options$footer)) {
    skip(footer_rows(table, rows), "below its table")
  } else {
    without_rows(rows, utils::tail(rows, check_skipped(options, "footer", rows, path)))
  }
  rows <- skip(repeated_headers(table, rows), "again among its rows")
  without_rows(rows, settle_totals(labelled_totals(table, rows), table, rows, path, options))
}

check_skipped <- function(options, name, lines, path) {
  if (options[[name]] > length(lines)) {
    abort_file(path, "has only {length(lines)} line{?s} below its header, fewer than `{name}`.",
      i = "Give `{name}` the number of lines to skip."
    )
  }
  options[[name]]
}

# Qualtrics puts the questions below the names, and in a text file their ids below those.
qualtrics_rows <- function(table, rows) {
  top <- lapply(utils::head(rows, 2), cells_of_row, table)
  has_ids <- vapply(top, function(cells) any(grepl("^\\{.ImportId.:", cells)), NA)
  own_labels <- c(
    ResponseId = "Response ID", StartDate = "Start Date", RecordedDate = "Recorded Date",
    V1 = "ResponseID"
  )
  has_labels <- length(top) && any(own_labels[names(table)] == top[[1]], na.rm = TRUE)
  utils::head(rows, max(which(has_ids), has_labels))
}

repeated_headers <- function(table, rows) {
  named <- which(nzchar(names(table)))
  if (length(named) < 2 || !all(vapply(table[named], is.character, NA))) {
    return(integer())
  }
  for (j in named) rows <- rows[table[[j]][rows] %in% names(table)[j]]
  rows
}

# Whether lines at the end, each with its `cells`, are notes rather than rows that were cut short.
# `above` has first cells of the rows.
are_notes <- function(cells, is_set_apart, above) {
  first <- vapply(cells, function(cell) c(cell[nzchar(cell)], "")[1], "")
  has_numbers <- vapply(cells, function(cell) any(is_number_text(cell)), NA)
  unlike_above <- function(pattern) {
    grepl(pattern, first, perl = TRUE) & !any(grepl(pattern, above, perl = TRUE))
  }
  is_marked <- unlike_above(
    "(?i)^([#*\u00a9]|//|--|==|\\(\\d+ rows|\\p{L}[\\p{L} ]*:(\\s|$)|(sources?|notes?)\\b)"
  )
  is_prose <- grepl("\\p{L}", first, perl = TRUE) & !has_numbers &
    (is_set_apart | unlike_above("\\p{L}{2}") | unlike_above("(\\S+ ){3}\\S"))
  is_marked | is_prose
}

# A spreadsheet pads a note with empty cells, to the width of a row. A note may also have that width
# by chance.
footer_rows <- function(table, rows) {
  ending <- utils::tail(rows[-1], 20)
  cells <- lapply(ending, cells_of_row, table)
  is_alone <- vapply(cells, function(cell) {
    sum(nzchar(cell)) == 1 || grepl("(?i)^(sources?|notes?):|^#$", cell[1], perl = TRUE)
  }, NA)
  is_last <- rev(cumsum(rev(!is_alone)) == 0)
  if (!any(is_last)) {
    return(integer())
  }
  ending <- ending[is_last]
  body <- without_rows(rows, ending)
  column <- table[[which(nzchar(cells[is_last][[1]]))[1]]]
  is_set_apart <- ending - max(body) > seq_along(ending)
  above <- stats::na.omit(as.character(column[utils::head(body, 300)]))
  notes <- are_notes(cells[is_last], is_set_apart, above[!is_totals_label(above)])
  ending[rev(cumsum(rev(!notes)) == 0)]
}

# Beyond the first column, "average" is far likelier an answer.
is_totals_label <- function(text, is_first_column = TRUE) {
  words <- paste0(
    "totals?|totale|totaal|totalt|sum|summe|suma|somme|gesamt(summe|ergebnis)?",
    if (is_first_column) "|mean|average"
  )
  grepl(paste0("(?i)^(grand |sub-?)?(", words, ")( g.n.ral)? ?:?$"), text, perl = TRUE)
}

# "Total" is also a brand. Such a row is like the others: it is not alone at the end, its column is
# not one of numbers, and it has no gap that they lack.
labelled_totals <- function(table, rows) {
  found <- lapply(intersect(1:3, which(vapply(table, is.character, NA))), function(j) {
    column <- table[[j]][rows]
    distinct <- unique(column)
    labels <- distinct[is_totals_label(distinct, j == 1)]
    at <- if (length(labels)) which(column %in% labels)
    if (!length(at) || length(at) == length(rows)) {
      return(NULL)
    }
    others <- setdiff(distinct, c(labels, NA))
    if (at[1] > length(rows) - length(at) || all(is_number_text(others))) {
      return(rows[at])
    }
    is_complete <- vapply(table, function(other) !anyNA(other[rows[-at]]), NA)
    has_gap <- Reduce(`|`, lapply(table[is_complete], function(x) is.na(x[rows[at]])), FALSE)
    if (all(has_gap)) rows[at]
  })
  sort(unique(unlist(found, use.names = FALSE)))
}

# The last row, if it has the sums of the others: in every column of numbers, or in one and with a
# gap that they lack.
unlabelled_total <- function(table) {
  n <- nrow(table)
  is_sum <- vapply(Filter(is.numeric, table), function(column) {
    last <- column[n]
    n > 3 && isTRUE(abs(sum(column, 0, na.rm = TRUE) - 2 * last) < 1e-6 * abs(last)) &&
      sum(column != 0, na.rm = TRUE) > 3
  }, NA)
  is_only_gap <- function(column) is.na(column[n]) && !anyNA(column[-n])
  if (any(is_sum) && ((all(is_sum) && length(is_sum) > 1) || any(vapply(table, is_only_gap, NA)))) n
}

# The rows to drop.
settle_totals <- function(totals, table, rows, path, options) {
  if (length(totals) && is.null(options$totals)) {
    abort_file(path,
      "seems to have totals in {labelled_few('row', match(totals, rows))}:
      {show_table_rows(totals, table)}.",
      i = "Give `snm_read()` `totals = \"drop\"`, or `totals = \"keep\"` if they are data."
    )
  }
  if (!length(totals) || options$totals == "keep") {
    return(integer())
  }
  inform_file(path,
    "has the totals {show_table_rows(totals, table)}. Skipped {length(totals)} line{?s}."
  )
  totals
}
