# Expressions of a fit's parameters over the population, in plain R.

# An expression as a class reads it, but for the names that are `kept`.
class_expression <- function(expr, model, class, kept = NULL) {
  if (!is.list(model$classes) || is.na(class)) {
    return(expr)
  }
  replacements <- model$classes[[class]]$replace
  replace_names(expr, replacements[!names(replacements) %in% kept])
}

class_definitions <- function(fit, class, kept = NULL) {
  define <- lapply(fit$spec$model$define, function(expr) {
    spell_shorthands(class_expression(expr, fit$spec$model, class, kept), fit)
  })
  define[definition_order(define)]
}

# `b * factor` and `b * piecewise(x, breaks)`, as the sums that the fit made of them.
spell_shorthands <- function(expr, fit) {
  spec <- fit$spec
  if (!length(spec$levels) && !"piecewise" %in% all.names(expr)) {
    return(expr)
  }
  spell <- function(base, rest) {
    levels <- spec$levels[[base]]
    at <- Position(function(x) is_call_to(x, "piecewise") || has_levels(x, levels, fit), rest)
    if (is.na(at)) {
      return(NULL)
    }
    parts <- if (is_call_to(rest[[at]], "piecewise")) {
      piecewise_parts(rest[[at]], column_environment(spec$model, list(columns = list())))
    } else {
      level_parts(rest[[at]], base, levels)
    }
    call("(", join_sum(unname(Map(function(name, part) {
      spell(name, c(part, rest[-at])) %||% join_product(c(as.name(name), part, rest[-at]))
    }, generated_names(paste0(base, "_", names(parts))), parts))))
  }
  rewrite_calls(expr, function(call) {
    factors <- if (is_call_to(call, c("*", "/"))) factors_of(call)
    is_base <- vapply(factors, function(x) is.name(x) && as.character(x) %in% spec$parameters, NA)
    if (sum(is_base) == 1) spell(as.character(factors[is_base][[1]]), factors[!is_base])
  })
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
# `as_parameters`, a random coefficient's name means its location. In it, `.slope(expr, "x")` is a
# derivative in a column. `is_replaced` says that the class's replacements have been made.
population_function <- function(
  fit, expr, class, at = list(), captured = list(), as_parameters = FALSE, is_replaced = FALSE
) {
  model <- fit$spec$model
  expr <- spell_shorthands(if (is_replaced) expr else class_expression(expr, model, class), fit)
  random <- if (!as_parameters) {
    lapply(stats::setNames(nm = names(model$random)), random_definition, model = model)
  }
  define <- c(random, class_definitions(fit, class))
  reached <- names_reached(list(expr), define)
  define <- define[names(define) %in% reached]
  dimensions <- c(draw_dimensions(model), draw_dimensions(model, "situation"))
  dimensions <- dimensions[names(dimensions) %in% reached]
  if (as_parameters && length(dimensions)) {
    abort("argument", "`{show_expression(expr)}` is random.", i = "Use `snm_wtp()` for quantiles.")
  }
  n_points <- if (is.null(fit[["sampled"]])) 2^16 else 2^13 # a posterior needs them for each draw
  constants <- c(population_draws(dimensions, n_points), captured)
  at <- conform_columns(list(columns = lapply(at, frame_column)), fit$spec$prototypes)$columns
  check_population_names(
    setdiff(reached, c(names(define), names(constants))), fit, class, names(at)
  )
  evaluate <- function(expr, x, at) {
    env <- list2env(
      c(class_parameters(fit, x, class), constants),
      parent = column_environment(model, list(columns = at))
    )
    env$.is_level <- function(x, level, group) is_fitted_level(x, level, group, substitute(x), fit)
    env$.slope <- function(inner, column) {
      inner <- substitute(inner)
      central_slope(function(value) evaluate(inner, x, `[[<-`(at, column, value)), at[[column]])
    }
    for (name in intersect(names(define), names_reached(list(expr), define))) {
      env[[name]] <- eval(define[[name]], env)
    }
    eval(expr, env)
  }
  function(x) evaluate(expr, x, at)
}

is_fitted_level <- function(value, level, group, expr, fit) {
  unseen <- setdiff(as.character(value), fit$spec$levels[[group]])
  if (length(unseen)) {
    abort_unseen_level(expr, unseen, fit$spec$levels[[group]])
  }
  stats::setNames(as.character(value) == level, names(value))
}

# By five points, which is exact for polynomials up to the fourth degree.
central_slope <- function(fun, x) {
  x <- as.double(plain_column(x))
  step <- 1e-4 * ifelse(x == 0, 1, abs(x))
  (8 * (fun(x + step) - fun(x - step)) - (fun(x + 2 * step) - fun(x - 2 * step))) / (12 * step)
}

# All parameters, as a list under the names that the class's expressions use.
class_parameters <- function(fit, x, class) {
  model <- fit$spec$model
  values <- c(x, fit$fixed)
  if (is.numeric(model$classes) && !is.na(class)) {
    suffix <- paste0("_", class)
    # A formula's coefficient, such as `(Intercept):a`, has a syntactic name in each class.
    written <- unique(c(
      fit$spec$parameters, unlist(lapply(names(model$random), random_spreads, model = model)),
      sub("_class[0-9]+$", "", names(values)[endsWith(names(values), suffix)])
    ))
    own <- stats::setNames(values[class_parameter(written, suffix, names(values))], written)
    values <- c(own[!is.na(own)], values)
    values <- values[!duplicated(names(values))]
  }
  as.list(c(values, stats::setNames(values, paste0(".parameter$", names(values)))))
}

check_population_names <- function(used, fit, class, given) {
  unknown <- setdiff(used, c(
    names(class_parameters(fit, fit$coefficients, class)), names(fit$spec$model$values),
    given, paste0(".data$", given)
  ))
  unknown <- unique(sub("^\\.data\\$", "", unknown))
  columns <- intersect(unknown, fit$spec$columns)
  if (length(unknown) && length(columns) == length(unknown)) {
    abort("name", "The result depends on the value of {name_list(columns)}.",
      i = "Give it in `at`, as in `at = list({columns[1]} = ...)`.",
      fields = list(columns = columns)
    )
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
    abort("column", "`at` names {name_list(unknown)}, which is no column of the fit's data.",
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
