rows <- long_choices(200, -price)

test_that("repetitions that cannot be computed are refused by name", {
  fit <- fit_long(chosen ~ price, rows)
  expect_error(simulate(fit, nsim = 1e9), "`nsim`", class = "snm_error")
  expect_error(snm_bootstrap(fit, times = 2e9), "`times`", class = "snm_error")
  expect_error(snm_control(starts = 2e9), "`starts`", class = "snm_error")
  skip_on_os(c("mac", "windows")) # which may promise any amount of memory
  expect_error(
    snm_posterior(chosen ~ price | 0, rows,
      situation = ~task, panel = ~id, random = c(price = "normal"), draws = snm_draws(10),
      chains = 256, iterations = 1e7, person_draws = Inf
    ),
    "`iterations` and `person_draws`",
    class = "snm_error_limit"
  )
})

test_that("an empty column of alternatives is named", {
  for (empty in list(NA, "", factor(NA))) {
    expect_error(
      fit_long(chosen ~ price, transform(rows, alt = empty)), "`alt` is missing",
      class = "snm_error_missing"
    )
  }
})

test_that("a file cannot skip more lines than it has", {
  skip_if_not_installed("data.table")
  path <- as_file(c("a,b", "1,2", "3,4"))
  expect_refused(snm_read(path, footer = 1e9), "only 2 lines below its header, fewer than `footer`")
  expect_refused(snm_read(path, subheader = 3), "fewer than `subheader`")
  expect_identical(snm_read(path, footer = 1), data.frame(a = 1L, b = 2L))
})

test_that("a forecast needs a finite budget", {
  fit <- snm_fit(snm_quantities(days, price = price, budget = income, outside = "other") ~ 1,
    recreation,
    subset = id <= 100, situation = ~id, alternative = ~activity, opt_out = "other"
  )
  expect_error(predict(fit, budget = Inf), "`budget` must be finite", class = "snm_error")
  expect_error(predict(fit, budget = ~ income / 0), "income|budget", class = "snm_error")
})
