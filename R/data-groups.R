# Members in groups: rows in situations, and situations in persons.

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

# One value for each group, which all its members must share.
by_group <- function(value, groups, label, noun) {
  if (is.null(groups)) {
    return(value)
  }
  shared <- value[first_members(groups)]
  if (typeof(value) == "integer" && length(shared) && .Call(C_is_shared, groups, value)) {
    return(shared)
  }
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

# Numbers the combinations of these vectors' values, in order of first appearance.
cells_of <- function(vectors) {
  number <- function(values) match(values, unique(values))
  Reduce(function(a, b) number(a + (b - 1) * as.double(max(a))), lapply(vectors, number))
}

# As rowsum() without its hashing, with a row for each of the `n` groups. Group 0 counts nowhere.
group_totals <- function(values, group, n) {
  if (!is.double(values)) storage.mode(values) <- "double"
  .Call(C_group_totals, values, if (is.integer(group)) group else as.integer(group), as.integer(n))
}
