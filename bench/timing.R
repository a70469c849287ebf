# The median time of a call and its last value. Quick calls are repeated for about `budget` seconds,
# after a first one that loads code and is not counted. The file `flag` exists during that one.
timed <- function(call, budget = 4, flag = tempfile()) {
  once <- function() {
    started <- Sys.time()
    value <- call()
    list(seconds = as.double(Sys.time() - started, units = "secs"), value = value)
  }
  invisible(gc())
  file.create(flag)
  first <- once()
  unlink(flag)
  if (first$seconds > 2 * budget) {
    return(first)
  }
  runs <- replicate(min(max(3, budget / first$seconds), 200), once(), simplify = FALSE)
  list(seconds = stats::median(vapply(runs, `[[`, 0, "seconds")), value = first$value)
}

# Peak resident memory in bytes while `expr` runs, above that before it. Needs Linux.
extra_memory <- function(expr) {
  status <- function(field) {
    1024 * as.double(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE)))
  }
  invisible(gc())
  cat("5", file = "/proc/self/clear_refs") # resets the peak
  before <- status("^VmRSS")
  force(expr)
  c(above = status("^VmHWM") - before, peak = status("^VmHWM"))
}

# The CPU time that `expr` takes, on all threads.
cpu_seconds <- function(expr) sum(system.time(expr)[c("user.self", "sys.self")])
