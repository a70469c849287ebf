#' Calibrate constants to known shares
#'
#' Moves the alternatives' constants until the model's shares over some rows equal the `targets`, as
#' when a model from a survey is applied to a base year whose shares are known. It works with nests,
#' random coefficients and classes, by Newton's method with the shares' exact derivatives.
#'
#' The other parameters keep their values and their covariance. The targets count as known, so the
#' constants become functions of the other parameters, and their covariance follows from that. The
#' base year's shares then have no standard error, and those of a scenario's change allow for the
#' constants having been recalibrated. A posterior is calibrated draw by draw.
#'
#' By default the constants are the parameters that stand alone in a utility, or multiply only the
#' alternative's label or its dummies. Latent classes' constants for one alternative all move by the
#' same amount, and a random constant's mean moves. If more parameters move than the targets need,
#' they move as little as they can.
#'
#' A fit with `absorb` moves its absorbed constants, and `adjust = ~ zone` adds such constants to a
#' fit that has none. These are a travel model's shadow prices, and there may be thousands. The
#' `targets` are then named by the column's values. A value with a target of 0 becomes unavailable,
#' and one that nobody chose in the fit, or that is new, gets a constant if it has a target.
#'
#' @inheritParams snm_shares
#' @param targets Shares or totals, named by alternative. Shares may leave out alternatives, which
#'   by default divide the rest as they did before. For [snm_quantities()] they are shares of the
#'   budget.
#' @param adjust The names of the parameters to move; by default the alternatives' constants. Or
#'   `~ column`, for an absorbed constant for each of its values, which the result has in
#'   `$absorbed`.
#' @return Estimates, as from [snm_estimates()], which every forecast takes in place of a fit. Their
#'   own rows are `newdata` with those weights, unless these are shards.
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand)
#' base <- snm_calibrate(fit, c(dannon = 0.3, hiland = 0.1, weight = 0.2, yoplait = 0.4))
#' snm_shares(base, scenario = list(price = ~ price - (brand == "hiland")))
#' @export
snm_calibrate <- function(
  fit, targets, newdata = NULL, adjust = NULL, weights = NULL, vcov = NULL
) {
  read <- read_rows(as_estimates(fit, vcov), newdata, substitute(weights), parent.frame(), NULL)
  if (inherits(adjust, "formula") || !is.null(read$estimates$spec$model$absorb)) {
    estimates <- calibrate_absorbed(read, if (!missing(targets)) targets, adjust)
    return(revise(with_own_rows(estimates, read$rows), origin = "calibrated"))
  }
  type <- if (spends_budget(read$estimates$spec$model)) "share" else "probability"
  estimates <- focus_on_means(read$estimates, type, "type", NULL, NULL)
  task <- share_task(NULL, type, "probability")
  means_of <- function(estimates) pooled_means(over_rows(estimates, read$rows, task))
  point <- revise(estimates, sampled = NULL)
  first <- means_of(point)
  shares_of <- function(estimates) { # the data's warnings have been given
    suppressWarnings(means_of(estimates), classes = "snm_warning")$values$before
  }
  targets <- read_targets(if (!missing(targets)) targets, first, is.null(adjust))
  moves <- parameter_moves(estimates, adjust, read$rows)
  solved <- solve_shares(point, first$values$before, shares_of, targets, moves)
  estimates <- if (is.null(estimates$sampled)) {
    with_calibrated_covariance(solved$estimates, solved$response)
  } else {
    with_calibrated_draws(estimates, solved, shares_of, targets)
  }
  estimates$spec$focus <- new_focus()
  revise(with_own_rows(estimates, read$rows), origin = "calibrated")
}

# Newton's method on the logs of the shares, in which a logit's are almost linear. It gives the
# `estimates`, the `inverse` that turns log gaps into a change of the parameters, and the `response`
# of that change to the parameters.
solve_shares <- function(estimates, shares, shares_of, targets, moves) {
  used <- which(!is.na(targets))
  gap_of <- function(shares) log(targets[used] / shares[used, 1])
  for (iteration in 1:100) {
    gap <- gap_of(shares)
    gradients <- shares[used, -1, drop = FALSE] / shares[used, 1]
    inverse <- moves %*% pseudo_inverse(gradients %*% moves)
    if (max(abs(gap)) < 1e-10) {
      return(list(estimates = estimates, inverse = inverse, response = -inverse %*% gradients))
    }
    step <- drop(inverse %*% gap)
    step <- step / max(1, max(abs(gradients %*% step)) / 5) # no share changes over 150-fold at once
    for (length in c(2^-(0:12), NA)) {
      if (is.na(length)) abort_targets_missed(targets, shares[, 1], moves)
      trial <- revise(
        estimates, coefficients = clip(estimates$coefficients + length * step, estimates)
      )
      tried <- tryCatch(shares_of(trial), snm_error_not_finite = function(e) NA * shares)
      if (isTRUE(sum(gap_of(tried)^2) < (1 - 1e-4 * length) * sum(gap^2))) break
    }
    estimates <- trial
    shares <- tried
  }
  abort_targets_missed(targets, shares[, 1], moves)
}

abort_targets_missed <- function(targets, shares, moves) {
  misses <- stats::na.omit(targets - shares)
  largest <- function(x) names(x)[x > 0.6 * max(x) & x > 0]
  worst <- c(largest(misses), largest(-misses))
  names(shares) <- names(targets)
  abort("targets",
    "The target of {name_list(if (max(misses) > 0) largest(misses) else worst)} cannot be met.",
    x = "The closest shares found by adjusting {name_list(rownames(moves)[rowSums(moves) > 0])} are
    {first_few(sprintf('%s = %.3g for %.3g', worst, shares[worst], targets[worst]))}.",
    i = "A share cannot exceed that of the rows which offer the alternative. All the alternatives
    but one need a constant of their own that can be adjusted."
  )
}

# The calibrated parameters are x + change(x), so their covariance is A V A' with A = I + response.
with_calibrated_covariance <- function(estimates, response) {
  covariance <- estimates$covariance
  is_moved <- rowSums(response != 0) > 0
  if (!is.null(covariance)) {
    map <- zapsmall(diag(nrow(response)) + response, 12)
    is_unknown <- is.na(diag(covariance))
    lacks <- rowSums(map[, is_unknown & !estimates$is_held, drop = FALSE] != 0) > 0 |
      (is_unknown & !is_moved)
    covariance[] <- map %*% tcrossprod(replace(covariance, is.na(covariance), 0), map)
    covariance[lacks, ] <- covariance[, lacks] <- NA
  }
  revise(estimates, covariance = covariance, is_held = estimates$is_held & !is_moved)
}

# All draws take Newton steps together, with the derivatives at the posterior mean.
with_calibrated_draws <- function(estimates, solved, shares_of, targets) {
  used <- which(!is.na(targets))
  centred <- t(estimates$sampled$x) - estimates$coefficients
  x <- solved$estimates$coefficients + centred + solved$response %*% centred
  for (iteration in 1:50) {
    estimates$sampled <- new_sampled(t(x))
    shares <- shares_of(estimates)[used, , drop = FALSE]
    gaps <- log(targets[used] / (shares[, 1] + shares[, -1, drop = FALSE]))
    if (isTRUE(max(abs(gaps)) < 1e-6)) {
      return(revise(estimates, coefficients = rowMeans(x)))
    }
    x <- x + solved$inverse %*% gaps
  }
  abort("targets",
    "The target of `{names(targets)[used][which.max(rowSums(gaps^2))]}` cannot be met in all of the
    posterior's draws.",
    i = "Calibrate its mean: `snm_estimates(posterior, coef(posterior), vcov(posterior))`."
  )
}

# The estimates whose forecasts are by default of the rows that they were calibrated on.
with_own_rows <- function(estimates, rows) {
  if (is.null(rows$newdata) && is.null(rows$weights)) {
    return(estimates)
  }
  if (!is_one_frame(estimates, rows$newdata)) {
    return(revise(estimates, data = NULL, shards = NULL))
  }
  table <- if (!is.null(rows$newdata)) example_table(rows$newdata, mentioned_names(estimates$spec))
  matrices <- names(which(attr(table, "tables")$domains == "matrix"))
  kept <- setdiff(names(table), c(names(table)[duplicated(names(table))], matrices)) # for `by`
  frame <- frame_for(estimates, table, weights = rows$weights, env = rows$env, extra = kept)
  is_of_columns <- is.language(rows$weights) &&
    all(names_in(rows$weights) %in% names(columns_of(frame)))
  revise(estimates,
    data = frame, shards = NULL, weighted = !is.null(frame$weights),
    weighted_by = if (is_of_columns) {
      rows$weights
    } else {
      if (is.null(rows$weights)) estimates$weighted_by
    }
  )
}
