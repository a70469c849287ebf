# A fit's formula under update().

updated_formula <- function(old, new, env) {
  if (is.null(old)) {
    abort("argument", "This fit has a model from `snm_model()`, not a formula.",
      i = "Give new `utilities`, or a whole new model."
    )
  }
  if (is.null(new)) {
    return(stats::as.formula(old, env))
  }
  parts <- lapply(list(old, new), function(formula) split_bars(formula[[length(formula)]]))
  n <- max(lengths(parts))
  constants <- attr(formula_parts(stats::as.formula(old, env))[[2]], "intercept")
  merged <- Map(
    function(before, after) {
      stats::update.formula(call("~", before), call("~", after))[[2]]
    }, c(parts[[1]], if (length(parts[[1]]) == 1) as.double(constants), 1)[seq_len(n)],
    c(parts[[2]], quote(.), quote(.))[seq_len(n)]
  )
  response <- if (length(new) == 3) replace_names(new[[2]], list(. = old[[2]])) else old[[2]]
  stats::as.formula(
    call("~", response, Reduce(function(a, b) call("|", a, b), merged)), environment(new)
  )
}

# The old coefficients that belong to no term of the new formula.
dropped_coefficients <- function(model, formula) {
  labels <- unlist(lapply(formula_parts(formula), attr, "term.labels"))
  starts <- c("(Intercept)", unlist(strsplit(as.character(labels), ":", fixed = TRUE)))
  Filter(function(name) !any(startsWith(name, starts)), model$order)
}
