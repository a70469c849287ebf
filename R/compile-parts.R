# The columns that `b * factor`, `b * piecewise(x, breaks)` and `b * basis` give a parameter each.

is_shorthand <- function(expr, scope) {
  if (is_call_to(expr, "piecewise")) {
    return(TRUE)
  }
  value <- data_entry(expr, scope)$value
  is_categorical(value) || is.matrix(value)
}

is_factor_shorthand <- function(expr, scope) {
  !is_call_to(expr, "piecewise") && is_categorical(data_entry(expr, scope)$value)
}

# From a count, before the parts of a product are made.
check_shorthand_size <- function(factors, expr, scope) {
  sizes <- vapply(Filter(function(factor) is_shorthand(factor, scope), factors), function(factor) {
    if (is_call_to(factor, "piecewise")) {
      return(length(piecewise_arguments(factor, scope$view$env)$breaks) + 1)
    }
    entry <- data_entry(factor, scope)
    if (is.matrix(entry$value)) {
      return(ncol(entry$value))
    }
    length(remember(entry$memo, "present", present_levels(entry$value))) - 1
  }, 0)
  copies <- if (is.numeric(scope$model$classes)) scope$model$classes else 1
  check_limit(
    prod(pmax(sizes, 1)) * copies, "parameters", paste0("parameters in `", show_data(expr), "`")
  )
}

# A named list of expressions of the data.
shorthand_parts <- function(expr, base, scope) {
  if (is_call_to(expr, "piecewise")) {
    return(piecewise_parts(expr, scope$view$env))
  }
  value <- data_entry(expr, scope)$value
  if (is.matrix(value)) {
    return(variable_columns(expr, value, "", FALSE))
  }
  levels <- known_levels(data_entry(expr, scope), base, scope)
  if (length(levels) < 2 && !scope$spec$is_partial) {
    abort(
      "expression",
      "`{show_expression(expr)}` has only one level, so `{base}` has nothing to estimate."
    )
  }
  check_limit(length(levels), "parameters", paste("levels in", show_expression(expr)))
  level_parts(expr, base, levels)
}

has_every_level <- function(levels) isTRUE(levels[1] %in% attr(levels, "unsupplied"))

level_parts <- function(expr, base, levels) {
  if (has_every_level(levels)) {
    return(level_columns(expr, levels, base))
  }
  contrasts <- contrasts_for(attr(levels, "contrasts"), levels)
  level_columns(expr, if (is.null(contrasts)) levels[-1] else levels, base, contrasts)
}

piecewise_arguments <- function(expr, env) {
  given <- call_arguments(expr, function(x, breaks) NULL)
  breaks <- evaluate_in(given$breaks, env)
  if (!is.numeric(breaks) || !length(breaks) || !all(is.finite(breaks)) || any(diff(breaks) <= 0)) {
    abort("expression", "The breaks of `{show_expression(expr)}` must be finite and rising.",
      i = "Give the inner points only."
    )
  }
  list(x = given$x, breaks = unname(breaks))
}

piecewise_parts <- function(expr, env) {
  given <- piecewise_arguments(expr, env)
  ends <- c(given$breaks, Inf)
  later <- lapply(seq_along(given$breaks), function(i) {
    excess <- bquote(pmax(.(given$x) - .(ends[i]), 0))
    if (i < length(given$breaks)) call("pmin", excess, ends[i + 1] - ends[i]) else excess
  })
  stats::setNames(c(list(call("pmin", given$x, ends[1])), later), seq_along(ends))
}
