# A line of progress that is written over.

# A function that shows a text on that line, which ends when `frame` returns; NULL if the `control`
# wants none.
progress_line <- function(control, frame) {
  if (!(control$progress %||% interactive())) {
    return(NULL)
  }
  is_open <- FALSE
  finish <- function() if (is_open) message("")
  do.call(on.exit, list(as.call(list(finish)), add = TRUE), envir = frame)
  function(text) {
    is_open <<- TRUE
    message("\r", text, "   ", appendLF = FALSE)
  }
}
