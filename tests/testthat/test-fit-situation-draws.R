# Draws that are taken again in each of a person's situations.

model <- varying_model()
rows <- probit_rows(1000, model = model, truth = varying_truth)
few <- rows[1:40, ]
nodes <- snm_draws(48, "quadrature", inner = 32)

# Given the person's draw.
within_person <- function(rows, z, x = varying_truth, to_draw = identity) {
  steady <- offer_utilities(rows, x[["m"]] + x[["s"]] * z, x[["k"]])
  attribute <- as.matrix(rows[paste0("x_", goods)])
  normal_mean(function(u) {
    odds <- exp(steady + x[["t"]] * to_draw(u) * attribute)
    odds / rowSums(odds)
  })
}

person_likelihoods <- function(rows, z, ...) {
  tapply(within_person(rows, z, ...)[chosen_cells(rows)], rows$id, prod)
}

test_that("the routes have their reference optimum", {
  routes <- outcome_data("apollo_swissroutechoice")
  model <- snm_model(
    list(
      one = ~ b * (tc1 + value * tt1 + v_hw * hw1 + v_ch * ch1),
      two = ~ b * (tc2 + value * tt2 + v_hw * hw2 + v_ch * ch2)
    ), ~choice,
    codes = 1:2, start = c(b = -0.1, m = -1, s_b = 0.1, s_w = 0.1),
    define = list(value = ~ exp(m + s_b * draw("z") + s_w * draw("u", level = "situation")))
  )
  fit <- snm_fit(model, routes, panel = ~ID)
  errors <- c(b = 0.041, s_b = 0.072, s_w = 0.079)
  expect_true(fit$converged)
  expect_close(logLik(fit), -1562.41, 0.1)
  expect_close((coef(fit)[names(errors)] - c(-0.3318, 0.757, 0.646)) / errors, 0, 0.2)
  expect_close(errors_of(fit)[names(errors)], errors, 0.1, relative = TRUE)
  expect_output(print(summary(fit)), "adaptive\nPoints in a situation")
})

test_that("the likelihood is the mean over z of the product of means over u", {
  shapes <- list(normal = identity, uniform = function(u) 2 * pnorm(u) - 1)
  for (type in names(shapes)) {
    expected <- normal_mean(function(z) person_likelihoods(few, z, to_draw = shapes[[type]]))
    expect_close(
      loglik_at(varying_model(type = type), few, varying_truth, panel = ~id, draws = nodes),
      sum(log(expected)), 1e-5
    )
  }
  alone <- offer_model(~choice, define = list(b = ~ m + t * draw("u", level = "situation")))
  expected <- sum(log(person_likelihoods(few, 0)))
  expect_close(loglik_at(alone, few, varying_truth), expected, 1e-5)
  expect_close(loglik_at(alone, few, varying_truth, panel = ~id), expected, 1e-5)
})

test_that("an error component of a probit adds to its covariance", {
  shared <- by_good("b * x_#")
  shared[3:4] <- by_good("b * x_# + t * draw('u', level = 'situation')")[3:4]
  components <- snm_model(shared, ~choice, errors = "independent_probit")
  factor <- t(chol((diag(3) + 1) / 2 + 0.7^2 * tcrossprod(c(0, 1, 1))))
  x <- c(b = -1, stats::setNames(factor[lower.tri(factor, TRUE)][-1], names(probit_truth)[-(1:2)]))
  free <- snm_model(by_good("b * x_#"), ~choice, errors = "probit")
  expect_close(loglik_at(components, few, c(b = -1, t = 0.7)), loglik_at(free, few, x), 1e-4)
  fits <- list(fit_at(components, few, c(b = -1, t = 0.7)), fit_at(free, few, x))
  expect_close(predict(fits[[1]]), predict(fits[[2]]), 1e-5)
  expect_close(predict(fits[[1]], type = "utility"), -as.matrix(few[paste0("x_", goods)]), 1e-8)
})

test_that("derivatives are exact with classes, nests, a probit and further outcomes", {
  x <- c(varying_truth, probit_truth, mu = 1.4, c0 = 0.3, m2 = 0.2, sigma = 1.5)
  models <- list(
    model, varying_model(type = "triangular"), varying_model(errors = "probit"),
    varying_model(nests = list(n = snm_nest(~mu, c("a", "b")))),
    varying_model(classes = list(one = snm_class(~0), two = snm_class(~c0, m = ~m2))),
    varying_model(
      outcomes = list(x_a = snm_continuous(~ b + draw("v", level = "situation"), ~sigma)),
      indicators = list(score = snm_continuous(~ draw("z")))
    )
  )
  few$score <- few$id / 3
  for (each in models) {
    for (panel in list(NULL, ~id)) {
      objective <- snm_objective(each, few[1:15, ], panel = panel, draws = snm_draws(4, inner = 4))
      expect_exact_derivatives(objective, x[names(objective$start)])
    }
  }
})

fit <- snm_fit(model, rows, panel = ~id)

test_that("a default fit is within the tolerance of the integral's optimum", {
  exact <- update(fit, draws = snm_draws(32, "quadrature", inner = 24), start = fit)
  expect_true(fit$converged)
  expect_close((coef(fit) - varying_truth[names(coef(fit))]) / errors_of(fit), 0, 3)
  expect_close((coef(fit) - coef(exact)) / errors_of(exact), 0, 0.1)
  expect_close(errors_of(fit), errors_of(exact), 0.03, relative = TRUE)
  expect_close(logLik(fit), logLik(exact), 0.1)
  expect_close(logLik(fit, rows[rev(seq_len(nrow(rows))), ]), logLik(fit), 1e-8)
  expect_identical(fit$draws$type, "adaptive")
})

test_that("forecasts integrate over both levels", {
  x <- coef(fit)
  expect_close(predict(fit, few), normal_mean(function(z) within_person(few, z, x)), 1e-3)
  weighted <- function(fun) {
    normal_mean(function(z) c(person_likelihoods(few, z, x))[few$id] * fun(z))
  }
  total <- weighted(function(z) 1)
  expected <- weighted(function(z) within_person(few, z, x)) / total
  expect_close(predict(fit, conditional = TRUE)[1:40, ], expected, 0.01)
  persons <- snm_conditionals(fit)
  expect_named(persons, c("id", "draw_z_mean", "draw_z_sd"))
  expect_close(persons$draw_z_mean[few$id], weighted(identity) / total, 0.1)
})

test_that("a simulation draws again in each situation", {
  answer <- snm_continuous(~ draw("z") + 2 * draw("u", level = "situation"), 1e-3)
  data <- data.frame(id = rep(1:4000, each = 2))
  model <- snm_model(outcomes = list(y = answer))
  y <- simulate(model, seed = 1, data = data, par = NULL, panel = ~id)
  expect_close(cov(t(matrix(y$sim_1, 2))), c(5, 1, 1, 5), 0.35)
})

test_that("a spread within situations is reported non-negative", {
  alone <- offer_model(~choice, define = list(b = ~ m + t * draw("u", level = "situation")))
  positive <- snm_fit(alone, rows)
  expect_gt(coef(positive)[["t"]], 0.5)
  expect_close(coef(snm_fit(alone, rows, start = c(m = -1, t = -1))), coef(positive), 1e-3)
  expect_error(snm_conditionals(positive), "say nothing")
})

test_that("a draw at the wrong level is refused", {
  own <- ~ c0 + draw("u", level = "situation")
  expect_error_snapshot(
    snm_model(list(a = ~ s * draw("u", level = "task"), b = ~0), ~y),
    snm_model(list(a = ~ s * draw("u", level = "situation"), b = ~ t * draw("u")), ~y),
    snm_fit(varying_model(indicators = list(z = snm_continuous(own))), few),
    snm_fit(varying_model(classes = list(one = snm_class(~0), two = snm_class(own))), few)
  )
})

test_that("a normal draw that a normal error absorbs is not identified, despite the draws' noise", {
  withr::local_seed(1)
  rows <- data.frame(x = rnorm(300), id = rep(1:50, each = 6))
  rows$v <- rows$x + rnorm(50)[rows$id] + rnorm(300)
  rows <- transform(rows, k = findInterval(v, c(-1, 1)), y = ifelse(v > 0, "a", "b"))
  for (index in list(~ b * x + s * draw("u"), ~ b * x + s * draw("u", level = "situation"))) {
    models <- list(
      snm_model(list(a = index, b = ~0), ~y, errors = "probit"),
      snm_model(outcomes = list(k = snm_ordered(index))),
      snm_model(outcomes = list(v = snm_continuous(index, ~sigma)))
    )
    for (model in models) {
      expect_warning(snm_fit(model, rows), "`s`", class = "snm_warning_identification")
      if (!grepl("level", deparse1(index))) {
        expect_true(snm_fit(model, rows, panel = ~id)$converged)
      }
    }
  }
})
