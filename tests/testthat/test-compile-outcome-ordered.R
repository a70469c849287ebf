rated <- function(mean = ~ b * x_a + k * z) snm_model(outcomes = list(y = snm_ordered(mean)))
rows <- case_rows(outcome_cases()$ordered_logit, 300)

test_that("ordered logit and probit agree with polr", {
  skip_if_not_installed("MASS")
  housing <- MASS::housing
  for (link in c("probit", "logit")) {
    answer <- snm_ordered(~ b_infl * Infl + b_type * Type + b_cont * Cont, link = link)
    fit <- snm_fit(snm_model(outcomes = list(Sat = answer)), housing, weights = Freq)
    peer <- MASS::polr(Sat ~ Infl + Type + Cont, housing, Freq,
      method = sub("logit", "logistic", link), Hess = TRUE, control = list(reltol = 1e-14)
    )
    expect_close(coef(fit), c(coef(peer), peer$zeta), 1e-4)
    expect_close(errors_of(fit, "hessian"), sqrt(diag(vcov(peer))), 1e-3, relative = TRUE)
    p <- peer$fitted.values
    expect_close(predict(fit, housing[2:4]), p, 1e-5)
    expect_identical(as.character(predict(fit, type = "choice")), levels(housing$Sat)[max.col(p)])
  }
  expect_reference(fit, -1739.574650, c(b_infl_High = 1.2888), c(b_infl_High = 0.1272))
  expect_identical(tail(names(coef(fit)), 2), c("Sat_cut1", "Sat_cut2"))
  expect_close(summary(fit)$statistics[["null_loglik"]], -1681 * log(3), 1e-9)
  expect_identical(levels(simulate(fit)$sim_1), levels(housing$Sat))
  expect_close(snm_shares(fit)$share, colSums(housing$Freq * p) / 1681, 1e-5)
  expect_close(sum(housing$Freq * log(fitted(fit))), logLik(fit), 1e-9)
  high <- droplevels(housing[housing$Sat == "High", ])
  expect_close(logLik(fit, high), sum(high$Freq * log(predict(fit, high)[, "High"])), 1e-9)
})

test_that("Swissmetro's ordered models and binary probit agree with Biogeme", {
  trips <- subset(swissmetro, CHOICE != 0 & PURPOSE %in% c(1, 3))
  fit_with <- function(link) {
    mean <- ~ time * TRAIN_TT / 100 + cost * TRAIN_CO * (GA == 0) / 100
    snm_fit(snm_model(outcomes = list(CHOICE = snm_ordered(mean, link = link))), trips)
  }
  expect_reference(
    fit_with("logit"), -5789.309438, c(cost = 1.2629, CHOICE_cut1 = -1.0301, CHOICE_cut2 = 2.2031),
    c(cost = 0.0477)
  )
  expect_reference(fit_with("probit"), -5789.054728, c(cost = 0.68718), c(cost = 0.0253))

  model <- snm_model(list(
    train = ~ t_train * TRAIN_TT / 100 + c_train * TRAIN_CO * (GA == 0) / 100,
    car = ~ asc + t_car * CAR_TT / 100 + c_car * CAR_CO / 100
  ), ~CHOICE, codes = c(1, 3), errors = "probit")
  fit <- snm_fit(model, trips, subset = CHOICE != 2 & CAR_AV == 1 & TRAIN_AV == 1)
  expect_reference(fit, -906.945938, c(asc = -0.35328, c_train = -0.98048), c(asc = 0.0928))
})

test_that("a binary probit agrees with glm, on wide and long data", {
  data <- with_simulated(offers(300), outcome_cases()$probit$make(), c(b = -1, k = 1), "choice")
  fit <- snm_fit(outcome_cases()$probit$make(), data)
  peer <- glm(choice == "a" ~ 0 + I(x_a - x_b) + I(-z), binomial("probit"), data, subset = open_a)
  expect_close(coef(fit), coef(peer), 1e-4)
  expect_close(predict(fit)[data$open_a, "a"], fitted(peer), 1e-4)
  expect_close(predict(fit)[!data$open_a, "b"], 1, 0)
  v <- predict(fit, type = "utility")[which(data$open_a)[1], ]
  best <- integrate(function(e) pmax(v[1] + e, v[2]) * dnorm(e), -10, 10, rel.tol = 1e-10)$value
  expect_close(predict(fit, type = "logsum")[which(data$open_a)[1]], best, 1e-8)

  long <- as_long_offers(data, function(rows, good) list(chosen = rows$choice == good))
  model <- long_offer_model(~chosen, errors = "probit")
  expect_same_fit(snm_fit(model, long, subset = good %in% c("a", "b")), fit)
  expect_error(snm_fit(model, long), "needs `alternative", class = "snm_error_model")
  expect_identical(update(model, errors = "logit"), long_offer_model(~chosen))
})

test_that("the wine's random intercept agrees with clmm", {
  mean <- ~ warm * (temp == "warm") + yes * (contact == "yes") + sd * draw("judge")
  fit <- snm_fit(
    snm_model(outcomes = list(rating = snm_ordered(mean, link = "logit"))), outcome_data("wine"),
    panel = ~judge, draws = snm_draws(60, "quadrature")
  )
  expect_reference(fit, -81.532461, c(warm = 3.0619, yes = 1.8334, sd = 1.1348), c(warm = 0.595))
})

test_that("a continuous outcome agrees with lm in any units, and skips missing answers", {
  for (unit in c(1e-6, 1, 1e6)) {
    data <- transform(rows, y = unit * replace(5 + z + x_a, 1:9, NA), z = replace(z, 1, NA))
    fit <- snm_fit(snm_model(outcomes = list(y = snm_continuous(~ a + b * z, ~s))), data)
    peer <- lm(y ~ z, data)
    expect_close(c(logLik(fit), BIC(fit), nobs(fit)), c(logLik(peer), BIC(peer), 291), 1e-6)
    expect_close(predict(fit, data[-(1:9), "z", drop = FALSE]) / unit, fitted(peer) / unit, 1e-4)
  }
  expect_output(print(summary(fit)), "Without an answer +9")
  whole <- update(fit, data = data[-(1:9), ])
  expect_close(residuals(whole) / unit, residuals(peer) / unit, 1e-4)
})

test_that("indicators need no choice, and are forecast and simulated by person", {
  model <- snm_model(define = list(u = ~ draw("u")), indicators = list(
    score = snm_continuous(~u, ~s), y = snm_ordered(~ l * u), other = snm_continuous(~ l2 * u, 1)
  ))
  truth <- c(s = 0.8, l = 1, y_cut1 = -0.5, y_cut2 = 1, l2 = 0.7)
  data <- with_simulated(offers(2000, each = 2)["id"], model, truth)
  expect_identical(nrow(unique(data)), 1000L)
  fit <- snm_fit(model, data, panel = ~id, draws = snm_draws(40, "quadrature"), start = c(l = 1))
  expect_identical(nobs(fit), 1000L)
  expect_close((coef(fit)[names(truth)] - truth) / errors_of(fit)[names(truth)], 0, 4)
  x <- as.list(coef(fit))
  expect_close(
    predict(fit, data.frame(id = 1), outcome = "y"),
    diff(pnorm(c(-Inf, x$y_cut1, x$y_cut2, Inf) / sqrt(1 + x$l^2))), 1e-6
  )
  expect_gt(cor(predict(fit, outcome = "score", conditional = TRUE), data$score), 0.8)
  expect_error(predict(fit, outcome = "scor"), "score", class = "snm_error_name")
})

test_that("an outcome beside a choice adds its likelihood, and is forecast from its own columns", {
  case <- outcome_cases()$ranking
  data <- cbind(case_rows(case, 300), y = rows$y)
  long <- as_long_offers(data, function(rows, good) list(chosen = rows$first == good, y = rows$y))
  answer <- list(y = snm_ordered(~ g * z))
  both <- snm_fit(long_offer_model(~chosen, outcomes = answer), long)
  apart <- list(snm_fit(offer_model(~first), data), snm_fit(snm_model(outcomes = answer), data))
  figures <- function(fit) summary(fit)$statistics[c("loglik", "null_loglik")]
  expect_close(figures(both), figures(apart[[1]]) + figures(apart[[2]]), 1e-6)
  expect_close(predict(both, data[c("task", "z")], outcome = "y"), predict(apart[[2]]), 1e-5)
  expect_named(simulate(both)$sim_1, c("chosen", "y"))
  expect_close(rowSums(predict(apart[[2]])), 1, 1e-14)
})

test_that("free cuts stay in order, and shards may lack answers", {
  objective <- snm_objective(rated(), rows)
  expect_false(is.finite(objective$loglik(c(0, 0, -1, 1, 0.5))))
  pinned <- update(rated(~ a + b * x_a + k * z), fixed = c(y_cut1 = 5))
  fit <- snm_fit(rated(), rows)
  expect_close(logLik(snm_fit(pinned, rows)), logLik(fit), 1e-6)
  around_zero <- transform(rows, y = replace(y - 2, 1, NA))
  expect_same_fit(snm_fit(rated(), around_zero), update(fit, subset = -1))
  paths <- file.path(withr::local_tempdir(), paste0(1:4, ".rds"))
  Map(saveRDS, split(rows, -rows$y), paths)
  sharded <- snm_fit(rated(), snm_shards(paths))
  expect_same_fit(sharded, fit)
  expect_close(summary(sharded)$statistics[["null_loglik"]], -300 * log(4), 1e-9)
  expect_warning(
    snm_fit(rated(~ a + b * x_a), rows), "needs no constant",
    class = "snm_warning_identification"
  )
  expect_warning(snm_fit(rated(~ b * (y == 4)), rows), class = "snm_warning_separation")
})

test_that("a factor's answers are read by their labels, and simulated so that they fit again", {
  given <- snm_model(outcomes = list(y = snm_ordered(~ b * x_a, list(~c1, ~c2, ~c3))))
  numbers <- transform(rows, y = replace(y, 1:5, NA))
  for (model in list(rated(), given)) {
    expected <- logLik(snm_fit(model, numbers))
    for (labels in list(c("low", "fair", "good", "top"), 0:3, 4:1, 1:4 * 10)) {
      labelled <- function(y) `[<-`(rows, "y", value = list(y))
      answers <- labels[numbers$y]
      fit <- snm_fit(model, labelled(ordered(replace(answers, 1:5, ""), c("", labels))))
      expect_close(logLik(fit), expected, 1e-8)
      for (y in list(answers, factor(answers), ordered(answers, rev(labels)))) {
        expect_close(logLik(fit, labelled(y)), expected, 1e-8)
      }
      expect_error(logLik(fit, labelled(ordered(rows$y + 100))), class = "snm_error_level")
      again <- snm_fit(model, labelled(simulate(fit, seed = 1)$sim_1))
      expect_identical(colnames(predict(again)), as.character(labels))
    }
  }
})

test_that("bad ordered answers are named", {
  fit_to <- function(answers, ...) snm_fit(rated(), transform(rows, y = answers), ...)
  expect_error_snapshot(
    fit_to(replace(rows$y, 7, 99)), fit_to(ordered(rows$y, 0:4)), fit_to(factor(rows$y)),
    fit_to(replace(rows$y, 7, 2.5)), fit_to(1), fit_to(rows$y, weights = y != 2),
    logLik(fit_to(rows$y), transform(rows, y = 5)),
    snm_fit(update(rated(), start = c(y_cut1 = 1, y_cut2 = 0)), rows),
    snm_surplus(fit_to(rows$y), list(z = ~ z + 1), ~b)
  )
})
