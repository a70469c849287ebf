#' Validate a fit on held-out data
#'
#' Refits the model without each fold in turn, and judges its forecasts for that fold. With
#' `newdata` it judges the fit as it is.
#'
#' A cluster stays in one fold, or else a person, or else a situation; of two-way clusters, the
#' first way's do. These groups are dealt at random by their ids, so row order and sharding do not
#' matter, and R's seed is left alone. Wide rows without `panel` or `cluster` go by their positions,
#' which shards do not have: give those a column as `folds`.
#'
#' Forecasts are for the population, and use none of a held-out person's answers. Every figure is
#' weighted as the fit was. If a fold cannot be fitted or forecast, as when only it has some level
#' of a factor, its figures are `NA` and a warning says why.
#'
#' @param fit A fit from [snm_fit()].
#' @param folds A number, or `~ column` with each row's fold.
#' @param newdata Held-out data with answers: a data frame, a file's path or [snm_shards()].
#' @param seed Another number deals other folds.
#' @param progress Whether to show a progress bar.
#' @return A data frame of class `snm_validation`, with a row for each fold:
#'
#'   | Column | Of the held-out part |
#'   |---|---|
#'   | `situations` | Their number, as [nobs()] counts them |
#'   | `loglik`, `null_loglik` | The log-likelihood of all outcomes, and that of equal shares |
#'   | `hit_rate` | How often the likeliest answer was given. A ranking's answer is its best. |
#'   | `rmse` | In its place, the root mean squared error of an answer that is a number |
#'   | `converged` | Whether the fit to the other folds did |
#'
#'   Further outcomes and indicators have `hit_rate_<name>` or `rmse_<name>`; [snm_loglik()] has
#'   neither. `summary()` gives a list of data frames for all folds together: the `total`; the
#'   `observed` and `predicted` `shares`, or means, of each outcome; and their `calibration`, by
#'   tenth of the predictions. `plot()` draws that.
#' @seealso [snm_search()] can rank models by it.
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt,
#'   situation = ~obsID, alternative = ~brand, cluster = ~id
#' )
#' held_out <- snm_validate(fit)
#' held_out
#' plot(held_out)
#' @order 1
#' @export
snm_validate <- function(fit, folds = 5, newdata = NULL, seed = 1, progress = interactive()) {
  fit <- check_fit(fit)
  check_flag(progress, "progress")
  if (!is.null(newdata)) {
    if (!missing(folds)) {
      abort("argument", "Give `folds` or `newdata`, not both.")
    }
    parts <- over_frames(fit, newdata, judge_frame, with_choice = TRUE)
    return(new_validation(fit, 1L, list(list(parts = parts, converged = fit$converged))))
  }
  plan <- plan_folds(fit, folds, seed)
  bar <- if (progress) cli::cli_progress_bar("Folds", total = length(plan$keys))
  results <- lapply(seq_along(plan$keys), function(k) {
    if (progress) on.exit(cli::cli_progress_update(id = bar))
    hold_out(plan, k, judge_frame)
  })
  troubled <- which(!vapply(results, `[[`, NA, "converged"))
  if (length(troubled)) {
    is_lost <- !any(lengths(lapply(results, `[[`, "parts")))
    (if (is_lost) abort else warn)("validation",
      "The model cannot be fitted without, or applied to,
      {labelled_few('fold', as.character(plan$labels[troubled]))}.",
      x = "{results[[troubled[1]]]$reason}",
      i = "A rare level, dummy or alternative is the usual cause. Try more folds."
    )
  }
  new_validation(fit, plan$labels, results)
}

new_fold_plan <- function(
  fit, # with the columns that `group` needs
  group, # an expression; NULL for each row
  keys, labels # for each fold, its groups' keys and its name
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
    abort("shards", "Wide rows in shards have no ids by which to deal them into folds.",
      i = "Give `folds = ~ column`, or fit with `cluster` or `panel`."
    )
  }
  keys <- over_frames(fit, NULL, function(fit, frame) {
    unique(group_keys(group, fit$spec$model, frame))
  })
  keys <- sort(unique(unlist(keys)))
  if (length(keys) < folds) {
    abort("argument", "{length(keys)} clusters, persons or situations cannot fill {folds} folds.")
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
  rows <- function(inside) fit_on_groups(whole, plan$group, plan$keys[[k]], inside)
  propose <- function(problem) start_near(whole$coefficients, problem$parameters)
  tryCatch(
    suppressMessages(suppressWarnings(classes = "snm_warning", {
      fit <- fit_again(whole$model, source_of(rows(FALSE)), settings_of(whole), propose)$fit
      parts <- over_frames(with_rows_of(fit, rows(TRUE)), NULL, task, with_choice = TRUE)
      list(parts = parts, converged = fit$converged, reason = why_not_converged(fit))
    })),
    snm_error = function(e) list(parts = NULL, converged = FALSE, reason = conditionMessage(e))
  )
}

why_not_converged <- function(fit) {
  reasons <- c(fit$problems, paste0("The fit has ", fit$message, "."))
  if (fit$converged) NA_character_ else reasons[[1]]
}

judge_frame <- function(fit, frame) {
  warn_if_unweighted(fit, frame)
  problem <- memory_problem(likelihood_on(fit, frame), scale = 1)
  outcomes <- model_outcomes(fit$spec$model)
  list(
    totals = c(
      situations = count_observations(problem$totals),
      loglik = total_loglik(problem, fit$coefficients),
      null_loglik = null_loglik(fit$spec, problem$totals)
    ),
    outcomes = lapply(stats::setNames(seq_along(outcomes), names(outcomes)), function(position) {
      compare_outcome(fit, frame, position)
    })
  )
}

new_validation <- function(fit, labels, results) {
  parts <- lapply(results, `[[`, "parts")
  all <- unlist(parts, recursive = FALSE)
  if (!length(all)) {
    abort_no_rows()
  }
  total <- held_out_figures(all)
  figures <- vapply(
    parts, function(own) if (length(own)) held_out_figures(own) else NA * total, total
  )
  total[anyNA(figures["loglik", ])] <- NA
  by_outcome <- function(tabulate) {
    do.call(rbind, lapply(which(lengths(all[[1]]$outcomes) > 0), function(position) {
      own <- lapply(all, function(part) part$outcomes[[position]])
      cells <- do.call(rbind, c(lapply(own, `[[`, "cells"), make.row.names = FALSE))
      table <- tabulate(cells, sum(vapply(own, function(x) x$sums[["weight"]], 0)))
      data.frame(outcome = rep(names(all[[1]]$outcomes)[position], nrow(table)), table)
    }))
  }
  pooled <- list(
    total = as.data.frame(as.list(total), optional = TRUE), shares = by_outcome(share_table),
    calibration = by_outcome(function(cells, weight) calibration_table(cells))
  )
  table <- data.frame(
    fold = labels, t(figures), converged = vapply(results, `[[`, NA, "converged"),
    check.names = FALSE
  )
  pooled <- lapply(Filter(length, pooled), `rownames<-`, NULL)
  structure(table, pooled = pooled, class = c("snm_validation", "data.frame"))
}

held_out_figures <- function(parts) {
  add <- function(pick) Reduce(`+`, lapply(parts, pick))
  outcomes <- parts[[1]]$outcomes
  accuracy <- lapply(which(lengths(outcomes) > 0), function(position) {
    sums <- add(function(part) part$outcomes[[position]]$sums)
    means <- sums / sums[["weight"]]
    figure <- c(hit_rate = means[["hits"]], rmse = sqrt(means[["squares"]]))[!is.na(sums[-1])]
    suffix <- if (position > 1) paste0("_", names(outcomes)[position])
    stats::setNames(figure, paste0(names(figure), suffix))
  })
  c(add(function(part) part$totals), unlist(unname(accuracy)))
}
