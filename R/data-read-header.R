# Which line names the columns. `cells` has the texts of each of the first lines that are not empty,
# in a text file or a sheet, and `lines` has their numbers.

last_filled <- function(cells) vapply(cells, function(cell) max(0, which(nzchar(cell))), 0)

# The header is the first line that fills most of the table's width. It may prove too short.
find_header <- function(cells, lines, path, options) {
  if (!is.null(options$skip)) {
    return(1L)
  }
  counts <- lengths(cells)
  filled <- vapply(cells, function(cell) sum(nzchar(cell)), 0)
  is_widest <- isTRUE(options$fill) || all(counts == 1)
  width <- if (is_widest) max(counts) else commonest(counts[counts > 1])
  extents <- last_filled(cells)
  fits <- counts >= max(extents[counts == width]) & extents <= width
  is_comment <- grepl("^#\\s", vapply(cells, `[`, "", 1))
  is_full <- fits & filled > max(1, max(filled[fits]) / 2)
  at <- c(which(is_full & !is_comment_above_header(cells, is_comment)), which(filled > 0))[1]
  above <- at - 1L
  if (above > 0 && !fits[above] && !is_comment[above] &&
    may_be_data(cells, at, filled[above] > max(2, width / 2))) {
    return(above)
  }
  check_not_data(cells, at, lines, path)
  if (above > 0) {
    inform_file(path,
      "has {show_text(vapply(cells[seq_len(above)], row_text, ''))} above its header. Skipped
      {labelled_few('line', lines[seq_len(above)])}."
    )
  }
  at
}

# numpy writes the header itself as a comment.
is_comment_above_header <- function(cells, is_comment) {
  has_no_number <- vapply(cells, function(cell) !any(is_number_text(cell)), NA)
  is_comment & c((is_comment | has_no_number)[-1], FALSE)
}

row_text <- function(cells) paste(cells[!is.na(cells) & nzchar(cells)], collapse = " ")

# Whether a line has its numbers where the next one has.
is_like_next <- function(cells, at) {
  if (at == length(cells)) {
    return(any(is_number_text(cells[[at]])))
  }
  pair <- lapply(cells[at + 0:1], `[`, seq_len(min(lengths(cells[at + 0:1]))))
  known <- !pair[[1]] %in% c("", "NA") & !pair[[2]] %in% c("", "NA")
  identical(is_number_text(pair[[1]][known]), is_number_text(pair[[2]][known]))
}

# Whether a label of the line comes again in its column, other than in a copy of the whole line.
has_repeated_label <- function(cells, at) {
  own <- cells[[at]]
  labels <- which(nzchar(own) & !is_number_text(own))
  any(vapply(cells[-seq_len(at)], function(cell) {
    !identical(cell, own) && any(cell[labels] == own[labels], na.rm = TRUE)
  }, NA))
}

may_be_data <- function(cells, at, has_rival) {
  is_like_next(cells, at) &&
    (has_rival || any(is_number_text(cells[[at]])) || has_repeated_label(cells, at))
}

# A few columns may be named by whole numbers, such as years.
check_not_data <- function(cells, at, lines, path) {
  names <- cells[[at]][nzchar(cells[[at]])]
  numbers <- names[is_number_text(names)]
  if (length(numbers) > length(names) / 2 || (length(numbers) && is_like_next(cells, at) &&
    (any(grepl("[.,]", numbers)) || has_repeated_label(cells, at)))) {
    abort_file(path, "has numbers on line {lines[at]}, where the columns' names should be.",
      i = "Add a header. If these are the names, give `snm_read()` `skip = {lines[at] - 1}`."
    )
  }
}

# How delimited text is laid out: its `sep`; the columns' `names`, the first of which is empty if it
# `has_row_names`; the `header_end`, a line's number; and the `cells` of the first records below.
find_layout <- function(lines, path, options) {
  numbers <- seq_along(lines) + (options$skip %||% 0L)
  # Excel takes the separator from such a line.
  declared <- if (grepl("^\"?sep=.\"?[;,\t]*$", lines[1])) sub("^\"?sep=(.).*", "\\1", lines[1])
  lines[seq_along(declared)] <- ""
  is_used <- nzchar(trim_cells(lines))
  if (!any(is_used)) {
    abort_file(path, "is empty{if (length(options$skip)) ' below the lines to skip' else ''}.")
  }
  sep <- c(options$sep, intersect(declared, separators))[1]
  if (!is_string(sep)) sep <- find_separator(lines[is_used], path)
  records <- join_records(lines, sep)
  cells <- split_cells(records$text, sep)
  used <- which(last_filled(cells) > 0)
  if (!length(used)) {
    if (length(records$rest)) abort_open_quote(path, rev(numbers)[length(records$rest)])
    abort_file(path, "is empty.")
  }
  at <- used[find_header(cells[used], numbers[records$first[used]], path, options)]
  below <- used[used > at]
  layout <- list(
    sep = sep, header = records$text[at], header_end = numbers[records$last[at]],
    records = records$text[below], cells = cells[below],
    counts = count_cells(records$text[seq_along(cells) > at & nzchar(records$text)], sep)
  )
  c(layout, column_names(cells[[at]], layout, path, options))
}

column_names <- function(names, layout, path, options) {
  counts <- lengths(layout$cells)
  if (!any(counts > 1)) {
    return(list(names = names, has_row_names = FALSE))
  }
  width <- commonest(counts[counts > 1])
  is_usual <- counts == width
  needed <- max(last_filled(layout$cells[is_usual]))
  # Biogeme takes tabs and spaces alike.
  if (layout$sep == "\t" && length(names) < needed) {
    words <- split_cells(gsub("\t", " ", layout$header, fixed = TRUE), " ")[[1]]
    if (length(words) == needed) names <- words
  }
  has_row_names <- options$row_names %||%
    (length(names) == width - 1 && starts_with_row_names(layout, is_usual, needed == width))
  names <- c(if (has_row_names && (length(names) < width || nzchar(names[1]))) "", names)
  if (length(names) < needed) {
    abort_file(path,
      "has no header with as many names as its rows have cells ({needed}): line
      {layout$header_end} has {length(names)}.",
      i = "Give every column a name, and quote any cell that holds the separator. If the header is
      further down, give `snm_read()` the lines to `skip`; if rows start with their names,
      `row_names = TRUE`."
    )
  }
  kept <- min(length(names), max(width, last_filled(list(names))))
  list(names = names[seq_len(kept)], has_row_names = has_row_names)
}

# write.table() quotes row names, and by default separates by spaces. Without either sign, the name
# that the header lacks might be any column's.
starts_with_row_names <- function(layout, is_usual, fills_last_cell) {
  first <- vapply(layout$cells[is_usual], `[`, "", 1)
  is_quoted <- all(startsWith(c(layout$header, layout$records[is_usual]), "\""))
  is_counted <- identical(first, as.character(seq_along(first)))
  if (!fills_last_cell) {
    return(is_quoted && is_counted && !all(grepl("\"[^\"]$", layout$records[is_usual])))
  }
  !anyDuplicated(first) && (is_quoted || (is_counted && layout$sep %in% c(" ", "\t")))
}
