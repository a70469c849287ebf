#' Likelihood-ratio tests
#'
#' Tests each fit against the one before it. The fits must be of nested models on the same rows. The
#' test is conservative where the smaller model puts a parameter on a bound, as with a standard
#' deviation of 0, and does not hold for the number of latent classes.
#'
#' With sampling weights, the likelihood-ratio statistic does not have a chi-squared distribution.
#' Weighted fits, and fits to fractions, therefore get the Rao-Scott correction, which
#' `vignette("methods")` describes. `Chisq` is then divided by the mean design effect, `Deff`.
#'
#' @param object,... Two or more fits from [snm_fit()].
#' @param test There is one test, which `"Chisq"` and `"LRT"` both name.
#' @param vcov The type of [covariance][vcov.snm_fit] behind the test. By default, weighted fits and
#'   fits to fractions use their own, and others `"hessian"`, which gives the plain test. Use that
#'   for weights that are counts, and `"cluster"` to allow for clusters in fits without weights.
#' @return A data frame of class `anova`.
#' @examples
#' small <- snm_fit(choice ~ price, yogurt, situation = ~obsID, alternative = ~brand)
#' anova(small, update(small, . ~ . + feat))
#' @export
anova.snm_fit <- function(object, ..., test = "Chisq", vcov = NULL) {
  check_option(test, "test", c("Chisq", "LRT"))
  fits <- lapply(list(object, ...), check_fit)
  if (length(fits) < 2) {
    abort("argument", "A likelihood-ratio test needs at least two fits.")
  }
  lapply(fits, refuse_posterior_mode, "A likelihood-ratio test")
  for (fit in fits[-1]) {
    check_same_data(object, fit)
  }
  loglik <- vapply(fits, `[[`, 0, "loglik")
  size <- lengths(lapply(fits, stats::coef))
  df <- c(NA, diff(size))
  statistic <- 2 * c(NA, diff(loglik)) * sign(df)
  if (!all(vapply(fits, `[[`, NA, "converged")) || any(statistic < -1e-4 | df == 0, na.rm = TRUE)) {
    warn(
      "comparison",
      "The test is not valid: a fit has not converged, or the models are not nested."
    )
  }
  table <- data.frame(Parameters = size, logLik = loglik, Df = df, Chisq = statistic)
  p <- ifelse(df != 0, stats::pchisq(statistic, abs(df), lower.tail = FALSE), NA)
  vcov <- vcov %||% if (!object$weighted && !is_quasi_likelihood(object)) "hessian"
  is_plain <- identical(vcov, "hessian") || identical(vcov, "classical")
  if (!is_plain) {
    effects <- lapply(seq_along(fits), function(i) {
      if (isTRUE(df[i] != 0)) design_effects(fits[i - 1:0][order(size[i - 1:0])], vcov) else NA
    })
    table$Deff <- vapply(effects, mean, 0)
    table$Chisq <- statistic / table$Deff
    spread <- vapply(effects, function(x) mean(x^2) / mean(x)^2, 0)
    p <- stats::pchisq(table$Chisq / spread, abs(df) / spread, lower.tail = FALSE)
  }
  table[["Pr(>Chisq)"]] <- p
  structure(table,
    heading = paste0("Likelihood-ratio tests", if (!is_plain) " with Rao-Scott correction", "\n"),
    class = c("anova", "data.frame")
  )
}

# Of a smaller and a larger fit. A restriction on a parameter that has no standard error, as on a
# bound, has the mean effect of the parameters that have one.
design_effects <- function(pair, vcov) {
  large <- pair[[2]]
  classical <- covariance_of(large, "hessian")
  check_option(covariance_type(large, vcov), "vcov", c("robust", "cluster", "bhhh"))
  actual <- covariance_of(large, vcov)
  known <- !is.na(diag(classical))
  restrictions <- restrictions_between(pair[[1]], large)
  tested <- rowSums(restrictions[, !known, drop = FALSE] != 0) == 0
  effects <- function(rows) {
    project <- function(covariance) rows %*% covariance[known, known, drop = FALSE] %*% t(rows)
    root <- cholesky(project(classical))
    if (is.null(root)) {
      return(NA_real_)
    }
    root <- backsolve(root, diag(nrow(root)))
    eigen(crossprod(root, project(actual) %*% root), symmetric = TRUE, only.values = TRUE)$values
  }
  c(
    if (any(tested)) effects(restrictions[tested, known, drop = FALSE]),
    if (!all(tested)) rep(mean(effects(diag(sum(known)))), sum(!tested))
  )
}

# A row for each restriction, and a column for each of the larger fit's parameters. The smaller
# fit's scores are J' times the larger's, where J says how the larger's parameters move with the
# smaller's. So a regression gives J, and the restrictions are the directions that it leaves out.
restrictions_between <- function(small, large) {
  names <- names(large$coefficients)
  extra <- !names %in% names(small$coefficients)
  if (sum(!extra) == length(small$coefficients) && keeps_meanings(small, large)) {
    return(diag(length(names))[extra, , drop = FALSE])
  }
  scores <- lapply(list(small, large), unit_scores)
  units <- sqrt(colSums(scores[[2]]^2))
  units[units == 0] <- 1
  is_aligned <- nrow(scores[[1]]) == nrow(scores[[2]])
  if (is_aligned) {
    regression <- qr(t(t(scores[[2]]) / units))
    is_aligned <- all(colSums(qr.resid(regression, scores[[1]])^2) <= colSums(scores[[1]]^2) / 2)
  }
  if (!is_aligned) {
    abort("comparison", "The smaller fit's scores are not a combination of the larger's.",
      i = "Fit nested models, to the same rows in the same order and with the same `panel`."
    )
  }
  slopes <- qr.coef(regression, scores[[1]])
  slopes[is.na(slopes)] <- 0
  basis <- qr.Q(qr(slopes), complete = TRUE)
  t(basis[, setdiff(seq_along(names), seq_len(ncol(slopes))), drop = FALSE] * units)
}

# Whether the larger model is the smaller one at the shared estimates, with its other parameters at
# the smaller's fixed values, or else at 0 or as its nests imply. Without data, the names must tell.
keeps_meanings <- function(small, large) {
  if (is.null(large[["data"]]) && is.null(stored_files(large))) {
    return(TRUE)
  }
  values <- c(small$coefficients, small$fixed, large$spec$defaults$start)
  x <- look_up(as.list(names(large$coefficients)), values, 0)
  loglik <- over_frames(large, NULL, function(fit, frame) {
    sum(group_sums(likelihood_on(fit, frame), x, FALSE))
  })
  isTRUE(abs(sum(unlist(loglik)) - small$loglik) <= 1e-9 * abs(small$loglik))
}

check_same_data <- function(a, b) {
  signatures <- lapply(list(a, b), function(fit) fit$signature %||% frame_signature(fit[["data"]]))
  files <- lapply(list(a, b), stored_files)
  same_layout <- is.null(a$model$situation) == is.null(b$model$situation)
  shared <- if (same_layout) intersect(names(signatures[[1]]), names(signatures[[2]]))
  differs <- function(x, y) abs(x - y) > 1e-11 * abs(x)
  mean_weight <- function(fit) fit$totals[["weight"]] / fit$totals[["units"]]
  nulls <- c(a$totals[["null_loglik"]], b$totals[["null_loglik"]])
  reasons <- c(
    if (stats::nobs(a) != stats::nobs(b)) "numbers of situations",
    if (a$weighted != b$weighted || (identical(a$panel, b$panel) &&
      differs(mean_weight(a), mean_weight(b)))) {
      "weights"
    },
    if (!isFALSE(differs(nulls[1], nulls[2])) && !all(is.na(nulls))) "choice sets",
    if (!setequal(names(a$model$indicators), names(b$model$indicators))) "indicators",
    if (!setequal(names(a$model$outcomes), names(b$model$outcomes))) "outcomes",
    if (!identical(files[[1]], files[[2]]) && all(lengths(files) > 0)) "files",
    sprintf("values of `%s`", shared[differs(signatures[[1]][shared], signatures[[2]][shared])])
  )
  if (length(reasons)) {
    abort("comparison", "The models were fitted to different data: their {reasons[1]} differ.",
      i = "Fit both models to the same rows."
    )
  }
}
