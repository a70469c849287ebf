#' Test each term or parameter
#'
#' `drop1()` refits without each term of a formula, on the same rows, and tests the fall in the
#' log-likelihood as [anova()][anova.snm_fit] does. The standard deviations of a term's random
#' coefficients are dropped with it.
#'
#' A model from [snm_model()] has no terms, so each parameter is fixed in turn: at 0, or for a
#' nest's scale at the value that removes the nest. By default the cuts and scales of outcomes and
#' the shares of nests are left alone.
#'
#' `lmtest::lrtest()` and `lmtest::waldtest()` take the same names, their positions, formulas such
#' as `. ~ . - x`, or fits. `car::Anova()` gives a Wald test of each, with no refit. `add1()` and
#' [step()] need a formula and the original data, and add terms to the first part.
#'
#' @param object,fit A fit from [snm_fit()].
#' @param scope Names of terms or parameters, or a formula of terms. By default, every term that is
#'   not part of an interaction.
#' @param test `"Chisq"` or `"LRT"` for likelihood-ratio tests, or `"none"`.
#' @param k The penalty of a parameter in the AIC; `log(nobs(fit))` gives the BIC.
#' @param vcov As in [anova.snm_fit()].
#' @param scale,... Not used.
#' @return `drop1()` and `add1()` return a data frame of class `anova`, and `extractAIC()` the
#'   number of parameters and the AIC.
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt, situation = ~obsID, alternative = ~brand)
#' drop1(fit, test = "Chisq")
#' @importFrom stats add1 drop1 extractAIC
#' @export
drop1.snm_fit <- function(object, scope, test = "none", k = 2, ..., vcov = NULL) {
  object <- check_fit(object)
  warn_of_dots(..., .known = c("scale", "trace")) # step() passes these
  check_option(test, "test", c("none", "Chisq", "LRT"))
  if (missing(scope)) {
    scope <- if (has_terms(object)) stats::drop.scope(object) else names(testable_sets(object))
  } else if (inherits(scope, "formula")) {
    scope <- labels(stats::terms(stats::update.formula(stats::terms(object), scope)))
  }
  scope <- check_testable(object, scope)
  env <- data_homes(object)[[1]]
  table <- term_tests(object, scope, function(x) without_terms(object, x, env), test, k, vcov)
  structure(table, heading = c("Single term deletions", describe_tested(object, scope)))
}

#' @rdname drop1.snm_fit
#' @export
add1.snm_fit <- function(object, scope, test = "none", k = 2, ..., vcov = NULL) {
  object <- check_fit(object)
  warn_of_dots(..., .known = c("scale", "trace"))
  check_option(test, "test", c("none", "Chisq", "LRT"))
  terms <- stats::terms(object)
  if (!missing(scope) && inherits(scope, "formula")) {
    scope <- stats::add.scope(terms, stats::update.formula(terms, scope))
  }
  if (missing(scope) || !is.character(scope) || !length(scope)) {
    abort("argument", "`scope` must give terms to add, as in `~ . + x`.")
  }
  env <- parent.frame()
  with_term <- function(label) {
    formula <- stats::as.formula(paste(". ~ . +", label), env)
    do.call(update.snm_fit, list(object, formula), envir = data_homes(object)[[1]])
  }
  table <- term_tests(object, scope, with_term, test, k, vcov)
  structure(table, heading = c("Single term additions", describe_tested(object, scope)))
}

# A row for the fit, and one for `changed(label)` for each of the `labels`.
term_tests <- function(fit, labels, changed, test, k, vcov) {
  table <- t(vapply(labels, function(label) {
    other <- changed(label)
    check_same_data(fit, other)
    tested <- if (test != "none") anova.snm_fit(other, fit, vcov = vcov)[2, ]
    c(extractAIC.snm_fit(other, k = k), tested$Chisq %||% NA, tested[["Pr(>Chisq)"]] %||% NA)
  }, numeric(4)))
  table <- rbind("<none>" = c(extractAIC.snm_fit(fit, k = k), NA, NA), table)
  table[, 1] <- c(NA, abs(table[1, 1] - table[-1, 1]))
  colnames(table) <- c("Df", "AIC", "LRT", "Pr(>Chi)")
  `class<-`(as.data.frame(table)[if (test == "none") 1:2 else 1:4], c("anova", "data.frame"))
}

#' @rdname drop1.snm_fit
#' @export
extractAIC.snm_fit <- function(fit, scale, k = 2, ...) {
  n <- count_estimates(fit)
  c(n, check_at_least(0)(k, "k") * n - 2 * fit$loglik)
}

has_terms <- function(fit) !is.null(fit$model$formula)

# The free parameters behind each term, or each parameter that is worth a test.
testable_sets <- function(fit) {
  names <- names(fit$coefficients)
  model <- fit$spec$model
  if (!has_terms(fit)) {
    scales <- unlist(lapply(model$nests, function(nest) all.vars(nest$scale)))
    cuts <- outer(names(model_outcomes(model)), seq_along(names), paste, sep = "_cut")
    others <- c(setdiff(names(fit$spec$defaults$start), scales), cuts)
    return(as.list(stats::setNames(nm = names[!without_class(names, model) %in% others])))
  }
  keys <- coefficient_keys(fit$model)
  lapply(term_keys(model_terms(fit$model)), function(key) {
    own <- names(keys)[keys == key]
    names[names %in% own | without_class(names, model) %in% make.names(own)]
  })
}

without_class <- function(names, model) {
  if (is.numeric(model$classes)) class_roles(names, model)$base else names
}

# `labels` are names, or positions among the terms or the parameters.
check_testable <- function(fit, labels) {
  known <- if (has_terms(fit)) labels(model_terms(fit$model)) else names(fit$coefficients)
  if (are_row_numbers(labels, length(known))) {
    return(known[labels])
  }
  unknown <- setdiff(labels, known)
  if (length(unknown)) {
    abort("name", "The model has no {if (has_terms(fit)) 'term' else 'free parameter'}
      {name_list(unknown)}.",
      i = "{suggest_name(as.character(unknown[1]), known)}"
    )
  }
  as.character(labels)
}

# Where each of these parameters has no effect: 0, unless its place implies another value.
null_values <- function(fit, names) {
  families <- as.list(without_class(names, fit$spec$model))
  values <- vapply(names, value_without_nest, 0, as_estimates(fit, with_errors = FALSE))
  ifelse(is.na(values), look_up(families, fit$spec$defaults$start, 0), values)
}

without_terms <- function(fit, labels, env) {
  change <- if (has_terms(fit)) {
    removed <- join_sum(c(quote(.), lapply(labels, str2lang)), c(1, rep(-1, length(labels))))
    list(stats::as.formula(call("~", quote(.), removed), captured_environment(fit$model)))
  } else {
    values <- null_values(fit, labels)
    # exp(-40) is lost beside 1
    values[is.infinite(values)] <- 40 * sign(values[is.infinite(values)])
    list(fixed = c(fit$model$fixed, values))
  }
  do.call(update.snm_fit, c(list(fit), change), envir = env)
}

describe_tested <- function(fit, labels) {
  if (has_terms(fit)) {
    return(c("\nModel:", deparse(fit$model$formula)))
  }
  values <- null_values(fit, labels)
  others <- paste(names(values), "at", values)[values != 0]
  paste0("\nEach parameter is tested at 0", if (length(others)) paste(", except", toString(others)))
}

# The Wald statistic for the named `values` of some parameters; NA if one has no error.
wald_statistic <- function(fit, values, covariance) {
  names <- names(values)
  if (!length(names)) {
    return(0)
  }
  covariance <- covariance[names, names, drop = FALSE]
  root <- if (!anyNA(covariance)) cholesky(covariance)
  gap <- fit$coefficients[names] - values
  if (is.null(root) || any(is.infinite(gap))) {
    NA_real_
  } else {
    sum(backsolve(root, gap, transpose = TRUE)^2)
  }
}
