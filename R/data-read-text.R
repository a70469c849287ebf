# Delimited text. The head of the file shows its encoding and layout, and data.table reads the rest.

separators <- c("\t", ";", "|", ",", " ")

read_delimited <- function(path, strict, options) {
  require_package("data.table", "read delimited files")
  plain <- plain_text_copy(path, options$encoding)
  on.exit(if (plain != path) unlink(plain))
  connection <- file(plain, "rb")
  head <- readLines(connection, 300, warn = FALSE)
  close(connection)
  layout <- find_layout(sub("^\ufeff", "", as_utf8(head)), path, options$sep)
  for (name in setdiff(options$text, layout$names)) {
    abort_file(path, "has no column `{name}`.",
      i = "{suggest_name(name, layout$names)}"
    )
  }
  dec <- options$dec %||% find_decimal_mark(layout$cells, layout$sep, path)
  read <- function(dec) {
    guarded_read(path, data.table::fread(
      file = plain, sep = layout$sep, dec = if (dec == layout$sep) "." else dec, skip = layout$skip,
      header = TRUE,
      na.strings = c("", "NA"), blank.lines.skip = TRUE, integer64 = "character",
      encoding = "UTF-8",
      colClasses = list(character = intersect(options$text, layout$names)), data.table = FALSE,
      keepLeadingZeros = TRUE, showProgress = FALSE, nThread = choose_machine()$threads
    ))
  }
  table <- read(dec)
  # data.table may pass over irregular lines at the top without a word.
  if (!identical(
    trim_cells(as_utf8(names(table)))[nzchar(layout$names)], layout$names[nzchar(layout$names)]
  )) {
    abort_file(path, "has rows of different lengths below its header, on line {layout$skip + 1}.")
  }
  names(table) <- layout$names
  tidy_cells(table, path, dec, strict, options)
}

as_utf8 <- function(text) {
  legacy <- !validUTF8(text)
  text[legacy] <- iconv(text[legacy], "windows-1252", "UTF-8", sub = "?")
  Encoding(text) <- "UTF-8"
  text
}

# Western text has few accented letters in a row, unlike Cyrillic, Chinese or damaged UTF-8.
check_western <- function(text, path) {
  legacy <- text[!validUTF8(text)]
  unlike_western <- "[\\x80-\\xff]{4}|[\\xc2\\xc3][\\x80-\\xbf]"
  if (any(grepl(unlike_western, legacy, perl = TRUE, useBytes = TRUE))) {
    abort_file(path, "has text that is neither UTF-8 nor, by its look, Windows-1252.",
      i = "Give its `encoding` to `snm_read()`, or save it as UTF-8."
    )
  }
}

trim_cells <- function(text) trimws(text, whitespace = "[\\h\\v\u200b\ufeff]")

wide_encoding <- function(bytes) {
  marks <- list(
    "UTF-32LE" = c(255, 254, 0, 0), "UTF-32BE" = c(0, 0, 254, 255), "UTF-16LE" = c(255, 254),
    "UTF-16BE" = c(254, 255)
  )
  marked <- names(Filter(function(mark) starts_with_bytes(bytes, mark), marks))
  zeros <- which(bytes == 0)
  if (length(marked) || length(zeros) < length(bytes) / 4) {
    return(if (length(marked)) marked[1])
  }
  if (mean(zeros %% 2) < 0.5) "UTF-16LE" else "UTF-16BE"
}

# The path itself, or a temporary copy that is not compressed, ends its lines with a line feed and
# has one byte for each ASCII letter.
plain_text_copy <- function(path, encoding) {
  head <- guarded_read(path, first_bytes(path, 65536))
  if (!length(head)) {
    abort_file(path, "is empty.")
  }
  encoding <- encoding %||% wide_encoding(head)
  stored <- readBin(path, "raw", 8)
  if (is.null(encoding) && any(head == 0)) {
    abort_file(path, "is not text, RDS or Parquet.",
      i = "Read it with another package, and pass the data frame."
    )
  }
  if (is.null(encoding) && starts_with_bytes(head, stored) && any(head == 10)) {
    return(path)
  }
  bytes <- all_bytes(path, is_gzip = starts_with_bytes(stored, c(0x1f, 0x8b)))
  if (!is.null(encoding)) {
    text <- tryCatch(iconv(list(bytes), encoding, "UTF-8"), error = function(e) NA)
    if (is.na(text)) {
      abort_file(path, "is not valid {encoding}.", i = "Give its `encoding` to `snm_read()`.")
    }
    bytes <- charToRaw(text)
  }
  if (!any(utils::head(bytes, 65536) == 10)) {
    bytes[bytes == 13] <- as.raw(10)
  }
  copy <- tempfile(fileext = ".txt")
  writeBin(bytes, copy)
  copy
}

all_bytes <- function(path, is_gzip) {
  connection <- gzfile(path, "rb")
  on.exit(close(connection))
  chunks <- list()
  while (length(chunk <- guarded_read(path, readBin(connection, "raw", 2^24)))) {
    chunks[[length(chunks) + 1]] <- chunk
  }
  bytes <- unlist(chunks)
  # R reads a cut gzip file without complaint. A whole one ends with the size of its last member,
  # which is all of it unless files were joined.
  if (is_gzip) {
    ending <- file(path, "rb", raw = TRUE)
    on.exit(close(ending), add = TRUE)
    seek(ending, max(file.size(path) - 4, 0))
    size <- sum(as.integer(readBin(ending, "raw", 4)) * 256^(0:3))
    if (size != length(bytes) %% 2^32 && (size > length(bytes) || bytes[length(bytes)] != 10)) {
      abort_file(path, "is truncated.", i = "Copy or compress it again.")
    }
  }
  bytes
}

split_cells <- function(lines, sep) {
  if (sep == " ") {
    lines <- trimws(lines)
  }
  quoted <- "\"(?:[^\"]|\"\")*\"(*SKIP)(*FAIL)"
  cells <- strsplit(
    paste0(lines, sep), paste0(quoted, "|[", sep, "]", if (sep == " ") "+"),
    perl = TRUE
  )
  lapply(cells, function(cell) trim_cells(sub("^\"(.*)\"$", "\\1", trim_cells(cell))))
}

commonest <- function(counts) max(which(tabulate(counts) == max(tabulate(counts))))

find_separator <- function(lines, path) {
  for (sep in separators) {
    counts <- lengths(split_cells(lines, sep))
    if (commonest(counts) > 1 && mean(counts > 1) >= 0.5) {
      return(sep)
    }
  }
  abort_file(path, "has no columns that a tab, semicolon, bar, comma or space separates.")
}

is_number_text <- function(text) {
  grepl("^[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?$", text)
}

# The header is the first line that fills most of the table's width.
find_layout <- function(lines, path, sep) {
  used <- which(nzchar(trim_cells(lines)) & !grepl("^\"?sep=.", lines))
  if (!length(used)) {
    abort_file(path, "is empty.")
  }
  sep <- sep %||% find_separator(lines[used], path)
  cells <- split_cells(lines[used], sep)
  filled <- vapply(cells, function(cell) sum(nzchar(cell)), 0)
  width <- commonest(lengths(cells))
  at <- which(
    lengths(cells) == width & filled > max(1, max(filled[lengths(cells) == width]) / 2)
  )[1]
  above <- seq_len(if (is.na(at)) 0 else at - 1)
  is_rival <- filled[above] > max(2, width / 2) & sep != " " & !startsWith(lines[used[above]], "#")
  if (is.na(at) || any(is_rival)) {
    abort_file(path, "has no header with as many names as its rows have cells ({width}).",
      i = "Give every column a name, and quote any cell that holds the separator."
    )
  }
  names <- cells[[at]]
  if (mean(is_number_text(names[nzchar(names)])) > 0.5) {
    abort_file(path, "has numbers on line {used[at]}, where the columns' names should be.",
      i = "Add a header."
    )
  }
  list(sep = sep, skip = used[at] - 1L, names = names, cells = unlist(cells[-seq_len(at)]))
}

# A mark before exactly three digits may also separate thousands.
find_decimal_mark <- function(cells, sep, path) {
  numbers <- cells[is_number_text(cells)]
  marked <- lapply(c("." = ".", "," = ","), grep, numbers, fixed = TRUE, value = TRUE)
  decisive <- vapply(
    marked, function(text) !all(grepl("^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$", text)), NA
  )
  usual <- if (sep == ";") "," else "."
  other <- setdiff(names(marked), usual)
  if (decisive[[usual]] || !length(marked[[other]])) {
    return(usual)
  }
  if (!decisive[[other]]) {
    abort_file(path,
      "has numbers such as {marked[[other]][1]}, whose mark may be a decimal one or separate
      thousands.",
      i = "Use `snm_read(path, dec = \"{other}\")` if it is decimal; otherwise save the file without
      thousands marks."
    )
  }
  other
}

tidy_cells <- function(table, path, dec, strict, options) {
  is_text <- vapply(table, is.character, NA)
  table[is_text] <- lapply(table[is_text], function(column) {
    distinct <- unique(column)
    check_western(distinct, path)
    clean <- trim_cells(as_utf8(distinct))
    replace(clean, clean %in% c("", "NA", options$na), NA)[match(column, distinct)]
  })
  if (all(vapply(table, anyNA, NA))) {
    table <- table[Reduce(`|`, lapply(table, Negate(is.na))), , drop = FALSE]
    rownames(table) <- NULL
  }
  for (j in seq_along(table)) {
    name <- names(table)[j]
    if (is_text[j] && !name %in% options$text) {
      table[[j]] <- as_numbers(table[[j]], dec, if (is.null(strict) || name %in% strict) name, path)
    }
    if (length(options$na) && is.numeric(table[[j]])) {
      table[[j]][table[[j]] %in% suppressWarnings(as.double(options$na))] <- NA
    }
  }
  unnamed <- !nzchar(names(table))
  names(table)[unnamed] <- paste0("V", which(unnamed))
  empty <- which(unnamed)[vapply(table[unnamed], function(column) all(is.na(column)), NA)]
  table[empty] <- NULL
  table
}

# A column of text as numbers, if it is numbers. `name` is NULL where stray text does not matter.
as_numbers <- function(column, dec, name, path) {
  distinct <- unique(column[!is.na(column)])
  converted <- utils::type.convert(
    sub("^\u2212", "-", distinct),
    dec = dec, as.is = TRUE, numerals = "allow.loss"
  )
  if (is.numeric(converted) || all(distinct %in% c("TRUE", "FALSE"))) {
    # As numbers, such ids would merge.
    is_id <- all(grepl("^[0-9]+$", distinct)) &&
      (any(converted >= 2^53) || anyDuplicated(converted) > 0)
    return(if (is_id) column else converted[match(column, distinct)])
  }
  looks_numeric <- grepl(
    "^[-+($\u20ac\u00a3 ]*[0-9][0-9.,' \u00a0\u202f]*([eE][-+]?[0-9]+)?[%)$\u20ac\u00a3 \u00a0]*$",
    distinct
  )
  if (is.null(name) || mean(column[!is.na(column)] %in% distinct[looks_numeric]) < 0.5) {
    return(column)
  }
  stray <- distinct[!is_number_text(distinct) |
    grepl(if (dec == ".") "," else ".", distinct, fixed = TRUE)]
  abort_file(path,
    "has text in the numeric column `{name}`: {first_few(dQuote(stray, FALSE))} in
    {labelled_few('row', which(column %in% stray))}.",
    i = "Correct those cells, or tell `snm_read()` what they are with `na`, `dec` or `text`."
  )
}
