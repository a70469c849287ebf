rows <- transform(study(80, tastes = class_tastes), w = 1 + id %% 2)
early <- rows[rows$task <= 6, ]
late <- rows[rows$task > 6, ]
fit <- snm_fit(study_model(classes = 2), early, panel = ~id, weights = w)

expect_judged <- function(found, p, rows, weights = rep(1, nrow(rows)), within = 1e-9) {
  chosen <- rows$chosen
  is_top <- p >= ave(p, rows$set, FUN = max) * (1 - 1e-12)
  hits <- is_top / ave(1 * is_top, rows$set, FUN = sum)
  expected <- c(sum((weights * log(p))[chosen]), weighted.mean(hits[chosen], weights[chosen]))
  expect_close(c(found$loglik, found$hit_rate), expected, within) # nolint: object_usage_linter.
}

test_that("holdout tasks are forecast from each person's class probabilities", {
  tastes <- matrix(coef(fit)[1:8], 4)
  shares <- plogis(c(-1, 1) * coef(fit)[[9]])
  classes <- proportions(margin = 1, sapply(1:2, function(k) {
    shares[k] * person_likelihoods(early, study_design(early) %*% tastes[, k])
  }))
  late$id[late$id == 80] <- 81 # a stranger
  by_class <- apply(tastes, 2, study_probabilities, rows = late)
  p <- rowSums(rbind(classes, shares)[late$id, ] * by_class)
  expect_judged(snm_validate(fit, newdata = late, conditional = TRUE), p, late, late$w)
  strangers <- transform(late, id = -id)
  expect_error(snm_validate(fit, newdata = strangers, conditional = TRUE), "None of the held-out")
  expect_error(snm_validate(study_fit(rows), conditional = TRUE), "panel", class = "snm_error")
})

test_that("conditional folds divide each person's tasks, in long data and in tables", {
  whole <- snm_fit(study_model(classes = 2), rows, panel = ~id, weights = w)
  found <- snm_validate(whole, folds = ~ task > 6, conditional = TRUE)
  expect_close(found$loglik[2], snm_validate(fit, newdata = late, conditional = TRUE)$loglik, 1e-2)
  plan <- plan_task_folds(whole, 4, 1)
  for (keys in plan$keys) expect_equal(tabulate(rows$id[match(keys, rows$set)]), rep(2, 80))
  answers <- with(rows[rows$chosen, ], data.frame(set, id, task, w, pick = concept))
  design <- rows[c("set", "concept", "brand", "size", "price")]
  tables <- snm_tables(answers, design, ~concept, by = ~set)
  model <- snm_model(~ b * brand + s * size + b_price * price, ~pick, classes = 2)
  joined <- snm_fit(model, tables, panel = ~id, weights = w)
  expect_close(snm_validate(joined, ~ task > 6, conditional = TRUE)$loglik, found$loglik, 1e-2)
})

test_that("the likelihood of a held-out dual response counts both answers", {
  rows$buys <- ave(rows$utility, rows$set, FUN = max) > 0.5
  dual <- snm_fit(study_model(
    utility = ~ asc + b_price * price, choice = snm_dual_response(~chosen, ~buys),
    alternative = ~concept, opt_out = "none"
  ), rows, panel = ~id)
  expect_close(snm_validate(dual, newdata = rows, conditional = TRUE)$loglik, logLik(dual), 1e-8)
})

test_that("a posterior is judged by its predictive distribution", {
  posterior <- suppressWarnings(
    snm_posterior(study_model(), early, panel = ~id, chains = 2, iterations = 100)
  )
  draws <- as.matrix(posterior)
  p <- apply(draws, 1, study_probabilities, rows = late)
  expect_judged(snm_validate(posterior, newdata = late, conditional = TRUE), rowMeans(p), late)
  by_person <- exp(rowsum(log(p[late$chosen, ]), late$id[late$chosen]))
  expect_close(snm_validate(posterior, newdata = late)$loglik, sum(log(rowMeans(by_person))), 1e-9)
  plain <- snm_validate(snm_fit(study_model(), early, panel = ~id), 2)
  expect_warning(found <- snm_validate(posterior, 2), "In fold 1, and likewise in fold 2")
  expect_close(found$loglik, plain$loglik, 0.01, relative = TRUE)
  narrow <- suppressWarnings(snm_posterior(study_model(), early,
    chains = 2, iterations = 400, priors = list(.default = snm_prior("normal", 0, 1e-5))
  ))
  found <- suppressWarnings(snm_validate(narrow, 2))
  expect_close(found$loglik, rep(-240 * log(3), 2), 0.01) # the folds keep that prior
})

test_that("a posterior forecasts holdout tasks from each person's own draws", {
  posterior <- suppressWarnings(snm_posterior(
    study_model(random = c(b = "normal")), early,
    panel = ~id, chains = 2, iterations = 200
  ))
  found <- snm_validate(posterior, newdata = late, conditional = TRUE)
  expect_judged(found, predict(posterior, late, conditional = TRUE), late)
})
