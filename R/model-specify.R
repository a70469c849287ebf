#' Specify a discrete choice model
#'
#' A model says what to estimate, and holds no data. Utilities are arithmetic, as in Biogeme.
#'
#' @section Names:
#' A name in a formula is looked up first among the definitions, then among the declared parameters,
#' and then among the columns. Any other name is a new parameter that starts at 0. A parameter that
#' multiplies another or appears inside a function must be declared in `start`, `fixed` or `random`,
#' so that a misspelt column gives an error and does not become a parameter. If a scale multiplies a
#' linear expression in brackets, only the scale must be declared. A term with columns and no
#' parameter gives a warning unless it is written in `offset()`.
#'
#' `.data$x` is always the column. `.env$x` is the only way to use a value in your workspace. Such
#' values, and your own functions, are copied into the model when it is made.
#'
#' @section Expressions:
#' A part without parameters is ordinary R, evaluated once on the rows that `subset` keeps. In a
#' part with parameters you can use `+ - * / ^`, `exp()`, `expm1()`, `log()`, `log1p()`, `sqrt()`,
#' `abs()`, `pmax()`, `pmin()`, `ifelse()` on a condition of the data, and:
#'
#' * `dnorm()`, `pnorm()` and `plogis()`, with all their arguments. Their logs are accurate far into
#'   the tails.
#' * Your own functions, if their bodies are such arithmetic, with any assignments before it.
#' * `boxcox(x, lambda)`: `(x^lambda - 1) / lambda`, which is `log(x)` at `lambda = 0`.
#' * `draw("name", "normal")`: a standard normal draw for each person. `"uniform"` and
#'   `"triangular"` lie on \[-1, 1\]. With `level = "situation"` it is drawn again in each of a
#'   person's situations, for a taste that varies within a person or for an error component.
#' * `b * factor_column`: a parameter `b_<level>` for each level but the first, or for each of the
#'   factor's own [contrasts()]. In `b * x * factor_column` the first level has one too, unless it
#'   would cancel or other terms supply its coefficient, as `b_x * x` does. A blank or `#N/A` is
#'   missing.
#' * `b * piecewise(x, breaks)`: slopes `b_1`, `b_2`, ... for the segments between the breaks.
#' * `b * splines::ns(x, 3)`, or any other matrix: a coefficient for each column. Forecasts keep the
#'   knots of the fit.
#'
#' Where a column is 0, `x^lambda` is 0 for any `lambda` that is not negative.
#'
#' @section An opt-out:
#' On long data, `opt_out = "none"` names the alternative of choosing nothing. Its attributes may be
#' empty. It may also have no rows: it is then offered in every situation, and chosen where no row
#' is. If only some situations have its row, say in `available` where it was offered.
#'
#' * In a list of `utilities` it has its own, such as `~ asc_none + b_age * age`. Without its rows,
#'   those columns must be the same in all rows of a situation.
#' * A single formula for `utilities` or `available` applies to the other alternatives. The opt-out
#'   has the utility 0, so give that formula a constant.
#' * In a two-sided formula of [snm_fit()] it is the default `reference`, and the first and third
#'   parts do not apply to it. With `| 0` it still has a constant, `(Intercept):none`.
#'
#' [snm_shares()] lists the opt-out. [predict()] gives a value for each row, so if the opt-out has
#' no row, its probability is 1 minus the sum of the others in its situation. Rankings, counts and
#' fractions need rows for it.
#'
#' @section Differences between persons:
#' `random = c(b_time = "normal")` makes one coefficient random. The `b` of `b * brand`, or the
#' factor's own name, stands for the coefficients of all its levels. In a formula of [snm_fit()], so
#' does the name of any term, and `"(Intercept)"` stands for the constants.
#'
#' A distribution without a name applies to every coefficient that is not named or fixed, as in
#' `random = "normal"` or `random = c("normal", b_price = "negative_lognormal")`. That includes the
#' constants, but not the parameters of nests, of transformations such as `boxcox()`, or of draws.
#'
#' `covariates = ~ age + sex` adds `b_age * age + b_sex_male * (sex == "male")` to the mean of each
#' random `b`. For a lognormal coefficient the sum is inside the exponent. `b` itself is then the
#' mean where all those terms are 0, so centre a column such as age. To leave out one shift, fix it
#' at 0.
#'
#' `membership = ~ age + sex` adds such terms to the utility of each numbered class but the first,
#' with the parameters `membership_age_class2` and so on. [snm_classes()] describes the classes.
#'
#' Both formulas are read as by [lm()], and always have a constant. Each variable must be one
#' column, and must not vary within a person.
#'
#' @section Absorbed constants:
#' `absorb = ~ zone` adds an alternative-specific constant, or fixed effect, for each value of a
#' column of long data or of the alternatives in [snm_tables()]. The column may be coarser than the
#' alternative, as a brand is, or finer, as `~ product:market` is. There may be hundreds of
#' thousands of constants, since the fit solves for them and never forms their covariance matrix.
#'
#' They are kept in `fit$absorbed`, and left out of `coef()` and `vcov()`. The other estimates,
#' their standard errors, the log-likelihood and its degrees of freedom are those of constants that
#' are written out. Classes share the constants, and [snm_calibrate()] can move them.
#'
#' The standard errors of forecasts include the constants' uncertainty, and so need the fit's data.
#' With many constants, that part is approximate, and the result says so. `vignette("methods")` has
#' the details.
#'
#' * The first value has the constant 0, unless there is an `opt_out`. A group of values that never
#'   shares a choice set with the others has its own reference value.
#' * A value that nobody chose has the constant `-Inf`, and is unavailable. A value that the fit has
#'   not seen is an error in a forecast.
#' * A term that varies only with the column, such as a zone's size, is not identified. Regress
#'   `fit$absorbed` on it afterwards.
#' * Constants can be absorbed in logit models of single choices, counts and fractions, also with
#'   nests, classes and random coefficients. Random coefficients are then simulated with fixed Sobol
#'   draws; see [snm_draws()].
#'
#' @section A probit:
#' With `errors = "probit"` the errors are jointly normal. Their differences from the first
#' alternative's have the covariance `L L'`, where `L` is lower triangular and its first element
#' is 1. So with two alternatives the first has the probability `pnorm(V1 - V2)`.
#'
#' * The element in the column of alternative `b` and the row of `c` is the parameter `chol_b_c`,
#'   and `fixed` can restrict it. `L` starts where the errors are independent, and its diagonal is
#'   at least 0.05 unless `lower` says otherwise; at that bound the covariance is nearly singular.
#'   The summary gives standard deviations and correlations.
#' * To be identified, the covariance needs an attribute that varies by alternative, or choice sets
#'   that vary. The fit says if it has neither. On long data it also needs `alternative`.
#' * The likelihood can have several optima. With up to five alternatives the fit tries other starts
#'   if it ends near a singular covariance; with more, ask for them by `snm_control(starts = )`.
#' * A probability below about 1e-7 may come out too low, and the reported simulation error does not
#'   show it. So look for such outliers in `predict()`.
#' * `errors = "independent_probit"` has independent errors of variance 1/2, and no such parameters.
#'
#' [snm_draws()] says how the probabilities are integrated. A probit cannot have nests.
#'
#' @section Limits:
#' A model may have 5,000 parameters, 100 classes and 1,000 dimensions of draws. A situation may
#' have 1,048,576 alternatives if they all share one utility function and there are no nests except
#' those of `snm_nest(by = )`. That holds for single choices, counts, fractions and rankings. Other
#' models may have 10,000 alternatives, and a probit 20, or 200 with independent errors.
#'
#' An expression may have 10,000 terms in one sum, and 1,000 `ifelse()` branches that use one
#' definition. Expressions, nests and definitions may be nested 100 deep.
#'
#' @param utilities A named list of one-sided formulas, one for each alternative. For long data it
#'   may be one formula for all of them.
#' @param choice `~ column` with the chosen alternative. In long data it marks the chosen row with
#'   `TRUE`, 1 or `"yes"`. Or one of [snm_ranking()], [snm_best_worst()],
#'   [snm_dual_response()], [snm_counts()], [snm_fractions()] and [snm_quantities()]. A model with
#'   `outcomes` or `indicators` needs no `utilities` and `choice`.
#' @param codes The value that stands for each alternative in the `choice` column, or for long data
#'   in the `alternative` column. By default, the alternatives' names. Factors match by label.
#' @param available A named list of formulas that are logical or 0 and 1. Alternatives left out are
#'   always available. For long data it may be one formula. Values of an unavailable alternative are
#'   ignored, whatever they are.
#' @param start,fixed,lower,upper Named numeric vectors. Fixed parameters appear in the summary, but
#'   not in `coef()` or `vcov()`.
#' @param define A named list of formulas that other expressions, and later definitions, may use.
#' @param nests A named list of [snm_nest()].
#' @param random A named character vector such as `c(b_time = "normal")`. With `z` a draw, the
#'   coefficient becomes `b + sd_b * z` for `"normal"`, `"uniform"` and `"triangular"`;
#'   `exp(b + sd_b * z)` for `"lognormal"`; minus that for `"negative_lognormal"`; and
#'   `pmax(0, b + sd_b * z)` for `"censored_normal"`. See "Differences between persons" for all
#'   levels of a factor, or all coefficients at once.
#' @param correlated `TRUE` to correlate all random coefficients that are based on normal draws, or
#'   their names. `sd_b` is then the diagonal of a Cholesky factor, and `chol_b1_b2` is the weight
#'   of `b1`'s draw in the later `b2`.
#' @param classes A named list of [snm_class()], or a number of classes. With a number, each
#'   parameter `b` that is not fixed becomes `b_class1`, `b_class2`, ..., and `membership_class2`,
#'   ... are the classes' utilities in the membership logit.
#' @param outcomes,indicators Lists of [snm_continuous()], [snm_ordered()] or [snm_loglik()], named
#'   by column. An outcome enters the likelihood in each situation. An indicator, as in a hybrid
#'   choice model, enters it once for each person.
#' @param situation,alternative For long data, the columns that identify the choice situation and
#'   the alternative, each as `~ column`. An alternative without a row is unavailable. If all rows
#'   share one utility and the model names no alternative, `alternative` may be left out, and a row
#'   is then identified by its position in its situation.
#' @param errors `"logit"`, `"probit"` or `"independent_probit"`; see "A probit" below.
#' @param opt_out For long data, the name of an alternative that has no attributes, or no rows.
#' @param membership,covariates One-sided formulas of a person's columns. The probabilities of
#'   numbered `classes` depend on `membership`, and the means of `random` coefficients on
#'   `covariates`.
#' @param absorb `~ column`, for a constant for each of its values; see "Absorbed constants".
#' @param ... Must be empty. `panel`, `weights` and the like belong in [snm_fit()].
#' @return A list of class `snm_model`.
#' @seealso [snm_fit()] estimates it, and [update.snm_model()] changes it.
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
#' model
#' @export
snm_model <- function(utilities = NULL, choice = NULL, codes = NULL, available = NULL, start = NULL,
                      fixed = NULL, lower = NULL, upper = NULL, define = NULL, nests = NULL,
                      random = NULL, correlated = FALSE, classes = NULL, indicators = NULL,
                      situation = NULL, alternative = NULL, errors = "logit", outcomes = NULL,
                      opt_out = NULL, membership = NULL, covariates = NULL, absorb = NULL, ...) {
  check_model_arguments(...names() %||% rep("", ...length()))
  build_model(expecting_formulas(mget(model_arguments)))
}

model_arguments <- setdiff(names(formals(snm_model)), "...")

# Reads the arguments in `given`. The other parts are those of the model `kept`.
build_model <- function(given, kept = list(), captures = new_captures()) {
  model <- lapply(stats::setNames(nm = model_parts), function(what) {
    if (what %in% names(given)) read_part(given[[what]], what, captures) else kept[[what]]
  })
  model <- with_person_columns(without_idle_terms(model, given))
  check_purpose(model)
  check_shape(model)
  model["choice"] <- list(with_errors(model$choice, model$errors))
  model <- do.call(new_model, quote = TRUE, c(
    model, mget(c("values", "functions", "draws"), captures),
    list(
      correlated = read_correlated(given[["correlated"]], model$random),
      codes = read_model_codes(given[["codes"]], model)
    )
  ))
  if (!is.null(model$codes)) {
    check_alternatives(model, names(model$codes))
  }
  check_definitions(model)
  check_absorbable(model)
  for (outcome in model_outcomes(model)) kind_of(outcome)$check_model(outcome, model)
  model
}

read_part <- function(value, what, captures) {
  switch(what,
    define = read_formulas(value, what, captures),
    utilities = ,
    available = read_by_alternative(value, what, captures),
    start = ,
    fixed = check_values(value, what),
    lower = ,
    upper = check_values(value, what, finite = FALSE),
    nests = read_nests(value, captures),
    classes = read_classes(value, captures),
    outcomes = ,
    indicators = read_outcomes(value, what, captures),
    errors = check_option(value %||% "logit", what, c("logit", "probit", "independent_probit")),
    random = check_random(value),
    membership = ,
    covariates = read_person_terms(value, what, captures),
    opt_out = read_opt_out(value),
    absorb = read_absorb(value, captures),
    choice = read_choice(value, captures),
    if (!is.null(value)) read_formula(value, paste0("`", what, "`"), captures)
  )
}

model_parts <- c(
  "define", "utilities", "available", "choice", "situation", "alternative", "start", "fixed",
  "lower", "upper", "nests", "classes", "outcomes", "indicators", "random", "errors", "opt_out",
  "membership", "covariates", "absorb"
)

read_opt_out <- function(name) {
  if (is_number(name)) {
    return(format(name, scientific = FALSE, digits = 15))
  }
  if (!is.null(name) && !(is_string(name) && nzchar(name))) {
    abort("model", "`opt_out` must name one alternative, as in `opt_out = \"none\"`.")
  }
  name
}

# One formula for all alternatives gives a list without names.
read_by_alternative <- function(formulas, what, captures) {
  if (inherits(formulas, "formula")) {
    return(list(read_formula(formulas, paste0("`", what, "`"), captures)))
  }
  check_limit(length(formulas), "alternatives", "alternatives")
  read_formulas(formulas, what, captures)
}

check_purpose <- function(model) {
  has_choice <- !is.null(model$choice)
  if (has_choice != (length(model$utilities) > 0) || !length(model_outcomes(model))) {
    abort("model", "A model needs `utilities` and `choice`.",
      i = "If there is no choice, leave out both and give `outcomes` or `indicators`."
    )
  }
  if (!has_choice && length(c(model$available, model$nests))) {
    abort("model", "`available` and `nests` need `utilities` and `choice`.")
  }
  twice <- intersect(names(model$outcomes), names(model$indicators))
  if (length(twice)) {
    abort("model", "{name_list(twice)} cannot be in both `outcomes` and `indicators`.")
  }
}

# Whether one utility serves all rows of long data, whichever alternative they are.
treats_alike <- function(model) {
  (is_shared(model$utilities) || is.null(model$choice)) && is.null(names(model$available)) &&
    !nests_need_labels(model) && is.null(model$opt_out) && !choice_needs_labels(model)
}

nests_need_labels <- function(model) {
  length(model$nests) > 0 && (is.null(nest_by(model)) || !suits_axis(model))
}

# A probit without labels may yet be binary.
choice_needs_labels <- function(model) {
  isTRUE(ask_choice(model, "names_alternatives")) ||
    (has_free_covariance(model) && !is.null(model$alternative))
}

is_unlabelled <- function(model) !is.null(model$situation) && is.null(model$alternative)

check_shape <- function(model) {
  if (is.null(model$situation) && !is.null(model$alternative)) {
    abort("model", "Long data need `situation` as well as `alternative`.")
  }
  if (!is.null(model$opt_out) && (is_unlabelled(model) || is.null(model$choice))) {
    abort_opt_out()
  }
  if (is_unlabelled(model) && !treats_alike(model)) {
    abort("model", "The model names alternatives, so long data need `alternative = ~ column`.",
      i = "It may be left out only with one formula for `utilities` and `available`, and no nests."
    )
  }
}

abort_opt_out <- function() {
  abort("model", "`opt_out` needs a choice on long data, with `situation` and `alternative`.",
    i = "On wide data an opt-out is a utility without attributes, such as `none = ~ asc_none`."
  )
}

read_model_codes <- function(codes, model) {
  if (!is.null(model$choice) && !is_unlabelled(model)) {
    return(check_codes(codes, model$utilities))
  }
  if (!is.null(codes)) {
    abort("model", "`codes` need a `choice`, and on long data `alternative = ~ column`.")
  }
}

check_codes <- function(codes, utilities) {
  if (!is_shared(utilities) && length(utilities) < 2) {
    abort("model", "`utilities` must have at least two alternatives.")
  }
  alternatives <- names(utilities) %||% names(codes)
  if (is.null(codes)) {
    return(stats::setNames(alternatives, alternatives))
  }
  codes <- unlist(codes)
  codes <- stats::setNames(as.vector(codes), names(codes))
  if (is.null(names(codes)) && length(codes) == length(alternatives)) {
    names(codes) <- alternatives
  }
  if (!has_unique_names(codes) || !setequal(names(codes), alternatives)) {
    abort("model", "`codes` must give one value for each of {name_list(alternatives)}.")
  }
  if (anyNA(codes) || anyDuplicated(codes)) {
    abort("model", "`codes` must all differ, and none may be missing.")
  }
  codes[alternatives]
}

check_alternatives <- function(model, alternatives) {
  named <- list(available = names(model$available), opt_out = model$opt_out)
  for (what in names(named)) {
    unknown <- setdiff(named[[what]], alternatives)
    if (length(unknown)) {
      abort("model", "`{what}` names {name_list(unknown)}, which is not an alternative.",
        i = "{suggest_name(unknown[1], alternatives)}"
      )
    }
  }
  check_nesting(model$nests, alternatives)
}

check_definitions <- function(model) {
  defined <- names(model$define)
  for (i in seq_along(defined)) {
    too_early <- intersect(names_in(model$define[[i]]), defined[i:length(defined)])
    if (length(too_early)) {
      abort("model", "The definition `{defined[i]}` uses `{too_early[1]}` before it is defined.",
        i = "Reorder `define`, or write `.data${too_early[1]}` for a column of that name."
      )
    }
  }
  twice <- intersect(defined, c(names(model$start), names(model$fixed), names(model$random)))
  if (length(twice)) {
    abort("model", "{name_list(twice)} cannot be both a definition and a parameter.")
  }
}

check_model_arguments <- function(given, accepted = model_arguments) {
  for (name in setdiff(given, accepted)) {
    abort("argument", "`{name}` is not an argument.",
      i = if (name %in% names(mlogit_arguments)) {
        "For mlogit's `{name}`, use {mlogit_arguments[[name]]}."
      } else if (name %in% fit_arguments) {
        "It belongs in `snm_fit()`, not in the model."
      } else {
        "{suggest_name(name, accepted)}"
      }
    )
  }
}

fit_arguments <- c(
  "data", "subset", "weights", "na.action", "panel", "cluster", "draws", "method", "control"
)

mlogit_arguments <- c(
  rpar = "`random`", correlation = "`correlated`", reflevel = "`reference`", constPar = "`fixed`",
  R = "`draws`", halton = "`draws`", chid.var = "`situation`", alt.var = "`alternative`",
  id.var = "`panel`", idx = "`situation` and `alternative`", probit = '`errors = "probit"`',
  ranked = "`snm_ranking(rank)` on the left of the formula",
  un.nest.el = "the same scale in each `snm_nest()`",
  alt.subset = "`subset`, and drop the situations in which another alternative was chosen"
)
