# The levels of categorical columns.

present_levels <- function(value) {
  if (is.factor(value)) {
    levels(value)[tabulate(value, nlevels(value)) > 0]
  } else {
    sort(unique(as.character(value)))
  }
}

# The order of a factor that lists them all; else sorted, unless some factor has its own order.
order_levels <- function(present, declared) {
  declared <- Filter(length, declared)
  for (levels in declared) {
    if (all(present %in% levels)) {
      return(intersect(levels, present))
    }
  }
  numbers <- suppressWarnings(as.double(present))
  sorted <- if (anyNA(numbers)) sort(present) else present[order(numbers)]
  in_order <- vapply(
    declared, function(levels) !is.unsorted(match(levels, sorted), na.rm = TRUE), NA
  )
  if (all(in_order)) sorted else intersect(unlist(c(declared, present)), present)
}

abort_unseen_level <- function(expr, unseen, known) {
  abort("level",
    "`{show_expression(expr)}` has the level {name_list(unseen)}, which the fit has not seen.",
    i = "Its levels are {name_list(known)}."
  )
}

abort_if_numbers_as_text <- function(value, label, frame = NULL) {
  if (!is.character(value)) {
    return()
  }
  distinct <- unique(value[!is.na(value)])
  is_number <- !is.na(suppressWarnings(as.double(sub(",", ".", distinct, fixed = TRUE))))
  if (!any(is_number)) {
    return()
  }
  text <- if (all(is_number)) distinct[1] else distinct[!is_number]
  abort("type", "`{label}` holds numbers, but is stored as text.",
    x = "It has {first_few(dQuote(text, FALSE))} in {show_rows(which(value %in% text), frame)}.",
    i = "Correct those values and use `as.numeric()`, or use `factor()` if they are categories."
  )
}
