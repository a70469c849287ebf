counted <- snm_counts(by_good("n_#"))
rows <- with_simulated(offers(120), offer_model(counted), c(b = -1, k = 0.5))
rows[1, paste0("n_", goods)] <- 0
counts <- as.matrix(rows[paste0("n_", goods)])
expanded <- cbind(rows[rep(row(counts), counts), ], choice = goods[rep(col(counts), counts)])

test_that("counts give what the expanded data would", {
  crossed <- list(
    one = snm_nest(2, list(a = 1, b = ~alpha)), two = snm_nest(1.5, list(b = ~ 1 - alpha, c = 1))
  )
  for (nests in list(NULL, list(one = snm_nest(~ 1 / lambda, c("a", "b"))), crossed)) {
    fit <- with_few_clusters(
      snm_fit(offer_model(counted, nests = nests), rows, weights = w, cluster = ~id)
    )
    other <- with_few_clusters(
      snm_fit(offer_model(~choice, nests = nests), expanded, weights = w, cluster = ~id)
    )
    expect_same_fit(fit, other, c("hessian", "robust", "bhhh", "cluster"))
    expect_equal(summary(fit)$statistics, summary(other)$statistics, tolerance = 1e-7)
  }
  paths <- file.path(withr::local_tempdir(), paste0(1:2, ".rds"))
  Map(saveRDS, split(rows, rows$id %% 2), paths)
  expect_same_fit(
    snm_fit(offer_model(counted), snm_shards(paths)), snm_fit(offer_model(~choice), expanded),
    c("robust", "bhhh")
  )
  mixed <- function(choice, data) {
    snm_fit(offer_model(choice, classes = list(
      one = snm_class(~0), two = snm_class(~0, k = ~k2)
    ), start = c(k2 = 1)), data, panel = ~id, control = snm_control(starts = 1))
  }
  expect_same_fit(mixed(counted, rows), mixed(~choice, expanded))
  expect_warning(
    snm_objective(offer_model(counted, classes = 2), rows),
    class = "snm_warning_counts"
  )
})

test_that("long counts agree with a Poisson regression, and forecasts keep their totals", {
  long <- as_long_offers(rows[-1, ], function(rows, good) list(n = rows[[paste0("n_", good)]]))
  fit <- snm_fit(snm_counts(n) ~ x | 0, long, situation = ~task)
  peer <- glm(n ~ x + factor(task), poisson, long, control = list(epsilon = 1e-12))
  expect_close(c(coef(fit), errors_of(fit)), coef(summary(peer))["x", 1:2], 1e-5)
  expect_close(predict(fit, long, "count"), fitted(peer), 1e-4)
  expect_identical(nobs(fit), as.integer(sum(long$n)))
  expect_equal(rowsum(simulate(fit)$sim_1, long$task), rowsum(long$n, long$task))
  totals <- ave(long$n, long$task, FUN = sum)
  expect_close(residuals(fit, FALSE), (long$n - fitted(peer)) / totals, 1e-5)
})

test_that("housing's 24 cells agree with multinom", {
  skip_if_not_installed("MASS")
  fit <- snm_fit(snm_counts(Freq) ~ 1 | Infl + Type + Cont, MASS::housing,
    situation = ~ paste(Infl, Type, Cont), alternative = ~Sat
  )
  expect_reference(fit, -1735.041933, c("InflHigh:High" = 1.6126), c("InflHigh:High" = 0.1671))
})

test_that("fractions of two agree with a quasi-binomial, with robust errors by default", {
  data <- transform(offers(200), part = plogis(x_a + x_b))
  model <- snm_model(
    list(yes = ~ a + b * x_a, no = ~0), snm_fractions(list(no = ~ 1 - part, yes = ~part))
  )
  fit <- snm_fit(model, data)
  peer <- glm(part ~ x_a, quasibinomial, data)
  x <- model.matrix(peer)
  bread <- solve(crossprod(x * sqrt(fitted(peer) * (1 - fitted(peer)))))
  expect_close(coef(fit), coef(peer), 1e-5)
  expect_close(vcov(fit), bread %*% crossprod(x * (data$part - fitted(peer))) %*% bread, 1e-7)
  expect_output(print(summary(fit)), "quasi-likelihood")
})

test_that("the fractions of a day have the known optimum", {
  days <- outcome_data("apollo_timeuse")
  model <- snm_model(
    list(
      outside = ~0, work = ~ work + b_full * occ_full_time + b_weekend * weekend,
      school = ~ school + b_young * (age <= 30), shopping = ~shopping, private = ~private,
      leisure = ~ leisure + b_free * weekend
    ),
    snm_fractions(list(
      ~ (t_a01 + t_a06 + t_a10 + t_a11 + t_a12) / 1440, ~ t_a02 / 1440, ~ t_a03 / 1440,
      ~ t_a04 / 1440, ~ t_a05 / 1440, ~ (t_a07 + t_a08 + t_a09) / 1440
    ))
  )
  expect_reference(
    snm_fit(model, days, cluster = ~indivID), -2250.144970, c(work = -2.2334), c(work = 0.1095),
    "cluster"
  )
})

test_that("bad counts and fractions are named with their rows", {
  changed <- function(..., choice = counted) {
    rows[3, names(list(...))] <- list(...)
    snm_fit(offer_model(choice), rows)
  }
  expect_error_snapshot(
    changed(n_b = -1), changed(n_b = 0.5), changed(n_b = NA), changed(n_a = 2, open_a = FALSE),
    changed(n_b = 1, choice = snm_fractions(by_good("n_#"))),
    snm_fit(offer_model(counted), rows[1, ])
  )
  expect_same_fit(changed(n_a = NA, open_a = FALSE), changed(n_a = 0, open_a = FALSE))
})
