# The terms of a model that came from a two-sided formula.

model_formula <- function(model) stats::as.formula(model$formula, captured_environment(model))

# Of all three parts together.
model_terms <- function(model) {
  formula <- model_formula(model)
  parts <- formula_parts(formula)
  labels <- unlist(lapply(parts, function(part) {
    variables <- as.list(attr(part, "variables"))[-1]
    c(lapply(attr(part, "term.labels"), str2lang), variables[attr(part, "offset")])
  }))
  formula[[3]] <- join_sum(c(labels, as.double(attr(parts[[2]], "intercept"))))
  if (length(labels) && attr(parts[[2]], "intercept") == 1) formula[[3]] <- formula[[3]][[2]]
  stats::terms(formula)
}

# A term goes by its variables, so that `a:b` is `b:a`.
key_of_term <- function(variables) paste(sort(unique(variables), method = "radix"), collapse = ":")

# Named by the terms' labels.
term_keys <- function(terms) {
  variables <- vapply(as.list(attr(terms, "variables"))[-1], expression_key, "")
  coding <- attr(terms, "factors")
  vapply(attr(terms, "term.labels"), function(term) key_of_term(variables[coding[, term] > 0]), "")
}

# The expression of each variable as the utilities hold it, named by its key.
formula_variables <- function(model) {
  formula_listing(model_formula(model), model$formula_arguments)$expressions
}

# For each utility, the expression that multiplies each coefficient in it; 1 for a constant.
coefficient_columns <- function(model) {
  lapply(model$utilities, function(utility) {
    terms <- lapply(split_sum(utility)$terms, function(term) {
      if (is.name(term)) list(term, 1) else if (is_call_to(term, "*")) as.list(term)[-1]
    })
    terms <- Filter(length, terms)
    stats::setNames(lapply(terms, `[[`, 2), vapply(terms, function(x) as.character(x[[1]]), ""))
  })
}

# The key of each coefficient's term; "" for a constant.
coefficient_keys <- function(model) {
  known <- vapply(formula_variables(model), expression_key, "")
  # A column is a product of variables, each bare or the first argument of what codes it.
  variables_in <- function(expr) {
    at <- match(expression_key(expr), known)
    if (!is.na(at)) {
      return(names(known)[at])
    }
    inner <- if (is_call_to(expr, "*")) 2:3 else if (is.call(expr)) 2
    unlist(lapply(as.list(expr)[inner], variables_in))
  }
  columns <- unlist(unname(coefficient_columns(model)), recursive = FALSE)[model$order]
  vapply(columns, function(column) key_of_term(as.character(variables_in(column))), "")
}
