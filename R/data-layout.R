# How rows form situations, and situations form persons and clusters.

# Groups in order of first appearance: `start` and `order` as in src/model/data.h, and `ids`.
group_by <- function(ids) {
  start <- .Call(C_runs, if (is.object(ids) && !is.factor(ids)) unclass(ids) else ids)
  heads <- ids[start[-length(start)] + 1L]
  if ((is.numeric(heads) && !is.unsorted(heads, strictly = TRUE)) || !anyDuplicated(heads)) {
    return(list(start = start, order = NULL, ids = heads))
  }
  ids <- unique(heads)
  group <- rep.int(match(heads, ids), diff(start))
  list(start = c(0L, cumsum(tabulate(group, length(ids)))), order = order(group) - 1L, ids = ids)
}

group_sizes <- function(groups) groups$start[-1L] - groups$start[-length(groups$start)]

# Each group's first member. NULL groups have one member each.
first_members <- function(groups) {
  positions <- groups$start[-length(groups$start)] + 1L
  if (is.null(groups$order)) positions else groups$order[positions] + 1L
}

# A value for each member, from one for each group or for each position in the groups' order.
to_members <- function(groups, by_position) {
  if (!is.null(groups$order)) {
    by_position[groups$order + 1L] <- by_position
  }
  by_position
}

group_of_members <- function(groups, n) {
  if (is.null(groups)) {
    seq_len(n)
  } else {
    to_members(groups, rep.int(seq_along(groups$ids), group_sizes(groups)))
  }
}

id_column <- function(expr, scope, what) {
  if (is_call_to(expr, c("+", "*", ":", "/")) && all(vapply(as.list(expr), is.name, NA))) {
    abort("argument", "`{what}` is `{show_expression(expr)}`, which would be read as arithmetic.",
      i = "For each combination of two columns, use `~ paste(a, b)`. Two-way clusters are not
      supported."
    )
  }
  value <- row_values(expr, scope)
  frame <- scope$build$frame
  if (length(value) != frame$n_rows || is.complex(value) || is.raw(value)) {
    abort("argument", "`{what}` must be a column, written as `~ column`.")
  }
  if (anyNA(value)) {
    rows <- which(is.na(value))
    if (what == "situation") {
      abort("missing", "`{show_expression(expr)}` is missing in {show_rows(rows, frame)}.",
        i = "Those rows belong to no situation. Fill in the ids, or drop the rows with `subset`."
      )
    }
    abort_missing(paste0("`", show_expression(expr), "`"), rows, frame)
  }
  value
}

# The number of each value's alternative; NA where it has none.
match_codes <- function(value, codes) {
  labels <- attr(value, "labels", exact = TRUE)
  if (is.character(codes) && is.numeric(value)) {
    codes <- if (any(codes %in% names(labels))) {
      labels[codes]
    } else {
      suppressWarnings(as.double(codes))
    }
  }
  if (is.factor(value)) {
    numbers <- match(levels(value), as.character(codes))
    return(if (identical(numbers, seq_along(numbers))) value else numbers[value])
  }
  if (is_numbered_already(value, codes)) value else match(value, codes, incomparables = NA)
}

is_numbered_already <- function(value, codes) {
  if (!is.integer(value) || !identical(as.character(codes), as.character(seq_along(codes)))) {
    return(FALSE)
  }
  range <- scan_vectors(list(value))
  all(range$finite, range$least >= 1, range$most <= length(codes))
}

abort_unknown_code <- function(expr, value, rows, codes, frame, is_fitted = FALSE) {
  shown <- function(x) if (is.numeric(x)) x else dQuote(as.character(x), FALSE)
  abort("choice",
    "`{show_expression(expr)}` is {first_few(shown(unique(value[rows])))} in
    {show_rows(rows, frame)}, which is no alternative's code.",
    x = "The codes are {first_few(paste(names(codes), '=', shown(codes)), 12)}.",
    i = if (is_fitted) {
      "The fit has no utility for it. Drop those rows, or fit a model that has the alternative."
    } else {
      "Set `codes` in the model, or drop those rows with `subset`."
    }
  )
}

# The alternatives that a long column holds.
codes_present <- function(value) {
  if (is.integer(value)) {
    range <- scan_vectors(list(value))
    if (range$least >= 1 && range$most <= limits$alternatives) {
      value <- which(tabulate(value, range$most) > 0)
    }
  }
  codes <- if (is.factor(value)) present_levels(value) else sort(unique(as.vector(value)))
  check_limit(length(codes), "alternatives", "alternatives")
  stats::setNames(
    codes,
    if (is.numeric(codes)) format(codes, scientific = FALSE, trim = TRUE, digits = 15) else codes
  )
}

# A slot is a place in a tile. It is an alternative, or, if all alternatives are treated alike, a
# row's rank in its situation, so that the work follows the rows present.
long_layout <- function(model, scope) {
  frame <- scope$build$frame
  rows <- group_by(id_column(model$situation, scope, "situation"))
  value <- id_column(model$alternative, scope, "alternative")
  alike <- is_shared(model$utilities) && is.null(names(model$available)) && !length(model$nests)
  codes <- model$codes %||% (if (!alike) model$settled$codes) %||% codes_present(value)
  alternative <- match_codes(value, codes)
  if (anyNA(alternative)) {
    abort_unknown_code(
      model$alternative, value, which(is.na(alternative)), codes, frame,
      isTRUE(model$settled$checked)
    )
  }
  repeated <- .Call(C_repeats, rows, alternative, length(codes))
  if (length(repeated)) {
    abort("situation", "An alternative has more than one row in {show_situations(repeated, rows)}.",
      i = "`situation` must tell every choice apart. If its ids restart for each person, use `~
      paste(person, task)`."
    )
  }
  n_slots <- if (alike) max(group_sizes(rows)) else length(codes)
  list(
    rows = rows, n_situations = length(rows$ids), codes = codes, alternative = alternative,
    n_slots = n_slots, slot = if (!alike) as.integer(alternative) - 1L,
    is_complete = as.double(n_slots) * length(rows$ids) == frame$n_rows
  )
}

show_situations <- function(situations, rows) {
  ids <- rows$ids[situations]
  labelled_few("situation", if (is.numeric(ids)) ids else as.character(ids))
}

slot_of_rows <- function(layout) {
  if (is.null(layout$slot)) {
    to_members(layout$rows, sequence(group_sizes(layout$rows)))
  } else {
    layout$slot + 1L
  }
}

new_layout <- function(model, scope, panel, cluster) {
  frame <- scope$build$frame
  layout <- if (is.null(model$situation)) {
    list(
      n_situations = frame$n_rows, codes = model$codes, n_slots = length(model$codes),
      is_complete = TRUE
    )
  } else {
    long_layout(model, scope)
  }
  layout$n_units <- layout$n_situations
  if (!is.null(panel)) {
    layout$persons <- group_by(by_situation(id_column(panel, scope, "panel"), "`panel`", layout))
    layout$n_units <- length(layout$persons$ids)
  }
  if (!is.null(frame$weights)) {
    layout$weights <- by_unit(check_weights(frame), "The weight", layout)
  }
  if (!is.null(cluster)) {
    ids <- by_unit(id_column(cluster, scope, "cluster"), "The cluster", layout)
    layout$cluster_ids <- unique(ids)
    layout$cluster <- match(ids, layout$cluster_ids)
  }
  layout
}

check_weights <- function(frame) {
  weights <- frame$weights
  range <- scan_vectors(list(weights))
  if (!range$finite && anyNA(weights)) {
    abort_missing("The weight", which(is.na(weights)), frame)
  }
  if (!range$finite || range$least < 0) {
    abort("weights",
      "The weight is negative or infinite in
      {show_rows(which(weights < 0 | weights == Inf), frame)}.",
      i = "Correct the weights, or drop those rows with `subset`."
    )
  }
  weights
}

# One value for each group, which all its members must share.
by_group <- function(value, groups, label, noun) {
  if (is.null(groups)) {
    return(value)
  }
  shared <- value[first_members(groups)]
  group <- group_of_members(groups)
  expected <- shared[group]
  differs <- value != expected
  if (anyNA(differs)) {
    differs <- differs | is.na(value) != is.na(expected)
  }
  if (any(differs, na.rm = TRUE)) {
    ids <- groups$ids[unique(group[which(differs)])]
    abort("varies",
      "{label} varies within
      {labelled_few(noun, if (is.numeric(ids)) ids else as.character(ids))}.",
      i = "It must be the same in all rows of a {noun}."
    )
  }
  shared
}

by_situation <- function(value, label, layout) by_group(value, layout$rows, label, "situation")

by_unit <- function(value, label, layout) {
  by_group(by_situation(value, label, layout), layout$persons, label, "person")
}
