withr::local_options(warnPartialMatchDollar = FALSE, warnPartialMatchArgs = FALSE)
rows <- long_choices(200, (grade == "hi") + (alt == "b") * rich + rnorm(50)[id + 1] * x - price)
fit <- fit_long(chosen ~ price + grade | segment, rows, cluster = ~id)
mixed <- suppressWarnings(fit_long(chosen ~ price + x + grade | 0, rows,
  random = c(x = "normal"), panel = ~id, draws = snm_draws(30)
))

test_that("easystats' tables have the fit's numbers", {
  skip_if_not_installed("parameters")
  for (one in list(fit, mixed)) {
    for (type in list(NULL, "hessian")) {
      table <- parameters::model_parameters(one, vcov = type, ci = 0.9)
      z <- coef(one) / errors_of(one, type)
      expect_identical(table$Parameter, names(coef(one)))
      expect_close(c(table$SE, table$z, table$p), c(coef(one) / z, z, 2 * pnorm(-abs(z))), 1e-10)
      expect_close(c(table$CI_low, table$CI_high), confint(one, level = 0.9, type = type), 1e-10)
    }
  }
  expect_identical(insight::get_df(fit, "model"), 9L)
  expect_identical(insight::get_loglikelihood(fit), logLik(fit))
  expect_true(insight::model_info(fit)$is_multinomial)
  tables <- lapply(list(fit, mixed), parameters::model_parameters)
  expect_equal(nrow(parameters::compare_parameters(tables[[1]], tables[[2]])), 11)
  resampled <- withr::with_seed(1, parameters::bootstrap_model(fit, iterations = 4))
  expect_close(unlist(resampled), attr(withr::with_seed(1, snm_bootstrap(fit, 4)), "replicates"), 0)

  skip_if_not_installed("performance")
  loglik <- as.numeric(logLik(fit))
  rho <- 1 - (loglik - c(0, 9)) / (200 * log(1 / 3))
  expect_close(unlist(performance::r2(fit)), rho, 1e-10)
  measures <- performance::model_performance(fit)
  expect_close(unlist(measures), c(-2 * loglik + 9 * c(2, log(200)), rho), 1e-8)
  expect_output(print(measures), "R2 (adj.)", fixed = TRUE)
  expect_named(performance::model_performance(fit, metrics = c("AIC", "R2")), c("AIC", "R2"))
})

test_that("emmeans' contrasts are those of a conditional logit", {
  skip_if_not_installed("emmeans")
  contrasts <- function(...) summary(pairs(suppressMessages(emmeans::emmeans(...))))
  plain <- fit_long(chosen ~ grade * log(price) + x + offset(noise) | 0, rows)
  peer <- peer_logit(~ grade * log(price) + x + offset(noise), rows)
  weights <- cbind(c(-1, 0, 1), c(0, -1, -1))
  weights <- cbind(weights, 0, 0, weights * log(2))
  found <- contrasts(plain, ~grade, at = list(price = 2))
  expect_close(found$estimate, weights %*% coef(peer), 1e-5)
  expect_close(found$SE, sqrt(diag(weights %*% vcov(peer) %*% t(weights))), 1e-5)

  found <- contrasts(fit, ~ segment | alt)
  found <- found[found$alt == "c" & found$contrast == "lo - hi", ]
  expect_close(found$estimate, -coef(fit)[["segmenthi:c"]], 1e-9)
  expect_close(found$SE, errors_of(fit)[["segmenthi:c"]], 1e-8)
  expect_close(
    contrasts(fit, ~grade, vcov. = "hessian")$SE[1], errors_of(fit, "hessian")[["grademid"]], 1e-8
  )
  numbered <- fit_long(chosen ~ price, transform(rows, alt = match(alt, letters)))
  expect_close(contrasts(numbered, ~alt)$estimate[1:2], -coef(numbered)[1:2], 1e-9)
  with_none <- fit_long(chosen ~ price + grade, rows, opt_out = "c")
  expect_close(contrasts(with_none, ~grade)$estimate[2], -coef(with_none)[["gradehi"]], 1e-9)
  bare <- update(fit, control = snm_control(keep_data = FALSE))
  expect_equal(contrasts(bare, ~grade, data = rows), contrasts(fit, ~grade))
})

test_that("emmeans' contrasts have no simulation noise", {
  skip_if_not_installed("emmeans")
  found <- summary(pairs(emmeans::emmeans(mixed, ~grade, at = list(x = 3))))
  expect_close(found$estimate[1:2], -coef(mixed)[c("grademid", "gradehi")], 1e-9)
  expect_close(summary(emmeans::emtrends(mixed, ~1, "x"))$x.trend, coef(mixed)[["x"]], 1e-3)
  wide <- snm_fit(model_of(), random_choices(50))
  expect_error(emmeans::emmeans(wide, ~1), "long data")
})

test_that("gtsummary keeps every coefficient, and counts situations", {
  skip_if_not_installed("gtsummary")
  written <- snm_model(~ b * price + a * alt, ~chosen, situation = ~task, alternative = ~alt)
  for (one in list(fit, mixed, snm_fit(written, rows))) {
    body <- expect_silent(gtsummary::tbl_regression(one))$table_body
    shown <- body[!is.na(body$estimate), ]
    expect_identical(stats::setNames(shown$estimate, shown$term), coef(one))
    expect_equal(unique(body$N), 200)
    references <- body$term[body$reference_row %in% TRUE]
    expect_identical(references, if (nrow(body) > 3) "gradelo" else character())
  }
})

test_that("vcovBS() resamples whole persons", {
  skip_if_not_installed("sandwich")
  by_hand <- withr::with_seed(1, var(replicate(5, {
    rows$times <- tabulate(sample.int(50, replace = TRUE), 50)[rows$id + 1]
    coef(snm_fit(chosen ~ price | 0, rows, situation = ~task, weights = times))
  })))
  plain <- snm_fit(chosen ~ price | 0, rows, situation = ~task)
  expect_close(withr::with_seed(1, sandwich::vcovBS(plain, ~id, R = 5)), by_hand, 1e-6)
  panel <- update(plain, panel = ~id)
  expect_close(withr::with_seed(1, sandwich::vcovBS(panel, R = 5)), by_hand, 1e-6)
  for (fit in list(plain, panel)) {
    expect_close(withr::with_seed(1, sandwich::vcovBS(fit, rows$id, R = 5)), by_hand, 1e-6)
  }
  expect_error(sandwich::vcovBS(plain, 1:3), "each of the fit's", class = "snm_error_argument")
  expect_error(sandwich::vcovBS(panel, rows$task), "varies", class = "snm_error")
  expect_error(sandwich::vcovBS(plain, type = "jackknife"), "`type`", class = "snm_error")
})

test_that("loo takes relative efficiencies, and weighs posteriors", {
  skip_if_not_installed("loo")
  sample <- function(formula) snm_posterior(formula, rows, situation = ~task)
  a <- sample(chosen ~ price | 0)
  b <- sample(chosen ~ x | 0)
  values <- loglik_array(a, 400)
  expect_equal(loo::loo(a, r_eff = 0.5, n_draws = 400), loo::loo(values, r_eff = rep(0.5, 200)))
  results <- lapply(list(a = a, other = b), loo::loo, n_draws = 400)
  expect_equal(loo::loo_model_weights(a, other = b, n_draws = 400), loo::loo_model_weights(results))
  expect_equal(
    loo::loo_model_weights(a, other = b, method = "pseudobma", BB = FALSE, n_draws = 400),
    loo::loo_model_weights(results, method = "pseudobma", BB = FALSE)
  )
  b$chains <- b$chains[1:70, , , drop = FALSE]
  elpd <- sapply(list(a, b), function(x) loo::loo(x, n_draws = 400)$pointwise[, "elpd_loo"])
  expect_close(c(loo::loo_model_weights(a, b, n_draws = 400)), c(loo::stacking_weights(elpd)), 1e-8)
})

test_that("a fit from another process says that `data` supplies its columns", {
  elsewhere <- local({
    gone <- rows
    snm_fit(chosen ~ price | 0, gone, situation = ~task, subset = rich == 1)
  })
  expect_error(vcov(elsewhere, cluster = ~id), "`data`", class = "snm_error_no_data")
  expect_error(update(elsewhere, . ~ . + x), "`data`", class = "snm_error_no_data")
  rich <- rows[rows$rich == 1, ]
  here <- snm_fit(chosen ~ price | 0, rich, situation = ~task, cluster = ~id)
  expect_equal(vcov(elsewhere, cluster = ~id, data = rows), vcov(here))
  expect_equal(coef(update(elsewhere, . ~ . + x, data = rows)), coef(update(here, . ~ . + x)))
  expect_error(vcov(elsewhere, cluster = ~id, data = rows[600:1, ]), "not the data")
})
