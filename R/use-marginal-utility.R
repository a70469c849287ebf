# What a column adds to each utility, as expressions for population_function() or the compiler.

new_utilities <- function(
  # by alternative, with every shorthand spelt out; without a choice, the outcome's mean
  expressions,
  define, # the random coefficients, and then the definitions
  estimates, class,
  derived = new_store() # the definitions that derivatives have added
) {
  fields()
}

# As this class reads them; for NA, as they are written.
utilities_of <- function(estimates, class = NA_character_) {
  model <- estimates$spec$model
  expressions <- if (is.null(model$choice)) {
    Filter(length, unname(model_outcomes(model)[[1]]$parts["mean"]))
  } else {
    model$utilities
  }
  expressions <- lapply(expressions, function(expr) {
    spell_shorthands(class_expression(expr, model, class), estimates)
  })
  define <- c(random_definitions(estimates), class_definitions(estimates, class))
  new_utilities(expressions, define, estimates, class)
}

# The columns behind these expressions. A formula's coefficient is not the column of its name.
columns_behind <- function(expressions, utilities) {
  spec <- utilities$estimates$spec
  names <- names_reached(expressions, all_definitions(utilities))
  bare <- setdiff(intersect(names, spec$columns), c(spec$parameters, names(utilities$define)))
  unique(c(bare, substring(names[startsWith(names, ".data$")], 7)))
}

all_definitions <- function(utilities) c(utilities$define, as.list(utilities$derived))

is_of_data <- function(expr, utilities) {
  define <- all_definitions(utilities)
  names <- setdiff(names_reached(list(expr), define), names(define))
  all(names %in% columns_behind(list(expr), utilities) | grepl("^\\.(data\\$|env\\$|term$)", names))
}

change_of <- function(symbols, utilities, leaf = derivative_of_call) {
  change <- new_change(
    symbols, all_definitions(utilities), utilities$estimates$spec$model$functions,
    function(expr) is_of_data(expr, utilities), leaf
  )
  revise(change, derived = utilities$derived)
}

column_change <- function(columns, utilities, ...) {
  change_of(unlist(lapply(columns, column_symbols, utilities$estimates$spec)), utilities, ...)
}

# Each utility's derivative in a column, or in several that move together; NULL where it is 0.
utility_derivative <- function(utilities, columns, expressions = utilities$expressions) {
  lapply(expressions, change_in, column_change(columns, utilities))
}

# Each utility's gain when a column goes `from` one value `to` another.
utility_change <- function(utilities, column, from, to) {
  leaf <- function(expr, change) {
    ends <- lapply(list(to, from), function(value) {
      bind_columns(expr, stats::setNames(list(value), column), utilities)
    })
    if (!all(vapply(ends, is_number, NA))) {
      return(if (!identical(ends[[1]], ends[[2]])) sum_of(lapply(ends, product_of), c(1, -1)))
    }
    product_of(ends[[1]] - ends[[2]])
  }
  lapply(utilities$expressions, change_in, column_change(column, utilities, leaf))
}

# The expression with these `values` of columns, and without the terms that they make 0.
bind_columns <- function(expr, values, utilities) {
  change <- column_change(names(values), utilities)
  if (is.null(expr) || !is_changed(expr, change)) {
    return(expr)
  }
  env <- population_environment(utilities$estimates, values)
  bind <- function(expr) {
    names <- names_in(expr)
    if (!any(names %in% change$symbols)) {
      return(expr)
    }
    if (all(names %in% change$symbols | startsWith(names, ".env$"))) {
      value <- evaluate_in(expr, env)
      return(if (is_categorical(value)) as.character(value) else as.double(plain_column(value)))
    }
    bind_arguments(expr, bind)
  }
  bind(with_definitions_written(expr, change))
}

bind_arguments <- function(expr, bind) {
  sum <- split_sum(expr)
  if (length(sum$terms) > 1) {
    return(sum_of(lapply(lapply(sum$terms, bind), product_of), sum$signs) %||% 0)
  }
  if (is_call_to(expr, c("*", "/", "("))) {
    return(do.call(product_of, lapply(factors_of(expr), bind), quote = TRUE) %||% 0)
  }
  expr[-1] <- lapply(as.list(expr)[-1], bind)
  given <- if (is_call_to(expr, "ifelse")) call_arguments(expr, function(test, yes, no) NULL)
  if (!is_number(given$test)) expr else given[[if (given$test != 0) "yes" else "no"]]
}

# The levels of a column that the model reads as categories, in the fit's order; otherwise NULL.
column_levels <- function(utilities, column) {
  estimates <- utilities$estimates
  symbols <- column_symbols(column, estimates$spec)
  found <- NULL
  lapply(c(utilities$expressions, utilities$define), rewrite_calls, function(call) {
    if (is_call_to(call, c(".is_level", ".contrast")) && is_relabelled(call[[2]], symbols)) {
      own <- if (is_call_to(call, ".contrast")) call[[3]] else estimates$spec$levels[[call[[4]]]]
      found <<- union(found, as.vector(own))
    }
    NULL
  })
  value <- plain_column(columns_of(estimates[["data"]])[[column]])
  if (is.null(found)) {
    return(if (is_categorical(value)) present_levels(value))
  }
  numbers <- suppressWarnings(as.double(found))
  is_text <- is_categorical(value %||% estimates$spec$prototypes[[column]]) || anyNA(numbers)
  if (is.logical(value)) as.logical(found) else if (is_text) found else numbers
}

# Whether the expression is that column, with its values as the labels of levels.
is_relabelled <- function(expr, symbols) {
  wrappers <- c("factor", "as.factor", "ordered", "as.ordered", "C", "relevel", "as.character")
  while (is.call(expr) && called_name(expr) %in% wrappers && !has_labels(expr)) {
    expr <- expr[[2]]
  }
  is.name(expr) && as.character(expr) %in% symbols
}

has_labels <- function(call) {
  is_call_to(call, c("factor", "ordered")) && !is.null(match.call(factor, call)$labels)
}

# Whether the fit's data have only 0 and 1 in this column.
is_dummy <- function(column, estimates, frame = NULL) {
  value <- plain_column(columns_of(estimates[["data"]])[[column]] %||% columns_of(frame)[[column]])
  is.logical(value) || (is.numeric(value) && isTRUE(scan_vectors(list(value))$most == 1) &&
    all(value == 0 | value == 1, na.rm = TRUE))
}

# Each utility as a list of products; see R/compile-products.R.
utility_products <- function(expressions, utilities) {
  define <- all_definitions(utilities)
  multiply_out(expressions, new_expander(
    define[definition_order(define)], function(expr) is_of_data(expr, utilities),
    function(expr) {
      is.name(expr) && as.character(expr) %in% names(utilities$estimates$spec$model$random)
    }
  ))
}

product_expression <- function(product) {
  do.call(product_of, c(product$coefficients, product$data), quote = TRUE)
}
