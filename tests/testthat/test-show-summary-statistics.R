data <- equivalent_data(300)
long <- data$long

test_that("the log-likelihood with constants only is that of such a fit", {
  constants <- function(fit) summary(fit)$statistics[["constants_loglik"]]
  fewer <- long[long$chosen | long$time < 45, ]
  for (rows in list(long, fewer)) {
    for (weights in list(1, rows$w * (rows$task > 9))) {
      rows$weight <- weights
      fit <- fit_on_long(chosen ~ cost | 0, rows, weights = ~weight)
      expect_close(constants(fit), logLik(fit_on_long(chosen ~ 1, rows, weights = ~weight)), 1e-6)
    }
  }
  expect_output(print(summary(fit)), "Rho-squared against constants only")
  counts <- transform(fewer, n = floor(time / 15) + chosen)
  of_counts <- function(utility) {
    snm_fit(snm_model(utility, snm_counts(~n), situation = ~task, alternative = ~alt), counts)
  }
  expect_close(constants(of_counts(~ b * cost)), logLik(of_counts(~ a * alt)), 1e-6)
  rated <- snm_fit(
    snm_model(outcomes = list(seat = snm_ordered(~ b * cost))),
    transform(long, seat = ordered(seat))
  )
  expect_close(constants(rated), sum(table(long$seat) * log(proportions(table(long$seat)))), 1e-6)
  for (markets in c(0, 3)) {
    trips <- destination_data(400, 30, markets)
    fits <- lapply(list(~ b * time, ~ a * factor(zone)), function(utility) {
      suppressWarnings(snm_fit(snm_model(utility, ~to), trips$tables))
    })
    expect_close(constants(fits[[1]]), logLik(fits[[2]]), 1e-3)
  }
  ranked <- snm_fit(
    snm_model(~ b * time, snm_ranking(~rank), situation = ~trip, alternative = ~zone), trips$long
  )
  expect_identical(constants(ranked), NA_real_)
})

test_that("rows of weight 0 count for nothing", {
  rows <- transform(long, group = task %% 80, kept = 1 * (task %% 80 < 40))
  figures <- function(fit) {
    c(
      nobs(fit), BIC(fit), vcov(fit, adjust = TRUE), vcov(fit, "robust", adjust = TRUE),
      vcov(fit, cluster = ~ I(task %/% 4), adjust = TRUE)
    )
  }
  weighted <- fit_on_long(chosen ~ cost, rows, weights = ~kept, cluster = ~group)
  alone <- fit_on_long(chosen ~ cost, rows[rows$kept == 1, ], cluster = ~group)
  expect_close(figures(weighted), figures(alone), 1e-5, relative = TRUE)
  expect_identical(
    summary(weighted)$counts[c("Choice situations", "Clusters")], summary(alone)$counts[1:2]
  )
  expect_length(summary(weighted)$notes, 0)
})

test_that("few clusters get a warning, and a note wherever their standard errors show", {
  expect_warning(
    fit <- fit_on_long(chosen ~ cost, long, cluster = ~region), "singular",
    class = "snm_warning_singular_clusters"
  )
  expect_match(summary(fit)$notes, "only 3 clusters")
  expect_output(print(snm_shares(fit)), "clustered.*only 3 clusters")
  expect_match(toString(snm_table(fit)), "only 3 clusters")
  expect_length(attr(snm_shares(fit, vcov = "robust"), "notes"), 0)
  expect_warning(
    vcov(fit, cluster = ~ I(task %% 12)), "too small", class = "snm_warning_few_clusters"
  )
  expect_silent(vcov(fit, cluster = ~task))
  heavy <- fit_on_long(chosen ~ cost, long, weights = ~ 10 * w)
  expect_output(print(snm_wtp(heavy, "(Intercept):b", "cost")), "robust.*weights have mean")
})

test_that("correlations are those of the coefficients, and are tested only away from their bounds",
{
  random <- c(k = "negative_lognormal", l = "censored_normal", m = "normal")
  model <- snm_model(
    ~ k * cost + l * time + m * w, ~chosen, situation = ~task, random = random, correlated = TRUE
  )
  par <- c(
    k = -1, l = 0.3, m = 0, sd_k = 0.6, chol_k_l = 0.7, sd_l = 0.5, chol_k_m = 1, chol_l_m = -1,
    sd_m = 0.1
  )
  table_with <- function(error) {
    asNamespace("snmchoice")$correlation_table(snm_estimates(model, par, diag(error^2, 9)))
  }
  grid <- expand.grid(rep(list(qnorm(ppoints(1500))), 2))
  values <- cbind(
    -exp(0.6 * grid[[1]] - 1), pmax(0.3 + 0.7 * grid[[1]] + 0.5 * grid[[2]], 0),
    grid[[1]] - grid[[2]]
  )
  covariance <- cov(values) + diag(c(0, 0, 0.01))
  expect_close(
    table_with(0.01)$estimate, c(sqrt(diag(covariance)), cov2cor(covariance)[c(2, 3, 6)]), 3e-3
  )
  expect_identical(is.na(table_with(0.01)$p), rep(c(TRUE, FALSE), each = 3))
  vague <- table_with(1)
  expect_true(
    all(is.na(vague$p) & vague$lower >= c(0, 0, 0, -1, -1, -1)) && all(vague$upper[4:6] <= 1)
  )
})

test_that("a Cholesky diagonal and a doubtful nest are pointed out in print() too", {
  fit <- suppressWarnings(fit_on_long(chosen ~ cost + time | 0, long,
    random = "normal", correlated = TRUE, draws = snm_draws(8), control = snm_control(starts = 1)
  ))
  expect_output(print(fit), "Cholesky factor's diagonal \\(`sd_time`\\)")
  nested <- function(scale, ...) {
    nests <- list(n = snm_nest(scale, c("a", "b")))
    suppressWarnings(fit_on_long(~ a * alt + bc * cost + bt * time, long, nests = nests, ...))
  }
  low <- nested(0.5)
  expect_output(print(low), "inconsistent with utility maximisation")
  expect_match(toString(snm_table(low)), "inconsistent")
  expect_output(print(nested(~mu, lower = c(mu = 3), start = c(mu = 3))), "at its bound")
  plain <- logLik(nested(1))
  for (fit in list(
    nested(~ 0.2 + exp(t), start = c(t = 0)), nested(~ 1 + exp(t), start = c(t = 0))
  )) {
    dropped <- suppressWarnings(drop1(fit, "t"))
    expect_close(dropped$AIC[2], 2 * 4 - 2 * plain, 1e-5)
  }
})

test_that("a person's conditional definition includes their columns", {
  rows <- transform(long, id = (task - 1) %/% 6, old = (task - 1) %/% 6 %% 2)
  model <- snm_model(~ value + bt * time, ~chosen,
    situation = ~task, random = c(m = "normal"),
    define = list(beta = ~ m + g * old, value = ~ beta * cost)
  )
  fit <- suppressWarnings(snm_fit(model, rows, panel = ~id, draws = snm_draws(32)))
  found <- snm_conditionals(fit)
  expect_named(found, c("id", "m_mean", "m_sd", "beta_mean", "beta_sd"))
  expect_close(found$beta_mean, found$m_mean + coef(fit)[["g"]] * found$id %% 2, 1e-10)
  posterior <- suppressWarnings(
    snm_posterior(model, rows, panel = ~id, iterations = 40, chains = 1, person_draws = Inf)
  )
  found <- snm_conditionals(posterior)
  expect_close(found$beta_mean, found$m_mean + coef(posterior)[["g"]] * found$id %% 2, 1e-4)
})
