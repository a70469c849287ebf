# The starts and bounds of the parameters of snm_quantities().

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
  logs <- over_slots(lapply(entries, `[[`, "value"), layout, mean_log)
  logs[is.na(logs)] <- if (all(is.na(logs))) 0 else mean(logs, na.rm = TRUE)
  exp(logs)
}

mean_log <- function(x) mean(log(x[which(x > 0 & x < Inf)]))

# A `summary` for each slot, of up to 5,000 of its values. Those are one vector, or one for each.
over_slots <- function(values, layout, summary) {
  values <- rep_len(values, layout$n_slots)
  rows <- if (!is.null(layout$slot)) {
    slots <- structure(layout$slot + 1L, levels = as.character(seq_along(values)), class = "factor")
    split(seq_along(slots), slots)
  }
  vapply(seq_along(values), function(slot) {
    x <- values[[slot]]
    own <- if (length(x) > 1 && length(rows)) rows[[slot]] else seq_along(x)
    summary(x[own[round(seq(1, length(own), length.out = min(length(own), 5000)))]])
  }, 0)
}

# The constants of the utilities at which each good is consumed about as often as in the data. Where
# the outside good takes most of the budget, those odds are exp(psi) x^(1 - alpha) / p.
constant_starts <- function(outcome, goods, read, scope) {
  layout <- scope$build$layout
  outside <- goods$outside
  if (outside == 0L || is_shared(scope$model$utilities)) {
    return(NULL)
  }
  amounts <- lapply(read$entries, `[[`, "value")
  values_of <- function(expr) numeric_entry(expr, scope)$value
  log_outside <- if (read$is_implied) {
    mean_log(values_of(outcome$parts$budget))
  } else {
    over_slots(amounts, layout, mean_log)[outside]
  }
  odds <- over_slots(amounts, layout, function(x) {
    log((sum(x > 0, na.rm = TRUE) + 0.5) / (sum(x == 0, na.rm = TRUE) + 0.5))
  })
  alpha <- if (is.numeric(goods$alpha[[outside]])) goods$alpha[[outside]] else 0.5
  levels <- over_slots(lapply(goods$price, values_of), layout, mean_log) +
    replace(odds - (1 - alpha) * log_outside, outside, 0)
  constants <- vapply(slot_expressions(scope$model$utilities, layout), own_constant, "", scope)
  constants[constants %in% constants[duplicated(constants)]] <- NA
  reference <- if (is.na(constants[outside])) outside else which(is.na(constants))[1]
  starts <- stats::setNames(levels - levels[reference], constants)
  starts[!is.na(constants) & is.finite(starts)]
}

# The first parameter that a utility adds as it stands; NA if there is none.
own_constant <- function(utility, scope) {
  sum <- split_sum(utility)
  names <- vapply(Filter(is.name, sum$terms[sum$signs > 0]), as.character, "")
  skewed <- names(Filter(function(type) type != "normal", scope$model$random))
  setdiff(intersect(names, scope$spec$parameters), skewed)[1]
}

# A `start`, `lower` and `upper` for each way in which a class reads the expression.
part_defaults <- function(expr, target, upper, scope) {
  model <- scope$model
  lapply(class_readings(expr, model), function(expr) {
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
