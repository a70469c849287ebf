rows <- study(120)
plain <- study_fit(rows, panel = ~id)

# The part-worths of the study's eight levels are this matrix times its four coefficients.
centre <- function(x) scale(x, scale = FALSE)
loadings <- matrix(0, 8, 4)
loadings[1:3, 1:2] <- centre(rbind(0, diag(2)))
loadings[4:5, 3] <- centre(0:1)
loadings[6:8, 4] <- centre(c(1, 2, 4))
attribute <- rep(c("brand", "size", "price"), c(3, 2, 3))

importance_of <- function(worths) {
  proportions(c(tapply(worths, factor(attribute, unique(attribute)), function(x) diff(range(x)))))
}

test_that("part-worths and importance are those of plain R, with the delta method's errors", {
  worths <- snm_partworths(plain, level = 0.9, vcov = "robust")
  expect_named(worths, c("attribute", "level", "estimate", "std_error", "lower", "upper"))
  expect_identical(worths$level, c("acme", "bolt", "core", "small", "large", "1", "2", "4"))
  expect_close(worths$estimate, loadings %*% coef(plain), 1e-12)
  errors <- sqrt(diag(loadings %*% vcov(plain, type = "robust") %*% t(loadings)))
  expect_close(worths$upper - worths$estimate, qnorm(0.95) * errors, 1e-12)
  importance <- snm_importance(plain)
  of <- function(x) importance_of(loadings %*% x)
  expect_close(importance$estimate, of(coef(plain)), 1e-12)
  gradients <- numeric_slopes(of, coef(plain))
  expect_close(importance$std_error, sqrt(diag(gradients %*% vcov(plain) %*% t(gradients))), 1e-8)
  given <- snm_estimates(study_model(), study_tastes)
  unanswered <- rows[c("set", "brand", "size", "price")]
  worths <- snm_partworths(given, newdata = unanswered)
  expect_close(worths$estimate, loadings %*% study_tastes, 1e-12)
  expect_close(sum(snm_importance(plain, c("size", "price"))$estimate), 1, 1e-12)
})

test_that("no coding, reference, parameterisation or layout changes them", {
  expected <- snm_partworths(plain)
  for (coding in list(contr.sum, contr.helmert, contr.poly, contr.SAS)) {
    coded <- rows
    contrasts(coded$brand) <- coding(3)
    expect_same_worths(expected, study_fit(coded))
    expect_same_worths(expected, snm_fit(study_model(), coded))
  }
  expect_same_worths(expected, study_fit(transform(rows, brand = paste(brand))[order(rows$age), ]))
  expect_same_worths(
    snm_partworths(study_fit(rows, formula = chosen ~ size + price | 1, alternative = ~concept)),
    snm_fit(study_model(
      utility = ~ a * factor(concept) + s * size + b * scale(price), alternative = ~concept
    ), rows)
  )
  expect_same_worths(expected, snm_fit(study_model(
    utility = ~ exp(a) * (w * brand + large - price / 10), start = c(a = 1, w = 0, s = 0),
    define = list(large = ~ s * (size == "large"))
  ), rows))
  wide <- reshape(rows[c("set", "concept", "brand", "size", "price")],
    direction = "wide", idvar = "set", timevar = "concept", sep = "_"
  )
  wide$pick <- rows$concept[rows$chosen]
  utilities <- lapply(c(A = 1, B = 2, C = 3), function(k) {
    as.formula(gsub("#", k, "~ b * brand_# + s * size_# + b_price * price_#"))
  })
  codes <- c(A = 1, B = 2, C = 3)
  expect_same_worths(expected, snm_fit(snm_model(utilities, ~pick, codes = codes), wide))
  tables <- snm_tables(wide[c("set", "pick")], rows, ~concept, by = ~set)
  model <- snm_model(~ b * brand + s * size + b_price * price, ~pick)
  expect_same_worths(expected, snm_fit(model, tables))
  expect_same_worths(expected, snm_fit(study_model(), rbind(
    cbind(rows, w = 1), transform(rows[1:30, ], set = -set, price = 50, w = 0)
  ), weights = w), vcov = "hessian")
})

test_that("dummies of the user's own are one attribute when they are named together", {
  coded <- transform(rows,
    bolt = (brand == "bolt") - (brand == "acme"), core = (brand == "core") - (brand == "acme")
  )
  fit <- study_fit(coded, formula = chosen ~ bolt + core + size + price | 0)
  worths <- snm_partworths(fit, list(brand = c("bolt", "core"), "size", "price"))
  expect_identical(worths$level[1:3], c("(omitted)", "bolt", "core"))
  expect_close(worths$estimate, loadings %*% coef(plain), 1e-6)
})

test_that("a numeric attribute may enter through any function", {
  curved <- snm_partworths(study_fit(rows, formula = chosen ~ factor(price) + size | 0))
  expect_same_worths(curved, study_fit(rows, formula = chosen ~ poly(price, 2) + size | 0))
  expect_same_worths(curved, snm_fit(study_model(
    utility = ~ b * cost + s * size, define = list(cost = ~ boxcox(price, l)),
    start = c(b = -1, l = 1)
  ), rows))
  kinked <- study_model(utility = ~ b * piecewise(price, 2) + s * size)
  expect_same_worths(curved, snm_fit(kinked, rows))
  brands <- snm_fit(choice ~ price, yogurt, situation = ~obsID, alternative = ~brand)
  ranges <- c(diff(range(0, coef(brands)[1:3])), -coef(brands)[[4]] * diff(range(yogurt$price)))
  expect_close(snm_importance(brands)$estimate, proportions(ranges), 1e-12)
})

test_that("interactions are averaged over the concepts and the persons", {
  fit <- study_fit(rows,
    formula = chosen ~ brand * price + size + I(age * (size == "large")) | 0, panel = ~id
  )
  mean_utilities <- function(name, levels, persons = rows$id) {
    centre(vapply(levels, function(level) {
      changed <- rows[rows$id %in% persons, ]
      changed[[name]][] <- level
      mean(predict(fit, changed, type = "utility"))
    }, 0))
  }
  worths <- snm_partworths(fit)
  expect_close(worths$estimate, c(
    mean_utilities("brand", study_levels$brand), mean_utilities("price", c(1, 2, 4)),
    mean_utilities("size", study_levels$size)
  ), 1e-10)
  expect_output(print(worths), "Interactions are averaged")
  own <- snm_partworths(fit, "size", by = "person")
  expect_close(own$estimate[own$id == 7], mean_utilities("size", study_levels$size, 7), 1e-10)
})

test_that("a scale that differs between blocks is averaged over them", {
  rows$block <- ifelse(rows$task > 2, "late", "early")
  fit <- snm_fit(study_model(
    utility = ~ exp(g * block) * (b * brand + s * size + b_price * price), start = c(g = 0)
  ), rows, panel = ~id)
  scale <- (2 + 6 * exp(coef(fit)[["g_late"]])) / 8
  expect_close(snm_partworths(fit)$estimate, scale * loadings %*% coef(fit)[-1], 1e-12)
})

test_that("an opt-out adds no level and no attribute, however it is written", {
  none <- transform(rows[rows$concept == 1, ], concept = 4, price = 0, chosen = set %% 5 == 0)
  offers <- rbind(transform(rows, chosen = chosen & set %% 5 != 0), none)
  offers$none <- 1 * (offers$concept == 4)
  declared <- snm_fit(study_model(
    utility = ~ asc + b * brand + s * size + b_price * price, alternative = ~concept, opt_out = "4"
  ), offers)
  expected <- snm_partworths(declared)
  expect_close(expected$estimate, loadings %*% coef(declared)[-1], 1e-12)
  offers$brand[offers$none == 1] <- "acme"
  offers$size[offers$none == 1] <- "small"
  expect_same_worths(expected, study_fit(offers,
    formula = chosen ~ brand + size + price + none | 0
  ))
  expect_same_worths(expected, study_fit(offers,
    formula = chosen ~ brand + size + price | 0, alternative = ~concept, opt_out = "4"
  ))
})

mixed_rows <- study(100, tastes = function(persons) {
  n <- nrow(persons)
  cbind(rnorm(n, 0.8), -0.4, 0.6, -exp(rnorm(n, -0.7 + 0.3 * persons$age, 0.6)))
})

test_that("the population's part-worths are its means", {
  means <- function(x, ...) {
    snm_partworths(snm_fit(study_model(..., fixed = x), mixed_rows[1:60, ], panel = ~id))$estimate
  }
  x <- c(study_tastes, sd_b_price = 1.5)
  expect_close(
    means(x, random = c(b_price = "negative_lognormal")),
    loadings %*% c(x[1:3], -exp(-0.5 + 1.5^2 / 2)), 1e-12
  )
  censored <- integrate(function(b) b * dnorm(b, -0.5, 1.5), 0, Inf)$value
  expect_close(
    means(x, random = c(b_price = "censored_normal")), loadings %*% c(x[1:3], censored), 1e-3
  )
  # In willingness-to-pay space, the scale and a valuation are correlated.
  x <- c(scale = 0.2, w = 1, sd_scale = 0.5, chol_scale_w = 0.7, sd_w = 0.3)
  expect_close(
    means(x,
      utility = ~ scale * (w * (size == "large") - price),
      random = c(scale = "lognormal", w = "normal"), correlated = TRUE
    ),
    exp(0.2 + 0.5^2 / 2) * c(centre(0:1) * (1 + 0.5 * 0.7), -centre(c(1, 2, 4))), 1e-12
  )
})

test_that("a person's part-worths are their conditional means, with the covariates' shift", {
  fit <- snm_fit(study_model(
    random = c(b_bolt = "normal", b_price = "negative_lognormal"), covariates = ~age
  ), mixed_rows, panel = ~id)
  x <- as.list(coef(fit))
  age <- mixed_rows$age[!duplicated(mixed_rows$id)]
  expect_close(snm_partworths(fit)$estimate, loadings %*% c(
    x$b_bolt + x$b_bolt_age * mean(age), x$b_core, x$s_large,
    -mean(exp(x$b_price + x$b_price_age * age + x$sd_b_price^2 / 2))
  ), 1e-10)
  own <- snm_conditionals(fit)
  expected <- loadings %*% rbind(own$b_bolt_mean, x$b_core, x$s_large, own$b_price_mean)
  worths <- snm_partworths(fit, by = "person")
  expect_identical(worths$id, rep(own$id, each = 8))
  expect_close(worths$estimate, expected, 1e-9)
  shared <- snm_partworths(fit)$std_error[8]
  expect_close(worths$std_error[worths$level == "4"]^2, (5 / 3 * own$b_price_sd)^2 + shared^2, 1e-9)
  importance <- snm_importance(fit, by = "person")
  expect_close(importance$estimate, apply(expected, 2, importance_of), 1e-9)
  expect_true(with(importance, all(0 <= lower & lower < estimate & estimate < upper & upper <= 1)))
  expect_output(print(snm_importance(fit)), "the population's mean part-worths")
})

test_that("a posterior gives the same figures from its draws", {
  posterior <- suppressWarnings(snm_posterior(
    study_model(random = "normal"), mixed_rows,
    panel = ~id, iterations = 200, chains = 2
  ))
  draws <- loadings %*% t(as.matrix(posterior)[, 1:4])
  worths <- snm_partworths(posterior)
  expect_close(worths$estimate, rowMeans(draws), 1e-10)
  expect_close(worths$upper, apply(draws, 1, quantile, 0.975), 1e-10)
  shares <- apply(draws, 2, importance_of)
  expect_close(snm_importance(posterior)$std_error, apply(shares, 1, sd), 1e-10)
  own <- snm_conditionals(posterior)
  persons <- snm_partworths(posterior, by = "person")
  expect_close(persons$estimate, loadings %*% t(own[paste0(names(study_tastes), "_mean")]), 1e-10)
  truth <- c(loadings %*% t(attr(mixed_rows, "tastes")))
  expect_close(mean(persons$lower < truth & truth < persons$upper), 0.94, 0.06)
  withr::local_pdf(NULL)
  before <- par("mar")
  expect_identical(plot(persons), persons)
  expect_identical(par("mar"), before)
})

test_that("part-worths refuse what they cannot mean", {
  expect_error(snm_partworths(plain, "prise"), "price", class = "snm_error_column")
  expect_error(snm_partworths(plain, by = "class"), "no latent classes", class = "snm_error")
  expect_error(snm_importance(plain, by = "person"), "the same part-worths", class = "snm_error")
  expect_error(snm_partworths(plain, c("size", "size")), "twice", class = "snm_error")
  expect_error(
    snm_partworths(plain, newdata = transform(rows, brand = "new")), "new", class = "snm_error"
  )
  relative <- study_fit(rows, formula = chosen ~ I(price / ave(price, set)) | 0)
  expect_error(snm_partworths(relative), "other rows", class = "snm_error_unsupported")
})
