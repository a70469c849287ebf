#' Read a data file
#'
#' Reads a table as other programs save it. If a file could be read in two ways, the error says
#' where, and names the argument that decides between them. A message of class `snm_message` reports
#' any line that is skipped without your asking, unless it is empty.
#'
#' | Format | Needs | Notes |
#' |---|---|---|
#' | CSV, TSV, Biogeme's `.dat` | data.table | In UTF-8, or with stringi UTF-16 or Windows-1252 |
#' | Excel: `.xlsx`, `.xls` | readxl | The one sheet that holds a table, or `sheet` |
#' | Stata, SPSS, SAS | haven | Labels stay. Empty text and declared missing values are `NA`. |
#' | Parquet | nanoparquet | Integers past 2^53 are bit64's `integer64`, and past 2^63 text |
#' | Arrow, Feather; Parquet in LZ4 or Brotli | arrow | |
#' | RDS, RData | | The one data frame in it, or `object` |
#' | Any of these in gzip, bzip2, xz or zstd | archive | R's own compression needs no package |
#'
#' An OMX file holds matrices and not a table, so pass it to `snm_tables(matrices = )`.
#'
#' @section Lines of a text file or a sheet:
#' The following lines are skipped: titles above the header, Qualtrics' rows of questions and ids
#' below it, copies of the header, comments that start with `#`, lines with no values, and notes
#' below the table. A row of totals is an error unless `totals` says what to do with it. Lines may
#' end with spare separators, and start with the row names of [write.table()]. In messages, *lines*
#' are numbered as in the file, and *rows* as in the result.
#'
#' @section Cells of a text file or a sheet:
#' | Cell | Read as |
#' |---|---|
#' | Empty, `NA`, or an error such as `#N/A` | Missing |
#' | `1,200.50`, `1.200,50`, `1 200,50`, `1'200.50` | 1200.5 |
#' | `$12.50`, `12,50 EUR`, `CHF 12.50` | 12.5, if the column has one currency |
#' | `(12.50)`, `12.50-` | -12.5 |
#' | `2026-01-31`, `2026-01-31 08:00:00` | A date or a time in UTC. Other spellings stay text. |
#' | `1,200` | As the file's other numbers show, or by `dec` |
#' | `08123`, `12E3`, an integer past 2^53 | An id: the whole column stays text |
#' | `07`, `1e5`, `1.2E+04` | A number |
#' | Other text among numbers | An error, until `na` or `text` says what it is |
#'
#' @section Limits:
#' Except for RDS and RData, a compressed file is unpacked into [tempdir()], and may hold 2 GB at
#' most; so may a workbook. Plain files have no limit. For more data than fit in memory, see
#' [snm_shards()]. Text whose lines differ in length, as with a footer, takes about ten times as
#' long to read, and over twice the memory.
#'
#' A truncated or damaged file is an error. But plain text and SAS transport files do not state
#' their length, so one that was cut within or just after a row's last cell can appear to be
#' complete.
#'
#' @param path The file's path. Most formats are known by their contents, whatever the name.
#' @param sep,dec The separator and the decimal mark, if they cannot be detected. Of `"."` and
#'   `","`, the one that is not `dec` separates thousands.
#' @param encoding The text's encoding. By default UTF-8 or UTF-16 where the bytes show it, and
#'   Windows-1252 otherwise.
#' @param na Further strings that stand for a missing value.
#' @param text Columns to keep as text, although some of their values are numbers.
#' @param sheet A workbook's sheet, by name or position.
#' @param object The name of a data frame in an RData file.
#' @param skip The number of lines above the header, empty ones included. By default it is detected.
#' @param subheader,footer The number of lines to skip below the header and at the end, not counting
#'   empty ones. By default they are detected, and 0 skips none.
#' @param totals `"drop"` or `"keep"`, for rows that seem to hold totals.
#' @param row_names Whether each row of a text file starts with its name. By default it is detected.
#' @param fill Whether rows of a text file may lack empty cells at their end, or have spare ones.
#' @return A data frame.
#' @examplesIf requireNamespace("data.table", quietly = TRUE)
#' path <- tempfile(fileext = ".csv")
#' writeLines(c("Survey of 2026", "mode;cost", "car;3,5", "bus;1,25"), path)
#' snm_read(path)
#'
#' rows <- c("08123,$950.50", "10115,\"$1,200.00\"", "Total,\"$2,150.50\"")
#' writeLines(c("zip,cost", rows), path)
#' snm_read(path, totals = "drop")
#' @export
snm_read <- function(
  path, sep = NULL, dec = NULL, encoding = NULL, na = character(),
  text = character(), sheet = NULL, object = NULL, skip = NULL, subheader = NULL, footer = NULL,
  totals = NULL, row_names = NULL, fill = FALSE
) {
  if (!is_string(path) || !is.character(na) || !is.character(text)) {
    abort("argument", "`path` must be one file's path, and `na` and `text` character vectors.")
  }
  optional <- function(value, check, ...) if (!is.null(value)) check(value, ...)
  is_sheet <- function(x) is_string(x) || is_number(x)
  options <- list(
    sep = optional(sep, check_option, "sep", separators),
    dec = optional(dec, check_option, "dec", c(".", ",")),
    encoding = optional(encoding, check_kind, "encoding", is_string, "the name of an encoding"),
    na = na, text = text,
    sheet = optional(sheet, check_kind, "sheet", is_sheet, "one sheet's name or position"),
    object = optional(object, check_kind, "object", is_string, "one data frame's name"),
    skip = optional(skip, check_count, "skip", 0, 1e6),
    subheader = optional(subheader, check_count, "subheader", 0),
    footer = optional(footer, check_count, "footer", 0),
    totals = optional(totals, check_option, "totals", c("drop", "keep")),
    row_names = optional(row_names, check_flag, "row_names"),
    fill = if (check_flag(fill, "fill")) TRUE
  )
  read_file(path, options = options)
}

check_kind <- function(x, name, is_valid, what) {
  if (!is_valid(x)) {
    abort("argument", "`{name}` must be {what}.")
  }
  x
}

# `strict` names the columns in which stray text is an error; NULL for all. A file that is stored
# by columns may leave out those that are not in `only`; see read_some_columns().
read_file <- function(path, strict = NULL, options = list(), only = NULL) {
  if (dir.exists(path)) {
    abort_file(path, "is a folder.", i = "For a folder of files, use `snm_shards()`.")
  }
  if (!file.exists(path)) {
    abort_file(path, "does not exist.", i = "Check the path.")
  }
  file <- path
  kind <- file_kind(path, file)
  if (kind %in% compressions) {
    file <- tempfile()
    on.exit(unlink(file))
    unpack_file(path, file, kind)
    kind <- file_kind(path, file)
    if (kind %in% compressions) abort_file(path, "is compressed twice.", i = "Unpack it once.")
  }
  check_options_apply(path, kind, options)
  table <- switch(kind,
    text = read_delimited(path, file, strict, options),
    hdf5 = abort_file(path, "is an OMX or other HDF5 file, which holds matrices and not a table.",
      i = "Give its path to `snm_tables(matrices = )`."
    ),
    xlsx = ,
    xls = read_workbook(path, file, kind, strict, options),
    with_column_options(path = path, options = options, switch(kind,
      rds = read_rds_file(path, file),
      rdata = read_workspace(path, file, options$object),
      parquet = read_parquet_file(path, file, strict, only),
      arrow = read_with_arrow(path, file, kind, only),
      read_labelled(path, file, kind, options$encoding)
    ))
  )
  with_partition_columns(table, path)
}

check_options_apply <- function(path, kind, options) {
  sheets <- c("xlsx", "xls")
  tables <- c("text", sheets)
  kinds <- list(
    sheet = sheets, object = "rdata", skip = tables, subheader = tables, footer = tables,
    totals = tables, row_names = "text", fill = "text"
  )
  for (name in names(kinds)) {
    if (!is.null(options[[name]]) && !kind %in% kinds[[name]]) {
      abort("argument", "`{name}` has no meaning for the {kind} file '{path}'.",
        i = "Leave it out."
      )
    }
  }
}

compressions <- c("gzip", "bzip2", "xz", "zstd")

file_signatures <- list(
  gzip = c(0x1f, 0x8b), xz = c(0xfd, 0x37, 0x7a, 0x58, 0x5a), zstd = c(0x28, 0xb5, 0x2f, 0xfd),
  rds = c(0x58, 0x0a, 0), rdata = "RDX2\n", rdata = "RDX3\n", rdata = "RDA2\n", rdata = "RDA3\n",
  xlsx = c(0x50, 0x4b, 3, 4), xls = c(0xd0, 0xcf, 0x11, 0xe0), dta = "<stata_dta>", sav = "$FL2",
  arrow = c(charToRaw("ARROW1"), as.raw(0)), hdf5 = c(0x89, 0x48, 0x44, 0x46, 13, 10),
  sav = "$FL3", xpt = "HEADER RECORD*******LIB", sas7bdat = c(rep(0, 12), 0xc2, 0xea, 0x81, 0x60)
)

# A name decides only where the contents do not: programs also save text as .xls. R unpacks its own
# files as it reads them, so those do not count as compressed.
file_kind <- function(path, file) {
  named <- intersect(tolower(tools::file_ext(path)), c("parquet", "rds", "por"))
  kind <- kind_of_bytes(guarded_read(path, stored_bytes(file, 32)))
  if (isTRUE(kind %in% compressions)) {
    inner <- kind_of_bytes(attempt_read(stored_bytes(file, 32, unpacked = TRUE))$value)
    kind <- c(intersect(inner, c("rds", "rdata")), kind)
  }
  c(kind, named, "text")[1]
}

kind_of_bytes <- function(bytes) {
  numbers <- as.integer(bytes)[1:4]
  c(
    names(Filter(function(signature) starts_with_bytes(bytes, signature), file_signatures)),
    if (starts_with_bytes(bytes, "BZh") && numbers[4] %in% 49:57) "bzip2",
    if (starts_with_bytes(bytes, "PAR1") && !any(bytes[5] == charToRaw(",;\t "))) "parquet",
    if (numbers[1] %in% 102:115 && numbers[2] %in% 0:2 && numbers[3] %in% 1) "dta" # before Stata 13
  )
}
