#' Estimate a discrete choice model
#'
#' Maximises the likelihood of a model from [snm_model()], or of one in mlogit's formula notation.
#' For Bayesian estimation, see [snm_posterior()].
#'
#' @section Formulas:
#' `chosen ~ a | b | c` describes long data. The variables in `a` have one coefficient. Those in `b`
#' belong to the person, and have one for each alternative but the `reference`. Those in `c` have
#' one for every alternative. There are constants unless `b`, or a lone `a`, has `0` or `-1`.
#' Coefficients have mlogit's names, such as `(Intercept):boat` and `income:boat`. Without
#' constants, a factor in `b` keeps all its levels. Give `situation` and `alternative` unless the
#' data are a `dfidx` object. Names that the model generates from these are made syntactic, as in
#' `sd_income.boat` and `X.Intercept..boat_class2`. Another kind of choice may stand on the left, as
#' in `snm_ranking(rank) ~ price`.
#'
#' @section Problems:
#' Bad data give an error of class `snm_error` that names the column and rows. A problem that shows
#' only in the fit gives a warning of class `snm_warning`: parameters that are not identified, or
#' that run to infinity. The fit is then kept, has not converged, and has `NA` errors for them.
#'
#' @section Priors:
#' Under separation, or in a small class, the likelihood may have no finite maximum. With `priors`
#' the fit maximises the likelihood times the prior, as in
#' `priors = list(b_rare = snm_prior("normal", 0, 2.5))`. The names are those of [snm_posterior()]:
#' a parameter's, which covers all its classes, `.covariance` for correlated coefficients, and
#' `.default` for all others. A parameter without a prior stays free. A prior is in the units of its
#' parameter, so a scale of 2.5 suits a dummy but not a price in cents.
#'
#' The standard errors come from the curvature of the log posterior, and the robust ones count the
#' prior as further data. `gradient`, `hessian` and `trace` are those of the log posterior, and
#' optima are ranked by it. [logLik()] is the log-likelihood at the mode. Likelihood-ratio tests
#' refuse such a fit.
#'
#' @section The search for the best optimum:
#' A concave likelihood, as of a linear logit or an ordered answer, has one optimum and gets one
#' start. Nested and mixed models, and numbered classes, begin from the plain logit's estimates,
#' unless the given `start` is better. Spreads start at a size that suits their columns. These
#' models get more starts:
#'
#' * **Classes** start from deals of the persons by their scores, and from the best optimum so far
#'   with one class dissolved and another split. The search stops when its best optimum has been
#'   reached 3 times, and has stood for 18 starts with 2 classes, for 6 and 2 a class with more, or
#'   for 8 with draws.
#' * **Latent variables** start from loadings near 0, which are fitted while the variables keep
#'   their scale. The best optimum must be reached twice.
#' * **Panels in willingness-to-pay space**, or otherwise not linear in their random coefficients,
#'   start around the first start and the best optimum if their draws are adaptive and independent.
#'   That must be reached twice and stand for 7 starts.
#' * **Other models without draws** start around the first start and the best optimum. That must be
#'   reached twice and stand for 2 starts; with kinks or no choice, 3 times and for 8; with
#'   cross-nests, 3 times and for 12.
#'
#' Any other model with draws gets one start. So does a linear probit with more than five
#' alternatives, or whose first optimum has a covariance far from singular.
#'
#' A search also ends after 8 to 24 starts, or with classes after 10 more than twice the number for
#' which an optimum must stand. Without classes it goes on to that limit if it has seen a higher
#' point that is no optimum. Starts are screened on a sample and few draws, and those that may be
#' the best are finished on all the data. The summary says how many reached the best optimum. It is
#' a warning if only one did, or if a higher likelihood was seen on a path to infinity. No search
#' proves that there is nothing better.
#'
#' With classes, cross-nests or kinks, two optima can lie side by side. So if the search had all the
#' data and no draws, it looks 2.5 errors to each side of the best, and goes on from a point that is
#' unduly high.
#'
#' `snm_control(starts = n)` tries exactly `n`. A `start` in the call that gives every parameter, as
#' an earlier fit does, is the only one. Numbered classes are ordered by size, unless starts, bounds
#' or fixed values tell them apart.
#'
#' @param model A model from [snm_model()], or a two-sided formula.
#' @param data Any data frame, a file's path (see [snm_read()]), [snm_shards()], or an arrow Table
#'   or Dataset. Inside [with()], as on mice's imputations, it may be left out.
#' @param subset,weights Looked up in `data`, as in [lm()]. Weights must not vary within a situation
#'   or a person.
#' @param na.action `na.fail` for an error on a missing value that matters, or `na.omit` to drop its
#'   whole situation.
#' @param panel `~ column` with the person. Draws, classes and robust errors then go by person.
#' @param cluster `~ column` for clustered standard errors, or `~ a + b` for two-way clusters.
#' @param start A named vector or an earlier fit. It overrides the model's `start`.
#' @param draws From [snm_draws()], for models with random terms and multinomial probits.
#' @param method One of [snm_methods].
#' @param control From [snm_control()].
#' @param ... With a formula: `reference`, the alternative without a constant (by default the
#'   first), and any argument of [snm_model()].
#' @param priors A named list of [snm_prior()]s, which makes the fit a posterior mode; see below.
#' @return A list of class `snm_fit`, which [saveRDS()] stores whole. Use [summary.snm_fit()],
#'   [coef()], [vcov.snm_fit()] and [predict.snm_fit()]. These fields are stable:
#'
#'   * `converged`, `message` and `distance`: how the optimizer ended; see [snm_control()].
#'   * `iterations`, and `epochs`, which counts the batches drawn in units of the whole data.
#'   * `passes`: the rows in every evaluation, over the rows in the data. An evaluation with a share
#'     of the draws counts as that share.
#'   * `trace`: a data frame with a row for the start and for each step taken.
#'   * `optima`: after a search, the log-likelihoods reached and how often. Starts that fell behind
#'     on a sample or on few draws share a row with `NA`.
#'   * `draws`, `simulation_shift` and `simulation_error`: see [snm_draws()].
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
                    method = "adaptive", control = snm_control(), ..., priors = NULL) {
  if (missing(data)) {
    data <- table_of_with(parent.frame())
  }
  if (missing(model) || is.null(data)) {
    abort("argument", "`snm_fit()` needs a `model` and `data`.")
  }
  control <- as_control(control)
  check_method(method, control)
  start <- as_start(start)
  selection <- new_selection(
    if (!missing(subset)) substitute(subset), if (!missing(weights)) substitute(weights),
    parent.frame(), omits_missing(na.action)
  )
  draft <- draft_spec(model, panel, cluster, draws, start_names(start))
  problem <- with_priors(open_problem(draft, data, selection, control, list(...)), priors)
  best <- estimate(problem, start, method, control)
  arguments <- stored_arguments(start, draws, selection, problem$parameters, priors)
  fit <- new_fit(best, method, control, match.call(), arguments)
  inform_of_constants(fit$spec)
  signal_warnings(warnings_of(best, fit))
  fit
}
