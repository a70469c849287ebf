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

test_that("shards in Parquet give just the columns that are used, wherever they are named", {
  skip_if_not_installed("nanoparquet", "0.5.2")
  folder <- withr::local_tempdir()
  paths <- file.path(folder, paste0(1:3, ".parquet"))
  Map(nanoparquet::write_parquet, split(rows, rows$wave), paths)
  expect_named(read_file(paths[1], only = c("x", "b_x", "id")), c("id", "x"))
  shards <- snm_shards(folder)
  fit <- fit_to(shards)
  expect_same_fit(fit, expected, "cluster")
  by_segment <- fit_long(formula, rows, weights = ~w, cluster = ~segment)
  expect_close(vcov(fit, cluster = ~segment), vcov(by_segment), 1e-6)
  expect_close(
    snm_shares(fit, weights = rich)$share, snm_shares(expected, weights = rich)$share, 1e-5
  )
  some <- fit_to(rows, subset = segment != "lo")
  expect_same_fit(fit_to(shards, subset = segment != "lo"), some)
  expect_error(fit_long(chosen ~ nois, shards), "nois", class = "snm_error_column")
  nanoparquet::write_parquet(rows[rows$wave == 2, names(rows) != "noise"], paths[3])
  expect_error(fit_to(shards), "lacks the column `noise`", class = "snm_error_file")
})

test_that("an arrow Table or query is a data frame", {
  skip_if_not_installed("arrow")
  table <- arrow::arrow_table(rows)
  fit <- fit_to(table)
  expect_identical(coef(fit), coef(expected))
  expect_identical(predict(fit, arrow::record_batch(rows)), predict(expected))
  expect_length(grepRaw("arrow::", serialize(fit$data, NULL), fixed = TRUE), 0)
  small <- snm_fit(chosen ~ price | 0, table, situation = ~task)
  expect_named(coef(update(small, . ~ . + noise)), c("price", "noise"))
  skip_if_not_installed("dplyr")
  query <- dplyr::filter(table, id > 5)
  expect_same_fit(fit_to(query), fit_to(rows, subset = id > 5))
})

test_that("an arrow Dataset is streamed by file, with its partitions", {
  for (format in c("parquet", "feather")) {
    dataset <- local_dataset(rows, partitioning = "wave", format = format)
    fit <- fit_to(dataset)
    expect_same_fit(fit, expected, "cluster")
    expect_length(stored_files(fit), 3)
    expect_named(read_file(stored_files(fit)[1], only = c("x", "wave")), c("x", "wave"))
    expect_close(sort(predict(expected, dataset)), sort(predict(expected)), 1e-12)
    expect_close(
      snm_shares(unserialize(serialize(fit, NULL)))$share, snm_shares(expected)$share, 1e-5
    )
  }
  expect_same_fit(fit_to(snm_shards(dataset, workers = 2)), expected)
  lone <- rows[rows$wave == 2, ]
  expect_same_fit(fit_to(local_dataset(lone, partitioning = "wave")), fit_to(lone))
})

test_that("a Dataset that its files do not tell whole is refused", {
  plain <- local_dataset(rows, partitioning = "wave", hive_style = FALSE)
  folder <- dirname(dirname(plain$files[1]))
  expect_error(
    fit_to(arrow::open_dataset(folder, partitioning = "wave")), "`wave`",
    class = "snm_error_data"
  )
  cast <- arrow::open_dataset(folder, schema = arrow::schema(price = arrow::float32()))
  expect_error(fit_to(cast), "`price`", class = "snm_error_data")
  expect_error(fit_to(c(plain, plain)), class = "snm_error_data")
  expect_error(fit_to(local_dataset(rows, format = "csv")), class = "snm_error_data")
  split <- local_dataset(rows, partitioning = "segment")
  expect_error(fit_long(formula, split, panel = ~id), "split between", class = "snm_error_file")
})
