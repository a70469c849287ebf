# The alternatives' constants, found from the form of the utilities and never from their names.

# A matrix of the free parameters by the ways in which calibration moves them. The classes' copies
# of one parameter move together.
parameter_moves <- function(estimates, adjust, rows) {
  names <- names(estimates$coefficients)
  model <- estimates$spec$model
  bases <- class_roles(names, model)$base
  if (is.null(adjust)) {
    sets <- lapply(constant_sets(estimates, rows), function(set) {
      names[bases %in% set | bases %in% make.names(set)]
    })
    if (!any(lengths(sets))) {
      abort("adjust", "The model has no free constants for its alternatives.",
        i = "Name the parameters to move in `adjust`."
      )
    }
  } else {
    sets <- adjusted_sets(adjust, names, bases, estimates)
  }
  sets <- unique(Filter(length, sets))
  matrix(vapply(sets, function(set) 1 * names %in% set, numeric(length(names))),
    ncol = length(sets), dimnames = list(names, NULL)
  )
}

adjusted_sets <- function(adjust, names, bases, estimates) {
  if (!is.character(adjust) || !length(adjust)) {
    abort("adjust", "`adjust` must name parameters, in quotes.")
  }
  for (name in intersect(adjust, names(estimates$fixed))) {
    abort("adjust", "`adjust` names `{name}`, which the model fixes.")
  }
  levels <- estimates$spec$levels
  adjust <- unlist(lapply(adjust, function(name) {
    own <- intersect(generated_names(paste0(name, "_", levels[[name]])), bases)
    if (name %in% c(names, bases) || !length(own)) name else own
  }))
  check_parameter_names(adjust, "adjust", c(names, bases), names)
  lapply(adjust, function(name) names[names == name | bases == name])
}

# Sets of names. One holds a constant as it is written, and what named classes put in its place.
constant_sets <- function(estimates, rows) {
  model <- estimates$spec$model
  if (is.null(model$choice)) {
    return(list())
  }
  is_label <- label_test(estimates, rows)
  constants <- function(expressions, utilities) {
    unique(unlist(lapply(expressions, constants_in, utilities, is_label)))
  }
  written <- utilities_of(estimates)
  sets <- as.list(constants(written$expressions, written))
  for (class in if (is.list(model$classes)) class_names(model)) {
    own <- utilities_of(estimates, class)
    sets <- lapply(sets, function(set) {
      union(set, constants(list(class_expression(as.name(set[1]), model, class)), own))
    })
    sets <- c(sets, setdiff(constants(own$expressions, own), unlist(sets)))
  }
  sets
}

# The parameters that stand alone in a sum, or multiply only labels. A scale around a whole utility
# is looked through.
constants_in <- function(expr, utilities, is_label, is_whole = TRUE) {
  expr <- strip_parentheses(expr)
  terms <- split_sum(expr)$terms
  if (length(terms) > 1 || (is_call_to(expr, c("+", "-")) && length(expr) == 2)) {
    terms <- if (length(terms) > 1) terms else list(expr[[2]])
    return(unlist(lapply(terms, constants_in, utilities, is_label, is_whole && length(terms) == 1)))
  }
  factors <- factors_of(expr)
  is_data <- vapply(factors, is_of_data, NA, utilities)
  random <- names(utilities$estimates$spec$model$random)
  inner <- lapply(factors[!is_data], function(factor) {
    name <- if (is.name(factor)) as.character(factor) else ""
    if (name %in% random) factor else (if (nzchar(name)) utilities$define[[name]]) %||% factor
  })
  is_sum <- vapply(inner, function(x) length(split_sum(strip_parentheses(x))$terms) > 1, NA)
  has_columns <- lengths(lapply(inner, function(x) columns_behind(list(x), utilities))) > 0
  if (is_whole && any(is_sum & has_columns) && length(factors) > 1) {
    return(unlist(lapply(inner[is_sum & has_columns], constants_in, utilities, is_label, FALSE)))
  }
  if (!all(vapply(factors[is_data], is_label, NA, utilities))) {
    return(NULL)
  }
  if (length(inner) == 1 && identical(inner[[1]], factors[!is_data][[1]]) && !is_sum) {
    return(if (is.name(inner[[1]])) as.character(inner[[1]]))
  }
  if (length(inner) == 1) constants_in(inner[[1]], utilities, is_label, is_whole && length(factors) == 1)
}

# A function that tells whether an expression of the data only marks alternatives: it is a number, a
# function of their labels, or a dummy that is the same in all of an alternative's rows.
label_test <- function(estimates, rows) {
  model <- estimates$spec$model
  frame <- estimates[["data"]]
  if (is.null(frame) && (is.data.frame(rows$newdata) || is_tables(rows$newdata))) {
    frame <- frame_for(estimates, rows$newdata)
  }
  labels <- columns_in(list(model$alternative), model)
  ids <- frame$tables$ids %||% if (length(labels) && !is.null(frame)) {
    row_values(model$alternative, new_view(model, frame))
  }
  known <- new_store()
  marks <- function(column) {
    value <- plain_column((frame$tables %||% frame)$columns[[column]])
    length(ids) > 0 && length(value) == length(ids) && (!is.null(frame$tables) || anyDuplicated(ids)) &&
      identical(value, value[match(ids, ids)])
  }
  function(expr, utilities) {
    columns <- setdiff(columns_behind(list(expr), utilities), labels)
    is_mark <- is_step(expr) || (is.name(expr) && all(vapply(columns, is_dummy, NA, estimates, frame)))
    !length(columns) || (is_mark && all(vapply(columns, function(x) remember(known, x, marks(x)), NA)))
  }
}
