# The derivatives of a fit's utilities, as expressions for population_function().

# Whether `name` is a column, and not a coefficient of the same name.
is_column_name <- function(name, fit) {
  name %in% fit$spec$columns && !name %in% c(fit$spec$parameters, names(fit$spec$model$define))
}

# For each utility, the derivative in the column `name`, or in what the coefficient `name`
# multiplies; NULL where it has none. With `per_coefficient`, that is divided by any scale around
# the coefficient, so that without interactions it is the coefficient itself.
marginal_utilities <- function(name, fit, class, at, per_coefficient) {
  model <- fit$spec$model
  define <- class_definitions(fit, class, name)
  model$define <- define
  active <- c(fit$spec$parameters, names(model$draws), names(c(fit$coefficients, fit$fixed)))
  if (is.numeric(model$classes)) {
    active <- c(active, sub("_class[0-9]+$", "", active))
  }
  is_column <- is_column_name(name, fit)
  reached <- function(expr) names_reached(list(expr), define)
  products_in <- function(utility, columns) {
    targets <- c(name, columns, paste0(".data$", columns))
    multiply_out(list(utility), new_expander(
      define[names(define) != name], function(expr) !any(reached(expr) %in% active),
      function(expr) !any(reached(expr) %in% targets)
    ))[[1]]
  }
  lapply(model$utilities, function(utility) {
    utility <- spell_shorthands(class_expression(utility, model, class, name), fit)
    marginal <- if (is_column) {
      terms <- lapply(products_in(utility, name), product_slopes, list(as.name(name)), model)
      if (any(lengths(terms) > 0)) sum_of_terms(unlist(terms, recursive = FALSE))
    } else if (name %in% reached(utility)) {
      products <- function(columns) products_in(utility, columns)
      coefficient_slope(as.name(name), products, model, names(at), per_coefficient)
    }
    replaced <- if (is.list(model$classes)) names(model$classes[[class]]$replace)
    class_expression(marginal, model, class, setdiff(replaced, name))
  })
}

# A formula's coefficient has the name of its column, and is not that column.
names_as_columns <- function(expr, model) {
  names <- setdiff(names_reached(list(expr), model$define), c(model$order, names(model$start)))
  sub("^\\.data\\$", "", names)
}

# What a coefficient multiplies: the factors with columns, without the steps if there are others.
attribute_of <- function(product, model) {
  factors <- Filter(function(expr) length(columns_in(list(expr), model)), product$data)
  smooth <- Filter(Negate(is_step), factors)
  factors <- if (length(smooth)) smooth else factors
  factors[!duplicated(factor_keys(factors))]
}

coefficient_slope <- function(name, products_in, model, given, per_coefficient) {
  holds_it <- function(product) any(vapply(product$coefficients, identical, NA, name))
  attributes <- lapply(Filter(holds_it, products_in(NULL)), attribute_of, model)
  keys <- unique(lapply(attributes, function(factors) sort(factor_keys(factors))))
  if (length(keys) != 1 || !length(keys[[1]])) {
    return(name)
  }
  products <- products_in(columns_in(attributes[[1]], model))
  is_own <- vapply(products, holds_it, NA)
  others <- Filter(function(product) {
    !is_other_segment(product, products[is_own][[1]], model, given)
  }, products[!is_own])
  slopes <- function(products) {
    unlist(lapply(products, product_slopes, attributes[[1]], model), recursive = FALSE)
  }
  own <- slopes(products[is_own])
  others <- slopes(others)
  if (!length(others) && per_coefficient) {
    return(name)
  }
  terms <- without_common_factors(c(own, others), name, per_coefficient)
  unit <- lapply(terms[seq_along(own)], function(term) {
    scale <- if (per_coefficient) term$coefficients[!vapply(term$coefficients, identical, NA, name)]
    new_product(scale, Filter(Negate(is_step), term$data))
  })
  call("/", sum_of_terms(terms), sum_of_terms(unit))
}

# `b_low * x * (group == "low")` names its own segment, unless the group is `given`.
is_other_segment <- function(product, own, model, given) {
  steps <- Filter(is_step, product$data)
  own <- Filter(is_step, own$data)
  columns <- intersect(
    columns_in(steps[!factor_keys(steps) %in% factor_keys(own)], model),
    columns_in(own[!factor_keys(own) %in% factor_keys(steps)], model)
  )
  length(setdiff(columns, given)) > 0
}

# The terms of a product's derivative in an `attribute`, which is itself a list of factors.
product_slopes <- function(product, attribute, model) {
  found <- match(factor_keys(attribute), factor_keys(product$data))
  column <- columns_in(attribute, model)
  if (length(attribute) > 1 || length(column) > 1 || is_step(attribute[[1]])) {
    return(if (!anyNA(found)) list(revise(product, data = product$data[-found])))
  }
  slope <- function(expr) {
    if (factor_keys(list(expr)) == column) 1 else call(".slope", expr, column)
  }
  unlist(recursive = FALSE, lapply(c("coefficients", "data"), function(side) {
    factors <- product[[side]]
    varies <- vapply(factors, function(expr) {
      !is_step(expr) && column %in% names_as_columns(expr, model)
    }, NA)
    lapply(which(varies), function(i) {
      is_attribute <- side == "data" && factor_keys(factors[i]) == factor_keys(attribute)
      ratio <- if (!is_attribute) call("/", slope(factors[[i]]), slope(attribute[[1]]))
      `[[<-`(product, side, c(factors[-i], ratio))
    })
  }))
}

# Without the factors that all terms have, other than the coefficient `name`.
without_common_factors <- function(terms, name, coefficients_too) {
  for (side in c(if (coefficients_too) "coefficients", "data")) {
    keys <- lapply(terms, function(term) vapply(term[[side]], expression_key, ""))
    common <- setdiff(Reduce(intersect, keys), as.character(name))
    terms <- Map(function(term, keys) {
      `[[<-`(term, side, term[[side]][setdiff(seq_along(keys), match(common, keys))])
    }, terms, keys)
  }
  terms
}

sum_of_terms <- function(terms) {
  join_sum(lapply(unname(terms), function(term) join_product(c(term$coefficients, term$data))))
}
