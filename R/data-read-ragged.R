# Delimited text whose records differ in length is copied without its notes and spare separators.

# Writes the records that are rows to `copy`, and returns how many of them to read.
write_even_copy <- function(plain, copy, layout, path, options) {
  found <- copy_records(plain, copy, layout, path, isTRUE(options$fill))
  lines <- sort(c(found$rows, found$odd_lines))
  footer <- if (is.null(options$footer)) {
    footer_lines(found, layout)
  } else {
    utils::tail(lines, check_skipped(options, "footer", lines, path))
  }
  is_comment <- grepl("^ *#|^[-=_+|*` ]+$", found$odd, useBytes = TRUE) &
    !any(startsWith(layout$records[lengths(layout$cells) == length(layout$names)], "#"))
  is_skipped <- found$odd_lines %in% footer | is_comment
  if (!all(is_skipped)) {
    abort_uneven(path, found$odd[!is_skipped], found$odd_lines[!is_skipped], lines, layout)
  }
  if (is.null(options$footer) && any(is_skipped)) {
    inform_file(path,
      "has {show_text(found$odd)} outside its table. Skipped
      {labelled_few('line', found$odd_lines)}."
    )
  }
  if (length(found$valueless)) {
    inform_file(path, "has no values on {labelled_few('line', found$valueless)}. Skipped.")
  }
  check_spare_separators(found, path, options)
  sum(!found$rows %in% footer)
}

# The lines of the `rows` copied, of those among them that are `overlong` by empty cells, and of
# those that fit but end with an empty cell (`open_ended`); the `blank` lines, which are `valueless`
# if they have separators; and the `odd` records, with their lines.
copy_records <- function(plain, copy, layout, path, fill, piece_lines = 20000) {
  input <- file(plain, "rb")
  on.exit(close(input))
  output <- file(copy, "wb")
  on.exit(close(output), add = TRUE)
  done <- length(readLines(input, layout$header_end, warn = FALSE))
  rest <- character()
  found <- list()
  while (length(rest) < piece_lines &&
    length(lines <- readLines(input, piece_lines, warn = FALSE))) {
    records <- join_records(c(rest, lines), layout$sep)
    sorted <- sort_records(records$text, done + records$first, layout, fill)
    writeLines(sorted$even, output, useBytes = TRUE)
    found[[length(found) + 1]] <- sorted[names(sorted) != "even"]
    done <- done + length(rest) + length(lines) - length(records$rest)
    rest <- records$rest
  }
  if (length(rest)) abort_open_quote(path, done + 1)
  do.call(Map, c(list(c), found))
}

sort_records <- function(records, lines, layout, fill) {
  width <- length(layout$names)
  counts <- count_cells(records, layout$sep)
  trimmed <- drop_empty_ends(records, layout$sep)
  is_trimmed <- nchar(trimmed, "bytes") < nchar(records, "bytes")
  extents <- replace(counts, is_trimmed, count_cells(trimmed[is_trimmed], layout$sep))
  is_used <- nzchar(trimmed)
  named <- last_filled(list(layout$names))
  is_row <- is_used & extents <= width & (fill | counts >= named)
  is_odd <- is_used & !is_row
  empty_cell <- if (layout$sep == " ") " NA" else layout$sep
  short <- which(is_row & extents < width)
  trimmed[short] <- paste0(trimmed[short], strrep(empty_cell, width - extents[short]))
  list(
    even = trimmed[is_row], rows = lines[is_row],
    overlong = lines[is_row & counts > width],
    open_ended = lines[is_row & counts <= width & extents < named],
    blank = lines[!is_used], valueless = lines[!is_used & counts > 1],
    odd = records[is_odd], odd_lines = lines[is_odd]
  )
}

# The odd lines below the last row, if all are notes.
footer_lines <- function(found, layout) {
  last_row <- max(0, found$rows)
  is_below <- found$odd_lines > last_row
  if (!any(is_below) || !last_row) {
    return(integer())
  }
  cells <- split_cells(marked_utf8(found$odd[is_below]), layout$sep)
  is_set_apart <- found$odd_lines[is_below] > min(Inf, found$blank[found$blank > last_row])
  rows <- layout$cells[lengths(layout$cells) >= length(layout$names)]
  notes <- are_notes(cells, is_set_apart, vapply(rows, `[`, "", 1))
  if (all(notes)) found$odd_lines[is_below] else integer()
}

abort_uneven <- function(path, odd, odd_lines, lines, layout) {
  counts <- count_cells(odd, layout$sep)
  width <- length(layout$names)
  n_below <- sum(lines >= odd_lines[1])
  is_at_end <- n_below <= length(odd) + 1 && n_below < length(lines)
  remedies <- c(
    if (is_at_end) paste0("`footer = ", n_below, "` to skip the file's end"),
    if (all(counts < width)) "`fill = TRUE` if the cells that are lacking are the last, and empty",
    if (odd_lines[1] == lines[1]) "the lines to `skip` if the header is further down"
  )
  abort_file(path,
    "has rows of different lengths. The header has {width} cells, unlike
    {labelled_few('line', odd_lines)}.",
    x = "Line {odd_lines[1]} has {counts[1]}: {show_text(odd[1])}.",
    i = "See that the file is not truncated, and quote any cell that holds the separator.",
    i = if (length(remedies)) "Or give `snm_read()` {paste(remedies, collapse = ', or ')}."
  )
}

# Where the last column can be empty, a spare separator may as well be an unquoted one in a cell,
# which has moved the cells after it.
check_spare_separators <- function(found, path, options) {
  if (length(found$overlong) && length(found$open_ended) && !isTRUE(options$fill)) {
    abort_file(path,
      "has one separator too many on {labelled_few('line', found$overlong)}, either at the end or
      within a cell.",
      i = "Quote any cell that holds the separator. If it is the one at the end that is spare, give
      `snm_read()` `fill = TRUE`."
    )
  }
}
