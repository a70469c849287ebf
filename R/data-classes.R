# Coded columns: those with value labels, and 64-bit integers. The user's expressions see their
# class, so that as_factor() finds the labels and large ids compare exactly. The core sees numbers.

is_coded <- function(column) {
  inherits(column, c("integer64", "haven_labelled", "labelled")) && !is.factor(column)
}

# A column as a frame holds it. Data that readRDS() gave may need methods that are not loaded yet.
frame_column <- function(column) {
  if (inherits(column, "integer64")) {
    require_package("bit64", "read integer64 columns")
  } else if (inherits(column, "haven_labelled")) {
    requireNamespace("haven", quietly = TRUE)
  }
  if (inherits(column, c("AsIs", "xseries"))) {
    class(column) <- setdiff(
      oldClass(column), c("AsIs", "xseries", "numeric", "logical", "integer")
    )
    attr(column, "idx") <- NULL
  }
  if (is.atomic(column) && NCOL(column) == 1 && !is.null(dim(column))) as.vector(column) else column
}

plain_column <- function(column) {
  column <- frame_column(column)
  if (!is_coded(column)) {
    return(column)
  }
  if (inherits(column, "integer64")) plain_integer64(column) else plain_labelled(column)
}

# Ids past 2^53 would collide as doubles, so they become text.
plain_integer64 <- function(column) {
  numbers <- suppressWarnings(bit64::as.double.integer64(column))
  if (any(abs(numbers) >= 2^53, na.rm = TRUE)) bit64::as.character.integer64(column) else numbers
}

# Keeps the value labels, by which a choice can be matched.
plain_labelled <- function(column) {
  values <- as.vector(unclass(column))
  range <- attr(column, "na_range") %||% c(Inf, -Inf)
  if (inherits(column, "haven_labelled_spss")) {
    values[values %in% attr(column, "na_values") | (values >= range[1] & values <= range[2])] <- NA
  }
  structure(values, labels = attr(column, "labels", exact = TRUE))
}

# Bare `values` with the class and labels of another column.
coded_like <- function(values, like) {
  kept <- attributes(like)
  `attributes<-`(values, kept[names(kept) != "names"])
}

# The classes' own arithmetic is no use in a utility: bit64 truncates `x * 0.5` and takes exp() of
# the raw bits, and haven refuses `x * (y > 0)`. So these functions are given plain values.
exact_operators <- c(
  "+", "-", "*", "%%", "%/%", "==", "!=", "<", ">", "<=", ">=", "%in%", "match"
)
grouping_functions <- c("factor", "as.factor", "ordered", "interaction", "ave")
numeric_functions <- c(
  "/", "^", "!", "&", "|", "abs", "sign", "sqrt", "exp", "expm1", "log", "log1p", "log2", "log10",
  "sin", "cos", "tanh", "round", "floor", "ceiling", "pmin", "pmax", "ifelse", "plogis", "qlogis",
  "pnorm", "qnorm", "dnorm", "as.numeric", "as.double", "as.integer", "as.logical", "cbind", "cut",
  "findInterval", "rank", "scale", "poly", "ns", "bs", "mean", "weighted.mean", "median", "sd",
  "var", "quantile", "IQR", "mad", "sum", "boxcox", ".reciprocal"
)

# An environment below `parent` that holds those functions, if any of the `columns` needs them.
plain_arithmetic <- function(columns, parent) {
  if (!any(vapply(columns[vapply(columns, is.object, NA)], is_coded, NA))) {
    return(parent)
  }
  names <- c(exact_operators, grouping_functions, numeric_functions)
  found <- mget(names, parent, mode = "function", ifnotfound = list(NULL), inherits = TRUE)
  found <- Filter(is.function, found)
  functions <- Map(on_plain_values, found, names(found))
  functions[["::"]] <- function(package, name) {
    name <- as.character(substitute(name))
    value <- getExportedValue(as.character(substitute(package)), name)
    if (name %in% names) on_plain_values(value, name) else value
  }
  list2env(functions, parent = parent)
}

on_plain_values <- function(fun, name) {
  force(list(fun, name))
  function(...) {
    given <- list(...)
    coded <- vapply(given, is_coded, NA)
    plain <- replace(given, coded, lapply(given[coded], plain_column))
    is_text <- vapply(plain, is.character, NA)
    is_long_integer <- vapply(given, inherits, NA, "integer64")
    if (name %in% exact_operators && any(is_text) && any(coded)) {
      # Only the class can compare itself with text, or add to an integer past 2^53.
      plain <- if (name %in% c("%in%", "match")) lapply(plain, as_id_text) else given
    } else if (name %in% numeric_functions) {
      plain[is_long_integer] <- lapply(plain[is_long_integer], as.double)
    }
    do.call(fun, plain, quote = TRUE)
  }
}

as_id_text <- function(x) if (is.double(x)) ifelse(is.na(x), NA, sprintf("%.17g", x)) else x
