# The cells of a text file or a sheet become typed columns.

# What Excel, in its commonest languages, and LibreOffice show where a formula has failed.
error_cell <- paste0(
  "^(#(N/[ABD]|NV|NOME?[?]|NAME[?]|NAAM[?]|GETTING_DATA|##+|\u00bfNOMBRE[?]|\u00a1?(DIV/0|VALUE|",
  "REF|NUM|NULL|SPILL|CALC|FIELD|BLOCKED|CONNECT|BUSY|UNKNOWN|ERROR|WERT|BEZUG|ZAHL|VALEUR|NOMBRE|",
  "NUL|VALORE?|RIF|WAARDE|VERW|GETAL|DEEL/0)!)|Err:[57][0-9]{2})$"
)

check_text_columns <- function(names, path, options) {
  for (name in setdiff(options$text, names)) {
    abort_file(path, "has no column `{name}`.", i = "{suggest_name(name, names)}")
  }
}

clean_cells <- function(table, options, unescape = NULL) {
  for (j in which(vapply(table, is.character, NA))) {
    distinct <- unique(table[[j]])
    clean <- trim_cells((unescape %||% identity)(distinct))
    clean[clean %in% c("", "NA", options$na) | grepl(error_cell, clean, perl = TRUE)] <- NA
    if (!identical(clean, distinct)) table[[j]] <- clean[match(table[[j]], distinct)]
  }
  # data.table reads some error cells as NaN.
  for (j in which(vapply(table, function(column) is.double(column) && anyNA(column), NA))) {
    table[[j]][is.na(table[[j]])] <- NA
  }
  table
}

# Whether stray text in the column is an error.
is_strict <- function(name, strict) is.null(strict) || name %in% strict

# `na` is text, and stands for the same value in a column of numbers.
with_missing <- function(column, na) {
  if (length(na) && is.atomic(column)) {
    is_plain_number <- is.numeric(column) && !inherits(column, "integer64")
    codes <- if (is_plain_number) suppressWarnings(as.double(na)) else na
    is_missing <- (if (is_plain_number) unclass(column) else as.character(column)) %in% codes
    column[is_missing] <- NA
  }
  column
}

finish_table <- function(table, dec, path, strict, options) {
  unnamed <- !nzchar(names(table))
  names(table)[unnamed] <- paste0("V", which(unnamed))
  for (j in seq_along(table)) {
    name <- names(table)[j]
    if (is.character(table[[j]]) && !name %in% options$text) {
      table[[j]] <- typed_column(table[[j]], dec, if (is_strict(name, strict)) name, path)
    }
    if (length(options$na)) table[[j]] <- with_missing(table[[j]], options$na)
  }
  is_empty <- vapply(table[unnamed], function(column) all(is.na(column)), NA)
  for (j in rev(which(unnamed)[is_empty])) table[[j]] <- NULL
  rows <- seq_len(nrow(table))
  totals <- settle_totals(unlabelled_total(table), table, rows, path, options)
  keep_table_rows(table, without_rows(rows, totals))
}

# A column of text as numbers, if it is numbers. `name` is NULL where stray text does not matter.
typed_column <- function(column, dec, name, path) {
  distinct <- unique(column)
  distinct <- distinct[!is.na(distinct)]
  if (all(grepl("^(true|false)$", distinct, ignore.case = TRUE, perl = TRUE))) {
    return(as.logical(toupper(column)))
  }
  if (are_ids(distinct) || are_list_marks(distinct)) {
    return(column)
  }
  is_number_like <- is_number_text(distinct)
  is_number_like[!is_number_like] <- looks_like_number(distinct[!is_number_like])
  if (!any(is_number_like)) {
    return(iso_times(distinct)[match(column, distinct)])
  }
  numbers <- parse_numbers(distinct, dec$mark)
  fault <- number_fault(column, distinct, numbers, dec)
  if (is.null(fault)) {
    if (!is.null(name)) inform_of_thousands(distinct, numbers, dec, name, path)
    return(numbers$values[match(column, distinct)])
  }
  if (!is.null(name) && mean(column[!is.na(column)] %in% distinct[is_number_like]) >= 0.5) {
    abort_file(path, fault$problem, i = fault$remedy, env = list2env(c(fault, name = name)))
  }
  column
}

# Dates or times, if all are written year first as data.table reads them. Any other order of day and
# month would be a guess.
iso_times <- function(text) {
  date <- "^[0-9]{4}-[0-9]{2}-[0-9]{2}"
  times <- if (all(grepl(paste0(date, "$"), text, perl = TRUE))) {
    as.Date(text, "%Y-%m-%d")
  } else if (all(grepl(paste0(date, "[ T][0-9:]{8}([.][0-9]+)?Z?$"), text, perl = TRUE))) {
    as.POSIXct(sub("T", " ", text, fixed = TRUE), "UTC", format = "%Y-%m-%d %H:%M:%OS")
  }
  if (is.null(times) || anyNA(times)) text else times
}

# NULL, or templates for the `problem` and its `remedy`, with the values that fill them.
number_fault <- function(column, distinct, numbers, dec) {
  currencies <- setdiff(numbers$currencies, "")
  if (!all(numbers$is_number)) {
    stray <- distinct[!numbers$is_number]
    rows <- which(column %in% stray)
    list(
      problem = "has text in the numeric column `{name}`: {show_text(stray, 5)} in
      {labelled_few('row', rows)}.",
      remedy = paste0(
        "Correct those cells, or tell `snm_read()` what they are with `na`, `dec` or `text`.",
        edge_remedy(rows, length(column))
      ),
      stray = stray, rows = rows
    )
  } else if (length(currencies) > 1) {
    list(
      problem = "has more than one currency in `{name}`: {show_text(examples, 5)}.",
      remedy = "Convert them to one, or keep the column as it is with
      `snm_read(path, text = \"{name}\")`.",
      examples = distinct[match(currencies, numbers$currencies)]
    )
  } else if (!dec$is_sure && rests_on_decimal_mark(numbers)) {
    list(
      problem = "has numbers such as {example} in `{name}`, whose mark may be a decimal one or
      separate thousands.",
      remedy = "Use `snm_read(path, dec = \"{other}\")` if it is decimal, and `dec = \"{mark}\"` if
      it is not.",
      example = distinct[numbers$is_ambiguous][1], mark = dec$mark, other = other_mark(dec$mark)
    )
  }
}

edge_remedy <- function(rows, n_rows) {
  if (max(rows) == length(rows) && length(rows) <= 3) {
    paste0(
      " If they are units or labels, use `subheader = ", length(rows), "`; if names, `skip`."
    )
  } else if (min(rows) > n_rows - length(rows) && length(rows) <= 3) {
    paste0(" If they are notes or totals, use `footer = ", length(rows), "`.")
  }
}

inform_of_thousands <- function(distinct, numbers, dec, name, path) {
  if (!dec$is_given && rests_on_decimal_mark(numbers) && !any(numbers$currencies == "$")) {
    at <- which(numbers$is_ambiguous)[1]
    inform_file(path,
      "has \"{dec$mark}\" as its decimal mark, so {distinct[at]} in `{name}` is read as
      {first_few(numbers$values[at])}."
    )
  }
}
