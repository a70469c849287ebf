#' Use a fit with other packages
#'
#' Fits work with broom's `tidy()`, `glance()` and `augment()`; with sandwich; with lmtest's
#' `coeftest()` and `lrtest()`; with car's `linearHypothesis()`; and with modelsummary and texreg.
#'
#' `estfun()` has a row for each unit: a situation, or a person in a panel. So `sandwich()` equals
#' the fit's robust covariance, and `vcovCL(cadjust = FALSE)` its clustered one. A `cluster` vector
#' for `vcovCL()` needs a value for each unit; by default it is the fit's. `cluster = ~ column`
#' works only where each row is a unit.
#'
#' @param x A fit from [snm_fit()].
#' @param conf.int,conf.level Whether to add intervals, and their level.
#' @param vcov The type of [covariance][vcov.snm_fit], or a matrix; by default the fit's.
#' @param exponentiate Whether to give the exponentials of the estimates and intervals.
#' @param data,newdata The rows to add predictions to; by default the fit's own columns.
#' @param ... Not used.
#' @return `tidy()`, `glance()` and `augment()` return data frames. `augment()` adds
#'   `.prob_<alternative>` and `.choice` to wide data, and `.prob` to long data.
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

#' @rdname snm_ecosystem
#' @exportS3Method generics::augment
augment.snm_fit <- function(x, data = NULL, newdata = data, ...) {
  x <- check_fit(x)
  table <- if (is.null(newdata)) list2DF(own_frame(x)$columns) else as_table(newdata, "newdata")
  probabilities <- stats::predict(x, if (!is.null(newdata)) table)
  if (!is.matrix(probabilities)) {
    table$.prob <- probabilities
    return(table)
  }
  alternatives <- colnames(probabilities)
  table[paste0(".prob_", alternatives)] <- as.data.frame(probabilities)
  table$.choice <- factor(alternatives[max.col(probabilities, "first")], alternatives)
  table
}

#' @rdname snm_ecosystem
#' @exportS3Method sandwich::estfun
estfun.snm_fit <- function(x, ...) {
  x <- check_fit(x)
  scores <- do.call(rbind, over_frames(x, NULL, function(fit, frame) {
    group_sums(likelihood_on(fit, frame), fit$coefficients)[, -1, drop = FALSE]
  }))
  colnames(scores) <- names(x$coefficients)
  scores
}

#' @rdname snm_ecosystem
#' @exportS3Method sandwich::bread
bread.snm_fit <- function(x, ...) {
  # sandwich multiplies it out, where one NA would spread to every parameter.
  with_names(x$totals[["units"]] * x$covariance$inverse, names(x$coefficients))
}

# nolint end

# Other packages use it as a label, and to find the data: sandwich for `cluster = ~ column`.
#' @importFrom stats formula
#' @export
formula.snm_fit <- function(x, ...) {
  x <- check_fit(x)
  model <- x$spec$model
  columns <- lapply(unique(x$spec$columns), as.name)
  has_data <- function(frame) {
    all(vapply(all.vars(x$call$data), exists, NA, envir = frame, inherits = FALSE))
  }
  is_users <- function(frame) !isNamespace(parent.env(frame))
  env <- Find(
    has_data, Filter(is_users, as.list(sys.frames())),
    right = TRUE, nomatch = globalenv()
  )
  stats::as.formula(model$formula %||% call("~", model$choice$answers[[1]], join_sum(columns)), env)
}
