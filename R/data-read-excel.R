# Excel workbooks. Each cell has a type of its own, so rows are judged by their text, and a column
# whose cells then agree keeps its values exactly.

read_workbook <- function(path, file, kind, strict, options) {
  if (kind == "xlsx") check_is_workbook(path, file)
  require_package("readxl", "read Excel files")
  sheet <- choose_sheet(path, file, kind, options$sheet)
  grid <- read_sheet(path, file, kind, sheet, readxl::cell_limits(c(1, 1), c(NA, NA)))
  text <- list2DF(lapply(grid, cell_texts))
  lines <- which(Reduce(`|`, lapply(text, Negate(is.na)), FALSE))
  lines <- utils::head(lines[lines > (options$skip %||% 0)], 300)
  if (!length(lines)) {
    abort_file(path, "has nothing to read on the sheet `{sheet}`.")
  }
  cells <- lapply(lines, cells_of_row, text)
  at <- find_header(cells, lines, path, options)
  names(text) <- cells[[at]]
  check_text_columns(names(text), path, options)
  below <- which(seq_len(nrow(text)) > lines[at])
  table <- clean_cells(keep_table_rows(text, below), options)
  rows <- data_rows(table, path, options)
  table <- keep_table_rows(table, rows)
  grid <- lapply(grid, `[`, below[rows])
  typed_in <- Map(function(cells, text) text[vapply(cells, is.character, NA)], grid, table)
  dec <- find_decimal_mark(typed_in, ".", options)
  for (j in which(!names(table) %in% options$text)) {
    table[[j]] <- sheet_column(grid[[j]], table[[j]], dec$mark)
  }
  finish_table(table, dec, path, strict, options)
}

check_is_workbook <- function(path, file) {
  parts <- attempt_read(utils::unzip(file, list = TRUE))$value
  if (is.null(parts)) {
    abort_file(path, "starts like a workbook or a zip archive, but is truncated or damaged.",
      i = "Copy or save it again."
    )
  }
  if (!any(grepl("workbook[0-9]*\\.xml$", parts$Name))) {
    abort_file(path, "is a zip archive, but not an Excel workbook.",
      x = "It holds {first_few(parts$Name)}.",
      i = "Unpack it. Save another kind of spreadsheet as .xlsx or CSV."
    )
  }
  check_unpacked_size(path, sum(parts$Length), "about")
}

# A list of cells for each column. A number that is formatted as a date but is none, such as the
# code -99, is missing to readxl, and stays a number here.
read_sheet <- function(path, file, kind, sheet, range) {
  reader <- if (kind == "xlsx") readxl::read_xlsx else readxl::read_xls
  has_false_dates <- FALSE
  note_false_date <- function(warning) {
    if (startsWith(conditionMessage(warning), "NA inserted for")) {
      has_false_dates <<- TRUE
      invokeRestart("muffleWarning")
    }
  }
  read <- function(type) {
    guarded_read(path, withCallingHandlers(warning = note_false_date, as.list(reader(
      file, sheet,
      range = range, col_names = FALSE, col_types = type, progress = FALSE, .name_repair = "minimal"
    ))))
  }
  grid <- read("list")
  if (!has_false_dates) {
    return(grid)
  }
  Map(function(cells, text) {
    is_false_date <- cell_kinds(cells) == "time" & is.na(cells)
    replace(cells, is_false_date, as.double(text[is_false_date]))
  }, grid, read("text"))
}

# Without `sheet`, the only one that holds a table: two rows of two cells, near its top.
choose_sheet <- function(path, file, kind, sheet) {
  sheets <- guarded_read(path, sheet_names(file, kind))
  if (!is.null(sheet)) {
    if (!sheet %in% if (is.numeric(sheet)) seq_along(sheets) else sheets) {
      abort_file(path, "has no sheet `{sheet}`.", i = "Choose from {name_list(sheets)}.")
    }
    return(if (is.numeric(sheet)) sheets[sheet] else sheet)
  }
  if (length(sheets) == 1) {
    return(sheets)
  }
  tables <- Filter(function(sheet) {
    top <- read_sheet(path, file, kind, sheet, readxl::cell_rows(c(1, 300)))
    sum(Reduce(`+`, lapply(top, Negate(is.na)), 0) > 1) > 1
  }, sheets)
  if (length(tables) != 1) {
    abort_file(path, "has the sheets {name_list(if (length(tables)) tables else sheets)}.",
      i = "Choose one, as in `snm_read(path, sheet = \"{c(tables, sheets)[1]}\")`."
    )
  }
  inform_file(path,
    "has a table only on the sheet `{tables}`. Skipped {name_list(setdiff(sheets, tables))}."
  )
  tables
}

# readxl lists sheets by the file's extension, which may be the other format's.
sheet_names <- function(file, kind) {
  if (identical(readxl::excel_format(file), kind)) {
    return(readxl::excel_sheets(file))
  }
  copy <- tempfile(fileext = paste0(".", kind))
  on.exit(unlink(copy))
  file.copy(file, copy)
  readxl::excel_sheets(copy)
}

cell_kinds <- function(cells) {
  kinds <- rep("text", length(cells))
  kinds[vapply(cells, is.double, NA)] <- "number"
  kinds[vapply(cells, is.logical, NA)] <- "logical"
  kinds[vapply(cells, is.object, NA)] <- "time"
  kinds
}

cell_texts <- function(cells) {
  kinds <- cell_kinds(cells)
  values <- function(kind) unlist(cells[kinds == kind], use.names = FALSE)
  text <- character(length(cells))
  text[kinds == "text"] <- trim_cells(values("text"))
  text[kinds == "logical"] <- as.character(values("logical"))
  numbers <- as.double(values("number"))
  text[kinds == "number"] <- sprintf(c("%.15g", "%.0f")[1 + (numbers %% 1 == 0)], numbers)
  text[kinds == "time"] <- format(.POSIXct(as.double(values("time")), "UTC"))
  replace(text, !nzchar(text), NA)
}

sheet_column <- function(cells, text, mark) {
  kinds <- cell_kinds(cells)
  kind <- unique(kinds[!is.na(text)])
  if (length(kind) != 1 || kind == "text") {
    return(replace(text, kinds == "number", chartr(".", mark, text[kinds == "number"])))
  }
  values <- unlist(replace(cells, is.na(text), NA), use.names = FALSE)
  is_whole <- function(x) all(x == trunc(x) & abs(x) <= .Machine$integer.max, na.rm = TRUE)
  switch(kind,
    logical = values,
    number = if (is_whole(values)) as.integer(values) else values,
    time = if (is_whole(values / 86400)) .Date(values / 86400) else .POSIXct(values, "UTC")
  )
}
