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
  text <- gsub("\\s+", " ", utf8_text(text))
  long <- nchar(text) > 60
  text[long] <- paste0(substr(text[long], 1, 57), "...")
  first_few(dQuote(text, FALSE), most)
}

utf8_text <- function(text) {
  legacy <- !validUTF8(text)
  text[legacy] <- iconv(text[legacy], "windows-1252", "UTF-8", sub = "?")
  Encoding(text) <- "UTF-8"
  text
}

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
      x = "{substr(utf8_text(attempt$complaints[1]), 1, 300)}"
    )
  }
  attempt$value
}

# The first bytes after unpacking: gzfile() also opens plain, bzip2 and xz files.
first_bytes <- function(path, n) {
  connection <- gzfile(path, "rb")
  on.exit(close(connection))
  readBin(connection, "raw", n)
}

stored_bytes <- function(path, n, from = 0) {
  connection <- file(path, "rb", raw = TRUE)
  on.exit(close(connection))
  seek(connection, from)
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
