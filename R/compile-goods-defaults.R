# The starts and bounds of the parameters in the gammas, alphas and scale of snm_quantities().

# At 1 a good has no satiation, and its demand is not defined.
highest_alpha <- 0.9999

# `entries` hold the amounts. Half of those who consume a rare good take more than its gamma.
satiation_defaults <- function(outcome, goods, entries, scope) {
  inside <- setdiff(seq_along(goods$gamma), goods$outside)
  typical <- typical_amounts(entries, scope$build$layout)[inside]
  gammas <- goods$gamma[inside]
  if (is_shared(outcome$parts$gamma)) {
    gammas <- gammas[1]
    typical <- exp(mean(log(typical)))
  }
  alphas <- unique(Filter(is.language, goods$alpha))
  found <- c(
    Map(part_defaults, gammas, typical, Inf, list(scope)),
    lapply(alphas, part_defaults, 0.5, highest_alpha, scope),
    list(part_defaults(outcome$parts$scale, 1, Inf, scope))
  )
  lapply(c(start = "start", lower = "lower", upper = "upper"), function(field) {
    unlist(unname(lapply(unlist(found, recursive = FALSE), `[[`, field)))
  })
}

# For each slot, the geometric mean of the positive amounts; that of the others where it has none.
typical_amounts <- function(entries, layout) {
  log_mean <- function(x) mean(log(x[which(x > 0 & x < Inf)]))
  logs <- if (is.null(layout$slot)) {
    vapply(entries, function(entry) log_mean(entry$value), 0)
  } else {
    value <- rep_len(entries[[1]]$value, length(layout$slot))
    rows <- which(value > 0)
    vapply(split(value[rows], factor(layout$slot[rows], seq_len(layout$n_slots) - 1L)), log_mean, 0)
  }
  logs[is.na(logs)] <- if (all(is.na(logs))) 0 else mean(logs, na.rm = TRUE)
  rep_len(exp(unname(logs)), layout$n_slots)
}

# A `start`, `lower` and `upper` for each way in which a class reads the expression.
part_defaults <- function(expr, target, upper, scope) {
  model <- scope$model
  replacements <- if (is.list(model$classes)) lapply(model$classes, `[[`, "replace")
  variants <- unique(lapply(replacements %||% list(list()), function(replaced) {
    for (name in rev(names(model$define))) {
      expr <- replace_names(replace_names(expr, replaced), model$define[name])
    }
    strip_parentheses(replace_names(expr, replaced))
  }))
  lapply(variants, function(expr) {
    if (is_data(expr, scope)) {
      return(list())
    }
    name <- if (is.name(expr)) as.character(expr)
    if (is.null(name) || name %in% names(model$random)) {
      return(list(start = start_by_constant(expr, target, scope)))
    }
    lapply(list(start = target, lower = 0, upper = upper), stats::setNames, name)
  })
}

# The value of one parameter at which the expression is `target`, where the other parameters are 0.
# The columns are taken as 0, so that a constant is found first, and then as 1.
start_by_constant <- function(expr, target, scope) {
  model <- scope$model
  random <- intersect(all.vars(expr), names(model$random))
  expr <- replace_names(expr, lapply(stats::setNames(nm = random), function(name) {
    switch(model$random[[name]],
      lognormal = call("exp", as.name(name)),
      negative_lognormal = call("-", call("exp", as.name(name))),
      as.name(name)
    )
  }))
  names <- all.vars(expr)
  is_column <- vapply(names, function(name) is_data(as.name(name), scope), NA)
  given <- c(model$fixed, model$start)
  candidates <- suppressWarnings(c(
    target, log(target), stats::qlogis(target), -stats::qlogis(target), 1 - target, 1 / target,
    log(1 - target), -log(target), sqrt(target)
  ))
  for (columns in 0:1) {
    others <- c(given, stats::setNames(columns * is_column, names))
    for (name in setdiff(names[!is_column & !startsWith(names, ".draw$")], names(given))) {
      for (value in candidates[is.finite(candidates)]) {
        found <- constant_value(expr, c(stats::setNames(value, name), others))
        if (isTRUE(abs(found - target) < 1e-9 * target)) {
          return(stats::setNames(value, name))
        }
      }
    }
  }
}
