# The levels of categorical columns.

# A blank, or a spreadsheet's error, is a missing value and no category.
is_blank_label <- function(labels) {
  is_blank <- grepl("^\\s*$", labels, perl = TRUE, useBytes = TRUE)
  suspects <- which(grepl("^\\s*(#|Err:)", labels, perl = TRUE, useBytes = TRUE))
  if (length(suspects)) {
    is_blank[suspects] <- grepl(error_cell, trimws(as_utf8_labels(labels[suspects])), perl = TRUE)
  }
  is_blank
}

as_utf8_labels <- function(labels) iconv(enc2utf8(as.character(labels)), "UTF-8", "UTF-8", "byte")

# Labels become names and messages, so they must be readable. Ids need not be.
check_encoding <- function(value, label, frame = NULL) {
  if (!is_categorical(value)) {
    return(value)
  }
  is_invalid <- function(text) !validEnc(text) | Encoding(text) == "bytes"
  labels <- if (is.factor(value)) levels(value) else unique(value)
  invalid <- labels[is_invalid(labels)]
  rows <- if (length(invalid)) which(is_invalid(as.character(value)))
  if (length(rows)) {
    abort("encoding", "`{label}` has text that is not valid in its encoding.",
      x = "It has {first_few(dQuote(as_utf8_labels(invalid), FALSE))} in {show_rows(rows, frame)}.",
      i = "Read the file in its own encoding, or convert the column, as with `iconv(x, \"latin1\",
      \"UTF-8\")`."
    )
  }
  value
}

blank_as_missing <- function(value) {
  if (!is_categorical(value)) {
    return(value)
  }
  labels <- if (is.factor(value)) levels(value) else unique(value)
  blank <- labels[is_blank_label(labels)]
  if (length(blank)) replace(value, value %in% blank, NA) else value
}

present_levels <- function(value) {
  levels <- if (is.factor(value)) {
    levels(value)[tabulate(value, nlevels(value)) > 0]
  } else {
    sort(unique(as.character(value)))
  }
  levels[!is_blank_label(levels)]
}

# What is left of a label without its case and stray spaces.
label_keys <- function(labels) {
  gsub("^ | $", "", gsub("[\\s\u00a0]+", " ", tolower(as_utf8_labels(labels)), perl = TRUE))
}

# Of the `labels` in the expression `expr`; with `among`, only of those like one of these.
warn_of_variants <- function(labels, expr, among = labels) {
  keys <- label_keys(labels)
  if (!anyDuplicated(keys)) {
    return()
  }
  alike <- keys %in% keys[duplicated(keys)] & keys %in% label_keys(among)
  if (any(alike)) {
    sets <- vapply(split(dQuote(labels[alike], FALSE), keys[alike]), paste, "", collapse = " and ")
    warn("labels",
      "`{show_data(expr)}` has labels that differ only by case or spaces: {first_few(sets)}.",
      x = "They count as different.",
      i = "If they are the same, correct them, as with `tolower(trimws(x))`."
    )
  }
}

# Levels, with how `b * factor` codes them. A fit's spec holds them.
new_levels <- function(
  labels,
  contrasts = NULL, # see own_contrasts()
  unsupplied = NULL, # first levels that need a parameter, since no other term stands in for them
  sources = NULL # the keys of the expressions that have these levels
) {
  structure(as.character(labels), contrasts = contrasts, unsupplied = unsupplied, sources = sources)
}

# The levels that are `present` in several columns or shards, each of which `declared` its own.
order_levels <- function(present, declared) {
  gather <- function(field) Filter(length, lapply(declared, attr, field))
  new_levels(
    sort_levels(present, declared), Find(length, gather("contrasts")),
    unique(unlist(gather("unsupplied"))), unique(unlist(gather("sources")))
  )
}

# The order of a factor that lists them all; else sorted, unless some factor has its own order.
sort_levels <- function(present, declared) {
  declared <- Filter(length, declared)
  for (levels in declared) {
    if (all(present %in% levels)) {
      return(intersect(levels, present))
    }
  }
  numbers <- suppressWarnings(as.double(enc2utf8(as.character(present))))
  sorted <- if (anyNA(numbers)) sort(present) else present[order(numbers)]
  in_order <- vapply(
    declared, function(levels) !is.unsorted(match(levels, sorted), na.rm = TRUE), NA
  )
  if (all(in_order)) sorted else intersect(unlist(c(declared, present)), present)
}

abort_unseen_level <- function(expr, unseen, known) {
  abort("level",
    "`{show_data(expr)}` has the level {name_list(unseen)}, which the fit has not seen.",
    i = "Its levels are {name_list(known)}."
  )
}

abort_if_numbers_as_text <- function(value, label, frame = NULL) {
  if (!is.character(check_encoding(value, label, frame))) {
    return()
  }
  distinct <- enc2utf8(unique(value[!is.na(value)]))
  is_number <- !is.na(suppressWarnings(as.double(sub(",", ".", distinct, fixed = TRUE))))
  has_currency <- grepl("[0-9]", distinct, useBytes = TRUE) & !is_number
  if (any(has_currency)) {
    amounts <- amount_parts(trimws(distinct))
    has_currency <- has_currency & !is.na(amounts$sign) & nzchar(amounts$currency)
  }
  if (!any(is_number | has_currency)) {
    return()
  }
  text <- if (all(is_number)) distinct[1] else distinct[!is_number]
  abort("type", "`{label}` holds numbers, but is stored as text.",
    x = "It has {first_few(dQuote(text, FALSE))} in {show_rows(which(value %in% text), frame)}.",
    i = "{if (any(has_currency)) 'Remove the currency' else 'Correct those values'} and use
    `as.numeric()`, or use `factor()` if they are categories."
  )
}

# A factor's own contrasts: a matrix with a row for each of its levels, or the name of one of R's.
own_contrasts <- function(value) {
  own <- attr(value, "contrasts")
  if (is.null(own) || (is_string(own) && own %in% getNamespaceExports("stats"))) {
    return(own)
  }
  `rownames<-`(as.matrix(stats::contrasts(value)), levels(value))
}

# Those contrasts for the `levels` that the data hold; NULL if they are for other levels.
contrasts_for <- function(own, levels) {
  if (is_string(own) && length(levels) > 1) {
    return(getExportedValue("stats", own)(levels))
  }
  if (is.matrix(own) && setequal(rownames(own), levels)) own[levels, , drop = FALSE]
}

warn_if_contrasts_lost <- function(own, levels, label) {
  if (is.matrix(own) && !setequal(rownames(own), levels)) {
    warn("contrasts",
      "The contrasts of `{label}` are for {name_list(rownames(own))}, but its levels in these rows
      are {name_list(levels)}, so they are not used.",
      i = "Use `droplevels()` on the rows that you keep, and then set the contrasts."
    )
  }
}

# An expression for each column of the `contrasts`, or without them for each level.
level_columns <- function(expr, levels, group, contrasts = NULL) {
  dummy <- function(level) call(".is_level", expr, level, group)
  if (is.null(contrasts)) {
    return(lapply(stats::setNames(nm = levels), dummy))
  }
  columns <- lapply(seq_len(ncol(contrasts)), function(j) {
    used <- which(contrasts[, j] != 0)
    if (identical(unname(contrasts[used, j]), 1)) {
      return(dummy(levels[[used]]))
    }
    call(".contrast", expr, as.vector(levels), unname(contrasts[, j]))
  })
  stats::setNames(columns, colnames(contrasts) %||% seq_along(columns))
}

# The number of each value's alternative; NA where it has none.
match_codes <- function(value, codes) {
  labels <- attr(value, "labels", exact = TRUE)
  if (is.character(codes) && is.numeric(value)) {
    codes <- if (any(codes %in% names(labels))) {
      labels[codes]
    } else {
      suppressWarnings(as.double(codes))
    }
  }
  if (is.factor(value)) {
    numbers <- match(levels(value), as.character(codes))
    return(if (identical(numbers, seq_along(numbers))) value else numbers[value])
  }
  if (is_numbered_already(value, codes)) value else match(value, codes, incomparables = NA)
}

is_numbered_already <- function(value, codes) {
  if (!is.integer(value) || !identical(as.character(codes), as.character(seq_along(codes)))) {
    return(FALSE)
  }
  range <- scan_vectors(list(value))
  all(range$finite, range$least >= 1, range$most <= length(codes))
}

# 1 or 0 for the marks of long data, and 2 for other text.
as_marks <- function(value) {
  if (!is_categorical(value)) {
    return(value)
  }
  distinct <- if (is.factor(value)) levels(value) else unique(value)
  meaning <- c(yes = 1L, true = 1L, "1" = 1L, no = 0L, false = 0L, "0" = 0L)[label_keys(distinct)]
  meaning[is.na(meaning) & !is.na(distinct)] <- 2L
  unname(meaning)[if (is.factor(value)) value else match(value, distinct)]
}
