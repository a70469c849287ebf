# The benchmark. From the package's root:
#
#   Rscript bench/run.R               everything, into vignettes/figures/
#   Rscript bench/run.R paper scaling just those
#
# It installs snmchoice and the peers. Each contestant runs in a new R process with two threads.

source("tools/install.R")
install_missing(
  c(
    "callr", "choicer", "data.table", "dfidx", "logitr", "mlogit", "nanoparquet", "survival",
    "testthat"
  )
)
install_snmchoice()

load_benchmark <- function() {
  library(snmchoice)
  files <- c(
    "data", "timing", "cases", "measures", "integration", "optima", "quantities", "search", "bayes",
    "rivals", "inner", "stated", "release", "destinations", "many", "results"
  )
  for (file in files) {
    source(file.path("bench", paste0(file, ".R")))
  }
}
load_benchmark()

# The value of `code`, or NULL if `overdue()` comes true first.
in_new_process <- function(code, overdue = function() FALSE) {
  process <- callr::r_bg(
    function(load, code) {
      load()
      eval(code, globalenv())
    },
    list(load_benchmark, as.expression(code)),
    stdout = NULL, stderr = NULL,
    env = c(callr::rcmd_safe_env(), OMP_NUM_THREADS = "2", R_DATATABLE_NUM_THREADS = "2")
  )
  on.exit(process$kill())
  while (process$is_alive()) {
    if (overdue()) {
      return(NULL)
    }
    process$wait(1000)
  }
  process$get_result()
}

# The limit counts the first call alone, and not the preparation of its data.
run_contestant <- function(name, tool, limit) {
  flag <- tempfile()
  result <- in_new_process(
    bquote({
      if (.(tool) == "clogit") library(survival)
      call <- races[[.(name)]]$prepare(.(tool))
      timed(call, flag = .(flag))
    }),
    function() isTRUE(difftime(Sys.time(), file.mtime(flag), units = "secs") > limit)
  )
  if (is.null(result)) list(seconds = NA, value = c(loglik = NA, passes = NA)) else result
}

run_race <- function(name) {
  race <- races[[name]]
  rows <- list()
  limit <- 300
  for (tool in c("snmchoice", "newton", Filter(is_present, race$peers))) {
    result <- run_contestant(name, tool, limit)
    loglik <- round(result$value[["loglik"]], 3)
    same_optimum <- abs(loglik - c(rows$snmchoice$loglik, loglik)[1]) <= race$within
    if (!is_ours(tool) && isTRUE(same_optimum)) {
      # A peer that can no longer be the fastest is stopped.
      limit <- min(limit, max(10, 1.1 * result$seconds))
    }
    rows[[tool]] <- data.frame(
      case = name, title = race$title, target = race$target, goal = race$goal, tool = tool,
      seconds = signif(result$seconds, 3), loglik = loglik,
      passes = signif(result$value[["passes"]], 3), same_optimum = same_optimum
    )
  }
  table <- do.call(rbind, unname(rows))
  rivals <- which(!is_ours(table$tool) & table$same_optimum)
  table$fastest_peer <- seq_len(nrow(table)) %in% rivals[which.min(table$seconds[rivals])]
  table$ratio <- signif(table$seconds / table$seconds[1], 3)
  print(table[-(2:4)], digits = 10, row.names = FALSE)
  if (any(table$loglik > table$loglik[1] + race$within, na.rm = TRUE)) {
    stop("In the case `", name, "` another fit is better than snmchoice's.")
  }
  table
}

run_measurement <- function(name) {
  table <- print(in_new_process(call(name)), row.names = FALSE, right = FALSE)
  if (!is.null(table)) cbind(case = name, table)
}

describe_machine <- function() {
  processor <- if (file.exists("/proc/cpuinfo")) {
    sub(".*: ", "", grep("^model name", readLines("/proc/cpuinfo"), value = TRUE)[1])
  }
  packages <- c("snmchoice", "choicer", "logitr", "mlogit", "survival")
  c(
    paste0(
      processor, ", ", parallel::detectCores(), " cores, ",
      asNamespace("snmchoice")$choose_machine()$simd, " kernels"
    ),
    paste0("R ", getRversion(), " with ", basename(extSoftVersion()[["BLAS"]])),
    paste(
      packages, vapply(packages, function(package) format(utils::packageVersion(package)), ""),
      collapse = ", "
    )
  )
}

# Replaces a case's rows in its table of figures.
record <- function(rows, table) {
  path <- file.path("vignettes/figures", paste0(table, ".csv"))
  others <- if (file.exists(path)) utils::read.csv(path)
  rows <- rbind(others[!others$case %in% rows$case, ], rows)
  utils::write.csv(rows[order(match(rows$case, cases)), ], path, row.names = FALSE)
}

own_tables <- c("scaling", "panels", "draws", "optima", "rivals")
cases <- c(names(races), measurements, own_tables)
chosen <- commandArgs(trailingOnly = TRUE)
for (name in if (length(chosen)) match.arg(chosen, cases, several.ok = TRUE) else cases) {
  if (name %in% names(races)) {
    record(run_race(name), "races")
  } else {
    record(run_measurement(name), if (name %in% own_tables) name else "measures")
  }
}
writeLines(describe_machine(), "vignettes/figures/machine.txt")
source("bench/plot.R")
