# The uncertainty of absorbed constants in a forecast.
#
# Their estimates are delta(x) + U t, where delta(x) follows the parameters by its drift. The
# further parameters t are 0, and have a covariance. With few constants U picks out each one that is
# free, and the covariance is exact. With many, the columns of U are the changes that the residuals
# of one group of the data cause, so that U U' estimates their covariance.

# An exact covariance costs the square of the constants for each row, which may add up to this.
most_exact_work <- 1e11

# So many groups give a standard error to 1 / sqrt(2 * 64), or 9%.
n_constant_groups <- 64L

# As as_estimates(), with further parameters for any absorbed constants.
forecast_estimates <- function(x, vcov, conditional = FALSE, with_errors = TRUE) {
  estimates <- as_estimates(x, vcov, conditional, with_errors = with_errors)
  is_absorbing <- with_errors && inherits(x, "snm_fit") && !is.null(estimates$absorbed)
  if (is_absorbing) estimates_with_constants(x, vcov) else estimates
}

own_likelihood <- function(fit) {
  problem_on(fit, NULL, whole_likelihood, with_choice = TRUE)
}

whole_likelihood <- function(fit, frame) likelihood_on(fit, frame, fit$spec)

# The fit with further parameters, at 0, whose `directions` are the columns of U.
with_directions <- function(fit, directions) {
  names <- paste0(".constant", seq_len(ncol(directions)))
  each <- function(value) stats::setNames(rep(value, length(names)), names)
  constants <- fit$spec$absorbed
  fit$spec <- revise(fit$spec,
    order = c(fit$spec$order, names),
    absorbed = revise(constants,
      at = c(constants$at, each(0)), drift = cbind(constants$drift, `colnames<-`(directions, names))
    )
  )
  revise(fit,
    coefficients = c(fit$coefficients, each(0)), lower = c(fit$lower, each(-Inf)),
    upper = c(fit$upper, each(Inf))
  )
}

estimates_with_constants <- function(fit, vcov, most_work = most_exact_work) {
  estimates <- fit_estimates(fit, vcov, with_errors = TRUE)
  is_free <- is_free_constant(fit$spec$absorbed)
  n_rows <- fit$totals[["situations"]] * max(length(fit$spec$codes), 2)
  found <- if (!any(is_free)) {
    return(estimates)
  } else if (is.null(fit[["data"]]) && is_one_frame(fit, NULL)) {
    unknown_constants(is_free)
  } else if (n_rows * sum(is_free)^2 <= most_work && sum(is_free) <= limits$parameters / 5) {
    exact_constants(fit, is_free, if (estimates$errors == "given") "hessian" else vcov)
  } else {
    simulated_constants(fit)
  }
  own <- seq_along(fit$coefficients)
  n <- ncol(found$directions)
  covariance <- found$covariance %||% diag(found$variance, length(own) + n)
  covariance[own, own] <- estimates$covariance
  estimates <- with_directions(estimates, found$directions)
  revise(estimates,
    covariance = with_names(covariance, names(estimates$coefficients)),
    is_held = c(estimates$is_held, logical(n)), notes = c(estimates$notes, found$note)
  )
}

unknown_constants <- function(is_free) {
  list(
    directions = cbind(sin(seq_along(is_free)) * is_free), variance = NA_real_,
    note = "The absorbed constants' uncertainty needs the fit's data, which it did not keep."
  )
}

# Every type of covariance follows from a fit's pieces, as if the constants had been written out.
exact_constants <- function(fit, is_free, vcov) {
  directions <- matrix(0, length(is_free), sum(is_free))
  directions[cbind(which(is_free), seq_len(sum(is_free)))] <- 1
  wide <- with_directions(fit, directions)
  problem <- own_likelihood(wide)
  x <- wide$coefficients
  at <- Reduce(function(a, b) Map(`+`, a, b), map_problem(problem, all_sums_of_part, x = x))
  own <- seq_along(fit$coefficients)
  added <- length(own) + seq_len(sum(is_free))
  inverse <- 0 * at$hessian # the drift makes the two blocks orthogonal
  inverse[own, own] <- fit$covariance$inverse
  inverse[added, added] <- pseudo_inverse(at$hessian[added, added, drop = FALSE])
  pad <- function(flags) c(flags, logical(length(added)))
  wide$hessian <- -at$hessian
  wide$covariance <- c(score_products(problem, x, at), list(
    inverse = inverse, cluster = cluster_outer(problem, x), pressed = pad(fit$covariance$pressed),
    unknown = pad(fit$covariance$unknown)
  ))
  list(directions = directions, covariance = covariance_of(wide, vcov))
}

all_sums_of_part <- function(compiled, x) {
  evaluate_objective(compiled$core, x, "all")
}

simulated_constants <- function(fit) {
  labels <- fit$spec$absorbed$labels
  problem <- own_likelihood(fit)
  counts <- count_values(problem, labels)
  x <- fit$coefficients
  steady <- vary_problem(problem, absorbed = revise(fit$spec$absorbed, drift = NULL))
  sums <- unname(sum_by_label(steady, labels, grouped_residuals, x = x))
  sums <- sums[, colSums(sums != 0) > 0, drop = FALSE]
  sums <- cbind(matrix(0, length(labels), length(x)), sums * sqrt(1 + 1 / max(ncol(sums) - 1, 1)))
  added <- seq_len(ncol(sums)) > length(x)
  first <- sums / ifelse(counts$chosen > 0, counts$chosen, Inf)
  wide <- with_directions(fit, first[, added, drop = FALSE])
  constants <- wide$spec$absorbed
  information <- c(abs(diag(fit$hessian)), colSums(sums * first)[added])
  slopes_at <- residual_slopes(own_likelihood(wide), constants, counts, information)
  solved <- solve_drift(
    function(constants) sums + slopes_at(constants), constants, counts, information,
    profile_tolerances[["rough_drift"]]
  )
  list(
    directions = solved$drift[, added, drop = FALSE], variance = 1,
    note = "The absorbed constants' part of the standard errors is simulated, to about 9%."
  )
}

# A cluster stays in one group, whichever shards hold it.
grouped_residuals <- function(compiled, x) {
  layout <- compiled$layout
  group <- if (is.null(layout$cluster)) {
    seq_len(layout$n_units) + (compiled$frame$offset %||% 0)
  } else {
    floor(key_ranks(id_keys(layout$cluster_ids[[1]])) * 2^20)[layout$cluster]
  }
  group <- group[group_of_members(layout$persons, layout$n_situations)] %% n_constant_groups + 1
  sums <- residuals_of_part(compiled, x, new_variant(), segment = as.integer(group))
  cbind(sums, matrix(0, nrow(sums), n_constant_groups - ncol(sums)))
}
