# mlogit's three-part formula, as an ordinary model.

split_bars <- function(expr) {
  if (is_call_to(expr, "|")) c(split_bars(expr[[2]]), expr[[3]]) else list(expr)
}

formula_parts <- function(formula) {
  if (length(formula) != 3) {
    abort("model", "A formula needs the choice on its left, as in `chosen ~ price | income`.")
  }
  parts <- split_bars(formula[[3]])
  if (length(parts) > 3 || "." %in% all.vars(formula)) {
    abort("model", "A formula has at most three parts, and no `.`.")
  }
  # As in mlogit, the first part decides on the constants only if it is alone.
  if (length(parts) == 1) {
    parts[[2]] <- attr(stats::terms(formula), "intercept")
  }
  lapply(
    c(parts, 1)[1:3],
    function(part) stats::terms(stats::as.formula(call("~", part), environment(formula)))
  )
}

with_index <- function(arguments, data) {
  if (inherits(data, "dfidx")) {
    index <- lapply(index_names(data), function(name) stats::as.formula(call("~", as.name(name))))
    arguments$situation <- arguments$situation %||% index[[1]]
    arguments$alternative <- arguments$alternative %||% index[[2]]
  }
  arguments
}

check_formula_arguments <- function(arguments) {
  check_model_arguments(
    names(arguments) %||% rep("", length(arguments)),
    c("reference", setdiff(names(formals(snm_model)), c("utilities", "choice")))
  )
  if (is.null(arguments$situation) || is.null(arguments$alternative)) {
    abort("model",
      "A formula needs long data, with `situation = ~ column` and `alternative = ~ column`.",
      i = "For wide data, write the utilities in `snm_model()`."
    )
  }
}

# A model whose one utility lists the formula's variables.
formula_listing <- function(formula, arguments) {
  check_formula_arguments(arguments)
  as_formula <- function(expr) stats::as.formula(call("~", expr), environment(formula))
  parts <- formula_parts(formula)
  variables <- unique(unlist(lapply(parts, function(part) as.list(attr(part, "variables"))[-1])))
  listing <- snm_model(
    as_formula(as.call(c(quote(list), variables))), as_formula(formula[[2]]),
    situation = arguments$situation, alternative = arguments$alternative, define = arguments$define
  )
  needed <- columns_in(c(listing$utilities, listing$alternative), listing)
  # A coefficient has its column's name, so the columns are written as `.data$x`.
  as_columns <- lapply(
    stats::setNames(nm = setdiff(needed, names(listing$define))), prefixed,
    prefix = ".data$"
  )
  expressions <- lapply(as.list(listing$utilities[[1]])[-1], replace_names, as_columns)
  names(expressions) <- vapply(variables, expression_key, "")
  list(parts = parts, listing = listing, needed = needed, expressions = expressions)
}

formula_model <- function(request, table, arguments) {
  found <- formula_listing(request$model, arguments)
  listing <- found$listing
  found$scope <- plain_scope(listing, request_frame(request, table, found$needed))
  alternative <- row_values(listing$alternative, found$scope)
  codes <- arguments$codes %||% codes_present(
    if (anyNA(alternative)) alternative[!is.na(alternative)] else alternative
  )
  reference <- as.character(arguments$reference %||% names(codes)[1])
  check_option(reference, "reference", names(codes))
  has_constants <- attr(found$parts[[2]], "intercept") == 1
  columns <- Map(
    design_columns, found$parts, c(TRUE, has_constants, TRUE),
    MoreArgs = list(found = found)
  )
  others <- setdiff(names(codes), reference)
  specific <- list(
    specific_terms(if (has_constants) list("(Intercept)" = 1), others),
    specific_terms(columns[[2]], others),
    specific_terms(columns[[3]], c(reference, others))
  )
  order <- c(specific[[1]]$names, names(columns[[1]]), specific[[2]]$names, specific[[3]]$names)
  check_limit(length(order), "parameters", "parameters")
  if (anyDuplicated(order)) {
    abort(
      "model",
      "The formula gives two coefficients the name {name_list(order[duplicated(order)])}."
    )
  }
  offsets <- unname(found$expressions[vapply(found$expressions, is_call_to, NA, "offset")])
  shared <- c(
    unname(
      Map(
        function(name, column) call("*", as.name(name), column), names(columns[[1]]), columns[[1]]
      )
    ), offsets
  )
  own <- split(
    unlist(lapply(specific, `[[`, "terms")) %||% list(),
    factor(unlist(lapply(specific, `[[`, "owner")), names(codes))
  )
  is_alike <- all(lengths(own) == 0)

  placeholder <- if (is_alike) ~0 else lapply(codes, function(code) ~0)
  model <- do.call(snm_model, c(
    list(placeholder, stats::as.formula(call("~", request$model[[2]]), environment(request$model))),
    utils::modifyList(
      arguments[names(arguments) != "reference"], list(codes = if (!is_alike) codes)
    )
  ))
  model$utilities <- if (is_alike) {
    list(join_sum(shared))
  } else {
    lapply(own, function(terms) join_sum(c(terms, shared)))
  }
  model[c("values", "functions")] <- Map(
    utils::modifyList, model[c("values", "functions")], listing[c("values", "functions")]
  )
  model$order <- order
  model$formula_arguments <- without_environments(arguments, model)
  model$formula <- `attributes<-`(request$model, NULL)
  model
}

# For update(): the same formulas, which see only what the model has captured.
without_environments <- function(arguments, model) {
  env <- list2env(
    c(stats::setNames(model$values, sub("^\\.env\\$", "", names(model$values))), model$functions),
    parent = globalenv()
  )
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
