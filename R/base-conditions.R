# Classed conditions. `problem` and the named `...` lines ("i" for a remedy, "x" for a fact) are
# cli templates, filled from the caller's variables.

abort <- function(class, problem, ..., fields = list(), env = parent.frame()) {
  stop(new_condition(class, "error", c(problem, ...), fields, env))
}

warn <- function(class, problem, ..., fields = list(), env = parent.frame()) {
  warning(new_condition(class, "warning", c(problem, ...), fields, env))
}

inform <- function(class, news, ..., env = parent.frame()) {
  condition <- new_condition(class, "message", c(news, ...), list(), env)
  condition$message <- paste0(condition$message, "\n")
  message(condition)
}

# A warning about some parameters, not yet signalled.
new_finding <- function(class, parameters, text, ...) {
  new_condition(class, "warning", c(text, ...), list(parameters = parameters), parent.frame())
}

parameters_of <- function(findings) unlist(lapply(findings, `[[`, "parameters"))

# A template may run over several lines of source. Messages are not wrapped, so that code to paste
# and names with spaces stay whole.
new_condition <- function(class, kind, lines, fields, env) {
  fill <- function(line) {
    cli::ansi_strip(cli::format_inline(gsub("\n\\s*", " ", line), .envir = env))
  }
  text <- vapply(lines, fill, "")
  text[-1] <- paste(ifelse(names(lines)[-1] %in% "i", "i", "*"), text[-1])
  structure(
    c(list(message = paste(text, collapse = "\n"), call = NULL), fields),
    class = c(paste0("snm_", kind, "_", class), paste0("snm_", kind), kind, "condition")
  )
}

# "3, 8, 9, 12, 20 and 41 more"
first_few <- function(x, most = 5) {
  shown <- utils::head(x, most)
  if (is.numeric(shown)) {
    shown <- vapply(shown, format, "", scientific = FALSE, digits = 15)
  }
  shown <- paste(shown, collapse = ", ")
  if (length(x) > most) paste(shown, "and", length(x) - most, "more") else shown
}

name_list <- function(names, most = 12) first_few(paste0("`", names, "`"), most)

# "row 3" or "rows 3, 8"
labelled_few <- function(noun, x) paste0(noun, if (length(x) > 1) "s", " ", first_few(x))

# A sentence with the closest of the `candidates`, whatever its case, or with the first few where
# none is close.
suggest_name <- function(name, candidates) {
  if (!length(candidates)) {
    return("There is none to choose from.")
  }
  distance <- utils::adist(name, candidates, ignore.case = TRUE)
  holds_it <- nchar(name) > 2 & grepl(tolower(name), tolower(candidates), fixed = TRUE)
  close <- which(distance <= min(max(1, nchar(name) / 3), nchar(name) - 1) | holds_it)
  if (length(close)) {
    paste0("Did you mean `", candidates[close[which.min(distance[close])]], "`?")
  } else {
    paste0("Choose from ", name_list(candidates), ".")
  }
}

abort_no_rows <- function() {
  abort("no_rows", "No rows are left to use.", i = "Check `data`, `subset` and missing values.")
}

require_package <- function(package, purpose) {
  if (!requireNamespace(package, quietly = TRUE)) {
    abort("package", "The package {package} is needed to {purpose}.",
      i = "Install it with `install.packages(\"{package}\")`."
    )
  }
}

with_commas <- function(x) format(x, big.mark = ",", scientific = FALSE, trim = TRUE)

name_to_paste <- function(names) {
  ifelse(make.names(names) == names, names, encodeString(names, quote = "`"))
}

start_to_paste <- function(names, values = 0) {
  paste0("start = c(", paste(name_to_paste(names), "=", values, collapse = ", "), ")")
}
