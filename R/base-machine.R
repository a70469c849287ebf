# The instruction set and the number of threads for one call.

loaded_in <- new.env(parent = emptyenv())

.onLoad <- function(libname, pkgname) { # nolint: object_name_linter.
  loaded_in$process <- Sys.getpid()
  loaded_in$fork <- is_within_fork()
  # marginaleffects takes other packages' models only if they are listed here.
  classes <- union(getOption("marginaleffects_model_classes"), "snm_fit")
  options(marginaleffects_model_classes = classes)
}

# Unloading the library ends its threads.
.onUnload <- function(libpath) { # nolint: object_name_linter.
  library.dynam.unload("snmchoice", libpath)
}

choose_machine <- function(control = list()) {
  list(
    simd = choose_simd(control$simd %||% "auto"),
    threads = choose_threads(control$threads, this_machine()$processors)
  )
}

this_machine <- function() loaded_in$machine %||% examine_machine(.Call(C_machine))

choose_simd <- function(wanted = "auto") {
  sound <- this_machine()$simd
  if (!wanted %in% c("auto", sound)) {
    abort("simd", "This processor or build cannot run `simd = \"{wanted}\"`.",
      i = "Use \"auto\", or one of {first_few(dQuote(sound, FALSE))}."
    )
  }
  if (wanted == "auto") sound[length(sound)] else wanted
}

# Keeps the instruction sets whose kernels agree with the baseline's, and says once if any do not.
examine_machine <- function(found) {
  sound <- found$simd[found$agrees]
  loaded_in$machine <- list(simd = sound, processors = min(found$processors, container_quota()))
  if (!all(found$agrees)) {
    notice <- new_condition("simd", "message", c(
      "The {first_few(found$simd[!found$agrees])} kernels give wrong results on this machine, so
      snmchoice uses the {sound[length(sound)]} kernels.",
      i = "Results are not affected. Please report this, with your processor and compiler."
    ), list(), environment())
    notice$message <- paste0(notice$message, "\n")
    message(notice)
  }
  loaded_in$machine
}

# `wanted` overrides what the process was allotted, but not OpenMP's hard limit.
choose_threads <- function(wanted, processors) {
  # A fork has none of its parent's threads, and its siblings need the other processors.
  if (loaded_in$fork || Sys.getpid() != loaded_in$process) {
    return(1L)
  }
  is_checked <- !tolower(Sys.getenv("_R_CHECK_LIMIT_CORES_")) %in% c("", "false")
  min(
    wanted %||% min(count_in_variable("OMP_NUM_THREADS") %||% processors, allotted_cores(), 256L),
    count_in_variable("OMP_THREAD_LIMIT"), if (is_checked) 2L
  )
}

# The cores that Slurm, Grid Engine, PBS, Torque, LSF and Fujitsu's scheduler give a job, and the
# variable from which parallel sets the option `mc.cores`.
allotment_variables <- c(
  "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS", "PBS_NUM_PPN", "PBS_NP",
  "LSB_DJOB_NUMPROC", "PJM_VNODE_CORE", "MC_CORES"
)

# Every count that a scheduler or the option `mc.cores` states. The option outranks its variable,
# and future sets it to 0 on a worker that may start no others.
allotted_cores <- function() {
  option <- getOption("mc.cores")
  has_option <- is_number(option)
  stated <- allotment_variables[nzchar(Sys.getenv(allotment_variables))]
  stated <- stated[!(has_option & stated == "MC_CORES")]
  c(unlist(lapply(stated, count_in_variable)), if (has_option) as.integer(min(max(option, 1), 256)))
}

# NULL unless it starts with a positive whole number. "4,2" gives counts for nested loops.
count_in_variable <- function(name) {
  text <- Sys.getenv(name)
  if (nzchar(text) && grepl("^ *0*[1-9][0-9]{0,8} *(,|$)", text)) as.integer(sub(",.*", "", text))
}

# Whether mclapply() or its kin made this process. They keep mcfork()'s result as `f`, which in the
# child stands for the master.
is_within_fork <- function() {
  isNamespaceLoaded("parallel") && any(vapply(sys.frames(), function(frame) {
    identical(topenv(frame), asNamespace("parallel")) && inherits(frame[["f"]], "masterProcess")
  }, NA))
}

# How many processors' time Linux's control groups allow, rounded up; NULL if they set no limit. The
# limit of any group above this process's own counts too.
container_quota <- function(membership = "/proc/self/cgroup", root = "/sys/fs/cgroup") {
  pattern <- "^[0-9]+:(([^:]*,)?cpu(,[^:]*)?)?:/"
  groups <- sub(pattern, "", grep(pattern, read_if_present(membership), value = TRUE))
  lineage <- lapply(strsplit(groups, "/", fixed = TRUE), Reduce, f = file.path, accumulate = TRUE)
  shares <- vapply(c(".", unlist(lineage)), function(group) {
    # The quota and its period: in one file in version 2, and in two in version 1.
    files <- c(
      file.path(root, group, "cpu.max"),
      file.path(root, "cpu", group, c("cpu.cfs_quota_us", "cpu.cfs_period_us"))
    )
    words <- unlist(strsplit(c("", unlist(lapply(files, read_if_present))), " ", fixed = TRUE))
    times <- suppressWarnings(as.numeric(words))
    times[1] / times[2]
  }, 0)
  shares <- shares[is.finite(shares) & shares > 0]
  if (length(shares)) as.integer(ceiling(min(shares, .Machine$integer.max)))
}

read_if_present <- function(path) {
  if (file.access(path, 4) != 0) {
    return(character())
  }
  tryCatch(suppressWarnings(readLines(path)), error = function(e) character())
}

# A column for each numeric vector, all of one length.
scan_vectors <- function(vectors, machine = choose_machine()) {
  ranges <- .Call(C_scan, vectors, machine)
  list(
    least = ranges[1, ], most = ranges[2, ], finite = ranges[3, ] == 1, binary = ranges[4, ] == 1
  )
}
