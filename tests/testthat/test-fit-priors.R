# Posterior modes, against plain R.

core <- asNamespace("snmchoice")

# Everyone with `z` chooses a, so its coefficient has no finite maximum.
separated <- withr::with_seed(1, {
  rows <- data.frame(id = rep(1:40, each = 5), x = rnorm(200), z = rep(0:1, c(185, 15)))
  rows$y <- ifelse(rows$z == 1 | rows$x + rlogis(200) > 0, "a", "b")
  transform(rows, w = rep(1:4, each = 50))
})
binary <- snm_model(list(a = ~ b * x + g * z, b = ~0), ~y)

binary_loglik <- function(p, weights = 1) {
  sign <- ifelse(separated$y == "a", 1, -1)
  sum(weights * plogis(sign * (p[1] * separated$x + p[2] * separated$z), log.p = TRUE))
}

mode_of <- function(log_posterior, start) {
  minus <- function(p) -log_posterior(p)
  found <- nlminb(start, minus, control = list(rel.tol = 1e-14))$par
  list(x = found, vcov = solve(optimHess(found, minus)))
}

test_that("each prior gives plain R's mode, curvature and likelihood", {
  cases <- list(
    list(snm_prior("normal", 1, 2), function(g) dnorm(g, 1, 2, log = TRUE)),
    list(snm_prior("student_t", 3, 0, 0.5), function(g) dt(g / 0.5, 3, log = TRUE)),
    list(snm_prior("lognormal", 0.2, 0.7), function(g) dlnorm(g, 0.2, 0.7, log = TRUE))
  )
  for (case in cases) {
    for (weights in list(rep(1, 200), separated$w)) {
      fit <- snm_fit(binary, separated, weights = weights, priors = list(g = case[[1]]))
      plain <- mode_of(function(p) binary_loglik(p, weights) + case[[2]](p[2]), c(1, 2))
      expect_true(fit$converged)
      expect_close(unname(coef(fit)), plain$x, 1e-4)
      expect_close(unname(vcov(fit, "hessian")), plain$vcov, 1e-3)
      expect_close(c(logLik(fit)), unname(binary_loglik(coef(fit), weights)), 1e-9)
    }
  }
})

test_that("robust and clustered errors count the prior as data", {
  fit <- snm_fit(binary, separated, cluster = ~id, priors = list(g = snm_prior("normal", 0, 2)))
  columns <- cbind(separated$x, separated$z)
  scores <- columns * c((separated$y == "a") - plogis(columns %*% coef(fit)))
  bread <- unname(vcov(fit, "hessian"))
  sandwich <- function(scores) bread %*% (crossprod(scores) + diag(c(0, 1 / 4))) %*% bread
  expect_close(unname(vcov(fit, "robust")), sandwich(scores), 1e-8)
  expect_close(unname(vcov(fit, "cluster")), sandwich(rowsum(scores, separated$id)), 1e-8)
  expect_equal(vcov(fit, cluster = ~id), vcov(fit, "cluster"))
})

test_that("a covariance's prior has its textbook density and derivatives", {
  cells <- c(1.2, 0.3, 0.8, -0.5, 0.2, 0.6)
  covariance <- function(cells) crossprod(replace(diag(3), upper.tri(diag(3), TRUE), cells))
  scale <- diag(3) + 0.2
  cases <- list(
    list(snm_prior("inverse_wishart", 6, scale), function(s) {
      -(6 + 3 + 1) / 2 * log(det(s)) - sum(diag(scale %*% solve(s))) / 2
    }),
    list(snm_prior("lkj", 2.5, c(1, 2, 3), 4), function(s) {
      1.5 * log(det(cov2cor(s))) + sum(dt(sqrt(diag(s)) / 1:3, 4, log = TRUE))
    })
  )
  for (case in cases) {
    priors <- list(single = vector("list", 6), covariance = case[[1]], factors = list(1:6))
    penalty <- core$prior_penalty(priors, cells, with_curvature = TRUE)
    plain <- function(cells) -case[[2]](covariance(cells))
    other <- cells + 0.1
    expect_close(
      core$prior_penalty(priors, other)$value - penalty$value, plain(other) - plain(cells), 1e-10
    )
    expect_close(penalty$gradient, c(numeric_slopes(plain, cells)), 1e-5)
    expect_close(penalty$hessian, optimHess(cells, plain), 1e-4 * max(penalty$hessian))
  }
})

test_that("a mixed fit's mode is that of its own likelihood and prior", {
  model <- snm_model(list(a = ~ b * x + g * z, b = ~0), ~y, random = c(b = "normal"))
  priors <- list(g = snm_prior("normal", 0, 2), sd_b = snm_prior("lognormal", 0, 0.5))
  nodes <- seq(-6, 6, 0.1)
  loglik <- function(p) {
    utility <- outer(separated$x, p[1] + p[3] * nodes) + p[2] * separated$z
    logs <- rowsum(plogis(ifelse(separated$y == "a", 1, -1) * utility, log.p = TRUE), separated$id)
    sum(log(exp(logs) %*% (0.1 * dnorm(nodes))))
  }
  plain <- mode_of(function(p) {
    loglik(p) + dnorm(p[2], 0, 2, log = TRUE) + dlnorm(abs(p[3]), 0, 0.5, log = TRUE)
  }, c(1, 1, 1))
  for (draws in list(snm_draws(), snm_draws(30, "quadrature"))) {
    fit <- snm_fit(model, separated, panel = ~id, draws = draws, priors = priors)
    expect_close(unname(coef(fit)), plain$x, 0.02)
    expect_close(fit$loglik, loglik(coef(fit)), 0.05)
  }
})

test_that("a mode says what it is, keeps its priors, and refuses likelihood-ratio tests", {
  fit <- snm_fit(binary, separated, priors = list(.default = snm_prior("normal", 0, 2)))
  expect_match(summary(fit)$notes, "posterior mode.*normal\\(0, 2\\) for `b`, `g`", all = FALSE)
  expect_output(print(snm_table(fit)), "posterior mode")
  expect_output(print(snm_delta(fit, ~ b + g)), "posterior mode")
  smaller <- update(fit, fixed = c(g = 0))
  expect_match(summary(smaller)$notes, "normal\\(0, 2\\) for `b`\\.", all = FALSE)
  expect_error(anova(smaller, fit), "posterior mode", class = "snm_error_unsupported")
  expect_error(drop1(fit, test = "Chisq"), class = "snm_error_unsupported")
  expect_warning(update(fit, priors = NULL), class = "snm_warning_separation")
  expect_false(anyNA(attr(withr::with_seed(1, snm_bootstrap(fit, 20)), "replicates")))
  expect_true(all(snm_validate(fit, folds = 3)$converged))
  expect_error(snm_fit(binary, separated, priors = list(h = snm_prior("normal", 0, 2))), "`h`")
  expect_error(snm_fit(binary, separated, priors = 2), class = "snm_error_prior")
})

test_that("a start, a bound or a prior of a coefficient applies to all its classes", {
  classes <- function(...) {
    snm_fit(choice ~ price + feat | 0, yogurt,
      situation = ~obsID, alternative = ~brand, panel = ~id, classes = 2, ...
    )
  }
  own <- c("price_class1", "price_class2")
  expect_equal(unname(classes(upper = c(price = -0.3))$upper[1]), -0.3)
  expect_true(all(coef(classes(upper = c(price = -0.3)))[own] <= -0.3))
  unmoved <- suppressWarnings(
    classes(start = c(price = -0.2), control = snm_control(max_iterations = 0))
  )
  expect_equal(unname(coef(unmoved)[own]), c(-0.2, -0.2))
  firm <- classes(priors = list(price = snm_prior("normal", -0.1, 1e-4)))
  expect_close(unname(coef(firm)[own]), c(-0.1, -0.1), 1e-3)
})
