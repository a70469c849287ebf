# Calls between the files of R/ run one way. CONTRIBUTING.md has the map.
floors <- c("base", "model", "data", "compile", "problem", "fit", "use", "show")
# Compiling an expression is recursive, so these files may call each other.
recursive <- c("compile-expression", "compile-functions", "compile-pairs", "compile-shorthands")

paths <- list.files("R", full.names = TRUE)
files <- sub("\\.R$", "", basename(paths))
floor <- stats::setNames(match(sub("-.*", "", files), floors), files)
faults <- sprintf("%s has no floor's prefix", files[is.na(floor)])

is_definition <- function(expr) is.call(expr) && identical(expr[[1]], quote(`<-`))
definitions <- lapply(paths, function(path) Filter(is_definition, as.list(parse(path))))
defined <- lapply(definitions, vapply, function(expr) as.character(expr[[2]]), "")
home <- stats::setNames(rep(files, lengths(defined)), unlist(defined))
faults <- c(faults, sprintf("%s is defined twice", names(home)[duplicated(names(home))]))

calls <- matrix(FALSE, length(files), length(files), dimnames = list(files, files))
for (i in seq_along(files)) {
  used <- intersect(names(home), unlist(lapply(definitions[[i]], function(expr) {
    codetools::findGlobals(as.function(list(expr[[3]])))
  })))
  calls[i, home[used]] <- TRUE
  wrong <- used[which(floor[home[used]] > floor[i])]
  faults <- c(faults, sprintf("%s uses %s, from the later %s", files[i], wrong, home[wrong]))
}

calls[recursive, recursive] <- FALSE
diag(calls) <- FALSE
reaches <- calls
reaches[recursive, ] <- rep(colSums(calls[recursive, ]) > 0, each = length(recursive))
for (step in seq_len(log2(length(files)) + 1)) reaches <- reaches | reaches %*% reaches > 0
circle <- which(calls & t(reaches), arr.ind = TRUE)
faults <- c(faults, sprintf("%s calls %s, in a circle", files[circle[, 1]], files[circle[, 2]]))

# Only the problem floor knows where the data are, and only an outcome's file knows its kind.
mentions <- function(pattern, among) {
  among[vapply(file.path("R", paste0(among, ".R")), function(path) {
    any(grepl(pattern, grep("^\\s*#", readLines(path), value = TRUE, invert = TRUE)))
  }, NA)]
}
faults <- c(
  faults,
  sprintf(
    "%s asks whether the data are sharded",
    mentions("[$](shards|pool)\\b|\"snm_shards\"", files[which(floor > match("problem", floors))])
  ),
  sprintf(
    "%s asks for an outcome's kind",
    mentions("(outcome|choice|item)[$]kind\\b", setdiff(files, "model-outcome"))
  )
)
writeLines(faults)
quit(status = as.integer(length(faults) > 0))
