# A study's design as concepts: the alternatives that were offered, each with its row of columns.

new_concepts <- function(
  frame, # long data, or else wide data, in which a row serves every utility
  rows, # for each of the model's utilities, the rows in which it is offered; none for the opt-out
  situation, unit, # of each row
  weights, # of each unit
  is_long,
  alternative, # of each row in long data, by name
  alternative_name, # that of its column
  personal = NULL, # the columns that are the same in all of a unit's rows
  constant = NULL # the rows of constant_profile(), which `rows` leaves out
) {
  fields()
}

# The one frame of the data, of all shards together.
whole_frame <- function(estimates, newdata, ...) {
  frames <- over_frames(estimates, newdata, function(estimates, frame) frame, ...)
  if (length(frames) == 1) frames[[1]] else stack_frames(frames)
}

# `build` has laid the data out, and its utilities read these `columns`. Rows of weight 0 and
# unavailable alternatives are left out.
concepts_of <- function(build, columns) {
  model <- build$model
  layout <- build$layout
  frame <- build$frame
  situation <- group_of_members(layout$rows, layout$n_situations)
  alternative <- names(layout$codes)[as.integer(layout$alternative)]
  if (!is.null(frame$tables)) {
    n_pairs <- sum(as.double(group_sizes(layout$links$sets)[layout$links$set]))
    check_limit(n_pairs, "pairs", "pairs of a situation and an alternative")
    pairs <- pairs_of(seq_len(frame$n_rows), layout$links)
    frame <- pair_frame(frame, pairs, layout$links)
    situation <- pairs$situation
    alternative <- alternative[pairs$row]
  }
  is_long <- build$is_long || !is.null(build$frame$tables)
  unit <- group_of_members(layout$persons, layout$n_situations)[situation]
  weights <- layout$weights %||% rep(1, layout$n_units)
  is_open <- offered_rows(model, frame, if (is_long) alternative, weights[unit] > 0)
  rows <- lapply(names(model$utilities) %||% NA, function(name) which(is_open(name)))
  name <- if (is.name(model$alternative)) show_data(model$alternative) else "alternative"
  concepts <- new_concepts(frame, rows, situation, unit, weights, is_long, alternative, name)
  personal <- setdiff(columns, varying_columns(columns, concepts, unit))
  constant <- constant_profile(concepts, varying_columns(columns, concepts, situation))
  revise(concepts, rows = lapply(rows, setdiff, constant), personal = personal, constant = constant)
}

# A function that tells in which of the `counted` rows the alternative of a name is offered, or any
# alternative for NA.
offered_rows <- function(model, frame, alternative, counted) {
  view <- new_view(model, frame)
  owns <- function(name) if (is.na(name) || is.null(alternative)) TRUE else alternative %in% name
  is_closed <- lapply(model$available, function(expr) !evaluate_data(expr, view) %in% 1)
  names(is_closed) <- names(is_closed) %||% rep(NA, length(is_closed))
  if (!is.null(alternative)) {
    for (i in seq_along(is_closed)) {
      counted <- counted & !(owns(names(is_closed)[i]) & is_closed[[i]])
    }
    counted <- counted & !alternative %in% model$opt_out
    return(function(name) counted & owns(name))
  }
  function(name) {
    closed <- Reduce(`|`, is_closed[names(is_closed) %in% c(name, NA)], name %in% model$opt_out)
    counted & !closed
  }
}

# Those of the `columns` that differ between the concepts of some of the rows' `groups`.
varying_columns <- function(columns, concepts, groups) {
  rows <- unique(unlist(concepts$rows))
  firsts <- rows[match(groups[rows], groups[rows])]
  Filter(function(name) {
    values <- unclass(concepts$frame$columns[[name]])
    !is.null(dim(values)) || !identical(unname(values[rows]), unname(values[firsts]))
  }, columns)
}

# The rows of the one profile that every situation of long data repeats, as a status quo or an
# opt-out does that the model does not declare. NULL if there is none, or there are several.
constant_profile <- function(concepts, columns) {
  rows <- unlist(concepts$rows)
  columns <- Filter(function(name) is.null(dim(concepts$frame$columns[[name]])), columns)
  if (!concepts$is_long || length(columns) < 2) {
    return(NULL)
  }
  profile <- cells_of(lapply(concepts$frame$columns[columns], `[`, rows))
  situation <- concepts$situation[rows]
  n_situations <- length(unique(situation))
  seen <- tabulate(profile[!duplicated(cells_of(list(profile, situation)))])
  if (n_situations > 1 && sum(seen == n_situations) == 1 && length(seen) > 3) {
    rows[profile == which.max(seen)]
  }
}
