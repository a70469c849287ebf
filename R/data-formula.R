# A formula becomes a model once the alternatives and levels in the data are known.

# Where `table` holds only examples of the rows, `triangle_of(factors)` gives the formula_triangle()
# of all of them.
formula_model <- function(formula, arguments, table, selection, triangle_of = NULL) {
  found <- formula_listing(formula, arguments)
  listing <- found$listing
  opt_out <- found$opt_out
  may_cancel <- any(attr(found$parts[[1]], "order") > 1) || !is.null(opt_out)
  ids <- grouping_columns(found, table, may_cancel && is.null(triangle_of))
  view <- new_view(listing, select_frame(table, union(found$needed, ids), selection))
  alternative <- listed_alternatives(listing$alternative, view)
  view <- without_opt_out(view, found)
  if (view$frame$n_rows == 0) {
    abort_no_rows()
  }
  has_constants <- attr(found$parts[[2]], "intercept") == 1
  is_alike <- !has_constants && is.null(opt_out) &&
    !length(unlist(lapply(found$parts[2:3], attr, "term.labels")))
  if (!is_alike && is.null(arguments$alternative)) {
    abort("model",
      "The formula has constants or other terms for each alternative, so it needs `alternative = ~
      column`.",
      i = "For alternatives without labels, write only the first part and `| 0`."
    )
  }
  codes <- arguments$codes %||% alternatives_in(alternative, opt_out, !is_alike)
  check_alternatives(list(opt_out = opt_out), names(codes))
  references <- c(opt_out, intersect(ask_choice(listing, "reference"), names(codes)), names(codes))
  reference <- as.character(arguments$reference %||% references[1])
  check_option(reference, "reference", names(codes))
  columns <- Map(
    design_columns, found$parts, c(TRUE, has_constants, TRUE),
    MoreArgs = list(expressions = found$expressions, view = view)
  )
  warn_if_person_part_varies(found, view, ids)
  others <- setdiff(names(codes), reference)
  n_parameters <- sum(lengths(columns) * c(1, length(others), length(codes)))
  check_limit(n_parameters, "parameters", "or more parameters")
  if (may_cancel) {
    triangle_of <- triangle_of %||% function(factors) formula_triangle(factors, view, found)
    columns[1] <- list(without_cancelling(columns[[1]], triangle_of, arguments))
  }
  specific <- list(
    specific_terms(list("(Intercept)" = 1), if (has_constants) others else opt_out),
    specific_terms(columns[[2]], others),
    specific_terms(columns[[3]], setdiff(c(reference, others), opt_out))
  )
  order <- c(specific[[1]]$names, names(columns[[1]]), specific[[2]]$names, specific[[3]]$names)
  check_limit(length(order), "parameters", "parameters")
  if (anyDuplicated(order)) {
    abort(
      "model",
      "The formula gives two coefficients the name {name_list(order[duplicated(order)])}."
    )
  }
  arguments <- with_coefficient_names(arguments, order)
  offsets <- unname(found$expressions[vapply(found$expressions, is_call_to, NA, "offset")])
  shared <- c(
    unname(
      Map(
        function(name, column) call("*", as.name(name), column), names(columns[[1]]), columns[[1]]
      )
    ), offsets
  )
  own <- if (!is_alike) {
    split(
      unlist(lapply(specific, `[[`, "terms")) %||% list(),
      factor(unlist(lapply(specific, `[[`, "owner")), names(codes))
    )
  }
  is_alike <- all(lengths(own) == 0)

  placeholder <- if (is_alike) ~0 else lapply(codes, function(code) ~0)
  model <- do.call(snm_model, c(
    list(placeholder, formula_choice(formula)),
    utils::modifyList(
      arguments[names(arguments) != "reference"], list(codes = if (!is_alike) codes)
    )
  ))
  model <- revise(model,
    utilities = if (is_alike) {
      list(join_sum(shared))
    } else {
      Map(function(terms, name) join_sum(c(terms, if (!name %in% opt_out) shared)), own, names(own))
    },
    values = utils::modifyList(model$values, listing$values),
    functions = utils::modifyList(model$functions, listing$functions),
    order = order, formula = `attributes<-`(formula, NULL)
  )
  revise(model, formula_arguments = without_environments(arguments, model))
}

# Those of the situation, if they are `needed` or there is a second part to check.
grouping_columns <- function(found, table, needed) {
  columns <- columns_in(list(found$listing$situation), found$listing)
  has_second_part <- length(attr(found$parts[[2]], "term.labels")) > 0
  if (needed || (has_second_part && all(columns %in% names(table)))) columns
}

# Some of the pairs, as long data, tell the formula's columns.
formula_model_on_tables <- function(formula, arguments, table, selection) {
  keys <- list(situation = ~.situation, alternative = ~.alternative)
  check_layout_suits(arguments, list(tables = TRUE))
  needed <- formula_listing(formula, c(arguments, keys))$needed
  frame <- select_frame(table, setdiff(needed, ".alternative"), selection)
  if (frame$n_rows == 0) {
    abort_no_rows()
  }
  examples <- list2DF(example_pairs(frame)$columns)
  model <- formula_model(formula, c(arguments, keys), examples, new_selection())
  model$formula_arguments[names(keys)] <- NULL
  revise(model, situation = NULL, alternative = NULL)
}

# For update(): the same formulas, which see only what the model has captured.
without_environments <- function(arguments, model) {
  env <- captured_environment(model)
  strip <- function(x) {
    if (inherits(x, "formula")) environment(x) <- env else if (is.list(x)) x[] <- lapply(x, strip)
    x
  }
  strip(arguments)
}

specific_terms <- function(columns, alternatives) {
  owner <- rep(alternatives, length(columns))
  names <- paste0(rep(names(columns), each = length(alternatives)), ":", owner, recycle0 = TRUE)
  terms <- Map(function(name, column) {
    if (identical(column, 1)) as.name(name) else call("*", as.name(name), column)
  }, names, rep(columns, each = length(alternatives)))
  list(names = names, owner = owner, terms = unname(terms))
}

with_index <- function(arguments, data) {
  if (inherits(data, "dfidx")) {
    index <- lapply(index_names(data), function(name) stats::as.formula(call("~", as.name(name))))
    arguments$situation <- arguments$situation %||% index[[1]]
    arguments$alternative <- arguments$alternative %||% index[[2]]
  }
  arguments
}

# Some may be missing, until `na.omit` has dropped their situations.
listed_alternatives <- function(expr, view) {
  values <- blank_as_missing(row_values(expr, view))
  if (length(values) && all(is.na(values))) {
    abort_missing(paste0("`", show_data(expr), "`"), seq_along(values), view$frame)
  }
  check_encoding(values, show_data(expr), view$frame)
  values
}
