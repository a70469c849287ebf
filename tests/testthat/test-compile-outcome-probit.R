# The multinomial probit.

probit <- offer_model(~choice, errors = "probit")
independent <- update(probit, errors = "independent_probit")
rows <- probit_rows(600)
fit <- snm_fit(probit, rows)

# `n` alternatives, which differ in one column each.
wide_probit <- function(n, errors = "probit", ...) {
  names <- paste0("a", seq_len(n))
  utilities <- lapply(paste0("~ b * x", seq_len(n)), stats::as.formula)
  snm_model(stats::setNames(utilities, names), ~y, errors = errors, ...)
}

wide_rows <- function(n_rows, n) {
  x <- withr::with_seed(n, matrix(rnorm(n_rows * n), n_rows))
  data.frame(`colnames<-`(x, paste0("x", 1:n)), y = paste0("a", rep_len(1:n, n_rows)))
}

test_that("Fishing has its exact optimum", {
  fishing <- subset(outcome_data("fishing"), mode != "charter")
  model <- snm_model(list(
    beach = ~ price * price.beach + c1 * catch.beach,
    boat = ~ a2 + price * price.boat + c2 * catch.boat + i2 * income,
    pier = ~ a3 + price * price.pier + c3 * catch.pier + i3 * income
  ), ~mode, errors = "probit")
  fit <- snm_fit(model, fishing)
  expect_reference(
    fit, -479.550182, c(price = -0.012212, chol_boat_pier = 0.5456, chol_pier_pier = 0.71217),
    c(price = 0.001545, chol_boat_pier = 0.254)
  )
  expect_lt(fit$simulation_error, 1e-3)
  spread <- sqrt(0.5456^2 + 0.71217^2)
  expect_close(summary(fit)$errors$estimate, c(1, spread, 0.5456 / spread), 1e-3)
  expect_output(print(summary(fit)), "cor\\(boat - beach, pier - beach\\) +0.608")
})

test_that("probabilities of 5 and 8 alternatives agree with mvtnorm", {
  skip_if_not_installed("mvtnorm")
  for (n in c(5, 8)) {
    data <- wide_rows(2, n)
    model <- wide_probit(n, codes = paste0("a", 1:n))
    x <- snm_objective(model, data)$start
    x[] <- c(0.7, x[-1] + 0.3 * sin(seq_along(x[-1])))
    expected <- t(apply(
      0.7 * as.matrix(data[1:n]), 1, normal_probabilities, error_covariance(x[-1], n),
      mvtnorm::GenzBretz(abseps = 5e-5)
    ))
    expect_close(predict(fit_at(model, data, x)), expected, 1e-3)
    expect_close(loglik_at(model, data, x), sum(log(diag(expected))), 0.01)
  }
})

test_that("the likelihood and forecasts follow availability", {
  skip_if_not_installed("mvtnorm")
  few <- rows[1:25, ]
  v <- offer_utilities(few, -1, 0.5)
  covariances <- list(error_covariance(probit_truth[-(1:2)], 4), diag(0.5, 4))
  for (i in 1:2) {
    model <- list(probit, independent)[[i]]
    x <- probit_truth[seq_len(c(7, 2)[i])]
    expected <- t(apply(v, 1, normal_probabilities, covariances[[i]]))
    expect_close(loglik_at(model, few, x), sum(log(expected[chosen_cells(few)])), 1e-4)
    expect_close(predict(fit_at(model, few, x)), expected, 1e-5)
  }
})

test_that("a tiny probability keeps its digits", {
  far <- data.frame(x1 = 0, x2 = 40, x3 = 39, y = "a1")
  log_integrand <- function(z) {
    dnorm(z, log = TRUE) + pnorm(z - 40 * sqrt(2), log.p = TRUE) +
      pnorm(z - 39 * sqrt(2), log.p = TRUE)
  }
  z <- seq(30, 45, 0.01)
  expected <- log_integrand(37) + log(0.01 * sum(exp(log_integrand(z) - log_integrand(37))))
  for (errors in c("probit", "independent_probit")) {
    objective <- snm_objective(wide_probit(3, errors), far)
    x <- replace(objective$start, 1, 1)
    expect_close(objective$loglik(x), expected, 1e-4)
    expect_exact_derivatives(objective, x)
  }
})

test_that("independent errors keep those digits where only some rivals are far ahead", {
  z <- seq(-10, 120, 0.02)
  for (v in list(c(0, 100, 0), c(0, 40, 20, 10, 0), c(-12, seq(-10, 10, length.out = 39)))) {
    logs <- dnorm(z, log = TRUE) +
      rowSums(pnorm(outer(z, sqrt(2) * (v[1] - v[-1]), "+"), log.p = TRUE))
    far <- data.frame(`colnames<-`(t(v), paste0("x", seq_along(v))), y = "a1")
    objective <- snm_objective(wide_probit(length(v), "independent_probit"), far)
    expect_close(objective$loglik(1), max(logs) + log(0.02 * sum(exp(logs - max(logs)))), 1e-5)
    expect_exact_derivatives(objective, c(b = 1))
  }
})

test_that("derivatives are exact in every combination", {
  classes <- list(one = snm_class(~0), two = snm_class(~m, b = ~b2))
  x <- c(0.9 * probit_truth, sd_b = 0.6, m = 0.3, b2 = 0.4, lambda = 0.8)
  few <- snm_draws(8, inner = 8)
  for (model in list(probit, independent)) {
    combinations <- list(
      list(model, draws = snm_draws(6, "quadrature")),
      list(update(model, define = list(b = ~ -exp(lambda * z / 4)), start = c(lambda = 1))),
      list(update(model, random = c(b = "normal")), panel = ~id),
      list(update(model, random = c(b = "normal"))),
      list(update(model, classes = classes), panel = ~id)
    )
    for (arguments in combinations) {
      arguments$draws <- arguments$draws %||% few
      objective <- do.call(snm_objective, c(arguments, list(rows[1:40, ], weights = quote(w))))
      expect_exact_derivatives(objective, x[names(objective$start)])
    }
  }
})

test_that("20 alternatives have an exact Hessian", {
  skip_on_cran()
  objective <- snm_objective(wide_probit(20), wide_rows(20, 20), draws = snm_draws(2))
  x <- replace(objective$start, 1, 0.5)
  expect_length(x, 190)
  step <- 1e-6 * cos(seq_along(x))
  change <- objective$gradient(x + step) - objective$gradient(x - step)
  expect_close(objective$hessian(x) %*% step, change / 2, 1e-12)
})

test_that("simulated parameters come back, within the tolerance of the draws", {
  expect_true(fit$converged)
  expect_close((coef(fit) - probit_truth) / errors_of(fit), 0, 3)
  exact <- update(fit, draws = snm_draws(24, "quadrature"), start = fit)
  expect_close((coef(fit) - coef(exact)) / errors_of(exact), 0, 0.1)
  expect_close(errors_of(fit), errors_of(exact), 0.03, relative = TRUE)
  expect_close(logLik(fit), logLik(exact), 0.1)
  expect_close(logLik(fit, rows), logLik(fit), 1e-8)
  expect_lt(max(fit$simulation_shift), 0.1)
})

test_that("the reported simulation error is that over seeds", {
  fits <- lapply(1:30, function(seed) {
    update(fit, draws = snm_draws(16, seed = seed), start = fit)
  })
  reported <- function(field) sqrt(rowMeans(rbind(sapply(fits, `[[`, field))^2))
  spread <- apply(sapply(fits, coef), 1, sd) / errors_of(fit)
  expect_close(log(mean(spread) / mean(reported("simulation_shift"))), 0, 0.5)
  expect_close(log(sd(sapply(fits, logLik)) / reported("simulation_error")), 0, 0.5)
  expect_warning(update(fit, draws = snm_draws(1), start = fit), class = "snm_warning_draws")
})

test_that("independent errors are the covariance fixed at its start", {
  start <- snm_objective(probit, rows)$start
  fixed <- snm_fit(update(probit, fixed = start[-(1:2)]), rows, draws = snm_draws(24, "quadrature"))
  expect_same_fit(snm_fit(independent, rows, draws = snm_draws(inner = 32)), fixed)
  expect_close(summary(fixed)$errors$estimate, rep(c(1, 0.5), each = 3), 1e-12)
  known <- update(probit, fixed = c(coef(fixed), start[-(1:2)]))
  expect_close(logLik(snm_fit(known, rows)), logLik(fixed), 0.05)
})

test_that("layout, row order, shards and threads change nothing", {
  panel <- snm_fit(probit, rows, panel = ~id, start = fit)
  long <- as_long_offers(rows, function(rows, good) list(chosen = rows$choice == good))
  model <- long_offer_model(~chosen, alternative = ~good, errors = "probit")
  expect_same_fit(snm_fit(model, long, panel = ~id, start = fit), panel)
  paths <- file.path(withr::local_tempdir(), paste0(1:3, ".rds"))
  Map(saveRDS, split(rows, ceiling(rows$id / 40)), paths)
  sharded <- snm_fit(probit, snm_shards(paths), start = fit)
  expect_same_fit(sharded, snm_fit(probit, rows, start = fit))
  expect_close(predict(sharded), predict(fit), 1e-3)
  hessians <- lapply(1:2, function(threads) {
    snm_objective(probit, rows, control = snm_control(threads = threads))$hessian(probit_truth)
  })
  expect_identical(hessians[[1]], hessians[[2]])
})

test_that("simulations, the logsum and the shares' errors agree with the probabilities", {
  one <- rows[which(rows$open_a & !rows$open_d)[1], ]
  for (each in list(fit, snm_fit(independent, rows))) {
    p <- predict(each, one)
    drawn <- simulate(each, newdata = one[rep(1, 20000), ], seed = 1)$sim_1
    expect_close(proportions(table(factor(drawn, goods))), p, 0.015)
    logsum <- function(x) predict(each, transform(one, x_c = x), type = "logsum")
    expect_close(numeric_slopes(logsum, one$x_c), coef(each)[["b"]] * p[, "c"], 1e-4)
    expect_close(logsum(-40), -40 * coef(each)[["b"]], 1e-4)
  }
  few <- rows[1:20, ]
  shares <- function(x) colMeans(predict(`$<-`(fit, "coefficients", x), few))
  slopes <- numeric_slopes(shares, coef(fit))
  expect_close(
    snm_shares(fit, few)$std_error, sqrt(diag(slopes %*% vcov(fit) %*% t(slopes))), 1e-6
  )
})

test_that("a covariance without attributes is named as not identified", {
  three <- subset(rows, choice != "d")
  utilities <- list(a = ~0, b = ~ asc_b + k_b * z, c = ~ asc_c + k_c * z)
  for (own in list(utilities, list(a = ~0, b = ~asc_b, c = ~asc_c))) {
    found <- with_warnings(snm_fit(snm_model(own, ~choice, errors = "probit"), three))
    expect_named(found$warnings, "snm_warning_identification")
    expect_match(found$warnings, "`chol_b_c`, `chol_c_c`\\) is not identified")
    expect_false(found$value$converged)
  }
  long <- as_long_offers(transform(three, open_a = TRUE, open_d = FALSE), function(rows, good) {
    list(chosen = rows$choice == good)
  })
  fit_long <- function(formula, errors = "probit") {
    snm_fit(formula, long, situation = ~task, alternative = ~good, errors = errors)
  }
  expect_warning(fit_long(chosen ~ 1 | z), "no attribute varies")
  expect_true(fit_long(chosen ~ 1 | z, "independent_probit")$converged)
  expect_true(fit_long(chosen ~ x | z)$converged)
})

test_that("a covariance that is nearly singular leads to a search, and to enough points", {
  skip_on_cran()
  truth <- replace(probit_truth, "chol_d_d", 0.05)
  sharp <- snm_fit(probit, probit_rows(150, 1, probit, truth))
  expect_true(sharp$converged)
  expect_gt(sum(sharp$optima$starts), sum(fit$optima$starts))
  expect_gt(sharp$draws$inner, fit$draws$inner)
  expect_lt(max(sharp$simulation_shift, na.rm = TRUE), 0.1)
})

test_that("the order of the rivals keeps the probabilities, and a singular covariance smooth", {
  n <- 7
  model <- wide_probit(n, codes = paste0("a", 1:n))
  rows <- wide_rows(40, n)
  x <- snm_objective(model, rows)$start
  x[] <- c(1.5, withr::with_seed(1, x[-1] + runif(length(x) - 1, -0.2, 0.2)))
  x[["chol_a7_a7"]] <- 0.1 # as at most maxima
  rows$y <- simulate(model, data = rows, par = x, seed = 1)$sim_1
  ordered <- vapply(1:12, function(seed) {
    loglik_at(model, rows, x, draws = snm_draws(64, seed = seed))
  }, 0)
  # A forecast takes each alternative's rivals as they are listed.
  p <- predict(fit_at(model, rows, x, draws = snm_draws(16384)))
  expect_close(mean(ordered), sum(log(p[cbind(1:40, match(rows$y, colnames(p)))])), 0.03)
  expect_lt(sd(ordered), 0.03) # in the listed order it is 0.15
})

test_that("what a probit cannot do is refused", {
  expect_error_snapshot(
    wide_probit(21), wide_probit(201, "independent_probit"),
    update(probit, nests = list(n = snm_nest(~mu, c("a", "b")))),
    snm_fit(wide_probit(5), wide_rows(10, 5), draws = snm_draws(type = "quadrature"))
  )
  expect_error(snm_fit(update(probit, fixed = c(chol_d_d = 0)), rows), "singular")
  expect_warning(snm_objective(probit, rows, draws = snm_draws(8, "halton")), "Sobol points")
})
