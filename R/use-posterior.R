#' The draws of a posterior
#'
#' @param x,object A posterior from [snm_posterior()].
#' @param parm Names or numbers of parameters; by default all.
#' @param level The probability of the equal-tailed intervals.
#' @param ... Not used.
#' @return `as.array()` gives iterations by chains by parameters. `as.matrix()` and
#'   `as.data.frame()` stack the chains. `coef()`, `vcov()` and `confint()` give the posterior's
#'   mean, covariance and quantiles.
#' @examples
#' posterior <- snm_posterior(choice ~ price, yogurt, situation = ~obsID, alternative = ~brand)
#' confint(posterior, "price")
#' mean(as.matrix(posterior)[, "price"] < -0.35)
#' @export
as.array.snm_posterior <- function(x, ...) {
  draws <- x$chains
  names(dimnames(draws)) <- c("iteration", "chain", "parameter")
  draws
}

#' @rdname as.array.snm_posterior
#' @export
as.matrix.snm_posterior <- function(x, ...) stack_chains(x$chains)

#' @rdname as.array.snm_posterior
#' @export
as.data.frame.snm_posterior <- function(x, ...) as.data.frame(stack_chains(x$chains))

#' @rdname as.array.snm_posterior
#' @export
coef.snm_posterior <- function(object, ...) object$coefficients

#' @rdname as.array.snm_posterior
#' @export
vcov.snm_posterior <- function(object, ...) {
  warn_of_dots(..., .known = c("complete", "verbose"))
  stats::cov(stack_chains(object$chains))
}

#' @rdname as.array.snm_posterior
#' @export
confint.snm_posterior <- function(object, parm, level = 0.95, ...) {
  check_no_dots(...)
  x <- stack_chains(object$chains)
  if (!missing(parm)) {
    parm <- if (is.character(parm)) parm else colnames(x)[parm]
    check_parameter_names(parm, "parm", colnames(x), colnames(x))
    x <- x[, parm, drop = FALSE]
  }
  intervals <- as.matrix(draws_table(t(x), level)[c("lower", "upper")])
  tails <- paste(format(50 * c(1 - level, 1 + level), trim = TRUE, digits = 3), "%")
  `dimnames<-`(intervals, list(colnames(x), tails))
}

#' @export
nobs.snm_posterior <- function(object, ...) as_count(count_observations(object$totals))

# A posterior has no maximum. This says so where AIC() would find no method.
#' @export
logLik.snm_posterior <- function(object, ...) check_fit(object)

# As wald_table(), from a column for each draw. `p` is twice the chance of the rarer sign.
draws_table <- function(values, level = 0.95) {
  tails <- (1 + c(-1, 1) * check_between(level, "level", 0, 1)) / 2
  estimate <- rowMeans(values)
  std_error <- sqrt(rowSums((values - estimate)^2) / (ncol(values) - 1))
  limits <- row_quantiles(values, tails)
  data.frame(
    estimate = estimate, std_error = std_error, z = estimate / std_error,
    p = pmin(2 * pmin(rowMeans(values <= 0), rowMeans(values >= 0)), 1),
    lower = limits[, 1], upper = limits[, 2], row.names = NULL
  )
}

# As quantile() on each row, in one sort; NA for a row that has one.
row_quantiles <- function(values, probs) {
  n <- ncol(values)
  sorted <- matrix(values[order(row(values), values, method = "radix")], n)
  at <- 1 + (n - 1) * probs
  below <- sorted[floor(at), , drop = FALSE]
  limits <- t(below + (at - floor(at)) * (sorted[ceiling(at), , drop = FALSE] - below))
  replace(limits, is.na(sorted[n, ]), NA)
}

# A fit, or else a posterior as a fit whose `sampled` field has the `most` draws that carry its
# uncertainty. With `conditional`, those are the draws for which it has kept the persons' own.
check_estimates <- function(fit, vcov = NULL, conditional = FALSE, most = 1000) {
  check_flag(conditional, "conditional")
  if (!inherits(fit, "snm_posterior")) {
    if (conditional) {
      abort("argument", "`conditional` needs a posterior from `snm_posterior()`.",
        i = "With a fit, average the results of `predict(fit, conditional = TRUE)`."
      )
    }
    return(check_fit(fit))
  }
  if (!is.null(vcov)) {
    abort("argument", "A posterior's uncertainty comes from its draws, so it takes no `vcov`.")
  }
  format_of(fit)
  x <- stack_chains(fit$chains)
  persons <- if (conditional && has_persons_that_differ(fit$spec$model)) respondents_of(fit)
  if (is_integrated(fit$spec)) most <- min(most, 400)
  fit$sampled <- list(
    x = x[persons$rows %||% evenly_spread(nrow(x), most), , drop = FALSE], all = x,
    persons = persons,
    has_own_rows = FALSE, # whether each situation is one that was sampled on, and its own person
    in_exponent = NULL, # whether each parameter is; see with_draws_at_mean()
    summarise = NULL # (values): a forecast, from a column for each draw; NULL for their mean
  )
  none <- logical(ncol(x))
  fit$covariance <- list(inverse = stats::cov(x), pressed = none, unknown = none)
  structure(unclass(fit), class = "snm_fit")
}

respondents_of <- function(posterior) {
  if (is.null(posterior$persons)) {
    abort("unsupported", "This posterior has no draws of its persons.",
      x = "Its likelihood was simulated, as that of a weighted model with draws is.",
      i = "`predict(conditional = TRUE)` weights each person's draws by their choices instead."
    )
  }
  if (!length(posterior$persons$rows)) {
    abort("argument", "The posterior has kept no draws of its persons.",
      i = "Sample it again, and leave out `person_draws`."
    )
  }
  posterior$persons
}

# The fit with adaptive draws placed at its estimates, for integrals over what a person may be.
with_draws_at_mean <- function(fit) {
  if (is_adaptive(fit$spec$draws) && !is.null(fit[["data"]]) &&
    length(draw_dimensions(fit$spec$model)) && can_place_draws(fit$spec$model)) {
    problem <- memory_problem(likelihood_on(fit, fit$data), scale = 1)
    plan <- fit$spec$draws$plan
    n <- max(512, if (!is.null(plan$anchor)) plan$n)
    fit$spec$draws <- current_draws(with_placed_draws(problem, fit$coefficients, n))
    fit$sampled$in_exponent <- is_in_exponent(problem)
  }
  fit
}

# `evaluate(core)` for the posterior's draw `x`. Placed draws follow the parameters along straight
# lines, which miss where an exponent has moved far. There, or if they fail, they are placed anew.
with_draws_near <- function(x, fit, core, evaluate) {
  anchor <- core$draws$plan$anchor
  if (is.null(anchor)) {
    return(evaluate(core))
  }
  if (!any(abs(x - anchor)[fit$sampled$in_exponent] > 1)) {
    values <- tryCatch(evaluate(core), snm_error_not_finite = function(e) NA)
    if (!anyNA(values)) {
      return(values)
    }
  }
  core$draws$plan$anchor <- as.double(x)
  core$draws$placed <- new_store()
  evaluate(core)
}

# Each unit's weighted log-likelihood, with a row for each of these draws. A person's draws are
# integrated out.
pointwise_loglik <- function(posterior, rows) {
  fit <- with_draws_at_mean(check_estimates(posterior))
  core <- likelihood_on(fit, own_frame(fit))$core
  values <- vapply(rows, function(row) {
    x <- unname(fit$sampled$all[row, ])
    with_draws_near(x, fit, core, function(core) {
      c(.Call(C_group_sums, placed_core(core, fine = TRUE), x, NULL, 0L, NULL, NULL))
    })
  }, numeric(core$data$n_units))
  matrix(values, length(rows), byrow = TRUE)
}
