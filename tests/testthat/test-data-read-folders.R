write_folder <- function(tables, folder = withr::local_tempdir(.local_envir = parent.frame())) {
  for (name in names(tables)) {
    dir.create(dirname(file.path(folder, name)), showWarnings = FALSE, recursive = TRUE)
    saveRDS(tables[[name]], file.path(folder, name))
  }
  folder
}

read_shards <- function(files) do.call(rbind, lapply(snm_shards(files)$files, read_file))

test_that("other tools' unfinished and hidden files are not data", {
  names <- c(
    "a.rds", "_temporary/0/a.rds", "b/.staging/a.rds", "b/_old.rds", "_SUCCESS", ".a.rds.crc",
    "~$a.xlsx"
  )
  folder <- write_folder(setNames(rep(list(six_trips), 7), names))
  expect_told(read_shards(folder), six_trips, "_temporary/0/a.rds")
  expect_refused(snm_read(folder), "is a folder")
  expect_equal(read_shards(file.path(folder, "_temporary")), six_trips)
  write_folder(list("_delta_log/0.json" = NULL), folder)
  expect_refused(snm_shards(folder), "Delta Lake")
})

test_that("a partition's keys are columns, of one type in all its files", {
  names <- c(
    "_year=2025/zip=10115/ok=true/town=S%C3%A3o%20Paulo%2FSP/0.rds",
    "_year=2026/zip=08123/ok=false/town=__HIVE_DEFAULT_PARTITION__/0.rds"
  )
  folder <- write_folder(setNames(list(data.frame(x = 1), data.frame(x = 2)), names))
  expected <- data.frame(
    x = c(1, 2), `_year` = 2025:2026, zip = c("10115", "08123"), ok = c(TRUE, FALSE),
    town = c("S\u00e3o Paulo/SP", NA), check.names = FALSE
  )
  files <- snm_shards(folder)$files
  expect_identical(read_file(files[1]), expected[1, ])
  for (given in list(folder, paste0(folder, "/"), file.path(folder, names), files)) {
    expect_identical(read_shards(given), expected)
  }
  expect_identical(snm_shards(files[2])$files, files[2])
})

test_that("a partition's labels stay apart, and NA among them is a label", {
  names <- c("region=EU/wave=1.1/n=2/0.rds", "region=NA/wave=1.10/n=NA/0.rds")
  folder <- write_folder(setNames(list(data.frame(x = 1), data.frame(x = 2)), names))
  expect_true(identical(
    read_shards(folder),
    data.frame(x = c(1, 2), region = c("EU", "NA"), wave = c("1.1", "1.10"), n = c(2L, NA))
  ))
})

test_that("a folder above the data gives no column, and a file's own column stays", {
  folder <- write_folder(list("b=0.5/1.rds" = six_trips, "b=0.5/2.rds" = six_trips))
  inner <- file.path(folder, "b=0.5")
  expect_identical(snm_read(file.path(inner, "1.rds")), six_trips)
  expect_named(read_shards(inner), names(six_trips))
  expect_named(read_shards(list.files(inner, full.names = TRUE)), names(six_trips))
  expect_identical(read_shards(write_folder(list("id=1/0.rds" = six_trips))), six_trips)
})

test_that("a partitioned data set gives the fit of the data frame", {
  data <- subset(swissmetro, CHOICE != 0 & ID <= 150)
  model <- snm_model(
    list(train = ~ b * TRAIN_TT + male * MALE, sm = ~ k + b * SM_TT, car = ~ b * CAR_TT),
    choice = ~CHOICE, codes = c(train = 1, sm = 2, car = 3), available = list(car = ~CAR_AV)
  )
  parts <- split(data[names(data) != "MALE"], paste0("MALE=", data$MALE, "/0.rds"))
  fit <- snm_fit(model, snm_shards(write_folder(parts)))
  expected <- snm_fit(model, data)
  expect_same_fit(fit, expected)
  expect_close(predict(fit), predict(expected)[order(data$MALE), ], 1e-6)
})
