saved_in <- function(format) {
  paths <- list.files(test_path("fixtures", paste0("format-", format)), full.names = TRUE)
  setNames(lapply(paths, readRDS), sub(".rds", "", basename(paths), fixed = TRUE))
}
saved <- saved_in(1)

test_that("fits and models of every format still open, predict and refit", {
  expect_length(saved, 7)
  for (file in c(saved, saved_in(2), saved_in(3))) {
    fit <- file$fit
    expect_close(predict(fit), file$probabilities, 1e-12)
    expect_close(predict(fit, file$data), file$probabilities, 1e-12)
    expect_equal(vcov(fit), file$covariance, tolerance = 1e-12)
    expect_output(print(suppressWarnings(summary(fit))), "Final log-likelihood")
    expect_close(logLik(update(fit, start = fit)), logLik(fit), 1e-7)
    expect_close(
      logLik(snm_fit(file$model, file$data, panel = ~id, draws = fit$draws, start = fit)),
      logLik(fit), 1e-7
    )
  }
  expect_error(predict(modifyList(saved$logit$fit, list(format = 99L))), class = "snm_error_format")
})

test_that("formats 2 and 3 keep every outcome, adaptive draws, tables and posteriors", {
  files <- do.call(c, lapply(test_path("fixtures", paste0("format-", 2:3, "-others.rds")), readRDS))
  expect_length(files, 16 + 21)
  for (file in files) {
    fit <- file$fit
    expect_equal(head(predict(fit)), file$forecast, tolerance = 1e-10)
    expect_equal(vcov(fit), file$covariance, tolerance = 1e-12)
    expect_output(print(summary(fit)), names(coef(fit))[1], fixed = TRUE)
    if (!inherits(fit, "snm_posterior")) {
      expect_close(logLik(update(fit, start = fit)), logLik(fit), 0.1)
    }
  }
})

test_that("given and calibrated estimates open", {
  for (file in readRDS(test_path("fixtures", "format-3-estimates.rds"))) {
    expect_equal(snm_shares(file$estimates, file$data), file$shares, tolerance = 1e-10)
  }
})

test_that("a search opens, with its best fit", {
  for (format in 2:3) {
    search <- readRDS(test_path("fixtures", paste0("format-", format, "-search.rds")))
    expect_output(print(search), "none")
    expect_close(logLik(snm_refit(search)), search$loglik[1], 1e-6)
    expect_identical(search[2, ]$BIC, search$BIC[2])
  }
})

test_that("a damaged saved fit gives an R error or a result, never a crash", {
  withr::local_seed(1)
  # A vector in `||` is an R error from R 4.3. R CMD check would turn it into an abort.
  withr::local_envvar("_R_CHECK_LENGTH_1_LOGIC2_" = "true")
  outcomes <- replicate(400, {
    fit <- sample(saved, 1)[[1]]$fit
    part <- sample(
      c("model", "data", "draws", "coefficients", "covariance", "control", "panel"), 1,
      prob = c(6, 4, 1, 1, 1, 1, 1)
    )
    fit[part] <- list(damage(fit[[part]]))
    c(fails(predict(fit)), fails(logLik(fit, saved$logit$data)), fails(summary(fit)))
  })
  expect_gt(mean(outcomes[1, ]), 0.2)
})

test_that("a fit of format 2 withstands damage to its spec", {
  withr::local_seed(1)
  withr::local_envvar("_R_CHECK_LENGTH_1_LOGIC2_" = "true")
  files <- saved_in(2)
  outcomes <- replicate(200, {
    fit <- sample(files, 1)[[1]]$fit
    fit["spec"] <- list(damage(fit$spec))
    fails(predict(fit))
  })
  expect_gt(mean(outcomes), 0.2)
})

test_that("format 1 keeps a formula's frozen constants, indicators and shards", {
  file <- readRDS(test_path("fixtures", "format-1-formulas.rds"))
  expect_close(predict(file$frozen, file$data[file$data$task < 20, ]), file$probabilities, 1e-12)
  expect_close(logLik(update(file$frozen, . ~ . + z, data = file$data)), file$updated, 1e-6)
  expect_output(print(file$frozen$model), "Hybrid logit on long data, with the choice in chosen")

  paths <- file.path(withr::local_tempdir(), basename(file$sharded$shards$files))
  Map(saveRDS, split(file$data, file$data$id %% 2), paths)
  file$sharded$shards$files <- paths
  expect_close(predict(file$sharded), file$sharded_probabilities, 1e-12)
})

test_that("a fit's model is what the user said", {
  model <- model_of(quote(asc + b_x * scale(x) + b_z * z))
  fit <- snm_fit(model, random_choices(200, persons = 50), panel = ~ id %/% .env$pi)
  expect_identical(fit$model, model)
  expect_close(logLik(update(fit, fixed = c(b_z = coef(fit)[["b_z"]]))), logLik(fit), 1e-6)
})
