# Functions of parameters, built from the few that the core has.

supported_functions <- c(
  "+", "-", "*", "/", "^", "exp", "log", "sqrt", "plogis", "pnorm", "abs", "pmax", "pmin", "ifelse",
  "boxcox"
)

compile_function <- function(expr, place) {
  graph <- place$scope$build$graph
  head <- expr[[1]]
  if (is_call_to(head, "::") && as.character(head[[2]]) %in% c("base", "stats")) {
    head <- head[[3]]
  }
  name <- if (is.name(head)) as.character(head) else show_expression(head)
  if (name == "ifelse") {
    return(compile_ifelse(expr, place))
  }
  if (name == "I" && length(expr) == 2) {
    return(compile(expr[[2]], place))
  }
  if (!name %in% c(supported_functions, ".reciprocal")) {
    abort_unsupported(expr, name, place$scope)
  }
  arguments <- switch(name,
    boxcox = call_arguments(expr, function(x, lambda) NULL),
    "^" = ,
    pmax = ,
    pmin = as.list(expr)[-1],
    call_arguments(stats::setNames(expr, NULL), function(x) NULL)
  )
  forms <- lapply(arguments, compile, place)
  require_declared(forms, expr, place$scope)
  switch(name,
    "^" = power_form(forms[[1]], forms[[2]], arguments[[1]], place, box_cox = FALSE),
    boxcox = power_form(forms[[1]], forms[[2]], arguments[[1]], place, box_cox = TRUE),
    pmax = extreme_form(forms, 1, place),
    pmin = extreme_form(forms, -1, place),
    sqrt = constant_power(graph, forms[[1]], 0.5, place$mask),
    .reciprocal = apply_to_form(graph, "power", forms[[1]], place$mask, -1),
    apply_to_form(graph, name, forms[[1]], place$mask)
  )
}

abort_unsupported <- function(expr, name, scope) {
  culprits <- intersect(names_in(expr), names(scope$active))
  abort("unsupported",
    "`{name}` cannot be applied to a parameter, as in `{show_expression(expr)}`.",
    x = "{name_list(culprits)} is not a column.{suggest_columns(culprits, scope)}",
    i = "Around parameters you can use {name_list(supported_functions, Inf)} and `draw`."
  )
}

# max(a, b) = b + (a - b)+, and min(a, b) = b - (b - a)+
extreme_form <- function(forms, sign, place) {
  Reduce(function(a, b) {
    gap <- add_forms(list(a, b), c(sign, -sign))
    excess <- apply_to_form(place$scope$build$graph, "positive_part", gap, place$mask)
    add_forms(list(b, excess), c(1, sign))
  }, forms)
}

compile_ifelse <- function(expr, place) {
  graph <- place$scope$build$graph
  given <- call_arguments(expr, function(test, yes, no) NULL)
  if (!is_data(given$test, place$scope)) {
    culprits <- intersect(names_in(given$test), names(place$scope$active))
    abort("unsupported",
      "The condition of `{show_expression(expr)}` must depend on the data alone.",
      x = "{name_list(culprits)} is not a column.{suggest_columns(culprits, place$scope)}",
      i = "For a threshold that is a parameter, use `pmax()` or `pmin()`."
    )
  }
  test <- compile_data(given$test, place)
  if (is_constant(test)) {
    return(compile(if (test$weight != 0) given$yes else given$no, place))
  }
  fails <- function_node(graph, "equals", test$data, place$mask)
  holds <- function_node(graph, "equals", fails, place$mask)
  add_forms(Map(function(branch, condition) {
    place$mask <- condition
    restrict_form(graph, compile(branch, place), condition)
  }, given[c("yes", "no")], c(holds, fails)))
}

# x^p = exp(p log x), and boxcox(x, p) = log(x) f(p log x) with f(u) = (exp(u) - 1) / u, which is
# smooth through p = 0. Rows where a column x is 0 take the limit instead.
power_form <- function(base, power, base_expr, place, box_cox) {
  graph <- place$scope$build$graph
  mask <- place$mask
  if (!box_cox && is_constant(power)) {
    return(constant_power(graph, base, sum(power$weight), mask))
  }
  zero <- if (!is_coefficient(base) && may_be_zero(base_expr, place)) {
    function_node(graph, "equals", form_node(graph, base, mask), mask)
  }
  if (!is.null(zero)) {
    mask <- function_node(graph, "equals", zero, mask)
  }
  logarithm <- apply_to_form(graph, "log", base, mask)
  exponent <- multiply_forms(graph, power, logarithm, mask, FALSE)
  form <- apply_to_form(graph, if (box_cox) "expm1_ratio" else "exp", exponent, mask)
  if (box_cox) {
    form <- multiply_forms(graph, form, logarithm, mask, FALSE)
  }
  if (is.null(zero)) {
    return(form)
  }
  add_forms(list(form, power_of_zero(graph, form_node(graph, power, place$mask), zero, box_cox)))
}

constant_power <- function(graph, base, power, mask) {
  if (power == 0) {
    return(new_form())
  }
  if (power > 0 && power != round(power) && !is_coefficient(base)) {
    # Where a column makes the base 0, so are its slopes, and 0 times the root's slope is undefined.
    mask <- function_node(
      graph, "equals", function_node(graph, "equals", form_node(graph, base, mask)), mask
    )
  }
  if (power == 1) base else apply_to_form(graph, "power", base, mask, power)
}

# Negative rows of a column are an error, if they matter.
may_be_zero <- function(expr, place) {
  if (!is_data(expr, place$scope)) {
    return(TRUE)
  }
  value <- evaluate_data(expr, place$scope$view)
  range <- scan_vectors(list(as_numeric_column(value)), place$scope$build$machine)
  if (range$least < 0) {
    note_use(place, expr, value, "negative")
  }
  range$least <= 0
}

# 0^p is 0 and boxcox(0, p) is -1 / p; a negative p makes both infinite.
power_of_zero <- function(graph, power, zero, box_cox) {
  negative <- function_node(graph, "is_positive", sum_node(graph, power, weight = -1))
  blow_up <- reciprocal_node(graph, sum_node(graph, c(0L, negative), weight = c(1, -1)), zero)
  nodes <- c(blow_up, zero, if (box_cox) reciprocal_node(graph, power, zero))
  new_form(data = sum_node(graph, nodes, weight = c(1, -1, -1)[seq_along(nodes)]), mixed = TRUE)
}
