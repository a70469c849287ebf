# Without workers only one shard is in memory at a time. A model of many terms, as a large factor
# gives, takes longer to compile than to evaluate, so its compiled shards wait in temporary files.

# The files are removed when `frame` ends. `room` is in bytes.
open_shelf <- function(frame, room = 2^30) {
  shelf <- mutable(list(folder = tempfile("snmchoice-shelf-"), room = room, items = list()))
  clear <- function() {
    shelf$room <- 0
    shelf$items <- list()
    unlink(shelf$folder, recursive = TRUE)
  }
  do.call(on.exit, list(as.call(list(clear)), add = TRUE), envir = frame)
  shelf
}

# Returns `compiled`. What finds no room, or cannot be written, is compiled again when it is needed.
put_on_shelf <- function(shelf, key, compiled) {
  if (is.null(shelf) || length(compiled$terms$weight) < 64) {
    return(compiled)
  }
  # The spec stays in memory, since the user's functions in it may not survive a copy.
  stored <- revise(compiled, spec = NULL)
  size <- as.double(utils::object.size(stored))
  if (size <= shelf$room) {
    path <- tempfile(tmpdir = shelf$folder)
    is_written <- unless_file_fails({
      dir.create(shelf$folder, showWarnings = FALSE, mode = "0700")
      saveRDS(stored, path, compress = FALSE)
      TRUE
    })
    shelf$room <- if (is.null(is_written)) 0 else shelf$room - size
    shelf$items[[key]] <- if (!is.null(is_written)) list(path = path, spec = compiled$spec)
  }
  compiled
}

# NULL if it is not there.
take_from_shelf <- function(shelf, key) {
  item <- shelf$items[[key]]
  stored <- if (!is.null(item)) unless_file_fails(readRDS(item$path))
  if (!is.null(stored)) revise(stored, spec = item$spec)
}

unless_file_fails <- function(expr) tryCatch(suppressWarnings(expr), error = function(e) NULL)
