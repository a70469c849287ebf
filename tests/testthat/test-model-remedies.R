# The slips of users who come from other packages. Each error must name its remedy.

shop <- function(...) {
  snm_fit(choice ~ price, yogurt[1:1200, ], situation = ~obsID, alternative = ~alt, ...)
}
fit <- shop()
expect_remedy <- function(call, remedy) {
  expect_error(call, remedy, fixed = TRUE, class = "snm_error")
}

test_that("an expression without its `~` is told to have one", {
  utilities <- list(a = ~ b * x, b = ~0)
  expect_remedy(snm_model(list(a = slope * minutes, b = 0), ~y), "each has its `~`")
  expect_remedy(snm_model(utilities, ~y, available = list(a = offered)), "offered")
  expect_remedy(snm_model(utilities, snm_quantities(~days, price = fare)), "each has its `~`")
  model <- snm_model(utilities, ~y)
  expect_remedy(update(model, nests = list(n = snm_nest(mu_n, "a"))), "each has its `~`")
  expect_error(snm_model(utilities, ~y, nests = list(n = snm_nest(~mu))), class = "snm_error_nest")
})

test_that("mlogit's arguments and nests are translated", {
  expect_remedy(shop(probit = TRUE), '`errors = "probit"`')
  expect_remedy(shop(ranked = TRUE), "`snm_ranking(rank)`")
  expect_remedy(shop(idx = "obsID"), "`situation` and `alternative`")
  expect_remedy(shop(alt.subset = 1:2), "use `subset`")
  expect_remedy(shop(nests = list(n = c("1", "2"))), "nests = list(rail = snm_nest(")
  expect_remedy(shop(classes = list(a = ~0)), "classes = list(a = snm_class(")
  expect_remedy(snm_fit(snm_ordered(tension) ~ wool, warpbreaks), "`outcomes`")
})

test_that("an argument in the wrong place or form is told the right one", {
  expect_remedy(snm_shares(fit, list(price = ~ 2 * price)), "scenario = list(")
  expect_remedy(snm_shares(fit, scenario = ~ 2 * price), "scenario = list(")
  expect_remedy(snm_elasticities(fit), "`price`")
  expect_remedy(snm_elasticities(fit, ~price), "in quotes")
  expect_remedy(snm_validate(fit, yogurt), "`newdata`")
  expect_remedy(snm_validate(fit, "id"), "`~ column`")
  expect_remedy(snm_table(fit, "latex"), 'format = "latex"')
  expect_remedy(snm_delta(fit, ~ (Intercept):2 / 3), "backticks")
})

test_that("a posterior's summary counts no simulation draws", {
  model <- offer_model(~choice, random = c(b = "normal"))
  rows <- with_simulated(offers(60), model, c(b = -1, k = 1, sd_b = 1), "choice")
  posterior <- short_posterior(model, rows, panel = ~id, iterations = 20)
  printed <- utils::capture.output(print(summary(posterior)))
  expect_match(printed, "^Persons", all = FALSE)
  expect_no_match(printed, "^Draws|NULL")
})

test_that("slips in a formula's arguments and in new data are named", {
  expect_remedy(snm_fit(choice ~ price, yogurt, situation = obsID), "each has its `~`")
  expect_remedy(predict(fit, data.frame(alt = 1:2, price = 5)), "offered together")
  expect_remedy(predict(fit, data = yogurt), "Did you mean `newdata`?")
  model <- snm_model(~ b * price, ~choice, situation = ~obsID, random = c(price = "normal"))
  expect_remedy(snm_fit(model, yogurt), "hides the column")
})

test_that("a fit's argument in a model is sent to the fit, unevaluated", {
  utilities <- list(a = ~ b * x, b = ~0)
  expect_remedy(snm_model(utilities, ~y, panel = ~id), "belongs in `snm_fit()`")
  expect_remedy(snm_model(utilities, ~y, weights = size), "belongs in `snm_fit()`")
  expect_remedy(update(snm_model(utilities, ~y), cluster = ~id), "belongs in `snm_fit()`")
  expect_remedy(snm_model(utilities, ~y, availability = list()), "Did you mean `available`?")
  expect_identical(
    snm_model(utilities, ~y, avail = list(a = ~z)),
    snm_model(utilities, ~y, available = list(a = ~z))
  )
})
