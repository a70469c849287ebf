# Knits the slow vignettes in tools/vignettes/ into vignettes/, with their output and figures.
# With snmchoice installed, from the package's root:
#   SNMCHOICE_DATA=<folder of public data> Rscript tools/precompute.R [name ...]
source("tools/install.R")
install_missing(c("knitr", "Matrix"))
Sys.setenv(SNMCHOICE_DATA = normalizePath(Sys.getenv("SNMCHOICE_DATA"), mustWork = TRUE))
sources <- normalizePath("tools/vignettes")
setwd("vignettes")
names <- commandArgs(trailingOnly = TRUE)
usual <- options("digits", "width")
for (name in if (length(names)) names else sub("\\.Rmd$", "", list.files(sources))) {
  options(usual) # a vignette may change them
  knitr::opts_chunk$set(
    fig.path = paste0("figures/", name, "-"), fig.cap = "", dpi = 72, comment = "#>", error = FALSE,
    collapse = TRUE
  )
  knitr::knit(
    text = readLines(file.path(sources, paste0(name, ".Rmd"))), output = paste0(name, ".Rmd"),
    envir = new.env()
  )
}
