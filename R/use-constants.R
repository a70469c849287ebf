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
        i = "Name the parameters to calibrate in `adjust`."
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

# The parameters that stand alone in a sum, or multiply only labels.
constants_in <- function(expr, utilities, is_label, is_whole = TRUE) {
  expr <- strip_parentheses(expr)
  terms <- if (is_call_to(expr, "-") && length(expr) == 2) {
    list(expr[[2]])
  } else {
    split_sum(expr)$terms
  }
  if (identical(terms, list(expr))) {
    return(constants_in_product(factors_of(expr), utilities, is_label, is_whole))
  }
  unlist(lapply(terms, constants_in, utilities, is_label, is_whole && length(terms) == 1))
}

# A scale around a whole utility is looked through.
constants_in_product <- function(factors, utilities, is_label, is_whole) {
  is_data <- vapply(factors, is_of_data, NA, utilities)
  define <- utilities$define[!names(utilities$define) %in% names(
    utilities$estimates$spec$model$random
  )]
  inner <- lapply(factors[!is_data], function(factor) {
    strip_parentheses((if (is.name(factor)) define[[as.character(factor)]]) %||% factor)
  })
  is_utility <- vapply(inner, function(expr) {
    length(split_sum(expr)$terms) > 1 && length(columns_behind(list(expr), utilities)) > 0
  }, NA)
  if (is_whole && any(is_utility)) {
    return(unlist(lapply(inner[is_utility], constants_in, utilities, is_label, FALSE)))
  }
  if (length(inner) != 1 || !all(vapply(factors[is_data], is_label, NA, utilities))) {
    return(NULL)
  }
  if (!identical(inner, factors)) {
    return(constants_in(inner[[1]], utilities, is_label, is_whole && length(factors) == 1))
  }
  if (is.name(inner[[1]])) as.character(inner[[1]])
}

# A function that tells whether an expression of the data only marks alternatives: it is a number, a
# function of their labels, or a dummy that is the same in all of an alternative's rows.
label_test <- function(estimates, rows) {
  labels <- columns_in(list(estimates$spec$model$alternative), estimates$spec$model)
  frame <- estimates[["data"]] %||% if (!is.null(rows$newdata)) {
    frame_for(estimates, example_table(rows$newdata, mentioned_names(estimates$spec)))
  }
  marking <- marking_columns(frame, estimates$spec$model)
  function(expr, utilities) {
    columns <- setdiff(columns_behind(list(expr), utilities), labels)
    all(columns %in% marking) && (!length(columns) || is_step(expr) ||
      (is.name(expr) && all(vapply(columns, is_dummy, NA, estimates, frame))))
  }
}

# The columns that have one value for each alternative. A single situation cannot show that.
marking_columns <- function(frame, model) {
  if (is.null(frame) || (is.null(frame$tables) && is.null(model$alternative))) {
    return(NULL)
  }
  ids <- frame$tables$ids %||% row_values(model$alternative, new_view(model, frame))
  if (is.null(frame$tables) && !anyDuplicated(ids)) {
    return(NULL)
  }
  first <- match(ids, ids)
  columns <- (frame$tables %||% frame)$columns
  names(Filter(function(column) identical(as.vector(column), as.vector(column)[first]), columns))
}
