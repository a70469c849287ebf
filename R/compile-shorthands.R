# The shorthands that make several parameters from one.

# `b * factor`, `b * piecewise(x, breaks)` and `b * basis`, as the sum that they stand for.
compile_shorthand <- function(factors, plain, at, place, expr) {
  if (has_zero_factor(factors)) { # as in a class that ignores the attribute
    return(new_form(weight = 0))
  }
  scope <- place$scope
  base <- if (sum(!plain) == 1 && is.name(factors[!plain][[1]])) as.character(factors[!plain][[1]])
  is_factor <- is_factor_shorthand(factors[[at]], scope)
  if (is_factor && !(scope$spec$is_checked && isTRUE(base %in% names(scope$spec$levels)))) {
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
    if (is_factor) remember(scope$forms, "first levels", settle_first_levels(scope))
  }
  key <- paste("parts", base, expression_key(factors[[at]]), length(scope$build$levels[[base]]))
  parts <- remember(scope$forms, key, {
    parts <- shorthand_parts(factors[[at]], base, scope)
    if (length(parts)) names(parts) <- generate_parameters(base, names(parts), scope)
    parts
  })
  if (is_factor) {
    parts <- parts_in_slot(parts, data_entry(factors[[at]], scope), key, place)
  }
  compile_shorthand_parts(parts, factors[plain & seq_along(factors) != at], place)
}

# The sum of each part times its parameter and the `rest` of the factors.
compile_shorthand_parts <- function(parts, rest, place) {
  if (!length(parts)) {
    return(new_form(weight = 0))
  }
  if (length(parts) == 1 && !length(c(parts[[1]], rest))) { # a slot's own constant
    return(compile_name(names(parts), place))
  }
  add_forms(Map(function(name, part) {
    compile_product(join_product(c(as.name(name), part, rest)), place)
  }, names(parts), parts))
}

has_zero_factor <- function(factors) any(vapply(factors, identical, NA, 0))

# If the slot's alternative has one level in all its rows, the other levels' dummies are 0 there.
parts_in_slot <- function(parts, entry, key, place) {
  scope <- place$scope
  level <- remember(entry$memo, "in slots", levels_in_slots(entry, scope$build))[place$slot][1]
  if (is.na(level)) {
    return(parts)
  }
  dummies <- remember(scope$forms, paste("dummies", key), {
    lapply(names(parts), parameter_form, scope) # in the order of their levels
    vapply(parts, function(x) if (is_call_to(x, ".is_level")) x[[3]] else NA_character_, "")
  })
  kept <- which(is.na(dummies) | dummies == level)
  replace(parts[kept], !is.na(dummies[kept]), list(NULL)) # its own dummy is 1
}

# NA for a slot whose rows differ.
levels_in_slots <- function(entry, build) {
  layout <- build$layout
  if ((layout$is_alike && build$is_long) || layout$is_on_axis ||
    !describes_alternatives(entry, build)) {
    return(NA)
  }
  alternative <- as.integer(layout$alternative)
  value <- blank_as_missing(entry$value)
  codes <- if (is.factor(value)) as.integer(value) else match(value, value, incomparables = NA)
  first <- match(seq_len(layout$n_slots), alternative)
  differs <- codes != codes[first][alternative]
  replace(as.character(value[first]), alternative[is.na(differs) | differs], NA)
}
