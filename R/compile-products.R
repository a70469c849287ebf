# An expression multiplied out, for questions about its terms that the graph no longer answers.

new_product <- function(
  coefficients = list(), data = list(), # its factors with and without parameters
  stands_for = NULL # the group of levels whose first it is, if that has no parameter
) {
  fields()
}

new_expander <- function(
  define, # each after those that it uses
  is_data, # (expr)
  is_closed, # (expr): whether something with parameters stays one factor
  shorthand = function(base, data) NULL # the products that a name times these factors stands for
) {
  c(fields(), list(known = new_store()))
}

# A list of products for each expression.
multiply_out <- function(expressions, expander) {
  define <- expander$define
  for (name in intersect(names(define), names_reached(expressions, define))) {
    products <- products_of(define[[name]], expander)
    # Definitions that double stay closed once they are large.
    size <- sum(lengths(unlist(products, recursive = FALSE)))
    if (size <= 4 * limits$parameters) expander$known[[name]] <- products
  }
  lapply(expressions, products_of, expander)
}

products_of <- function(expr, expander) {
  is_data <- expander$is_data(expr)
  products <- if (is_data || !expander$is_closed(expr)) open_products(expr, is_data, expander)
  products %||% list(if (is_data) new_product(data = list(expr)) else new_product(list(expr)))
}

open_products <- function(expr, is_data, expander) {
  if (is.name(expr)) {
    return(expander$known[[as.character(expr)]])
  }
  if (is_call_to(expr, c("(", "I", "offset", "+", "-")) && length(expr) == 2) {
    return(times_factor(products_of(expr[[2]], expander), if (is_call_to(expr, "-")) -1))
  }
  if (is_call_to(expr, c("*", "/"))) {
    return(products_of_factors(factors_of(expr), expander))
  }
  if (is_data) {
    return(NULL)
  }
  if (is_call_to(expr, "ifelse")) {
    given <- call_arguments(expr, function(test, yes, no) NULL)
    return(if (expander$is_data(given$test)) {
      c(
        times_factor(products_of(given$yes, expander), call("!=", given$test, 0)),
        times_factor(products_of(given$no, expander), call("==", given$test, 0))
      )
    })
  }
  if (is_call_to(expr, c("+", "-"))) {
    sum <- split_sum(expr)
    unlist(recursive = FALSE, Map(function(term, sign) {
      times_factor(products_of(term, expander), if (sign < 0) -1)
    }, sum$terms, sum$signs))
  }
}

times_factor <- function(products, factor) {
  lapply(products, function(product) revise(product, data = c(product$data, factor)))
}

products_of_factors <- function(factors, expander) {
  parts <- lapply(factors, products_of, expander)
  plain <- vapply(factors, expander$is_data, NA)
  if (sum(!plain) == 1 && is.name(factors[!plain][[1]])) {
    data <- unlist(lapply(parts[plain], function(part) part[[1]]$data))
    products <- expander$shorthand(as.character(factors[!plain][[1]]), data)
    if (!is.null(products)) {
      return(products)
    }
  }
  if (prod(lengths(parts)) > limits$terms) {
    return(NULL)
  }
  Reduce(function(left, right) {
    Map(function(a, b) {
      new_product(
        c(a$coefficients, b$coefficients), c(a$data, b$data), a$stands_for %||% b$stands_for
      )
    }, rep(left, length(right)), rep(right, each = length(left)))
  }, parts)
}

# Whether a factor only switches terms on and off, so that its derivative is 0.
is_step <- function(expr) {
  is_call_to(expr, c(
    ".is_level", ".contrast", "==", "!=", "<", ">", "<=", ">=", "!", "&", "|", "%in%", "is.na"
  ))
}

# Keys by which factors match, whatever their pronouns, or the parameter that a dummy was made for.
factor_keys <- function(factors) {
  factors <- lapply(factors, function(expr) if (is_call_to(expr, ".is_level")) expr[1:3] else expr)
  gsub("\\.data\\$|`", "", vapply(factors, expression_key, ""))
}
