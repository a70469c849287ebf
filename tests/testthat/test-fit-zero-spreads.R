# The answers vary just less than their fixed scale of 1, so the spread's estimate is 0, with so
# little curvature that the quartic term rules within a tenth of an error.
rows <- withr::with_seed(1, data.frame(x = rnorm(400), y = runif(400, -1.6, 1.6), group = 1:80))
model <- snm_model(outcomes = list(y = snm_continuous(~ b * x)), random = c(b = "normal"))
error_of <- function(fit, name, ...) sqrt(vcov(fit, ...)[name, name])
notes_of <- function(fit) paste(summary(fit)$notes, collapse = " ")

test_that("a spread of 0 has errors of every type that follow its curvature, and a note", {
  residuals <- resid(lm(y ~ 0 + x, rows))
  classical <- 1 / sqrt(sum(rows$x^2 * (1 - residuals^2)))
  scaling <- function(scores) sqrt(sum(scores^2) / sum(rows$x^2))
  robust <- scaling(rows$x * residuals)
  clustered <- scaling(rowsum(rows$x * residuals, rows$group))
  for (weight in c(1, 1000)) {
    fit <- expect_silent(snm_fit(model, rows,
      weights = rep(weight, 400), cluster = ~group, draws = snm_draws(type = "quadrature")
    ))
    errors <- c(
      error_of(fit, "sd_b", "robust"), error_of(fit, "sd_b"), error_of(fit, "sd_b", adjust = TRUE),
      error_of(fit, "sd_b", "bhhh") * sqrt(weight)
    )
    expected <- c(robust, clustered, clustered * sqrt(80 / 79), 1 / robust)
    expect_close(errors / classical, expected, 0.01)
    expect_close(error_of(fit, "b", "robust"), robust / sqrt(sum(rows$x^2)), 1e-5)
    expect_close(error_of(fit, "sd_b", cluster = ~group), errors[2], 1e-6)
    expect_match(notes_of(fit), "`sd_b` is about 0")
    expect_warning(estfun.snm_fit(fit), "`sd_b`", class = "snm_warning_zero_spread")
  }
})

test_that("no spread's robust error collapses, whatever the draws or correlations", {
  tastes <- c(b_x = "normal", b_z = "normal")
  for (seed in 1:4) {
    choices <- random_choices(600, persons = 100, seed = seed)
    fit <- snm_fit(model_of(random = tastes, correlated = seed > 2), choices,
      panel = ~id, draws = if (seed %% 2) snm_draws(128) else snm_draws()
    )
    expect_gt(min(diag(vcov(fit, "robust")) / diag(vcov(fit))), 0.2)
  }
})

test_that("a spread away from 0 keeps the sandwich, however small its scores", {
  rows$y <- rep(c(-1, 1), 200) * sqrt(1 + rows$x^2) # each is one standard deviation from 0
  fit <- snm_fit(model, rows, draws = snm_draws(type = "quadrature"))
  expect_lt(error_of(fit, "sd_b", "robust"), 0.3 * error_of(fit, "sd_b"))
  expect_close(fit$covariance$robust, crossprod(expect_silent(estfun.snm_fit(fit))), 1e-8)
  expect_no_match(notes_of(fit), "about 0")
})
