#' Estimate a discrete choice model
#'
#' Maximises the likelihood of a model from [snm_model()], or of one in mlogit's formula notation.
#'
#' @section Formulas:
#' `chosen ~ a | b | c` describes long data. The variables in `a` have one coefficient. Those in `b`
#' belong to the person, and have one for each alternative but the `reference`. Those in `c` have
#' one for every alternative. There are constants unless `b`, or a lone `a`, has `0` or `-1`.
#' Coefficients have mlogit's names, such as `(Intercept):boat` and `income:boat`. Without
#' constants, a factor in `b` keeps all its levels. Give `situation` and `alternative` unless the
#' data are a `dfidx` object. Names that the model generates from these are made syntactic, as in
#' `sd_income.boat` and `X.Intercept..boat_class2`.
#'
#' @section Problems:
#' Bad data give an error of class `snm_error` that names the column and rows. A problem that shows
#' only in the fit gives a warning of class `snm_warning`: parameters that are not identified, or
#' that run to infinity. The fit is then kept, has not converged, and has `NA` errors for them.
#'
#' @section Starting values:
#' Nested and mixed models, and numbered classes, begin from the plain logit's estimates, unless the
#' given `start` is better. Spreads start at a size that suits their columns.
#'
#' @param model A model from [snm_model()], or a two-sided formula.
#' @param data Any data frame, a file's path (see [snm_read()]), or [snm_shards()].
#' @param subset,weights Looked up in `data`, as in [lm()]. Weights must not vary within a situation
#'   or a person.
#' @param na.action `na.fail` for an error on a missing value that matters, or `na.omit` to drop its
#'   whole situation.
#' @param panel `~ column` with the person. Draws, classes and robust errors then go by person.
#' @param cluster `~ column` for clustered standard errors.
#' @param start A named vector or an earlier fit. It overrides the model's `start`.
#' @param draws From [snm_draws()], for models with random terms.
#' @param method One of [snm_methods].
#' @param control From [snm_control()].
#' @param ... With a formula: `reference`, the alternative without a constant (by default the
#'   first), and any argument of [snm_model()].
#' @return A list of class `snm_fit`, which [saveRDS()] stores whole. Use [summary.snm_fit()],
#'   [coef()], [vcov.snm_fit()] and [predict.snm_fit()]. These fields are stable:
#'
#'   * `converged`, `message` and `distance`: how the optimizer ended; see [snm_control()].
#'   * `iterations`, and `epochs`, which counts the batches drawn in units of the whole data.
#'   * `passes`: the rows in every evaluation, over the rows in the data. An evaluation with a share
#'     of the draws counts as that share.
#'   * `trace`: a data frame with a row for the start and for each step taken.
#'   * `optima`: with several starts, the log-likelihoods reached and how often.
#'   * `format`: the version of the stored form.
#' @examples
#' model <- snm_model(
#'   utilities = list(
#'     train = ~ asc_train + b_time * TRAIN_TT + b_cost * TRAIN_CO * (GA == 0),
#'     sm = ~ b_time * SM_TT + b_cost * SM_CO * (GA == 0),
#'     car = ~ asc_car + b_time * CAR_TT + b_cost * CAR_CO
#'   ),
#'   choice = ~CHOICE,
#'   codes = c(train = 1, sm = 2, car = 3),
#'   available = list(car = ~CAR_AV)
#' )
#' summary(snm_fit(model, swissmetro, subset = CHOICE != 0))
#'
#' snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand)
#' @export
snm_fit <- function(model, data, subset, weights,
                    na.action = na.fail, # nolint: object_name_linter.
                    panel = NULL, cluster = NULL, start = NULL, draws = snm_draws(),
                    method = "adaptive", control = snm_control(), ...) {
  if (missing(model) || missing(data)) {
    abort("argument", "`snm_fit()` needs a `model` and `data`.")
  }
  control <- as_control(control)
  check_method(method, control)
  start <- as_start(start)
  request <- new_request(
    model, if (!missing(subset)) substitute(subset), if (!missing(weights)) substitute(weights),
    parent.frame(), na.action, panel, cluster, draws, start_names(start)
  )
  bound <- bind_request(request, data, control, list(...))
  fit <- estimate(bound, start, method, control)
  fit$call <- storable_call(as.call(c(quote(snm_fit), as.list(match.call())[-1])))
  fit$arguments <- list( # for update()
    start = if (inherits(start, "snm_fit")) {
      start$coefficients[names(start$coefficients) %in% names(fit$coefficients)]
    } else {
      start
    },
    draws = draws, na.action = if (request$omit_missing) "na.omit" else "na.fail"
  )
  fit
}

as_start <- function(start) {
  if (inherits(start, "snm_fit")) check_format(start) else check_values(start, "start")
}

start_names <- function(start) names(if (inherits(start, "snm_fit")) stats::coef(start) else start)

new_fit <- function(bound, run, diagnosis, method, control) {
  scale <- bound$problem$weight_scale
  names <- bound$parameters$names
  trace <- trace_of(run)
  trace$value <- -trace$value * bound$totals[["weight"]]
  trace$draws[trace$draws == 0] <- bound$draws$n %||% NA
  names(trace)[match(c("value", "criterion"), names(trace))] <- c("loglik", "distance")
  control$normalise <- NULL
  structure(list(
    format = current_format, coefficients = run$x, fixed = bound$parameters$fixed,
    lower = bound$parameters$lower, upper = bound$parameters$upper,
    spreads = bound$parameters$spreads,
    loglik = -run$at$value / scale, totals = bound$totals,
    gradient = stats::setNames(-run$at$gradient / scale, names),
    hessian = with_names(-run$at$hessian / scale, names),
    covariance = list(
      inverse = diagnosis$inverse * scale, outer = run$at$outer / scale,
      robust = run$at$outer_squared / scale^2, cluster = cluster_outer(bound, run$x),
      pressed = diagnosis$pressed, unknown = diagnosis$unknown
    ),
    converged = run$status %in% c("converged", "kink") && !length(diagnosis$problems),
    message = diagnosis$ending %||% describe_ending(run, "distance"),
    problems = vapply(diagnosis$problems, conditionMessage, ""),
    distance = if (is.na(run$criterion)) NA_real_ else run$criterion,
    iterations = run$iterations, epochs = run$epochs, passes = run$passes,
    trace = trace, optima = run$optima, method = method, control = control,
    model = bound$model, panel = bound$panel, cluster = bound$cluster,
    weighted_by = bound[["weights"]], draws = bound$draws,
    weighted = isTRUE(bound$weighted) || !is.null(bound$layout$weights),
    simulation_error = simulation_error(bound, run$x, -run$at$value / scale),
    data = if (control$keep_data) bound$frame, shards = bound$shards,
    signature = if (!control$keep_data && is.null(bound$shards)) frame_signature(bound$frame)
  ), class = "snm_fit", cluster = if (control$keep_data) bound$layout$cluster) # sandwich reads it
}

# The sum of c c', with c a cluster's weighted scores.
cluster_outer <- function(bound, x) {
  if (is.null(bound$cluster)) {
    return(NULL)
  }
  sums <- if (is.null(bound$shards)) {
    group_sums(bound$problem, x, group = bound$layout$cluster)
  } else {
    bound$problem$cluster_sums(x)
  }
  if (nrow(sums) < 2) {
    abort("cluster", "All rows are in one cluster, so clustered errors would be 0.",
      i = "Check `cluster`."
    )
  }
  structure(crossprod(sums[, -1, drop = FALSE]), n_clusters = nrow(sums))
}
