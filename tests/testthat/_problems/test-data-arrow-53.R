# Extracted from test-data-arrow.R:53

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
for (format in c("parquet", "feather")) {
    dataset <- local_dataset(rows, partitioning = "wave", format = format)
    fit <- fit_to(dataset)
    expect_same_fit(fit, expected, "cluster")
    expect_length(stored_files(fit), 3)
    expect_named(read_file(shard_path(stored_files(fit), 1), only = "x"), c("x", "wave"))
    expect_close(sort(predict(expected, dataset)), sort(predict(expected)), 1e-12)
    expect_close(
      snm_shares(unserialize(serialize(fit, NULL)))$share, snm_shares(expected)$share, 1e-5
    )
  }
