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

# Notes the new parameters that `expr` is not linear in, for abort_if_undeclared(). In a product of
# `factors`, a scale times a linear bracket needs only the scale declared.
require_declared <- function(forms, expr, scope, factors = NULL) {
  if (scope$spec$is_checked) {
    return()
  }
  build <- scope$build
  undeclared <- lapply(forms, `[[`, "undeclared")
  is_open <- lengths(undeclared) > 0
  keys <- vapply(factors, function(x) expression_key(if (is_reciprocal(x)) x[[2]] else x), "")
  brackets <- which(vapply(forms[seq_along(factors)], is_linear_bracket, NA))
  bracket <- utils::tail(brackets[order(is_open[brackets])], 1)
  build$scales <- union(build$scales, keys[-bracket])
  if (any(is_open)) {
    terms <- unlist(lapply(factors[bracket], whole_terms, scope))
    build$nonlinear[[length(build$nonlinear) + 1]] <- list(
      expr = expr, names = unique(unlist(undeclared)),
      scales = if (sum(is_open) == 1) keys[!is_open], has_bracket = any(is_open[bracket]),
      constants = symbol_names(terms)
    )
  }
}

is_reciprocal <- function(expr) is_call_to(expr, ".reciprocal")

is_linear_bracket <- function(form) any(form$coefficient > 0L & form$data > 0L)

# For each of those notes, the names that must be declared. A scale may also multiply a utility of
# one term. What looks like a misspelt column is never let through.
names_to_declare <- function(build) {
  is_scaled <- vapply(build$nonlinear, function(item) {
    length(item$scales) > 0 && all(item$scales %in% build$scales)
  }, NA)
  in_brackets <- unlist(lapply(build$nonlinear, function(item) if (item$has_bracket) item$names))
  Map(function(item, is_scaled) {
    Filter(function(name) {
      if (!is_scaled) {
        TRUE
      } else if (item$has_bracket) {
        name %in% item$constants && is_nearly_column(name, build$base)
      } else {
        !name %in% in_brackets && nzchar(suggest_columns(name, build$base))
      }
    }, item$names)
  }, build$nonlinear, is_scaled)
}

is_nearly_column <- function(name, scope) {
  any(utils::adist(name, scope$spec$all_columns, ignore.case = TRUE) <= (nchar(name) > 4))
}

abort_if_undeclared <- function(build) {
  found <- if (length(build$nonlinear)) names_to_declare(build)
  undeclared <- unique(unlist(found))
  if (!length(undeclared)) {
    return()
  }
  first <- which(lengths(found) > 0)[1]
  expr <- written_expression(build$nonlinear[[first]]$expr)
  # Once a misspelt column is corrected, the terms around it may well be linear.
  if (all(vapply(found[[first]], is_nearly_column, NA, build$base))) {
    undeclared <- found[[first]]
  }
  others <- setdiff(undeclared, found[[first]])
  spec <- build$base$spec
  hidden <- intersect(names_in(expr), intersect(spec$parameters, spec$all_columns))
  abort("undeclared", "`{show_expression(expr)}` is not linear in {name_list(found[[first]])}.",
    x = if (length(others)) "Other terms are not linear in {name_list(others)}.",
    x = "A name that is not a column is a parameter.{suggest_columns(undeclared, build$base)}",
    x = if (length(hidden)) "{name_list(hidden)} is declared a parameter, which hides the column.",
    i = "If these are parameters, declare them:
    `{start_to_paste(undeclared, as.integer(undeclared %in% build$scales))}`.",
    i = "For a value in your workspace, write `.env$name`."
  )
}

# The terms of a utility, looking inside parentheses, and inside each definition once.
whole_terms <- function(expr, scope) {
  unread <- scope$model$define
  waiting <- list(expr)
  whole <- list()
  while (length(waiting)) {
    terms <- unlist(lapply(waiting, function(part) split_sum(part)$terms))
    names <- vapply(terms, function(term) if (is.name(term)) as.character(term) else "", "")
    opens <- names %in% names(scope$model$define) | vapply(terms, is_call_to, NA, c("(", "+", "-"))
    opens[opens] <- !vapply(terms[opens], is_data, NA, scope)
    whole <- c(whole, terms[!opens])
    is_used <- names(unread) %in% names[opens]
    brackets <- lapply(terms[opens & !nzchar(names)], function(term) {
      if (length(term) == 2) term[[2]] else term
    })
    waiting <- c(brackets, unname(unread[is_used]))
    unread <- unread[!is_used]
  }
  whole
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
