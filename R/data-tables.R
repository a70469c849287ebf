#' Choices among many alternatives, from tables
#'
#' Joins a table of choice situations to a table of alternatives and to matrices such as travel
#' times, without making a row for each pair. The result serves as `data` or `newdata` wherever a
#' data frame does. `vignette("destinations")` shows whole studies.
#'
#' The model needs no `situation` or `alternative`. Its `choice` is a column of `situations` that
#' holds the chosen alternative, and `subset`, `weights`, `panel` and `cluster` refer to the
#' situations. The counts of [snm_counts()] are a matrix. [predict()][predict.snm_fit()] gives a
#' matrix of situations by alternatives, and `tables[rows, ]` keeps some of the situations.
#'
#' A name in the model is looked up in all the tables. A name that occurs in two of them is an
#' error, unless it is a column of `by`. An expression may combine columns of different tables.
#' Arithmetic, comparisons, `&`, `|`, `!`, `ifelse()`, `exp()`, `log()`, `sqrt()`, `abs()`, `pmin()`
#' and `pmax()` then take no memory. Any other function of several tables is evaluated for each
#' distinct pair, of which there may be 67 million. A summary such as `mean(jobs)` or a spline's
#' knots come from the rows of the table that holds the column.
#'
#' @section Situations in shards:
#' With [snm_shards()] as `situations`, the other tables stay in memory, and each worker gets them
#' once. Only this session reads an OMX file. Matrices need an `origin`.
#'
#' @param situations A data frame with a row for each choice, a file's path, or [snm_shards()].
#' @param alternatives A data frame with a row for each alternative, or a file's path.
#' @param alternative A one-sided formula that identifies the alternatives in their table.
#' @param by Columns of both tables, as in `~ store + week`. Each situation then has only the rows
#'   of `alternatives` that match it, and an alternative may have a row in each such group.
#' @param matrices A named list of matrices, or the path of an OMX file, of which only the matrices
#'   in use are read. Rows are values of `origin`, and columns are values of `destination`. They are
#'   matched by their dimnames or by the file's lookup. If there are no names, both follow the
#'   distinct destinations in the order of `alternatives`.
#' @param origin A column of `situations`, as in `~ home`. Without it, a matrix has a row for each
#'   situation, in order.
#' @param destination A formula for the matrices' column that each alternative takes. For a joint
#'   choice of mode and destination it is the zone.
#' @return An object of class `snm_tables`, or shards that carry the other tables.
#' @examples
#' set.seed(1)
#' zones <- data.frame(zone = 1:200, jobs = rlnorm(200), x = runif(200, 0, 40))
#' km <- abs(outer(zones$x, zones$x, "-"))
#' tours <- data.frame(home = sample(200, 1000, replace = TRUE))
#' tours$to <- sapply(tours$home, function(i) sample(200, 1, prob = zones$jobs / exp(km[i, ] / 5)))
#'
#' trips <- snm_tables(tours, zones, alternative = ~zone, matrices = list(km = km), origin = ~home)
#' snm_fit(snm_model(~ b_km * km + b_home * (zone == home) + theta * log(jobs), ~to), trips)
#' @export
snm_tables <- function(situations, alternatives, alternative, by = NULL, matrices = NULL,
                       origin = NULL, destination = alternative) {
  if (missing(situations) || missing(alternatives) || missing(alternative)) {
    abort("argument", "`snm_tables()` needs `situations`, `alternatives` and `alternative`.")
  }
  expecting_formulas(list(alternative, by, origin, destination))
  by <- key_columns(by, "by")
  origin <- key_columns(origin, "origin", most = 1)
  rows <- as_table(alternatives, "alternatives")
  if (!is.data.frame(rows) || nrow(rows) == 0) {
    abort("data", "`alternatives` must be a data frame with at least one row.")
  }
  check_keys_present(by, names(rows), "by", "alternatives")
  ids <- alternative_key(alternative, rows, "alternative")
  zones <- if (length(matrices)) alternative_key(destination, rows, "destination")
  destinations <- unique(zones)
  set_keys <- lapply(stats::setNames(nm = by), function(name) {
    alternative_key(stats::as.formula(call("~", as.name(name))), rows, "by")
  })
  sets <- group_by(if (length(by)) cells_of(set_keys) else rep(1L, nrow(rows)))
  check_distinct_alternatives(ids, sets, alternative, by)
  found <- read_matrices(matrices, destinations, has_origin = length(origin) > 0)
  own <- as.list(rows)[!names(rows) %in% by]
  tables <- new_tables(
    columns = c(own, found$columns),
    domains = stats::setNames(
      rep(c("alternative", "matrix"), c(length(own), length(found$columns))),
      c(names(own), names(found$columns))
    ),
    ids = ids, sets = sets, set_keys = lapply(set_keys, `[`, first_members(sets)),
    origin = if (length(matrices)) origin, origins = found$origins,
    destinations = destinations, destination = match(zones, destinations)
  )
  situations <- as_source(situations)
  if (!inherits(situations, "snm_shards")) {
    return(with_tables(as_table(situations, "situations"), tables))
  }
  if (length(matrices) && !length(origin)) {
    abort("shards", "With shards, matrices need an `origin`, since their rows are in no order.")
  }
  situations$tables <- tables
  situations
}

# All but the situations.
new_tables <- function(
  columns, # of the alternatives, and the matrices as R/data-matrices.R stores them
  # For each of those "alternative" or "matrix". A column with a value for each pair has the name of
  # the situations' column that says where their pairs begin.
  domains,
  ids, # the alternative in each row
  sets, set_keys, # the rows in groups by `by`, and each group's values of those columns
  origin, origins, # the situations' column for the matrices' rows, and its values there
  destinations, destination # the values for the matrices' columns, and each row's among them
) {
  fields()
}

# The names in `~ a + b`.
key_columns <- function(formula, what, most = Inf) {
  if (is.null(formula)) {
    return(NULL)
  }
  terms <- split_sum(read_formula(formula, paste0("`", what, "`"), new_captures()))$terms
  if (!all(vapply(terms, is.name, NA)) || length(terms) > most) {
    abort("argument",
      "`{what}` must name {if (most == 1) 'one column' else 'columns, as in `~ store + week`'}.",
      i = "Add a column for anything that is computed."
    )
  }
  unique(sub("^\\.data\\$", "", vapply(terms, as.character, "")))
}

alternative_key <- function(formula, rows, what) {
  captures <- new_captures()
  expr <- read_formula(formula, paste0("`", what, "`"), captures)
  needed <- columns_in(list(expr), list())
  check_keys_present(needed, names(rows), what, "alternatives")
  view <- new_view(as.list(captures), take_columns(rows, needed))
  tryCatch(id_column(expr, view, what), snm_error_missing = function(e) {
    abort("missing",
      "`{show_expression(expr)}` is missing in {labelled_few('row', e$rows)} of `alternatives`.",
      i = "Fill in the values, or drop those rows."
    )
  })
}

check_distinct_alternatives <- function(ids, sets, alternative, by) {
  repeated <- which(duplicated(cells_of(list(ids, group_of_members(sets)))))
  if (length(repeated)) {
    abort("situation",
      "`{show_expression(alternative[[2]])}` repeats {first_few(as.vector(unique(ids[repeated])))}
      in {labelled_few('row', repeated)} of `alternatives`.",
      i = if (length(by)) {
        "Each alternative may have one row for each value of {name_list(by)}."
      } else {
        "Each alternative may have one row. If they differ by market, name its columns in `by`."
      }
    )
  }
}

#' @export
dim.snm_tables <- function(x) c(attr(x, "n_rows"), length(x))

#' @export
`[.snm_tables` <- function(x, i, j, ...) {
  if (nargs() < 3 || !missing(j)) {
    abort("argument", "Pick situations from tables with `tables[rows, ]`.")
  }
  tables <- attr(x, "tables")
  is_own <- seq_along(x) %in% which(!names(x) %in% names(tables$domains) | duplicated(
    names(x),
    fromLast = TRUE
  ))
  situations <- list2DF(.subset(x, is_own), nrow(x))[i, , drop = FALSE]
  with_tables(situations, revise(tables, columns = .subset(x, !is_own)))
}

#' @export
print.snm_tables <- function(x, ...) {
  tables <- attr(x, "tables")
  listed <- function(names) if (length(names)) paste0(": ", first_few(names, 12))
  of <- function(domain) names(tables$domains)[tables$domains == domain]
  by <- names(tables$set_keys)
  cat(
    with_commas(nrow(x)), " situations",
    listed(setdiff(names(x), c(names(tables$domains), row_column))),
    "\n", with_commas(length(unique(tables$ids))), " alternatives",
    if (length(by)) paste(" in", with_commas(length(tables$sets$ids)), "groups by", toString(by)),
    listed(of("alternative")), "\n",
    if (length(of("matrix"))) {
      c(
        "Matrices of ", with_commas(length(tables$origins)), " by ",
        with_commas(length(tables$destinations)), listed(of("matrix")), "\n"
      )
    },
    sep = ""
  )
  invisible(x)
}
