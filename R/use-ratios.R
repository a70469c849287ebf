# Willingness to pay, as expressions: an attribute's marginal utility over that of the cost.

new_ratio <- function(
  labels, # its `term`, `alternative`, `class`, `level` and `cost_level`, or NA
  gain, # the attribute's marginal utility, times the user's `units`
  # the marginal utility of the cost; or for levels with `amounts`, what each adds to the first
  losses,
  amounts,
  alternatives, # the names of the utilities that have this ratio; NULL for all
  names, # the attribute's and the cost's
  utilities, # of its class
  transformed = NULL # the same ratio per unit of the `terms` that its coefficients multiply
) {
  fields()
}

# All the ratios of one attribute.
attribute_ratios <- function(estimates, attribute, cost, units, given) {
  written <- utilities_of(estimates)
  classes <- lapply(
    class_names(estimates$spec$model) %||% NA_character_, utilities_of, estimates = estimates
  )
  gains <- marginals_by_level(attribute, classes, written, given)
  costs <- marginals_by_level(cost, classes, written, given)
  amounts <- level_amounts(attr(costs, "levels"))
  sets <- if (is.null(amounts)) as.list(seq_along(costs)) else list(seq_along(costs))
  grid <- expand.grid(class = seq_along(classes), set = seq_along(sets), level = seq_along(gains))
  unlist(recursive = FALSE, Map(function(k, set, level) {
    label <- names(gains)[level] %||% NA_character_
    labels <- list(
      term = paste0(attribute, if (!is.na(label)) label), alternative = NA_character_,
      class = classes[[k]]$class, level = label,
      cost_level = (if (is.null(amounts)) names(costs)[set]) %||% NA_character_
    )
    blank <- new_ratio(labels, units, NULL, amounts, NULL, c(attribute, cost), classes[[k]])
    paired_ratios(blank, gains[[level]][[k]], lapply(costs[sets[[set]]], `[[`, k))
  }, grid$class, grid$set, grid$level))
}

# By level, class and utility, a new_marginal(). Only the utilities that hold the name have one.
marginals_by_level <- function(name, classes, written, given) {
  estimates <- written$estimates
  levels <- steps_of_column(name, estimates)
  found <- if (is.null(levels)) {
    list(lapply(classes, function(utilities) marginals_of(name, utilities, written, given)))
  } else {
    lapply(levels[-1], function(level) {
      lapply(classes, function(utilities) {
        lapply(utility_change(utilities, name, levels[1], level), function(x) {
          if (length(x)) new_marginal(x)
        })
      })
    })
  }
  holds <- Reduce(`|`, lapply(unlist(found, recursive = FALSE), function(x) lengths(x) > 0), FALSE)
  if (!any(holds)) abort_no_marginal(name, written)
  found <- lapply(found, lapply, function(x) lapply(x[holds], `%||%`, new_marginal(NULL)))
  if (is.null(levels) || (!is.character(levels) && identical(as.double(levels), c(0, 1)))) {
    return(found)
  }
  structure(found, names = as.character(levels[-1]), levels = levels)
}

abort_no_marginal <- function(name, utilities) {
  estimates <- utilities$estimates
  known <- c(
    names(c(estimates$coefficients, estimates$fixed)), estimates$spec$columns,
    names(utilities$define)
  )
  if (!name %in% known) {
    abort("name", "`{name}` is neither a column nor a coefficient of the model.",
      i = "{suggest_name(name, unique(known))}"
    )
  }
  abort("argument", "No utility has a derivative with respect to `{name}`.",
    i = "For a threshold, name its coefficient. For any other function of the parameters, use
    `snm_delta()`."
  )
}

# The numbers in labels such as "5%" or "$1,200", if each has one of its own; else NULL.
level_amounts <- function(levels) {
  text <- gsub("(?<=[0-9]),(?=[0-9]{3})", "", as.character(levels), perl = TRUE)
  numbers <- regmatches(text, gregexpr("(^-)?[0-9]*\\.?[0-9]+(e[-+][0-9]+)?", text))
  if (length(levels) && all(lengths(numbers) == 1) && !anyDuplicated(as.double(numbers))) {
    as.double(numbers)
  }
}

# Each utility's attribute over its own cost, or over the cost that all have alike. `costs` has the
# utilities' marginals for each level. Equal ratios become one.
paired_ratios <- function(blank, gains, costs) {
  is_alike <- all(lengths(lapply(costs, unique)) == 1)
  if (!is_alike && (is.null(names(gains)) || !all(names(gains) %in% names(costs[[1]])))) {
    abort("argument",
      "The utility of `{blank$names[2]}` differs between the alternatives, and some that have
      `{blank$names[1]}` lack it.",
      i = "Write the ratio that you want in `snm_delta()`."
    )
  }
  ratios <- lapply(seq_along(gains), function(i) {
    filled_ratio(blank, gains[[i]], lapply(costs, `[[`, if (is_alike) 1 else names(gains)[i]))
  })
  sides <- lapply(ratios, `[`, c("gain", "losses"))
  if (length(unique(sides)) == 1) {
    return(list(revise(ratios[[1]], alternatives = names(gains))))
  }
  unname(Map(function(ratio, name) {
    revise(ratio, alternatives = name, labels = revise(ratio$labels, alternative = name))
  }, ratios, names(gains)))
}

filled_ratio <- function(ratio, gain, costs) {
  sides <- list(gain, costs[[1]])
  terms <- Filter(length, lapply(sides, function(side) side$transformed$term))
  if (length(terms)) {
    sides <- lapply(sides, function(side) {
      if (is.null(side$transformed)) {
        side
      } else {
        new_marginal(side$transformed$expression, 1, side$segment)
      }
    })
    other <- filled_ratio(ratio, sides[[1]], c(sides[2], costs[-1]))
    ratio$transformed <- c(other[c("gain", "losses")], list(terms = terms))
  }
  units <- c(gain$unit, costs[[1]]$unit)
  # A coefficient's own unit would mislead beside a derivative that has none.
  units <- if (anyNA(units)) c(1, 1) else units
  losses <- lapply(costs, function(cost) {
    bind_columns(product_of(units[2], cost$expression), gain$segment, ratio$utilities) %||% 0
  })
  gain <- bind_columns(gain$expression, costs[[1]]$segment, ratio$utilities)
  sides <- without_common_factors(
    c(list(product_of(ratio$gain, units[1], gain) %||% 0), unname(losses))
  )
  revise(ratio, gain = sides[[1]], losses = sides[-1])
}

# A scale around a whole utility cancels, and so do the columns in it.
without_common_factors <- function(expressions) {
  factors <- lapply(expressions, factors_of)
  keys <- lapply(factors, vapply, function(x) if (is_number(x)) "" else expression_key(x), "")
  common <- setdiff(Reduce(intersect, keys), "")
  Map(function(x, key) join_product(x[setdiff(seq_along(x), match(common, key))]), factors, keys)
}

# With levels, the cost's utility is linear between them and beyond the ends. The result is the rise
# from the lowest amount that takes the gain away.
ratio_expression <- function(ratio) {
  if (is.null(ratio$amounts)) {
    return(product_of(-1, ratio$gain, call(".reciprocal", ratio$losses[[1]])) %||% 0)
  }
  rank <- order(ratio$amounts)
  levels <- c(list(0), ratio$losses)[rank]
  widths <- diff(ratio$amounts[rank])
  join_sum(lapply(seq_along(widths), function(k) {
    left <- call("+", ratio$gain, call("-", levels[[k]], levels[[1]]))
    part <- call("/", left, call("-", levels[[k]], levels[[k + 1]]))
    if (k > 1) part <- call("pmax", part, 0)
    call("*", widths[k], if (k < length(widths)) call("pmin", part, 1) else part)
  }))
}

ratio_columns <- function(ratio) columns_behind(c(list(ratio$gain), ratio$losses), ratio$utilities)

bind_ratio <- function(ratio, values) {
  bind <- function(expr) bind_columns(expr, values, ratio$utilities)
  revise(ratio, gain = bind(ratio$gain), losses = lapply(ratio$losses, bind))
}

# For a user who names coefficients and gives no values: their ratio as it stands.
without_transformations <- function(ratio) {
  other <- ratio$transformed
  if (is.null(other)) {
    return(ratio)
  }
  columns <- columns_behind(other$terms, ratio$utilities)
  warn("transformation",
    "The ratio of `{ratio$names[1]}` to `{ratio$names[2]}` is per unit of
    {name_list(vapply(other$terms, show_data, ''))}, so it is not a willingness to pay.",
    i = "For that, give values of {name_list(columns)} in `at`, or `newdata` for the mean over its
    rows."
  )
  revise(ratio, gain = other$gain, losses = other$losses)
}

# And without their interactions.
without_interactions <- function(ratio) {
  columns <- ratio_columns(ratio)
  if (!length(columns)) {
    return(ratio)
  }
  utilities <- ratio$utilities
  sides <- Map(function(expr, name) {
    if (!is_column_name(name, utilities$estimates)) without_terms_of(columns, expr, name, utilities)
  }, list(ratio$gain, ratio$losses[[1]]), ratio$names)
  if (!all(lengths(sides))) abort_needs_values(columns)
  warn("interaction",
    "The ratio of `{ratio$names[1]}` to `{ratio$names[2]}` leaves out terms that depend on
    {name_list(columns)}.",
    i = "To count them, give values in `at`, as in `at = list({columns[1]} = ...)`, or give
    `newdata` for the mean over its rows."
  )
  revise(ratio, gain = sides[[1]], losses = sides[2])
}
