# The instruction set and the number of threads for one call.

loaded_in <- new.env(parent = emptyenv())

.onLoad <- function(libname, pkgname) { # nolint: object_name_linter.
  loaded_in$process <- Sys.getpid()
  loaded_in$machine <- .Call(C_machine)
}

# OpenMP's threads do not survive a fork, and a child that asks for them hangs.
is_forked <- function() {
  Sys.getpid() != loaded_in$process ||
    (.Platform$OS.type == "unix" && isTRUE(get0("isChild", asNamespace("parallel"))()))
}

choose_machine <- function(control = list()) {
  supported <- loaded_in$machine$simd
  simd <- control$simd %||% "auto"
  if (simd == "auto") {
    simd <- supported[length(supported)]
  } else if (!simd %in% supported) {
    abort("simd", "This processor or build cannot run `simd = \"{simd}\"`.",
      i = "Use \"auto\", or one of {first_few(dQuote(supported, FALSE))}."
    )
  }
  threads <- control$threads %||% min(loaded_in$machine$threads, 256L)
  if (!tolower(Sys.getenv("_R_CHECK_LIMIT_CORES_")) %in% c("", "false")) {
    threads <- min(threads, 2L)
  }
  list(simd = simd, threads = if (is_forked()) 1L else threads)
}

# A column for each numeric vector, all of one length.
scan_vectors <- function(vectors, machine = choose_machine()) {
  ranges <- .Call(C_scan, vectors, machine)
  list(
    least = ranges[1, ], most = ranges[2, ], finite = ranges[3, ] == 1, binary = ranges[4, ] == 1
  )
}
