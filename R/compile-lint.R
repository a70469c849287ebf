# Catches misspelt columns, which would otherwise become parameters without a word.

# " Did you mean the column `X` for `x`?", for each name that is close to one.
suggest_columns <- function(names, scope) {
  columns <- scope$spec$all_columns
  if (!length(columns) || !length(names)) {
    return("")
  }
  distance <- utils::adist(names, columns, ignore.case = TRUE)
  closest <- apply(distance, 1, min)
  close <- which(closest <= nchar(names) / 3 & !names %in% columns)
  close <- close[closest[close] == min(closest[close], Inf) | closest[close] == 1]
  best <- columns[apply(distance, 1, which.min)]
  paste0(
    " Did you mean the column `", best[close], "` for `", names[close], "`?",
    collapse = "", recycle0 = TRUE
  )
}

require_declared <- function(forms, expr, scope) {
  undeclared <- unique(unlist(lapply(forms, `[[`, "undeclared")))
  if (!length(undeclared) || scope$spec$is_checked) {
    return()
  }
  if (is_call_to(expr, ".reciprocal")) {
    expr <- call("/", 1, expr[[2]])
  }
  abort("undeclared", "`{show_expression(expr)}` is not linear in {name_list(undeclared)}.",
    x = "A name that is not a column is a parameter.{suggest_columns(undeclared, scope)}",
    i = "If these are parameters, declare them: `{start_to_paste(undeclared)}`.",
    i = "For a value in your workspace, write `.env$name`."
  )
}

# The terms of a utility, looking inside parentheses and definitions.
whole_terms <- function(expr, scope) {
  unlist(lapply(split_sum(expr)$terms, function(term) {
    if (is_call_to(term, c("(", "+", "-")) && !is_data(term, scope)) {
      return(whole_terms(if (length(term) == 2) term[[2]] else term, scope))
    }
    definition <- if (is.name(term) && !is_data(term, scope)) {
      scope$model$define[[as.character(term)]]
    }
    if (is.null(definition)) list(term) else whole_terms(definition, scope)
  }))
}

# The new parameters in a form that differ from a column only by case; NULL if its terms need no
# look.
suspects_in <- function(form, scope) {
  if (scope$spec$is_checked) {
    return(NULL)
  }
  undeclared <- unique(form$undeclared)
  lookalikes <- as.character(undeclared[tolower(undeclared) %in% tolower(scope$spec$all_columns)])
  if (length(lookalikes) || any(form$coefficient == 0L & form$data > 0L & !form$mixed)) lookalikes
}

# As they were written, before a class replaces names.
lint_utilities <- function(terms, scope) {
  lookalikes <- suspects_in(terms, scope)
  utilities <- scope$build$model$utilities
  owners <- if (is_shared(utilities)) {
    "the utility"
  } else {
    paste0("the utility of `", names(utilities), "`")
  }
  if (!is.null(lookalikes)) {
    Map(
      lint_terms, utilities, owners,
      MoreArgs = list(lookalikes = lookalikes, scope = scope$build$base)
    )
  }
}

lint_terms <- function(expr, owner, lookalikes, scope) {
  for (term in whole_terms(expr, scope)) {
    if (is.name(term) && as.character(term) %in% lookalikes) {
      name <- as.character(term)
      abort("undeclared", "The term `{name}` in {owner} differs from a column only by case.",
        x = "It would be a constant.{suggest_columns(name, scope)}",
        i = "If it is a parameter, declare it: `{start_to_paste(name)}`."
      )
    }
    if (!is.null(lookalikes) && is_bare_data(term, scope)) {
      remember(scope$forms, paste("warned", expression_key(term)), {
        warn("no_parameter", "The term `{show_expression(term)}` in {owner} has no parameter.",
          i = "Multiply it by one, or write `offset({show_expression(term)})` for a coefficient of
          1."
        )
        TRUE
      })
    }
  }
}

is_bare_data <- function(term, scope) {
  is_data(term, scope) && !"offset" %in% all.names(term) &&
    length(columns_in(list(term), scope$model)) > 0
}
