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
    most <- format(most, scientific = FALSE)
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
    given <- names(list(...)) %||% "..."
    known <- setdiff(names(formals(sys.function(sys.parent()))), "...")
    abort("argument", "{name_list(given)} is not an argument of this function.",
      i = "{suggest_name(given[1], known)}"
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

has_unique_names <- function(x) {
  labels <- names(x)
  !is.null(labels) && !anyNA(labels) && all(nzchar(labels)) && !anyDuplicated(labels)
}

are_row_numbers <- function(x, n) is.numeric(x) && isTRUE(all(x >= 1 & x <= n & x == round(x)))

check_at_least <- function(least) {
  function(x, name) {
    if (!is_number(x) || x < least) {
      abort("argument", "`{name}` must be one number, at least {least}.")
    }
    as.double(x)
  }
}

check_holds <- function(holds, what) {
  function(x, name) if (isTRUE(holds(x))) x else abort("argument", "`{name}` must be {what}.")
}

check_named_list <- function(x, what) {
  labels <- names(x)
  if (length(x) && (!is.list(x) || is.null(labels) || anyNA(labels) || !all(nzchar(labels)))) {
    abort("model", "`{what}` must be a list in which every element has a name.")
  }
  if (anyDuplicated(labels)) {
    abort("model", "`{what}` names {name_list(unique(labels[duplicated(labels)]))} twice.")
  }
}

check_values <- function(values, what, finite = TRUE) {
  if (!length(values)) {
    return(numeric())
  }
  if (is.list(values) && all(lengths(values) == 1)) {
    values <- unlist(values)
  }
  if (!is.numeric(values) || !has_unique_names(values)) {
    abort("model", "`{what}` must be a numeric vector with distinct names, such as `c(b = 0)`.")
  }
  bad <- if (finite) !is.finite(values) else is.na(values)
  if (any(bad)) {
    abort("model", "`{what}` gives no usable number for {name_list(names(values)[bad])}.")
  }
  stats::setNames(as.double(values), names(values))
}

check_parameter_names <- function(given, what, accepted, parameters) {
  unknown <- setdiff(given, accepted)
  if (length(unknown)) {
    abort("name", "`{what}` names {name_list(unknown)}, which the model does not have.",
      i = if (length(parameters)) "{suggest_name(unknown[1], parameters)}"
    )
  }
}

is_categorical <- function(value) is.character(value) || is.factor(value)

as_numeric_column <- function(value) if (is.object(value)) as.double(value) else value

# A fit needs each node to be one lasting process, whose answer can be waited for with a time limit.
check_cluster <- function(cluster) {
  is_usable <- vapply(cluster, inherits, NA, c("SOCKnode", "SOCK0node", "MPInode"))
  if (!length(cluster) || !all(is_usable)) {
    makers <- c(miraiCluster = "mirai", FutureCluster = "future")
    kind <- c(makers[intersect(class(cluster), names(makers))], class(cluster))[[1]]
    abort("argument",
      "`workers` is {if (length(cluster)) paste('a', kind) else 'an empty'} cluster, which cannot
      keep data on a worker from one task to the next.",
      i = "Give a number of workers, or a cluster from `parallel::makeCluster()` or
      `parallelly::makeClusterPSOCK()`."
    )
  }
}
