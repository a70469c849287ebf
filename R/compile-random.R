# `random` may name a factor, or give every coefficient one distribution. Once the data show the
# levels, the spec's model names each random coefficient, and no later step sees the short forms.

# The spec in which the name of a factor's column has become that of its coefficients. The
# `factor_names` are the data's categorical columns.
with_random_columns <- function(spec, column_names, factor_names) {
  model <- spec$model
  open <- setdiff(names(model$random), c(model$order, names(model$start), names(model$fixed)))
  members <- if (is.null(model$formula)) {
    sapply(intersect(open, factor_names), coefficients_of_column, model, column_names,
      simplify = FALSE
    )
  } else {
    sapply(setdiff(open, every_coefficient), coefficients_of_term, model, simplify = FALSE)
  }
  with_random_members(spec, Filter(length, members))
}

categorical_names <- function(table) names(table)[vapply(table, is_categorical, NA)]

# The constants go by "(Intercept)", or by the name of the alternatives' column.
coefficients_of_term <- function(name, model) {
  keys <- coefficient_keys(model)
  is_constant <- name %in% c("(Intercept)", show_data(model$alternative))
  wanted <- c(key_of_term(strsplit(name, ":", fixed = TRUE)[[1]]), if (is_constant) "")
  setdiff(names(keys)[gsub("`", "", keys) %in% gsub("`", "", wanted)], names(model$fixed))
}

# The `b` of `b * column`; that of an interaction only if the column has no main effect.
coefficients_of_column <- function(column, model, column_names) {
  products <- list()
  lapply(parameter_expressions(model), rewrite_calls, function(call) {
    if (is_call_to(call, "*")) products[[length(products) + 1]] <<- factors_of(call)
    NULL
  })
  has_column <- function(factors) column %in% symbol_names(factors)
  products <- Filter(has_column, products)
  coefficients <- lapply(products, function(factors) {
    names <- setdiff(symbol_names(factors), c(column_names, names(model$define)))
    names[!grepl("^\\.(data|env|draw)\\$", names)]
  })
  sizes <- lengths(products)[lengths(coefficients) == 1]
  unique(unlist(coefficients[lengths(coefficients) == 1][sizes == min(sizes, Inf)]))
}

# For each name in `random` that is short for others, the coefficients that it stands for.
random_members <- function(build) {
  model <- build$model
  if (build$spec$is_checked || !length(model$random)) {
    return(list())
  }
  found <- if (is.null(model$formula)) find_coefficients(build) else list(all = model$order)
  members <- found$by_base[intersect(names(model$random), names(found$by_base))]
  if (every_coefficient %in% names(model$random)) {
    members[[every_coefficient]] <- as.character(found$all)
  }
  fixed <- c(names(model$fixed), unlist(found$by_base[names(model$fixed)]))
  if (!length(members) && !build$spec$is_partial) check_correlated(model)
  lapply(members, setdiff, fixed)
}

# `all` the coefficients of the utilities and of the outcomes' means, and `by_base` those that
# `b * factor` and `b * piecewise(x, breaks)` generate from each `b`.
find_coefficients <- function(build) {
  scopes <- class_scopes(build, new_scope(build))
  found <- lapply(if (is.list(build$model$classes)) scopes else scopes[1], class_coefficients)
  by_base <- do.call(c, lapply(found, `[[`, "by_base"))
  all <- unique(unlist(lapply(found, `[[`, "all")))
  list(all = all, by_base = by_base[!names(by_base) %in% all])
}

class_coefficients <- function(scope) {
  model <- scope$model
  for (name in names(model$random)) scope$active[[name]] <- "parameter"
  expressions <- c(model$utilities, lapply(model$outcomes, function(item) item$parts$mean))
  by_base <- list()
  expand <- function() {
    by_base <<- list()
    unlist(recursive = FALSE, multiply_out(unname(expressions), new_expander(
      model$define, function(expr) is_data(expr, scope), function(expr) FALSE,
      function(base, data) {
        products <- shorthand_products(base, data, scope)
        generated <- symbol_names(unlist(lapply(products, `[[`, "coefficients")))
        if (length(generated)) by_base[[base]] <<- union(by_base[[base]], generated)
        products
      }
    )))
  }
  products <- expand()
  if (length(by_base)) { # all levels are now known, but not whether the first has a parameter
    settle_first_levels(scope)
    products <- expand()
  }
  parameters <- c(scope$spec$parameters, unlist(by_base))
  factors <- unique(lapply(products, `[[`, "coefficients"))
  all <- unique(unlist(lapply(factors, names_of_coefficient, parameters, scope)))
  list(all = all, by_base = by_base)
}

# The parameters among a product's factors. One that multiplies a draw is a standard deviation, and
# one inside a function of columns is a shape, as the exponent of a Box-Cox transform is.
names_of_coefficient <- function(factors, parameters, scope) {
  reached <- lapply(factors, function(expr) names_reached(list(expr), scope$model$define))
  if (any(unlist(reached) %in% names(scope$model$draws))) {
    return(NULL)
  }
  has_columns <- vapply(reached, function(names) {
    any(startsWith(names, ".data$") | names %in% setdiff(scope$spec$columns, parameters))
  }, NA)
  intersect(unlist(reached[!has_columns]), parameters)
}

# The spec in which each of the `members` has the distribution of the name that stands for it. A
# coefficient's own name counts before its factor's, and that before the one for all.
with_random_members <- function(spec, members) {
  if (!length(members)) {
    return(spec)
  }
  model <- spec$model
  given <- names(model$random)
  own <- replace(as.list(stats::setNames(nm = given)), names(members), members)
  for (name in intersect(c(setdiff(given, every_coefficient), every_coefficient), names(members))) {
    named <- if (name == every_coefficient) unlist(own[given != name]) else setdiff(given, name)
    own[[name]] <- setdiff(own[[name]], named)
  }
  random <- stats::setNames(rep(model$random, lengths(own)), unlist(own))
  if (!length(random) && !spec$is_partial) {
    abort("model", "`random` names no coefficient that is free.", i = "Check `fixed`.")
  }
  random <- check_random(random[!duplicated(names(random))])
  correlated <- c(model$correlated, unlist(own[intersect(model$correlated, given)]))
  correlated <- as.character(setdiff(correlated, names(members)))
  model <- revise(model,
    random = random, correlated = correlated[order(match(correlated, names(random)))]
  )
  revise(spec,
    model = model, declared = c(spec$declared, names(random)),
    draws = settle_draws(spec$given_draws, model, !is.null(spec$panel))
  )
}
