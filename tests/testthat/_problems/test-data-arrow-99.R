# Extracted from test-data-arrow.R:99

# setup ------------------------------------------------------------------------
library(testthat)
test_env <- simulate_test_env(package = "snmchoice", path = "..")
attach(test_env, warn.conflicts = FALSE)

# prequel ----------------------------------------------------------------------
rows <- long_choices(200, -0.6 * price + 0.5 * x)
rows$wave <- rows$id %% 3
formula <- chosen ~ price + grade + x:wave | rich
fit_to <- function(data, ...) {
  snm_fit(formula, data, weights = ~w, cluster = "id", situation = ~task, alternative = ~alt, ...)
}
expected <- fit_to(rows)
local_dataset <- function(data, ..., format = "parquet", env = parent.frame()) {
  testthat::skip_if_not_installed("arrow")
  folder <- withr::local_tempdir(.local_envir = env)
  arrow::write_dataset(data, folder, format, ...)
  arrow::open_dataset(folder, format = format)
}

# test -------------------------------------------------------------------------
plain <- local_dataset(rows, partitioning = "wave", hive_style = FALSE)
folder <- dirname(dirname(plain$files[1]))
expect_same_fit(fit_to(arrow::open_dataset(folder, partitioning = "wave")), expected)
