# In `b * x * factor` the first level has no parameter where other terms supply its slope, as
# `b_x * x` does, or where it cancels between the alternatives. Elsewhere it needs one. The data
# decide: the column that it would get is tested against those of all the other terms.

settle_first_levels <- function(scope) {
  model <- scope$model
  build <- scope$build
  for (group in names(Filter(has_every_level, build$levels))) {
    supply_first_level(group, build) # as an earlier compilation found
  }
  settle <- function(expressions, are_utilities) {
    # With two factors, a first level that gains a parameter has a first level of its own.
    while (length(groups <- unsupplied_groups(expressions, are_utilities, scope))) {
      lapply(groups, supply_first_level, build)
      # An earlier class has been compiled without them.
      build$levels_changed <- build$levels_changed || is.list(model$classes)
    }
  }
  if (nzchar(scope$class) || !length(model$classes)) {
    if (length(model$utilities)) settle(model$utilities, TRUE)
    others <- c(unlist(lapply(model_outcomes(model), part_expressions)), linear_predictors(model))
  } else {
    others <- if (is.list(model$classes)) lapply(model$classes, `[[`, "membership")
  }
  lapply(others, function(expr) settle(list(expr), FALSE))
  TRUE
}

supply_first_level <- function(group, build) {
  first <- build$levels[[group]][1]
  declare_levels(group, new_levels(NULL, unsupplied = first), build)
  attr(build$levels[[group]], "unsupplied") <- first
}

unsupplied_groups <- function(expressions, are_utilities, scope) {
  products <- multiply_out(expressions, new_expander(
    scope$model$define, function(expr) is_data(expr, scope), function(expr) FALSE,
    function(base, data) shorthand_products(base, data, scope)
  ))
  owner <- rep(seq_along(products), lengths(products))
  products <- unlist(unname(products), recursive = FALSE)
  group <- vapply(products, function(product) product$stands_for %||% NA_character_, "")
  open <- unique(group[Filter(function(i) {
    may_lack_slope(products[[i]], products[owner == owner[i] & is.na(group)], scope$model)
  }, which(!is.na(group)))])
  if (!length(open)) {
    return(character())
  }
  keys <- vapply(products, function(product) {
    factors <- if (length(product$coefficients)) product$coefficients else product$data
    paste(sort(vapply(factors, expression_key, "")), collapse = " ")
  }, "")
  # In `s * (x - price)` each term supplies a slope, so each has a column.
  keys <- paste(keys, stats::ave(owner, paste(owner, keys), FUN = seq_along))
  # A generic term supplies one in each utility, though only some of them may have the factor.
  holders <- tapply(group, owner, function(groups) toString(intersect(open, groups)))
  keys <- paste(keys, holders[as.character(owner)])
  others <- unique(keys[is.na(group)])
  column <- ifelse(is.na(group), match(keys, others), length(others) + match(group, open))
  n_columns <- 1 + length(others) + length(open)
  if (are_utilities && !is.null(scope$build$frame$tables)) {
    scope <- example_scope(scope)
  }
  cells <- if (are_utilities) utility_cells(scope) else plain_cells(scope$build$frame$n_rows)
  design <- function(at) {
    x <- matrix(0, length(at), n_columns)
    x[, 1] <- 1
    for (i in which(!is.na(column))) {
      own <- which(cells$owner[at] == owner[i])
      x[own, 1 + column[i]] <- x[own, 1 + column[i]] + product_in_rows(
        products[[i]]$data, cells$row[at][own], function(expr) data_entry(expr, scope)$value
      )
    }
    x
  }
  tested <- n_columns - length(open) + seq_along(open)
  open[are_independent(design, n_columns, cells$situation, are_utilities, tested)]
}

# The products that compile_shorthand() makes, and one for a first level that it leaves out, whose
# first factor is that level's dummy. NULL if no factor is a shorthand.
shorthand_products <- function(base, data, scope) {
  at <- Position(function(expr) is_shorthand(expr, scope), data)
  if (is.na(at) || !(scope$active[[base]] %||% "parameter") == "parameter") {
    return(NULL)
  }
  check_shorthand_size(data, join_product(c(as.name(base), data)), scope)
  is_factor <- is_factor_shorthand(data[[at]], scope)
  if (is_factor) {
    check_not_numbers_as_text(data[[at]], scope)
  }
  parts <- shorthand_parts(data[[at]], base, scope)
  names <- generated_names(paste0(base, "_", names(parts), recycle0 = TRUE))
  products <- unlist(recursive = FALSE, unname(Map(function(name, part) {
    rest <- c(part, data[-at])
    shorthand_products(name, rest, scope) %||% list(new_product(list(as.name(name)), rest))
  }, names, parts)))
  levels <- if (is_factor) scope$build$levels[[base]]
  if (!length(levels) || has_every_level(levels)) {
    return(as.list(products))
  }
  rest <- lapply(data[-at], example_part, scope)
  first <- call(".is_level", data[[at]], levels[1], base)
  c(products, list(new_product(data = c(first, rest), stands_for = base)))
}

# One of the columns that a factor of a product stands for.
example_part <- function(expr, scope) {
  if (is_call_to(expr, "piecewise")) {
    return(piecewise_parts(expr, scope$view$env)[[1]])
  }
  if (is.matrix(data_entry(expr, scope)$value)) {
    return(bquote(.(expr)[, 1]))
  }
  levels <- if (is_shorthand(expr, scope)) present_levels(data_entry(expr, scope)$value)
  if (length(levels)) call(".is_level", expr, levels[length(levels)], "") else expr
}

# Whether a first level is multiplied by columns whose slope none of the `others` plainly gives.
# `b_x * x` gives that of `x * (y > 0)` too, and so does a non-linear `b_x * boxcox(x, lambda)`.
may_lack_slope <- function(first, others, model) {
  with_columns <- function(factors) Filter(function(x) length(columns_in(list(x), model)), factors)
  rest <- with_columns(first$data[-1])
  keys <- factor_keys(rest)
  smooth <- keys[!vapply(rest, is_step, NA)]
  columns <- columns_in(rest, model)
  own <- vapply(first$coefficients, expression_key, "")
  length(rest) > 0 && is.null(Find(function(product) {
    calls <- Filter(is.call, product$coefficients)
    calls <- calls[!vapply(calls, expression_key, "") %in% own]
    if (any(columns %in% columns_in(calls, model))) {
      return(all(columns %in% columns_in(c(calls, product$data), model)))
    }
    held <- factor_keys(with_columns(product$data))
    all(held %in% keys) && all((if (length(smooth)) smooth else keys) %in% held)
  }, others))
}

# A cell is a row of the data as one expression, its `owner`, reads it.
plain_cells <- function(n) list(row = seq_len(n), situation = seq_len(n), owner = rep(1L, n))

# The same scope on some of the pairs of tables, as long data.
example_scope <- function(scope) {
  spec <- scope$spec
  spec$model <- revise(spec$model, situation = quote(.situation), alternative = quote(.alternative))
  build <- new_build(revise(spec, is_checked = TRUE), example_pairs(scope$build$frame))
  build$layout <- long_layout(spec$model, build$base$view, scope$build$layout$codes, TRUE)
  new_scope(build, scope$model, scope$class, scope$suffix)
}

# One for each available alternative of each situation.
utility_cells <- function(scope) {
  model <- scope$model
  layout <- scope$build$layout
  n_rows <- scope$build$frame$n_rows
  if (is.null(layout$rows)) {
    row <- situation <- rep(seq_len(n_rows), length(layout$codes))
    alternative <- rep(seq_along(layout$codes), each = n_rows)
  } else {
    row <- seq_len(n_rows)
    situation <- group_of_members(layout$rows)
    alternative <- as.integer(layout$alternative)
  }
  if (layout$implied) {
    lacking <- which(lacks_opt_out(layout))
    row <- c(row, first_members(layout$rows)[lacking])
    situation <- c(situation, lacking)
    alternative <- c(alternative, rep(layout$implied, length(lacking)))
  }
  owners <- function(expressions) {
    if (is_shared(expressions)) {
      return(as.integer(alternative != layout$opt_out))
    }
    match(names(layout$codes), names(expressions))[alternative]
  }
  is_available <- rep(TRUE, length(row))
  for (i in seq_along(model$available)) {
    own <- which(owners(model$available) == i)
    is_available[own] <- product_in_rows(model$available[i], row[own], function(expr) {
      data_entry(expr, scope)$value
    }) %in% 1
  }
  lapply(list(row = row, situation = situation, owner = owners(model$utilities)), `[`, is_available)
}
