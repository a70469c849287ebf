# How the situations of tables meet their alternatives. An expression's *domain* says what it has a
# value for: each "row" of the frame, "alternative", cell of a "matrix", or distinct "pair".

new_links <- function(
  sets, set, # the alternatives' rows in groups, and each situation's group
  origin = NULL # each situation's row of the matrices
) {
  fields()
}

link_tables <- function(frame) {
  tables <- frame$tables
  by <- names(tables$set_keys)
  set <- rep(1L, frame$n_rows)
  if (length(by)) {
    keys <- Map(function(name, known) {
      c(match_ids(known, known), match_ids(link_column(frame, name), known))
    }, by, tables$set_keys)
    cells <- cells_of(keys)
    n_sets <- length(tables$sets$ids)
    set <- match(cells[-seq_len(n_sets)], cells[seq_len(n_sets)])
    abort_if_unmatched(set, by, frame, "for which `alternatives` has no rows")
  }
  origin <- if ("matrix" %in% tables$domains) {
    origin <- match_ids(link_column(frame, tables$origin), tables$origins)
    abort_if_unmatched(origin, tables$origin, frame, "for which the matrices have no row")
  }
  new_links(tables$sets, set, origin)
}

link_column <- function(frame, name) {
  value <- blank_as_missing(plain_column(frame$columns[[name]]))
  if (anyNA(value)) {
    abort_missing(paste0("`", name, "`"), which(is.na(value)), frame)
  }
  value
}

abort_if_unmatched <- function(matches, names, frame, problem) {
  if (!anyNA(matches)) {
    return(matches)
  }
  rows <- which(is.na(matches))
  values <- lapply(frame$columns[names], function(column) show_ids(plain_column(column)[rows]))
  values <- unique(do.call(paste, c(unname(values), sep = "/")))
  abort("unmatched",
    "`{paste(names, collapse = '/')}` is {first_few(values)} in {show_rows(rows, frame)} of the
    situations, {problem}.",
    i = "Add them there, or drop those situations with `subset`."
  )
}

# Each row's rank in its set, from 0.
ranks_in_sets <- function(sets) to_members(sets, sequence(group_sizes(sets))) - 1L

# The `situation` and the alternative's `row` of all the pairs of these situations.
pairs_of <- function(situations, links) {
  sets <- links$sets
  set <- links$set[situations]
  sizes <- group_sizes(sets)[set]
  rows <- sequence(sizes, sets$start[set] + 1L)
  list(
    situation = rep(situations, sizes),
    row = if (is.null(sets$order)) rows else sets$order[rows] + 1L
  )
}

# A value's position, from 0, is the `base` of its situation plus the `offset` of its row.
new_domain <- function(kind, base = NULL) fields()

column_domain <- function(name, frame) {
  kind <- if (name %in% names(frame$tables$domains)) frame$tables$domains[[name]] else "row"
  if (kind %in% c("row", "alternative", "matrix")) {
    return(new_domain(kind))
  }
  new_domain("pair", frame$columns[[kind]])
}

domain_size <- function(domain, tables, n_rows) {
  switch(domain$kind,
    row = n_rows,
    alternative = length(tables$ids),
    matrix = as.double(length(tables$origins)) * length(tables$destinations),
    pair = NA
  )
}

domain_positions <- function(domain, tables, links) {
  switch(domain$kind,
    alternative = list(offset = seq_along(tables$ids) - 1L),
    matrix = list(
      base = (links$origin - 1) * length(tables$destinations), offset = tables$destination - 1L
    ),
    pair = list(base = domain$base, offset = ranks_in_sets(tables$sets))
  )
}

# The one domain of these columns; NULL if they have several.
shared_domain <- function(names, frame) {
  domains <- frame$tables$domains
  own <- intersect(names, names(domains))
  if (!length(own)) {
    return(new_domain("row"))
  }
  # The columns in `by` belong to the alternatives too.
  others <- if (domains[[own[1]]] == "alternative") setdiff(names, names(frame$tables$set_keys))
  if (!any((others %||% names) %in% names(frame$columns)) && length(unique(domains[own])) == 1) {
    column_domain(own[1], frame)
  }
}

# These columns at those pairs, as a frame of long data.
pair_frame <- function(frame, pairs, links, wanted = names(columns_of(frame))) {
  wanted <- intersect(wanted, names(columns_of(frame)))
  columns <- lapply(stats::setNames(nm = wanted), function(name) {
    domain <- column_domain(name, frame)
    at <- pairs$situation
    if (domain$kind != "row") {
      positions <- domain_positions(domain, frame$tables, links)
      at <- (positions$base[at] %||% 0) + positions$offset[pairs$row] + 1
    }
    keep_rows(new_frame(columns_of(frame)[name], 0), at)$columns[[1]]
  })
  rows <- frame$rows %||% seq_len(frame$n_rows)
  new_frame(columns, length(pairs$row), rows[pairs$situation])
}

# The pairs that differ in these columns, as a `frame` with its `domain`.
distinct_pairs <- function(frame, names, expr) {
  links <- link_tables(frame)
  kinds <- frame$tables$domains[intersect(names, names(frame$tables$domains))]
  own <- frame$columns[intersect(c(names, kinds), names(frame$columns))]
  key <- cells_of(c(list(links$set), if ("matrix" %in% kinds) list(links$origin), own))
  heads <- which(!duplicated(key))
  sizes <- as.double(group_sizes(links$sets)[links$set[heads]])
  if (sum(sizes) > limits$pairs) {
    abort("limit",
      "`{show_data(expr)}` needs a value for each of {with_commas(sum(sizes))} pairs of a situation
      and an alternative, and the limit is {with_commas(limits$pairs)}.",
      i = "Write it with the functions that `?snm_tables` lists, or give it as a matrix."
    )
  }
  list(
    frame = pair_frame(frame, pairs_of(heads, links), links, names),
    domain = new_domain("pair", (cumsum(sizes) - sizes)[key])
  )
}

# Long data that show every alternative's row and every level of the situations, with the columns
# `.situation` and `.alternative`. They stand in for the tables in questions about a model's design.
example_pairs <- function(frame, n_spread = 200) {
  links <- link_tables(frame)
  is_step <- vapply(frame$columns, function(x) is_categorical(x) || is.logical(x), NA)
  firsts <- lapply(c(list(links$set), frame$columns[is_step]), function(x) which(!duplicated(x)))
  spread <- round(seq(1, frame$n_rows, length.out = min(n_spread, frame$n_rows)))
  situations <- unique(c(firsts[[1]], spread, unlist(lapply(firsts[-1], utils::head, 1000))))
  pairs <- pairs_of(sort(situations), links)
  long <- pair_frame(frame, pairs, links)
  long$columns$.situation <- pairs$situation
  long$columns$.alternative <- frame$tables$ids[pairs$row]
  long
}

# "rows 3, 8", "the alternatives 5, 7" or "the cells from 1 to 3", for positions from 1.
show_positions <- function(at, domain, frame) {
  tables <- frame$tables
  n_zones <- length(tables$destinations)
  switch(domain$kind,
    row = show_rows(at, frame),
    alternative = paste0(
      labelled_few("row", at), " of `alternatives` (",
      first_few(show_ids(unique(tables$ids[at]))), ")"
    ),
    matrix = labelled_few("the cell", paste(
      "from", show_ids(tables$origins[(at - 1) %/% n_zones + 1]),
      "to", show_ids(tables$destinations[(at - 1) %% n_zones + 1])
    )),
    pair = {
      starts <- sort(unique(domain$base))
      show_rows(which(domain$base %in% starts[findInterval(at - 1, starts)]), frame)
    }
  )
}
