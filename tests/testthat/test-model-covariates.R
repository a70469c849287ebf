test_that("membership is a logit in a person's columns", {
  rows <- study(300, tastes = class_tastes)
  fit <- snm_fit(study_model(classes = 2, membership = ~ age + sex), rows, panel = ~id)
  x <- coef(fit)
  persons <- rows[!duplicated(rows$id), ]
  shares <- c("membership_class2", "membership_age_class2", "membership_sex_male_class2")
  second <- c(plogis(cbind(1, persons$age, persons$sex == "male") %*% x[shares]))
  given <- function(class) {
    person_likelihoods(rows, c(study_design(rows) %*% x[paste0(names(study_tastes), class)]))
  }
  plain <- sum(log((1 - second) * given("_class1") + second * given("_class2")))
  expect_close(logLik(fit), plain, 1e-8)
  expect_identical(utils::tail(names(x), 3), shares)
  expect_lt(max(abs(abs(x[shares]) - c(1, 1, 0.8)) / errors_of(fit)[shares]), 3)

  by_formula <- study_fit(rows, panel = ~id, classes = 2, membership = ~ age + sex)
  expect_close(logLik(by_formula), plain, 1e-6)
  expect_close(
    predict(fit, rows[rows$id == 1, ]), predict(fit)[rows$id == 1], 1e-12
  )
})

test_that("covariates shift the mean of each random coefficient", {
  rows <- study(60)
  x <- c(
    study_tastes,
    b_price_age = 0.3, b_price_sex_male = -0.2, b_price_age.sex_male = 0.1, sd_b_price = 0.4
  )
  z <- qnorm((1:2000 - 0.5) / 2000)
  is_male <- rows$sex == "male"
  location <- -0.5 + 0.3 * rows$age - 0.2 * is_male + 0.1 * rows$age * is_male
  others <- c(study_design(rows)[, 1:3] %*% study_tastes[1:3])
  for (type in c("normal", "negative_lognormal")) {
    shape <- if (type == "normal") identity else function(index) -exp(index)
    plain <- vapply(z, function(z) {
      person_likelihoods(rows, others + shape(location + 0.4 * z) * rows$price)
    }, numeric(60))
    model <- study_model(random = c(b_price = type), covariates = ~ age * sex)
    objective <- snm_objective(model, rows, panel = ~id, draws = snm_draws(type = "quadrature"))
    expect_setequal(names(objective$start), names(x))
    expect_close(
      objective$n * objective$loglik(x[names(objective$start)]), sum(log(rowMeans(plain))), 0.01
    )
  }
})

test_that("a person's conditional mean includes the shift", {
  rows <- study(200, tastes = function(persons) {
    cbind(0.8, -0.4, 0.6, -0.5 + 0.5 * persons$age + rnorm(nrow(persons), 0, 0.2))
  })
  fit <- study_fit(rows, panel = ~id, random = c(price = "normal"), covariates = ~age)
  expect_lt(abs(coef(fit)[["price_age"]] - 0.5), 3 * errors_of(fit)[["price_age"]])
  expect_gt(cor(snm_conditionals(fit)$price_mean, attr(rows, "tastes")[, 4]), 0.9)
})

test_that("`random` takes a factor, or every coefficient", {
  rows <- study(20)
  value <- function(model, ...) {
    objective <- snm_objective(model, rows, panel = ~id, draws = snm_draws(16, "sobol"), ...)
    x <- objective$start + seq_along(objective$start) / 20
    c(x, objective$loglik(x))
  }
  normal <- function(...) stats::setNames(rep("normal", ...length()), c(...))
  of <- function(random, ...) value(study_model(random = random, ...))
  by_level <- of(normal("b_bolt", "b_core"), correlated = TRUE)
  expect_identical(of(normal("b"), correlated = TRUE), by_level)
  expect_identical(of(normal("brand"), correlated = "brand"), by_level)
  all <- normal(names(study_tastes)[1], "b_core", "s_large", "b_price")
  expect_identical(of("normal", correlated = TRUE), of(all, correlated = TRUE))
  expect_identical(of("normal", classes = 2), of(all, classes = 2))
  expect_identical(
    of("normal", correlated = c("b_core", "b_bolt"), covariates = ~sex),
    of(all, correlated = c("b_bolt", "b_core"), covariates = ~sex)
  )
  expect_identical(of(c("normal", b_price = "lognormal")), of(replace(all, 4, "lognormal")))
  expect_identical(of("normal", fixed = c(b = 0)), of(all[3:4], fixed = c(b = 0)))

  shaped <- ~ b * brand + b_price * boxcox(price, lambda)
  expect_identical(
    of("normal", utility = shaped, start = c(lambda = 1)),
    of(all[-3], utility = shaped, start = c(lambda = 1))
  )
  in_formula <- function(random) {
    value(chosen ~ brand + price, situation = ~set, alternative = ~concept, random = random)
  }
  levels <- normal("brandbolt", "brandcore")
  constants <- normal("(Intercept):2", "(Intercept):3")
  expect_identical(in_formula(normal("brand")), in_formula(levels))
  expect_identical(in_formula(normal("concept")), in_formula(constants))
  expect_identical(in_formula("normal"), in_formula(c(constants, levels, normal("price"))))
})

test_that("shards that lack a level give the fit of the whole", {
  rows <- study(80, tastes = class_tastes)
  files <- vapply(split(rows, rows$sex), function(part) {
    path <- tempfile(fileext = ".rds")
    saveRDS(part, path)
    path
  }, "")
  on.exit(unlink(files))
  model <- study_model(random = c(brand = "normal"), covariates = ~sex)
  fit <- function(data) snm_fit(model, data, panel = ~id, draws = snm_draws(8, "quadrature"))
  expect_close(coef(fit(snm_shards(files))), coef(fit(rows)), 1e-4)
})

test_that("updates keep or drop the terms with what they serve", {
  model <- study_model(classes = 2, membership = ~age, random = "normal", covariates = ~sex,
    correlated = TRUE
  )
  expect_identical(update(model, classes = 3), update(model, classes = 3, membership = ~age))
  expect_identical(update(model, classes = NULL, random = NULL), study_model())
  expect_identical(update(model, start = c(b = 1))$correlated, model$correlated)
  expect_identical(study_model(classes = 1, membership = ~age), study_model())
})

test_that("bad terms are refused with their cause", {
  rows <- study(20)
  fit <- function(...) snm_fit(study_model(...), rows, panel = ~id)
  expect_error(study_model(membership = ~age), "number of classes", class = "snm_error_model")
  expect_error(study_model(covariates = ~age), "need `random`", class = "snm_error_model")
  expect_error(study_model(classes = 2, membership = "age"), "one-sided", class = "snm_error")
  expect_error(study_model(classes = 2, membership = ~ 0 + age), "constant", class = "snm_error")
  expect_error(fit(classes = 2, membership = ~agee), "`agee`", class = "snm_error_column")
  expect_error(fit(classes = 2, membership = ~task), "`task`.*person", class = "snm_error")
  expect_error(fit(random = "normal", covariates = ~task), "`task`.*person", class = "snm_error")
  expect_error(fit(random = c(s = "normal"), correlated = TRUE), "two or more", class = "snm_error")
  expect_error(fit(random = c(brnd = "normal")), "`brnd`", class = "snm_error_name")
})
