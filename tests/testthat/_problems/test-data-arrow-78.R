# Extracted from test-data-arrow.R:78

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
keys <- data.frame(
    region = c("NA", "EU", NA), zone = c("098", "099", "100"), round = c("1.1", "1.10", "2"),
    day = as.Date("2026-01-01") + 0:2
  )
written <- local_dataset(cbind(rows, keys[rows$wave + 1, ]), partitioning = names(keys))
folder <- sub("/region=.*", "", written$files[1])
types <- arrow::hive_partition(
    region = arrow::utf8(), zone = arrow::utf8(), round = arrow::float64(), day = arrow::date32()
  )
for (dataset in list(written, arrow::open_dataset(folder, partitioning = types))) {
    files <- snm_shards(dataset)$files
    paths <- lapply(seq_along(files), shard_path, files = files)
    streamed <- do.call(rbind, lapply(paths, read_file))
    by_task <- function(table) as.list(table[order(table$task), names(keys)])
    expect_true(identical(by_task(streamed), by_task(collect_arrow(dataset))))
  }
