#' Use a fit with other packages
#'
#' Fits work with broom's `tidy()`, `glance()` and `augment()`; with sandwich; with lmtest's
#' `coeftest()` and `lrtest()`; with car's `linearHypothesis()`; with modelsummary and texreg; and
#' with mice's `with()` and `pool()`. See also [drop1.snm_fit()], [snm_marginaleffects],
#' [snm_emmeans] and [snm_easystats].
#'
#' In modelsummary and marginaleffects, `vcov = "robust"` gives the fit's robust standard errors,
#' though modelsummary labels them HC3. `"stata"` and `~ column` give robust and clustered ones with
#' `adjust = TRUE`; see [vcov.snm_fit()]. modelsummary reads `"classical"` as the fit's default, so
#' for the classical standard errors of a weighted or clustered fit give it `vcov(fit, "hessian")`.
#'
#' `estfun()` has a row for each unit: a situation, or a person in a panel, in order of appearance
#' and named by its id or its row. So `sandwich()` equals the fit's robust covariance, and
#' `vcovCL(cadjust = FALSE)` its clustered one, with `NA` for a parameter that has no standard
#' error. A `cluster` vector for `vcovCL()` needs a value for each unit; by default it is the fit's.
#' With `cluster = ~ column`, a column that the fit did not keep is read from the data in its call,
#' if they still hold the fit's rows. `vcovHC()` gives the robust covariance as `"HC0"`, and that
#' times `n / (n - 1)` as `"HC1"`. A fit has no leverages, which the other types need. At a standard
#' deviation of 0 sandwich's formulas give a standard error near 0, with a warning; use
#' [vcov.snm_fit()].
#'
#' `vcovBS()` is the covariance of `R` replicates of [snm_bootstrap()]. It resamples whole clusters,
#' which are the fit's or those of `cluster`, and otherwise whole persons or situations. Its
#' `cluster` is `~ column`, or a vector with a value for each row of the fit.
#'
#' @param x A fit from [snm_fit()].
#' @param conf.int,conf.level Whether to add intervals, and their level.
#' @param vcov The type of [covariance][vcov.snm_fit], or a matrix; by default the fit's.
#' @param exponentiate Whether to give the exponentials of the estimates and intervals.
#' @param data,newdata The rows to add predictions to; by default the fit's own columns.
#' @param ... Not used.
#' @return `tidy()`, `glance()` and `augment()` return data frames. `augment()` adds
#'   `.prob_<alternative>` and `.choice` to wide data, and `.prob` to long data. An outcome without
#'   probabilities gives `.fitted`.
#' @examplesIf requireNamespace("generics", quietly = TRUE)
#' fit <- snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand)
#' generics::tidy(fit, conf.int = TRUE)
#' generics::glance(fit)
#' @name snm_ecosystem
NULL

# nolint start: object_name_linter.

#' @rdname snm_ecosystem
#' @exportS3Method generics::tidy
tidy.snm_fit <- function(
  x, conf.int = FALSE, conf.level = 0.95, vcov = NULL, exponentiate = FALSE,
  ...
) {
  table <- wald_table(x$coefficients, standard_errors(x, vcov), conf.level)
  if (exponentiate) {
    table[c("estimate", "lower", "upper")] <- exp(table[c("estimate", "lower", "upper")])
  }
  names(table) <- c("estimate", "std.error", "statistic", "p.value", "conf.low", "conf.high")
  data.frame(term = names(x$coefficients), table[if (conf.int) 1:6 else 1:4])
}

#' @rdname snm_ecosystem
#' @exportS3Method generics::glance
glance.snm_fit <- function(x, ...) {
  x <- check_fit(x)
  values <- as.list(fit_statistics(x))
  data.frame(
    logLik = values$loglik, null.logLik = values$null_loglik, rho.squared = values$rho_squared,
    adj.rho.squared = values$adjusted_rho_squared, AIC = values$AIC, BIC = values$BIC,
    df = values$parameters, nobs = stats::nobs(x)
  )
}

# modelsummary rounds only the statistics that it knows.
#' @exportS3Method modelsummary::glance_custom
glance_custom.snm_fit <- function(x, ...) {
  own <- glance.snm_fit(x)[c("null.logLik", "rho.squared", "adj.rho.squared")]
  list2DF(lapply(own, function(value) if (is.na(value)) NA else sprintf("%.3f", value)))
}

#' @rdname snm_ecosystem
#' @exportS3Method generics::augment
augment.snm_fit <- function(x, data = NULL, newdata = data, ...) {
  x <- check_fit(x)
  table <- if (is.null(newdata)) list2DF(own_frame(x)$columns) else as_table(newdata, "newdata")
  probabilities <- stats::predict(x, if (!is.null(newdata)) table)
  if (!is.matrix(probabilities)) {
    table[[if (has_probabilities(x)) ".prob" else ".fitted"]] <- probabilities
    return(table)
  }
  alternatives <- colnames(probabilities)
  if (!has_probabilities(x)) {
    return(`[<-`(table, paste0(".fitted_", alternatives), value = as.data.frame(probabilities)))
  }
  table[paste0(".prob_", alternatives)] <- as.data.frame(probabilities)
  table$.choice <- factor(alternatives[max.col(probabilities, "first")], alternatives)
  table
}

#' @rdname snm_ecosystem
#' @exportS3Method sandwich::estfun
estfun.snm_fit <- function(x, ...) {
  x <- check_fit(x)
  scores <- unit_scores(x)
  zero <- if (length(x$spreads)) zero_spreads(crossprod(scores), curvature_of(x))
  if (length(zero)) {
    warn("zero_spread",
      "The scores of {name_list(names(zero))} vanish at a standard deviation of about 0, so a
      standard error computed from them is far too small.",
      i = 'Use `vcov(fit, "robust")` or `vcov(fit, cluster = )`, which allow for that.'
    )
  }
  scores
}

#' @rdname snm_ecosystem
#' @exportS3Method sandwich::bread
bread.snm_fit <- function(x, ...) {
  bread <- with_names(x$totals[["units"]] * x$covariance$inverse, names(x$coefficients))
  # In bread %*% meat %*% bread, an NA on the diagonal reaches just its own row and column.
  diag(bread)[x$covariance$pressed | x$covariance$unknown] <- NA
  bread
}

#' @exportS3Method sandwich::vcovHC
vcovHC.snm_fit <- function(x, type = "HC0", ...) {
  check_no_dots(...)
  type <- check_option(type, "type", c("HC0", "HC", "HC1", "const"))
  covariance_of(x, if (type == "const") "hessian" else "robust", adjust = type == "HC1")
}

# sandwich's own method would resample rows, and so take situations and persons apart.
#' @exportS3Method sandwich::vcovBS
vcovBS.snm_fit <- function(x, cluster = NULL, R = 250, type = "xy", ...) {
  check_option(type, "type", "xy")
  check_no_dots(...)
  x <- check_fit(x)
  if (inherits(cluster, "formula")) {
    read <- read_data_formula(x, cluster, "`cluster`")
    needed <- columns_in(list(read$expression), read$fit$spec$model)
    x <- revise(with_columns(read$fit, needed), cluster = read$expression)
  } else if (!is.null(cluster)) {
    x <- with_cluster_ids(x, cluster)
  }
  times <- check_count(R, "R", least = 2, most = most_repetitions)
  replicates <- attr(snm_bootstrap(x, times, progress = FALSE), "replicates")
  stats::cov(replicates, use = "na.or.complete")
}

# nolint end

# The fit, clustered by a vector with a value for each of its rows.
with_cluster_ids <- function(fit, ids) {
  frame <- own_frame(fit)
  if (is.list(ids) && length(ids) == 1) ids <- ids[[1]]
  if (!is.atomic(ids) || length(ids) != frame$n_rows) {
    abort("argument",
      "`cluster` must be a formula such as `~ id`, or have a value for each of the fit's
      {frame$n_rows} rows."
    )
  }
  frame$columns$.cluster <- ids
  revise(fit, data = frame, cluster = quote(.cluster))
}

# Other packages use it as a label, and to find the data. For `cluster = ~ column`, sandwich calls
# model.frame() in its environment, where a stand-in gives the columns for each unit.
#' @importFrom stats formula
#' @export
formula.snm_fit <- function(x, ...) {
  x <- check_fit(x)
  if (!is.null(x[["formula"]])) { # step() puts the terms there, and needs them without bars
    return(stats::formula(x[["formula"]]))
  }
  model <- x$spec$model
  columns <- lapply(unique(x$spec$columns), as.name)
  homes <- data_homes(x)
  env <- homes[[1]]
  if (any(vapply(sys.calls(), function(call) called_name(call) == "expand.model.frame", NA))) {
    env <- new.env(parent = env)
    env$model.frame <- function(formula, ...) {
      unit_columns(x, named_columns(x, all.vars(formula[[3]][[3]])), homes)
    }
    # The stand-in finds and checks the data itself, so the call's are not evaluated.
    data <- if (is.call(x$call$data)) x$call$data[[1]] else x$call$data
    if (is.name(data)) env[[as.character(data)]] <- function(...) NULL
  }
  response <- model$choice$answers[[1]] %||% as.name(names(model_outcomes(model))[1])
  stats::as.formula(model$formula %||% call("~", response, join_sum(columns)), env)
}

# Their expressions. `.cluster`, `.cluster2`, ... are the ways of the fit's own clusters.
named_columns <- function(fit, names) {
  own <- if (!is.null(fit$cluster)) cluster_ways(fit$cluster)
  lapply(stats::setNames(nm = names), function(name) {
    way <- match(name, cluster_labels(length(own)))
    if (is.na(way)) prefixed(".data$", name) else own[[way]]
  })
}
