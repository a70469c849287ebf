# What a name in snm_wtp() stands for. A coefficient's meaning comes from the utility's derivative
# in it, never from its spelling, and its marginal utility is then that of the column.

new_marginal <- function(
  expression, # NULL for 0
  unit = 1, # how much of the column the coefficient multiplies at a time; NA if that varies
  segment = list(), # the values of columns at which the coefficient applies
  # If it multiplies a function of the column: that `term`, and the marginal utility of the term.
  transformed = NULL
) {
  fields()
}

# Whether `name` is a column, and not a coefficient of the same name.
is_column_name <- function(name, estimates) {
  spec <- estimates$spec
  name %in% spec$columns && !name %in% c(spec$parameters, names(spec$model$define))
}

# The values between which a column's utility is a difference; NULL where it is a derivative.
steps_of_column <- function(column, estimates) {
  if (is_column_name(column, estimates)) {
    classes <- class_names(estimates$spec$model) %||% NA
    levels <- lapply(classes, function(class) column_levels(utilities_of(estimates, class), column))
    Reduce(union, levels) %||% if (is_dummy(column, estimates)) c(0, 1)
  }
}

# For each utility of one class, a new_marginal() of a column or a coefficient; NULL if it lacks it.
# `written` are the utilities in which a coefficient's meaning is read, and `given` names the
# columns whose values the user has set.
marginals_of <- function(name, utilities, written, given) {
  if (is_column_name(name, utilities$estimates)) {
    return(lapply(utility_derivative(utilities, name), function(x) if (length(x)) new_marginal(x)))
  }
  if (!name %in% names_reached(written$expressions, written$define)) {
    written <- utilities
  }
  multiplied <- lapply(written$expressions, change_in, change_of(name, written))
  stats::setNames(lapply(seq_along(multiplied), function(i) {
    if (!is.null(multiplied[[i]])) {
      own <- revise(utilities, expressions = utilities$expressions[i])
      coefficient_marginal(name, multiplied[[i]], own, written, given)
    }
  }), names(multiplied))
}

# `multiplied` is the derivative of one utility in the coefficient.
coefficient_marginal <- function(name, multiplied, utilities, written, given) {
  products <- leading_products(multiplied, written)
  parts <- lapply(products, split_steps, written)
  columns <- unique(unlist(lapply(parts, `[[`, "columns")))
  steps <- parts[[1]]$steps
  if (!length(columns) && length(products) == 1) {
    return(step_marginal(name, products[[1]], steps, utilities, written))
  }
  is_plain <- all(lengths(lapply(parts, `[[`, "smooth")) == 1) &&
    length(unique(lapply(parts, function(part) factor_keys(part$steps)))) == 1
  if (!is_plain) {
    steps <- list() # as for a coefficient that two segments share
    if (length(columns) != 1) abort_unclear(name, multiplied, written)
  }
  in_own_segment <- function(marginal_of) in_segment(steps, utilities, given, marginal_of)
  marginals <- lapply(columns, function(column) {
    rate <- unique(
      Filter(length, utility_derivative(written, column, lapply(parts, `[[`, "scaled")))
    )
    marginal <- in_own_segment(function(own) utility_derivative(own, column)[[1]])
    revise(marginal, unit = if (length(rate) == 1 && is_number(rate[[1]])) 1 / rate[[1]] else NA)
  })
  number <- prod(unlist(Filter(is_number, products[[1]]$data)))
  if (length(columns) > 1) {
    return(marginal_of_sum(marginals, number) %||% abort_unclear(name, multiplied, written))
  }
  marginal <- revise(marginals[[1]], unit = abs(marginals[[1]]$unit))
  if (is.na(marginal$unit) && is_plain && length(products) == 1) {
    term <- parts[[1]]$smooth[[1]]
    own <- in_own_segment(function(own) marginal_of_term(term, own))$expression
    marginal$transformed <- list(term = term, expression = product_of(1 / abs(number), own))
  }
  marginal
}

# In WTP space, the scale stands for the one column that has no further coefficient.
leading_products <- function(multiplied, utilities) {
  products <- utility_products(list(multiplied), utilities)[[1]]
  n_others <- lengths(lapply(products, `[[`, "coefficients"))
  bare <- products[n_others == min(n_others)]
  if (length(columns_behind(unlist(lapply(bare, `[[`, "data")), utilities))) bare else products
}

# In `b * (walk + 2 * wait)`, it stands for the sum, if nothing else tells the parts apart.
marginal_of_sum <- function(marginals, number) {
  if (anyNA(lapply(marginals, `[[`, "unit"))) {
    return(NULL)
  }
  each <- lapply(marginals, function(part) product_of(number * part$unit, part$expression))
  if (length(unique(each)) == 1) {
    revise(marginals[[1]], expression = each[[1]], unit = 1 / abs(number))
  }
}

# A product's `steps`, which switch it on and off; its `smooth` factors of the data, their
# `columns`, and their product with its numbers as `scaled`.
split_steps <- function(product, utilities) {
  behind <- function(expr) columns_behind(list(expr), utilities)
  factors <- Filter(function(expr) length(behind(expr)), product$data)
  is_switch <- vapply(factors, function(expr) {
    !any(lengths(utility_derivative(utilities, behind(expr), list(expr))))
  }, NA)
  if (sum(!is_switch) > 1) {
    is_switch <- is_switch | vapply(factors, function(expr) {
      is.name(expr) && all(vapply(behind(expr), is_dummy, NA, utilities$estimates))
    }, NA)
  }
  smooth <- factors[!is_switch]
  scaled <- join_product(c(smooth, Filter(is_number, product$data)))
  if (!length(factors)) { # as in `b * boxcox(x, lambda)`, which has no constant unit
    smooth <- Filter(function(expr) length(behind(expr)), product$coefficients)
    scaled <- join_product(smooth)
  }
  list(
    steps = factors[is_switch], smooth = smooth, scaled = scaled,
    columns = columns_behind(smooth, utilities)
  )
}

abort_unclear <- function(name, multiplied, utilities) {
  columns <- columns_behind(list(multiplied), utilities)
  abort("coefficient",
    "`{name}` does not stand for one column: it multiplies
    `{show_data(shown_dummies(multiplied))}`.",
    i = if (length(columns)) "Name the column that you mean, out of {name_list(columns)}.",
    i = "For any other function of the parameters, use `snm_delta()`.",
    fields = list(columns = columns)
  )
}

shown_dummies <- function(expr) {
  rewrite_calls(expr, function(call) {
    switch(called_name(call),
      .is_level = bquote((.(call[[2]]) == .(call[[3]]))),
      .contrast = call("contrast", call[[2]]),
      .reciprocal = call("(", written_expression(call))
    )
  })
}

# The column and value at which a step is on; NULL unless it tests for equality.
value_of_step <- function(step, utilities) {
  column <- columns_behind(list(step), utilities)
  if (length(column) != 1) {
    return(NULL)
  }
  symbols <- column_symbols(column, utilities$estimates$spec)
  value <- if (is_relabelled(step, symbols)) {
    1
  } else if (is_call_to(step, c(".is_level", "==")) && is_relabelled(step[[2]], symbols)) {
    if (is.atomic(step[[3]])) step[[3]]
  }
  if (!is.null(value)) stats::setNames(list(value), column)
}

# The marginal utility where the `steps` are on. Those that the user's values decide stay open.
in_segment <- function(steps, utilities, given, marginal_of) {
  steps <- Filter(function(step) !all(columns_behind(list(step), utilities) %in% given), steps)
  values <- lapply(steps, value_of_step, utilities)
  for (step in steps[lengths(values) == 0]) utilities <- with_term_as(1, step, utilities)
  segment <- do.call(c, values) %||% list()
  new_marginal(bind_columns(marginal_of(utilities), segment, utilities), segment = segment)
}

opposite_comparisons <- c("==" = "!=", "!=" = "==", "<" = ">=", ">=" = "<", ">" = "<=", "<=" = ">")

# The utilities with `value` in place of a call, and 1 less that in place of its negation. Where a
# factor's level is on, its other levels are off.
with_term_as <- function(value, term, utilities) {
  other <- if (is_number(value)) 1 - value else bquote((1 - .(value)))
  if (is_call_to(term, "!")) {
    return(with_term_as(other, strip_parentheses(term[[2]]), utilities))
  }
  opposite <- if (is_call_to(term, comparisons)) {
    `[[<-`(term, 1, as.name(opposite_comparisons[[called_name(term)]]))
  }
  keys <- factor_keys(c(term, opposite))
  heads <- vapply(c(term, opposite), called_name, "")
  replace_term <- function(expr) {
    rewrite_calls(expr, function(call) {
      at <- if (called_name(call) %in% heads) match(factor_keys(list(call)), keys)
      if (isTRUE(at > 0)) {
        list(value, other)[[at]]
      } else if (identical(value, 1) && are_levels_of_one_factor(call, term)) {
        0
      }
    })
  }
  revise(utilities,
    expressions = lapply(utilities$expressions, replace_term),
    define = lapply(utilities$define, replace_term)
  )
}

are_levels_of_one_factor <- function(a, b) {
  is_call_to(a, ".is_level") && is_call_to(b, ".is_level") && identical(a[[2]], b[[2]])
}

# The first utility's derivative in a call, as if that were a column.
marginal_of_term <- function(term, utilities) {
  if (is.name(term)) {
    return(change_in(utilities$expressions[[1]], change_of(as.character(term), utilities)))
  }
  utilities <- with_term_as(quote(.term), term, utilities)
  change_in(utilities$expressions[[1]], change_of(".term", utilities))
}

# For a constant, or the coefficient of a level or a threshold: what that adds to the utility.
step_marginal <- function(name, product, steps, utilities, written) {
  multiplied <- product_expression(product)
  is_contrast <- vapply(steps, is_call_to, NA, ".contrast")
  if (any(is_contrast) || length(steps) > 1 || !all(vapply(steps, is.call, NA))) {
    abort_unclear(name, multiplied, written)
  }
  if (!length(steps)) {
    if (name %in% names_reached(list(multiplied), written$define)) {
      abort_unclear(name, multiplied, written)
    }
    own <- class_expression(
      call("*", as.name(name), multiplied), written$estimates$spec$model, utilities$class
    )
    return(new_marginal(product_of(own)))
  }
  level <- value_of_step(steps[[1]], written)
  levels <- if (length(level)) column_levels(written, names(level))
  if (is.null(levels)) {
    return(new_marginal(marginal_of_term(steps[[1]], utilities)))
  }
  reference <- setdiff(levels, levels_with_own_terms(names(level), written))
  if (!length(reference)) abort_unclear(name, multiplied, written)
  level <- levels[match(as.character(level[[1]]), as.character(levels))]
  column <- columns_behind(steps, written)
  new_marginal(utility_change(utilities, column, reference[1], level)[[1]])
}

# The levels that have a main effect. The one that lacks it is the reference.
levels_with_own_terms <- function(column, utilities) {
  products <- unlist(utility_products(utilities$expressions, utilities), recursive = FALSE)
  unlist(lapply(products, function(product) {
    factors <- Filter(Negate(is_number), product$data)
    if (length(factors) == 1) value_of_step(factors[[1]], utilities)[[column]]
  }))
}

# Without the terms that hold these columns; NULL if the coefficient `name` would go with them.
without_terms_of <- function(columns, expr, name, utilities) {
  terms <- lapply(utility_products(list(expr), utilities)[[1]], product_expression)
  is_kept <- !vapply(
    terms, function(term) any(columns_behind(list(term), utilities) %in% columns), NA
  )
  if (all(is_kept) || name %in% names_reached(terms[is_kept], utilities$define)) {
    sum_of(terms[is_kept])
  }
}
