# A compressed file becomes a plain temporary one. libarchive unpacks it, and sees that it is whole.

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

# Writes the unpacked bytes to `copy`. libarchive ignores gzip's checksum, and R ignores a missing
# end, so a gzip file has to pass both.
unpack_file <- function(path, copy, compression, limit = most_unpacked_bytes) {
  require_package("archive", "unpack compressed files")
  unpack <- function(input, output) {
    size <- 0
    over_pieces(path, input, output, function(piece) {
      check_unpacked_size(path, size <<- size + length(piece), "at least", limit)
      piece
    })
  }
  unpack(archive::file_read(path, "rb"), if (compression != "gzip") copy)
  if (compression == "gzip") unpack(gzfile(path), copy)
}
