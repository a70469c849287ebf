# Categories: the levels behind `b * factor` and a formula's dummies.

# One vector of codes serves all the levels of a factor.
level_entry <- function(expr, scope) {
  source <- data_entry(expr[[2]], scope)
  levels <- known_levels(source, expr[[4]], scope)
  codes <- remember(source, paste("codes", expr[[4]], length(levels)), {
    value <- source$value
    new_vector(
      expr[[2]],
      if (is.factor(value)) {
        match(levels(value), levels)[value]
      } else {
        match(as.character(value), levels)
      }, scope$build
    )
  })
  list(expr = codes$expr, index = codes$index, code = match(expr[[3]], levels))
}

present_levels <- function(value) {
  if (is.factor(value)) {
    levels(value)[tabulate(value, nlevels(value)) > 0]
  } else {
    sort(unique(as.character(value)))
  }
}

# The levels behind the parameters of `group`. Several columns may share them, as a brand does in
# wide data; if a later column brings more, the model is compiled again.
known_levels <- function(entry, group, scope) {
  build <- scope$build
  present <- remember(entry, "present", present_levels(entry$value))
  known <- build$levels[[group]]
  unseen <- present[!present %in% known]
  if (!length(unseen)) {
    return(known)
  }
  if (isTRUE(build$model$settled$checked)) {
    if (is.null(known)) {
      abort("type",
        "`{show_expression(entry$expr)}` holds categories, but held numbers in the fit.",
        i = "Convert it to numbers."
      )
    }
    abort_unseen_level(entry$expr, unseen, known)
  }
  build$levels_changed <- build$levels_changed || !is.null(known)
  build$declared_levels[[group]] <- c(build$declared_levels[[group]], list(levels(entry$value)))
  build$levels[[group]] <- order_levels(union(known, present), build$declared_levels[[group]])
}

abort_unseen_level <- function(expr, unseen, known) {
  abort("level",
    "`{show_expression(expr)}` has the level {name_list(unseen)}, which the fit has not seen.",
    i = "Its levels are {name_list(known)}."
  )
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

check_not_numbers_as_text <- function(expr, scope) {
  entry <- data_entry(expr, scope)
  remember(entry, "is_text", {
    abort_if_numbers_as_text(entry$value, show_expression(expr), scope$build$frame)
    TRUE
  })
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
