data <- random_choices(900, persons = 90)
logit <- snm_fit(model_of(), data, panel = ~id)

test_that("`vcov` chooses the covariance in every function, as a type or as a matrix", {
  robust <- vcov(logit, "robust")
  errors <- sqrt(diag(robust))
  for (given in list("robust", robust, robust[4:1, c(2, 1, 4, 3)], unname(robust))) {
    expect_identical(vcov(logit, vcov = given), robust)
    expect_close(confint(logit, vcov = given)[, 2], coef(logit) + qnorm(0.975) * errors, 1e-14)
    expect_close(summary(logit, vcov = given)$coefficients[, 5], errors, 1e-14)
    expect_close(snm_table(logit, format = "data.frame", vcov = given)$std_error, errors, 1e-14)
    expect_close(snm_delta(logit, ~b_z, vcov = given)$std_error, errors[["b_z"]], 1e-10)
    expect_equal(snm_shares(logit, vcov = given), snm_shares(logit, vcov = "robust"))
  }
  expect_identical(vcov(logit, "classical"), vcov(logit, "hessian"))
  expect_output(print(summary(logit, vcov = "bhhh")), "BHHH SE")
  expect_error(vcov(logit, vcov = robust[-1, -1]), class = "snm_error_argument")
  expect_error(vcov(logit, "robust", vcov = "bhhh"), class = "snm_error_argument")
})

test_that("an argument that would be ignored gives a warning", {
  expect_warning(vcov(logit, groups = ~region), "`groups`", class = "snm_warning_argument")
  expect_warning(logLik(logit, data = data[1:9, ]), "`data`", class = "snm_warning_argument")
  expect_warning(summary(logit, robust = TRUE), "`robust`", class = "snm_warning_argument")
  expect_silent(vcov(logit, complete = FALSE))
})

test_that("each distribution's median, mean and spread are those of its quantiles", {
  u <- (seq_len(2e5) - 0.5) / 2e5
  draws <- list(
    lognormal = function(m, s) exp(m + s * qnorm(u)),
    negative_lognormal = function(m, s) -exp(m + s * qnorm(u)),
    censored_normal = function(m, s) pmax(m + s * qnorm(u), 0),
    uniform = function(m, s) m + s * (2 * u - 1),
    triangular = function(m, s) m + s * ifelse(u < 0.5, sqrt(2 * u) - 1, 1 - sqrt(2 - 2 * u))
  )
  for (name in names(draws)) {
    rows <- data
    if (name == "negative_lognormal") rows[startsWith(names(rows), "x_")] <- -matrix_of(data, "x")
    fit <- snm_fit(model_of(random = c(b_x = name)), rows, panel = ~id, draws = 128)
    moments <- function(x) {
      values <- draws[[name]](x[["b_x"]], x[["sd_b_x"]])
      c(median(values), mean(values), sd(values))
    }
    slopes <- numeric_slopes(moments, coef(fit))[2:3, ]
    shown <- summary(fit)$distributions
    expect_identical(shown$distribution, name)
    expect_close(shown[c("median", "mean", "sd")], moments(coef(fit)), 2e-3, relative = TRUE)
    expect_close(
      shown[c("mean_std_error", "sd_std_error")], sqrt(diag(slopes %*% vcov(fit) %*% t(slopes))),
      5e-3,
      relative = TRUE
    )
  }
  expect_output(print(summary(fit)), "b_x [ .0-9]+ triangular")
})

test_that("a correlated lognormal's spread is that of its whole row of the factor", {
  fit <- snm_fit(
    model_of(random = c(b_z = "normal", b_x = "lognormal"), correlated = TRUE), data,
    panel = ~id, draws = 128
  )
  x <- as.list(coef(fit))
  expect_close(
    summary(fit)$distributions$mean, exp(x$b_x + (x$sd_b_x^2 + x$chol_b_z_b_x^2) / 2), 1e-12
  )
})

test_that("the notes ask for more starts only where the best optimum was reached once", {
  fit <- snm_fit(
    choice ~ price + feat, yogurt,
    situation = ~obsID, alternative = ~brand, panel = ~id, classes = 2
  )
  for (count in 1:2) {
    fit$optima$starts[1] <- count
    expect_identical(any(grepl("starts = ", summary(fit)$notes)), count == 1)
  }
  expect_false(grepl("\n", summary(snm_fit(model_of(), data, weights = 3 * w))$notes))
})
