data <- random_choices(900, persons = 90)
long <- as_long(data)
logit <- snm_fit(model_of(), data, panel = ~id)

test_that("update() changes what it is told, and finds columns that the fit did not keep", {
  fit <- snm_fit(
    chosen ~ x, long,
    situation = ~task, alternative = ~alt, weights = w, subset = region > 0
  )
  direct <- function(formula, ...) {
    snm_fit(
      formula, long,
      situation = ~task, alternative = ~alt, weights = w, subset = region > 0, ...
    )
  }
  expect_same_fit(update(fit, . ~ . + z | income), direct(chosen ~ x + z | income))
  expect_same_fit(update(fit, . ~ . + I(x^2)), direct(chosen ~ x + I(x^2)))
  expect_same_fit(update(fit, cluster = ~id), direct(chosen ~ x, cluster = ~id), "cluster")
  expect_same_fit(update(fit, reference = "b"), direct(chosen ~ x, reference = "b"))
  expect_identical(nobs(update(update(fit, method = "bfgs"), subset = task <= 100)), 100L)
  nested <- family_models()$nested
  expect_same_fit(update(logit, nested, data = data), snm_fit(nested, data, panel = ~id))
})

test_that("update() keeps the fit's rows and arguments, whatever the workspace now holds", {
  region <- 1
  reference <- "b"
  rows <- long
  fit <- snm_fit(
    chosen ~ x + z - 1, rows,
    subset = region > 2, situation = ~task, alternative = ~alt, reference = reference,
    lower = c(z = -9)
  )
  rm(reference)
  rows$square <- rows$x^2
  grown <- update(fit, . ~ . - z + square | . | I(z^2))
  expect_named(
    coef(suppressWarnings(update(fit, . ~ . - z | . + 1))), c("(Intercept):a", "(Intercept):c", "x")
  )
  expect_identical(nobs(grown), nobs(fit))
  expect_false(any(grepl("Intercept", names(coef(grown)))))
  rows$x <- -rows$x
  expect_error(update(fit, cluster = ~id), class = "snm_error_no_data")
  expect_same_fit(update(fit, method = "bfgs"), fit)
  skip_if_not_installed("dfidx")
  withr::local_options(warnPartialMatchDollar = FALSE)
  indexed <- snm_fit(chosen ~ x + z, dfidx::dfidx(long, idx = c("task", "alt")))
  expect_same_fit(
    update(indexed, . ~ . - z), snm_fit(chosen ~ x, long, situation = ~task, alternative = ~alt)
  )
})

test_that("a changed model is the one that snm_model() would make, and so is its fit", {
  changes <- list(
    list(nests = list(pair = snm_nest(~mu, c("a", "b"))), lower = c(mu = 0.2)),
    list(random = c(b_x = "normal", b_z = "normal"), correlated = TRUE),
    list(classes = list(blind = snm_class(~share, b_x = ~0), keen = snm_class(~0))),
    list(fixed = c(b_z = -0.5)),
    list(
      define = list(latent = ~ draw("attitude")), start = c(loading = 0.5),
      indicators = list(income = snm_continuous(~ loading * latent, sd = 0.7))
    )
  )
  without_empty <- function(model) Filter(length, unclass(model))
  for (change in changes) {
    direct <- do.call(model_of, change)
    changed <- do.call(update, c(list(model_of()), change))
    expect_identical(without_empty(changed), without_empty(direct))
    undone <- do.call(update, c(list(changed), lapply(change, function(part) NULL)))
    expect_identical(without_empty(undone), without_empty(model_of()))
    expect_same_fit(
      do.call(update, c(list(logit, draws = 32), change)),
      snm_fit(direct, data, panel = ~id, draws = 32)
    )
  }
  expect_identical(
    update(logit, fixed = c(b_z = -1))$call$model,
    quote(update(object = model_of(), fixed = c(b_z = -1)))
  )
  expect_error(update(model_of(), rpar = c(b_x = "n")), "`random`", class = "snm_error_argument")
  expect_error(update(logit, nest = list()), "`nests`", class = "snm_error_argument")
})

test_that("codes, correlations and captured values follow a change", {
  three <- c(b_x = "normal", b_z = "normal", asc_b = "normal")
  mixed <- model_of(random = three, correlated = TRUE)
  expect_identical(update(mixed, random = three[-2])$correlated, c("b_x", "asc_b"))
  expect_identical(update(mixed, random = three[1])$correlated, character())
  two <- list(train = ~ b * TRAIN_TT, sm = ~ b * SM_TT)
  expect_named(update(model_of(), utilities = two, available = NULL)$codes, c("train", "sm"))
  expect_error(update(paper_model(), utilities = two), "`codes`", class = "snm_error_model")

  k <- 2
  halve <- function(x) x / 2
  first <- snm_model(list(a = ~ b * halve(x_a) * .env$k, b = ~ b * other, c = ~0), ~choice,
    define = list(other = ~x_b)
  )
  k <- 3
  second <- update(first, define = list(other = ~ x_b * .env$k))
  plain <- snm_model(list(a = ~ b * x_a, b = ~ b * x_b * 3, c = ~0), ~choice)
  expect_same_fit(snm_fit(second, data), snm_fit(plain, data))
  halve <- function(x) x / 4
  expect_error(update(first, define = list(other = ~ halve(x_b))), class = "snm_error_model")

  clustered <- with_few_clusters(snm_fit(first, data, cluster = ~ id %% .env$k))
  expect_same_fit(
    with_few_clusters(update(clustered, plain)),
    with_few_clusters(snm_fit(plain, data, cluster = ~ id %% 3)), "cluster"
  )
})
