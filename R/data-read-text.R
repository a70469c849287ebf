# Delimited text. The head of the file shows its layout, and data.table reads the rest.

read_delimited <- function(path, file, strict, options) {
  require_package("data.table", "read delimited files")
  copies <- tempfile(c("plain", "even"), fileext = ".txt")
  on.exit(unlink(copies))
  plain <- utf8_file(path, file, copies[1], options$encoding)
  layout <- find_layout(head_lines(plain, options$skip %||% 0L), path, options)
  check_text_columns(layout$names, path, options)
  usual <- if (layout$sep == ";") "," else "."
  dec <- find_decimal_mark(layout$cells, usual, options)
  body <- list(file = plain, skip = layout$header_end, n_rows = Inf, width = layout$counts[1])
  table <- read_if_even(body, layout, dec, options)
  if (is.null(table)) {
    n_rows <- write_even_copy(plain, copies[2], layout, path, options)
    body <- list(file = copies[2], skip = 0, n_rows = n_rows, width = length(layout$names))
    table <- guarded_read(path, read_body(body, layout, dec, options))
  }
  # The first decimals may come far down.
  whole_dec <- find_decimal_mark(c(layout$cells, number_like_texts(table)), usual, options)
  if (whole_dec$mark != dec$mark) {
    table <- guarded_read(path, read_body(body, layout, whole_dec, options))
  }
  table <- clean_cells(table, options, if (fread_keeps_escapes()) unescape_quotes)
  table <- name_table(table, layout, path, options)
  if (!is.null(options$footer)) options$footer <- 0L
  table <- keep_table_rows(table, data_rows(table, path, options))
  finish_table(table, whole_dec, path, strict, options)
}

head_lines <- function(plain, skip, n = 300) {
  connection <- file(plain, "rb")
  on.exit(close(connection))
  lines <- readLines(connection, skip + n, warn = FALSE, encoding = "UTF-8")
  sub("^\ufeff", "", lines[seq_along(lines) > skip])
}

# NULL unless all records have one length. data.table may silently skip others at the top.
read_if_even <- function(body, layout, dec, options) {
  if (length(unique(layout$counts)) != 1 || body$width < length(layout$names) ||
    !is.null(options$footer)) {
    return(NULL)
  }
  attempt <- attempt_read(read_body(body, layout, dec, options))
  if (!length(attempt$complaints)) attempt$value
}

read_body <- function(body, layout, dec, options) {
  width <- length(layout$names)
  if (body$n_rows == 0) {
    return(list2DF(rep(list(logical()), width)))
  }
  read <- function(...) {
    data.table::fread(
      file = body$file, sep = layout$sep, dec = if (dec$mark == layout$sep) "." else dec$mark,
      skip = body$skip, nrows = body$n_rows, header = FALSE, na.strings = c("", "NA"),
      blank.lines.skip = TRUE, integer64 = "character", encoding = "UTF-8", data.table = FALSE,
      keepLeadingZeros = TRUE, logical01 = FALSE, showProgress = FALSE,
      nThread = choose_machine()$threads, ...
    )
  }
  as_text <- union(which(layout$names %in% options$text), if (layout$has_row_names) 1L)
  table <- read(colClasses = list(character = as_text))
  if (ncol(table) != body$width || !all(is.na(table[-seq_len(width)]))) {
    stop("Its rows have ", ncol(table), " cells, but the header has ", width, ".")
  }
  table <- table[seq_len(width)]
  doubtful <- which(vapply(seq_len(width), function(j) may_hide_ids(table[[j]], j, layout), NA))
  if (length(doubtful)) {
    table[doubtful] <- read(select = doubtful, colClasses = "character")
  }
  table
}

# data.table reads the id 12E3 as a number, and so gives whole numbers that are not integers.
may_hide_ids <- function(column, j, layout) {
  is.double(column) && !is.object(column) &&
    !any(grepl("[0-9][.,]|[.,][0-9]|[-+][0-9]", vapply(layout$cells, `[`, "", j))) &&
    all(column == trunc(column), na.rm = TRUE)
}

fread_keeps_escapes <- function() {
  data.table::fread(text = "\"a\"\"b\",1\n", sep = ",", header = FALSE)[[1]] != "a\"b"
}

name_table <- function(table, layout, path, options) {
  names(table) <- layout$names
  if (!layout$has_row_names) {
    return(table)
  }
  if (is.null(options$row_names)) {
    inform_file(path, "has a cell more in each row than in its header. The first is taken as the
      row's name.")
  }
  row_names <- table[[1]]
  table[[1]] <- NULL
  if (!anyNA(row_names) && !anyDuplicated(row_names) &&
    !identical(row_names, as.character(seq_along(row_names)))) {
    rownames(table) <- row_names
  }
  table
}
