# Reads an ordered outcome's answers as levels, which give its free cuts their names and starts.

has_free_cuts <- function(outcome) !length(outcome$parts$cuts)

cut_names <- function(outcome, n_cuts) {
  make.names(paste0(answer_names(outcome), "_cut", seq_len(n_cuts), recycle0 = TRUE))
}

# Where the spec keeps the answers that the data had.
levels_key <- function(outcome) paste0(".answers$", answer_names(outcome))

# Without data, the answers are 1, 2, ...: one more than the cuts that are written or have values.
ordered_levels <- function(outcome, spec, levels = spec$levels) {
  n_cuts <- length(outcome$parts$cuts)
  if (n_cuts == 0) {
    n_cuts <- sum(cut_names(outcome, length(spec$declared)) %in%
      class_roles(spec$declared, spec$model)$base)
  }
  levels[[levels_key(outcome)]] %||% as.character(seq_len(max(n_cuts, 1) + 1))
}

# NULL unless the levels are rising whole numbers.
level_numbers <- function(levels) {
  if (all(grepl("^-?[0-9]{1,9}$", levels)) && !is.unsorted(as.integer(levels))) as.integer(levels)
}

# Numbers where a fit would read those as these levels, and else a factor.
readable_answers <- function(levels, outcome) {
  numbers <- level_numbers(levels)
  first <- if (has_free_cuts(outcome)) numbers[1] else 1L
  if (identical(numbers, first - 1L + seq_along(levels))) numbers else ordered(levels, levels)
}

observe_ordered <- function(outcome, place) {
  graph <- place$scope$build$graph
  read <- (if (has_free_cuts(outcome)) read_free_levels else read_numbered_levels)(outcome, place)
  given <- observe_answers(read$entry, place)
  # A missing answer is read as 0, which may be a code.
  answers <- function_nodes(
    graph, "equals", rep(given$answer, length(read$codes)), given$mask, read$codes
  )
  new_observed(answers, given$mask, starts = read$starts)
}

# A blank is no answer, and no level.
given_answers <- function(column, scope) {
  value <- blank_as_missing(data_entry(column, scope)$value)
  is_blank <- is_blank_label(levels(value))
  if (any(is_blank)) factor(value, levels(value)[!is_blank]) else value
}

# The `entry` of the answers, and the `codes` that it has for their levels.
read_numbered_levels <- function(outcome, place) {
  scope <- place$scope
  column <- outcome$answers[[1]]
  n_cuts <- length(outcome$parts$cuts)
  codes <- seq_len(n_cuts + 1)
  value <- given_answers(column, scope)
  known <- scope$build$levels[[levels_key(outcome)]]
  # A file gives a factor's labels as text or numbers.
  has_labels <- !is.null(known) && (is.character(value) || !anyNA(strtoi(known, 10)))
  if (is.factor(value) || has_labels) {
    return(read_labelled_levels(as.factor(value), known, outcome, scope$build))
  }
  entry <- numeric_entry(column, scope)
  other <- which(!entry$value %in% c(NA, NaN, codes))
  if (length(other)) {
    abort("indicator",
      "The indicator `{answer_names(outcome)}` is
      {first_few(unique(entry$value[other]))} in {show_rows(other, scope$build$frame)}.",
      i = "With {n_cuts} cut{?s}, answers are 1 to {n_cuts + 1}. Set missing answers to NA."
    )
  }
  list(entry = entry, codes = codes)
}

# Once the levels are `known`, other data are read by their labels, whatever order they declare.
read_labelled_levels <- function(value, known, outcome, build) {
  n_levels <- length(outcome$parts$cuts) + 1
  if (length(known %||% if (is.ordered(value)) levels(value)) != n_levels) {
    abort("indicator",
      "The indicator `{answer_names(outcome)}` must be numbers, or an ordered factor with
      {n_levels} levels."
    )
  }
  levels <- remember_levels(outcome, levels(value), levels(value), build)
  check_answers_known(present_levels(value), levels, outcome)
  list(
    entry = new_vector(outcome$answers[[1]], value, build),
    codes = match(levels, levels(value), -1L)
  )
}

check_answers_known <- function(answers, levels, outcome) {
  unseen <- setdiff(answers, levels)
  if (length(unseen)) {
    abort_unseen_level(as.name(answer_names(outcome)), unseen, levels)
  }
}

# As a factor's levels are kept, so that those of all shards are joined.
remember_levels <- function(outcome, present, declared, build) {
  key <- levels_key(outcome)
  build$declared_levels[[key]] <- list(declared)
  build$levels[[key]] <- build$levels[[key]] %||% present
}

read_free_levels <- function(outcome, place) {
  build <- place$scope$build
  column <- outcome$answers[[1]]
  value <- given_answers(column, place$scope)
  if (build$spec$is_checked && is.character(value)) {
    value <- factor(value)
  } else if (is_categorical(value) && !is.ordered(value) && !build$spec$is_checked) {
    abort("indicator", "The answers in `{answer_names(outcome)}` have no order.",
      i = "Give whole numbers, or an ordered factor: `ordered(x, levels = ...)`."
    )
  }
  seen <- tally_answers(value, outcome, build)
  is_new <- is.null(build$levels[[levels_key(outcome)]])
  levels <- remember_levels(outcome, seen$labels[seen$counts > 0], levels(value), build)
  check_answers_known(seen$labels[seen$counts > 0], levels, outcome)
  counts <- c(seen$weights, 0)[match(levels, seen$labels, length(seen$labels) + 1)]
  if (!build$spec$is_partial && !build$spec$is_checked) {
    check_all_given(outcome, levels(value), levels, if (is_new) levels[counts == 0], value, build)
  }
  list(
    entry = new_vector(column, value, build),
    codes = if (is.factor(value)) match(levels, levels(value), -1L) else as.double(levels),
    starts = cut_starts(outcome, counts, build$model)
  )
}

# The `labels` of the answers, with their `counts` and the sums of their `weights`.
tally_answers <- function(value, outcome, build) {
  if (is.factor(value)) {
    labels <- levels(value)
    codes <- value
  } else {
    numbers <- sort(unique(as_numeric_column(value)))
    broken <- numbers[numbers != round(numbers) | abs(numbers) >= 1e9]
    if (length(broken)) {
      abort("indicator",
        "The ordered answer `{answer_names(outcome)}` is {first_few(broken)} in
        {show_rows(which(value %in% broken), build$frame)}.",
        i = "Give whole numbers or an ordered factor, or use `snm_continuous()`."
      )
    }
    labels <- as.character(as.integer(numbers))
    codes <- match(value, numbers)
  }
  check_limit(length(labels), "parameters", paste("answers in", answer_names(outcome)))
  counts <- tabulate(codes, length(labels))
  weights <- build$frame$weights
  sums <- if (!is.null(weights)) vapply(split(weights, as.integer(codes)), sum, 0)
  list(
    labels = labels, counts = counts,
    weights = if (is.null(sums)) counts else replace(counts, counts > 0, sums)
  )
}

# The cuts around an answer that nobody gave would meet, or run to infinity.
check_all_given <- function(outcome, declared, levels, weightless, value, build) {
  name <- answer_names(outcome)
  numbers <- if (is.null(declared)) as.integer(levels)
  gaps <- which(diff(numbers) > 1)
  absent <- c(setdiff(declared, levels), numbers[gaps] + 1L, weightless)
  if (length(absent)) {
    rarer <- if (length(gaps)) {
      below <- which(value <= numbers[gaps[1]])
      above <- which(value > numbers[gaps[1]])
      if (length(below) < length(above)) below else above
    }
    abort("indicator", "Nobody gave the answer {name_list(absent)} in `{name}`, so it has no cut.",
      x = if (length(rarer)) {
        "Beyond that gap it is {first_few(sort(unique(value[rarer])))}, in
        {show_rows(rarer, build$frame)}."
      },
      i = "Set codes for no answer to NA. To leave out an unused answer, make the column
      `droplevels(ordered({name}))`."
    )
  }
  if (length(levels) < 2) {
    abort("indicator", "`{name}` has fewer than two different answers, so it has no cut.",
      i = "Check the column and `subset`."
    )
  }
}

# The cuts that fit the answers' shares, moved so that they stay in order among those given.
cut_starts <- function(outcome, counts, model) {
  n_cuts <- length(counts) - 1
  if (n_cuts < 1) {
    return(NULL)
  }
  counts <- pmax(counts, 1e-6 * sum(counts), 1e-300)
  quantile <- if (outcome$options$link == "logit") stats::qlogis else stats::qnorm
  scale <- constant_value(outcome$parts$scale, c(model$fixed, model$start))
  cuts <- quantile(cumsum(counts)[seq_len(n_cuts)] / sum(counts))
  cuts <- cuts * if (isTRUE(scale > 0)) scale else 1
  names <- cut_names(outcome, n_cuts)
  given <- c(model$fixed, model$start)[names]
  known <- which(!is.na(given))
  if (is.unsorted(given[known], strictly = TRUE)) {
    abort("start", "The values of {name_list(names[known])} must rise.")
  }
  if (length(known)) {
    shifts <- given[known] - cuts[known]
    at <- c(min(cuts) - 1, cuts[known])
    cuts <- cuts + stats::approx(at, c(shifts[1], shifts), cuts, rule = 2)$y
  }
  stats::setNames(cuts, names)
}
