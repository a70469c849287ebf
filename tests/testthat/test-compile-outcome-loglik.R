written <- function(formula, ...) snm_model(outcomes = list(own = snm_loglik(formula)), ...)
rows <- offers(60)

test_that("the added functions keep their digits in the tails, in every instruction set", {
  x <- c(-1e4, -200, -38, -30.5, -29.5, -8, -1, -1e-9, 0, 1e-9, 0.3, 2, 8, 30)
  small <- c(-0.999, -0.3, -1e-12, 1e-200, 1e-7, 0.19, 0.21, 3, 300)
  cases <- list(
    list(~ pnorm(b, log.p = TRUE), x), list(~ log(pnorm(b, lower.tail = FALSE)), -x),
    list(~ plogis(b, log.p = TRUE), x), list(~ dnorm(b, 1, 2, log = TRUE), x),
    list(~ log1p(b), small), list(~ expm1(b), small)
  )
  exact <- list(pnorm(x, log.p = TRUE), pnorm(x, log.p = TRUE), plogis(x, log.p = TRUE))
  exact <- c(exact, list(dnorm(x, 1, 2, log = TRUE), log1p(small), expm1(small)))
  for (simd in instruction_sets()) {
    objectives <- lapply(cases, function(case) {
      model <- written(case[[1]], start = c(b = 0))
      snm_objective(model, rows[1, ], control = snm_control(simd = simd))
    })
    for (i in seq_along(cases)) {
      expect_close(sapply(cases[[i]][[2]], objectives[[i]]$loglik), exact[[i]], 2e-13, TRUE)
    }
    # Far below 0, log pnorm has the slope -x - 1 / x and the curvature -1 + 1 / x^2.
    expect_close(objectives[[1]]$gradient(-1e4), 1e4 + 1e-4, 1e-10)
    expect_close(objectives[[1]]$hessian(-1e4), -1 + 1e-8, 1e-14)
  }
})

test_that("distribution functions take R's arguments, with exact derivatives", {
  formula <- ~ dnorm(z, a + b * x_a, s) + pnorm(a, z, s, FALSE, TRUE) + log1p(s * w) +
    plogis(scale = s, q = b * z, location = a, log.p = TRUE) + expm1(b * z) + pnorm(z, sd = s)
  x <- c(a = 0.3, b = -0.6, s = 1.4)
  objective <- snm_objective(written(formula, start = x), rows)
  expect_close(objective$loglik(x), mean(eval(formula[[2]], c(rows, x))), 1e-13)
  expect_exact_derivatives(objective, x)
  expect_false(is.finite(objective$loglik(c(0, 0, -1))))
})

test_that("a user's functions are compiled as their bodies", {
  rate <- 0.5
  softplus <- function(x) log1p(exp(x))
  regret <- function(x, y, log = 2 * rate) {
    x <- x - y
    return(-softplus(log * x) / pi)
  }
  formula <- ~ regret(y = b * x_a, a) + regret(z, a, b)
  x <- c(b = 0.4, a = -1)
  objective <- snm_objective(written(formula, start = x), rows)
  expect_close(objective$loglik(x), mean(eval(formula[[2]], c(rows, x))), 1e-13)
  expect_exact_derivatives(objective, x)

  centred <- function(b, x) b * (x - mean(x))
  endless <- function(b) endless(b)
  pair <- 1:2
  recycled <- function(b) b * pair
  refused <- function(formula) snm_objective(written(formula, start = c(b = 0)), rows)
  expect_error_snapshot(
    refused(~ centred(b, z)), refused(~ endless(b)), refused(~ recycled(b)), refused(~ regret(b)),
    refused(~ pnorm(b, log.p = z > 0)), refused(~ dnorm(sd = b))
  )
})

test_that("a written likelihood mixes like the outcome that it copies", {
  case <- outcome_cases()$continuous
  mixed <- case$make(random = c(b = "normal"))
  data <- case_rows(case, 300, 1, mixed, c(case$truth, sd_b = 0.7))
  copy <- written(
    ~ dnorm(y, b * x_a + k * z, s, log = TRUE),
    start = c(k = 0, s = 1), random = c(b = "normal")
  )
  paths <- file.path(withr::local_tempdir(), paste0(1:2, ".rds"))
  Map(saveRDS, split(data, data$id %% 2), paths)
  classes <- list(one = snm_class(~0), two = snm_class(~0, k = ~ 2 * k))
  fit_to <- function(model, data) {
    snm_fit(update(model, classes = classes), data,
      weights = w, panel = ~id, draws = snm_draws(12, "quadrature"),
      control = snm_control(starts = 1)
    )
  }
  fit <- fit_to(copy, snm_shards(paths))
  expect_same_fit(fit, fit_to(mixed, data))
  expect_identical(summary(fit)$family, "Latent class mixed user-written likelihood")
  expect_true(is.na(summary(fit)$statistics[["null_loglik"]]))
  expect_error(simulate(fit, newdata = data), class = "snm_error_unsupported")

  plain <- snm_fit(update(copy, random = NULL, start = c(b = 0, k = 0, s = 1)), data)
  x <- as.list(coef(plain))
  expect_close(predict(plain), dnorm(data$y, x$b * data$x_a + x$k * data$z, x$s), 1e-14)
  once <- snm_model(indicators = list(prior = snm_loglik(~ -(a - w)^2)), start = c(a = 0))
  expect_close(coef(snm_fit(once, data[-1, ], panel = ~id)), mean(unique(data$w)), 1e-6)
})

test_that("a likelihood that is not finite is named with its rows", {
  expect_error(
    snm_fit(written(~ log(b + abs(task - 7)), start = c(b = 0)), rows), "row 7",
    class = "snm_error_start"
  )
})

test_that("Mroz's selection model has both its known optima", {
  women <- transform(outcome_data("psid1976"), works = participation == "yes")
  women$wage[!women$works] <- NA
  model <- written(
    ~ ifelse(works,
      dnorm(e, log = TRUE) - log(sigma) + pnorm((v + rho * e) / sqrt(1 - rho^2), log.p = TRUE),
      pnorm(-v, log.p = TRUE)
    ),
    define = list(
      v = ~ g0 + g1 * age + g2 * age^2 + g3 * fincome + g4 * (youngkids + oldkids > 0) +
        g5 * education,
      e = ~ (wage - b0 - b1 * experience - b2 * experience^2 - b3 * education -
        b4 * (city == "yes")) / sigma
    ),
    start = c(setNames(numeric(11), c(paste0("g", 0:5), paste0("b", 0:4))), sigma = 5, rho = 0)
  )
  near_zero <- snm_fit(update(model, upper = c(rho = 0.1)), women)
  expect_reference(near_zero, -1581.257676, c(rho = -0.13196))
  for (start in list(NULL, c(rho = 0.9), c(sigma = 1))) {
    expect_reference(
      snm_fit(model, women, start = start), -1479.653923, c(rho = 0.99308, sigma = 4.2133)
    )
  }
})
