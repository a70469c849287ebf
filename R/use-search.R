#' Search among specifications
#'
#' Fits the variants of a model that `vary` describes, and ranks them. If there are no more than
#' `budget`, it fits them all.
#'
#' **Standard errors and p-values after a search are optimistic.** They take no account of the
#' models that were tried and dropped, and the best model's validation score is optimistic too. Keep
#' some data out of the search, and check the chosen model on them with [snm_validate()].
#'
#' @section Options:
#' `vary` has named dimensions, each with named options. An option is `NULL`, or a list of arguments
#' of [snm_model()]. A combination takes one option from each dimension, in order.
#'
#' * `define`, `utilities`, `available`, `nests`, `classes`, `outcomes`, `indicators`, `random`,
#'   `start`, `fixed`, `lower` and `upper` merge by name: an element replaces its namesake or is
#'   added, and one that is `NULL` removes it. Any other value replaces the whole argument.
#' * A start, bound, fixed value or distribution is ignored in a combination that lacks its
#'   parameter.
#' * A dimension that is named after an argument may list its values, as in
#'   `vary = list(classes = 2:6)`.
#' * With a two-sided formula, an option may have `formula = . ~ . + x`, as in
#'   [update()][update.snm_fit].
#'
#' @section The search:
#' With more combinations than `budget`, it begins with each dimension's first option. It then fits
#' the neighbours of the best model whose neighbours are untried, which differ from it in one
#' dimension, and the combination of the changes that helped. After a step that found nothing better
#' it turns to a model on the Pareto front. It may miss the best combination.
#'
#' A fit starts from a neighbour's estimates where they are better than its own start, and afresh if
#' it then does not converge or is weakly identified. Models that tend to have several optima always
#' start afresh: those with draws, classes, cross-nests or kinks. Results do not depend on
#' `workers`.
#'
#' All rows use the same situations. Under `na.omit`, those that any combination tried must drop are
#' dropped from all, with a message. A combination that fails is a row with its `reason`. An
#' interrupt returns the rows that are done.
#'
#' @param model A model from [snm_model()], or a two-sided formula.
#' @param data,... As in [snm_fit()].
#' @param vary The dimensions and their options.
#' @param criterion `"BIC"`, `"AIC"`, or `"validation"` for the held-out log-likelihood. Use that
#'   for fractions, and for weights that are not counts. `"BIC_persons"` and `"CAIC_persons"` take
#'   the number of persons as the sample size, as is usual in choosing the number of latent classes.
#' @param rule What a model must meet: a formula of its parameters, such as `~ b_cost < 0`, or a
#'   function of its fit that returns `TRUE` or `FALSE`. In a formula, a condition on a parameter
#'   that the model lacks is met, and a fixed one has its value.
#' @param budget The most combinations to fit.
#' @param folds For validation, as in [snm_validate()].
#' @param workers A number of local workers, where 1 means none, or a cluster as in [snm_shards()].
#'   Each gets a copy of the data. By default, a long search of quick fits on up to 200,000 rows
#'   starts as many as [snm_control()] has `threads`.
#' @param progress Whether to show a progress bar.
#' @param search The result of `snm_search()`, or some of its rows.
#' @param row The position of a row in `search`.
#' @return `snm_search()` returns a data frame of class `snm_search`, with a row for each
#'   combination tried. Those that converged and meet the rule come first, and then the best by the
#'   criterion. It keeps the data, but no fits. Its columns are the dimensions, and:
#'
#'   * `loglik`, `parameters`, `AIC`, `BIC` and `converged`.
#'   * `pareto`: whether it converged and meets the rule, and no other such model has a higher
#'     log-likelihood with no more parameters, or as high a one with fewer. `plot()` shows these.
#'   * `validation` and `meets_rule`, if they were asked for.
#'   * `reason`: why a row failed or did not converge, or else `NA`.
#'   * `BIC_persons` and `CAIC_persons`, with a `panel`.
#'   * `warning`: what a fit that converged warned of, or else `NA`. The search signals each kind of
#'     warning once, with its rows.
#'
#'   `snm_refit()` returns a row's full fit.
#' @examples
#' model <- snm_model(~ b_price * cost + b_feat * feat + b * brand, ~choice,
#'   situation = ~obsID, alternative = ~brand, define = list(cost = ~price)
#' )
#' found <- snm_search(model, yogurt, rule = ~ b_price < 0, vary = list(
#'   price = list(linear = NULL, log = list(define = list(cost = ~ log(price)))),
#'   feature = list(yes = NULL, no = list(fixed = c(b_feat = 0)))
#' ))
#' found
#' plot(found)
#' snm_refit(found, 1)
#'
#' snm_search(choice ~ price + feat, yogurt,
#'   situation = ~obsID, alternative = ~brand, panel = ~id,
#'   vary = list(classes = 2:3), criterion = "BIC_persons"
#' )
#' @order 1
#' @export
snm_search <- function(model, data, ..., vary, criterion = "BIC", rule = NULL, budget = 1000,
                       folds = 5, workers = NULL, progress = interactive()) {
  if (missing(model) || missing(data) || missing(vary)) {
    abort("argument", "`snm_search()` needs a `model`, `data` and `vary`.")
  }
  check_option(criterion, "criterion", c("BIC", "AIC", "validation", "BIC_persons", "CAIC_persons"))
  if (!missing(folds) && criterion != "validation") {
    abort("argument", "`folds` needs `criterion = \"validation\"`.")
  }
  check_flag(progress, "progress")
  space <- read_space(model, data, vary, parent.frame(), ...)
  space$rule <- read_rule(rule)
  space$folds <- if (criterion == "validation") portable_formulas(check_folds(folds))
  space$call <- fit_call(match.call())
  n_combinations <- prod(lengths(space$vary))
  budget <- min(n_combinations, check_at_least(1)(budget, "budget"))
  budget <- check_count(budget, "budget", most = 1e6)
  state <- new_search_state(space, criterion, budget, progress)
  tryCatch(run_search(state, workers), interrupt = function(e) {
    warn("interrupted", "The search was interrupted after {length(state$rows)} of {budget} fits.")
  })
  report_on_search(state)
  search_table(state)
}

#' @rdname snm_search
#' @export
snm_refit <- function(search, row = 1) {
  space <- attr(search, "space")
  if (!inherits(search, "snm_search") || !all(names(space$vary) %in% names(search))) {
    abort("argument", "`search` must come from `snm_search()`, with its dimensions' columns.")
  }
  row <- check_count(row, "row", most = nrow(search))
  at <- mapply(match, unclass(search[row, ])[names(space$vary)], lapply(space$vary, names))
  if (anyNA(at)) {
    abort("argument", "Row {row} of `search` names an option that `vary` did not have.")
  }
  estimates <- attr(search, "warm")[[combination_key(at)]]
  variant <- variant_at(space, at)
  done <- fit_again(variant$model, space$source, variant$settings, function(problem) estimates)
  fit <- done$fit
  fit$call <- as.call(utils::modifyList(as.list(space$call), list(
    model = fit$model$formula %||% as.name("<model>")
  )))
  if (!is.null(fit[["data"]])) {
    fit["weighted_by"] <- list(space$weighted_by)
  }
  signal_warnings(done$warnings)
  fit
}

# The call of snm_fit() that one of snm_search() implies.
fit_call <- function(call) {
  call <- as.list(call)[-1]
  own <- setdiff(names(formals(snm_search)), c("model", "data"))
  storable_call(match.call(snm_fit, as.call(c(quote(snm_fit), call[!names(call) %in% own]))))
}
