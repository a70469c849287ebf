# How rows form situations, and situations form persons and clusters.

new_layout <- function(
  n_situations,
  codes, # each alternative's value in the data, by name
  n_slots,
  is_complete = TRUE, # whether every situation has a row for every slot
  rows = NULL, # in long data: the rows' groups,
  slot = NULL, # and each row's slot from 0, unless that is its rank in the situation
  alternative = NULL, # of each row, in long data or in the table of alternatives
  links = NULL, # from situations to those rows; see new_links()
  is_alike = FALSE, # whether no node needs to know which alternative a slot holds
  is_on_axis = FALSE, # see R/compile-axis.R
  opt_out = 0L, implied = 0L, # the opt-out's slot; the same if it lacks rows; 0 for none
  persons = NULL, # the situations' groups, in a panel
  n_units = n_situations, # persons, or else situations
  weights = NULL, # of each unit
  cluster = NULL, # each unit's cell: its cluster, or its combination of one in each way,
  cluster_ids = NULL # and for each way, the cells' ids
) {
  fields()
}

check_not_arithmetic <- function(expr, what) {
  if (is_call_to(expr, c("+", "*", ":", "/")) && all(vapply(as.list(expr), is.name, NA))) {
    abort("argument", "`{what}` is `{show_expression(expr)}`, which would be read as arithmetic.",
      i = "For each combination of two columns, use `~ paste(a, b)`."
    )
  }
  expr
}

id_column <- function(expr, view, what) {
  value <- blank_as_missing(row_values(check_not_arithmetic(expr, what), view))
  frame <- view$frame
  if (length(value) != frame$n_rows || is.complex(value) || is.raw(value)) {
    abort("argument", "`{what}` must be a column, written as `~ column`.")
  }
  if (is.factor(value) && "bytes" %in% Encoding(levels(value))) { # unique() cannot take it
    check_encoding(value, show_data(expr), frame)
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

abort_unknown_code <- function(expr, value, rows, codes, frame, is_fitted = FALSE) {
  shown <- function(x) if (is.numeric(x)) x else dQuote(as.character(x), FALSE)
  abort("choice",
    "`{show_expression(expr)}` is {first_few(shown(unique(value[rows])))} in
    {show_rows(rows, frame)}, which is not the code of an alternative.",
    x = "The codes are {first_few(paste(names(codes), '=', shown(codes)), 12)}.",
    i = if (is_fitted) {
      "The fit has no utility for it. Drop those rows, or fit a model that has the alternative."
    } else if (!is.null(frame$tables)) {
      "Add it to the table of alternatives, or drop those rows with `subset`."
    } else {
      "Set `codes` in the model, or drop those rows with `subset`."
    }
  )
}

# The alternatives that a long column holds. They are limited only if each takes a slot.
codes_present <- function(value, are_slots = TRUE) {
  if (is.integer(value)) {
    range <- scan_vectors(list(value))
    if (range$least >= 1 && range$most <= limits$alternatives) {
      value <- which(tabulate(value, range$most) > 0)
    }
  }
  codes <- if (is.factor(value)) present_levels(value) else sort(unique(as.vector(value)))
  if (are_slots && length(codes) > limits$alternatives) {
    abort("limit",
      "The data have {length(codes)} alternatives, and the limit is {limits$alternatives} for a
      model that tells them apart.",
      i = "Any number can share one utility: in a formula, write only the first part and `| 0`.",
      i = "For constants, nests or an opt-out, give a column with fewer values as `alternative`."
    )
  }
  stats::setNames(
    codes,
    if (is.numeric(codes)) format(codes, scientific = FALSE, trim = TRUE, digits = 15) else codes
  )
}

# The alternatives that a long column holds, after the opt-out if there is one.
alternatives_in <- function(value, opt_out, are_slots = TRUE) {
  codes <- codes_present(if (anyNA(value)) value[!is.na(value)] else value, are_slots)
  if (is.null(opt_out)) {
    return(codes)
  }
  number <- if (is.numeric(value)) suppressWarnings(as.double(opt_out))
  code <- as.list(attr(value, "labels", exact = TRUE))[[opt_out]] %||%
    if (is_number(number)) number else opt_out
  c(stats::setNames(code, opt_out), codes[codes != code])
}

# A slot is a place in a tile. It is an alternative, or, if all alternatives are treated alike, a
# row's rank in its situation, so that the work follows the rows present.
long_layout <- function(model, view, known_codes, is_fitted) {
  frame <- view$frame
  rows <- group_by(id_column(model$situation, view, "situation"))
  alike <- treats_alike(model)
  is_labelled <- !is.null(model$alternative)
  value <- if (is_labelled) {
    check_encoding(
      id_column(model$alternative, view, "alternative"), show_data(model$alternative), frame
    )
  } else {
    to_members(rows, sequence(group_sizes(rows)))
  }
  codes <- (if (is_labelled) model$codes) %||% (if (!alike) known_codes) %||%
    alternatives_in(value, model$opt_out, !alike)
  alternative <- match_codes(value, codes)
  if (anyNA(alternative)) {
    abort_unknown_code(model$alternative, value, which(is.na(alternative)), codes, frame, is_fitted)
  }
  alike <- alike && !has_own_constants(model, model$alternative, value, codes)
  repeated <- if (is_labelled) .Call(C_repeats, rows, alternative, length(codes))
  if (length(repeated)) {
    abort("situation", "An alternative has more than one row in {show_situations(repeated, rows)}.",
      i = "`situation` must tell every choice apart. If its ids restart for each person, use `~
      paste(person, task)`.",
      i = if (alike) "If a set may hold an alternative twice, leave out `alternative`."
    )
  }
  n_slots <- if (alike) max(group_sizes(rows)) else length(codes)
  layout <- new_layout(
    rows = rows, n_situations = length(rows$ids), codes = codes, alternative = alternative,
    links = new_links(rows, seq_along(rows$ids)), is_alike = alike,
    n_slots = n_slots, slot = if (!alike) as.integer(alternative) - 1L,
    is_complete = as.double(n_slots) * length(rows$ids) == frame$n_rows
  )
  if (is.null(model$opt_out)) layout else with_opt_out(layout, model, is_fitted)
}

# A slot of tables is an alternative, as in wide data.
tables_layout <- function(model, view, known_codes, is_fitted) {
  frame <- view$frame
  ids <- frame$tables$ids
  alike <- treats_alike(model)
  codes <- model$codes %||% (if (!alike) known_codes) %||%
    alternatives_in(ids, model$opt_out, !alike)
  alternative <- as.integer(match_codes(ids, codes))
  if (anyNA(alternative)) {
    abort("choice",
      "The table of alternatives has {first_few(show_ids(unique(ids[is.na(alternative)])))}, which
      the {if (is_fitted) 'fit' else 'model'} has no utility for.",
      x = "Its alternatives are {name_list(names(codes))}.", i = "Drop those rows."
    )
  }
  own <- names(Filter(function(column) identical(column, ids), frame$tables$columns))
  links <- link_tables(frame)
  new_layout(frame$n_rows, codes, length(codes),
    is_complete = length(ids) == as.double(length(codes)) * length(links$sets$ids),
    alternative = alternative, links = links,
    opt_out = match(model$opt_out %||% NA, names(codes), 0L),
    is_alike = alike && !(length(own) && has_own_constants(model, as.name(own[1]), ids, codes))
  )
}

# Whether a utility has `b * alternative`. Each slot is then one alternative and has one of those
# parameters, where a slot that could hold any alternative would need them all.
has_own_constants <- function(model, alternative, value, codes) {
  if (is.null(alternative) || length(model$nests) || length(codes) > limits$parameters) {
    return(FALSE)
  }
  spellings <- c(
    if (is_categorical(value)) alternative, call("factor", alternative),
    call("as.factor", alternative)
  )
  terms <- unlist(lapply(model$utilities, function(utility) split_sum(utility)$terms))
  factors <- if (length(terms)) .Call(C_split_products, terms)$factors
  any(vapply(factors, function(x) any(vapply(spellings, identical, NA, x)), NA))
}

# Whether each situation lacks a row for the opt-out.
lacks_opt_out <- function(layout) {
  holders <- group_of_members(layout$rows)[as.integer(layout$alternative) == layout$opt_out]
  tabulate(holders, layout$n_situations) == 0
}

with_opt_out <- function(layout, model, is_fitted) {
  name <- model$opt_out
  layout$opt_out <- match(name, names(layout$codes))
  lacks <- lacks_opt_out(layout)
  if (any(lacks) && !takes_one_row(model) && !name %in% ask_choice(model, "implied")) {
    abort("unsupported",
      "The opt-out `{name}` has no row in {show_situations(which(lacks), layout$rows)}.",
      i = "Its rows can be left out only for a single choice. Add its rows; their attributes may be
      empty.",
      i = if (name %in% ask_choice(model, "reference")) "Or give a `budget` to imply its amount."
    )
  }
  if (any(lacks) && !all(lacks) && !is_fitted && !name %in% names(model$available)) {
    abort("opt_out",
      "The opt-out `{name}` has rows, but none in {show_situations(which(lacks), layout$rows)}.",
      i = "Say where it was offered, as in `available = list({name} = ~ offered)`, or `~ 1` for
      everywhere."
    )
  }
  revise(layout, implied = if (any(lacks)) layout$opt_out else 0L)
}

show_situations <- function(situations, rows) {
  ids <- rows$ids[situations]
  labelled_few("situation", if (is.numeric(ids)) ids else as.character(ids))
}

# `known_codes` are the alternatives that earlier data had, and `is_fitted` says that the fit's did.
lay_out <- function(model, view, panel, cluster, known_codes, is_fitted) {
  frame <- view$frame
  check_layout_suits(model, frame)
  layout <- if (!is.null(frame$tables)) {
    tables_layout(model, view, known_codes, is_fitted)
  } else if (is.null(model$situation)) {
    new_layout(frame$n_rows, model$codes %||% character(), max(length(model$codes), 1L))
  } else {
    long_layout(model, view, known_codes, is_fitted)
  }
  if (!is.null(panel)) {
    layout$persons <- group_by(by_situation(id_column(panel, view, "panel"), "`panel`", layout))
    layout$n_units <- length(layout$persons$ids)
  }
  if (!is.null(frame$weights)) {
    layout$weights <- by_unit(check_weights(frame), "The weight", layout)
  }
  if (!is.null(cluster)) {
    ids <- lapply(cluster_ways(cluster), function(way) {
      by_unit(id_column(way, view, "cluster"), "The cluster", layout)
    })
    layout$cluster <- cells_of(ids)
    layout$cluster_ids <- lapply(ids, `[`, !duplicated(layout$cluster))
  }
  layout
}

check_layout_suits <- function(model, frame) {
  if (!is.null(frame$tables) && !is.null(model$situation)) {
    abort("model", "A model for `snm_tables()` has no `situation` or `alternative`.",
      i = "Leave them out, and let `choice` be the column that holds the chosen alternative."
    )
  }
  if (!is.null(frame$tables) || !is.null(model$situation)) {
    return()
  }
  for (what in names(Filter(is_shared, model[c("utilities", "available")]))) {
    abort("model", "`{what}` must be a named list of formulas, one for each alternative.",
      i = "One formula for all of them needs long data, with `situation` and `alternative`, or
      `snm_tables()`."
    )
  }
  # On wide data only a kind of choice that asks about the opt-out has a use for its name.
  if (!is.null(model$opt_out) &&
    !(takes_one_row(model) && isTRUE(ask_choice(model, "names_alternatives")))) {
    abort_opt_out()
  }
}

# `a + b` is two ways of clustering, but `100 * a + b` is one id.
cluster_ways <- function(cluster) {
  sum <- split_sum(cluster)
  is_id <- function(expr) is.name(expr) || (is.call(expr) && !is_call_to(expr, arithmetic))
  if (all(sum$signs > 0) && all(vapply(sum$terms, is_id, NA))) unique(sum$terms) else list(cluster)
}

# Each unit's cluster as a number: a vector, or for several ways a data frame.
unit_clusters <- function(layout) {
  if (length(layout$cluster_ids) < 2) {
    return(layout$cluster)
  }
  ways <- lapply(layout$cluster_ids, function(ids) cells_of(list(ids))[layout$cluster])
  list2DF(stats::setNames(ways, cluster_labels(length(ways))))
}

cluster_labels <- function(n_ways) paste0(".cluster", c("", seq_len(n_ways)[-1]))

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

by_situation <- function(value, label, layout) by_group(value, layout$rows, label, "situation")

by_unit <- function(value, label, layout) {
  by_group(by_situation(value, label, layout), layout$persons, label, "person")
}

show_places <- function(situations, layout, frame) {
  rows <- layout$rows
  if (is.null(rows)) show_rows(situations, frame) else show_situations(situations, rows)
}

show_places_with_rows <- function(situations, layout, frame) {
  places <- show_places(situations, layout, frame)
  if (is.null(layout$rows)) {
    return(places)
  }
  paste0(places, " (", show_rows(which(group_of_members(layout$rows) %in% situations), frame), ")")
}

# Each row's situation, without the checks of a layout.
situation_ids <- function(model, frame) {
  if (is.null(model$situation)) {
    seq_len(frame$n_rows)
  } else {
    row_values(model$situation, new_view(model, frame))
  }
}
