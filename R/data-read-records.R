# The grammar of delimited text. A record is a line, or several that a quoted cell joins.

separators <- c("\t", ";", "|", ",", " ")

# A quote within quotes follows a backslash, as write.table() has it, or else is doubled.
quoted_text <- c("(?:[^\"\\\\]++|\\\\.)*+", "(?:[^\"]++|\"\")*+")

opening_quote <- function(sep) paste0("(?s)(?<![^", sep, "]) *\"")

quoted_cell <- function(sep) {
  paste0(
    opening_quote(sep), "(?:", paste(quoted_text, collapse = "|"), ")\"(?= *(?:[", sep, "]|$))"
  )
}

ends_in_quotes <- function(lines, sep) {
  unclosed <- paste0(opening_quote(sep), "(?:", paste(quoted_text, collapse = "|"), ")$")
  grepl(paste0(quoted_cell(sep), "(*SKIP)(*FAIL)|", unclosed), lines, perl = TRUE, useBytes = TRUE)
}

# The records' `text` with their `first` and `last` lines, and the `rest`: the lines from a quote
# that is still open.
join_records <- function(lines, sep) {
  quoting <- which(grepl("\"", lines, fixed = TRUE, useBytes = TRUE))
  opening <- quoting[ends_in_quotes(lines[quoting], sep)]
  closing <- if (length(opening)) quoting[!ends_in_quotes(paste0("\"", lines[quoting]), sep)]
  ends <- closing[findInterval(opening, closing) + 1]
  last <- seq_along(lines)
  rest <- character()
  for (k in seq_along(opening)) {
    first <- opening[k]
    if (is.na(last[first])) next
    if (is.na(ends[k])) {
      rest <- lines[first:length(lines)]
      last[first:length(lines)] <- NA
      break
    }
    lines[first] <- paste(lines[first:ends[k]], collapse = "\n")
    last[first:ends[k]] <- c(ends[k], rep(NA, ends[k] - first))
  }
  first <- which(!is.na(last))
  list(text = lines[first], first = first, last = last[first], rest = rest)
}

abort_open_quote <- function(path, line) {
  abort_file(path, "has a quote on line {line} that is never closed.",
    i = "Close or remove it. If that line is the last, the file may be truncated."
  )
}

# `quoted_by` are the separators beside which a quote may open or close.
count_cells <- function(records, sep, quoted_by = sep) {
  quoting <- grepl("\"", records, fixed = TRUE, useBytes = TRUE)
  bare <- records
  bare[quoting] <- gsub(quoted_cell(quoted_by), "x", bare[quoting], perl = TRUE, useBytes = TRUE)
  if (sep == " ") {
    bare <- gsub("^ +| +$| +(?= )", "", bare, perl = TRUE, useBytes = TRUE)
  }
  ends <- cumsum(nchar(bare, "bytes") + 1)
  marks <- grepRaw(sep, writeBin(bare, raw(), useBytes = TRUE), fixed = TRUE, all = TRUE)
  diff(c(0L, findInterval(ends, marks))) + 1L
}

drop_empty_ends <- function(records, sep) {
  empty_ends <- paste0("(?:[", sep, "] *+(?:\"\" *+)?+)++$|^ +$")
  is_open <- endsWith(records, sep) | endsWith(records, " ") | endsWith(records, "\"\"")
  replace(records, is_open, sub(empty_ends, "", records[is_open], perl = TRUE, useBytes = TRUE))
}

split_cells <- function(records, sep) {
  if (sep == " ") {
    records <- trimws(records)
  }
  cells <- strsplit(
    paste0(records, sep, recycle0 = TRUE),
    paste0(quoted_cell(sep), "(*SKIP)(*FAIL)|[", sep, "]", if (sep == " ") "+"),
    perl = TRUE
  )
  text <- sub("(?s)^\"(.*)\"$", "\\1", trim_cells(unlist(cells)), perl = TRUE)
  unname(split(trim_cells(unescape_quotes(text)), rep(seq_along(cells), lengths(cells))))
}

# A cell with a single quote in it was not quoted, and stays as it is.
unescape_quotes <- function(text) {
  quoting <- which(grepl("\"", text, fixed = TRUE))
  cells <- text[quoting]
  unescaped <- cells
  for (escape in c("\\\"", "\"\"")) {
    fits <- !grepl("\"", gsub(escape, "", cells, fixed = TRUE), fixed = TRUE)
    unescaped[fits] <- gsub(escape, "\"", cells[fits], fixed = TRUE)
  }
  replace(text, quoting, unescaped)
}

commonest <- function(counts) max(which(tabulate(counts) == max(tabulate(counts))))

# The share of cells that are numbers or hold none of the `rivals`.
share_of_clean_cells <- function(records, sep, rivals) {
  cells <- unlist(split_cells(gsub(quoted_cell(any_separator), "x", records, perl = TRUE), sep))
  mean(is_number_text(cells) | !grepl(paste0("[", paste(rivals, collapse = ""), "]"), cells))
}

any_separator <- paste(separators, collapse = "")

find_separator <- function(lines, path) {
  joined <- join_records(lines, any_separator)
  records <- c(joined$text, joined$rest)
  counts <- lapply(stats::setNames(nm = separators), function(sep) {
    count_cells(records, sep, any_separator)
  })
  counts <- Filter(function(n) mean(n > 1) >= 0.5, counts)
  if (!length(counts)) {
    abort_file(path, "has no columns that a tab, semicolon, bar, comma or space separates.",
      i = "If it has them below a long title, give `snm_read()` the `sep`, or the lines to `skip`."
    )
  }
  widths <- vapply(counts, function(n) commonest(n[n > 1]), 0)
  # A mark within cells, as in `bus;car`, first shows below the start of another mark's table.
  is_within_cells <- function(sep) {
    at <- match(widths[[sep]], counts[[sep]])
    at > 1 && any(vapply(setdiff(names(counts), sep), function(rival) {
      above <- counts[[rival]][at - 1]
      above > 1 && (counts[[rival]][at] - above) %in% -1:1 && abs(above - widths[[rival]]) <= 1 &&
        share_of_clean_cells(records[-seq_len(at - 1)], sep, rival) < 1
    }, NA))
  }
  left <- Filter(Negate(is_within_cells), names(counts))
  left <- if (length(left)) left else names(counts)
  if (length(left) > 1) left <- setdiff(left, " ")
  if (length(left) == 1) left else cleanest_separator(records, left, path)
}

cleanest_separator <- function(records, candidates, path) {
  shares <- vapply(candidates, function(sep) {
    share_of_clean_cells(records, sep, setdiff(candidates, sep))
  }, 0)
  best <- candidates[shares == max(shares)]
  if (length(best) > 1 && best[1] != "\t") {
    abort_file(path, "has columns that either \"{best[1]}\" or \"{best[2]}\" may separate.",
      i = "Give `snm_read()` the `sep`."
    )
  }
  best[1]
}
