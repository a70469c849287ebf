# Files that store typed columns: R's own, and those of Stata, SPSS and SAS.

read_rds_file <- function(path, file) {
  table <- guarded_read(path, readRDS(file))
  if (!is.data.frame(table)) {
    abort_file(path, "holds an object of class {class(table)[1]}, not a data frame.")
  }
  table
}

read_workspace <- function(path, file, object) {
  objects <- new.env(parent = emptyenv())
  names <- guarded_read(path, load(file, objects))
  tables <- Filter(function(name) is.data.frame(objects[[name]]), names)
  if (!length(tables)) {
    abort_file(path, "holds no data frame.", x = if (length(names)) "It holds {name_list(names)}.")
  }
  if (is.null(object) && length(tables) > 1) {
    abort_file(path, "holds the data frames {name_list(tables)}.",
      i = "Choose one, as in `snm_read(path, object = \"{tables[1]}\")`."
    )
  }
  if (!is.null(object) && !object %in% tables) {
    abort_file(path, "holds no data frame `{object}`.", i = "{suggest_name(object, tables)}")
  }
  objects[[object %||% tables]]
}

read_labelled <- function(path, file, kind, encoding) {
  require_package("haven", "read Stata, SPSS and SAS files")
  if (kind == "xpt") check_whole_xpt(path, file)
  table <- guarded_read(path, as.data.frame(switch(kind,
    dta = haven::read_dta(file, encoding = encoding),
    sav = haven::read_sav(file, encoding = encoding),
    por = haven::read_por(file),
    sas7bdat = haven::read_sas(file, encoding = encoding),
    xpt = haven::read_xpt(file)
  )))
  # These programs have no other way to store missing text.
  for (j in which(vapply(table, is.character, NA))) {
    table[[j]] <- with_missing(table[[j]], "")
  }
  table
}

# A SAS transport file does not count its rows. It is made of records of 80 bytes, and only blanks
# may follow its last row. From byte 641 each column has 140 bytes, of which two give its width.
check_whole_xpt <- function(path, file) {
  size <- file.size(file)
  head <- stored_bytes(file, 2^23)
  start <- grepRaw("HEADER RECORD*******OBS", head, fixed = TRUE) + 79
  is_whole <- size %% 80 == 0 && length(start) && guarded_read(path, {
    at <- 645 + 140 * (seq_len(as.integer(rawToChar(head[614:618]))) - 1)
    rest <- (size - start) %% sum(256 * as.integer(head[at]) + as.integer(head[at + 1]))
    rest < 80 && all(stored_bytes(file, rest, size - rest) == charToRaw(" "))
  })
  if (!is_whole) {
    abort_file(path, "is truncated: it ends within a row.", i = "Copy or export it again.")
  }
}

# `na` and `text` mean for typed columns what they mean for a text file.
with_column_options <- function(table, path, options) {
  check_text_columns(names(table), path, options)
  for (j in if (length(options$na)) seq_along(table)) {
    table[[j]] <- with_missing(table[[j]], options$na)
  }
  for (name in options$text) {
    column <- table[[name]]
    text <- as.character(column)
    if (is.double(column) && is.numeric(column) && !inherits(column, "integer64")) {
      whole <- which(unclass(column) == trunc(unclass(column)))
      text[whole] <- sprintf("%.0f", unclass(column)[whole])
    }
    table[[name]] <- text
  }
  table
}
