skip_if_not_installed("data.table")

read_cells <- function(cells, sep = ",", ...) {
  read_lines(paste0(c("x", dQuote(cells, FALSE)), sep, c("k", rep("a", length(cells)))), ...)$x
}

test_that("ids keep their spelling, however far down they start", {
  ids <- list(
    c("08123", "10115"), c("12E3", "13E2"), c("1E3", "1000"), c("001", "002"), c("7E123", "5"),
    c("0x1A", "0x1B"), c("1D3", "2D1"), c("-9007199254740993", "1"), c("(1)", "(2)")
  )
  for (id in ids) {
    expect_identical(read_cells(id), id)
    expect_identical(read_lines(c("x,k", paste0(id, ",a")))$x, id)
  }
  for (late in c("08123", "12E3")) {
    id <- c(20001:22000, late, 1:500)
    expect_identical(read_lines(c("x,k", paste0(id, ",a")))$x, id)
  }
  expect_identical(read_cells(c("01", "07", "12")), c(1L, 7L, 12L))
  expect_identical(read_cells(c("1e5", "1e+06", "1.2E4", "3")), c(1e5, 1e6, 12000, 3))
  expect_identical(read_cells(c("Inf", "-Inf")), c(Inf, -Inf))
  expect_identical(read_cells(c("1e5", "250")), c(1e5, 250))
})

test_that("a spreadsheet's error is missing, among labels as among numbers", {
  for (error in c("#N/A", "#DIV/0!", "#VALUE!", "#NAME?", "#SPILL!", "#NV", "Err:502", "#####")) {
    lines <- c("x,k,n,id", "1.5,north,1,1", gsub("E", error, "E,E,E,2"), "2,#1,2,3")
    expected <- data.frame(x = c(1.5, NA, 2), k = c("north", NA, "#1"), n = c(1L, NA, 2L), id = 1:3)
    expect_identical(read_lines(lines), expected)
    expect_told(read_lines(c(lines, gsub("E", error, "E,E,E,E"))), expected, "1 line with no")
  }
})

test_that("`na` also applies to dates", {
  days <- read_cells(c("2026-01-31", "1900-01-01"), na = "1900-01-01")
  expect_identical(as.character(days), c("2026-01-31", NA))
})

test_that("amounts in any style give the numbers that were formatted", {
  withr::local_seed(5)
  styles <- list(
    c(",", "."), c(".", ","), c(" ", ","), c("\u00a0", ","), c("\u202f", "."), c("'", ".")
  )
  for (style in styles) {
    for (frame in c("%s", "$%s", "%s \u20ac", "EUR %s", "%sCHF", "R$ %s", "%s kr")) {
      cents <- round(10^runif(8, 0, 10)) * sample(c(-1, 1), 8, TRUE)
      digits <- formatC(abs(cents) / 100, format = "f", digits = 2, big.mark = "_")
      digits <- gsub("_", style[1], sub(".", style[2], digits, fixed = TRUE), fixed = TRUE)
      cells <- sprintf(ifelse(cents < 0, sample(c("-%s", "(%s)"), 1), "%s"), sprintf(frame, digits))
      expect_equal(read_cells(cells, sample(c(",", ";", "\t"), 1)), cents / 100, tolerance = 1e-15)
    }
  }
  expect_identical(read_cells(c("12,34,567.5", "3.5-", "\uff11\uff12")), c(1234567.5, -3.5, 12))
  expect_identical(read_cells(c("$1,200", "$950")), c(1200L, 950L))
})

test_that("a mark before three digits is never guessed", {
  expect_refused(read_cells(c("1,200", "950")), "`dec = \".\"`")
  expect_identical(read_cells(c("1,200", "950"), dec = "."), c(1200L, 950L))
  expect_identical(read_cells(c("1,200", "950"), dec = ","), c(1.2, 950))
  expect_identical(read_cells(c("1,200", "1,200,000")), c(1200L, 1200000L))
  expect_told(read_lines(c("a;b", "1.200;2,5")), data.frame(a = 1200L, b = 2.5), "read as 1200")
  expect_refused(read_lines(c("a\tb\tc", "1,200\t2,5\t3.5")), "may be a decimal")
  late <- c("a\tb", rep("1\t2", 400))
  expect_refused(read_lines(c(late, "1,200\t2")), "may be a decimal")
  expect_identical(read_lines(c(late, "1,25\t2"))$a[401], 1.25)
})

test_that("what is not one kind of number is refused, or stays text", {
  expect_refused(read_cells(c("3.50 EUR", "4.00 USD")), "more than one currency in `x`")
  expect_refused(read_cells(c("3.50 EUR", "4.00 EUR", "free")), "\"free\" in row 3")
  expect_refused(read_cells(c("12%", "15%")), "`text`")
  expect_refused(read_cells(c("1.5", "2.5", "12,34.5")), "\"12,34.5\" in row 3")
  labels <- list(
    c("CAD1", "CAD2"), c("13.01.2026", "14.01.2026"), c("1-2", "3-4"), c("$10-$20", "$20+"),
    c("079 123 45 67", "044 765 43 21"), c("2026-02-30", "2026-02-31")
  )
  for (label in labels) expect_identical(read_cells(label), label)
  unused <- as_file(c("x,k", "3 EUR,1", "4 USD,2"))
  expect_identical(read_file(unused, strict = "k")$x, c("3 EUR", "4 USD"))
})

test_that("prices with a currency give the fit of the plain numbers", {
  data <- random_choices(200)
  data$x_a <- round(data$x_a, 2)
  path <- withr::local_tempfile(fileext = ".csv")
  write.csv(transform(data, x_a = sprintf("%.2f EUR", x_a)), path, row.names = FALSE)
  expect_same_fit(snm_fit(model_of(), path), snm_fit(model_of(), data))
})
