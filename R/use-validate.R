#' Validate a model on held-out data
#'
#' Fits the model, or samples its posterior, without each fold in turn, and evaluates its forecasts
#' for that fold. That is cross-validation. With `newdata` it evaluates the fit or posterior as it
#' is.
#'
#' By default, forecasts are for new persons, and use none of a held-out person's answers. Each
#' cluster stays in one fold. Without clusters each person does, and without a panel each situation.
#' With two-way clustering, the first of the two variables is used. These groups are assigned to
#' folds at random, based on their ids, so row order and sharding do not matter, and R's seed is
#' left alone. Wide rows without `panel` or `cluster` are assigned by their positions, which shards
#' do not have, so give a column as `folds` for those.
#'
#' A posterior's log-likelihood is the log of each held-out person's likelihood, averaged over its
#' draws. Every figure is weighted as the fit was. If a fold cannot be fitted or forecast, as when
#' only it has some level of a factor, its figures are `NA` and a warning says why.
#'
#' @section Holdout tasks:
#' With `conditional = TRUE`, the held-out situations are further tasks of known persons, and each
#' is forecast from its person's answers in the data that were fitted. The log-likelihood is the sum
#' of the logs of these forecasts, task by task. A person who was not in those data gets the
#' population's forecast. Indicators are known already, and are not evaluated.
#'
#' Folds then divide each person's tasks as evenly as they can, whatever the clusters. A column in
#' `folds` may differ between a person's tasks. This needs a `panel`, and data in memory.
#'
#' @param fit A fit from [snm_fit()], or a posterior from [snm_posterior()].
#' @param folds A number, or `~ column` with each row's fold.
#' @param newdata Held-out data with answers: a data frame, a file's path or [snm_shards()].
#' @param seed A whole number that determines the folds.
#' @param progress Whether to show a progress bar.
#' @param conditional Whether to forecast from each person's own other answers.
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
#'   decile of the predictions. `plot()` draws that.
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
snm_validate <- function(fit, folds = 5, newdata = NULL, seed = 1, progress = interactive(),
                         conditional = FALSE) {
  if (!inherits(fit, "snm_posterior")) fit <- check_fit(fit)
  check_flag(progress, "progress")
  if (check_flag(conditional, "conditional")) check_has_history(fit, newdata)
  task <- if (conditional) judge_known_persons else judge_frame
  if (!is.null(newdata)) {
    if (!missing(folds)) {
      abort("argument", "Give `folds` or `newdata`, not both.")
    }
    parts <- over_frames(fit, newdata, task, with_choice = TRUE)
    return(new_validation(fit, 1L, list(list(parts = parts, converged = fit$converged))))
  }
  plan <- if (conditional) plan_task_folds(fit, folds, seed) else plan_folds(fit, folds, seed)
  bar <- if (progress) cli::cli_progress_bar("Folds", total = length(plan$keys))
  results <- lapply(seq_along(plan$keys), function(k) {
    if (progress) on.exit(cli::cli_progress_update(id = bar))
    hold_out(plan, k, task)
  })
  troubled <- which(!is.na(vapply(results, `[[`, "", "reason")))
  if (length(troubled)) {
    is_lost <- !any(lengths(lapply(results, `[[`, "parts")))
    (if (is_lost) abort else warn)("validation",
      "The model cannot be fitted without, or applied to,
      {labelled_few('fold', as.character(plan$labels[troubled]))}.",
      x = "{results[[troubled[1]]]$reason}",
      i = "A rare level, dummy or alternative is the usual cause. Try more folds."
    )
  }
  relay_warnings(lapply(results, `[[`, "warnings"), "fold", plan$labels)
  new_validation(fit, plan$labels, results)
}

check_has_history <- function(fit, newdata) {
  if (is.null(fit$panel)) {
    abort("argument", "`conditional` forecasts from a person's other answers, so it needs a panel.",
      i = "Fit the model with `panel = ~ id`."
    )
  }
  own_frame(fit)
  refuse_shards(newdata, "snm_validate(conditional = TRUE)")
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
