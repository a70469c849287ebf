data <- random_choices(60)

leaves <- alist(p, q, r, x, z, 0.5, p * x, q * z, 0, 1, (x > 0), r * x * z / 4, named)
templates <- alist(
  u + v, u - v, u * v, -u, u / (1 + v^2), exp(plogis(u)), log(1 + exp(u)), sqrt(2 + u^2), pnorm(u),
  u^3 / 9, z^plogis(u), (1 + plogis(u))^plogis(v), boxcox(z, plogis(u) - 0.6),
  boxcox(1 + pnorm(u), r), ifelse(x > 0, u, v), abs(2 + plogis(u)) * v, pmax(u, -40, v - 100),
  pmin(u + 100, v), 2^pnorm(u), log1p(u^2), expm1(-plogis(u)), dnorm(u, v, z), u * v / z, u - u,
  dnorm(plogis(u), sd = 1 + pnorm(v), log = TRUE), pnorm(plogis(u), v / 9, log.p = TRUE),
  log(plogis(u, lower.tail = FALSE)), plogis(u, v, 2 + r), blend(v = u, u = v), (u + v) * (z < 2),
  ifelse(x > 0, log(x * (1 + u^2)), v), sqrt((z > 1) * (1 + u^2)), (2 + pnorm(u))^-2
)
blend <- function(u, v, share = 0.3) {
  x <- u - v
  v + share * x
}

# An expression of the parameters p, q and r and the columns x and z, finite everywhere.
random_expression <- function(depth) {
  if (depth == 0) {
    return(sample(leaves, 1)[[1]])
  }
  template <- sample(templates, 1)[[1]]
  do.call(
    substitute,
    list(template, list(u = random_expression(depth - 1), v = random_expression(depth - 1)))
  )
}

test_that("random expressions have R's value and exact derivatives", {
  boxcox <- function(x, lambda) expm1(lambda * log(x)) / lambda
  for (seed in property_seeds(40)) {
    withr::local_seed(seed)
    utility <- call("+", call("offset", random_expression(3)), quote(p * q * r * x))
    x <- c(p = runif(1, -1, 1), q = runif(1, -1, 1), r = runif(1, -1, 1))
    model <- model_of(utility, start = x, define = list(named = ~ p * income - q))
    objective <- snm_objective(model, data)
    values <- c(as.list(x), list(
      x = matrix_of(data, "x"), z = matrix_of(data, "z"),
      named = x[["p"]] * data$income - x[["q"]] + 0 * matrix_of(data, "x")
    ))
    utilities <- suppressWarnings(eval(utility, values)) # of logs in branches that are not taken
    expect_close(
      objective$loglik(x), mean(plain_logit(utilities, matrix_of(data, "av"))[chosen_cells(data)]),
      1e-11
    )
    expect_exact_derivatives(objective, objective$start)
  }
})

test_that("Box-Cox is smooth through 0", {
  objective <- snm_objective(
    model_of(quote(b * boxcox(z, lambda)), start = c(b = 1, lambda = 0)), data
  )
  in_logs <- snm_objective(model_of(quote(b * log(z))), data)
  expect_close(objective$loglik(c(b = 1, lambda = 0)), in_logs$loglik(1), 1e-15)
  for (lambda in c(0, 1e-12, -1e-7, 0.2, -0.25, 3)) {
    expect_exact_derivatives(objective, c(b = 1, lambda = lambda), 1e-9)
  }
})

test_that("a power of 0 takes its limit, and a branch not taken does not count", {
  zeros <- transform(data, z_a = z_a * (x_a > 0))
  x <- c(b = -0.6, lambda = 0.7)
  z <- matrix_of(zeros, "z")
  cases <- list(
    list(quote(b * z^lambda), z^0.7), list(quote(b * boxcox(z, lambda)), (z^0.7 - 1) / 0.7),
    list(quote(b * ifelse(z > 0, log(z * lambda) / z, 0)), ifelse(z > 0, log(z * 0.7) / z, 0))
  )
  for (case in cases) {
    objective <- snm_objective(model_of(case[[1]], start = x), zeros)
    expect_close(
      objective$loglik(x),
      mean(plain_logit(-0.6 * case[[2]], matrix_of(data, "av"))[chosen_cells(data)]), 1e-13
    )
    expect_exact_derivatives(objective, objective$start)
  }
  expect_false(is.finite(snm_objective(model_of(quote(b * z^lambda), start = x), zeros)$loglik(-x)))
})

test_that("the default method leaves a saddle and steps back from where a utility is not finite", {
  rows <- random_choices(2000)
  linear <- snm_fit(model_of(quote(b_x * x + b_z * z)), rows)
  saddle <- snm_fit(model_of(quote(p * p * x + p * q * z), start = c(p = 0, q = 0)), rows)
  expect_true(saddle$converged)
  expect_close(logLik(saddle), logLik(linear), 1e-7)
  logged <- snm_fit(model_of(quote(sqrt(p) * x + log(q) * z), start = c(p = 400, q = 50)), rows)
  expect_close(c(sqrt(coef(logged)[["p"]]), log(coef(logged)[["q"]])), coef(linear), 1e-5)
})

test_that("an optimum at a kink converges, and the message says so", {
  withr::local_seed(5)
  rows <- data.frame(x = sample(0:10, 4000, TRUE))
  rows$choice <- ifelse(
    runif(4000) < plogis(-1 + 0.8 * pmax(rows$x - 5, 0) - 0.5 * (rows$x == 5)), "yes", "no"
  )
  model <- function(...) snm_model(list(no = ~0, yes = ~ asc + b * pmax(x - knot, 0)), ~choice, ...)
  fit <- snm_fit(model(start = c(b = 0.5, knot = 3.3)), rows)
  expect_true(fit$converged)
  expect_match(fit$message, "kink")
  expect_close(
    logLik(fit), logLik(snm_fit(model(start = c(b = 0), fixed = c(knot = 5)), rows)), 1e-3
  )
})

test_that("several starts report the optima found, and leave the seed alone", {
  withr::local_seed(1)
  seed <- .Random.seed
  fit <- snm_fit(swissmetro_model(classes = 3), commuters, panel = ~ID)
  expect_identical(.Random.seed, seed)
  expect_gte(fit$optima$starts[1], 3)
  expect_gt(nrow(fit$optima), 1)
  expect_identical(fit$loglik, max(fit$optima$loglik[fit$optima$converged]))
  expect_output(print(summary(fit)), "[0-9]+ of [0-9]+ starts reached this optimum")
  expect_identical(
    snm_fit(box_cox_model(), commuters, control = snm_control(starts = 3))$optima$starts, 3L
  )
})

test_that("a root or power of an expression that a column makes 0 has its derivatives", {
  zeros <- transform(data, on = as.numeric(income > 0))
  cases <- alist(
    b * sqrt((z + p) * on), b * (z * exp(p) * on)^1.5, b * (z * on * exp(p))^(1 + p^2)
  )
  for (utility in cases) {
    objective <- snm_objective(model_of(utility, start = c(b = 0.4, p = 0.3)), zeros)
    utilities <- eval(utility, list(b = 0.4, p = 0.3, z = matrix_of(zeros, "z"), on = zeros$on))
    expect_close(
      objective$loglik(), mean(plain_logit(utilities, matrix_of(data, "av"))[chosen_cells(data)]),
      1e-13
    )
    expect_exact_derivatives(objective, objective$start)
  }
})

test_that("a parameter without effect at the start does not leap, whatever its units", {
  for (knot in c(0.5, 1, 1.5)) {
    wrap <- quote(asc + b_time * time + b_long * pmax(100 * time - knot, 0) + b_cost * cost)
    fit <- expect_silent(
      snm_fit(swissmetro_model(wrap = wrap, start = c(b_long = 0, knot = 100 * knot)), commuters)
    )
    # The likelihood has several optima in the knot. Beyond the data it is the logit's.
    expect_true(fit$converged)
    expect_gt(fit$loglik, -5331.252 + 5)
  }
  classes <- function(membership) {
    list(
      one = snm_class(~0, b_time = ~time_1, b_cost = ~cost_1),
      two = snm_class(membership, b_time = ~time_2, b_cost = ~cost_2)
    )
  }
  loglik <- function(membership) {
    snm_fit(swissmetro_model(classes = classes(membership)), commuters, panel = ~ID)$loglik
  }
  expect_gt(loglik(~ g0 + g1 * INCOME), loglik(~g0))
  expect_close(loglik(~ g0 + g1 * INCOME * 1e5), loglik(~ g0 + g1 * INCOME), 1e-6)
})
