# Checks of plain arguments. Each returns its value, so that it can stand in a constructor.

is_number <- function(x) is.numeric(x) && length(x) == 1 && !is.na(x)

is_string <- function(x) is.character(x) && length(x) == 1 && !is.na(x)

check_flag <- function(x, name) {
  if (!isTRUE(x) && !isFALSE(x)) {
    abort("argument", "`{name}` must be TRUE or FALSE.")
  }
  x
}

check_count <- function(x, name, least = 1, most = .Machine$integer.max) {
  if (!is_number(x) || x != round(x) || x < least || x > most) {
    abort("argument", "`{name}` must be a whole number from {least} to {most}.")
  }
  as.integer(x)
}

# The interval is open.
check_between <- function(x, name, lower = 0, upper = Inf) {
  if (!is_number(x) || x <= lower || x >= upper) {
    limit <- if (is.finite(upper)) paste(" and below", upper) else ""
    abort("argument", "`{name}` must be one number above {lower}{limit}.")
  }
  as.double(x)
}

check_option <- function(x, name, options) {
  if (!is_string(x) || !x %in% options) {
    abort("argument", "`{name}` must be one of {first_few(dQuote(options, FALSE), Inf)}.")
  }
  x
}

# A misspelt `newdata` would otherwise give the fit's own rows without a word.
check_no_dots <- function(...) {
  if (...length()) {
    abort("argument",
      "{name_list(names(list(...)) %||% '...')} is not an argument of this function.",
      i = "See its help page."
    )
  }
}

# For methods to which other packages may pass arguments of their own.
warn_of_dots <- function(..., .known = NULL) {
  ignored <- if (...length()) setdiff(names(list(...)) %||% "...", .known)
  if (length(ignored)) {
    warn("argument", "{name_list(ignored)} is not an argument of this function, and is ignored.",
      i = "See its help page."
    )
  }
}
