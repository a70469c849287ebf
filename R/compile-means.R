# The mean of a coefficient over its draws, as an expression, where that has a closed form. Every
# draw has mean 0. For normal draws z, E[exp(a + s'z) (m + t'z)] = exp(a + s's / 2) (m + t's). That
# covers normal and lognormal coefficients, and their products in willingness-to-pay space.

# NULL where there is no such form.
mean_over_draws <- function(expr, scope) {
  draws <- c(scope$build$dimensions, scope$build$situation_dimensions)
  is_random <- function(expr) any(names_reached(list(expr), scope$define) %in% names(draws))
  expand <- function(expr) {
    multiply_out(list(expr), new_expander(
      scope$define, function(expr) is_data(expr, scope), Negate(is_random)
    ))[[1]]
  }
  if (!is_random(expr)) {
    return(expr)
  }
  means <- lapply(expand(expr), function(product) {
    parts <- split_draws(product, is_random, names(draws))
    exponents <- lapply(parts$others, function(factor) {
      if (is_call_to(factor, "exp")) linear_in_draws(expand(factor[[2]]), is_random, draws)
    })
    if (length(parts$draws) <= 1 && all(lengths(exponents) > 0)) product_mean(parts, exponents)
  })
  if (all(lengths(means) > 0)) join_sum(Filter(function(mean) !identical(mean, 0), means))
}

# A product's `steady` factors, the names of its bare `draws`, and the `others` that hold draws.
split_draws <- function(product, is_random, names) {
  factors <- product$coefficients
  is_draw <- vapply(factors, function(x) is.name(x) && as.character(x) %in% names, NA)
  varies <- vapply(factors, is_random, NA)
  list(
    steady = c(factors[!varies], product$data), draws = symbol_names(factors[is_draw]),
    others = factors[varies & !is_draw]
  )
}

# The products' multipliers, named by the normal draw of each or by ""; NULL if they are not linear.
linear_in_draws <- function(products, is_random, draws) {
  parts <- lapply(products, split_draws, is_random, names(draws))
  is_linear <- function(part) {
    !length(part$others) && length(part$draws) <= 1 && all(draws[part$draws] == "normal")
  }
  if (all(vapply(parts, is_linear, NA))) {
    stats::setNames(
      lapply(parts, function(part) join_product(part$steady)),
      vapply(parts, function(part) c(part$draws, "")[1], "")
    )
  }
}

product_mean <- function(parts, exponents) {
  terms <- unlist(exponents, recursive = FALSE)
  multiplier <- function(draw) call("(", join_sum(unname(terms[names(terms) == draw])))
  if (!all(parts$draws %in% names(terms))) {
    return(0)
  }
  variances <- lapply(setdiff(names(terms), ""), function(draw) {
    join_product(list(0.5, multiplier(draw), multiplier(draw)))
  })
  join_product(c(
    parts$steady, lapply(parts$draws, multiplier),
    if (length(terms)) call("exp", join_sum(c(multiplier(""), variances)))
  ))
}
