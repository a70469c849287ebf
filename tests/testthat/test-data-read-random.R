skip_if_not_installed("data.table")

# Columns of each kind that a survey has, with some cells empty.
random_table <- function() {
  n <- sample(c(3:12, 400), 1)
  pieces <- c("a", "bus", "x y", ",", ";", "\t", "|", "\"", "\n", "'", "#", "\u00e9", "\u00fc", "7")
  kinds <- list(
    count = function() sample(-99:99, n, TRUE),
    large = function() sample(1e6, n) * 1e6 + 1,
    amount = function() (sample(-99999:99999, n) + 0.5) / 10,
    tiny = function() (sample(999, n) + 0.5) * 1e-12,
    flag = function() runif(n) < 0.5,
    zip = function() sprintf("%05d", sample(9999, n)),
    mode = function() sample(c("bus", "car", "v\u00e9lo"), n, TRUE),
    remark = function() replicate(n, paste0("p", paste(sample(pieces, 3), collapse = ""), "q"))
  )
  columns <- lapply(sample(kinds, sample(5, 1)), function(kind) {
    replace(kind(), runif(n) < 0.15 & seq_len(n) > 2, NA)
  })
  data.frame(c(list(id = sample(1000:9999, n)), columns))[sample(length(columns) + 1)]
}

random_dialect <- function() {
  sep <- sample(c(",", ";", "\t", "|", " "), 1)
  list(
    sep = sep, dec = if (sep == ",") "." else sample(c(".", ","), 1),
    na = if (sep == " ") "NA" else sample(c("", "NA", "#N/A"), 1),
    quoted = sample(c("all", "text", "needed"), 1), eol = sample(c("\n", "\r\n"), 1),
    encoding = sample(c("UTF-8", "UTF-8", "windows-1252", "UTF-16LE", "UTF-16BE"), 1),
    has_mark = runif(1) < 0.5, ends_line = runif(1) < 0.8
  )
}

table_bytes <- function(table, dialect) {
  spell <- function(column) {
    cells <- as.character(column)
    if (is.double(column)) cells <- sub(".", dialect$dec, sprintf("%.15g", column), fixed = TRUE)
    quoted <- switch(dialect$quoted,
      all = TRUE,
      text = is.character(column),
      needed = grepl(paste0("[\"\n", dialect$sep, "]"), cells)
    )
    cells[quoted] <- paste0("\"", gsub("\"", "\"\"", cells[quoted]), "\"")
    replace(cells, is.na(column), dialect$na)
  }
  lines <- c(
    paste(spell(names(table)), collapse = dialect$sep),
    do.call(paste, c(lapply(table, spell), sep = dialect$sep))
  )
  text <- paste0(
    if (dialect$has_mark && startsWith(dialect$encoding, "UTF")) "\ufeff",
    paste(lines, collapse = dialect$eol), if (dialect$ends_line) dialect$eol
  )
  iconv(enc2utf8(text), "UTF-8", dialect$encoding, toRaw = TRUE)[[1]]
}

test_that("random tables in random dialects are read back", {
  skip_if_not_installed("stringi")
  for (seed in property_seeds(40)) {
    withr::local_seed(seed)
    table <- random_table()
    path <- write_bytes(table_bytes(table, random_dialect()))
    read <- tryCatch(snm_read(path), condition = conditionMessage)
    expect_equal(read, table, tolerance = 1e-14, info = paste("seed", seed))
  }
})

test_that("random bytes give a table or a classed error, and no warning of R's", {
  skip_if_not_installed("stringi")
  marks <- charToRaw(",,;;\t| \"\"\n\n\n\r#.-01239aeNA\\")
  for (seed in property_seeds(50)) {
    withr::local_seed(seed)
    bytes <- table_bytes(utils::head(random_table(), 12), random_dialect())
    noise <- function(n) sample(c(rep(marks, 20), as.raw(0:255)), n, TRUE)
    bytes <- switch(sample(5, 1),
      as.raw(sample(0:255, sample(200, 1), TRUE)),
      sample(marks, sample(80, 1), TRUE),
      replace(bytes, sample(length(bytes), 3), noise(3)),
      append(bytes, noise(sample(6, 1)), sample(length(bytes), 1)),
      bytes[seq_len(sample(length(bytes), 1))]
    )
    result <- tryCatch(quietly_read(write_bytes(bytes)), error = identity, warning = identity)
    is_sound <- is.data.frame(result) &&
      all(validUTF8(c(names(result), unlist(Filter(is.character, result)))))
    expect_true(is_sound || inherits(result, "snm_error_file"),
      info = paste("seed", seed, toString(result))
    )
  }
})
