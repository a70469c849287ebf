# Files for the tests of the readers. Each is removed when its test ends.

write_bytes <- function(bytes, extension = ".csv", env = parent.frame()) {
  path <- withr::local_tempfile(fileext = extension, .local_envir = env)
  writeBin(bytes, path)
  path
}

as_file <- function(lines, encoding = "UTF-8", eol = "\n", mark = raw(), env = parent.frame()) {
  if (encoding != "UTF-8" || !eol %in% c("\n", "\r\n")) testthat::skip_if_not_installed("stringi")
  write_bytes(
    c(
      as.raw(mark),
      iconv(enc2utf8(paste0(lines, eol, collapse = "")), "UTF-8", encoding, toRaw = TRUE)[[1]]
    ),
    env = env
  )
}

quietly_read <- function(...) suppressMessages(snm_read(...), classes = "snm_message")

read_lines <- function(lines, ...) snm_read(as_file(lines), ...)

# `words` are in the message, as they are.
expect_refused <- function(reading, words) {
  error <- expect_error(reading, class = "snm_error_file")
  expect_match(conditionMessage(error), words, fixed = TRUE)
}

expect_told <- function(reading, expected, words) {
  told <- character()
  table <- withCallingHandlers(reading, snm_message = function(message) {
    told <<- c(told, conditionMessage(message))
    invokeRestart("muffleMessage")
  })
  expect_match(paste(told, collapse = ""), words, fixed = TRUE)
  expect_equal(table, expected)
}

six_trips <- data.frame(
  id = 1:6, choice = c("bus", "car"), cost = c(950.5, 1021.75, 800.25, 1200.5, 700.5, 990.5)
)
