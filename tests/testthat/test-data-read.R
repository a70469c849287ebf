skip_if_not_installed("data.table")

clean <- data.frame(
  mode = c("v\u00e9lo", "car", "bus; fast", "car"), cost = c(1.5, 1200.25, NA, -3), n = 1:4
)
names(clean)[2] <- "co\u00fbt"

spelt <- function(sep, dec = ".") {
  cost <- ifelse(is.na(clean[[2]]), "", sub(".", dec, clean[[2]], fixed = TRUE))
  c(paste(names(clean), collapse = sep), paste(dQuote(clean$mode, FALSE), cost, clean$n, sep = sep))
}

test_that("files as spreadsheets save them read as the clean one", {
  commas <- spelt(",")
  semicolons <- spelt(";", ",")
  paths <- c(
    as_file(commas), as_file(spelt("\t"), eol = "\r\n"), as_file(commas, eol = "\r"),
    as_file(commas, mark = c(239, 187, 191)),
    as_file(spelt("\t", ","), "UTF-16LE", "\r\n", c(255, 254)), as_file(commas, "UTF-16BE"),
    as_file(semicolons, "windows-1252"),
    as_file(c("sep=;", semicolons)), as_file(c("Survey, wave 2", "", commas)),
    as_file(c("Survey;;", ";;", semicolons, ";;", "")),
    as_file(append(commas, c("", ",,"), 3)), as_file(gsub(",", " , ", commas)),
    as_file(paste0(commas, ",,")),
    as_file(sub("1.5", "\u00a01.5", commas, fixed = TRUE))
  )
  for (path in paths) expect_equal(quietly_read(path), clean)
})

test_that("every format gives the same fit, by path", {
  for (package in c("archive", "nanoparquet")) skip_if_not_installed(package)
  data <- cbind(random_choices(200), remark = c("late", 1:199))
  expected <- snm_fit(model_of(), data)
  writers <- list(
    .dat = function(path) write.table(data, path, row.names = FALSE, quote = FALSE),
    .tsv = function(path) write.table(data, path, sep = "\t", row.names = FALSE),
    .csv = function(path) write.csv2(data, path),
    .csv.gz = function(path) write.csv(data, gzfile(path), row.names = FALSE),
    .rds = function(path) saveRDS(data, path),
    .parquet = function(path) nanoparquet::write_parquet(data, path)
  )
  for (extension in names(writers)) {
    path <- withr::local_tempfile(fileext = extension)
    writers[[extension]](path)
    fit <- snm_fit(model_of(), path)
    expect_same_fit(fit, expected)
    expect_close(predict(fit, path), predict(expected), 1e-9)
    bytes <- readBin(path, "raw", 1e6)
    expect_error(
      snm_fit(model_of(), write_bytes(bytes[seq_len(length(bytes) - 70)], extension)),
      class = "snm_error_file"
    )
  }
})

test_that("Biogeme's own file reads as the shipped data", {
  public_data("swissmetro.dat")
  expect_identical(snm_read(file.path(Sys.getenv("SNMCHOICE_DATA"), "swissmetro.dat")), swissmetro)
})

test_that("options settle what a file leaves open", {
  expect_identical(snm_read(as_file(c("a;b", "1.234;2")), dec = ".")$a, 1.234)
  expect_identical(
    snm_read(as_file(c("a,b", "1,x", "n/a,y", "-9,z")), na = c("n/a", "-9"))$a, c(1L, NA, NA)
  )
  expect_identical(
    snm_read(as_file(c("a,b", "01,x", "2,y", "3+,z")), text = "a")$a, c("01", "2", "3+")
  )
  expect_identical(
    snm_read(as_file(c("a,b", "\u0142,1"), "ISO-8859-2"), encoding = "ISO-8859-2")$a, "\u0142"
  )
  expect_identical(
    snm_read(as_file(c("a,b", "012,007", "12,8"))), data.frame(a = c("012", "12"), b = 7:8)
  )
  expect_identical(
    snm_read(as_file(c("a,b", "9007199254740993,4000000000")))[1, ],
    data.frame(a = "9007199254740993", b = 4e9)
  )
})

test_that("an ambiguous or damaged file is an error that names the cause", {
  message_for <- function(path) {
    sub(
      path, "data.csv", conditionMessage(expect_error(snm_read(path), class = "snm_error_file")),
      fixed = TRUE
    )
  }
  files <- list(
    c("a,b", "1,2", "n/a,3", "4,5"), c("a;b", "1.234;2"), c("a\tb", "1,234\t2"),
    c("a;b", "1.23,5;2", "3,5;1"),
    c("1,2", "3,4"), c("a,b,c", "1,2,3,4", "5,6,7,8"), "", c("a", "1")
  )
  for (lines in files) expect_snapshot_output(writeLines(message_for(as_file(lines))))
  expect_match(
    message_for(as_file(c("a,b,c", rep("1,2,3", 9), "4,5", "6,7,8"))), "different lengths"
  )
  expect_match(message_for(as_file(c("a,b,c", "4,5", rep("1,2,3", 9)))), "different lengths")
  expect_match(message_for(write_bytes(as.raw(c(0x50, 0x4b, 3, 4, 0)))), "workbook")
  expect_match(message_for(as_file(c("a,b", "\u043f\u043e\u0435\u0437\u0434,1"), "CP1251")), "enc")
  expect_match(message_for(tempfile()), "does not exist")
})
