# What every reader needs: conditions that name the file, its bytes, and a stamp of its contents.

abort_file <- function(path, problem, ..., class = NULL, env = parent.frame()) {
  frame <- list2env(list(path = path), parent = env)
  abort(c(class, "file"), paste("The file '{path}'", problem), ..., env = frame)
}

inform_file <- function(path, news, ..., noun = "file", env = parent.frame()) {
  frame <- list2env(list(path = path), parent = env)
  lines <- c(paste("The", noun, "'{path}'", news), ...)
  condition <- new_condition("file", "message", lines, list(), frame)
  condition$message <- paste0(condition$message, "\n")
  message(condition)
}

# A file's own text, in quotes and short enough for a message.
show_text <- function(text, most = 3) {
  text <- gsub("\\s+", " ", iconv(text, "UTF-8", "UTF-8", sub = "?"))
  long <- nchar(text) > 60
  text[long] <- paste0(substr(text[long], 1, 57), "...")
  first_few(dQuote(text, FALSE), most)
}

# For bytes that are known to be UTF-8, whatever the locale.
marked_utf8 <- function(text) `Encoding<-`(text, "UTF-8")

trim_cells <- function(text) trimws(text, whitespace = "[\\h\\v\u200b\ufeff]")

# The `value` of `reading`, and the `complaints` that it made as warnings or as an error.
attempt_read <- function(reading) {
  complaints <- character()
  note <- function(condition) {
    complaints <<- c(complaints, conditionMessage(condition))
    NULL
  }
  value <- tryCatch(withCallingHandlers(reading, warning = function(w) {
    note(w)
    invokeRestart("muffleWarning")
  }), error = note)
  list(value = value, complaints = complaints)
}

# Readers warn of a short or damaged file and go on, which would lose rows.
guarded_read <- function(path, reading) {
  attempt <- attempt_read(reading)
  if (length(attempt$complaints)) {
    abort_file(path, "cannot be read whole. It may be truncated or damaged.",
      x = "{substr(iconv(attempt$complaints[1], '', 'UTF-8', sub = '?'), 1, 300)}"
    )
  }
  attempt$value
}

# Opens the connection `input`, reads it and closes it. What `convert(bytes)` makes of each piece
# is written to the file `copy`, unless that is NULL.
over_pieces <- function(path, input, copy, convert) {
  on.exit(close(input))
  guarded_read(path, open(input, "rb"))
  output <- if (!is.null(copy)) file(copy, "wb")
  on.exit(if (!is.null(output)) close(output), add = TRUE)
  while (length(piece <- guarded_read(path, readBin(input, "raw", 2^20)))) {
    piece <- convert(piece)
    if (!is.null(output) && length(attempt_read(writeBin(piece, output))$complaints)) {
      abort_file(path, "cannot be copied into '{dirname(copy)}'.", i = "Make room there.")
    }
  }
}

stored_bytes <- function(path, n, from = 0, unpacked = FALSE) {
  connection <- if (unpacked) gzfile(path, "rb") else file(path, "rb", raw = TRUE)
  on.exit(close(connection))
  if (from > 0) seek(connection, from)
  readBin(connection, "raw", n)
}

starts_with_bytes <- function(bytes, prefix) {
  prefix <- if (is.character(prefix)) charToRaw(prefix) else as.raw(prefix)
  length(bytes) >= length(prefix) && all(bytes[seq_along(prefix)] == prefix)
}

known_checksums <- new.env(parent = emptyenv())

# A string that changes with the file's contents, or NA if there is no such file. Up to
# `most_summed` bytes it is a checksum, which a copy shares, and which is summed again only when the
# file's times change. For a larger file it is the size and the time of the last change.
file_stamp <- function(path, most_summed = 2^26) {
  info <- file.info(path, extra_cols = FALSE)
  if (is.na(info$size) || info$isdir) {
    return(NA_character_)
  }
  times <- as.double(c(info$mtime, info$ctime))
  if (info$size > most_summed) {
    return(sprintf("%.0f bytes at %.6f", info$size, times[1]))
  }
  state <- list(normalizePath(path), info$size, times)
  known <- known_checksums[[path]]
  if (identical(known$state, state)) {
    return(known$checksum)
  }
  # Some file systems count time in steps of two seconds, within which a second write would hide.
  is_settled <- as.double(Sys.time()) - max(times) > 2
  checksum <- unname(tools::md5sum(path))
  known_checksums[[path]] <- if (is_settled) list(state = state, checksum = checksum)
  checksum
}

# `read(names)` gives those columns, or all for NULL. The attribute `unread` names the others.
read_some_columns <- function(names, only, read) {
  if (is.null(only) || anyDuplicated(names) || all(names %in% only)) {
    return(read(NULL))
  }
  kept <- if (any(names %in% only)) intersect(names, only) else names[1]
  table <- read(kept)
  attr(table, "unread") <- setdiff(names, kept)
  table
}
