# Checks of the data that a model reads. A fast scan finds that something is wrong, and slower code
# then finds out what.

check_values_in_use <- function(bound, build) {
  uses <- matrix(build$uses, 4, dimnames = list(c("vector", "slot", "mask", "check")))
  entry <- function(index) list(expr = build$sources[[index]], value = build$vectors[[index]])
  suspects <- which(!scan_vectors(build$vectors, build$machine)$finite)
  rows <- lapply(suspects, function(index) {
    rows_that_matter(
      which(!is.finite(entry(index)$value)), uses[, uses["vector", ] == index, drop = FALSE], bound,
      build
    )
  })
  if (any(lengths(rows) > 0)) {
    abort_not_finite(lapply(suspects[lengths(rows) > 0], entry), rows[lengths(rows) > 0], bound)
  }
  for (use in which(uses["check", ] > 1 & !duplicated(uses["vector", ] + uses["check", ] / 8))) {
    check_use(entry(uses["vector", use]), uses[, use, drop = FALSE], bound, build)
  }
}

check_use <- function(entry, use, bound, build) {
  label <- function() {
    paste0("`", sub("^!is.na\\((.*)\\)$", "\\1", show_expression(entry$expr)), "`")
  }
  switch(data_checks[use["check", ]],
    situation = by_situation(entry$value, label(), bound$layout),
    person = by_unit(entry$value, label(), bound$layout),
    negative = {
      rows <- rows_that_matter(which(entry$value < 0), use, bound, build)
      if (length(rows)) {
        abort("negative",
          "{label()} is negative in {show_rows(rows, bound$frame)}, so it has no power or Box-Cox
          transform.",
          i = "Shift the column, or drop those rows with `subset`."
        )
      }
    }
  )
}

# Those of `rows` that some use reads where its mask is on.
rows_that_matter <- function(rows, uses, bound, build) {
  layout <- bound$layout
  situation <- group_of_members(layout$rows, bound$frame$n_rows)[rows]
  slot <- if (build$is_long) slot_of_rows(layout)[rows] else integer(length(rows))
  matters <- logical(length(rows))
  for (use in which(!duplicated(t(uses[c("slot", "mask"), , drop = FALSE])))) {
    read <- which(uses["slot", use] == 0 | slot == uses["slot", use])
    mask <- uses["mask", use]
    if (length(read) && mask > 0 && !mask %in% build$presence) {
      read <- read[which(values_of_nodes(bound, mask)[situation[read]] != 0)]
    }
    matters[read] <- TRUE
  }
  rows[matters]
}

# Blames a column if one is missing or infinite in those rows, and else the expression.
abort_not_finite <- function(entries, rows, bound) {
  frame <- bound$frame
  missing <- list()
  for (i in seq_along(entries)) {
    expr <- entries[[i]]$expr
    columns <- Filter(is.atomic, frame$columns[columns_in(list(expr), bound$model)])
    left <- rows[[i]]
    for (name in names(columns)) {
      absent <- rows[[i]][is.na(columns[[name]][rows[[i]]])]
      missing[[name]] <- if (length(absent)) {
        sort(union(missing[[name]], absent))
      } else {
        missing[[name]]
      }
      left <- setdiff(left, absent)
    }
    if (length(left)) {
      shown <- show_expression(
        if (is_call_to(expr, ".reciprocal")) call("/", 1, expr[[2]]) else expr
      )
      undefined <- is.na(entries[[i]]$value[left]) & !is.nan(entries[[i]]$value[left])
      if (!all(undefined)) {
        abort("not_finite",
          "`{shown}` is {first_few(unique(entries[[i]]$value[left]))} in {show_rows(left, frame)}.",
          i = "Correct the values, mark the alternative as unavailable there, or drop those rows
          with `subset`."
        )
      }
      missing[[shown]] <- left
    }
  }
  abort_missing(paste0("`", names(missing), "`"), missing, frame)
}

# `valid` is 1 where exactly one alternative is chosen and it is available. `log_count` is the log
# of the number available, or 0 if that is always all of them.
choice_checks <- function(graph, available, chosen) {
  valid <- function_node(graph, "equals", graph$add("sum", chosen), constant = 1)
  if (all(available == 0L)) {
    return(list(valid = valid, log_count = 0L))
  }
  possible <- function_node(graph, "equals", graph$add("sum", chosen, available), constant = 1)
  list(
    valid = product_node(graph, valid, possible),
    log_count = function_node(graph, "log", graph$add("sum", available))
  )
}

check_choices <- function(bound, build, valid) {
  layout <- bound$layout
  if (total_of_node(bound, valid) == layout$n_situations) {
    return()
  }
  value <- build$choice$value
  if (build$is_long) {
    counts <- tabulate(group_of_members(layout$rows)[value == 1], layout$n_situations)
    if (any(counts != 1)) {
      none <- any(counts == 0)
      abort("choice",
        "{if (none) 'No row' else 'More than one row'} is chosen in
        {show_situations(which(if (none) counts == 0 else counts > 1), layout$rows)}.",
        i = "Each situation needs exactly one. Check `choice` and `situation`, and that `subset`
        keeps the chosen rows."
      )
    }
  } else if (!all(as.vector(unclass(value)) %in% build$choice$codes)) {
    abort_unknown_code(
      bound$model$choice, value, which(!value %in% build$choice$codes), layout$codes, bound$frame
    )
  }
  check_any_available(bound, build$available)
  bad <- which(values_of_nodes(bound, valid) != 1)
  chosen <- if (build$is_long) {
    as.integer(layout$alternative)[value == 1 & group_of_members(layout$rows) %in% bad]
  } else {
    match(unclass(value)[bad], build$choice$codes)
  }
  abort("unavailable",
    "The chosen alternative ({name_list(names(layout$codes)[unique(chosen)])}) is not available in
    {show_places(bad, bound)}.",
    i = "Correct `available` or `codes`, or drop those rows with `subset`."
  )
}

check_any_available <- function(bound, available) {
  if (any(available == 0L)) {
    return()
  }
  empty <- seq_len(bound$layout$n_situations)
  for (mask in available) {
    if (length(empty)) empty <- empty[values_of_nodes(bound, mask)[empty] == 0]
  }
  if (length(empty)) {
    abort("unavailable", "No alternative is available in {show_places(empty, bound)}.",
      i = "Correct `available`, or drop those rows with `subset`."
    )
  }
}

show_places <- function(situations, bound) {
  rows <- bound$layout$rows
  if (is.null(rows)) show_rows(situations, bound$frame) else show_situations(situations, rows)
}
