rows <- long_choices(240, -0.6 * price + 0.5 * x + (alt == "b"))
rows$part <- c("p", "q", "r")[rows$id %% 3 + 1]
model <- snm_model(~ b * price + b_x * x + k * alt, ~chosen, situation = ~task, alternative = ~alt)

# The validation that a user would write.
by_hand <- function(model, data, fold, ...) {
  vapply(sort(unique(fold)), function(k) {
    as.numeric(logLik(snm_fit(model, data[fold != k, ], ...), data[fold == k, ]))
  }, 0)
}

test_that("a fold's figures are those of a conditional logit fitted without it", {
  held_out <- snm_validate(snm_fit(model, rows, weights = w), ~part)
  rows$p <- NA
  for (part in c("p", "q", "r")) {
    out <- rows$part == part
    peer <- peer_logit(~ price + x + alt, rows[!out, ], weights = rows$w[!out])
    odds <- exp(model.matrix(~ price + x + alt, rows[out, ])[, -1] %*% coef(peer))
    rows$p[out] <- odds / ave(odds, rows$task[out], FUN = sum)
  }
  rows$is_top <- rows$p == ave(rows$p, rows$task, FUN = max)
  chosen <- rows[rows$chosen, ]
  by_part <- function(values) c(rowsum(chosen$w * values, chosen$part))
  expect_identical(held_out$fold, c("p", "q", "r"))
  expect_close(held_out$situations, 80, 0)
  expect_close(held_out$loglik, by_part(log(chosen$p)), 1e-5, relative = TRUE)
  expect_close(held_out$null_loglik, by_part(-log(3)), 1e-12, relative = TRUE)
  expect_close(held_out$hit_rate, by_part(chosen$is_top) / by_part(1), 1e-12)
  pooled <- summary(held_out)
  expect_close(pooled$total$hit_rate, weighted.mean(chosen$is_top, chosen$w), 1e-12)
  expect_close(
    unlist(pooled$shares[c("observed", "predicted")]),
    rowsum(rows$w * cbind(rows$chosen, rows$p), rows$alt) / sum(chosen$w), 1e-5
  )
  withr::local_pdf(NULL)
  shown <- plot(held_out)
  lowest <- rows[rows$alt == "a", ]
  lowest <- lowest[order(lowest$p)[1:24], ]
  expect_close(
    unlist(shown[1, -1]), colSums(lowest$w * lowest[c("p", "chosen")]) / sum(lowest$w), 1e-5
  )
  expect_output(print(held_out), "All +240")
  expect_s3_class(held_out[1:2, ], "data.frame", exact = TRUE)
})

test_that("folds keep groups whole, and depend on neither order, shards nor R's seed", {
  withr::local_seed(3)
  before <- .Random.seed
  fit <- snm_fit(model, rows, cluster = ~id, subset = task > 8)
  held_out <- snm_validate(fit, 4)
  expect_identical(.Random.seed, before)
  keys <- plan_folds(fit, 4, 1)$keys
  expect_identical(sort(unlist(keys)), as.double(2:59))
  expect_identical(held_out$situations, 4 * lengths(keys))
  kept <- rows[rows$task > 8, ]
  fold <- rep(1:4, lengths(keys))[match(kept$id, unlist(keys))]
  expect_close(held_out$loglik, by_hand(model, kept, fold), 1e-3)
  for (data in list(rows[sample(nrow(rows)), ], shards_of(split(rows, rows$task %% 2)))) {
    again <- snm_validate(snm_fit(model, data, cluster = ~id, subset = task > 8), 4)
    expect_close(as.matrix(again), as.matrix(held_out), 1e-3)
  }
  expect_close(
    snm_validate(snm_fit(model, data), ~part)$loglik, by_hand(model, rows, rows$part), 1e-3
  )
  expect_gt(max(abs(snm_validate(fit, 4, seed = 2)$loglik - held_out$loglik)), 0.1)
  expect_identical(sort(unlist(plan_folds(snm_fit(model, rows, panel = ~id), 7, 1)$keys)), 0:59 + 0)
})

test_that("every kind of outcome is validated", {
  skip_on_cran()
  cases <- c(outcome_cases(), loglik = list(list(make = function() {
    snm_model(outcomes = list(y = snm_loglik(~ dnorm(x_a, m, log = TRUE))), start = c(m = 0))
  })))
  for (name in names(cases)) {
    case <- cases[[name]]
    wide <- if (is.null(case$truth)) offers(120) else case_rows(case, 120)
    if (name == "fractions") wide[paste0("n_", goods)] <- prop.table(
      as.matrix(wide[paste0("n_", goods)]), 1
    )
    fit <- snm_fit(case$make(), wide)
    held_out <- snm_validate(fit, ~ id %% 2)
    expect_close(held_out$loglik, by_hand(case$make(), wide, wide$id %% 2), 5e-3)
    expect_close(sum(held_out$situations), nobs(fit), 0)
    own <- snm_validate(fit, newdata = wide)
    expect_close(own$loglik, fit$loglik, 1e-9)
    if (name == "counts") {
      counts <- as.matrix(wide[paste0("n_", goods)])
      expect_close(
        own$hit_rate, sum(counts[cbind(1:120, max.col(predict(fit)))]) / sum(counts), 1e-12
      )
      expect_close(summary(own)$shares$observed, colSums(counts) / sum(counts), 1e-12)
    } else if (name == "several") {
      expect_close(
        own$rmse_score, sqrt(mean((wide$score - predict(fit, outcome = "score"))^2)), 1e-12
      )
      expect_close(
        own$hit_rate_y, mean(predict(fit, NULL, "choice", outcome = "y") == wide$y), 1e-12
      )
      expect_identical(unique(summary(own)$shares$outcome), c("choice", "y", "score"))
    } else if (name == "loglik") {
      expect_error(plot(own), class = "snm_error_unsupported")
    }
  }
})

test_that("a mixture holds out whole persons, and counts a person's indicator once", {
  skip_on_cran()
  rows$mood <- sin(rows$id) + ave(rows$chosen & rows$alt == "b", rows$id)
  hybrid <- update(model,
    random = c(b = "normal"), indicators = list(mood = snm_continuous(~m, ~s))
  )
  some <- rows[rows$task %% 7 != 0, ]
  draws <- snm_draws(type = "quadrature")
  held_out <- snm_validate(snm_fit(hybrid, some, panel = ~id, draws = draws), ~part)
  expect_close(held_out$loglik, by_hand(hybrid, some, some$part, panel = ~id, draws = draws), 0.01)
  persons <- some[!duplicated(some$id), ]
  out <- persons$part == "p"
  expect_close(
    held_out$rmse_mood[1], sqrt(mean((persons$mood[out] - mean(persons$mood[!out]))^2)), 1e-4
  )
  mixed <- update(model, random = c(b = "normal"))
  expect_close(
    snm_validate(snm_fit(mixed, rows, panel = ~id), ~part)$loglik,
    by_hand(mixed, rows, rows$part, panel = ~id), 0.3
  )
})

test_that("folds that cannot be used say why, and a fold never sees its own estimate", {
  fit <- snm_fit(model, rows, cluster = ~id)
  expect_error(snm_validate(fit, 1), class = "snm_error_argument")
  expect_error(snm_validate(fit, 61), "60", class = "snm_error_argument")
  expect_error(snm_validate(fit, 3, rows), class = "snm_error_argument")
  expect_error(snm_validate(fit, ~ task %% 2), "cluster", class = "snm_error_varies")
  expect_error(snm_validate(fit, ~prt), "part", class = "snm_error_column")
  expect_error(snm_validate(fit, ~ id > -1), class = "snm_error_argument")
  rare <- snm_fit(update(model, utilities = ~ b * price + b_x * x * (part == "q")), rows)
  expect_warning(held_out <- snm_validate(rare, ~part), "fold q", class = "snm_warning_validation")
  expect_identical(held_out$converged, c(TRUE, FALSE, TRUE))
  without <- by_hand(update(model, utilities = ~ b * price), rows, rows$part)
  expect_close(held_out$loglik[2], without[2], 1e-3)
  rows$kind <- ifelse(rows$part == "r" & rows$x > 1, "new", ifelse(rows$x > 0, "up", "down"))
  levelled <- snm_fit(update(model, utilities = ~ b * price + k * kind), rows)
  expect_warning(held_out <- snm_validate(levelled, ~part), "new", class = "snm_warning_validation")
  expect_identical(is.na(c(held_out$loglik, summary(held_out)$total$loglik)), 1:4 > 2)
})
