# A line of progress that is written over.

# Its `renew` is that of the innermost open line, if any.
progress_state <- new.env(parent = emptyenv())

# The seconds after which a line without news shows its time. The core asks four times a second.
progress_silence <- 1.5

# A function that shows a text on that line, which ends when `frame` returns; NULL if the `control`
# wants none. `clock` gives seconds.
progress_line <- function(control, frame, clock = function() proc.time()[["elapsed"]]) {
  if (!(control$progress %||% interactive())) {
    return(NULL)
  }
  started <- shown_at <- clock()
  latest <- "Starting"
  width <- 0
  write <- function(text) {
    shown_at <<- clock()
    width <<- max(width, nchar(text))
    message("\r", formatC(text, width = -width), appendLF = FALSE)
  }
  outer <- progress_state$renew
  progress_state$renew <- function() {
    if (clock() - shown_at >= progress_silence) {
      write(sprintf("%s (%.0f s)", latest, clock() - started))
    }
  }
  finish <- function() {
    progress_state$renew <- outer
    if (width > 0) message("")
  }
  do.call(on.exit, list(as.call(list(finish)), add = TRUE), envir = frame)
  function(text) {
    latest <<- text
    write(text)
  }
}

# src/bridge/host.c calls this.
renew_progress <- function() if (!is.null(progress_state$renew)) progress_state$renew()
