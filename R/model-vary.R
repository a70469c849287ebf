# A model's variants, as snm_search() makes them: each takes one option in every dimension.

# The options, able to travel without the environments of their formulas.
read_dimensions <- function(vary, is_formula, reserved) {
  if (!is.list(vary) || !has_unique_names(vary)) {
    abort("argument", "`vary` must be a list of dimensions, with distinct names.",
      i = "As in `vary = list(cost = list(free = NULL, none = list(fixed = c(b_cost = 0))))`."
    )
  }
  for (name in intersect(names(vary), reserved)) {
    abort("argument", "A dimension cannot be named `{name}`, which is a column of the result.")
  }
  accepted <- model_arguments
  if (is_formula) {
    accepted <- c("formula", "reference", setdiff(accepted, c("utilities", "choice")))
  }
  vary[] <- Map(spell_out_dimension, vary, names(vary), list(accepted))
  is_named_list <- function(x) is.list(x) && !is.object(x) && has_unique_names(x)
  for (name in names(vary)) {
    if (!is_named_list(vary[[name]])) {
      abort("argument", "The dimension `{name}` must be a list of options, with distinct names.")
    }
    for (label in names(Filter(length, vary[[name]]))) {
      if (!is_named_list(vary[[name]][[label]])) {
        abort("argument",
          "The option `{label}` of `{name}` must be NULL or a list of `snm_model()`'s arguments.",
          i = "As in `list(define = list(time = ~ log(TT)))`{if (is_formula)
          ' or `list(formula = . ~ . + x)`' else ''}."
        )
      }
      check_model_arguments(names(vary[[name]][[label]]), accepted)
    }
  }
  portable_formulas(vary)
}

# `classes = 2:6` is short for an option that gives each of those values to that argument.
spell_out_dimension <- function(options, name, accepted) {
  if (!is.atomic(options) || !length(options) || !name %in% accepted) {
    return(options)
  }
  values <- stats::setNames(as.list(unname(options)), names(options) %||% options)
  lapply(values, function(value) stats::setNames(list(value), name))
}

# Each formula keeps just the values and functions that it uses. One that cannot be read will say so
# when it is used.
portable_formulas <- function(x) {
  if (inherits(x, "formula")) {
    x <- plain_formula(x)
    captures <- new_captures()
    for (side in as.list(x)[-1]) {
      tryCatch(
        read_expression(side, environment(x) %||% globalenv(), captures),
        snm_error = function(e) NULL
      )
    }
    environment(x) <- captured_environment(captures)
  } else if (is.list(x)) {
    x[] <- lapply(x, portable_formulas)
  }
  x
}

# The names in the model and in all options, and those of the spreads that any would give them.
names_in_variants <- function(model, vary) {
  own <- if (inherits(model, "formula")) list(model) else parameter_expressions(model)
  found <- c(lapply(own, all.vars), rapply(vary, all.vars, "formula", how = "list"))
  with_spread_names(unique(unlist(found, use.names = FALSE)))
}

with_spread_names <- function(names, random = names) {
  c(names, paste0("sd_", random, recycle0 = TRUE))
}

named_arguments <- c(
  "define", "utilities", "available", "nests", "classes", "outcomes", "indicators", "random",
  "start", "fixed", "lower", "upper"
)

# The elements of `new` replace or join those of `old`, and one that is NULL removes its namesake.
merge_by_name <- function(old, new, what, read = identity) {
  if (!what %in% named_arguments || is.object(new) || !has_unique_names(new)) {
    return(read(new))
  }
  is_removed <- vapply(new, is.null, NA)
  parts <- read(new[!is_removed])
  merged <- if (is.null(names(old))) parts else replace(old, names(parts), parts)
  merged[!names(merged) %in% names(new)[is_removed]]
}

# Without the starts, bounds and distributions of parameters that only other variants have.
without_foreign <- function(arguments, present, everywhere) {
  random <- setdiff(names(arguments$random), setdiff(everywhere, present))
  foreign <- setdiff(everywhere, with_spread_names(present, random))
  for (what in intersect(c("random", "start", "fixed", "lower", "upper"), names(arguments))) {
    arguments[what] <- list(arguments[[what]][!names(arguments[[what]]) %in% foreign])
  }
  arguments
}

# `everywhere` is from names_in_variants().
model_variant <- function(base, options, everywhere) {
  captures <- retained_captures(base, c(parameter_expressions(base), data_expressions(base)))
  captures$draws <- character() # an option may give a draw another distribution
  parts <- unclass(base)[model_parts]
  given <- list()
  for (option in options) {
    for (what in names(option)) {
      if (what %in% model_parts) {
        read <- function(value) read_part(value, what, captures)
        parts[what] <- list(merge_by_name(parts[[what]], option[[what]], what, read))
      } else {
        given[what] <- list(option[[what]])
      }
    }
  }
  expressions <- c(parameter_expressions(revise(parts, define = NULL)), data_expressions(parts))
  present <- names_reached(expressions, parts$define)
  parts$define <- in_order_of_use(parts$define)
  parts <- without_foreign(parts, present, everywhere)
  captures$draws <- c(captures$draws, base$draws[!names(base$draws) %in% names(captures$draws)])
  captures$draws <- captures$draws[names(captures$draws) %in% present]
  implied <- implied_arguments(base, c(given, list(random = parts$random)))
  model <- build_model(c(given, implied), parts, captures)
  if (identical(model$utilities, base$utilities)) revise(model, order = base$order) else model
}

# An option's new definition may be needed by one that it replaces, which stands earlier.
in_order_of_use <- function(define) {
  uses <- lapply(define, function(expr) match(names_in(expr), names(define), 0L))
  if (all(unlist(Map(`<`, uses, seq_along(uses))))) {
    return(define)
  }
  define[order(nesting_depths(lapply(define, names_in), "definitions"))]
}
