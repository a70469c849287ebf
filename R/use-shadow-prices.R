# Calibrates absorbed constants. The targets take the place of the choices in the equations of
# R/problem-constants.R, and the drift then keeps the shares at them whatever the parameters are.

# Relative to the total: the weighted sum of the shares' squared relative gaps, and the drift's.
calibration_tolerances <- c(values = 1e-18, drift = 1e-12)

# `read` is from read_rows().
calibrate_absorbed <- function(read, targets, adjust) {
  estimates <- with_absorbing_model(read$estimates, adjust, read$rows)
  known <- estimates$spec[["absorbed"]]
  estimates$spec["absorbed"] <- list(NULL)
  estimates <- focus_on_means(estimates, "probability", "type", NULL, NULL)
  problem <- problem_on(estimates, read$rows, value_predictor)
  x <- estimates$coefficients
  sums_at <- function(constants, with_slopes = FALSE) {
    if (!with_slopes) constants$drift <- NULL
    sum_by_label(vary_problem(problem, absorbed = constants), constants$labels, predicted_of_part,
      x = x, with_slopes = with_slopes
    )
  }
  labels <- rownames(sum_by_label(problem, NULL, predicted_of_part, x = x))
  constants <- starting_constants(labels, known, names(targets), x)
  first <- sums_at(constants)[, 1]
  wanted <- sum(first) * value_targets(targets, first / sum(first))
  counts <- list(chosen = wanted)
  constants$is_open <- unname(wanted > 0)
  solved <- solve_values(
    function(constants) wanted - sums_at(constants), constants, counts,
    calibration_tolerances[["values"]] * sum(wanted)
  )
  if (!isTRUE(solved$is_solved)) {
    abort_values_missed(wanted / sum(first), sums_at(solved$constants)[, 1] / sum(first))
  }
  slopes_at <- function(constants) -sums_at(constants, TRUE)[, seq_along(x), drop = FALSE]
  size <- colSums(slopes_at(solved$constants)^2 / ifelse(wanted > 0, wanted, Inf))
  constants <- solve_drift(
    slopes_at, solved$constants, counts, size, calibration_tolerances[["drift"]], solved$damping
  )
  first_open <- match(estimates$spec$model$opt_out, labels)[1]
  if (is.na(first_open)) first_open <- match(TRUE, constants$is_open)
  estimates$spec <- revise(estimates$spec,
    absorbed = from_references(constants, rep(first_open, length(labels))), focus = new_focus()
  )
  estimates$absorbed <- reported_constants(estimates$spec)
  estimates
}

with_absorbing_model <- function(estimates, adjust, rows) {
  if (!is.null(estimates$sampled)) {
    abort("unsupported", "A posterior cannot have absorbed constants.",
      i = "Calibrate its mean: `snm_estimates(posterior, coef(posterior), vcov(posterior))`."
    )
  }
  own <- estimates$spec$model$absorb
  if (inherits(adjust, "formula")) {
    read <- read_data_formula(estimates, adjust, "`adjust`")
    estimates <- read$fit
    adjust <- absorbed_column(read$expression)
  }
  if (!is.null(own) && !is.null(adjust) && !identical(adjust, own)) {
    abort("adjust", "The fit has constants for `{show_data(own)}`, so those are adjusted.",
      i = "Leave out `adjust`."
    )
  }
  if (is.null(own) && is.null(rows$newdata)) {
    estimates <- with_group_columns(estimates, list(adjust), list(rows$env))
  }
  estimates$spec$model$absorb <- own %||% adjust
  check_absorbable(estimates$spec$model)
  estimates
}

value_predictor <- function(estimates, frame) {
  spec <- with_open_market(spec_on(estimates, frame), frame)
  compile_outputs(spec, frame, fit_machine(estimates), probability_outputs(spec$model))
}

predicted_of_part <- function(compiled, x, with_slopes = FALSE) {
  if (with_slopes) {
    sums_by_value(compiled, compiled$core, x)
  } else {
    sums_by_value(compiled, without_parameters(compiled$core, x))
  }
}

# The `known` constants. A value that has none is open only if it is `targeted` or all are new.
starting_constants <- function(labels, known, targeted, x) {
  is_new <- is.null(known)
  known <- known %||% new_constants(character())
  at <- match(labels, known$labels)
  has_constant <- known$is_open[at] %in% TRUE
  lacking <- labels[is.na(at) & !labels %in% targeted]
  if (!is_new && length(lacking)) {
    abort("targets", "The fit has no constant for {name_list(lacking)}, so `targets` must name it.")
  }
  values <- constants_at(known, x)$values[at]
  values[!has_constant] <- if (any(has_constant)) mean(values[has_constant]) else 0
  new_constants(labels, values, has_constant | labels %in% targeted | is_new,
    at = x, drift = matrix(0, length(labels), length(x), dimnames = list(NULL, names(x)))
  )
}

# A share for each value. Here a target of 0 can be met, by closing it.
value_targets <- function(targets, shares) {
  targets <- check_targets(targets, names(shares))
  shares[names(targets)[targets == 0]] <- 0
  means <- list(labels = names(shares), values = list(before = cbind(unname(shares))))
  wanted <- read_targets(targets, means, fills_rest = TRUE)
  replace(wanted, is.na(wanted), 0)
}

abort_values_missed <- function(targets, shares) {
  worst <- utils::head(order(-abs(targets - shares)), 3)
  abort("targets", "The target of {name_list(names(targets)[worst[1]])} cannot be met.",
    x = "The closest shares found by adjusting the constants are
    {first_few(sprintf('%s = %.3g for %.3g', names(targets), shares, targets)[worst])}.",
    i = "A share cannot exceed that of the situations which offer the value. Values that are only
    offered together must add up to the share of their situations."
  )
}
