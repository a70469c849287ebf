# Divides a fit's rows into folds, and fits the model again without each.

new_fold_plan <- function(
  fit, # with the columns that `group` needs
  group, # an expression; NULL for each row
  keys, labels, # for each fold, its groups' keys and its name
  is_conditional = FALSE # whether a fold is judged by a fit that still has its own rows
) {
  fields()
}

check_folds <- function(folds) {
  if (!inherits(folds, "formula") && !is.numeric(folds)) {
    abort("argument", "`folds` must be a number, or `~ column` with each row's fold.",
      i = if (is.data.frame(folds)) "Give held-out data as `newdata` of `snm_validate()`."
    )
  }
  if (inherits(folds, "formula")) folds else check_count(folds, "folds", least = 2)
}

# `...` tells with_columns() where the data are.
plan_folds <- function(fit, folds, seed, ...) {
  check_count(seed, "seed", least = 0)
  cluster <- if (!is.null(fit$cluster)) cluster_ways(fit$cluster)[[1]]
  if (inherits(check_folds(folds), "formula")) {
    return(given_folds(fit, folds, cluster, ...))
  }
  group <- cluster %||% fit$panel %||% fit$spec$model$situation
  if (is.null(group) && !is.null(stored_files(fit))) {
    abort("shards", "Wide rows in shards have no ids by which to assign them to folds.",
      i = "Give `folds = ~ column`, or fit with `cluster` or `panel`."
    )
  }
  keys <- over_frames(fit, NULL, function(fit, frame) {
    unique(group_keys(group, fit$spec$model, frame))
  })
  keys <- sort(unique(unlist(keys)))
  if (length(keys) < folds) {
    abort(
      "argument", "{length(keys)} clusters, persons or situations are too few for {folds} folds."
    )
  }
  fold <- with_own_seed(seed, sample(rep_len(seq_len(folds), length(keys))))
  new_fold_plan(fit, group, unname(split(keys, fold)), seq_len(folds))
}

given_folds <- function(fit, folds, cluster, ...) {
  read <- read_data_formula(fit, folds, "`folds`")
  group <- read$expression
  fit <- with_columns(read$fit, columns_in(list(group), read$fit$spec$model), ...)
  units <- unit_columns(fit, c(list(fold = group), if (!is.null(cluster)) list(cluster = cluster)))
  if (!is.null(cluster)) {
    by_group(units$fold, group_by(units$cluster), "The fold", "cluster")
  }
  labels <- sort(unique(units$fold), method = "radix")
  if (length(labels) < 2) {
    abort("argument", "`folds` has one value, so nothing would be left to fit.")
  }
  new_fold_plan(fit, group, as.list(id_keys(as.vector(labels))), labels)
}

# Each person's tasks go round the folds in a random order, from where the last person's ended.
plan_task_folds <- function(fit, folds, seed) {
  check_count(seed, "seed", least = 0)
  if (inherits(check_folds(folds), "formula")) {
    alone <- fit
    alone$spec <- revise(fit$spec, panel = NULL)
    plan <- given_folds(alone, folds, NULL)
    plan$fit$spec$panel <- fit$spec$panel
    return(revise(plan, is_conditional = TRUE))
  }
  model <- fit$spec$model
  tasks <- group_keys(model$situation, model, own_frame(fit))
  keys <- sort(unique(tasks))
  persons <- group_keys(fit$spec$panel, model, own_frame(fit))[match(keys, tasks)]
  if (length(keys) < folds) {
    abort("argument", "{length(keys)} tasks are too few for {folds} folds.")
  }
  keys <- keys[order(persons, with_own_seed(seed, sample(length(keys))))]
  fold <- rep_len(seq_len(folds), length(keys))
  new_fold_plan(fit, model$situation, unname(split(keys, fold)), seq_len(folds), TRUE)
}

with_own_seed <- function(seed, code) {
  saved <- get0(".Random.seed", globalenv(), inherits = FALSE)
  kinds <- RNGkind()
  on.exit({
    suppressWarnings(do.call(RNGkind, as.list(kinds)))
    rm(".Random.seed", envir = globalenv())
    if (!is.null(saved)) assign(".Random.seed", saved, globalenv())
  })
  set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
  code
}

# The `parts` are task(fit, frame) on the fold, for the fit to the other folds. That starts from the
# whole fit's estimates, which it forgets if it converges, and else does without.
hold_out <- function(plan, k, task) {
  whole <- plan$fit
  is_posterior <- inherits(whole, "snm_posterior")
  rows <- function(inside) fit_on_groups(whole, plan$group, plan$keys[[k]], inside)
  propose <- function(problem) start_near(whole$coefficients, problem$parameters)
  tryCatch(
    suppressMessages(suppressWarnings(classes = "snm_warning", {
      done <- if (is_posterior) {
        sample_again(whole, source_of(rows(FALSE)))
      } else {
        fit_again(whole$model, source_of(rows(FALSE)), settings_of(whole), propose)
      }
      fit <- done$fit
      parts <- if (plan$is_conditional) {
        list(task(fit, own_frame(rows(TRUE))))
      } else {
        over_frames(with_rows_of(fit, rows(TRUE)), NULL, task, with_choice = TRUE)
      }
      list(
        parts = parts, converged = fit$converged,
        reason = if (is_posterior) NA_character_ else why_not_converged(fit),
        warnings = if (is_posterior || fit$converged) done$warnings
      )
    })),
    snm_error = function(e) list(parts = NULL, converged = FALSE, reason = conditionMessage(e))
  )
}

# As fit_again(): the posterior of other rows, with the priors that were given and as many chains.
sample_again <- function(posterior, source) {
  priors <- posterior$priors
  given <- Filter(length, priors$single[priors$is_given])
  if (any(priors$is_given[unlist(priors$factors)])) given$.covariance <- priors$covariance
  size <- dim(posterior$chains)
  again <- do.call(snm_posterior, Filter(Negate(is.null), list(
    model = posterior$model, data = source$data, weights = source$selection$weights,
    panel = as_formula(posterior$panel, posterior$spec$model), start = posterior$coefficients,
    draws = posterior$spec$given_draws, control = posterior$control, priors = given,
    chains = size[2], iterations = if (!is.null(posterior$call$iterations)) size[1]
  )))
  list(fit = again, warnings = posterior_cautions(again))
}

why_not_converged <- function(fit) {
  reasons <- c(fit$problems, paste0("The fit has ", fit$message, "."))
  if (fit$converged) NA_character_ else reasons[[1]]
}
