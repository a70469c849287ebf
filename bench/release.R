# Release 0.2.0 as a peer, built from its commit into the cache.

cache_folder <- function(...) {
  file.path(Sys.getenv("XDG_CACHE_HOME", path.expand("~/.cache")), "snmchoice", ...)
}

release_library <- function(commit = "daa0d69") {
  library <- cache_folder(paste0("release-", commit))
  if (!dir.exists(file.path(library, "snmchoice"))) {
    source <- tempfile()
    dir.create(library, recursive = TRUE, showWarnings = FALSE)
    system2("git", c("archive", "-o", paste0(source, ".tar"), commit))
    utils::untar(paste0(source, ".tar"), exdir = source)
    system2(file.path(R.home("bin"), "R"), c("CMD", "INSTALL", "-l", library, source), FALSE)
  }
  library
}

# The value of `fun(...)` in a new process with that release attached, and `cpu_seconds()` at hand.
in_release <- function(fun, ...) {
  environment(fun) <- globalenv()
  callr::r(
    function(fun, arguments) {
      library(snmchoice)
      source("bench/timing.R")
      do.call(fun, arguments)
    },
    list(fun, list(...)),
    libpath = c(release_library(), .libPaths())
  )
}
