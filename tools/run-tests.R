# Tests the installed package, prints the counts, and exits with status 1 on a failure or warning.
run_tests <- function(filter = NA, slow = TRUE, reporter = "check") {
  Sys.setenv(NOT_CRAN = tolower(slow))
  machine <- asNamespace("snmchoice")$choose_machine()
  cat(sprintf(
    "Testing on R %s for %s, in %s, with the %s kernels.\n",
    getRversion(), R.version$platform, Sys.getlocale("LC_CTYPE"), machine$simd
  ))
  results <- as.data.frame(testthat::test_dir("tests/testthat",
    filter = if (!is.na(filter)) filter, reporter = reporter, package = "snmchoice",
    load_package = "installed", stop_on_failure = FALSE
  ))
  failed <- sum(results$failed, results$error, results$warning)
  cat(
    sprintf("%d passed, %d failed, %d skipped\n", sum(results$passed), failed, sum(results$skipped))
  )
  quit(status = as.integer(failed > 0))
}
