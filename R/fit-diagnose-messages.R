# The words for what R/fit-diagnose.R finds. Each finding is a warning, not yet signalled.

idle_findings <- function(idle, problem) {
  is_plain <- !any(problem$terms$mixed) && !length(problem$spec$model$classes)
  has_terms <- is_plain & lengths(lapply(idle, terms_of, problem)) > 0
  cause <- rep("none", length(idle))
  if (any(has_terms)) {
    zero <- have_zero_columns(problem, problem$parameters$names[idle[has_terms]])
    cause[has_terms] <- ifelse(zero, "zero", "cancels")
  }
  unname(Map(function(cause, names) {
    switch(cause,
      zero = new_finding("identification", names,
        "{name_list(names)} cannot be identified: its columns are all zero.",
        i = "Remove the term, or check the columns and `subset`."
      ),
      cancels = new_finding("identification", names,
        "{name_list(names)} cannot be identified: its term is the same in every utility, so it
        cancels between alternatives.",
        i = "Leave it out of one utility, or give each alternative but one its own parameter."
      ),
      none = new_finding("identification", names,
        "{name_list(names)} cannot be identified: it has no effect on the likelihood.",
        i = "Its columns may be all zero{if (length(problem$terms$slot)) ', or it cancels between
        alternatives' else ''}. Remove it, or put it in `fixed`."
      )
    )
  }, sort(unique(cause)), split(problem$parameters$names[idle], cause)))
}

dependence_finding <- function(group, problem) {
  names <- problem$parameters$names
  together <- names[sort(group)]
  if (all(vapply(group, is_constant_term, NA, problem = problem))) {
    return(new_finding("identification", together,
      "The constants {name_list(together)} are not identified together: only their differences
      matter.",
      i = "Fix one, as with `{fixed_to_paste(names[group[1]])}`, or remove it."
    ))
  }
  if (is_linear_logit(problem)) {
    return(new_finding("identification", together,
      "`{names[group[1]]}` is not identified: it depends on {name_list(names[group[-1]])}, because
      their columns are collinear.",
      i = "Remove one of these terms, or fix it, as with `{fixed_to_paste(names[group[1]])}`. If
      they are only nearly so, as a year and its square are, centre them."
    ))
  }
  new_finding("identification", together,
    "`{names[group[1]]}` is not identified: it depends on {name_list(names[group[-1]])}, which can
    undo any change in it.",
    i = if (all(are_spreads(problem)[group])) {
      "Only the covariance of the differences in utility matters. Fix the one that would be the
      smallest, as with `{fixed_to_paste(names[group[1]])}`."
    } else {
      "Put one of them in `fixed`, or remove a collinear term."
    },
    i = outcome_advice(problem$spec$model)
  )
}

fixed_to_paste <- function(names) sub("^start", "fixed", start_to_paste(names))

outcome_advice <- function(model) {
  advice <- unlist(lapply(model_outcomes(model), function(item) kind_of(item)$advice(item)))
  if (length(advice)) paste(unique(advice), collapse = " ")
}

local_findings <- function(local, problem, run) {
  names <- problem$parameters$names[local$concerned]
  families <- unlist(problem$parameters$families[local$concerned])
  wrong_sign <- if (any(lognormal_names(problem$spec$model) %in% families)) {
    "A lognormal coefficient cannot change sign. Swap \"lognormal\" and \"negative_lognormal\", or
    use \"normal\"."
  }
  if (local$kind == "flat") {
    return(list(new_finding("identification", names,
      "The likelihood is flat or not concave in {name_list(names)} at the estimates, so the fit has
      not converged.",
      i = if (length(problem$spec$model$classes)) {
        "A class may be empty, or the same as another. Try fewer classes."
      } else {
        wrong_sign %||%
          "A coefficient that they multiply may be 0. Simplify the model, or try other starts."
      },
      i = if (length(problem$spec$model$classes)) prior_remedy(problem, local$concerned)
    )))
  }
  if (local$kind != "infinite") {
    return(list())
  }
  unchosen <- never_chosen(problem)
  cause <- if (length(unchosen)) {
    "{name_list(unchosen)} is never chosen. Drop that alternative, or its own parameters."
  } else if (!is.null(wrong_sign)) {
    wrong_sign
  } else if (is.null(problem$spec$model$choice)) {
    "Some columns predict an answer perfectly (separation), or the likelihood has no maximum. Drop
    or merge those terms, or bound the parameters."
  } else {
    "Some columns predict the choice perfectly (separation), or the best model is a limit of this
    one. Drop or merge those terms, or bound the parameters."
  }
  list(new_finding("separation", names,
    "The estimates of {name_list(names)} run to infinity, so the fit has not converged.",
    i = cause, i = prior_remedy(problem, local$concerned)
  ))
}

divergent_finding <- function(names) {
  new_finding("separation", names,
    "The likelihood does not fall as the estimates of {name_list(names)} run to infinity, so the fit
    has not converged. More draws would not help.",
    i = "The best model is a limit of this one, as when an answer measures a latent variable without
    error. Fix or bound one of these parameters, or simplify the model."
  )
}

# Weak normal priors for the parameters at these positions, as code to paste. Each has a standard
# deviation that moves a typical utility by about 2.5, as Gelman et al. (2008) advise. Numbered
# classes share a prior, so that they can still change places.
prior_remedy <- function(problem, at) {
  parameters <- problem$parameters
  start <- with_start(parameters, NULL)$start
  units <- natural_units(vary_problem(without_priors(problem), draws = "ones"), start)
  units[is.na(units) | parameters$is_membership] <- 1
  names <- ifelse(parameters$is_membership, parameters$names, parameters$base)[at]
  first <- !duplicated(names)
  priors <- sprintf(
    "%s = snm_prior(\"normal\", %s, %s)", name_to_paste(names), signif(parameters$default[at], 2),
    signif(2.5 * units[at], 1)
  )[first]
  paste0("Priors keep the estimates finite: `priors = list(", paste(priors, collapse = ", "), ")`.")
}

flaw_findings <- function(problem, x) {
  remedies <- flaw_remedies(problem$spec$model)
  lapply(if (length(remedies)) flaws_of(problem, x), function(flaw) {
    new_finding("undefined", NULL, "{flaw}",
      x = "Some answers have a negative probability there, so this is not a valid model.",
      i = remedies[1]
    )
  })
}
