#' Use a fit with easystats and gtsummary
#'
#' The insight package reads a fit's parameters, statistics and data. So `model_parameters()` of the
#' parameters package, `model_performance()` and `r2()` of the performance package, and gtsummary's
#' `tbl_regression()` make their tables from it. Tests are z tests with the fit's own covariance,
#' unless `vcov` gives another. `bootstrap = TRUE` resamples as [snm_bootstrap()] does.
#'
#' `r2()` is the rho-squared of [summary.snm_fit()], which compares with equal shares.
#' `compare_parameters()` and `compare_performance()` take only the classes on insight's own list.
#' Give the first the results of `model_parameters()`, or compare fits with [snm_table()].
#'
#' In gtsummary, `N` is [nobs()], which counts situations and not rows of long data. A factor in the
#' first part of a formula has a heading and a reference row. Every other coefficient, the constants
#' included, has a row of its own.
#'
#' @examplesIf requireNamespace("parameters", quietly = TRUE)
#' fit <- snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand)
#' parameters::model_parameters(fit)
#' @name snm_easystats
NULL

# nolint start: object_name_linter, object_length_linter.

#' @exportS3Method insight::find_statistic
find_statistic.snm_fit <- function(x, ...) "z-statistic"

#' @exportS3Method insight::get_statistic
get_statistic.snm_fit <- function(x, ...) {
  table <- tidy.snm_fit(x)
  structure(
    data.frame(Parameter = table$term, Statistic = table$statistic),
    statistic = find_statistic.snm_fit(x)
  )
}

#' @exportS3Method insight::get_df
get_df.snm_fit <- function(x, type = "residual", ...) {
  if (identical(type, "model")) attr(stats::logLik(x), "df") else Inf
}

#' @exportS3Method insight::get_loglikelihood
get_loglikelihood.snm_fit <- function(x, ...) stats::logLik(x)

# Callers read any of insight's flags, so they come from a plain logit, with the fit's differences.
#' @exportS3Method insight::model_info
model_info.snm_fit <- function(x, ...) {
  model <- check_fit(x)$spec$model
  info <- insight::model_info(stats::glm(0:1 ~ 1, stats::binomial))
  is_choice <- !is.null(model$choice) && has_probabilities(x)
  is_probit <- is_choice && grepl("probit", model$errors %||% "", fixed = TRUE)
  utils::modifyList(info, list(
    is_binomial = FALSE, is_bernoulli = FALSE, is_multinomial = is_choice,
    is_logit = is_choice && !is_probit, is_probit = is_probit,
    link_function = if (is_probit) "probit" else if (is_choice) "logit" else "identity",
    family = if (is_choice) "multinomial" else "custom", n_obs = stats::nobs(x)
  ))
}

# The default would read the errors from the summary, whatever `vcov` says.
#' @exportS3Method parameters::standard_error
standard_error.snm_fit <- function(model, vcov = NULL, vcov_args = NULL, ...) {
  errors <- diagonal_errors(get_varcov.snm_fit(model, vcov, vcov_args))
  data.frame(Parameter = names(model$coefficients), SE = unname(errors))
}

# The default would resample rows, and so take situations and persons apart.
#' @exportS3Method parameters::bootstrap_model
bootstrap_model.snm_fit <- function(model, iterations = 1000, ...) {
  replicates <- attr(snm_bootstrap(model, iterations, progress = FALSE), "replicates")
  structure(as.data.frame(replicates[stats::complete.cases(replicates), , drop = FALSE]),
    class = c("bootstrap_model", "see_bootstrap_model", "data.frame"), original_model = model
  )
}

#' @exportS3Method performance::r2
r2.snm_fit <- function(model, ...) {
  values <- glance.snm_fit(model)
  structure(
    list(
      R2 = c("Rho-squared" = values$rho.squared),
      R2_adjusted = c("adjusted rho-squared" = values$adj.rho.squared)
    ),
    model_type = "Discrete Choice", class = "r2_generic"
  )
}

#' @exportS3Method performance::model_performance
model_performance.snm_fit <- function(model, metrics = "all", ...) {
  values <- glance.snm_fit(model)[c("AIC", "BIC", "rho.squared", "adj.rho.squared")]
  names(values) <- c("AIC", "BIC", "R2", "R2_adjusted")
  keys <- c("aic", "bic", "r2", "r2_adj")
  for (metric in metrics) check_option(tolower(metric), "metrics", c("all", "common", keys))
  is_wanted <- keys %in% tolower(metrics) | any(tolower(metrics) %in% c("all", "common"))
  is_wanted <- is_wanted & !is.na(unlist(values))
  structure(values[is_wanted], class = c("performance_model", "data.frame"))
}

# broom.helpers, on which gtsummary builds, drops what it takes for an intercept, and gives a factor
# one coefficient for each level. That suits only the first part of a formula.
#' @exportS3Method broom.helpers::model_identify_variables
model_identify_variables.snm_fit <- function(model) {
  names <- names(model$coefficients)
  own <- data.frame(
    term = names, variable = names, var_class = "numeric", var_nlevels = NA_integer_,
    var_type = "continuous"
  )
  generic <- generic_coefficients(model)
  if (length(generic)) {
    found <- as.data.frame(NextMethod())
    found <- found[found$term %in% generic, names(own)]
    own[match(found$term, names), ] <- found
  }
  own
}

#' @exportS3Method broom.helpers::model_list_contrasts
model_list_contrasts.snm_fit <- function(model) {
  found <- if (length(generic_coefficients(model))) NextMethod()
  found[found$variable %in% broom.helpers::model_identify_variables(model)$variable, ]
}

#' @exportS3Method broom.helpers::model_get_n
model_get_n.snm_fit <- function(model) {
  n <- stats::nobs(model)
  structure(data.frame(term = names(model$coefficients), n_obs = n), N_obs = n)
}

# nolint end

# Those of a formula's terms that stand in its first part alone, if the fit has its design.
generic_coefficients <- function(fit) {
  fit <- check_fit(fit)
  model <- fit$model
  if (is.null(model$formula) || is.null(fit[["data"]]) || !is.null(fit$data$tables)) {
    return(character())
  }
  keys <- lapply(formula_parts(model_formula(model)), term_keys)
  is_generic <- coefficient_keys(model) %in% setdiff(keys[[1]], unlist(keys[-1]))
  intersect(model$order[is_generic], names(fit$coefficients))
}
