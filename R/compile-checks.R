# Checks of the data that a model reads. A fast scan finds that something is wrong, and slower code
# then finds out what.

check_values_in_use <- function(compiled, build) {
  if (!build$spec$is_checked) {
    check_labels(build)
  }
  uses <- matrix(build$uses, 4, dimnames = list(c("vector", "slot", "mask", "check")))
  entry <- function(index) {
    new_entry(build$sources[[index]], build$vectors[[index]], index, build$domains[[index]])
  }
  used <- sort(unique(uses["vector", ]))
  suspects <- used[!scan_vectors(build$vectors[used], build$machine)$finite]
  rows <- lapply(suspects, function(index) {
    rows_that_matter(
      entry(index), !is.finite(build$vectors[[index]]),
      uses[, uses["vector", ] == index, drop = FALSE], compiled, build
    )
  })
  if (any(lengths(rows) > 0)) {
    abort_not_finite(lapply(suspects[lengths(rows) > 0], entry), rows[lengths(rows) > 0], compiled)
  }
  for (use in which(uses["check", ] > 1 & !duplicated(uses["vector", ] + uses["check", ] / 8))) {
    check_use(entry(uses["vector", use]), uses[, use, drop = FALSE], compiled, build)
  }
}

# Warns of categories that are spelt in several ways, and of contrasts that are not used.
check_labels <- function(build) {
  codes <- build$layout$codes
  if (!is.null(build$model$alternative) && is.character(codes) && !treats_alike(build$model)) {
    warn_of_variants(codes, build$model$alternative)
  }
  if (!length(build$factors) && !any(vapply(columns_of(build$frame), is_categorical, NA))) {
    return()
  }
  seen <- new_store()
  once <- function(labels, expr, among = labels) {
    remember(seen, expression_key(call("c", expr, unlist(among))), {
      warn_of_variants(labels, expr, among)
      TRUE
    })
  }
  for (group in names(build$factors)) {
    levels <- build$levels[[group]]
    once(as.vector(levels), build$factors[[group]])
    warn_if_contrasts_lost(attr(levels, "contrasts"), levels, show_data(build$factors[[group]]))
  }
  lapply(Filter(is.call, build$sources), rewrite_calls, function(call) {
    if (is_call_to(call, ".contrast")) {
      once(call[[3]], call[[2]])
    } else if (is_call_to(call, c("==", "!=", "%in%")) && is.name(call[[2]])) {
      # `region == "north"` misses the rows that have "North".
      column <- columns_of(build$frame)[[show_data(call[[2]])]]
      wanted <- unlist(Filter(is.character, as.list(call[[3]])))
      if (is_categorical(column) && length(wanted)) {
        labels <- compared_labels(column, wanted, show_data(call[[2]]), build$frame)
        once(union(labels, wanted), call[[2]], wanted)
      }
    }
    NULL
  })
}

# Text that is not valid in its encoding would equal none of the `wanted` labels outside ASCII.
compared_labels <- function(column, wanted, label, frame) {
  if (anyNA(iconv(wanted, "latin1", "ASCII"))) {
    check_encoding(column, label, frame)
  }
  present_levels(as_utf8_labels(column[!duplicated(column)]))
}

check_use <- function(entry, use, compiled, build) {
  label <- function() {
    paste0("`", sub("^!is.na\\((.*)\\)$", "\\1", show_data(entry$expr)), "`")
  }
  switch(data_checks[use["check", ]],
    situation = by_situation(entry$value, label(), compiled$layout),
    person = by_unit(entry$value, label(), compiled$layout),
    negative = {
      rows <- rows_that_matter(entry, entry$value < 0, use, compiled, build)
      if (length(rows)) {
        abort("negative",
          "{label()} is negative in {show_positions(rows, entry$domain, compiled$frame)}, so it has
          no power or Box-Cox transform.",
          i = "Shift the column, or drop those rows with `subset`."
        )
      }
    }
  )
}

# The positions in an entry that are `is_bad`, and that some use reads where its mask is on.
rows_that_matter <- function(entry, is_bad, uses, compiled, build) {
  uses <- uses[, !duplicated(t(uses[c("slot", "mask"), , drop = FALSE])), drop = FALSE]
  if (entry$domain$kind != "row") {
    return(cells_that_matter(entry, is_bad, uses, compiled, build))
  }
  layout <- compiled$layout
  graph <- build$graph
  rows <- which(is_bad)
  situation <- group_of_members(layout$rows, compiled$frame$n_rows)[rows]
  slot <- if (build$is_long) slot_of_rows(layout)[rows] else integer(length(rows))
  matters <- logical(length(rows))
  for (use in seq_len(ncol(uses))) {
    is_shared <- uses["slot", use] == 0
    read <- which(is_shared | layout$is_on_axis | slot == uses["slot", use])
    mask <- uses["mask", use]
    if (length(read) && mask > 0 && !mask %in% build$presence) {
      if (is_shared && graph$depth_of(mask)) mask <- sum_over_slots(graph, mask)
      cells <- cbind(situation[read], if (graph$depth_of(mask)) slot[read] else 1L)
      read <- read[which(values_of_nodes(compiled, mask)[cells] != 0)]
    }
    matters[read] <- TRUE
  }
  rows[matters]
}

# For the other tables: one such position for each situation that has any, with those `situations`.
cells_that_matter <- function(entry, is_bad, uses, compiled, build) {
  graph <- build$graph
  flags <- new_vector(NULL, is_bad %in% TRUE, build, entry$domain)
  slots <- uses["slot", ]
  flagged <- masked_nodes(graph, slot_columns(flags, slots, build), uses["mask", ])
  flagged <- masked_nodes(graph, flagged, build$presence[slots])
  positions <- vapply(slots, position_node, 0L, domain = entry$domain, build = build)
  # The log-sum-exp of large multiples of whole numbers gives their maximum.
  multiple <- 1000
  positions <- scaled_nodes(graph, pair_sums(graph, positions, 0L), 0L, multiple)
  reduce <- function(reduction, ...) {
    if (is.null(axis_of(graph))) reduction(graph, ...) else unlist(Map(reduction, list(graph), ...))
  }
  nodes <- c(reduce(sum_over_slots, flagged), reduce(log_sum_exp_over_slots, positions, flagged))
  compiled$core$data$vectors <- build$vectors
  values <- matrix(values_of_nodes(compiled, nodes), ncol = 2)
  build$vectors[[flags$index]] <- FALSE # the graph keeps its nodes, but need not keep the flags
  found <- which(values[, 1] > 0)
  structure(sort(unique(round(values[found, 2] / multiple))),
    situations = unique((found - 1) %% compiled$layout$n_situations + 1)
  )
}

abort_cells_not_finite <- function(entry, cells, frame) {
  values <- entry$value[cells]
  is_missing <- all(is.na(values) & !is.nan(values))
  abort(if (is_missing) "missing" else "not_finite",
    "`{show_data(written_expression(entry$expr))}` is
    {if (is_missing) 'missing' else first_few(unique(values))} in
    {show_positions(cells, entry$domain, frame)}.",
    i = "Correct the values, or say in `available` that those alternatives cannot be chosen, as in
    `available = ~ size > 0` or `~ !is.na(time)`.",
    fields = list(rows = attr(cells, "situations"))
  )
}

# Blames a column if one is missing or infinite in those rows, and else the expression.
abort_not_finite <- function(entries, rows, compiled) {
  frame <- compiled$frame
  missing <- list()
  blank <- character()
  for (i in seq_along(entries)) {
    if (entries[[i]]$domain$kind != "row") {
      abort_cells_not_finite(entries[[i]], rows[[i]], frame)
    }
    expr <- entries[[i]]$expr
    columns <- Filter(is.atomic, frame$columns[columns_in(list(expr), compiled$spec$model)])
    columns <- lapply(columns, plain_column)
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
      shown <- show_data(written_expression(expr))
      undefined <- is.na(entries[[i]]$value[left]) & !is.nan(entries[[i]]$value[left])
      if (!all(undefined)) {
        abort("not_finite",
          "`{shown}` is {first_few(unique(entries[[i]]$value[left]))} in {show_rows(left, frame)}.",
          i = "Correct the values, mark the alternative as unavailable there, or drop those rows
          with `subset`."
        )
      }
      is_blank <- any(vapply(columns, function(x) any(is_blank_label(x[left])), NA))
      missing[[shown]] <- sort(union(missing[[shown]], left))
      blank <- c(blank, if (is_blank) shown)
    }
  }
  notes <- ifelse(names(missing) %in% blank, ", being blank or an error such as #N/A,", "")
  abort_missing(paste0("`", names(missing), "`", notes), missing, frame,
    hint = suggest_opt_out(missing, compiled)
  )
}

# Where a column is missing in all the rows of one alternative, and in no others.
suggest_opt_out <- function(missing, compiled) {
  model <- compiled$spec$model
  if (is.null(model$alternative) || !is.null(model$opt_out)) {
    return(NULL)
  }
  alternative <- as.integer(compiled$layout$alternative)
  for (rows in missing) {
    if (setequal(rows, which(alternative == alternative[rows[1]]))) {
      name <- names(compiled$layout$codes)[alternative[rows[1]]]
      return(paste0("If `", name, "` has no attributes, give `opt_out = \"", name, "\"`."))
    }
  }
}

check_any_available <- function(compiled) {
  available <- compiled$available
  if (any(available == 0L) || !length(compiled$spec$model$available)) {
    return()
  }
  empty <- which(values_of_nodes(compiled, sum_over_slots(compiled$graph, available)) == 0)
  if (length(empty)) {
    abort("unavailable",
      "No alternative is available in {show_places(empty, compiled$layout, compiled$frame)}.",
      i = "Correct `available`, or drop those rows with `subset`."
    )
  }
}
