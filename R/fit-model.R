#' Estimate a discrete choice model
#'
#' Maximises the likelihood of a model from [snm_model()], or of one in mlogit's formula notation.
#' A model with random terms is estimated by maximum simulated likelihood. `vignette("methods")`
#' gives the formulas. For Bayesian estimation, see [snm_posterior()].
#'
#' @section Formulas:
#' `chosen ~ a | b | c` describes long data. The variables in `a` have a generic coefficient. Those
#' in `b` describe the person, and have a coefficient for each alternative except the `reference`.
#' Those in `c` have a coefficient for every alternative. There are alternative-specific constants
#' unless `b`, or a lone `a`, has `0` or `-1`. Coefficients have mlogit's names, such as
#' `(Intercept):boat` and `income:boat`. Without constants, a factor in `b` keeps all its levels.
#' Give `situation` and `alternative` unless the data are a `dfidx` object. Names that the model
#' generates from these are made syntactic, as in `sd_income.boat` and `X.Intercept..boat_class2`.
#' Another kind of choice may stand on the left, as in `snm_ranking(rank) ~ price`.
#'
#' @section Problems:
#' Bad data give an error of class `snm_error` that names the column and rows. A problem that
#' appears only during estimation gives a warning of class `snm_warning`. Examples are parameters
#' that are not identified, and estimates that diverge, as they do under separation. The fit is then
#' returned, is marked as not converged, and has `NA` standard errors for those parameters.
#'
#' @section Priors:
#' Under separation, or in a small class, the likelihood may have no finite maximum. With `priors`
#' the fit maximises the likelihood times the prior, as in
#' `priors = list(b_rare = snm_prior("normal", 0, 2.5))`. As in [snm_posterior()], a parameter's
#' name covers its copies in all classes, `.covariance` stands for the covariance of correlated
#' coefficients, and `.default` for all other parameters. A parameter without a prior stays free. A
#' prior is in the units of its parameter, so a scale of 2.5 suits a dummy but not a price in cents.
#'
#' The standard errors come from the curvature of the log posterior, and the robust ones count the
#' prior as further data. `gradient`, `hessian` and `trace` are those of the log posterior, and
#' optima are ranked by it. [logLik()] is the log-likelihood at the mode. Likelihood-ratio tests
#' refuse such a fit.
#'
#' @section Local optima:
#' A concave likelihood, such as that of a linear logit or an ordered model, has one optimum and
#' needs one starting point. Nested logits, mixed logits and latent class models start from the
#' estimates of the multinomial logit, unless the given `start` is better.
#'
#' Where local optima are likely, the fit runs a multistart: it tries further starting points until
#' the best optimum has been reached several times. That holds for latent classes, hybrid choice
#' models, panels in willingness-to-pay space, and most models without draws whose likelihood is not
#' concave. `vignette("methods")` lists the starting points and the stopping rules.
#'
#' The summary says how many starts reached the best optimum. The fit warns if only one did, or if a
#' run with divergent estimates reached a higher likelihood. No multistart can prove that there is
#' no better optimum.
#'
#' `snm_control(starts = n)` tries exactly `n` starting points. If `start` in the call gives every
#' parameter, as an earlier fit does, it is the only starting point. Numbered classes are ordered by
#' size, unless starts, bounds or fixed values tell them apart.
#'
#' @param model A model from [snm_model()], or a two-sided formula.
#' @param data Any data frame, a file's path (see [snm_read()]), [snm_shards()], or an arrow Table
#'   or Dataset. Inside [with()], as on mice's imputations, it may be left out.
#' @param subset,weights Looked up in `data`, as in [lm()]. Weights must not vary within a situation
#'   or a person.
#' @param na.action `na.fail` for an error on a missing value that matters, or `na.omit` to drop its
#'   whole situation.
#' @param panel `~ column` that identifies the person. Each person then has one set of draws and one
#'   class, and robust standard errors are clustered by person.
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
#'   * `passes`: the total number of rows evaluated, divided by the number of rows in the data. An
#'     evaluation with a share of the draws counts as that share.
#'   * `trace`: a data frame with a row for the start and for each step taken.
#'   * `optima`: after a multistart, the log-likelihoods that were reached, and how often. Starts
#'     that were dropped after screening share a row with `NA`.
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
