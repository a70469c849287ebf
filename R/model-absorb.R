# The argument `absorb`.

read_absorb <- function(formula, captures) {
  if (!is.null(formula)) absorbed_column(read_formula(formula, "`absorb`", captures))
}

absorbed_column <- function(expr) {
  if (is_call_to(expr, "+") || is_call_to(expr, "*")) {
    abort("unsupported", "`absorb` takes one set of constants, unlike `{show_expression(expr)}`.",
      i = "Absorb the larger set and write the other out, as `b * factor`. For a constant for each
      combination, write `~ product:market`."
    )
  }
  crossed <- function(expr) {
    if (is_call_to(expr, ":")) c(crossed(expr[[2]]), crossed(expr[[3]])) else list(expr)
  }
  if (is_call_to(expr, ":")) as.call(c(quote(.combination), crossed(expr))) else expr
}

# What `absorb` could not be combined with; NULL for nothing.
absorbing_obstacle <- function(model) {
  if (is.null(model$choice)) {
    "a model without a choice"
  } else if (!kind_of(model$choice)$absorbs) {
    paste("a", kind_of(model$choice)$noun(model$choice))
  } else if (!suits_axis(model)) {
    "draws that vary between a person's situations"
  }
}

check_absorbable <- function(model) {
  obstacle <- if (!is.null(model$absorb)) absorbing_obstacle(model)
  if (length(obstacle)) {
    abort("unsupported", "`absorb` cannot be combined with {obstacle}.",
      i = "It works in logit models of choices, counts and fractions. In others, write the
      constants out, as `asc * factor`."
    )
  }
}

# The constants are solved for on draws that stay where they are.
draws_for_constants <- function(draws, model) {
  draws <- as_draws(draws)
  if (!is.null(model$absorb) && is_adaptive(draws)) revise(draws, type = "sobol") else draws
}
