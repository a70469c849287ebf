# The words for what R/fit-diagnose.R finds. Each problem is a warning, not yet signalled.

new_problem <- function(class, parameters, problem, ...) {
  new_condition(class, "warning", c(problem, ...), list(parameters = parameters), parent.frame())
}

terms_of <- function(k, bound) {
  which(bound$terms$coefficient == bound$parameters$nodes[k] & !bound$terms$mixed)
}

is_constant_term <- function(k, bound) {
  own <- terms_of(k, bound)
  length(own) > 0 && all(bound$terms$data[own] == 0L)
}

# Whether a parameter's columns are 0 wherever they matter; NA if that cannot be told.
has_zero_columns <- function(k, bound) {
  terms <- bound$terms
  own <- terms_of(k, bound)
  is_plain <- !any(terms$mixed) && !length(bound$model$classes)
  if (!length(own) || !is_plain || !is.null(bound$shards)) {
    return(NA)
  }
  for (term in own[terms$weight[own] != 0]) {
    values <- if (terms$data[term] > 0) values_of_nodes(bound, terms$data[term]) else 1
    mask <- terms$available[terms$slot[term]]
    matters <- if (mask > 0) values_of_nodes(bound, mask) != 0 else TRUE
    if (any(values != 0 & matters, na.rm = TRUE)) {
      return(FALSE)
    }
  }
  TRUE
}

idle_problems <- function(idle, bound) {
  zero <- vapply(idle, has_zero_columns, NA, bound = bound)
  cause <- ifelse(is.na(zero), "none", ifelse(zero, "zero", "cancels"))
  unname(Map(function(cause, names) {
    switch(cause,
      zero = new_problem("identification", names,
        "{name_list(names)} cannot be identified: its columns are all zero.",
        i = "Remove the term, or check the columns and `subset`."
      ),
      cancels = new_problem("identification", names,
        "{name_list(names)} cannot be identified: its term is the same in every utility, so it
        cancels between alternatives.",
        i = "Leave it out of one utility, or give each alternative but one its own parameter."
      ),
      none = new_problem("identification", names,
        "{name_list(names)} cannot be identified: it has no effect on the likelihood.",
        i = "Its columns may be all zero, or it cancels between alternatives. Remove it, or put it
        in `fixed`."
      )
    )
  }, sort(unique(cause)), split(bound$parameters$names[idle], cause)))
}

dependence_problem <- function(group, bound) {
  names <- bound$parameters$names[group]
  together <- bound$parameters$names[sort(group)]
  fix <- sub("^start", "fixed", start_to_paste(names[1]))
  if (all(vapply(group, is_constant_term, NA, bound = bound))) {
    return(new_problem("identification", together,
      "The constants {name_list(together)} are not identified together: only their differences
      matter.",
      i = "Fix one, as with `{fix}`, or remove it."
    ))
  }
  if (is_linear_logit(bound)) {
    return(new_problem("identification", together,
      "`{names[1]}` is not identified: it depends on {name_list(names[-1])}, because their columns
      are collinear.",
      i = "Remove one of these terms, or fix it, as with `{fix}`. If they are only nearly so, as a
      year and its square are, centre them."
    ))
  }
  new_problem("identification", together,
    "`{names[1]}` is not identified: it depends on {name_list(names[-1])}, which can undo any change
    in it.",
    i = "Put one of them in `fixed`, or remove a collinear term."
  )
}

never_chosen <- function(bound) {
  layout <- bound$layout
  if (is.null(layout)) {
    return(NULL)
  }
  counts <- if (is.null(layout$rows)) {
    vapply(bound$chosen$nodes, total_of_node, 0, bound = bound)
  } else {
    tabulate(as.integer(layout$alternative)[bound$chosen$marks == 1], length(layout$codes))
  }
  names(layout$codes)[counts == 0]
}

local_problems <- function(local, bound, run) {
  names <- bound$parameters$names[local$concerned]
  if (local$kind == "flat") {
    return(list(new_problem("identification", names,
      "The likelihood is flat or not concave in {name_list(names)} at the estimates, so the fit has
      not converged.",
      i = "A class may be empty, or a coefficient that they multiply 0. Simplify the model, or try
      other starts."
    )))
  }
  if (local$kind != "infinite") {
    return(list())
  }
  unchosen <- never_chosen(bound)
  signed <- lognormal_names(bound$model)
  cause <- if (length(unchosen)) {
    "{name_list(unchosen)} is never chosen. Drop that alternative, or its own parameters."
  } else if (any(signed %in% unlist(bound$parameters$families[local$concerned]))) {
    "A lognormal coefficient cannot change sign. Swap \"lognormal\" and \"negative_lognormal\", or
    use \"normal\"."
  } else {
    "Some columns predict the choice perfectly, or the best model is a limit of this one. Drop or
    merge those terms, or bound the parameters."
  }
  list(new_problem("separation", names,
    "The estimates of {name_list(names)} run to infinity, so the fit has not converged.",
    i = cause
  ))
}
