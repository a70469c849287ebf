# Expressions of a fit's parameters over the population, in plain R.

# An expression in one class, down to parameters, draws and columns. With `as_parameters`, a random
# coefficient's name means its location.
expand_expression <- function(expr, fit, class, as_parameters) {
  model <- fit$spec$model
  replacements <- if (is.list(model$classes) && !is.na(class)) {
    model$classes[[class]]$replace
  } else {
    list()
  }
  random <- if (!as_parameters) {
    lapply(stats::setNames(nm = names(model$random)), random_definition, model = model)
  }
  definitions <- c(random, lapply(model$define, replace_names, replacements))
  expr <- replace_names(expr, replacements)
  while (any(all.vars(expr) %in% names(definitions))) {
    expr <- replace_names(expr, definitions)
  }
  expr
}

# The expression as a function of the estimates: one value, or one for each of many draws.
population_function <- function(
  fit, expr, class, at = list(), captured = list(),
  as_parameters = FALSE
) {
  model <- fit$spec$model
  expr <- expand_expression(expr, fit, class, as_parameters)
  values_at <- function(x) {
    values <- c(x, fit$fixed)
    if (is.numeric(model$classes) && !is.na(class)) {
      own <- endsWith(names(values), paste0("_", class))
      plain <- sub("_class[0-9]+$", "", names(values)[own])
      # A formula's coefficient, such as `(Intercept):a`, has a syntactic name in each class.
      written <- match(names(values)[own], class_parameter(model$order, paste0("_", class)))
      plain[!is.na(written)] <- model$order[written[!is.na(written)]]
      values <- c(stats::setNames(values[own], plain), values)
    }
    as.list(c(values, stats::setNames(values, paste0(".parameter$", names(values)))))
  }
  dimensions <- draw_dimensions(model)
  dimensions <- dimensions[names(dimensions) %in% all.vars(expr)]
  if (as_parameters && length(dimensions)) {
    abort("argument", "`{show_expression(expr)}` is random.", i = "Use `snm_wtp()` for quantiles.")
  }
  env <- list2env(
    c(population_draws(dimensions), captured),
    parent = column_environment(model, list(columns = as.list(at)))
  )
  known <- c(
    names(values_at(fit$coefficients)), names(env), names(parent.env(env)), names(model$values)
  )
  unknown <- setdiff(names_in(expr), known)
  if (length(unknown)) {
    abort("name", "{name_list(unknown)} is not a parameter of the fit.",
      i = "{suggest_name(unknown[1], names(fit$coefficients))} Give a column's value
      in `at`, and write `.env$x` for a value in your workspace."
    )
  }
  function(x) eval(expr, values_at(x), env)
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
