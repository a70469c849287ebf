ratings <- withr::with_seed(5, {
  rows <- data.frame(id = rep(1:120, each = 5), x = rnorm(600))
  is_keen <- (rows$id %% 3 == 0)
  rows$y <- findInterval(ifelse(is_keen, 2.5, 0.3) * rows$x + rlogis(600), c(-1, 0, 1.5)) + 1
  rows$amount <- 1e4 * (ifelse(is_keen, 3, 0) + rnorm(600) * ifelse(is_keen, 0.5, 1))
  rows$hit <- rbinom(600, 1, ifelse(is_keen, 0.4, 0.95))
  rows
})
fit_answers <- function(outcomes, ..., start_of_fit = NULL) {
  snm_fit(snm_model(outcomes = outcomes, ...), ratings, panel = ~id, start = start_of_fit)
}
rating <- function(mean, cuts = NULL) list(y = snm_ordered(mean, cuts, link = "logit"))

test_that("cuts start in order around a number, a fixed value, a bound or a start", {
  free <- fit_answers(rating(~ b * x))
  same <- list(
    fit_answers(rating(~ a + b * x, list(0, ~t2, ~t3))),
    fit_answers(rating(~ a + b * x, list(~t1, ~t2, ~t3)), fixed = c(t2 = 4)),
    fit_answers(rating(~ b * x), start_of_fit = c(y_cut1 = 3))
  )
  for (fit in same) expect_close(fit$loglik, free$loglik, 1e-6)
  expect_close(
    fit_answers(rating(~ b * x), lower = c(y_cut1 = 1))$loglik,
    fit_answers(rating(~ b * x), fixed = c(y_cut1 = 1))$loglik, 1e-6
  )
})

test_that("a listed class's own scale and cuts start where the likelihood is finite", {
  listed <- function(...) list(one = snm_class(~0), other = snm_class(~w, ...))
  amount <- list(amount = snm_continuous(~a, ~s))
  expect_close(
    fit_answers(amount, classes = listed(a = ~a2, s = ~s2))$loglik,
    fit_answers(amount, classes = 2)$loglik, 1e-6
  )
  steps <- rating(~ b * x, list(~t, ~ t + d, ~ t + d + e))
  expect_close(
    fit_answers(steps, classes = listed(b = ~b2, t = ~t2, d = ~d2, e = ~e2))$loglik,
    fit_answers(rating(~ b * x), classes = 2)$loglik, 1e-6
  )
})

test_that("numbered classes are set apart only as far as the likelihood allows", {
  hits <- list(hit = snm_loglik(~ hit * log(p) + (1 - hit) * log(1 - p)))
  fit <- fit_answers(hits, start = c(p = 0.5), classes = 2)
  n <- rowsum(ratings$hit, ratings$id)
  loglik <- function(q) {
    q <- plogis(q)
    sum(log(q[3] * q[1]^n * (1 - q[1])^(5 - n) + (1 - q[3]) * q[2]^n * (1 - q[2])^(5 - n)))
  }
  best <- optim(c(2, 0, 0), loglik, method = "BFGS", control = list(fnscale = -1, reltol = 1e-14))
  expect_close(fit$loglik, best$value, 1e-6)
  held <- function(fixed) fit_answers(rating(~ b * x), classes = 2, fixed = fixed)$loglik
  expect_close(held(c(y_cut2_class1 = 0.9)), held(c(y_cut2_class2 = 0.9)), 1e-6)
})

test_that("classes with different fixed values keep their labels", {
  amount <- list(amount = snm_continuous(~a, ~s))
  fits <- lapply(list(c(1e4, 6e3), c(6e3, 1e4)), function(scales) {
    fit_answers(amount, classes = 2, fixed = setNames(scales, c("s_class1", "s_class2")))
  })
  expect_close(fits[[1]]$loglik, fits[[2]]$loglik, 1e-6)
  expect_close(coef(fits[[2]])[["membership_class2"]], log(2), 0.01)
})

test_that("a bound on a loading only chooses the sign of its latent variable", {
  rows <- withr::with_seed(2, {
    latent <- rnorm(300)
    data.frame(lapply(c(a = 1, b = 1, c = 1, d = 1), function(z) z * latent + rnorm(300)))
  })
  answers <- lapply(c(a = "a", b = "b", c = "c", d = "d"), function(name) {
    snm_continuous(as.formula(paste0("~ z_", name, " * attitude")))
  })
  fit <- function(z_a, ...) {
    model <- snm_model(
      indicators = answers, define = list(attitude = ~ draw("e")),
      start = c(z_a = z_a, z_b = 1, z_c = 1, z_d = 1), ...
    )
    snm_fit(model, rows, draws = snm_draws(24, "quadrature"))
  }
  expect_close(coef(fit(-1, upper = c(z_a = 0))), -abs(coef(fit(1))), 1e-3)
})

test_that("simulation errors are measured in the errors that the fit reports", {
  rows <- withr::with_seed(3, {
    rows <- data.frame(id = rep(1:60, each = 6), x = rnorm(360))
    rows$part <- plogis((1 + 2 * rnorm(60))[rows$id] * rows$x)
    rows
  })
  model <- snm_model(list(a = ~ b * x, b = ~0), snm_fractions(list(a = ~part, b = ~ 1 - part)),
    random = c(b = "normal")
  )
  fit <- function(...) snm_fit(model, rows, panel = ~id, draws = snm_draws(256), ...)
  expect_close(fit()$simulation_shift, fit(weights = rep(2, 360))$simulation_shift, 1e-6)
})

test_that("a weighted spread of 0 asks for few draws", {
  rows <- withr::with_seed(1, data.frame(x = rnorm(400), y = runif(400, -1, 1), w = 1:2))
  model <- snm_model(
    outcomes = list(y = snm_continuous(~ b * x)), random = c(b = "normal")
  )
  fit <- snm_fit(model, rows, weights = w)
  expect_lt(coef(fit)[["sd_b"]], 0.01)
  expect_lte(fit$draws$n, 1024)
})
