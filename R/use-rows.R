# The rows that a result is a mean over, and their groups. Each frame gives sums, which add up over
# shards.

new_rows <- function(
  newdata, # NULL for the estimates' own
  weights, env, # unevaluated, and where to evaluate them
  by # a named list of expressions
) {
  fields()
}

# The `rows`, and the `estimates` with all that `by` needs.
read_rows <- function(estimates, newdata, weights, env, by) {
  force(list(weights, env))
  if (!is.object(newdata) && any(vapply(newdata, inherits, NA, "formula"))) {
    abort("data", "`newdata` holds formulas, not data.",
      i = "Name that argument, as in `snm_shares(fit, scenario = list(fare = ~ 1.1 * fare))`."
    )
  }
  estimates <- settled_on(estimates, newdata)
  if (!is.null(by)) {
    if (!inherits(by, "formula")) {
      abort("argument", "`by` must be a one-sided formula, such as `~ purpose + region`.")
    }
    env_of_by <- environment(by)
    read <- read_data_formula(estimates, by, "`by`")
    by <- lapply(cluster_ways(read$expression), check_not_arithmetic, "by")
    names(by) <- vapply(by, show_data, "")
    estimates <- read$fit
    if (is.null(newdata)) estimates <- with_group_columns(estimates, by, c(env, env_of_by))
  }
  if (is.null(newdata)) estimates <- with_weight_columns(estimates, weights, env)
  list(estimates = estimates, rows = new_rows(newdata, weights, env, by))
}

# If the data are gone, frame_for() says so.
with_weight_columns <- function(estimates, weights, env) {
  columns <- intersect(if (is.language(weights)) names_in(weights), estimates$spec$all_columns)
  tryCatch(with_columns(estimates, columns, c(env, data_homes(estimates))),
    snm_error_no_data = function(e) estimates
  )
}

# `homes` are where the caller would find the data of the fit's call.
with_group_columns <- function(estimates, by, homes) {
  needed <- columns_in(by, estimates$spec$model)
  known <- c(estimates$spec$all_columns, names(estimates$data$columns))
  take_columns(list2DF(lapply(stats::setNames(nm = unique(known)), function(name) NA)), needed)
  lacking <- setdiff(needed, names(columns_of(estimates$data)))
  homes <- c(homes, data_homes(estimates))
  tryCatch(with_columns(estimates, lacking, homes), snm_error_no_data = function(e) {
    abort("no_data",
      "The fit did not keep {name_list(lacking)}, and its data are gone or have changed.",
      i = "Give the data as `newdata`."
    )
  })
}

# A list of task(estimates, frame). With `by`, a frame has each row's group in `.group`, and the
# groups' values of `by` in that column's attribute.
over_rows <- function(estimates, rows, task, extra = NULL) {
  over_frames(estimates, rows$newdata, grouped_task(rows$by, task),
    weights = rows$weights, env = rows$env,
    extra = c(extra, columns_in(rows$by, estimates$spec$model))
  )
}

grouped_task <- function(by, task) {
  force(list(by, task))
  function(estimates, frame) {
    warn_if_unweighted(estimates, frame)
    warn_if_opt_out_has_attributes(estimates, frame)
    if (length(by)) frame$columns$.group <- groups_of_rows(by, estimates$spec$model, frame)
    task(estimates, frame)
  }
}

groups_of_rows <- function(by, model, frame) {
  take_columns(frame_table(frame), columns_in(by, model)) # all must be there
  view <- new_view(model, frame)
  values <- lapply(by, id_column, view, "by")
  group <- if (length(values) == 1) small_codes(values[[1]])
  group <- group %||% cells_of(lapply(values, function(value) small_codes(value) %||% value))
  structure(group, values = list2DF(lapply(values, `[`, row_of_each(group))))
}

# A row for each code, or NA. A few thousand rows mostly show them all.
row_of_each <- function(codes) {
  all <- seq_len(max(codes))
  rows <- match(all, codes[seq_len(min(length(codes), 5000))])
  if (anyNA(rows)) rows[codes] <- seq_along(codes)
  rows
}

# Codes from 1 for the values that are at hand without hashing, or NULL.
small_codes <- function(value) {
  if (is.factor(value) || (is.integer(value) && !is.object(value))) {
    codes <- as.integer(value)
    ends <- c(min(codes), max(codes)) # range() would copy them
    if (ends[2] - as.double(ends[1]) < 256) {
      if (ends[1] == 1L) codes else codes - ends[1] + 1L
    }
  }
}

# The situations' weights. Their groups are the attribute that the core reads.
grouped_weights <- function(compiled) {
  weights <- as.double(situation_weights(compiled$layout))
  group <- compiled$frame$columns$.group
  if (!is.null(group)) {
    attr(weights, "segment") <- by_situation(group, "`by`", compiled$layout)
  }
  weights
}

new_sums <- function(
  values, # a named list of matrices, with a row for each label within each group
  labels,
  groups, weight, # a data frame of each group's values of `by`, or NULL; and its total weight
  flags = character() # what the caller should warn of
) {
  fields()
}

sums_by_group <- function(values, labels, weights, frame, flags = character()) {
  totals <- group_weights(weights)
  groups <- attr(frame$columns$.group, "values")[seq_along(totals), , drop = FALSE]
  new_sums(values, labels, groups, totals, flags)
}

# Each group's total of grouped_weights().
group_weights <- function(weights) {
  group <- attr(weights, "segment")
  if (is.null(group)) sum(weights) else c(group_totals(weights, group, max(group)))
}

# The parts' sums as means, in one new_sums() whose groups are sorted. A group whose weights are all
# 0 is left out.
pooled_means <- function(parts) {
  gather <- function(field) lapply(parts, `[[`, field)
  labels <- unique(unlist(gather("labels"), use.names = FALSE))
  weight <- unlist(gather("weight"))
  weight_scale(c(units = 1, weight = sum(weight))) # refuses weights that are all 0
  pooled <- pool_groups(gather("groups"), weight > 0)
  owner <- rep(seq_along(parts), lengths(gather("weight")))
  n_groups <- max(pooled$index, na.rm = TRUE)
  is_kept <- !is.na(pooled$index)
  totals <- c(group_totals(weight[is_kept], pooled$index[is_kept], n_groups))
  places <- lapply(seq_along(parts), function(i) {
    c(outer(match(parts[[i]]$labels, labels), length(labels) * (pooled$index[owner == i] - 1), `+`))
  })
  names <- Reduce(intersect, lapply(gather("values"), names))
  values <- lapply(stats::setNames(nm = names), function(name) {
    pieces <- lapply(gather("values"), `[[`, name)
    add_at(pieces, places, length(labels) * n_groups) / rep(totals, each = length(labels))
  })
  new_sums(values, labels, pooled$groups, totals, unique(unlist(gather("flags"))))
}

# The distinct `groups` that are in use, and the `index` among them of each part's.
pool_groups <- function(tables, is_used) {
  if (is.null(tables[[1]])) {
    return(list(index = ifelse(is_used, 1L, NA)))
  }
  columns <- lapply(stats::setNames(nm = names(tables[[1]])), function(name) {
    stack_columns(lapply(tables, `[[`, name))
  })
  cell <- replace(cells_of(columns), !is_used, NA)
  sorted <- do.call(order, unname(columns))
  heads <- sorted[is_used[sorted] & !duplicated(cell[sorted])]
  list(groups = list2DF(lapply(columns, `[`, heads)), index = match(cell, cell[heads]))
}

# The sum of matrices whose rows belong at these `places` among `n`, or nowhere.
add_at <- function(pieces, places, n) {
  if (length(pieces) == 1 && identical(as.integer(places[[1]]), seq_len(n))) {
    return(pieces[[1]])
  }
  total <- matrix(0, n, ncol(pieces[[1]]))
  for (i in seq_along(pieces)) {
    is_kept <- !is.na(places[[i]])
    at <- places[[i]][is_kept]
    total[at, ] <- total[at, ] + pieces[[i]][is_kept, ]
  }
  total
}

# A table with a row for each label within each group, with the groups' columns after its own.
with_groups <- function(table, groups) {
  if (is.null(groups)) {
    return(table)
  }
  clash <- intersect(names(groups), names(table))
  if (length(clash)) {
    abort("argument", "`by` names {name_list(clash)}, which is also a column of the result.",
      i = "Write it as `I({clash[1]})`."
    )
  }
  list2DF(c(table, lapply(groups, rep, each = nrow(table) / nrow(groups))))
}
