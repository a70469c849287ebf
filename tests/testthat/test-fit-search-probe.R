test_that("the higher of two optima that lie side by side is found, in any order of the terms", {
  skip_on_cran()
  orders <- expression(
    asc + b_tt * tt + b_tc * tc + b_hw * hw + b_ch * ch,
    b_tt * tt + b_tc * tc + b_hw * hw + b_ch * ch + asc
  )
  for (utility in orders) {
    fit <- expect_silent(snm_fit(route_model(utility, classes = 2), swiss_routes(), panel = ~ID))
    expect_close(fit$loglik, -1551.517, 1e-3) # the best of 200 starts; its neighbour has -1551.589
  }
})

# The third answer shows the latent variable with this much `noise`.
fit_answers <- function(noise, ...) {
  rows <- withr::with_seed(6, {
    latent <- rnorm(80)
    data.frame(lapply(c(a = 1, b = 1, c = noise), function(size) {
      findInterval(latent + size * rnorm(80), c(-0.6, 0.6)) + 1
    }))
  })
  model <- snm_model(
    indicators = list(
      a = snm_ordered(~ z_a * z), b = snm_ordered(~ z_b * z), c = snm_ordered(~ z_c * z)
    ),
    define = list(z = ~ draw("e")), start = c(z_a = 1, z_b = 1, z_c = 1)
  )
  snm_fit(model, rows, control = snm_control(starts = 1), ...)
}

test_that("a loading that runs to infinity is named, and gets no more draws", {
  expect_warning(fit <- fit_answers(0), "`z_c`.*infinity", class = "snm_warning_separation")
  expect_false(fit$converged)
  expect_lte(fit$draws$n, 1024)
  expect_identical(is.na(diag(vcov(fit))[c("z_a", "z_c")]), c(z_a = FALSE, z_c = TRUE))
  expect_warning(fit_answers(0, start = fit), "`z_c`.*infinity", class = "snm_warning_separation")
  expect_true(expect_silent(fit_answers(1))$converged)
})

test_that("classes with no free parameter have nothing to probe", {
  classes <- list(blind = snm_class(~0, b_x = ~0), keen = snm_class(~0))
  model <- model_of(quote(b_x * x), classes = classes, fixed = c(b_x = 1))
  expect_length(coef(snm_fit(model, random_choices(50))), 0)
})
