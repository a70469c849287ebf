# Compressed and re-encoded files become plain temporary ones, a piece at a time.

# ?snm_read states it.
most_unpacked_bytes <- 2e9

check_unpacked_size <- function(path, size, how, limit = most_unpacked_bytes) {
  if (size > limit) {
    abort_file(path,
      "unpacks to {how} {signif(size / 1e9, 2)} GB, and the limit is {limit / 1e9} GB.",
      i = "Split the data into several files for `snm_shards()`, or unpack them to a plain file.",
      class = "limit"
    )
  }
}

is_packed <- function(path) {
  !identical(guarded_read(path, first_bytes(path, 8)), stored_bytes(path, 8))
}

is_gzip <- function(path) starts_with_bytes(stored_bytes(path, 2), c(0x1f, 0x8b))

little_endian <- function(bytes) sum(as.integer(bytes) * 256^(seq_along(bytes) - 1))

# A gzip file is one or more members, each of which ends with its unpacked size modulo 2^32.
last_member_size <- function(path) little_endian(stored_bytes(path, 4, max(file.size(path) - 4, 0)))

# A member starts with three fixed bytes, then flags, a time, a level and an operating system.
earlier_member_sizes <- function(path) {
  bytes <- stored_bytes(path, min(file.size(path), 2^25))
  starts <- grepRaw(as.raw(c(0x1f, 0x8b, 8)), bytes, fixed = TRUE, all = TRUE)
  field <- function(offset) as.integer(bytes[starts + offset])
  starts <- starts[starts > 18 & field(3) %in% c(0, 4, 8) & field(8) %in% c(0, 2, 4) &
    field(9) %in% c(0:13, 19, 255)]
  field(-4) + 256 * (field(-3) + 256 * (field(-2) + 256 * field(-1)))
}

# The unpacked size, if all of the file is packed as tightly as its first `n` bytes.
projected_size <- function(path, n) {
  n <- min(n, file.size(path))
  start <- tempfile()
  on.exit(unlink(start))
  writeBin(stored_bytes(path, n), start)
  connection <- gzfile(start, "rb")
  on.exit(close(connection), add = TRUE, after = FALSE)
  size <- 0
  while (size < 2^27 && length(piece <- attempt_read(readBin(connection, "raw", 2^20))$value)) {
    size <- size + length(piece)
  }
  size * file.size(path) / n
}

# Unpacking up to the limit takes many seconds, so this goes by the sizes that the file declares.
# The projection tells how often they have wrapped around, and whether to trust the last one, which
# is noise in a truncated file.
check_gzip_size <- function(path, limit = most_unpacked_bytes) {
  tightest_packing <- 1032
  if (file.size(path) * tightest_packing <= limit) {
    return(invisible())
  }
  size <- sum(earlier_member_sizes(path))
  projected <- projected_size(path, 2^16)
  if (size <= limit && projected > limit) {
    projected <- projected_size(path, min(2^24, ceiling(2^26 * file.size(path) / projected)))
  }
  if (projected > limit / 4) {
    size <- size + last_member_size(path)
    size <- size + 2^32 * max(0, floor((projected - size) / 2^32 + 0.25))
  }
  check_unpacked_size(path, size, "about", limit)
}

# Writes the unpacked bytes to `copy`. `convert(bytes, is_last)` gives those that are `done`, and
# the `rest`, which must wait for the next piece.
unpack_file <- function(path, copy, convert = function(bytes, is_last) list(done = bytes),
                        limit = most_unpacked_bytes) {
  if (is_gzip(path)) check_gzip_size(path, limit)
  limit <- if (is_packed(path)) limit else Inf
  input <- gzfile(path, "rb")
  on.exit(close(input))
  output <- file(copy, "wb")
  on.exit(close(output), add = TRUE)
  size <- 0
  rest <- last_byte <- raw()
  repeat {
    piece <- guarded_read(path, readBin(input, "raw", 2^21))
    size <- size + length(piece)
    check_unpacked_size(path, size, "at least", limit)
    converted <- convert(if (length(rest)) c(rest, piece) else piece, !length(piece))
    if (length(attempt_read(writeBin(converted$done, output))$complaints)) {
      abort_file(path, "cannot be unpacked into '{dirname(copy)}'.", i = "Make room there.")
    }
    if (!length(piece)) break
    rest <- converted$rest
    last_byte <- piece[length(piece)]
  }
  if (is_gzip(path)) check_whole_gzip(path, size, last_byte)
  copy
}

# R reads a cut gzip file without complaint.
check_whole_gzip <- function(path, size, last_byte) {
  declared <- last_member_size(path)
  is_whole <- declared == size %% 2^32 ||
    (declared < size && identical(last_byte, as.raw(10))) ||
    declared + sum(earlier_member_sizes(path)) == size
  if (!is_whole) {
    abort_file(path, "is truncated.", i = "Copy or compress it again.")
  }
}

wide_encoding <- function(bytes) {
  marks <- list(
    "UTF-32LE" = c(255, 254, 0, 0), "UTF-32BE" = c(0, 0, 254, 255), "UTF-16LE" = c(255, 254),
    "UTF-16BE" = c(254, 255)
  )
  marked <- names(Filter(function(mark) starts_with_bytes(bytes, mark), marks))
  zeros <- which(bytes == 0)
  if (length(marked) || length(zeros) < length(bytes) / 4) {
    return(if (length(marked)) marked[1])
  }
  if (mean(zeros %% 2) < 0.5) "UTF-16LE" else "UTF-16BE"
}

# A piece may end inside a character, so it is cut at a line's end where it has one.
recode_piece <- function(bytes, is_last, encoding, path) {
  n <- length(bytes)
  line_end <- utils::tail(grepRaw(as.raw(10), bytes, fixed = TRUE, all = TRUE), 1)
  cuts <- if (is_last) n else c(line_end + 0:3, n - 0:3)
  for (cut in cuts[cuts >= 0 & cuts <= n]) {
    text <- tryCatch(iconv(list(bytes[seq_len(cut)]), encoding, "UTF-8"), error = function(e) NA)
    if (!is.na(text)) {
      return(list(done = charToRaw(text), rest = bytes[cut + seq_len(n - cut)]))
    }
  }
  abort_file(path, "is not valid {encoding}.", i = "Give its `encoding` to `snm_read()`.")
}

lone_returns <- function(bytes) {
  returns <- grepRaw(as.raw(13), bytes, fixed = TRUE, all = TRUE)
  returns[bytes[returns + 1] != 10]
}

# The path itself, or `copy`, which is then not compressed, ends its lines with a line feed and has
# one byte for each ASCII letter.
plain_text_file <- function(path, copy, encoding) {
  head <- guarded_read(path, first_bytes(path, 65536))
  if (!length(head)) {
    abort_file(path, "is empty.")
  }
  # Only the first piece has the mark that gives the order of bytes.
  if (is.null(encoding) || toupper(encoding) %in% c("UTF-16", "UTF-32")) {
    encoding <- wide_encoding(head) %||% encoding
  }
  if (is.null(encoding) && any(head == 0)) {
    abort_file(path, "has zero bytes, so it is not text, and it is in no other known format.",
      i = "`?snm_read` lists the formats. Read others with another package, and pass the data
      frame."
    )
  }
  mends_lines <- !is.null(encoding) || any(lone_returns(head) < 65536) || !any(head == 10)
  if (!mends_lines && !is_packed(path)) {
    return(path)
  }
  unpack_file(path, copy, function(bytes, is_last) {
    piece <- list(done = bytes)
    if (!is.null(encoding)) piece <- recode_piece(bytes, is_last, encoding, path)
    if (mends_lines) piece$done[lone_returns(piece$done)] <- as.raw(10)
    piece
  })
}
