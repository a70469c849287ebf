# From the data that the user gave, which are a data frame or tables, to a frame and back.

take_columns <- function(table, needed) {
  absent <- needed[!needed %in% names(table)]
  if (length(absent)) {
    abort("column", "The data have no column {name_list(absent)}.",
      i = "{suggest_name(absent[1], names(table))} For a value in your workspace,
      write `.env${absent[1]}`."
    )
  }
  twice <- needed[needed %in% names(table)[duplicated(names(table))]]
  tables <- attr(table, "tables")
  if (any(twice %in% names(tables$domains))) {
    abort("column", "{name_list(twice)} is in more than one of the tables.",
      i = "Rename it in one of them. If it matches alternatives to situations, name it in `by`."
    )
  }
  if (length(twice)) {
    abort("column", "The data have more than one column named {name_list(twice)}.",
      i = "Rename them."
    )
  }
  if (!is.null(tables)) {
    tables$domains <- tables$domains[names(tables$domains) %in% needed]
    needed <- union(needed, link_columns(tables))
  }
  columns <- lapply(
    .subset(table, needed), function(column) if (is.object(column)) frame_column(column) else column
  )
  if (is.null(tables)) new_frame(columns, nrow(table)) else tables_frame(columns, table, tables)
}

tables_frame <- function(columns, table, tables) {
  is_matrix <- names(columns) %in% names(tables$domains)[tables$domains == "matrix"]
  columns[is_matrix] <- Map(
    stored_matrix, columns[is_matrix], names(columns)[is_matrix], list(tables)
  )
  is_other <- names(columns) %in% names(tables$domains)
  frame <- new_frame(
    columns[!is_other], nrow(table),
    tables = revise(tables, columns = columns[is_other])
  )
  for (name in names(columns)) {
    size <- domain_size(column_domain(name, frame), tables, frame$n_rows)
    if (isTRUE(NROW(columns[[name]]) != size)) {
      abort("column", "`{name}` has {NROW(columns[[name]])} values, where its table has {size}.",
        i = "Change the tables before they go into `snm_tables()`."
      )
    }
  }
  frame
}

# What as_table() could have given for it.
frame_table <- function(frame) with_tables(list2DF(frame$columns, frame$n_rows), frame$tables)

# One list of all the columns, so that names() gives what a model may use.
with_tables <- function(situations, tables) {
  if (is.null(tables)) {
    return(situations)
  }
  n_rows <- nrow(situations)
  check_keys_present(names(tables$set_keys), names(situations), "by", "situations")
  check_keys_present(setdiff(tables$origin, row_column), names(situations), "origin", "situations")
  columns <- as.list(situations)
  if (is.null(tables$origin) && length(tables$origins)) {
    check_matrix_rows(tables, n_rows)
    tables$origin <- row_column
    columns[[row_column]] <- seq_len(n_rows)
  }
  structure(c(columns, tables$columns),
    tables = revise(tables, columns = NULL), n_rows = n_rows, unread = attr(situations, "unread"),
    class = "snm_tables"
  )
}

is_tables <- function(data) inherits(data, "snm_tables")

# The situations' columns that tie them to the other tables.
link_columns <- function(tables) {
  c(names(tables$set_keys), tables$origin, setdiff(tables$domains, c("alternative", "matrix")))
}

check_keys_present <- function(keys, names, what, table) {
  for (key in setdiff(keys, names)) {
    abort("column", "`{what}` needs the column `{key}`, which `{table}` lacks.",
      i = "{suggest_name(key, names)}"
    )
  }
}
