# The combinations of a search, and the fit of one. A combination `at` is the position of an option
# in each dimension.

new_search_space <- function(
  model, vary,
  everywhere, # from names_in_variants()
  source, settings, # the rows, and snm_fit()'s other arguments
  weighted_by, call, # for a row's full fit
  rule = NULL, # a function, or an `expression` with what it captured
  folds = NULL # if combinations are validated
) {
  fields()
}

search_columns <- c(
  "loglik", "parameters", "AIC", "BIC", "converged", "pareto", "validation", "meets_rule", "reason",
  "BIC_persons", "CAIC_persons", "warning"
)

# The arguments after `.env` are snm_fit()'s.
read_space <- function(.model, .data, .vary, .env, subset, weights,
                       na.action = na.fail, # nolint: object_name_linter.
                       panel = NULL, cluster = NULL, start = NULL, draws = snm_draws(),
                       method = "adaptive", control = snm_control(), ..., priors = NULL) {
  draft <- draft_spec(.model, panel, cluster, draws)
  is_formula <- inherits(draft$model, "formula")
  model <- if (is_formula) portable_formulas(draft$model) else check_model(draft$model)
  arguments <- if (is_formula) with_index(list(...), .data) else check_no_dots(...)
  vary <- read_dimensions(.vary, is_formula, search_columns)
  control <- as_control(control)
  check_method(method, control)
  check_prior_list(priors)
  if (!is.null(control$checkpoint)) {
    abort("setting", "The fits of a search cannot share a `checkpoint`.")
  }
  selection <- new_selection(
    if (!missing(subset)) substitute(subset), if (!missing(weights)) substitute(weights), .env,
    omits_missing(na.action)
  )
  everywhere <- names_in_variants(model, vary)
  source <- settled_source(.data, selection, c(
    everywhere, if (!is_formula) mentioned_names(new_spec(model), selection)
  ))
  start <- as_start(start)
  settings <- new_fit_settings(
    portable_formulas(panel), portable_formulas(cluster),
    if (is.list(start)) start$coefficients else start, draws, method, control,
    portable_formulas(as.list(arguments)), priors
  )
  weights <- selection$weights
  is_of_columns <- is.language(weights) && all(names_in(weights) %in% names(source$data))
  new_search_space(model, vary, everywhere, source, settings, if (is_of_columns) weights, NULL)
}

combination_key <- function(at) paste(at, collapse = " ")

# Its `model`, and the `settings` that go with it.
variant_at <- function(space, at) {
  options <- Map(`[[`, space$vary, at)
  model <- space$model
  settings <- space$settings
  if (!inherits(model, "formula")) {
    return(list(model = model_variant(model, options, space$everywhere), settings = settings))
  }
  arguments <- settings$formula_arguments
  for (option in options) {
    if (!is.null(option[["formula"]])) {
      model <- joined_formula(model, option[["formula"]])
    }
    for (what in setdiff(names(option), "formula")) {
      arguments[[what]] <- merge_by_name(arguments[[what]], option[[what]], what)
    }
  }
  others <- rapply(arguments, all.vars, "formula", how = "unlist")
  settings$formula_arguments <- without_foreign(
    arguments, c(all.vars(model), others), space$everywhere
  )
  list(model = model, settings = settings)
}

# The updated formula, which sees what both have captured.
joined_formula <- function(old, new) {
  if (!inherits(new, "formula")) {
    abort("model", "An option's `formula` must be one such as `. ~ . + x`.")
  }
  seen <- c(as.list(environment(old), TRUE), as.list(environment(new), TRUE))
  env <- list2env(seen, parent = globalenv())
  `environment<-`(updated_formula(old, new, env), env)
}

read_rule <- function(rule) {
  if (is.null(rule) || is.function(rule)) {
    return(if (!is.null(rule)) detach_function(rule))
  }
  if (!inherits(rule, "formula")) {
    abort("argument", "`rule` must be a formula such as `~ b_cost < 0`, or a function of a fit.")
  }
  captures <- new_captures()
  expression <- read_formula(rule, "`rule`", captures)
  list(expression = expression, captured = c(captures$values, captures$functions))
}

rule_parameters <- function(rule) {
  if (is.list(rule)) setdiff(names_in(rule$expression), names(rule$captured))
}

meets_rule <- function(rule, fit) {
  if (is.function(rule)) {
    met <- rule(fit)
  } else {
    names <- rule_parameters(rule)
    values <- stats::setNames(c(fit$coefficients, fit$fixed)[names], names)
    met <- eval(rule$expression, c(as.list(values), rule$captured), baseenv())
    if (is.logical(met) && anyNA(values)) met[is.na(met)] <- TRUE
  }
  if (!is.logical(met) || !length(met) || anyNA(met)) {
    abort("argument", "`rule` must give TRUE or FALSE.")
  }
  all(met)
}

# All that a search keeps of a fit.
new_search_row <- function(
  at, loglik = NA_real_, parameters = NA_integer_,
  AIC = NA_real_, BIC = NA_real_, # nolint: object_name_linter.
  BIC_persons = NA_real_, CAIC_persons = NA_real_, # nolint: object_name_linter.
  converged = FALSE, validation = NA_real_, meets_rule = NA, reason = NA_character_,
  estimates = NULL, fixed = NULL, # named
  is_from_proposal = FALSE,
  explained = NA_character_, # what the likelihood is of
  kept = NULL, # the rows that are left, if na.omit dropped any
  warnings = NULL, # the texts of those about the model and its data
  cautions = list(), # the warnings of a fit that converged, and of its folds
  warning = NA_character_ # their texts
) {
  fields()
}

# The `estimates` of some neighbours may serve as its start.
try_combination <- function(space, at, estimates) {
  row <- new_search_row(at)
  note <- function(w) {
    row$warnings <<- union(row$warnings, conditionMessage(w))
    invokeRestart("muffleWarning")
  }
  tryCatch(
    suppressMessages(withCallingHandlers(warning = note, {
      variant <- variant_at(space, at)
      propose <- function(problem) nearest_start(problem, estimates, variant$settings)
      done <- fit_again(variant$model, space$source, variant$settings, propose)
      fit <- done$fit
      row <- describe_trial(row, fit, done$is_from_proposal)
      row <- with_cautions(row, if (fit$converged) done$warnings)
      if (!is.null(space$rule)) {
        row$meets_rule <- meets_rule(space$rule, fit)
      }
      if (!is.null(space$folds) && fit$converged) {
        row <- with_validation(row, fit, space)
      }
    })),
    error = function(e) row$reason <<- conditionMessage(e)
  )
  row
}

describe_trial <- function(row, fit, is_from_proposal) {
  n <- count_estimates(fit)
  by_persons <- person_criteria(fit)
  row[names(by_persons)] <- by_persons
  revise(row,
    loglik = fit$loglik, parameters = n, AIC = 2 * n - 2 * fit$loglik,
    BIC = log(count_observations(fit$totals)) * n - 2 * fit$loglik, converged = fit$converged,
    reason = why_not_converged(fit), estimates = fit$coefficients, fixed = fit$fixed,
    is_from_proposal = is_from_proposal, explained = explained_by(fit),
    kept = if (isTRUE(fit$totals["dropped"] > 0)) fit$data$rows
  )
}

with_cautions <- function(row, cautions) {
  cautions <- c(row$cautions, cautions)
  texts <- unique(vapply(cautions, conditionMessage, ""))
  text <- if (length(texts)) paste(texts, collapse = "\n") else NA_character_
  revise(row, cautions = cautions, warning = text)
}

# Likelihoods can be compared if they are of the same answers, read in the same way.
explained_by <- function(fit) {
  model <- fit$model
  outcomes <- model_outcomes(model)
  answers <- unlist(lapply(outcomes, `[[`, "answers"))
  defined <- intersect(names_reached(answers, model$define), names(model$define))
  paste(collapse = " ", sort(method = "radix", c(
    vapply(c(answers, model$define[defined]), expression_key, ""),
    paste(names(outcomes), outcome_levels(model), lapply(outcomes, function(outcome) {
      names(kind_of(outcome)$forecasts)[1]
    })),
    paste(count_observations(fit$totals), is_quasi_likelihood(fit))
  )))
}

with_validation <- function(row, fit, space) {
  plan <- plan_folds(fit, space$folds, 1, table = space$source$data)
  results <- lapply(seq_along(plan$keys), hold_out, plan = plan, task = held_out_loglik)
  failed <- Position(function(result) !result$converged, results)
  if (!is.na(failed)) {
    return(
      revise(row, reason = paste0("In fold ", plan$labels[failed], ": ", results[[failed]]$reason))
    )
  }
  row <- with_cautions(row, unlist(lapply(results, `[[`, "warnings"), recursive = FALSE))
  parts <- unlist(lapply(results, `[[`, "parts"), recursive = FALSE)
  revise(row, validation = sum(vapply(parts, `[[`, 0, 1)))
}

# The rows that this combination can use; NULL for all of them, or if it fails.
complete_rows <- function(space, at) {
  tryCatch(
    suppressMessages(suppressWarnings({
      variant <- variant_at(space, at)
      problem <- open_source(variant$model, space$source, variant$settings)
      if (isTRUE(problem$totals["dropped"] > 0)) problem$stored(TRUE)$data$rows
    })),
    error = function(e) NULL
  )
}
