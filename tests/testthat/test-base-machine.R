# Enough work in one pass for several threads.
threaded_fit <- function(threads) {
  snm_fit(
    choice ~ pf + cl + loc, snmchoice::electricity,
    situation = ~obsID, alternative = ~alt, panel = ~id, random = c(pf = "normal"),
    draws = snm_draws(64), control = snm_control(threads = threads)
  )
}

# The value of `code` in a new R process, which has not loaded the package but can. `...` are
# its environment variables.
in_new_process <- function(code, ...) {
  files <- file.path(withr::local_tempdir(), c("script.R", "value.rds"))
  writeLines(deparse(bquote({
    .libPaths(.(.libPaths()))
    threaded_fit <- .(call("function", formals(threaded_fit), body(threaded_fit)))
    saveRDS(.(substitute(code)), .(files[2]))
  })), files[1])
  unset <- list(
    R_TESTS = NA, OMP_NUM_THREADS = NA, OMP_THREAD_LIMIT = NA, `_R_CHECK_LIMIT_CORES_` = NA
  )
  withr::local_envvar(utils::modifyList(unset, list(...)))
  status <- system2(file.path(R.home("bin"), "Rscript"), shQuote(files[1]), timeout = 600)
  expect_identical(status, 0L)
  readRDS(files[2])
}

local_machine <- function(found, env = parent.frame()) {
  choose_machine()
  real <- loaded_in$machine
  withr::defer(assign("machine", real, loaded_in), env)
  examine_machine(found)
}

test_that("every instruction set that runs here agrees with the baseline", {
  found <- .Call(C_machine)
  expect_true(all(found$agrees))
  expect_identical(choose_machine()$simd, found$simd[length(found$simd)])
})

test_that("kernels that disagree are dropped, with one message", {
  found <- list(simd = c("baseline", "avx2", "avx512"), agrees = c(TRUE, TRUE, FALSE))
  here <- environment()
  expect_message(
    local_machine(c(found, processors = 1L), here), "avx512 kernels give wrong .* uses the avx2",
    class = "snm_message_simd"
  )
  expect_identical(expect_silent(choose_machine())$simd, "avx2")
  expect_error(choose_machine(list(simd = "avx512")), class = "snm_error_simd")
})

test_that("a scheduler's allotment and `mc.cores` limit the threads by default", {
  unset <- c(allotment_variables, "OMP_NUM_THREADS", "OMP_THREAD_LIMIT", "_R_CHECK_LIMIT_CORES_")
  withr::local_envvar(setNames(rep(NA, length(unset)), unset))
  threads <- function(..., cores = NULL, wanted = NULL) {
    withr::local_options(list(mc.cores = cores))
    withr::with_envvar(c(R_TESTS = NA, ...), choose_threads(wanted, processors = 8L))
  }
  for (name in c("SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC")) {
    expect_identical(threads(setNames("3", name)), 3L)
  }
  expect_identical(threads(SLURM_CPUS_PER_TASK = "2", SLURM_CPUS_ON_NODE = "6"), 2L)
  expect_identical(threads(NSLOTS = "64"), 8L)
  expect_identical(threads(NSLOTS = "2", OMP_NUM_THREADS = "6"), 2L)
  expect_identical(threads(NSLOTS = "2", cores = 1, wanted = 5L), 5L)
  expect_identical(threads(cores = 4, MC_CORES = "2"), 4L)
  expect_identical(threads(cores = 0), 1L)
})

test_that("OpenMP's variables and R's checks limit the threads", {
  withr::local_envvar(setNames(rep(NA, length(allotment_variables)), allotment_variables))
  withr::local_options(list(mc.cores = NULL))
  threads <- function(wanted = NULL, count = NA, limit = NA, check = NA) {
    withr::local_envvar(
      OMP_NUM_THREADS = count, OMP_THREAD_LIMIT = limit, `_R_CHECK_LIMIT_CORES_` = check
    )
    choose_threads(wanted, processors = 8L)
  }
  expect_identical(threads(), 8L)
  expect_identical(threads(count = "3"), 3L)
  expect_identical(threads(count = " 12, 2"), 12L)
  expect_identical(threads(count = "5000"), 256L)
  expect_identical(threads(6L, count = "3"), 6L)
  expect_identical(threads(limit = "4"), 4L)
  expect_identical(threads(6L, limit = "4"), 4L)
  expect_identical(threads(6L, check = "TRUE"), 2L)
  expect_identical(threads(6L, check = "false"), 6L)
  for (junk in c("", "0", "-2", "many", "2.5", "99999999999")) {
    expect_identical(threads(count = junk, limit = junk), 8L)
  }
})

test_that("a container's quota is the tightest among its control groups", {
  quota <- function(membership, ...) {
    root <- withr::local_tempdir()
    files <- c(list(membership = membership), list(...))
    for (name in names(files)) {
      dir.create(dirname(file.path(root, name)), recursive = TRUE, showWarnings = FALSE)
      writeLines(files[[name]], file.path(root, name))
    }
    container_quota(file.path(root, "membership"), root)
  }
  expect_identical(quota("0::/", cpu.max = "150000 100000"), 2L)
  expect_identical(quota("0::/", cpu.max = "1000 100000"), 1L)
  expect_identical(
    quota("0::/job/step", `job/cpu.max` = "300 100", `job/step/cpu.max` = "600 100"), 3L
  )
  expect_identical(
    quota("0::/job/step", `job/cpu.max` = "max 100", `job/step/cpu.max` = "600 100"), 6L
  )
  version_1 <- function(time) {
    quota(
      c("5:cpuset:/other", "4:cpu,cpuacct:/job"),
      `cpu/job/cpu.cfs_quota_us` = time, `cpu/job/cpu.cfs_period_us` = "100",
      `cpu/other/cpu.cfs_quota_us` = "100", `cpu/other/cpu.cfs_period_us` = "100"
    )
  }
  expect_identical(version_1("400"), 4L)
  expect_null(version_1("-1"))
  expect_null(quota("0::/", cpu.max = "max 100000"))
  expect_null(quota("0::/", cpu.max = ""))
  expect_null(container_quota(tempfile(), tempfile()))
})

test_that("the default is the processors that the process is allowed", {
  skip_on_cran()
  skip_on_os(c("windows", "mac", "solaris"))
  expect_identical(.Call(C_machine)$processors, length(parallel::mcaffinity()))
  threads <- in_new_process({
    parallel::mcaffinity(parallel::mcaffinity()[1])
    asNamespace("snmchoice")$choose_machine()$threads
  })
  expect_identical(threads, 1L)
})

test_that("threads spread over the processors where OpenMP has pinned R's own", {
  skip_on_cran()
  skip_on_os(c("windows", "mac", "solaris"))
  seen <- in_new_process(OMP_PROC_BIND = "true", {
    library(snmchoice)
    threaded_fit(1)
    before <- list.files("/proc/self/task")
    threaded_fit(2)
    status <- file.path("/proc/self/task", setdiff(list.files("/proc/self/task"), before), "status")
    list(
      threads = asNamespace("snmchoice")$choose_machine()$threads,
      allowed = grep("^Cpus_allowed:", readLines(status), value = TRUE)
    )
  })
  own <- grep("^Cpus_allowed:", readLines("/proc/self/status"), value = TRUE)
  expect_identical(seen$allowed, own)
  expect_identical(seen$threads, min(length(parallel::mcaffinity()), container_quota(), 256L))
})

test_that("a fork uses one thread, whether it loads the package or inherits it", {
  skip_on_cran()
  skip_on_os("windows")
  threads <- in_new_process(OMP_NUM_THREADS = "3", {
    ask <- function(...) asNamespace("snmchoice")$choose_machine()$threads
    forks <- function() {
      cluster <- parallel::makeForkCluster(1)
      on.exit(parallel::stopCluster(cluster))
      c(
        parallel::mclapply(1:2, ask, mc.cores = 2), parallel::clusterCall(cluster, ask),
        parallel::mccollect(parallel::mcparallel(ask()))
      )
    }
    # With one core, mclapply() does not fork.
    unlist(c(forks(), parallel::mclapply(1, ask, mc.cores = 1), forks()), use.names = FALSE)
  })
  expect_identical(threads, rep(c(1L, 3L, 1L), c(4, 1, 4)))
})

test_that("the core ends a loop in a fork that asks for its parent's threads", {
  skip_on_os("windows")
  vectors <- rep(list(as.double(1:6e5)), 4)
  scan <- function() scan_vectors(vectors, list(simd = "baseline", threads = 2L))
  in_parent <- scan()
  child <- parallel::mcparallel(scan())
  withr::defer(tools::pskill(child$pid))
  expect_identical(parallel::mccollect(child, wait = FALSE, timeout = 60)[[1]], in_parent)
})

test_that("the package fits with threads after it is unloaded and loaded again", {
  skip_on_cran()
  rounds <- in_new_process(replicate(3, simplify = FALSE, {
    library(snmchoice)
    estimates <- coef(threaded_fit(3))
    unloadNamespace("snmchoice")
    list(estimates = estimates, is_loaded = "snmchoice" %in% names(getLoadedDLLs()))
  }))
  expected <- list(estimates = coef(threaded_fit(1)), is_loaded = FALSE)
  expect_identical(rounds, rep(list(expected), 3))
})

test_that("threads sleep when idle, leave signals to R, and end with the package", {
  skip_on_cran()
  skip_on_os(c("windows", "mac", "solaris"))
  seen <- in_new_process({
    library(snmchoice)
    tasks <- function() list.files("/proc/self/task")
    status <- function(field) {
      vapply(file.path("/proc/self/task", started, "status"), function(path) {
        sub(".*\t", "", grep(paste0("^", field, ":"), readLines(path), value = TRUE))
      }, "", USE.NAMES = FALSE)
    }
    eventually <- function(holds) {
      for (attempt in 1:600) if (!holds()) Sys.sleep(0.1)
      holds()
    }
    threaded_fit(1) # a BLAS may start threads of its own
    before <- tasks()
    for (again in 1:2) threaded_fit(3)
    started <- setdiff(tasks(), before)
    asleep <- eventually(function() all(status("State") == "S (sleeping)"))
    blocked <- strtoi(substring(status("SigBlk"), 16), 16)
    unloadNamespace("snmchoice")
    ended <- eventually(function() !any(started %in% tasks()))
    list(started = length(started), asleep = asleep, blocked = blocked, ended = ended)
  })
  expect_identical(seen[-3], list(started = 2L, asleep = TRUE, ended = TRUE))
  expect_true(all(bitwAnd(seen$blocked, 2^(tools::SIGINT - 1)) > 0))
})

test_that("threads are usable after a fit is cut short between their loops", {
  skip_on_cran()
  expected <- coef(threaded_fit(1))
  long <- fit_electricity(
    panel = ~id, random = six_normals, draws = snm_draws(2000), fun = snm_objective,
    control = snm_control(threads = 2)
  )
  # R looks at its time limit where it looks for an interrupt, and leaves in the same way.
  withr::defer(setTimeLimit())
  expect_error(
    {
      setTimeLimit(elapsed = 0.3, transient = TRUE)
      repeat long$hessian(long$start)
    },
    gettext("reached elapsed time limit", domain = "R")
  )
  setTimeLimit()
  expect_identical(coef(threaded_fit(2)), expected)
})
