# The two shorthands that make several parameters from one.

is_shorthand <- function(expr, scope) {
  is_call_to(expr, "piecewise") || is_categorical(data_entry(expr, scope)$value)
}

# `b * factor` and `b * piecewise(x, breaks)`, as the sum that they stand for.
compile_shorthand <- function(factors, plain, at, place, expr) {
  scope <- place$scope
  base <- if (sum(!plain) == 1 && is.name(factors[!plain][[1]])) as.character(factors[!plain][[1]])
  is_piecewise <- is_call_to(factors[[at]], "piecewise")
  if (!is_piecewise) {
    check_not_numbers_as_text(factors[[at]], scope)
  }
  if (is.null(base) || scope$active[[base]] != "parameter") {
    abort("expression",
      "`{show_expression(expr)}` needs one plain parameter before
      `{show_expression(factors[[at]])}`.",
      i = "It makes a parameter for each level or segment. List those by name in `random`."
    )
  }
  parts <- if (is_piecewise) {
    piecewise_parts(factors[[at]], scope)
  } else {
    level_parts(factors[[at]], base, scope)
  }
  if (!length(parts)) {
    return(new_form(weight = 0))
  }
  generated <- generate_parameters(base, names(parts), scope)
  rest <- factors[plain & seq_along(factors) != at]
  add_forms(Map(function(name, part) {
    compile_product(
      Reduce(function(a, b) call("*", a, b), c(list(part), rest), as.name(name)), place
    )
  }, generated, parts))
}

level_parts <- function(expr, base, scope) {
  levels <- known_levels(data_entry(expr, scope), base, scope)
  if (length(levels) < 2 && !scope$spec$is_partial) {
    abort(
      "expression",
      "`{show_expression(expr)}` has only one level, so `{base}` has nothing to estimate."
    )
  }
  check_limit(length(levels), "parameters", paste("levels in", show_expression(expr)))
  lapply(stats::setNames(nm = levels[-1]), function(level) call(".is_level", expr, level, base))
}

piecewise_parts <- function(expr, scope) {
  given <- call_arguments(expr, function(x, breaks) NULL)
  breaks <- evaluate_data(given$breaks, scope$view)
  if (!is.numeric(breaks) || !length(breaks) || !all(is.finite(breaks)) || any(diff(breaks) <= 0)) {
    abort("expression", "The breaks of `{show_expression(expr)}` must be finite and rising.",
      i = "Give the inner points only."
    )
  }
  ends <- c(unname(breaks), Inf)
  later <- lapply(seq_along(breaks), function(i) {
    bquote(pmin(pmax(.(given$x) - .(ends[i]), 0), .(ends[i + 1] - ends[i])))
  })
  stats::setNames(c(list(call("pmin", given$x, ends[1])), later), seq_along(ends))
}
