# The two shorthands that make several parameters from one.

# `b * factor` and `b * piecewise(x, breaks)`, as the sum that they stand for.
compile_shorthand <- function(factors, plain, at, place, expr) {
  scope <- place$scope
  base <- if (sum(!plain) == 1 && is.name(factors[!plain][[1]])) as.character(factors[!plain][[1]])
  is_piecewise <- is_call_to(factors[[at]], "piecewise")
  if (!is_piecewise && !(scope$spec$is_checked && isTRUE(base %in% names(scope$spec$levels)))) {
    check_not_numbers_as_text(factors[[at]], scope)
  }
  if (is.null(base) || scope$active[[base]] != "parameter") {
    abort("expression",
      "`{show_expression(expr)}` needs one plain parameter before
      `{show_expression(factors[[at]])}`.",
      i = "It makes a parameter for each level or segment. To make those random, name it in
      `random`."
    )
  }
  if (!scope$spec$is_checked) {
    check_shorthand_size(factors[plain], expr, scope)
    if (!is_piecewise) remember(scope$forms, "first levels", settle_first_levels(scope))
  }
  parts <- shorthand_parts(factors[[at]], base, scope)
  if (!length(parts)) {
    return(new_form(weight = 0))
  }
  generated <- generate_parameters(base, names(parts), scope)
  rest <- factors[plain & seq_along(factors) != at]
  add_forms(Map(function(name, part) {
    compile_product(join_product(c(as.name(name), part, rest)), place)
  }, generated, parts))
}
