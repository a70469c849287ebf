is_in_moments <- function(fit) is_marginal(fit$spec$draws)
moments_of_fit <- function(fit, n) moments_and_errors(coef(fit), vcov(fit), n)

# Four coefficients that vary in two directions.
low_rank_rows <- function(seed, n_persons = 150) {
  factor <- cbind(c(0.9, 0.5, -0.4, 0.2), c(0, 0.6, 0.5, -0.7))
  withr::with_seed(seed, panel_rows(c(0.8, -0.6, 0.4, 0), factor, n_persons, 5))
}

test_that("a singular maximum has the value, place and errors that plain R finds", {
  rows <- low_rank_rows(1)
  fit <- expect_silent(fit_attributes(rows))
  expect_true(fit$converged)
  expect_lt(summary(fit)$rank, 4)
  plain <- withr::with_seed(1, plain_importance(rows, coef(fit), 2000))
  covariance <- solve(-plain$hessian)
  expected <- moments_and_errors(coef(fit) + drop(covariance %*% plain$gradient), covariance, 4)
  actual <- moments_of_fit(fit, 4)
  expect_close(fit$loglik, plain$value, 0.4)
  expect_close((actual[, "estimate"] - expected[, "estimate"]) / actual[, "error"], 0, 0.2)
  expect_close(actual[, "error"], expected[, "error"], 0.1, relative = TRUE)
})

test_that("a linear mixed model has its closed form, with few or many parameters", {
  for (n in c(3, 14)) {
    withr::local_seed(n)
    rows <- panel_rows(seq(-1, 1, length.out = n), matrix(rnorm(n * 2, sd = 0.5), n), 120, 8, 1)
    rows$y <- rows$index + rnorm(nrow(rows))
    columns <- attributes_of(rows)
    names <- paste0("b_", columns)
    model <- snm_model(
      outcomes = list(y = snm_continuous(reformulate(paste(names, "*", columns)))),
      random = all_of_kind(names, "normal"), correlated = TRUE
    )
    fit <- snm_fit(model, rows, panel = ~id)
    designs <- lapply(split(rows[c(columns, "y")], rows$id), as.matrix)
    exact <- function(x) { # the log-likelihood, and its gradient
      factor <- factor_among(x, n)
      Reduce(`+`, lapply(designs, function(own) {
        design <- own[, columns]
        root <- chol(diag(8) + tcrossprod(design %*% factor))
        residual <- backsolve(root, own[, "y"] - design %*% x[1:n], transpose = TRUE)
        whitened <- backsolve(root, design, transpose = TRUE)
        score <- crossprod(whitened, residual)
        in_factor <- t((tcrossprod(score) - crossprod(whitened)) %*% factor)
        value <- sum(dnorm(residual, log = TRUE)) - sum(log(diag(root)))
        c(value, score, in_factor[upper.tri(in_factor, diag = TRUE)])
      }))
    }
    x <- unname(coef(fit))
    at <- exact(x)
    hessian <- sapply(seq_along(x), function(k) (exact(replace(x, k, x[k] + 1e-6)) - at)[-1] / 1e-6)
    covariance <- solve(-(hessian + t(hessian)) / 2)
    expected <- moments_and_errors(x + drop(covariance %*% at[-1]), covariance, n)
    actual <- moments_of_fit(fit, n)
    expect_true(fit$converged && is_in_moments(fit))
    expect_lt(summary(fit)$rank, 12)
    expect_close(fit$loglik, at[1], 0.3)
    expect_close((actual[, "estimate"] - expected[, "estimate"]) / actual[, "error"], 0, 0.15)
    expect_close(actual[, "error"], expected[, "error"], 0.1, relative = TRUE)
  }
})

test_that("the order and the units of the coefficients do not move a singular maximum", {
  rows <- low_rank_rows(2)
  fit <- fit_attributes(rows)
  reversed <- rows
  reversed[paste0("x", 1:4)] <- Map(`*`, rows[paste0("x", 4:1)], c(100, 1, 0.01, -1))
  other <- fit_attributes(reversed, draws = snm_draws(seed = 2))
  expect_identical(summary(other)$rank, summary(fit)$rank)
  expect_close(other$loglik, fit$loglik, 0.4)
  tables <- list(summary(fit)$random[4:1, ], summary(other)$random[1:4, ])
  sizes <- c(100, 1, 0.01, 1)
  gaps <- tables[[2]]$estimate * sizes - tables[[1]]$estimate
  expect_close(gaps / tables[[1]]$std_error, 0, 0.2)
  expect_close(tables[[2]]$std_error * sizes, tables[[1]]$std_error, 0.05, relative = TRUE)
})

test_that("the summary gives the rank, and a note if the covariance is singular", {
  rows <- low_rank_rows(1)
  singular <- summary(fit_attributes(rows))
  rank <- qr(factor_among(singular$coefficients[, "Estimate"], 4))$rank
  expect_identical(singular$rank, rank)
  expect_match(singular$notes, paste("4 correlated.*singular.*rank", rank), all = FALSE)
  regular <- summary(fit_attributes(withr::with_seed(1, panel_rows(c(1, -1), diag(2), 200, 8))))
  expect_identical(regular$rank, 2L)
  expect_false(any(grepl("singular", regular$notes)))
  expect_null(summary(fit_attributes(rows, correlated = FALSE))$rank)
})

test_that("weighted models in WTP space or with a bound have the integral's optimum", {
  rows <- random_choices(1500, persons = 150)
  both <- c(b_x = "normal", b_z = "normal")
  truth <- c(asc_b = 0, asc_c = 0, b_x = 1, b_z = -1, sd_b_x = 1, sd_b_z = 0.8)
  rows$choice <- simulate(model_of(random = both), 1, 1, rows, truth, panel = ~id)$sim_1
  models <- list(
    model_of(quote(asc + b_x * (x + v * z)), random = c(b_x = "lognormal", v = "normal")),
    model_of(random = both, correlated = TRUE, upper = c(b_x = 0.8))
  )
  for (model in models) {
    fit <- snm_fit(model, rows, weights = w, panel = ~id)
    exact <- update(fit, start = fit, draws = snm_draws(50, "quadrature"))
    is_free <- !fit$covariance$pressed
    expect_true(fit$converged && is_in_moments(fit))
    expect_close(((coef(fit) - coef(exact)) / errors_of(exact))[is_free], 0, 0.2)
    expect_close(errors_of(fit)[is_free], errors_of(exact)[is_free], 0.05, relative = TRUE)
  }
})

test_that("partly correlated coefficients beside others have the optimum of many plain draws", {
  skip_on_cran()
  factor <- rbind(c(0.7, 0, 0, 0), c(0, 0.6, 0, 0), c(0.5, 0, 0.6, 0), c(0, 0, 0, 0.5), 0)
  rows <- withr::with_seed(1, panel_rows(c(1, -0.6, 0.4, 0.8, 0.5), factor, 200, 8))
  rows$w <- 1 + rows$id %% 3
  fit_with <- function(...) {
    snm_fit(chosen ~ x1 + x2 + x3 + x4 + x5 + 0, rows,
      situation = ~situation, alternative = ~alt, panel = ~id, weights = w,
      random = c(x1 = "lognormal", x2 = "triangular", x3 = "normal", x4 = "normal"),
      correlated = c("x1", "x3"), ...
    )
  }
  plain <- fit_with(draws = snm_draws(8192))
  for (seed in 1:3) {
    fit <- fit_with(draws = snm_draws(seed = seed))
    expect_true(fit$converged && is_in_moments(fit))
    expect_close(fit$loglik, plain$loglik, 0.5)
    expect_close((coef(fit) - coef(plain)) / errors_of(plain), 0, 0.2)
    expect_close(errors_of(fit), errors_of(plain), 0.05, relative = TRUE)
  }
})

test_that("a handful of persons gives a fit or a warning, never an error", {
  model <- model_of(random = c(b_x = "normal", b_z = "normal", asc_b = "normal"), correlated = TRUE)
  for (seed in 1:3) {
    rows <- random_choices(c(4, 10, 20)[seed], persons = 2, seed = seed)
    expect_s3_class(suppressWarnings(snm_fit(model, rows, panel = ~id), "snm_warning"), "snm_fit")
  }
})

test_that("yogurt's five correlated coefficients reach one optimum from any seed", {
  skip_on_cran()
  # The adaptive draws of version 0.2.0 reach these values from their luckier seeds.
  for (case in list(c("normal", -1204.3), c("negative_lognormal", -1206.8))) {
    model <- yogurt_model(
      ~ b_price * price + b_feat * feat + hiland * (brand == "hiland") +
        weight * (brand == "weight") + yoplait * (brand == "yoplait"),
      random = c(
        b_price = case[1], all_of_kind(c("b_feat", "hiland", "weight", "yoplait"), "normal")
      ),
      correlated = TRUE
    )
    for (seed in c(1, 3, 5)) {
      fit <- snm_fit(model, yogurt, panel = ~id, draws = snm_draws(seed = seed))
      expect_true(fit$converged)
      expect_close(fit$loglik, as.double(case[2]), 0.5)
    }
  }
})

# Few steep choices leave the overall scale with a small share of the usual curvature.
steep_rows <- function(n_persons) {
  withr::with_seed(1, panel_rows(rep(c(1.2, -1), 6), diag(12), n_persons, 8, 3))
}

test_that("the estimates vary over seeds as much as their reported simulation error", {
  skip_on_cran()
  rows <- steep_rows(200)
  fits <- lapply(1:8, function(seed) {
    draws <- snm_draws(256, "adaptive", seed = seed, tolerance = 0.5)
    fit_attributes(rows, correlated = FALSE, draws = draws)
  })
  seen <- apply(sapply(fits, coef), 1, sd) / sqrt(diag(vcov(fits[[1]])))
  reported <- sapply(fits, `[[`, "simulation_shift")
  expect_close(log(sqrt(mean(seen^2) / mean(reported^2))), 0, log(1.6))
})

test_that("a Hessian of few draws gives the standard errors of one with many", {
  skip_on_cran()
  rows <- steep_rows(800)
  fit <- fit_attributes(rows, correlated = FALSE)
  finer <- fit_attributes(rows,
    correlated = FALSE, start = fit, draws = snm_draws(4096, "adaptive", seed = 2)
  )
  expect_close(sqrt(diag(vcov(fit))), sqrt(diag(vcov(finer))), 0.04, relative = TRUE)
})

test_that("hundreds of parameters without a proper optimum end with a warning, and no fallback", {
  package <- asNamespace("snmchoice")
  improper <- quote({
    verdict$is_proper <- FALSE
    verdict$diagnosis$unknown[] <- TRUE
  })
  suppressMessages(trace("as_settled", improper, print = FALSE, where = package))
  withr::defer(suppressMessages(untrace("as_settled", where = package)))
  expect_false(is_in_moments(fit_attributes(low_rank_rows(1), correlated = FALSE)))
  most <- package$most_fallback_parameters
  withr::defer(utils::assignInNamespace("most_fallback_parameters", most, "snmchoice"))
  utils::assignInNamespace("most_fallback_parameters", 10, "snmchoice")
  expect_warning(fit <- fit_attributes(low_rank_rows(1)), class = "snm_warning_convergence")
  expect_false(fit$converged)
  expect_true(is_in_moments(fit) && all(is.na(vcov(fit))))
})
