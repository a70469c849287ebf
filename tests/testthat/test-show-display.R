data <- random_choices(400, persons = 80)
plain <- snm_fit(model_of(), data)
clustered <- with_few_clusters(snm_fit(model_of(), data, weights = w, cluster = ~region))
panel <- with_few_clusters(
  snm_fit(family_models()$mixed, data, panel = ~id, cluster = ~region, draws = snm_draws(64))
)

test_that("tables keep odd names as text in every format", {
  odd <- snm_fit(
    model_of(quote(`a_b & c` * x + `<5% | *d*` * z + fixed * z^2), fixed = c(fixed = 0)), data
  )
  for (format in c("text", "markdown", "latex", "html")) {
    expect_snapshot_output(print(snm_table(`#1 <i>` = odd, plain, format = format)))
  }
  frame <- snm_table(list(one = plain, two = clustered), format = "data.frame")
  expect_close(frame$std_error, c(errors_of(plain, "hessian"), errors_of(clustered, "cluster")), 0)
})

test_that("plots show the fit's own numbers, and restore the device", {
  withr::local_pdf(NULL)
  before <- par("mar", "mfrow")
  expect_close(plot(plain, level = 0.9)$upper, confint(plain, level = 0.9)[, 2], 0)
  expect_close(tail(plot(panel, "trace")$loglik, 1), logLik(panel), 1e-9)
  shares <- plot(snm_fit(swissmetro_model(), commuters), "shares")
  expect_close(
    mean(shares$observed[shares$alternative == "sm"]), mean(commuters$CHOICE == 2), 0.005
  )
  expect_gt(cor(shares$predicted, shares$observed), 0.9)
  density <- plot(panel, "random")
  expect_close(
    density$density, dnorm(density$value, coef(panel)[["b_x"]], coef(panel)[["sd_b_x"]]), 2e-3
  )
  expect_error(plot(plain, "random"), class = "snm_error_argument")
  expect_identical(par("mar", "mfrow"), before)
})

test_that("a legend keeps off the curves, and shrinks if it has to", {
  withr::local_pdf(NULL)
  box_beside <- function(x, y) {
    plot(0:1, 0:1, type = "n")
    add_legend(points_along(x, y), "bottomright", legend = "a curve", lwd = 2)
  }
  usual <- box_beside(0:1, 0:1)
  expect_gt(usual$left, 0.5)
  expect_lt(usual$top, 0.5)
  # This line passes through the bottom right corner between its ends.
  expect_gt(box_beside(c(0, 1.04), c(0.1, -0.04))$top, 1)
  upright <- usual$left + usual$w / 10
  walls <- c(0, 0, upright, upright)
  expect_lt(box_beside(walls, c(1.04, -0.04, -0.04, 1.04))$w, 0.9 * usual$w)
})

test_that("a search's legend keeps off the steps of its Pareto front", {
  withr::local_pdf(NULL)
  front <- data.frame(parameters = c(1, 9), loglik = c(-9, -1), converged = TRUE, pareto = TRUE)
  box <- NULL
  plot_front <- plot.snm_search
  environment(plot_front) <- list2env(
    list(add_legend = function(...) box <<- add_legend(...)),
    parent = environment(plot.snm_search)
  )
  plot_front(front)
  # The steps run along the bottom, and then up the right side.
  expect_gt(box$top - box$h, -9)
  expect_lt(box$left + box$w, 9)
})

test_that("sandwich gives our own robust and clustered errors, in panels too", {
  skip_if_not_installed("sandwich")
  withr::local_options(warnPartialMatchDollar = FALSE)
  for (fit in list(clustered, panel)) {
    expect_close(sandwich::sandwich(fit), vcov(fit, "robust"), 1e-12)
    expect_close(sandwich::vcovCL(fit, cadjust = FALSE), vcov(fit, "cluster"), 1e-12)
  }
  expect_close(
    sandwich::vcovCL(panel, cluster = data$region[!duplicated(data$id)], cadjust = FALSE),
    vcov(panel), 1e-12
  )
  rows <- data
  some <- snm_fit(model_of(), rows, subset = income > -1)
  expect_close(
    sandwich::vcovCL(some, cluster = ~id, cadjust = FALSE), vcov(update(some, cluster = ~id)), 1e-12
  )
})

test_that("lmtest and car give z and chi-squared tests", {
  skip_if_not_installed("lmtest")
  skip_if_not_installed("car")
  withr::local_options(warnPartialMatchDollar = FALSE)
  expect_close(lmtest::coeftest(plain), summary(plain)$coefficients[, 1:4], 1e-12)
  nested <- snm_fit(family_models()$nested, data)
  expect_close(lmtest::lrtest(plain, nested)$Chisq[2], anova(plain, nested)$Chisq[2], 1e-12)
  expect_close(
    car::linearHypothesis(clustered, "b_x + b_z = 0")$Chisq[2],
    snm_delta(clustered, ~ b_x + b_z)$z^2, 1e-8
  )
})

test_that("broom, modelsummary and texreg read a fit", {
  for (package in c("broom", "modelsummary", "texreg")) skip_if_not_installed(package)
  withr::local_options(warnPartialMatchDollar = FALSE)
  expect_close(
    as.matrix(broom::tidy(clustered, conf.int = TRUE)[c("conf.low", "conf.high")]),
    confint(clustered), 1e-14
  )
  expect_close(unlist(broom::glance(plain)[c("AIC", "nobs")]), c(AIC(plain), 400), 0)
  expect_close(broom::augment(plain, data[5:1, ])$.prob_b, predict(plain)[5:1, "b"], 1e-15)
  expect_named(
    broom::augment(snm_fit(long_model(), as_long(data))),
    c("x", "z", "chosen", "task", "alt", ".prob")
  )
  for (fit in list(plain, panel)) {
    shown <- sprintf(c("%.3f", "(%.3f)"), c(coef(fit)[[1]], errors_of(fit)[[1]]))
    expect_identical(modelsummary::modelsummary(list(m = fit), output = "data.frame")$m[1:2], shown)
    expect_match(texreg::screenreg(fit, digits = 3), shown[2], fixed = TRUE)
  }
})
