# Some of a fit's own rows, picked by the groups that they belong to, in memory or in shards.

# The key of each row's group. Without an expression `group`, each row is its own.
group_keys <- function(group, model, frame) {
  if (is.null(group)) {
    return(seq_len(frame$n_rows))
  }
  ids <- as.vector(row_values(group, new_view(model, frame)))
  distinct <- unique(ids)
  id_keys(distinct)[match(ids, distinct)]
}

# The fit with only those rows whose group is among the `keys`, or with `inside = FALSE` the others.
# Its estimates and totals stay, so it serves over_frames() and source_of() alone.
fit_on_groups <- function(fit, group, keys, inside) {
  model <- fit$spec$model
  if (is.null(fit$shards)) {
    frame <- own_frame(fit)
    fit$data <- keep_rows(frame, which(group_keys(group, model, frame) %in% keys == inside))
    return(fit)
  }
  selection <- fit$shards$selection
  all <- setdiff(fit$spec$all_columns, names(fit$shards$tables$domains))
  used <- intersect(
    all, possible_columns(list(columns_in(list(group), model)), list(selection)) %||% all
  )
  test <- as.call(c(
    group_test(group, model, keys, inside, selection), lapply(stats::setNames(nm = used), as.name)
  ))
  fit$shards$selection <- revise(selection, subset = test)
  fit
}

# A function of a shard's columns, for its `subset`.
group_test <- function(group, model, keys, inside, selection) {
  force(list(group, model, keys, inside, selection))
  function(...) {
    table <- list2DF(list(...))
    is_picked <- group_keys(group, model, take_columns(table, names(table))) %in% keys == inside
    is_picked & (evaluate_argument(selection$subset, table, selection$env, "subset") %||% TRUE)
  }
}

# Data, and the rows and weights that are used of them.
new_source <- function(data, selection) fields()

source_of <- function(fit) {
  if (!is.null(fit$shards)) {
    return(new_source(stored_shards(fit), fit$shards$selection))
  }
  frame <- own_frame(fit)
  new_source(frame_table(frame), new_selection(weights = frame$weights))
}

# A source for many fits, which can travel to workers. A table is read once, and so are its `subset`
# and `weights`, which may be random.
settled_source <- function(data, selection, strict) {
  data <- as_source(data)
  if (inherits(data, "snm_shards")) {
    if (selection$omit_missing) {
      abort("shards", "With shards, `na.omit` could keep different situations for each model.",
        i = "Drop the incomplete ones with `subset`."
      )
    }
    return(new_source(data, portable_selection(selection, character())))
  }
  table <- as_table(data, columns = strict)
  if (inherits(data, "data.table")) { # `:=` would change its columns in place
    table <- lapply(table, function(column) column[seq_along(column)])
  }
  if (!is_tables(table)) {
    table <- structure(as.list(table), row.names = c(NA, -NROW(table[[1]])), class = "data.frame")
  }
  evaluate <- function(what) evaluate_argument(selection[[what]], table, selection$env, what)
  settled <- new_selection(
    evaluate("subset"), evaluate("weights"), baseenv(), selection$omit_missing
  )
  select_frame(table, character(), settled) # checks them
  new_source(table, settled)
}

# The fit with another's rows as its own.
with_rows_of <- function(fit, other) {
  fit[c("data", "shards")] <- list(other[["data"]], other$shards)
  fit
}
