# Exact derivatives and differences of a model's expressions, as expressions. NULL stands for 0.

new_change <- function(
  symbols, # the names of what changes
  define, functions, # the model's
  is_data, # (expr): whether it holds neither parameters nor draws
  leaf = derivative_of_call, # (expr, change): for what is not linear in the symbols
  tangent = 1, # the derivative of the symbols themselves
  step = NULL # of the differences that serve for functions without a rule; by default relative
) {
  c(fields(), list(known = new_store(), derived = new_store()))
}

# The names under which a model's expressions read a column.
column_symbols <- function(column, spec) {
  taken <- c(spec$parameters, names(spec$model$define), names(spec$model$random))
  c(paste0(".data$", column), setdiff(column, taken))
}

is_changed <- function(expr, change) {
  any(names_reached(list(expr), change$define) %in% change$symbols)
}

change_in <- function(expr, change) {
  if (!is_changed(expr, change)) {
    return(NULL)
  }
  if (is.name(expr) && !as.character(expr) %in% change$symbols) {
    return(known_change(as.character(expr), change))
  }
  if (is_call_to(expr, c("(", "I", "offset", "+", "-", "as.numeric", "as.double")) &&
    length(expr) == 2) {
    return(product_of(if (is_call_to(expr, "-")) -1 else 1, change_in(expr[[2]], change)))
  }
  if (is_call_to(expr, c("+", "-"))) {
    sum <- split_sum(expr)
    return(sum_of(lapply(sum$terms, change_in, change), sum$signs))
  }
  factors <- if (is_call_to(expr, c("*", "/"))) factors_of(expr)
  moving <- which(vapply(factors, is_changed, NA, change))
  if (length(factors) > 1 && length(moving) == 1) {
    return(replace_factor(factors, moving, change_in(factors[[moving]], change)))
  }
  change$leaf(expr, change)
}

# The definitions that it uses come first, so that a long chain does not deepen R's stack.
known_change <- function(name, change) {
  if (is.null(change$known[[name]])) {
    used <- intersect(names(change$define), names_reached(list(as.name(name)), change$define))
    for (each in setdiff(used, change$symbols)) {
      remember(change$known, each, list(change_in_definition(each, change)))
    }
  }
  change$known[[name]][[1]]
}

# A long one becomes a `derived` definition. Written out, a chain of them could double at each link.
change_in_definition <- function(name, change) {
  changed <- change_in(change$define[[name]], change)
  if (length(all.names(changed)) <= 200) {
    return(changed)
  }
  name <- paste0("change_", .Call(C_hash_strings, expression_key(changed)))
  change$derived[[name]] <- changed
  as.name(name)
}

sum_of <- function(terms, signs = rep(1, length(terms))) {
  kept <- which(lengths(terms) > 0)
  if (length(kept)) {
    terms[[kept[1]]] <- product_of(signs[kept[1]], terms[[kept[1]]])
    join_sum(unname(terms[kept]), signs[kept])
  }
}

# Its numbers are multiplied out, so that equal products look alike.
product_of <- function(...) {
  factors <- list(...)
  if (any(lengths(factors) == 0)) {
    return(NULL)
  }
  factors <- unlist(lapply(factors, factors_of), recursive = FALSE)
  is_constant <- vapply(factors, is_number, NA)
  number <- prod(unlist(factors[is_constant]))
  if (number != 0) join_product(c(if (number != 1) number, factors[!is_constant]))
}

replace_factor <- function(factors, at, new) {
  do.call(product_of, c(factors[-at], list(new)), quote = TRUE)
}

# Functions that are constant between their jumps.
step_functions <- c(
  ".is_code", "floor", "ceiling", "round", "trunc", "sign", "%/%", "as.integer", "as.logical",
  "findInterval", "cut", "factor", "as.factor", "as.character", "match", "xor"
)

# f'(u) for each function f of one argument.
elementary_derivatives <- alist(
  exp = exp(u), expm1 = exp(u), log = 1 / u, log1p = 1 / (1 + u), log2 = 1 / u / log(2),
  log10 = 1 / u / log(10), .reciprocal = -1 / u^2, plogis = plogis(u) * plogis(-u),
  pnorm = dnorm(u), dnorm = -1 * u * dnorm(u), sin = cos(u), cos = -1 * sin(u), tanh = 1 - tanh(u)^2
)

derivative_of_call <- function(expr, change) {
  if (is.name(expr)) {
    return(change$tangent)
  }
  name <- function_name(expr[[1]])
  own <- change$functions[[name]]
  if (is_user_function(own)) {
    allowed <- c(supported_functions, rowwise_functions)
    inlined <- tryCatch(inline_call(expr, own, allowed), snm_error = function(e) NULL)
    return(if (is.null(inlined)) numerical_derivative(expr, change) else change_in(inlined, change))
  }
  if (is_step(expr) || name %in% step_functions) {
    return(NULL)
  }
  if (name %in% names(elementary_derivatives) && length(expr) == 2) {
    outer <- replace_names(elementary_derivatives[[name]], list(u = expr[[2]]))
    return(product_of(outer, change_in(expr[[2]], change)))
  }
  derivative_by_name(name, expr, change)
}

derivative_by_name <- function(name, expr, change) {
  arguments <- unname(as.list(expr)[-1])
  if (name == "scale" && is.atomic(expr$scale) && length(expr$scale) == 1 && !isTRUE(expr$scale)) {
    return(product_of(if (isFALSE(expr$scale)) 1 else 1 / expr$scale, change_in(expr[[2]], change)))
  }
  is_plain <- is.null(names(expr))
  switch(if (is_plain || name %in% c("ifelse", "boxcox")) name else "",
    "*" = ,
    "/" = {
      factors <- factors_of(expr)
      sum_of(lapply(seq_along(factors), function(i) {
        replace_factor(factors, i, change_in(factors[[i]], change))
      }))
    },
    "^" = power_derivative(arguments[[1]], arguments[[2]], change),
    sqrt = power_derivative(arguments[[1]], 0.5, change),
    boxcox = box_cox_derivative(expr, change),
    abs = extreme_derivative("pmax", list(arguments[[1]], call("-", arguments[[1]])), change),
    pmax = ,
    pmin = extreme_derivative(name, arguments, change),
    ifelse = ifelse_derivative(expr, change),
    numerical_derivative(expr, change)
  )
}

ifelse_derivative <- function(expr, change) {
  given <- call_arguments(expr, function(test, yes, no) NULL)
  branches <- lapply(given[c("yes", "no")], change_in, change)
  used <- Filter(length, branches)
  if (length(used) == 1 && is_number(used[[1]]) && is_step(given$test)) {
    return(product_of(used[[1]], if (is.null(branches$no)) given$test else call("!", given$test)))
  }
  if (length(used)) call("ifelse", given$test, branches$yes %||% 0, branches$no %||% 0)
}

power_derivative <- function(base, power, change) {
  less_one <- if (is_number(power)) power - 1 else call("-", power, 1)
  inner <- change_in(base, change)
  along <- product_of(power, if (identical(less_one, 1)) base else call("^", base, less_one), inner)
  if (is.language(inner) && change$is_data(inner)) { # a root has no derivative at a 0 that stays 0
    along <- call("ifelse", call("==", inner, 0), 0, along %||% 0)
  }
  across <- product_of(call("^", base, power), call("log", base), change_in(power, change))
  sum_of(list(along, across))
}

box_cox_derivative <- function(expr, change) {
  given <- call_arguments(expr, function(x, lambda) NULL)
  if (is_changed(given$lambda, change)) {
    return(change_in(bquote((.(given$x)^.(given$lambda) - 1) / .(given$lambda)), change))
  }
  product_of(bquote(.(given$x)^(.(given$lambda) - 1)), change_in(given$x, change))
}

# At a kink, it is the mean of the two sides.
extreme_derivative <- function(name, arguments, change) {
  a <- arguments[[1]]
  if (length(arguments) == 1) {
    return(change_in(a, change))
  }
  b <- if (length(arguments) > 2) as.call(c(as.name(name), arguments[-1])) else arguments[[2]]
  exceeds <- function(a, b) {
    if (change$is_data(a) && change$is_data(b)) {
      bquote(((.(a) > .(b)) + (.(a) >= .(b))) / 2)
    } else {
      bquote((.is_positive(.(a) - .(b)) + 1 - .is_positive(.(b) - .(a))) / 2)
    }
  }
  weights <- list(exceeds(a, b), exceeds(b, a))[if (name == "pmax") 1:2 else 2:1]
  sum_of(Map(product_of, weights, list(change_in(a, change), change_in(b, change))))
}

# For a spline, or any other function without a rule: by five points, which is exact for polynomials
# up to the fourth degree.
numerical_derivative <- function(expr, change) {
  expr <- with_definitions_written(expr, change)
  symbol <- as.name(intersect(names_in(expr), change$symbols)[1])
  step <- change$step %||% bquote(1e-4 * (abs(.(symbol)) + (.(symbol) == 0)))
  at <- function(multiple) {
    moved <- call("(", call("+", symbol, product_of(multiple, step, change$tangent)))
    replace_names(expr, lapply(stats::setNames(nm = change$symbols), function(name) moved))
  }
  bquote((8 * (.(at(1)) - .(at(-1))) - (.(at(2)) - .(at(-2)))) / (12 * .(step)))
}

# Without the names of the definitions that the change reaches.
with_definitions_written <- function(expr, change) {
  repeat {
    names <- setdiff(intersect(names_in(expr), names(change$define)), change$symbols)
    names <- Filter(function(name) is_changed(as.name(name), change), names)
    if (!length(names)) {
      return(expr)
    }
    expr <- replace_names(expr, lapply(change$define[names], function(part) call("(", part)))
  }
}

# A forecast's data may move along a direction: the column x becomes x + t * tangent, where t is a
# further parameter. At t = 0, the core's derivative in t is then the exact one in x. Availability
# and thresholds stay as they are.
new_direction <- function(column, tangent, step) fields()

direction_parameter <- ".direction"

# The derivative of an expression of the data along the focus's direction; NULL if it stays.
data_tangent <- function(expr, place) {
  scope <- place$scope
  direction <- scope$build$spec$focus$direction
  if (is.null(direction) || place$is_still) {
    return(NULL)
  }
  change <- new_change(
    column_symbols(direction$column, scope$spec), scope$model$define, scope$model$functions,
    function(expr) TRUE,
    tangent = direction$tangent, step = direction$step
  )
  tangent <- change_in(expr, change)
  env <- scope$view$env
  for (name in names(change$derived)) {
    do.call(delayedAssign, list(name, change$derived[[name]], env, env))
  }
  tangent
}
