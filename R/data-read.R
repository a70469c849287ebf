#' Read a data file
#'
#' Reads Biogeme's `.dat`, CSV and TSV files (gzipped too), RDS and Parquet. Text needs the
#' data.table package, and Parquet needs nanoparquet.
#'
#' A text file may be as a spreadsheet saves it: with a byte-order mark, in UTF-16 or Windows-1252,
#' with semicolons and decimal commas, a title above the header, empty rows or padded cells. Where a
#' file is ambiguous, or a column of numbers holds some text, the error names the cause. Empty cells
#' and `NA` are missing values. Rows are numbered without the header and the empty ones.
#'
#' @param path The file's path. RDS and Parquet are known by their contents.
#' @param sep,dec The separator and the decimal mark, if they cannot be detected.
#' @param encoding The text's encoding. By default UTF-8 or UTF-16 where the bytes show it, and
#'   Windows-1252 otherwise.
#' @param na Further texts that stand for a missing value.
#' @param text Columns to keep as text, although some of their values are numbers.
#' @return A data frame.
#' @examplesIf requireNamespace("data.table", quietly = TRUE)
#' path <- tempfile(fileext = ".csv")
#' writeLines(c("Survey of 2026", "mode;cost", "car;3,5", "bus;1,25"), path)
#' snm_read(path)
#' @export
snm_read <- function(
  path, sep = NULL, dec = NULL, encoding = NULL, na = character(),
  text = character()
) {
  if (!is_string(path) || !is.character(na) || !is.character(text)) {
    abort("argument", "`path` must be one file's path, and `na` and `text` character vectors.")
  }
  options <- list(
    sep = if (!is.null(sep)) check_option(sep, "sep", separators),
    dec = if (!is.null(dec)) check_option(dec, "dec", c(".", ",")),
    encoding = if (!is.null(encoding)) {
      check_holds(is_string, "the name of an encoding")(encoding, "encoding")
    },
    na = na, text = text
  )
  read_file(path, options = options)
}

abort_file <- function(path, problem, ..., env = parent.frame()) {
  frame <- list2env(list(path = path), parent = env)
  abort("file", paste("The file '{path}'", problem), ..., env = frame)
}

# `strict` names the columns in which stray text is an error; NULL for all.
read_file <- function(path, strict = NULL, options = list()) {
  if (!file.exists(path) || dir.exists(path)) {
    abort_file(path, "does not exist.",
      i = "Check the path. For a folder of files, use `snm_shards()`."
    )
  }
  kind <- guarded_read(path, file_kind(path))
  if (kind == "workbook") {
    abort_file(path, "is a workbook or a zip archive.", i = "Save the sheet as CSV, or unpack it.")
  }
  if (kind == "text") {
    return(read_delimited(path, strict, options))
  }
  if (kind == "parquet") {
    require_package("nanoparquet", "read Parquet files")
  }
  table <- guarded_read(
    path, if (kind == "rds") readRDS(path) else as.data.frame(nanoparquet::read_parquet(path))
  )
  if (!is.data.frame(table)) {
    abort_file(path, "holds an object of class {class(table)[1]}, not a data frame.")
  }
  as_table(table)
}

# Readers warn of a short or ragged file and go on, which would lose rows.
guarded_read <- function(path, reading) {
  complaints <- character()
  note <- function(condition) complaints <<- c(complaints, conditionMessage(condition))
  result <- tryCatch(withCallingHandlers(reading, warning = function(w) {
    note(w)
    invokeRestart("muffleWarning")
  }), error = note)
  if (length(complaints)) {
    abort_file(path,
      "cannot be read whole. It may be truncated, or have rows of different lengths.",
      x = "{substr(sub(' Consider fill.*[.] (First)', ' \\\\1', iconv(complaints[1], 'UTF-8',
      'UTF-8', sub = '?')), 1, 300)}"
    )
  }
  result
}

# gzfile() also opens plain, bzip2 and xz files.
first_bytes <- function(path, n) {
  connection <- gzfile(path, "rb")
  on.exit(close(connection))
  readBin(connection, "raw", n)
}

starts_with_bytes <- function(bytes, prefix) {
  length(bytes) >= length(prefix) && all(bytes[seq_along(prefix)] == as.raw(prefix))
}

file_kind <- function(path) {
  bytes <- first_bytes(path, 8)
  if (starts_with_bytes(bytes, charToRaw("PAR1")) && !any(bytes[5] == charToRaw(",;\t ")) ||
    grepl("\\.parquet$", path, ignore.case = TRUE)) {
    return("parquet")
  }
  if (starts_with_bytes(bytes, c(0x58, 0x0a, 0)) || grepl("\\.rds$", path, ignore.case = TRUE)) {
    return("rds")
  }
  if (starts_with_bytes(bytes, c(0x50, 0x4b, 3, 4)) ||
    starts_with_bytes(bytes, c(0xd0, 0xcf, 0x11))) {
    "workbook"
  } else {
    "text"
  }
}
