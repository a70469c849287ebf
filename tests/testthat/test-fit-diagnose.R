data <- random_choices(500)
sound <- snm_fit(model_of(), data)

# The fit is kept, with errors for just the other parameters.
expect_diagnosis <- function(model, rows, concerned, class, ...) {
  result <- with_warnings(snm_fit(model, rows, ...))
  fit <- result$value
  testthat::expect_named(result$warnings, paste0("snm_warning_", class))
  testthat::expect_false(fit$converged)
  for (type in c("hessian", "robust", "bhhh")) {
    testthat::expect_setequal(names(which(is.na(errors_of(fit, type)))), concerned)
  }
  testthat::expect_snapshot_output(writeLines(c(result$warnings, fit$message)))
  fit
}

expect_sound_errors <- function(fit, names = c("b_x", "b_z")) {
  for (type in c("hessian", "robust", "bhhh")) {
    expect_close(errors_of(fit, type)[names], errors_of(sound, type)[names], 1e-4, relative = TRUE)
  }
}

test_that("a constant in every utility is named", {
  model <- snm_model(
    list(
      a = ~ asc_a + b_x * x_a + b_z * z_a, b = ~ asc_b + b_x * x_b + b_z * z_b,
      c = ~ asc_c + b_x * x_c + b_z * z_c
    ),
    ~choice,
    available = list(a = ~av_a, b = ~av_b, c = ~av_c)
  )
  expect_sound_errors(expect_diagnosis(model, data, c("asc_a", "asc_b", "asc_c"), "identification"))
})

test_that("a term that cancels, a column of zeros and collinear columns are named", {
  base <- quote(asc + b_x * x + b_z * z)
  plus <- function(term) model_of(call("+", base, term))
  expect_sound_errors(
    expect_diagnosis(plus(quote(b_income * income / 7)), data, "b_income", "identification")
  )
  expect_sound_errors(
    expect_diagnosis(plus(quote(b_none * (x > 100))), data, "b_none", "identification")
  )
  collinear <- expect_diagnosis(
    plus(quote(b_mix * (0.1 * x - 300 * z))), data, c("b_x", "b_z", "b_mix"), "identification"
  )
  expect_sound_errors(collinear, c("asc_b", "asc_c"))
  expect_output(print(summary(collinear)), "Note: `b_mix` is not identified")
})

test_that("estimates that run to infinity are named, for every Newton method and from any start", {
  rows <- transform(data, sure = choice == "b" & id <= 20)
  model <- model_of(quote(asc + b_x * x + b_z * z + b_sure * sure * (x == x_b)))
  fit <- expect_diagnosis(model, rows, "b_sure", "separation")
  rest <- snm_fit(model_of(), rows, subset = !sure)
  expect_close(errors_of(fit)[names(coef(rest))], errors_of(rest), 1e-5)
  for (method in c("newton", "optiq", "bfgs", "bhhh")) {
    expect_warning(
      snm_fit(model, rows, method = method), "b_sure",
      class = "snm_warning_separation"
    )
  }
  for (start in c(30, 300)) {
    expect_warning(
      snm_fit(model, rows, start = replace(coef(fit), "b_sure", start)), "b_sure",
      class = "snm_warning_separation"
    )
  }
  expect_warning(
    snm_fit(model, rows, control = snm_control(tolerance = 0.1)), "b_sure",
    class = "snm_warning_separation"
  )
  expect_warning(
    snm_fit(model, rows, weights = ifelse(sure, 1e-6, 1)), "b_sure",
    class = "snm_warning_separation"
  )
  expect_diagnosis(model_of(), data[data$choice != "c", ], "asc_c", "separation")
  expect_diagnosis(model_of(), data[data$choice != "a", ], c("asc_b", "asc_c"), "separation")
})

test_that("complete separation is named", {
  rows <- transform(
    data,
    choice = letters[max.col(ifelse(matrix_of(data, "av"), matrix_of(data, "x"), -Inf))]
  )
  expect_diagnosis(model_of(quote(b_x * x)), rows, "b_x", "separation")
})

test_that("a scale with all its coefficients, and a nest of one, are named", {
  scaled <- model_of(quote(asc + s * (b_x * x + b_z * z)), start = c(s = 1, b_x = 0.1, b_z = 0))
  expect_sound_errors(
    expect_diagnosis(scaled, data, c("s", "b_x", "b_z"), "identification"), c("asc_b", "asc_c")
  )
  expect_sound_errors(
    expect_diagnosis(model_of(nests = list(n = snm_nest(~mu, "a"))), data, "mu", "identification")
  )
})

test_that("near collinearity, few persons and a spread of 0 raise no alarm", {
  expect_silent(snm_fit(model_of(quote(asc + b_x * x + b_near * (x + 1e-4 * z))), data))
  expect_true(expect_silent(snm_fit(model_of(), data, panel = ~ id %% 2))$converged)
  flat <- random_choices(500, persons = 1, seed = 3)
  fit <- expect_silent(
    snm_fit(model_of(random = c(b_z = "normal")), flat, draws = snm_draws(type = "quadrature"))
  )
  expect_lt(coef(fit)[["sd_b_z"]], 1e-3)
  expect_true(fit$converged)
})

test_that("a lognormal of the wrong sign is blamed for running off, and for nothing else", {
  model <- model_of(random = c(b_z = "lognormal"))
  for (seed in c(1, 11, 16)) {
    rows <- random_choices(900, persons = 90, seed = seed)
    expect_warning(
      snm_fit(model, rows, panel = ~id, draws = 32), "negative_lognormal",
      class = "snm_warning_separation"
    )
    expect_match(capture_warnings(snm_fit(model, rows, panel = ~id)), "negative_lognormal")
  }
})

test_that("estimates that run off until new draws overflow end in a warning, not an error", {
  model <- offer_model(~choice, random = c(b = "normal", k = "lognormal"), correlated = TRUE)
  truth <- c(b = -1, k = -0.5, sd_b = 1, chol_b_k = 0.3, sd_k = 0.4)
  for (case in list(c(n = 4, seed = 8), c(n = 10, seed = 24))) {
    rows <- with_simulated(offers(case[["n"]], case[["seed"]]), model, truth, "choice")
    fit <- suppressWarnings(snm_fit(model, rows, panel = ~id), classes = "snm_warning")
    expect_false(fit$converged)
    expect_true(is.finite(logLik(fit)))
  }
})
