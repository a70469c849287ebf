# Checks of the data that a model reads. A fast scan finds that something is wrong, and slower code
# then finds out what.

check_values_in_use <- function(compiled, build) {
  uses <- matrix(build$uses, 4, dimnames = list(c("vector", "slot", "mask", "check")))
  entry <- function(index) list(expr = build$sources[[index]], value = build$vectors[[index]])
  suspects <- which(!scan_vectors(build$vectors, build$machine)$finite)
  rows <- lapply(suspects, function(index) {
    rows_that_matter(
      which(!is.finite(entry(index)$value)), uses[, uses["vector", ] == index, drop = FALSE],
      compiled, build
    )
  })
  if (any(lengths(rows) > 0)) {
    abort_not_finite(lapply(suspects[lengths(rows) > 0], entry), rows[lengths(rows) > 0], compiled)
  }
  for (use in which(uses["check", ] > 1 & !duplicated(uses["vector", ] + uses["check", ] / 8))) {
    check_use(entry(uses["vector", use]), uses[, use, drop = FALSE], compiled, build)
  }
}

check_use <- function(entry, use, compiled, build) {
  label <- function() {
    paste0("`", sub("^!is.na\\((.*)\\)$", "\\1", show_expression(entry$expr)), "`")
  }
  switch(data_checks[use["check", ]],
    situation = by_situation(entry$value, label(), compiled$layout),
    person = by_unit(entry$value, label(), compiled$layout),
    negative = {
      rows <- rows_that_matter(which(entry$value < 0), use, compiled, build)
      if (length(rows)) {
        abort("negative",
          "{label()} is negative in {show_rows(rows, compiled$frame)}, so it has no power or Box-Cox
          transform.",
          i = "Shift the column, or drop those rows with `subset`."
        )
      }
    }
  )
}

# Those of `rows` that some use reads where its mask is on.
rows_that_matter <- function(rows, uses, compiled, build) {
  layout <- compiled$layout
  situation <- group_of_members(layout$rows, compiled$frame$n_rows)[rows]
  slot <- if (build$is_long) slot_of_rows(layout)[rows] else integer(length(rows))
  matters <- logical(length(rows))
  for (use in which(!duplicated(t(uses[c("slot", "mask"), , drop = FALSE])))) {
    read <- which(uses["slot", use] == 0 | slot == uses["slot", use])
    mask <- uses["mask", use]
    if (length(read) && mask > 0 && !mask %in% build$presence) {
      read <- read[which(values_of_nodes(compiled, mask)[situation[read]] != 0)]
    }
    matters[read] <- TRUE
  }
  rows[matters]
}

# Blames a column if one is missing or infinite in those rows, and else the expression.
abort_not_finite <- function(entries, rows, compiled) {
  frame <- compiled$frame
  missing <- list()
  for (i in seq_along(entries)) {
    expr <- entries[[i]]$expr
    columns <- Filter(is.atomic, frame$columns[columns_in(list(expr), compiled$spec$model)])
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

check_any_available <- function(compiled) {
  available <- compiled$available
  if (any(available == 0L)) {
    return()
  }
  empty <- seq_len(compiled$layout$n_situations)
  for (mask in available) {
    if (length(empty)) empty <- empty[values_of_nodes(compiled, mask)[empty] == 0]
  }
  if (length(empty)) {
    abort("unavailable",
      "No alternative is available in {show_places(empty, compiled$layout, compiled$frame)}.",
      i = "Correct `available`, or drop those rows with `subset`."
    )
  }
}
