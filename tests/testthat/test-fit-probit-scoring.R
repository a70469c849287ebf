# Probits with six or more alternatives, which Fisher scoring brings near their optimum.

free_probit <- function(...) {
  snm_model(~ b * x, ~chosen, situation = ~task, alternative = ~alt, errors = "probit", ...)
}

# Choices from independent errors, in plain R.
independent_choices <- function(n, n_alternatives, seed) {
  withr::local_seed(seed)
  rows <- expand.grid(alt = letters[seq_len(n_alternatives)], task = seq_len(n))
  rows$x <- stats::rnorm(nrow(rows))
  utility <- stats::rnorm(nrow(rows), -rows$x, sqrt(0.5))
  cbind(rows, chosen = utility == stats::ave(utility, rows$task, FUN = max))
}

# A limit on the steps leaves them all to Newton's method.
by_newton <- function(model, rows, ...) {
  snm_fit(model, rows, ..., control = snm_control(max_iterations = 400))
}

rows <- independent_choices(600, 6, 1)

test_that("the map to the covariance has the derivatives of L L', with fixed elements too", {
  problem <- structure(list(
    spec = list(
      model = free_probit(fixed = c(chol_b_d = 0.3)), codes = c(a = 1, b = 2, c = 3, d = 4)
    ),
    graph = list(n_inner = 2)
  ))
  x <- c(chol_b_c = 0.4, b = -1, chol_c_c = 0.7, chol_c_d = -0.2, chol_d_d = 0.1)
  problem$parameters <- list(names = names(x), families = as.list(names(x)))
  map <- covariance_map(problem)
  covariance <- error_covariance(c(0.4, 0.3, 0.7, -0.2, 0.1), 4)
  cells <- cbind(c(3, 3, 4, 4), c(2, 3, 3, 4))
  expect_close(map$value(x), append(covariance[cells], -1, 1), 1e-12)
  differences <- function(fun) {
    apply(diag(1e-5, 5), 2, function(step) (fun(x + step) - fun(x - step)) / 2e-5)
  }
  expect_close(map$jacobian(x), differences(map$value), 1e-8)
  r <- c(1, 2, -3, 0.5, 4)
  expect_close(map$curvature(r), differences(function(x) crossprod(map$jacobian(x), r)), 1e-8)
})

test_that("scoring ends where Newton's method does, and leaves it fewer steps", {
  rows$w <- 1 + rows$task %% 3
  rows$cents <- 1e4 * rows$x
  cases <- list(
    list(free_probit()), list(free_probit(), weights = ~w),
    list(update(free_probit(), utilities = ~ b * cents)),
    list(free_probit(fixed = c(chol_b_d = 0.5, chol_f_f = 0.8), upper = c(b = -1.2))),
    list(free_probit(), priors = list(chol_c_c = snm_prior("normal", 2, 0.1)))
  )
  for (case in cases) {
    arguments <- c(case[1], list(rows, draws = snm_draws(32)), case[-1])
    scored <- do.call(snm_fit, arguments)
    plain <- do.call(by_newton, arguments)
    expect_true(scored$converged)
    expect_lt(scored$iterations, plain$iterations)
    expect_close(coef(scored), coef(plain), 1e-3, relative = TRUE)
  }
})

test_that("the default fit of 8 alternatives is within its tolerance of one with more points", {
  skip_on_cran()
  skip_if_not_installed("mvtnorm")
  for (case in list(c(seed = 3, is_singular = TRUE), c(seed = 2, is_singular = FALSE))) {
    rows <- independent_choices(1000, 8, case[["seed"]])
    if (case[["is_singular"]]) {
      expect_warning(fit <- snm_fit(free_probit(), rows), "standard errors have",
        class = "snm_warning_draws"
      )
    } else {
      expect_no_warning(fit <- snm_fit(free_probit(), rows))
    }
    exact <- suppressWarnings(update(fit, draws = snm_draws(1024, seed = 2), start = fit))
    expect_true(fit$converged)
    expect_lt(fit$draws$inner, 1024)
    errors <- lapply(list(fit, exact), function(x) summary(x)$errors[-1, ])
    expect_close((errors[[1]]$estimate - errors[[2]]$estimate) / errors[[2]]$std_error, 0, 0.3)
    expect_close(logLik(fit), logLik(exact), 0.15)
  }
  expect_close(errors[[1]]$std_error, errors[[2]]$std_error, 0.1, relative = TRUE)

  few <- rows[rows$task <= 5, ]
  covariance <- error_covariance(coef(fit)[-1], 8)
  algorithm <- mvtnorm::GenzBretz(abseps = 1e-4)
  chances <- tapply(coef(fit)[["b"]] * few$x, few$task, normal_probabilities, covariance, algorithm)
  expect_close(logLik(fit, few), sum(log(unlist(chances)[few$chosen])), 0.02)
})

test_that("the errors that a scored fit reports are those over seeds", {
  skip_on_cran()
  fits <- lapply(1:16, function(seed) { # one ends at a singular covariance
    draws <- snm_draws(seed = seed)
    suppressWarnings(snm_fit(free_probit(), rows, draws = draws), classes = "snm_warning_draws")
  })
  reported <- sqrt(mean(vapply(fits, `[[`, 0, "simulation_error")^2))
  expect_close(log(sd(vapply(fits, `[[`, 0, "loglik")) / reported), 0, 0.8)
  errors <- lapply(fits, function(fit) summary(fit)$errors[-1, ])
  spread <- apply(sapply(errors, `[[`, "estimate"), 1, sd) / errors[[1]]$std_error
  expect_lt(max(spread), 0.1)
})

test_that("scoring leaves a model that is not identified to the diagnosis", {
  rows$twice <- 2 * rows$x
  rows$none <- 0
  for (utility in list(~ b * x + d * twice, ~ b * x + d * none)) {
    expect_warning(snm_fit(update(free_probit(), utilities = utility), rows), "`d`",
      class = "snm_warning_identification"
    )
  }
})

test_that("counted points at a singular covariance are judged by their standard errors", {
  model <- free_probit(upper = c(chol_f_f = 0.06), start = c(chol_f_f = 0.06))
  expect_warning(snm_fit(model, rows, draws = snm_draws(32)), "standard errors have",
    class = "snm_warning_draws"
  )
})

test_that("separation is still found after scoring", {
  rows$lucky <- rows$chosen & rows$task <= 10
  expect_warning(fit <- snm_fit(update(free_probit(), utilities = ~ b * x + d * lucky), rows),
    "`d` runs? to infinity"
  )
  expect_false(fit$converged)
})
