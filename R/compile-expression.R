# The utility layer: from an expression to a form.

compile <- function(expr, place) {
  if (is.name(expr) && !is_data(expr, place$scope)) {
    return(compile_name(as.character(expr), place))
  }
  if (is_call_to(expr, c("*", "/"))) {
    return(compile_product(expr, place))
  }
  if (is_call_to(expr, c("(", "offset")) && length(expr) == 2) {
    return(compile(expr[[2]], place))
  }
  if (is_data(expr, place$scope)) {
    return(compile_data(expr, place))
  }
  if (is_call_to(expr, c("+", "-"))) compile_sum(expr, place) else compile_function(expr, place)
}

compile_sum <- function(expr, place) {
  if (length(expr) == 2) {
    return(scale_form(compile(expr[[2]], place), if (is_call_to(expr, "-")) -1 else 1))
  }
  sum <- split_sum(expr)
  add_forms(lapply(sum$terms, compile, place), sum$signs)
}

compile_name <- function(name, place) {
  scope <- place$scope
  role <- scope$active[[name]]
  if (role == "parameter") {
    return(parameter_form(name, scope))
  }
  if (role == "draw") {
    index <- match(name, names(scope$build$dimensions))
    graph <- scope$build$graph
    return(new_form(remember(graph$shared, name, graph$add("draw", n_terms = 0L, index = index))))
  }
  place$depth <- place$depth + 1L
  check_limit(place$depth, "depth", "definitions inside one another")
  remember(scope$forms, paste(name, place$slot, place$mask, place$level), {
    collapse_coefficients(scope$build$graph, compile(scope$define[[name]], place))
  })
}

# The factors of a product, looking inside definitions that are products of columns.
split_product <- function(expr, scope) {
  split <- .Call(C_split_products, list(expr))
  factors <- lapply(split$factors, list)
  for (i in which(split$name %in% names(scope$define))) {
    definition <- scope$define[[split$name[i]]]
    if (is_call_to(definition, c("*", "/")) && is_data(definition, scope)) {
      factors[[i]] <- split_product(definition, scope)
    }
  }
  unlist(factors, recursive = FALSE)
}

# Factors without parameters are evaluated apart and multiplied in the core, so that
# `b * cost * (pass == 0) / 100` makes no new column but the comparison.
compile_product <- function(expr, place) {
  graph <- place$scope$build$graph
  factors <- split_product(expr, place$scope)
  plain <- vapply(factors, is_data, NA, place$scope)
  for (i in which(plain)) {
    if (is_shorthand(factors[[i]], place$scope)) {
      return(compile_shorthand(factors, plain, i, place, expr))
    }
  }
  forms <- lapply(factors[!plain], compile, place)
  if (length(forms) > 1 && sum(vapply(factors[!plain], holds_parameter, NA, place$scope)) > 1) {
    require_declared(forms, expr, place$scope)
  }
  form <- if (length(forms)) collapse_coefficients(graph, forms[[1]]) else new_form()
  for (other in forms[-1]) {
    undeclared <- c(form$undeclared, other$undeclared)
    other <- collapse_coefficients(graph, other)
    form <- multiply_forms(graph, form, other, place$mask, place$level == "row")
    form$undeclared <- undeclared
  }
  data <- 0L
  for (factor in factors[plain]) {
    part <- compile_data(factor, place)
    data <- product_node(graph, data, part$data)
    form$weight <- form$weight * part$weight
  }
  times_data(graph, form, data, place$mask)
}

compile_data <- function(expr, place) {
  if (is_number(expr) && is.finite(expr)) {
    return(new_form(weight = as.double(expr)))
  }
  entry <- numeric_entry(expr, place$scope)
  if (is.null(entry$index)) {
    new_form(weight = entry$value)
  } else {
    new_form(data = column_node(entry, place))
  }
}
