#' Likelihood-ratio tests
#'
#' Tests each fit against the one before it. The fits must be of nested models on the same rows. The
#' test is conservative where the smaller model puts a parameter on a bound, as with a spread of 0,
#' and does not hold for the number of latent classes or under sampling weights.
#'
#' @param object,... Two or more fits from [snm_fit()].
#' @param test There is one test, which `"Chisq"` and `"LRT"` both name.
#' @return A data frame of class `anova`.
#' @examples
#' small <- snm_fit(choice ~ price, yogurt, situation = ~obsID, alternative = ~brand)
#' anova(small, update(small, . ~ . + feat))
#' @export
anova.snm_fit <- function(object, ..., test = "Chisq") {
  check_option(test, "test", c("Chisq", "LRT"))
  fits <- lapply(list(object, ...), check_fit)
  if (length(fits) < 2) {
    abort("argument", "A likelihood-ratio test needs at least two fits.")
  }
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
  p <- ifelse(df != 0, stats::pchisq(statistic, abs(df), lower.tail = FALSE), NA)
  structure(
    data.frame(
      Parameters = size, logLik = loglik, Df = df, Chisq = statistic, "Pr(>Chisq)" = p,
      check.names = FALSE
    ),
    heading = "Likelihood-ratio tests\n", class = c("anova", "data.frame")
  )
}

check_same_data <- function(a, b) {
  signatures <- lapply(list(a, b), function(fit) fit$signature %||% frame_signature(fit[["data"]]))
  files <- lapply(list(a, b), stored_files)
  same_layout <- is.null(a$model$situation) == is.null(b$model$situation)
  shared <- if (same_layout) intersect(names(signatures[[1]]), names(signatures[[2]]))
  differs <- function(x, y) abs(x - y) > 1e-11 * abs(x)
  mean_weight <- function(fit) fit$totals[["weight"]] / fit$totals[["units"]]
  reasons <- c(
    if (stats::nobs(a) != stats::nobs(b)) "numbers of situations",
    if (a$weighted != b$weighted || (identical(a$panel, b$panel) &&
      differs(mean_weight(a), mean_weight(b)))) {
      "weights"
    },
    if (differs(a$totals[["null_loglik"]], b$totals[["null_loglik"]])) "choice sets",
    if (!setequal(names(a$model$indicators), names(b$model$indicators))) "indicators",
    if (!identical(files[[1]], files[[2]]) && all(lengths(files) > 0)) "files",
    sprintf("values of `%s`", shared[differs(signatures[[1]][shared], signatures[[2]][shared])])
  )
  if (length(reasons)) {
    abort("comparison", "The fits are to different data: their {reasons[1]} differ.",
      i = "Fit both models to the same rows."
    )
  }
}
