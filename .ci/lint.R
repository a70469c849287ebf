# lintr on the files named, or on all R code. The knitted vignettes are copies of tools/vignettes/.
library(snmchoice)
files <- system2("git", c("ls-files", shQuote("*.R"), shQuote("*.Rmd")), stdout = TRUE)
files <- setdiff(files, file.path("vignettes", list.files("tools/vignettes")))
if (length(commandArgs(TRUE))) files <- commandArgs(TRUE)
# Tests and scripts call functions that their helper files define.
suppressPackageStartupMessages(library(testthat))
helpers <- c(
  Sys.glob("tests/testthat/helper-*.R"), Sys.glob("inst/examples/*.R"),
  file.path("bench", c("data.R", "timing.R", "cases.R", "measures.R")), "tools/install.R"
)
scripts <- file.path("bench", c("run.R", "plot.R", "coverage.R", "heuristics.R"))
helpers <- union(helpers, setdiff(Sys.glob("bench/*.R"), scripts))
for (file in helpers) source(file)

# Measuring complexity is slow. Each of these words adds at most 3, so code with few of them passes.
branching <- c("if", "for", "while", "repeat", "&&", "||", "break", "next", "return", "function")
linters <- eval(str2lang(read.dcf(".lintr", "linters")[1]), asNamespace("lintr"))
complexity <- linters$cyclocomp_linter
linters$cyclocomp_linter <- lintr::Linter(name = "cyclocomp_linter", function(source) {
  if (sum(source$parsed_content$text %in% branching) >= 7) complexity(source) else list()
})
lints <- unlist(lapply(files, lintr::lint, linters = linters), recursive = FALSE)

# lintr cannot see that a variable is used in a message's {template}.
is_in_template <- function(lint) {
  name <- sub("^local variable .(.*). assigned but may not be used$", "\\1", lint$message)
  strings <- utils::getParseData(parse(lint$filename, keep.source = TRUE))
  strings <- strings$text[strings$token == "STR_CONST" & strings$line1 >= lint$line_number]
  name != lint$message && any(grepl(paste0("\\{[^}]*\\b", name, "\\b"), strings))
}
lints <- Filter(function(lint) !endsWith(lint$filename, ".R") || !is_in_template(lint), lints)
for (lint in lints) cat(sprintf("%s:%d: %s\n", lint$filename, lint$line_number, lint$message))
quit(status = as.integer(length(lints) > 0))
