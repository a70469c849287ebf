parquet_fixture <- function(name) test_path("fixtures", "parquet", paste0(name, ".parquet"))

cut_short <- function(path, n, env = parent.frame()) {
  write_bytes(head(readBin(path, "raw", 1e7), -n), paste0(".", tools::file_ext(path)), env)
}

test_that("Parquet's integers are those that Arrow wrote", {
  skip_if_not_installed("nanoparquet")
  skip_if_not_installed("bit64")
  table <- snm_read(parquet_fixture("integers"))
  expect_identical(
    table$large64,
    bit64::as.integer64(c("1500000000000000001", "1500000000000000002", NA, "-9007199254740993"))
  )
  expect_identical(as.list(table[c(1, 3:9)]), list(
    small64 = c(1, -5, NA, 2^53 - 1), least64 = c("-9223372036854775808", "0", NA, "1"),
    unsigned64 = c("18446744073709551615", "9223372036854775808", NA, "10000000000000000007"),
    unsigned32 = c(4e9, 2^32 - 1, NA, 7), edge32 = c(2^31, 2^31 - 1, 0, 1),
    least32 = c(-2^31, 2^31 - 1, 0, 1), unsigned16 = c(65535L, 0L, NA, 1L),
    unsigned8 = c(255L, 0L, NA, 1L)
  ))
  expect_equal(table$price, c(-1.25, 0.05, 1234567.89, 0), tolerance = 1e-15)
  expect_equal(table$wide_price, table$price, tolerance = 1e-15)
  expect_identical(as.character(snm_read(parquet_fixture("numbered"))[[1]]), "1152921504606846977")
  expect_refused(snm_read(parquet_fixture("null-or-edge")), "2147483648 in `id`")
  expect_refused(snm_read(parquet_fixture("decimal-ids")), "DECIMAL numbers in `id`")
  expect_identical(read_file(parquet_fixture("decimal-ids"), strict = "x")$x, c(1.5, 2.5))
})

test_that("64-bit ids in Parquet give the clusters of small ids", {
  skip_if_not_installed("nanoparquet")
  skip_if_not_installed("bit64")
  data <- cbind(random_choices(200), group = rep(1:50, 4))
  path <- withr::local_tempfile(fileext = ".parquet")
  long_ids <- transform(data, group = bit64::as.integer64("1500000000000000000") + group)
  nanoparquet::write_parquet(long_ids, path)
  expected <- vcov(snm_fit(model_of(), data, cluster = ~group))
  expect_equal(vcov(snm_fit(model_of(), path, cluster = ~group)), expected)
})

test_that("a sheet keeps its values, and loses its title, notes and totals", {
  skip_if_not_installed("readxl")
  skip_if_not_installed("openxlsx")
  table <- cbind(six_trips,
    zip = "08123", day = as.Date("2026-01-31") + 0:5, late = c(TRUE, NA), share = 1.234
  )
  path <- withr::local_tempfile(fileext = ".xlsx")
  openxlsx::write.xlsx(table, path, keepNA = TRUE)
  expect_identical(expect_silent(snm_read(path)), table)
  expect_identical(snm_read(path, text = "id", na = "700.5")[5, c(1, 3)], data.frame(
    id = "5", cost = NA_real_, row.names = 5L
  ))
  expect_identical(snm_read(write_bytes(readBin(path, "raw", 1e6), ".xls")), table)
  expect_refused(snm_read(cut_short(path, 50)), "truncated")

  book <- openxlsx::buildWorkbook(list(trips = table), startRow = 3, startCol = 2)
  save_with <- function(x, row, column = 2) {
    openxlsx::writeData(book, "trips", x, startRow = row, startCol = column, colNames = FALSE)
    openxlsx::saveWorkbook(book, path, overwrite = TRUE)
  }
  save_with("Survey", 1)
  expect_told(snm_read(path), table, "line 1")
  save_with("Source: us", 12)
  expect_told(snm_read(path, skip = 2), table, "Source: us")
  save_with("1.021,75 \u20ac", 5, 4)
  expect_equal(quietly_read(path), table)
  save_with(data.frame("Total", "", 5664), 10)
  expect_refused(quietly_read(path), "totals in row 7")
  expect_equal(quietly_read(path, totals = "drop"), table)
})

test_that("a workbook's sheet is chosen only where there is no choice", {
  skip_if_not_installed("readxl")
  skip_if_not_installed("openxlsx")
  path <- withr::local_tempfile(fileext = ".xlsx")
  openxlsx::write.xlsx(list(about = "Read me", trips = six_trips), path)
  expect_told(snm_read(path), six_trips, "Skipped `about`")
  openxlsx::write.xlsx(list(first = six_trips[1:2], second = six_trips), path)
  expect_refused(snm_read(path), "sheet = \"first\"")
  expect_identical(snm_read(path, sheet = 2), six_trips)
  expect_refused(snm_read(path, sheet = "third"), "`first`, `second`")
  old <- snm_read(readxl::readxl_example("datasets.xls"), sheet = "mtcars")
  expect_equal(old, mtcars, ignore_attr = "row.names")
})

test_that("Stata, SPSS and SAS files keep their labels", {
  skip_if_not_installed("haven")
  table <- data.frame(cost = rep(six_trips$cost, 50), town = c("Bern", ""))
  table$sex <- haven::labelled(rep(c(0, 1), 150), c(woman = 0, man = 1))
  for (write in list(haven::write_dta, function(...) haven::write_dta(..., version = 10),
    haven::write_sav, function(...) haven::write_sav(..., compress = "zsav"))) {
    path <- withr::local_tempfile(fileext = ".data")
    write(table, path)
    read <- snm_read(path)
    expect_s3_class(read$sex, "haven_labelled")
    expect_identical(as.character(haven::as_factor(read$sex)), rep(c("woman", "man"), 150))
    expect_identical(as.vector(read$cost), table$cost)
    expect_identical(as.vector(read$town), rep(c("Bern", NA), 150))
    expect_identical(sum(is.na(snm_read(path, na = "1")$sex)), 150L)
    expect_refused(snm_read(cut_short(path, file.size(path) %/% 3)), "truncated")
  }
  haven::write_sav(data.frame(x = haven::labelled_spss(c(1, 99), na_values = 99)), path)
  expect_identical(as.vector(unclass(snm_read(path)$x)), c(1, NA))
  haven::write_xpt(table[1], path, name = "trips")
  expect_identical(snm_read(path)$cost, table$cost)
  sas <- snm_read(system.file("examples", "iris.sas7bdat", package = "haven"))
  expect_equal(as.vector(sas[[1]]), iris[[1]])
})

test_that("an RData file gives its one data frame, and leaves the workspace alone", {
  path <- withr::local_tempfile(fileext = ".RData")
  saved <- list2env(list(first = six_trips, second = six_trips[1:2], note = "x"))
  save("first", "note", file = path, envir = saved)
  expect_identical(snm_read(path), six_trips)
  expect_false(exists("first", globalenv(), inherits = FALSE))
  expect_refused(snm_read(cut_short(path, 30)), "truncated")
  save("first", "second", file = path, envir = saved, compress = "xz")
  expect_refused(snm_read(path), "object = \"first\"")
  expect_identical(snm_read(path, object = "second"), six_trips[1:2])
  expect_refused(snm_read(path, object = "secnd"), "Did you mean `second`?")
  expect_error(snm_read(path, sheet = 1), "`sheet` has no meaning", class = "snm_error_argument")
  save("note", file = path, envir = saved)
  expect_refused(snm_read(path), "no data frame")
})

packed_bytes <- function(bytes, connect = gzfile) {
  path <- withr::local_tempfile()
  connection <- connect(path, "wb")
  writeBin(bytes, connection)
  close(connection)
  readBin(path, "raw", file.size(path))
}

test_that("any format may be compressed, in one member or several", {
  skip_if_not_installed("archive")
  skip_if_not_installed("data.table")
  skip_if_not_installed("nanoparquet")
  path <- withr::local_tempfile()
  for (write in list(function(...) write.csv(..., row.names = FALSE), nanoparquet::write_parquet)) {
    write(six_trips, path)
    bytes <- readBin(path, "raw", 1e5)
    for (connect in list(gzfile, bzfile, xzfile)) {
      expect_equal(snm_read(write_bytes(packed_bytes(bytes, connect))), six_trips)
    }
    joined <- c(packed_bytes(head(bytes, 40)), packed_bytes(tail(bytes, -40)))
    expect_equal(snm_read(write_bytes(joined)), six_trips)
  }
})

test_that("a compressed file that is cut or has a wrong bit is never read", {
  skip_if_not_installed("archive")
  text <- charToRaw(paste0("a,b\n", paste0(1:9000, ",", sqrt(1:9000), "\n", collapse = "")))
  zstd <- function(path, mode) archive::file_write(path, mode, filter = "zstd")
  for (connect in list(gzfile, bzfile, xzfile, zstd)) {
    bytes <- packed_bytes(text, connect)
    expect_identical(snm_read(write_bytes(bytes))$a, 1:9000)
    for (damaged in list(head(bytes, 20), head(bytes, 2e4), head(bytes, -1))) {
      expect_refused(snm_read(write_bytes(damaged)), "truncated")
    }
    if (identical(connect, zstd)) next # its checksum is optional
    expect_refused(snm_read(write_bytes(replace(bytes, 2e4, !bytes[2e4]))), "damaged")
  }
  expect_refused(snm_read(write_bytes(packed_bytes(packed_bytes(text)))), "compressed twice")
  expect_error(
    unpack_file(write_bytes(packed_bytes(text)), withr::local_tempfile(), "gzip", limit = 4999),
    "at least",
    class = "snm_error_limit"
  )
})

test_that("a SAS transport file that ends within a row is refused", {
  skip_if_not_installed("haven")
  path <- withr::local_tempfile(fileext = ".xpt")
  for (version in c(5, 8)) {
    haven::write_xpt(data.frame(a = 1:101 / 4, b = "seven!!", c = 2), path, version, name = "a")
    expect_identical(snm_read(path)$a, 1:101 / 4)
    for (n in c(1, 80, 160, 333, 2000)) expect_refused(snm_read(cut_short(path, n)), "truncated")
  }
})

test_that("a code in a sheet's column of dates is a number", {
  skip_if_not_installed("readxl")
  skip_if_not_installed("openxlsx")
  book <- openxlsx::buildWorkbook(data.frame(choice = 1:3, born = c(30000, -99, 31000)))
  openxlsx::addStyle(book, 1, openxlsx::createStyle(numFmt = "yyyy-mm-dd"), rows = 2:4, cols = 2)
  path <- withr::local_tempfile(fileext = ".xlsx")
  openxlsx::saveWorkbook(book, path)
  expect_identical(snm_read(path, na = "-99")$born, as.Date(c("1982-02-18", NA, "1984-11-14")))
  expect_identical(snm_read(path)$born, c("1982-02-18", "-99", "1984-11-14"))
})

test_that("an OMX file is sent to snm_tables()", {
  skip_if_not_installed("hdf5r")
  path <- withr::local_tempfile(fileext = ".omx")
  hdf5r::H5File$new(path, "w")$close_all()
  expect_refused(snm_read(path), "`snm_tables(matrices = )`")
})

test_that("long text has one encoding, wherever its first accent and a piece's end lie", {
  skip_if_not_installed("data.table")
  for (encoding in c("UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE", "GBK")) {
    label <- strrep("\u7535\u8f66", 50)
    path <- as_file(c("mode,number,unit", rep(paste0(label, ",1,x"), 6000)), encoding)
    table <- snm_read(path, encoding = if (encoding == "GBK") encoding)
    expect_identical(table$mode, rep(label, 6000))
  }
  modes <- c(rep(strrep("car", 70), 6000), "v\u00e9lo")
  expect_identical(snm_read(as_file(c("mode,n", paste0(modes, ",1")), "windows-1252"))$mode, modes)
  mixed <- c(charToRaw("a,b\nv\u00e9lo,1\nv"), as.raw(0xe9), charToRaw("lo,2\n"))
  expect_refused(snm_read(write_bytes(mixed)), "`encoding`")
  unfinished <- c(charToRaw(strrep("a,b\n", 2e4)), raw(4096))
  expect_refused(snm_read(write_bytes(unfinished)), "zero bytes")
})

test_that("a stamp follows the contents, and not the place or the time", {
  path <- write_bytes(as.raw(1:100))
  stamp <- file_stamp(path)
  expect_identical(file_stamp(write_bytes(as.raw(1:100))), stamp)
  time <- file.mtime(path)
  large_stamp <- file_stamp(path, most_summed = 10)
  writeBin(as.raw(c(1:49, 0, 51:100)), path)
  Sys.setFileTime(path, time)
  expect_false(file_stamp(path) == stamp)
  Sys.setFileTime(path, time + 5)
  expect_false(file_stamp(path, most_summed = 10) == large_stamp)
  expect_identical(file_stamp(tempfile()), NA_character_)
})

test_that("a Parquet file that is written again is read by its new schema", {
  skip_if_not_installed("nanoparquet")
  path <- withr::local_tempfile(fileext = ".parquet")
  for (rows in list(data.frame(a = 1:2, b = 3:4), data.frame(b = 1:2, a = 3:4))) {
    nanoparquet::write_parquet(rows, path)
    Sys.setFileTime(path, "2020-01-01")
    for (again in 1:2) expect_identical(read_file(path, only = "a")$a, rows$a)
  }
  writeBin(c(charToRaw("PAR1"), as.raw(rep(255, 8)), charToRaw("PAR1")), path)
  expect_error(snm_read(path), class = "snm_error_file")
})
