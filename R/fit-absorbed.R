# What a fit keeps and says of its absorbed constants.

refuse_absorbed <- function(problem, caller) {
  if (!is.null(problem$absorbed)) {
    abort("unsupported", "`absorb` cannot be combined with `{caller}()`.",
      i = "Write the constants out, as `asc * factor`, or use `snm_fit()`."
    )
  }
}

check_absorbing_method <- function(problem, method) {
  if (!is.null(problem$absorbed) && takes_setting(method, "batch_size")) {
    abort("unsupported", "`absorb` cannot be combined with the method \"{method}\".",
      x = "The constants are solved for on all the data, and not on batches.",
      i = "Use the default method."
    )
  }
}

# A run may end at a point whose constants were solved for only roughly.
with_exact_constants <- function(estimation) {
  problem <- estimation$problem
  if (!is.null(problem$absorbed)) {
    problem$absorbed(problem, estimation$run$x)
    estimation$run$at <- evaluate_problem(problem, estimation$run$x, "all")
  }
  estimation
}

# The estimation with the constants in its spec, each measured from its reference.
settle_constants <- function(estimation) {
  problem <- estimation$problem
  if (is.null(problem$absorbed)) {
    return(estimation)
  }
  found <- problem$absorbed(problem, estimation$run$x)
  constants <- found$constants
  reference <- find_references(found$problem, constants)
  problem$spec$absorbed <- from_references(constants, reference)
  if (!all(constants$is_open)) {
    problem$totals[["null_loglik"]] <- sum(unlist(map_problem(found$problem, equal_shares_loglik)))
  }
  diagnosis <- estimation$diagnosis
  absorbed <- problem$parameters$names[found$is_absorbed]
  others <- Filter(function(finding) {
    !length(finding$parameters) || !all(finding$parameters %in% absorbed)
  }, diagnosis$findings)
  own <- constants_findings(found, absorbed, reference, problem$spec$model)
  diagnosis$findings <- c(own, others)
  revise(estimation, problem = problem, diagnosis = diagnosis)
}

from_references <- function(constants, reference) {
  revise(constants,
    values = constants$values - constants$values[reference], reference = reference,
    drift = constants$drift - constants$drift[reference, , drop = FALSE]
  )
}

constants_findings <- function(found, absorbed, reference, model) {
  column <- show_data(model$absorb)
  counts <- found$counts
  has_rivals <- reference %in% reference[duplicated(reference)]
  certain <- counts$labels[counts$chosen > 0 & counts$chosen >= counts$offered & has_rivals]
  hub <- counts$hub
  unbounded <- counts$labels[hub$is_unbounded]
  Filter(length, list(
    if (length(absorbed)) {
      new_finding("identification", absorbed,
        "{name_list(absorbed)} cannot be identified beside a constant for each `{column}`.",
        x = "The constants absorb any term that varies only with `{column}`.",
        i = "Remove the term, and regress `fit$absorbed` on its column afterwards."
      )
    },
    if (length(certain)) {
      new_finding("separation", NULL,
        "The constant of {name_list(certain)} in `{column}` runs to infinity, since it is chosen
        wherever it is available.",
        i = "Those situations say nothing of the other parameters. Drop them with `subset`."
      )
    } else if (length(unbounded)) {
      new_finding("separation", NULL,
        "The constants of {name_list(unbounded)} in `{column}` run to infinity, since nobody chose
        `{counts$labels[hub$at]}` over them.",
        i = "The other estimates hold. For finite constants, make it unavailable there."
      )
    } else if (!found$is_solved) {
      new_finding("convergence", NULL, "The constants of `{column}` have not converged.",
        x = "Some may run to infinity, as when a group of values is always chosen over the others.",
        i = "Look for extreme values in `fit$absorbed`, and merge them with others."
      )
    }
  ))
}

# As `fit$absorbed` shows them. An opt-out has no constant.
reported_constants <- function(spec) {
  constants <- spec[["absorbed"]]
  if (!is.null(constants)) {
    values <- stats::setNames(ifelse(constants$is_open, constants$values, -Inf), constants$labels)
    values[!names(values) %in% spec$model$opt_out]
  }
}

is_free_constant <- function(constants) {
  constants$is_open & constants$reference != seq_along(constants$labels)
}

# The degrees of freedom of a fit.
count_estimates <- function(fit) {
  length(fit$coefficients) + sum(is_free_constant(fit$spec[["absorbed"]]))
}

inform_of_constants <- function(spec) {
  closed <- spec$absorbed$labels[spec$absorbed$is_open %in% FALSE]
  if (length(closed)) {
    inform("absorb",
      "Nobody chose {with_commas(length(closed))} of the values of `{show_data(spec$model$absorb)}`:
      {name_list(closed, 5)}.",
      i = "They have no finite constant, and are unavailable in the fit and in its forecasts."
    )
  }
}
