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
  rest <- if (length(parts[[2]]) == 1) removals_in(parts[[2]][[1]]) else quote(.)
  merged <- Map(
    function(before, after) {
      stats::update.formula(call("~", before), call("~", after))[[2]]
    }, c(parts[[1]], if (length(parts[[1]]) == 1) as.double(constants), 1)[seq_len(n)],
    c(parts[[2]], rest, rest)[seq_len(n)]
  )
  response <- if (length(new) == 3) replace_names(new[[2]], list(. = old[[2]])) else old[[2]]
  stats::as.formula(
    call("~", response, Reduce(function(a, b) call("|", a, b), merged)), environment(new)
  )
}

# `. + a - b - 1` gives `. - b`.
removals_in <- function(part) {
  sum <- split_sum(part)
  removed <- Filter(is.language, sum$terms[sum$signs < 0])
  join_sum(c(quote(.), removed), c(1, rep(-1, length(removed))))
}

# The arguments of snm_fit() without the coefficients of the `old` model whose terms are gone from
# their formula, and without those coefficients' spreads.
without_dropped <- function(arguments, old) {
  kept <- c("", unlist(lapply(formula_parts(arguments$model), term_keys)))
  keys <- coefficient_keys(old)
  gone <- names(keys)[!keys %in% kept]
  spreads <- lapply(stats::setNames(nm = names(old$random)), random_spreads, model = old)
  gone <- c(
    gone, gsub("`", "", gone, fixed = TRUE), unlist(spreads[names(spreads) %in% gone]),
    unlist(lapply(spreads, function(own) own[names(own) %in% gone]))
  )
  for (what in intersect(c(coefficient_arguments, "priors"), names(arguments))) {
    arguments[[what]] <- arguments[[what]][!names(arguments[[what]]) %in% gone]
  }
  if (any(old$correlated %in% gone)) {
    left <- setdiff(old$correlated, gone)
    arguments$correlated <- if (length(left) > 1) left else FALSE
  }
  arguments
}
