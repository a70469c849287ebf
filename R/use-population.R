# Expressions of a fit's parameters over the population, in plain R.

# An expression as a class reads it.
class_expression <- function(expr, model, class) {
  if (!is.list(model$classes) || is.na(class)) {
    return(expr)
  }
  replace_names(expr, model$classes[[class]]$replace)
}

random_definitions <- function(fit) {
  model <- fit$spec$model
  lapply(stats::setNames(nm = names(model$random)), function(name) {
    spell_shorthands(random_definition(model, name), fit)
  })
}

class_definitions <- function(fit, class) {
  define <- lapply(fit$spec$model$define, function(expr) {
    spell_shorthands(class_expression(expr, fit$spec$model, class), fit)
  })
  define[definition_order(define)]
}

# `b * factor`, `b * piecewise(x, breaks)` and `b * basis`, as the sums that the fit made of them.
spell_shorthands <- function(expr, fit) {
  spec <- fit$spec
  whole <- c(class_roles(names(fit$coefficients), spec$model)$base, names(fit$fixed))
  bases <- setdiff(c(spec$parameters, names(term_sources(spec$model))), whole)
  if (!any(names_in(expr) %in% bases)) {
    return(expr)
  }
  spell <- function(base, rest) {
    for (at in seq_along(rest)[!base %in% whole]) {
      parts <- fitted_parts_of(rest[[at]], base, fit)
      if (!is.null(parts)) {
        return(call("(", join_sum(unname(Map(function(name, part) {
          spell(name, c(part, rest[-at])) %||% join_product(c(as.name(name), part, rest[-at]))
        }, generated_names(paste0(base, "_", names(parts))), parts)))))
      }
    }
  }
  rewrite_calls(expr, function(call) {
    factors <- if (is_call_to(call, c("*", "/"))) written_factors(call, spec$model)
    is_base <- vapply(factors, function(x) is.name(x) && as.character(x) %in% bases, NA)
    if (sum(is_base) == 1) spell(as.character(factors[is_base][[1]]), factors[!is_base])
  })
}

# As split_product() has them, with a definition that is a product written out.
written_factors <- function(expr, model, levels = 4) {
  unlist(recursive = FALSE, lapply(factors_of(expr), function(factor) {
    definition <- if (is.name(factor) && levels > 0) model$define[[as.character(factor)]]
    if (is_call_to(definition, c("*", "/"))) {
      written_factors(definition, model, levels - 1)
    } else {
      list(factor)
    }
  }))
}

# What each parameter that `base` generated multiplies; NULL if this factor generated none.
fitted_parts_of <- function(expr, base, fit) {
  model <- fit$spec$model
  if (is_call_to(expr, "piecewise")) {
    return(piecewise_parts(expr, column_environment(model, list(columns = list()))))
  }
  if (has_levels(expr, fit$spec$levels[[base]], fit)) {
    return(level_parts(expr, base, fit$spec$levels[[base]]))
  }
  ones <- lapply(stats::setNames(nm = columns_in(list(expr), model)), function(column) c(1, 1))
  value <- tryCatch(
    suppressWarnings(eval(expr, new_view(model, list(columns = ones))$env)),
    error = function(e) NULL
  )
  if (is.matrix(value) && ncol(value) > 1) variable_columns(expr, value, "", FALSE)
}

# Whether those are the expression's levels. A fit of format 1 can tell only from its data.
has_levels <- function(expr, levels, fit) {
  sources <- attr(levels, "sources")
  if (is.null(levels) || !is.null(sources) || is.null(fit[["data"]])) {
    return(expression_key(expr) %in% sources)
  }
  tryCatch(
    is_categorical(evaluate_data(expr, new_view(fit$spec$model, fit[["data"]]))),
    error = function(e) FALSE
  )
}

# The expression as a function of the estimates: one value, or one for each of many draws. With
# `as_parameters`, a random coefficient's name means its location. `utilities` are those that the
# expression was derived from, so that the class's replacements have been made.
population_function <- function(
  fit, expr, class, at = list(), captured = list(), as_parameters = FALSE, utilities = NULL
) {
  model <- fit$spec$model
  if (is.null(utilities)) {
    expr <- spell_shorthands(class_expression(expr, model, class), fit)
    define <- c(if (!as_parameters) random_definitions(fit), class_definitions(fit, class))
  } else {
    define <- c(utilities$define, as.list(utilities$derived))
  }
  reached <- names_reached(list(expr), define)
  define <- define[names(define) %in% reached]
  define <- define[definition_order(define)]
  dimensions <- c(draw_dimensions(model), draw_dimensions(model, "situation"))
  dimensions <- dimensions[names(dimensions) %in% reached]
  if (as_parameters && length(dimensions)) {
    abort("argument", "`{show_expression(expr)}` is random.", i = "Use `snm_wtp()` for quantiles.")
  }
  constants <- c(population_draws(dimensions, count_population_points(fit)), captured)
  check_population_names(
    setdiff(reached, c(names(define), names(constants))), fit, class, names(at)
  )
  columns <- population_environment(fit, at)
  positions <- class_parameters(fit, class)
  positions <- positions[names(positions) %in% reached]
  function(x) {
    values <- stats::setNames(as.list(c(x, fit$fixed)[positions]), names(positions))
    env <- list2env(c(values, constants), parent = columns)
    for (name in names(define)) env[[name]] <- eval(define[[name]], env)
    eval(expr, env)
  }
}

# A posterior needs them for each of its draws.
count_population_points <- function(fit) if (is.null(fit[["sampled"]])) 2^16 else 2^13

# Where an expression finds the values `at` of columns.
population_environment <- function(fit, at) {
  at <- conform_columns(list(columns = lapply(at, frame_column)), fit$spec$prototypes)$columns
  list2env(parent = column_environment(fit$spec$model, list(columns = at)), list(
    .is_level = function(x, level, group) is_fitted_level(x, level, group, substitute(x), fit),
    ifelse = function(test, yes, no) { # one value of a column may meet many draws
      n <- max(lengths(list(test, yes, no)))
      ifelse(if (length(test) < n) rep_len(test, n) else test, yes, no)
    }
  ))
}

is_fitted_level <- function(value, level, group, expr, fit) {
  unseen <- setdiff(as.character(value), fit$spec$levels[[group]])
  if (length(unseen)) {
    abort_unseen_level(expr, unseen, fit$spec$levels[[group]])
  }
  stats::setNames(as.character(value) == level, names(value))
}

# The positions among the free and then the fixed parameters, under the names that the class's
# expressions use.
class_parameters <- function(fit, class) {
  model <- fit$spec$model
  names <- c(names(fit$coefficients), names(fit$fixed))
  positions <- stats::setNames(seq_along(names), names)
  if (is.numeric(model$classes) && !is.na(class)) {
    roles <- class_roles(names, model)
    # A formula's coefficient, such as `(Intercept):a`, has a syntactic name in each class.
    written <- unique(c(
      fit$spec$parameters, unlist(lapply(names(model$random), random_spreads, model = model)),
      roles$base[roles$class == match(class, class_names(model))]
    ))
    own <- stats::setNames(positions[class_parameter(written, paste0("_", class), names)], written)
    positions <- c(own[!is.na(own)], positions)
    positions <- positions[!duplicated(names(positions))]
  }
  c(positions, stats::setNames(positions, paste0(".parameter$", names(positions), recycle0 = TRUE)))
}

abort_needs_values <- function(columns) {
  abort(c("name", "argument"), "The result depends on the value of {name_list(columns)}.",
    i = "Give it in `at`, as in `at = list({columns[1]} = ...)`. In `snm_wtp()`, `newdata` gives the
    mean over its rows.",
    fields = list(columns = columns)
  )
}

check_population_names <- function(used, fit, class, given) {
  unknown <- setdiff(used, c(
    names(class_parameters(fit, class)), names(fit$spec$model$values),
    given, paste0(".data$", given)
  ))
  unknown <- unique(sub("^\\.data\\$", "", unknown))
  columns <- intersect(unknown, fit$spec$columns)
  if (length(unknown) && length(columns) == length(unknown)) {
    abort_needs_values(columns)
  }
  unknown <- setdiff(unknown, columns)
  if (length(unknown)) {
    abort("name", "{name_list(unknown)} is not a parameter of the fit.",
      i = "{suggest_name(unknown[1], names(fit$coefficients))} Give a column's value
      in `at`, and write `.env$x` for a value in your workspace.",
      i = if (any(make.names(names(fit$coefficients)) != names(fit$coefficients))) {
        "In a formula, a name such as income:boat needs backticks around it."
      }
    )
  }
}

# `free` are further names that the caller's own formulas use.
check_at <- function(at, fit, free = NULL) {
  at <- as.list(at)
  if (length(at) && !has_unique_names(at)) {
    abort("argument", "`at` must be a list of values with distinct names.")
  }
  columns <- c(fit$spec$columns, fit$spec$all_columns)
  unknown <- setdiff(names(at), c(columns, setdiff(free, names(c(fit$coefficients, fit$fixed)))))
  if (length(unknown)) {
    abort("column", "`at` names {name_list(unknown)}, which is not a column of the fit's data.",
      i = "{suggest_name(unknown[1], unique(columns))}"
    )
  }
  at
}

# Even points for each dimension: the middles of equal cells, paired by irrational rotations.
population_draws <- function(dimensions, n = 2^16) {
  roots <- sqrt(
    Filter(function(k) all(k %% seq_len(k - 1)[-1] > 0), 2:(8 * length(dimensions) + 2))
  )
  Map(function(distribution, d) {
    ranks <- if (d == 1) seq_len(n) else rank((seq_len(n) * roots[d]) %% 1)
    draw_quantiles((ranks - 0.5) / n)[[distribution]]
  }, dimensions, seq_along(dimensions))
}

warn_if_unused <- function(given, used) {
  unused <- setdiff(given, sub("^\\.data\\$", "", used))
  if (length(unused)) {
    warn("at",
      "The result does not depend on {name_list(unused)}, so that part of `at` changes nothing.",
      i = "If you expected it to matter, check that the model has such an interaction."
    )
  }
}
