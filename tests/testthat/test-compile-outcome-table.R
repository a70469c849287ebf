# Every kind of outcome, with every way to mix, weight and store it.

cases <- outcome_cases()
nodes <- snm_draws(12, "quadrature")
two_classes <- list(one = snm_class(~0), two = snm_class(~m, b = ~b2))

for (name in names(cases)) {
  case <- cases[[name]]
  rows <- case_rows(case, 150)

  test_that(paste(name, "has exact derivatives in every combination"), {
    x <- c(0.9 * case$truth, sd_b = 0.6, m = 0.3, b2 = 0.4, lambda = 0.8)
    combinations <- list(
      list(case$make()),
      list(case$make(define = list(b = ~ -exp(lambda * z / 4)), start = c(lambda = 1))),
      list(case$make(random = c(b = "normal")), panel = ~id, draws = snm_draws(8)),
      list(case$make(random = c(b = "normal")), draws = snm_draws(8)),
      list(case$make(classes = two_classes), panel = ~id),
      list(case$make(classes = two_classes, random = c(k = "normal")), panel = ~id, draws = nodes)
    )
    for (arguments in combinations) {
      objective <- suppressWarnings(
        do.call(snm_objective, c(arguments, list(data = rows, weights = quote(w)))),
        classes = "snm_warning_counts"
      )
      expect_exact_derivatives(objective, c(x, sd_k = 0.5)[names(objective$start)])
    }
  })

  test_that(paste(name, "is the same on shards and with weights for copies"), {
    paths <- file.path(withr::local_tempdir(), paste0(1:3, ".rds"))
    Map(saveRDS, split(rows, rows$id %% 3), paths)
    fit <- snm_fit(case$make(), rows, weights = w, panel = ~id)
    sharded <- snm_fit(case$make(), snm_shards(paths), weights = w, panel = ~id)
    expect_same_fit(sharded, fit)
    expect_equal(summary(sharded)$statistics, summary(fit)$statistics, tolerance = 1e-7)
    expect_close(predict(sharded), predict(fit, rows[order(rows$id %% 3), ]), 1e-4)
    expect_close(logLik(fit, rows), logLik(fit), 1e-8)
    expect_close(logLik(update(fit, fixed = coef(fit)["k"])), logLik(fit), 1e-6)
    expect_identical(nrow(simulate(fit, 2)), nrow(rows))

    copies <- 1 + rows$task %% 3
    expect_same_fit(
      snm_fit(case$make(), rows, weights = copies),
      snm_fit(case$make(), rows[rep(1:150, copies), ]), "hessian"
    )
  })

  test_that(paste(name, "recovers simulated parameters, plain and mixed"), {
    variants <- list(
      list(case$make(), case$truth),
      list(case$make(random = c(b = "normal")), c(case$truth, sd_b = 0.7)),
      list(case$make(classes = two_classes, start = c(b = -1)), c(case$truth, m = 0, b2 = 1))
    )
    for (variant in variants) {
      z <- vapply(1:3, function(seed) {
        data <- case_rows(case, 1000, seed, variant[[1]], variant[[2]])
        fit <- snm_fit(variant[[1]], data,
          panel = ~id, draws = snm_draws(24, "quadrature"), control = snm_control(starts = 1)
        )
        stopifnot(fit$converged)
        ((coef(fit)[names(variant[[2]])] - variant[[2]]) / errors_of(fit)[names(variant[[2]])])
      }, variant[[2]])
      expect_close(rowSums(z) / sqrt(3), 0, 4)
    }
  })

  test_that(paste(name, "conditions new rows on a person's answers"), {
    model <- case$make(random = c(b = "normal"))
    data <- case_rows(case, 300, 1, model, c(case$truth, sd_b = 0.7))
    fit <- snm_fit(model, data, panel = ~id, draws = nodes)
    expect_close(
      predict(fit, data[1:2, names(offers(1))], conditional = TRUE),
      head(predict(fit, conditional = TRUE), 2), 1e-10
    )
  })
}

test_that("titles and counts name the outcome", {
  titles <- vapply(cases, function(case) {
    summary(snm_fit(case$make(), case_rows(case, 150)))$family
  }, "")
  expect_identical(unname(titles), c(
    "Rank-ordered logit", "Sequential best-worst logit", "Paired best-worst logit",
    "Logit of counts", "Logit of fractions", "MDCEV model",
    "Probit", "Ordered logit", "Ordered probit",
    "Normal regression", "Logit and ordered probit and normal regression"
  ))
  expect_output(print(cases$several$make()), "Outcomes:\n  y      b \\* x_c")
})

test_that("combinations without a meaning are refused", {
  nests <- list(n = snm_nest(~mu_n, c("a", "b")))
  ranking <- snm_ranking(list(~first))
  expect_error_snapshot(
    offer_model(ranking, nests = nests), offer_model(snm_best_worst(~a, ~b), nests = nests),
    offer_model(ranking, errors = "probit"),
    offer_model(snm_ordered(~ b * z)), snm_model(choice = ~y), snm_model(),
    offer_model(snm_counts(~n)), long_offer_model(snm_ranking(list(~a, ~b))),
    offer_model(snm_ranking(list(~first, ~second), list(~s))),
    snm_model(outcomes = list(y = ~ b * z)),
    snm_model(by_good("b * x"), ~y, situation = ~task),
    snm_fit(snm_best_worst(a, b, scale = unknown) ~ x | 0, offers(5), situation = ~task)
  )
})
