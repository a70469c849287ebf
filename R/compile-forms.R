# A form is an expression as a sum of terms: weight * coefficient * data. A coefficient is a node of
# parameters and draws alone, which the core computes once for many rows. `data` is a node of
# columns alone, or, if `mixed`, of both. Columns are masked only when they meet a parameter, and
# mixed nodes are finite wherever their mask is off. `undeclared` names the new parameters in it.

new_form <- function(coefficient = 0L, data = 0L, weight = 1, mixed = FALSE, undeclared = NULL) {
  list(
    coefficient = coefficient, data = data, weight = weight, mixed = mixed, undeclared = undeclared
  )
}

scale_form <- function(form, factor) {
  form$weight <- form$weight * factor
  form
}

add_forms <- function(forms, signs = rep(1, length(forms))) {
  gather <- function(field) unlist(lapply(forms, `[[`, field), use.names = FALSE)
  sizes <- lengths(lapply(forms, `[[`, "weight"))
  new_form(
    gather("coefficient"), gather("data"), gather("weight") * rep(signs, sizes), gather("mixed"),
    unique(gather("undeclared"))
  )
}

is_coefficient <- function(form) all(form$data == 0L)

is_constant <- function(form) is_coefficient(form) && all(form$coefficient == 0L)

has_parameters <- function(form) any(form$coefficient > 0L | form$mixed)

form_node <- function(graph, form, mask) {
  data <- masked_nodes(graph, form$data, mask * !form$mixed)
  if (length(data) == 1 && form$weight == 1 && data + form$coefficient > 0) {
    return(product_node(graph, form$coefficient, data))
  }
  shared_node(graph, "sum", form$coefficient, data, form$weight)
}

# The form of a node that was made from `sources`.
node_form <- function(node, sources) {
  if (all(vapply(sources, is_coefficient, NA))) {
    return(new_form(coefficient = node))
  }
  new_form(data = node, mixed = any(vapply(sources, has_parameters, NA)))
}

apply_to_form <- function(graph, operation, form, mask, constant = 0) {
  mask <- if (is_coefficient(form)) 0L else mask
  node_form(
    function_node(graph, operation, form_node(graph, form, mask), mask, constant), list(form)
  )
}

times_data <- function(graph, form, data, mask) {
  if (data == 0L) {
    return(form)
  }
  for (i in seq_along(form$data)) {
    factor <- if (form$mixed[i]) masked_nodes(graph, data, mask) else data
    form$data[i] <- product_node(graph, form$data[i], factor)
  }
  form
}

# A coefficient goes into each term of a utility, which keeps it a sum of coefficients times
# columns. Elsewhere, and for two sums, the product is one node.
multiply_forms <- function(graph, a, b, mask, distribute) {
  if (has_parameters(b) && (!has_parameters(a) || (is_coefficient(a) && !is_coefficient(b)))) {
    return(multiply_forms(graph, b, a, mask, distribute))
  }
  if (length(b$weight) == 1 && !has_parameters(b)) {
    return(scale_form(times_data(graph, a, b$data, mask), b$weight))
  }
  if (is_coefficient(b) && !is_coefficient(a) && distribute) {
    factor <- form_node(graph, b, 0L)
    a$coefficient <- vapply(a$coefficient, product_node, 0L, graph = graph, b = factor)
    return(a)
  }
  node_form(product_node(graph, form_node(graph, a, mask), form_node(graph, b, mask)), list(a, b))
}

# Many terms on one column, as in (b + sd * draw) * x, need only one coefficient.
collapse_coefficients <- function(graph, form) {
  alone <- form$data == 0L
  if (sum(alone) < 2) {
    return(form)
  }
  coefficient <- shared_node(graph, "sum", form$coefficient[alone], weight = form$weight[alone])
  new_form(
    c(coefficient, form$coefficient[!alone]), c(0L, form$data[!alone]), c(1, form$weight[!alone]),
    c(FALSE, form$mixed[!alone]), form$undeclared
  )
}

# A definition's form, which others may use many times. Like terms are added up, and a form that
# still has more than `most` becomes one node.
shorten_form <- function(graph, form, mask, most) {
  form <- collapse_coefficients(graph, form)
  keys <- paste(form$coefficient, form$data, form$mixed)
  if (anyDuplicated(keys)) {
    first <- !duplicated(keys)
    form <- new_form(
      form$coefficient[first], form$data[first], c(rowsum(form$weight, keys, reorder = FALSE)),
      form$mixed[first], form$undeclared
    )
  }
  if (length(form$weight) > most) {
    node <- form_node(graph, form, mask)
    form <- new_form(data = node, mixed = TRUE, undeclared = form$undeclared)
  }
  revise(form, undeclared = unique(form$undeclared))
}

# The form where `condition`, a 0/1 node, holds, and 0 elsewhere.
restrict_form <- function(graph, form, condition) {
  plain <- !form$mixed & form$data > 0L
  form$data[plain] <- masked_nodes(graph, form$data[plain], condition)
  form$data[!plain] <- vapply(form$data[!plain], product_node, 0L, graph = graph, b = condition)
  form
}
