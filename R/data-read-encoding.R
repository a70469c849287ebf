# Text becomes UTF-8 before anything else looks at it. stringi tells the encoding and converts.

# `file` itself if it is UTF-8 with line feeds, and otherwise `copy`, which then is.
utf8_file <- function(path, file, copy, encoding) {
  head <- stored_bytes(file, 2^16)
  if (!length(head)) {
    abort_file(path, "is empty.")
  }
  is_given <- !is.null(encoding)
  is_utf8 <- !is_given && is_utf8_text(path, file)
  if (is_utf8 && all(lone_returns(head) == 2^16)) {
    return(file)
  }
  require_package("stringi", "convert text to UTF-8 with line feeds")
  encoding <- encoding %||% if (is_utf8) "UTF-8" else other_encoding(head)
  over_text(path, file, copy, function(bytes) {
    decoded <- attempt_read(stringi::stri_encode(bytes, encoding, "UTF-8", to_raw = TRUE)[[1]])
    if (length(decoded$complaints)) {
      abort_file(path, "cannot be read as {encoding}.", i = "Give its `encoding` to `snm_read()`.")
    }
    check_is_text(path, decoded$value)
    if (!is_given && encoding == "windows-1252") check_western(path, bytes)
    replace(decoded$value, lone_returns(decoded$value), as.raw(10))
  })
  copy
}

is_utf8_text <- function(path, file) {
  is_utf8 <- TRUE
  over_text(path, file, NULL, function(bytes) {
    is_utf8 <<- is_utf8 && !has_zero(bytes) && validUTF8(rawToChar(bytes))
  })
  is_utf8
}

# One of those that ?snm_read lists. No detector can tell code pages apart in a table of numbers.
other_encoding <- function(head) {
  found <- stringi::stri_enc_detect(head)[[1]]
  c(grep("^UTF-(16|32)", found$Encoding[found$Confidence > 0.5], value = TRUE), "windows-1252")[1]
}

# As over_pieces(), but a piece runs on to a separator or a line's end, so that no character is
# split. Those have bytes below that of "0".
over_text <- function(path, file, copy, convert) {
  input <- file(file, raw = TRUE)
  over_pieces(path, input, copy, function(bytes) {
    end <- bytes[length(bytes)]
    while (end[length(end)] >= 0x30 && length(end) < 2^14 &&
      length(more <- readBin(input, "raw", 4))) {
      end <- c(end, more)
    }
    convert(if (length(end) > 1) c(bytes, end[-1]) else bytes)
  })
}

lone_returns <- function(bytes) {
  returns <- grepRaw(as.raw(13), bytes, fixed = TRUE, all = TRUE)
  returns[bytes[returns + 1] != 10]
}

has_zero <- function(bytes) length(grepRaw(as.raw(0), bytes, fixed = TRUE)) > 0

check_is_text <- function(path, bytes) {
  if (has_zero(bytes)) {
    abort_file(path, "has zero bytes, so it is not valid text, and it is in no other known format.",
      i = "`?snm_read` lists the formats. Read others with another package, and pass the data
      frame. For text in UTF-16, give its `encoding`."
    )
  }
}

# Western text has few accented letters in a row, unlike Cyrillic, Chinese or damaged UTF-8.
check_western <- function(path, bytes) {
  unlike_western <- "[\\x80-\\xff]{4}|[\\xc2\\xc3][\\x80-\\xbf]"
  if (grepl(unlike_western, rawToChar(bytes), perl = TRUE, useBytes = TRUE)) {
    abort_file(path, "has text that is neither UTF-8 nor, by its look, Windows-1252.",
      i = "Give its `encoding` to `snm_read()`, or save it as UTF-8."
    )
  }
}
