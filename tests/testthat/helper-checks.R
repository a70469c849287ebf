# Expectations judge the largest error, where expect_equal() would judge the mean.

expect_close <- function(actual, expected, within, relative = FALSE) {
  actual <- as.numeric(actual)
  expected <- as.numeric(expected)
  stopifnot(length(actual) > 0, length(expected) %in% c(1, length(actual)))
  testthat::expect_lte(max(abs(actual - expected) / if (relative) abs(expected) else 1), within)
}

errors_of <- function(fit, type = NULL) sqrt(diag(vcov(fit, type = type)))

expect_known <- function(fit, case, loglik, within = 1e-4, errors_within = 1e-3) {
  table <- known[[case]] # nolint: object_usage_linter.
  testthat::expect_true(fit$converged)
  expect_close(logLik(fit), loglik, within)
  expect_close((coef(fit)[rownames(table)] - table[, 1]) / table[, 2], 0, errors_within)
  types <- c("hessian", "robust", "bhhh", if (!is.null(fit$cluster)) "cluster")
  for (column in seq_len(min(ncol(table) - 1, length(types)))) {
    expect_close(
      errors_of(fit, types[column])[rownames(table)], table[, column + 1], errors_within,
      relative = TRUE
    )
  }
}

expect_same_fit <- function(fit, other, types = c("hessian", "robust"), within = 3e-4) {
  names <- names(coef(other))
  testthat::expect_setequal(names(coef(fit)), names)
  testthat::expect_true(fit$converged)
  expect_close(logLik(fit), logLik(other), 1e-6)
  expect_close((coef(fit)[names] - coef(other)) / errors_of(other, "hessian"), 0, within)
  for (type in types) {
    expect_close(errors_of(fit, type)[names], errors_of(other, type), within, relative = TRUE)
  }
}

# Five-point differences, with a column for each element of x.
numeric_slopes <- function(fun, x, h = 1e-4) {
  sapply(seq_along(x), function(k) {
    at <- function(step) fun(replace(x, k, x[k] + step * h))
    (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * h)
  })
}

expect_exact_derivatives <- function(objective, x, within = 1e-7) {
  gradient <- objective$gradient(x)
  hessian <- objective$hessian(x)
  expect_close(gradient, numeric_slopes(objective$loglik, x), within * max(1, abs(gradient)))
  expect_close(hessian, numeric_slopes(objective$gradient, x), within * max(1, abs(hessian)))
}

# The value, and the warnings' messages by class.
with_warnings <- function(expr) {
  caught <- list()
  value <- withCallingHandlers(expr, warning = function(w) {
    caught[[length(caught) + 1]] <<- w
    invokeRestart("muffleWarning")
  })
  list(
    value = value,
    warnings = stats::setNames(
      vapply(caught, conditionMessage, ""), vapply(caught, function(w) class(w)[1], "")
    )
  )
}

# Shows the class and the message, whatever version of testthat formats conditions.
expect_error_snapshot <- function(...) {
  env <- parent.frame()
  lines <- unlist(lapply(eval(substitute(alist(...))), function(code) {
    error <- testthat::expect_error(eval(code, env), class = "snm_error")
    c(paste0("<", class(error)[1], ">"), conditionMessage(error), "")
  }))
  testthat::expect_snapshot_output(writeLines(lines))
}

instruction_sets <- function() .Call(asNamespace("snmchoice")$C_machine)$simd

# A property test's seeds. For a longer hunt, set SNMCHOICE_SEEDS to how many times as many.
property_seeds <- function(n) seq_len(n * as.numeric(Sys.getenv("SNMCHOICE_SEEDS", "1")))

# The value of `task(ready, ...)` in another R, which is interrupted `delay` seconds after the task
# has made the file `ready`.
when_interrupted <- function(task, ..., delay = 0) {
  skip_on_cran()
  skip_on_os("windows")
  skip_if_not_installed("callr")
  session <- callr::r_session$new()
  withr::defer(session$close())
  ready <- withr::local_tempfile()
  session$call(task, list(ready, ...))
  for (i in 1:1200) if (!file.exists(ready)) Sys.sleep(0.05)
  Sys.sleep(delay)
  session$interrupt()
  session$poll_process(60000)
  session$read()$result
}

# For tests of the formulas, in which a few clusters will do.
with_few_clusters <- function(expr) suppressWarnings(expr, classes = "snm_warning_few_clusters")
