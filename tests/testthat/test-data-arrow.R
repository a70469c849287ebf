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
  by_segment <- with_few_clusters(fit_long(formula, rows, weights = ~w, cluster = ~segment))
  expect_close(with_few_clusters(vcov(fit, cluster = ~segment)), vcov(by_segment), 1e-6)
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
    expect_named(read_file(shard_path(stored_files(fit), 1), only = "x"), c("x", "wave"))
    expect_close(sort(predict(expected, dataset)), sort(predict(expected)), 1e-12)
    expect_close(
      snm_shares(unserialize(serialize(fit, NULL)))$share, snm_shares(expected)$share, 1e-5
    )
  }
  expect_same_fit(fit_to(snm_shards(dataset, workers = 2)), expected)
  lone <- rows[rows$wave == 2, ]
  expect_same_fit(fit_to(local_dataset(lone, partitioning = "wave")), fit_to(lone))
})

test_that("a streamed Dataset's partitions have the values and types of the collected one", {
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
  fit <- fit_to(snm_shards(written, workers = 1), subset = region %in% "NA" | zone == 99)
  expect_same_fit(fit, fit_to(rows, subset = wave < 2))
  expect_length(predict(unserialize(serialize(fit, NULL))), sum(rows$wave < 2))
})

test_that("Parquet may have any codec", {
  skip_if_not_installed("arrow")
  for (codec in Filter(arrow::codec_is_available, c("zstd", "lz4", "brotli"))) {
    expect_same_fit(fit_to(local_dataset(rows, compression = codec)), expected)
  }
})

test_that("a Dataset that its files do not tell whole is refused", {
  plain <- local_dataset(rows, partitioning = "wave", hive_style = FALSE)
  folder <- dirname(dirname(plain$files[1]))
  expect_same_fit(fit_to(arrow::open_dataset(folder, partitioning = "wave")), expected)
  cast <- arrow::open_dataset(folder, schema = arrow::schema(price = arrow::float32()))
  expect_error(fit_to(cast), "`price`", class = "snm_error_data")
  expect_error(fit_to(c(plain, plain)), class = "snm_error_data")
  expect_error(fit_to(local_dataset(rows, format = "csv")), class = "snm_error_data")
  split <- local_dataset(rows, partitioning = "segment")
  expect_error(fit_long(formula, split, panel = ~id), "split between", class = "snm_error_file")
})
