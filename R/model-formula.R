# mlogit's three-part formula, as an ordinary model.

split_bars <- function(expr) {
  if (is_call_to(expr, "|")) c(split_bars(expr[[2]]), expr[[3]]) else list(expr)
}

formula_parts <- function(formula) {
  if (length(formula) != 3) {
    abort("model", "A formula needs the choice on its left, as in `chosen ~ price | income`.")
  }
  parts <- split_bars(formula[[3]])
  if (length(parts) > 3 || "." %in% all.vars(formula)) {
    abort("model", "A formula has at most three parts, and no `.`.")
  }
  check_limit(length(all.vars(formula[[3]])), "parameters", "variables")
  # As in mlogit, the first part decides on the constants only if it is alone.
  if (length(parts) == 1) {
    parts[[2]] <- attr(stats::terms(formula), "intercept")
  }
  lapply(
    c(parts, 1)[1:3],
    function(part) stats::terms(stats::as.formula(call("~", part), environment(formula)))
  )
}

check_formula_arguments <- function(arguments) {
  check_model_arguments(
    names(arguments) %||% rep("", length(arguments)),
    c("reference", setdiff(model_arguments, c("utilities", "choice")))
  )
  if (is.null(arguments$situation)) {
    abort("model",
      "A formula needs long data, with `situation = ~ column` and `alternative = ~ column`.",
      i = "For wide data, write the utilities in `snm_model()`. A rating or a number goes in its
      `outcomes`."
    )
  }
  if (!is.null(arguments$opt_out) && is.null(arguments$alternative)) {
    abort("model", "`opt_out` needs `alternative = ~ column`.")
  }
}

# A model whose one utility lists the formula's variables.
formula_listing <- function(formula, arguments) {
  check_formula_arguments(arguments)
  one_sided <- function(expr) stats::as.formula(call("~", expr), environment(formula))
  parts <- formula_parts(formula)
  variables <- unique(unlist(lapply(parts, function(part) as.list(attr(part, "variables"))[-1])))
  listing <- snm_model(
    one_sided(as.call(c(quote(list), variables))), formula_choice(formula),
    situation = arguments$situation, define = arguments$define, opt_out = arguments$opt_out,
    alternative = arguments$alternative %||% 1 # unlabelled rows are all of one kind
  )
  needed <- columns_in(c(listing$utilities, listing$alternative), listing)
  # A coefficient has its column's name, so the columns are written as `.data$x`.
  as_columns <- lapply(
    stats::setNames(nm = setdiff(needed, names(listing$define))), prefixed,
    prefix = ".data$"
  )
  expressions <- lapply(as.list(listing$utilities[[1]])[-1], replace_names, as_columns)
  names(expressions) <- vapply(variables, expression_key, "")
  opt_out <- read_opt_out(arguments$opt_out)
  list(
    parts = parts, listing = listing, needed = needed, expressions = expressions, opt_out = opt_out,
    is_opt_out = opt_out_test(opt_out, listing$alternative, arguments$codes)
  )
}
