rows <- long_choices(600, -0.6 * price)

weighted_fit <- function(model, data = rows, ...) {
  if (inherits(model, "formula")) {
    snm_fit(model, data, weights = data$w, situation = ~task, alternative = ~alt, ...)
  } else {
    snm_fit(model, data, weights = data$w, ...)
  }
}

test_that("weighted fits get Rao and Scott's test, whatever the weights' unit", {
  small <- weighted_fit(chosen ~ price | 0)
  large <- weighted_fit(chosen ~ price + x + noise | 0)
  peers <- lapply(
    list(~price, ~ price + x + noise), peer_logit, rows,
    weights = rows$w, cluster = rows$task
  )
  effects <- eigen(solve(peers[[2]]$naive.var[-1, -1], peers[[2]]$var[-1, -1]))$values
  ratio <- 2 * (peers[[2]]$loglik[2] - peers[[1]]$loglik[2])
  scale <- sum(effects^2) / sum(effects)
  p <- pchisq(ratio / scale, sum(effects) / scale, lower.tail = FALSE)
  test <- anova(small, large)
  expect_close(
    unlist(test[2, c("Chisq", "Deff", "Pr(>Chisq)")]), c(ratio / mean(effects), mean(effects), p),
    1e-4,
    relative = TRUE
  )
  expect_close(anova(large, small)[2, "Pr(>Chisq)"], p, 1e-4)
  scaled <- lapply(
    c(chosen ~ price | 0, chosen ~ price + x + noise | 0), weighted_fit,
    transform(rows, w = w / 1e6)
  )
  expect_close(do.call(anova, scaled)[2, "Pr(>Chisq)"], p, 1e-4)
  expect_close(anova(small, large, vcov = "hessian")$Chisq[2], ratio, 1e-5, relative = TRUE)
})

test_that("a restriction that no name shows is found from the scores", {
  generic <- weighted_fit(long_model(~ b * price))
  split <- weighted_fit(long_model(~ b * price * (rich == 0) + d * price * (rich == 1)))
  shifted <- weighted_fit(long_model(~ b * price + d * price * rich))
  expect_close(anova(generic, split)$Deff[2] / anova(generic, shifted)$Deff[2], 1, 0.01)
  reversed <- weighted_fit(long_model(~ k * price), rows[rev(seq_len(nrow(rows))), ])
  expect_error(anova(reversed, split), "same order", class = "snm_error_comparison")
})

test_that("under weights and clusters noise is significant as often as it should be", {
  p <- vapply(1:100, function(seed) {
    data <- long_choices(150, -0.6 * price, seed)
    data <- rbind(data, transform(data, task = task + 150))
    fits <- lapply(c(chosen ~ price | 0, chosen ~ price + x + noise | 0), weighted_fit, data,
      cluster = ~ task %% 150
    )
    do.call(anova, fits)[2, "Pr(>Chisq)"]
  }, 0)
  expect_gt(ks.test(p, "punif")$p.value, 0.01)
})

test_that("sandwich() gives no error to a parameter that has none", {
  skip_if_not_installed("sandwich")
  withr::local_options(warnPartialMatchDollar = FALSE)
  bound <- fit_long(chosen ~ price + x + noise | 0, rows, lower = c(x = 1), start = c(x = 1))
  peer <- peer_logit(~ price + offset(x) + noise, rows, cluster = rows$task)
  expect_identical(unname(is.na(sandwich::sandwich(bound))), outer(1:3 == 2, 1:3 == 2, "|"))
  expect_close(sandwich::sandwich(bound)[-2, -2], peer$var, 1e-6)
  flat <- suppressWarnings(snm_fit(long_model(~ b * price + k * x + l * x), rows))
  expect_identical(is.na(diag(sandwich::vcovCL(flat))), c(b = FALSE, k = TRUE, l = TRUE))
})

test_that("vcovCL() reads a cluster's column for each unit, and from no other data", {
  skip_if_not_installed("sandwich")
  withr::local_options(warnPartialMatchDollar = FALSE)
  expected <- peer_logit(~ price + x, rows, cluster = rows$id)$var
  by_id <- function(fit) sandwich::vcovCL(fit, cluster = ~id, cadjust = FALSE)
  model <- long_model(~ b * price + b_x * x)
  shuffled <- rows[withr::with_seed(1, sample(nrow(rows))), ]
  fit <- snm_fit(model, shuffled)
  expect_close(by_id(fit), expected, 1e-7)
  expect_identical(rownames(sandwich::estfun(fit)), as.character(unique(shuffled$task)))
  expect_close(by_id(snm_fit(model, shards_of(split(rows, rows$task %% 2)))), expected, 1e-7)
  sharded <- snm_fit(model, shards_of(split(rows, rows$task %% 2)), cluster = ~id)
  expect_close(sandwich::vcovCL(sharded, cadjust = FALSE), expected, 1e-7)
  expect_close(by_id(snm_fit(model, shuffled, panel = ~id)), expected, 1e-7)
  expect_error(sandwich::vcovCL(fit, cluster = ~noise), class = "snm_error_varies")
  shuffled <- rows
  expect_error(by_id(fit), "gone or have changed", class = "snm_error_no_data")
})

test_that("fractions get the corrected test too", {
  parts <- transform(rows, part = exp(-0.6 * price + 0.3 * noise))
  parts$part <- parts$part / ave(parts$part, parts$task, FUN = sum)
  fits <- lapply(
    c(snm_fractions(part) ~ price | 0, snm_fractions(part) ~ price + x | 0), fit_long, parts
  )
  wald <- coef(fits[[2]])[["x"]]^2 / vcov(fits[[2]], "robust")["x", "x"]
  expect_close(do.call(anova, fits)$Chisq[2], wald, 0.01, relative = TRUE)
})
