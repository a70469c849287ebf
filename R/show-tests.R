# The tests of lmtest and car; ?drop1.snm_fit describes them.

# nolint start: object_name_linter.

#' @exportS3Method lmtest::lrtest
lrtest.snm_fit <- function(object, ..., name = NULL) {
  fits <- sequence_of_fits(object, list(...))
  lapply(fits, refuse_posterior_mode, "A likelihood-ratio test")
  if (object$weighted || is_quasi_likelihood(object)) {
    warn("comparison", "This test is not valid for fractions, or for weights that are not counts.",
      i = "`anova()` and `drop1()` correct it."
    )
  }
  do.call(lmtest::lrtest.default, c(fits, list(name = name %||% describe_fit)))
}

# lmtest's own method would test a nest's scale, or a parameter that is fixed elsewhere, against 0.
#' @exportS3Method lmtest::waldtest
waldtest.snm_fit <- function(object, ..., vcov = NULL, test = "Chisq", name = NULL) {
  check_option(test, "test", c("Chisq", "F"))
  fits <- sequence_of_fits(object, list(...))
  if (length(fits) > 2 && is.matrix(vcov)) {
    abort("argument", "For more than two models, `vcov` must be a type or a function.")
  }
  size <- lengths(lapply(fits, stats::coef))
  df <- c(NA, diff(size))
  statistic <- c(NA, vapply(seq_along(fits)[-1], function(i) {
    pair <- fits[i - 1:0][order(size[i - 1:0])]
    wald_between(pair[[1]], pair[[2]], vcov)
  }, 0))
  table <- data.frame(Res.Df = as.double(stats::nobs(object) - size), Df = as.double(df))
  rownames(table) <- as.character(seq_along(fits))
  table[paste0(c("", "Pr(>"), test, c("", ")"))] <- if (test == "F") {
    residual <- pmin(table$Res.Df, table$Res.Df + df)
    list(statistic / abs(df), stats::pf(statistic / abs(df), abs(df), residual, lower.tail = FALSE))
  } else {
    list(statistic, stats::pchisq(statistic, abs(df), lower.tail = FALSE))
  }
  labels <- paste0("Model ", seq_along(fits), ": ", lapply(fits, name %||% describe_fit))
  structure(table,
    heading = c("Wald test\n", paste(labels, collapse = "\n")), class = c("anova", "data.frame")
  )
}

# Type II tests a term after all others but the interactions that hold it, and type III after all.
#' @exportS3Method car::Anova
Anova.snm_fit <- function(mod, type = "II", test.statistic = "Chisq", vcov. = NULL, ...) {
  mod <- check_fit(mod)
  warn_of_dots(..., .known = "singular.ok")
  check_option(test.statistic, "test.statistic", "Chisq")
  is_marginal <- check_option(as.character(type), "type", c("II", "III", 2, 3)) %in% c("II", 2)
  covariance <- given_covariance(mod, vcov.)
  sets <- Filter(length, testable_sets(mod))
  coding <- if (has_terms(mod) && is_marginal) attr(model_terms(mod$model), "factors") > 0
  wald <- function(labels) {
    wald_statistic(mod, null_values(mod, as.character(unlist(sets[labels]))), covariance)
  }
  statistic <- vapply(names(sets), function(label) {
    holders <- if (length(coding)) {
      setdiff(colnames(coding)[colSums(coding[, label] & !coding) == 0], label)
    }
    wald(c(label, holders)) - wald(holders)
  }, 0)
  table <- data.frame(Df = as.double(lengths(sets)), Chisq = statistic, row.names = names(sets))
  table[["Pr(>Chisq)"]] <- stats::pchisq(statistic, table$Df, lower.tail = FALSE)
  heading <- sprintf("Wald tests (Type %s)", if (is_marginal) "II" else "III")
  structure(table,
    heading = c(heading, describe_tested(mod, names(sets))), class = c("anova", "data.frame")
  )
}

# nolint end

given_covariance <- function(fit, vcov) {
  covariance_of(fit, if (is.function(vcov)) vcov(fit) else vcov)
}

# Each of the `steps` is a fit, or changes the one before it. Without any, all terms are dropped.
sequence_of_fits <- function(fit, steps) {
  fit <- check_fit(fit)
  env <- data_homes(fit)[[1]]
  if (!length(steps) && !has_terms(fit)) {
    abort("argument", "Name the parameters to test, or give a second fit.")
  }
  fits <- list(fit)
  for (step in if (length(steps)) steps else list(names(testable_sets(fit)))) {
    last <- fits[[length(fits)]]
    fits[[length(fits) + 1]] <- if (inherits(step, "formula")) {
      do.call(update.snm_fit, list(last, step), envir = env)
    } else if (is.atomic(step)) {
      without_terms(last, check_testable(last, step), env)
    } else {
      check_fit(step)
    }
    check_same_data(fit, fits[[length(fits)]])
  }
  fits
}

wald_between <- function(small, large, vcov) {
  extra <- setdiff(names(large$coefficients), names(small$coefficients))
  if (!length(extra) || length(c(small$coefficients, extra)) != length(large$coefficients)) {
    abort("comparison", "The smaller model's parameters must be some of the larger's.",
      i = "For other restrictions, use `anova()` or `car::linearHypothesis()`."
    )
  }
  values <- null_values(large, extra)
  values[] <- look_up(as.list(extra), small$fixed, values)
  wald_statistic(large, values, given_covariance(large, vcov))
}

describe_fit <- function(fit) {
  if (has_terms(fit)) {
    return(paste(deparse(fit$model$formula), collapse = "\n"))
  }
  first_few(
    c(names(fit$coefficients), paste(names(fit$fixed), "=", fit$fixed, recycle0 = TRUE)), 20
  )
}
