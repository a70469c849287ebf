skip_if_not_installed("data.table")

lines <- c("id,choice,cost", do.call(paste, c(six_trips, sep = ",")))

test_that("a mark within cells is not taken for the separator", {
  modes <- c("bus;car", "car;walk", "bus;bike")
  for (sep in c(",", "\t", "|", " ")) {
    text <- gsub(",", sep, paste0(lines, ",", c("modes", modes, modes)), fixed = TRUE)
    expect_equal(expect_silent(read_lines(text)), cbind(six_trips, modes))
  }
  expect_identical(read_lines(c("a,b", "x;y,z;w", "p;q,r;s"))$b, c("z;w", "r;s"))
  expect_identical(read_lines(c("n,cost,used (a;b)", "1,2.5,a;b", "2,3.5,b;a"))$cost, c(2.5, 3.5))
  expect_identical(read_lines(c("cost, EUR;n", "1,5;2", "2,5;3"))[["cost, EUR"]], c(1.5, 2.5))
  expect_identical(read_lines(c("a b", "1,5 2,5", "3,5 4,5"))$b, c(2.5, 4.5))
  expect_refused(read_lines(c("a,b;c", "d,e;f")), "`sep`")
  expect_identical(read_lines(c("a,b;c", "d,e;f"), sep = ";")$c, "f")
})

test_that("random tables come back as R's writers wrote them", {
  withr::local_seed(17)
  pieces <- c("a", "bus", "x y", ",", ";", "\t", "|", "\"", "\"\"", "\n", "'", "#")
  label <- function(i) paste0("p", paste(sample(pieces, 3, TRUE), collapse = ""), "q")
  path <- withr::local_tempfile()
  for (case in 1:40) {
    n <- sample(2:12, 1)
    table <- data.frame(
      n = sample(99, n), text = vapply(seq_len(n), label, ""), x = (sample(999, n) + 0.5) / 10
    )[sample(3)]
    sep <- sample(c(",", ";", "\t", "|", " "), 1)
    connection <- file(path, "wb") # as text, Windows would change the line ends within cells
    write.table(table, connection,
      sep = sep, dec = if (sep == ";") "," else ".", row.names = case %% 3 == 0,
      qmethod = "double", eol = sample(c("\n", "\r\n"), 1)
    )
    close(connection)
    expect_equal(quietly_read(path), table)
  }
})

test_that("doubled quotes are single, in cells and in names", {
  table <- read_lines(c("\"the \"\"size\"\"\",n", "\"5\"\" nail\",1", "6\" nail,2", "\"\"\"\",3"))
  expect_identical(table[["the \"size\""]], c("5\" nail", "6\" nail", "\""))
  said <- data.frame(n = 1:3, text = c("say \"hi\" now", "\"a\", b", "plain"))
  path <- withr::local_tempfile()
  write.table(said, path, row.names = FALSE)
  expect_identical(snm_read(path), said)
  folders <- data.frame(from = c("C:\\", "a\\b"), to = "D:\\")
  write.csv(folders, path, row.names = FALSE)
  expect_identical(snm_read(path), folders)
  expect_refused(read_lines(c(lines, "7,\"bus,3", "8,car,4")), "quote on line 8")
})

test_that("row names are recognised where the file shows them, and asked for elsewhere", {
  path <- withr::local_tempfile()
  named <- data.frame(six_trips[c(5, 2, 3), ], row.names = c("5", "2", "third"))
  for (table in list(six_trips, named)) {
    write.table(table, path)
    expect_told(snm_read(path), table, "row's name")
  }
  write.table(six_trips, path, quote = FALSE)
  expect_told(snm_read(path), six_trips, "row's name")
  write.table(six_trips, path, quote = FALSE, sep = ",")
  expect_refused(snm_read(path), "`row_names = TRUE`")
  expect_equal(snm_read(path, row_names = TRUE), six_trips)
  write.csv(six_trips, path)
  expect_equal(snm_read(path, row_names = TRUE), six_trips)
})

test_that("spare separators at the end of any lines change nothing", {
  withr::local_seed(3)
  for (sep in c(",", "\t", "|")) {
    text <- gsub(",", sep, lines, fixed = TRUE)
    spares <- c(list(c(0, rep(1, 6)), c(2, rep(0, 6))), replicate(5, sample(0:2, 7, TRUE), FALSE))
    for (spare in spares) expect_equal(read_lines(paste0(text, strrep(sep, spare))), six_trips)
  }
  expect_equal(read_lines(c("id choice cost", gsub(",", "\t", lines[-1]))), six_trips)
  expect_identical(read_lines(c("a,b", rep("1,2", 400), "3,4,", "5,6"))$b, c(rep(2L, 400), 4L, 6L))
})

test_that("a row of another length is named, and never skipped or shifted", {
  expect_refused(read_lines(append(lines, "7,car", 3)), "Line 4 has 2")
  expect_refused(read_lines(c(lines, "7,ca")), "`footer = 1`")
  expect_refused(read_lines(c("town,n", "New York,1", "Bern,2", "New Yo")), "truncated")
  expect_refused(read_lines(c(lines, rep(lines[2], 400), "7,car,3,5", lines[2])), "line 408")
  expect_refused(read_lines(c("a,b", rep("1,2,", 400), "3,4,5")), "line 402")
  expect_equal(read_lines(c(lines, "7,ca"), footer = 1), six_trips)
  expect_identical(read_lines(c("a,b,c", "1,2", "3,4", "5,6,7"), fill = TRUE)$c, c(NA, NA, 7L))
  shifted <- c("n,town,note", "1,Bern,", "2,Paris, Texas,", "3,Rome,late")
  expect_refused(read_lines(shifted), "too many on line 3")
  expect_identical(read_lines(shifted, fill = TRUE)$note, c(NA, "Texas", "late"))
})

test_that("quoted line breaks and line numbers carry over the pieces of a file", {
  path <- as_file(c("a,b", "1,\"x", "y", "z\"", "2,w,", "3,\"p", "q\"", "odd"))
  copy <- withr::local_tempfile()
  layout <- list(sep = ",", names = c("a", "b"), header_end = 1)
  for (piece_lines in 3:7) {
    found <- copy_records(path, copy, layout, path, FALSE, piece_lines)
    expect_equal(found[c("rows", "odd_lines")], list(rows = c(2, 5, 6), odd_lines = 8))
    expect_identical(read.csv(copy, header = FALSE)$V2, c("x\ny\nz", "w", "p\nq"))
  }
})

test_that("titles, comments and footers are skipped with a message", {
  footers <- list(
    c("", "Source: survey 2026"), "Source: survey 2026,,", c(",,", "All prices in euros,,"),
    c("", "Collected by hand", "* provisional"), "(6 rows)", "Source: survey, wave 2, 2026"
  )
  for (footer in footers) expect_told(read_lines(c(lines, footer)), six_trips, "Skipped")
  expect_told(read_lines(c(gsub(",", " ", lines), "Source: survey 2026")), six_trips, "Source")
  expect_told(read_lines(c("Survey", "Exported,today", "", lines)), six_trips, "lines 1, 2")
  expect_told(read_lines(c("# by car, bus, or train", lines)), six_trips, "line 1")
  expect_told(read_lines(append(lines, "# wave 2", 3)), six_trips, "line 4")
  expect_told(read_lines(c(lines[1:3], lines[-(2:3)])), six_trips, "again")
  expect_equal(expect_silent(read_lines(c("a,b,c", "", lines), skip = 2)), six_trips)
  expect_identical(read_lines(c("town,n", "Bern,1", "New York,"))$town, c("Bern", "New York"))
  expect_identical(nrow(read_lines(c(lines, "Source: us,,"), footer = 0, text = "id")), 7L)
})

test_that("a file without a header loses no row to it", {
  expect_refused(read_lines(c("car,work,1.5", "bus,shop,2.5")), "`skip = 0`")
  expect_refused(read_lines(c("car,work,1", "car,shop,2")), "`skip = 0`")
  expect_named(read_lines(c("1,2", "3,4"), skip = 0), c("1", "2"))
  expect_named(read_lines(c("town,2026", "Bern,4")), c("town", "2026"))
})

test_that("Qualtrics' rows are skipped, and other labels are asked about", {
  ids <- paste0("\"{\"\"ImportId\"\":\"\"QID", 1:3, "\"\"}\"", collapse = ",")
  questions <- "Response ID,\"Which one,\nif any?\",Cost shown"
  expect_told(read_lines(append(lines, c(questions, ids), 1)), six_trips, "Skipped 2 lines")
  dated <- c("StartDate,n", "Start Date,How many?", "2026-01-31 08:00:00,3")
  expected <- data.frame(StartDate = as.POSIXct("2026-01-31 08:00:00", "UTC"), n = 3L)
  expect_told(read_lines(dated), expected, "Skipped 1 line.")
  expect_refused(read_lines(append(lines, ",,EUR", 1)), "`subheader = 1`")
  expect_equal(read_lines(append(lines, ",,EUR", 1), subheader = 1), six_trips)
})

test_that("totals are named until `totals` settles them", {
  for (total in c("Total,,5664", ",Grand total,5664", ",,5664", "21,all,5664")) {
    expect_refused(read_lines(c(lines, total)), "totals in row 7")
    expect_told(read_lines(c(lines, total), totals = "drop"), six_trips, "Skipped 1 line")
  }
  subtotals <- c(lines[1:3], "Subtotal,,1972.25", lines[4:7], "Total,,5664")
  expect_refused(read_lines(subtotals), "rows 3, 8")
  expect_told(read_lines(subtotals, totals = "drop"), six_trips, "Skipped 2 lines")
  expect_refused(quietly_read(as_file(c(lines, "Total,,5664", "", "Source: us"))), "row 7")
  expect_identical(read_lines(c("id,rating", "1,good", "2,average"))$id, 1:2)
  fuel <- c("brand,price", "Shell,1.5", "Total,1.6", "Shell,1.4", "Total,1.7")
  expect_identical(read_lines(fuel)$price, c(1.5, 1.6, 1.4, 1.7))
  expect_identical(read_lines(fuel[1:3], totals = "keep")$brand, c("Shell", "Total"))
})

test_that("odd line ends lose no row", {
  for (eol in c("\r\r\n", "\n\r")) {
    expect_equal(quietly_read(as_file(c("Survey", lines), eol = eol)), six_trips)
  }
})
