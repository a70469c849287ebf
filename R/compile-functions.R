# Functions of parameters, built from the few that the core has.

compile_function <- function(expr, place) {
  graph <- place$scope$build$graph
  head <- expr[[1]]
  own <- if (is.name(head)) place$scope$model$functions[[as.character(head)]]
  if (is_user_function(own)) {
    return(compile(inline_call(expr, own, c(supported_functions, rowwise_functions)), place))
  }
  name <- function_name(head)
  if (name %in% names(distribution_signatures)) {
    return(compile_distribution(expr, name, place))
  }
  if (name == "log" && is_distribution_call(expr, place$scope)) {
    return(compile_distribution(expr[[2]], called_name(expr[[2]]), place, take_log = TRUE))
  }
  if (name == "ifelse") {
    return(compile_ifelse(expr, place))
  }
  if (name == "I" && length(expr) == 2) {
    return(compile(expr[[2]], place))
  }
  if (!name %in% c(supported_functions, ".reciprocal", ".is_positive")) {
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
    .is_positive = apply_to_form(graph, "is_positive", forms[[1]], place$mask),
    apply_to_form(graph, name, forms[[1]], place$mask)
  )
}

abort_unsupported <- function(expr, name, scope) {
  culprits <- intersect(names_in(expr), names(scope$active))
  abort("unsupported",
    "`{name}` cannot be applied to a parameter, as in `{show_expression(expr)}`.",
    x = "{name_list(culprits)} is not a column.{suggest_columns(culprits, scope)}",
    i = "With parameters you can use {name_list(supported_functions, Inf)} and `draw`, and your
    own functions of those."
  )
}

# R's arguments, in R's order: the point, its location and scale, and then the flags.
distribution_signatures <- list(
  dnorm = function(x, mean = 0, sd = 1, log = FALSE) NULL,
  # nolint start: object_name_linter.
  pnorm = function(q, mean = 0, sd = 1, lower.tail = TRUE, log.p = FALSE) NULL,
  plogis = function(q, location = 0, scale = 1, lower.tail = TRUE, log.p = FALSE) NULL
  # nolint end
)

# Whether the one argument of `expr` is one of those, whose log then need not underflow.
is_distribution_call <- function(expr, scope) {
  length(expr) == 2 && is_call_to(expr[[2]], names(distribution_signatures)) &&
    !is_user_function(scope$model$functions[[called_name(expr[[2]])]])
}

distribution_arguments <- function(expr, name, scope) {
  signature <- distribution_signatures[[name]]
  given <- tryCatch(as.list(match.call(signature, expr))[-1], error = function(e) NULL)
  if (!names(formals(signature))[1] %in% names(given)) {
    call_arguments(expr, signature)
  }
  arguments <- unname(utils::modifyList(as.list(formals(signature)), given))
  flags <- lapply(arguments[-(1:3)], function(flag) {
    value <- if (is_data(flag, scope)) evaluate_data(flag, scope$view)
    if (!isTRUE(value) && !isFALSE(value)) {
      abort("expression",
        "`{show_expression(flag)}` in `{show_expression(expr)}` must be TRUE or FALSE."
      )
    }
    value
  })
  point <- arguments[[1]]
  if (!identical(arguments[[2]], 0)) point <- call("-", point, arguments[[2]])
  list(
    centred = if (name != "dnorm" && !flags[[1]]) call("-", point) else point,
    scale = arguments[[3]], is_log = flags[[length(flags)]]
  )
}

compile_distribution <- function(expr, name, place, take_log = FALSE) {
  graph <- place$scope$build$graph
  apply <- function(operation, form, ...) apply_to_form(graph, operation, form, place$mask, ...)
  given <- distribution_arguments(expr, name, place$scope)
  z <- compile(given$centred, place)
  scale <- compile(given$scale, place)
  require_declared(list(z, scale), expr, place$scope)
  log_scale <- new_form(weight = 0)
  if (!identical(given$scale, 1)) {
    log_scale <- apply("log", scale)
    # exp(-log s), since 1 / s would accept a negative scale.
    z <- multiply_forms(graph, z, apply("exp", scale_form(log_scale, -1)), place$mask, FALSE)
  }
  is_log <- given$is_log || take_log
  if (name == "dnorm") {
    terms <- list(apply("power", z, 2), log_scale, new_form(weight = log(2 * pi)))
    form <- add_forms(terms, c(-0.5, -1, -0.5))
    if (!is_log) form <- apply("exp", form)
  } else {
    form <- apply(paste0(if (is_log) "log_", name), z)
  }
  if (given$is_log && take_log) apply("log", form) else form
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
  if (spans_tables(expr, place$scope)) {
    return(TRUE)
  }
  value <- evaluate_data(expr, place$scope$view)
  range <- scan_vectors(list(as_numeric_column(value)), place$scope$build$machine)
  if (range$least < 0) {
    note_use(place, expr, value, "negative", expression_domain(expr, place$scope$view))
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
