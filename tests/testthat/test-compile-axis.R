size_utility <- ~ b * time + c * (zone == home) + d * time * income + p * price +
  theta * log(shops + exp(g) * offices)
size_start <- c(theta = 1, g = 0)

test_that("a logit on tables is clogit's on their pairs", {
  skip_if_not_installed("survival")
  data <- destination_data()
  fit <- snm_fit(
    snm_model(~ b * time + c * (zone == home) + d * log(time * income + x), ~to), data$tables
  )
  strata <- survival::strata
  expected <- survival::coxph(
    survival::Surv(rep(1, nrow(data$long)), chosen) ~ time + I(zone == home) +
      log(time * income + x) + strata(trip), data$long
  )
  expect_close(logLik(fit), expected$loglik[2], 1e-7)
  expect_close(coef(fit), coef(expected), 1e-5)
  expect_close(vcov(fit), vcov(expected), 1e-4, relative = TRUE)
  expect_close(fit$totals[["null_loglik"]], expected$loglik[1], 1e-8)
})

for (markets in c(0, 3)) {
  data <- destination_data(markets = markets)
  label <- function(what) paste(what, "agree in tables, long data and named utilities", markets)
  agree <- function(utility, ..., fit = list()) {
    do.call(expect_same_likelihoods, c(list(data, destination_models(data, utility, ...)), fit))
  }

  test_that(label("expressions"), {
    agree(size_utility, start = size_start, fit = list(weights = quote(w), subset = quote(y > 1)))
    agree(~ a * sqrt((x - y)^2 + 1) + b * (kind == likes) + f * sin(x * y) +
      c * ifelse(x > y & time < 20, x, income) + d * (!(x <= y) | income >= price) +
      e * pmin(time, 10 * income))
    agree(~ a * kind + b * time * group + c * piecewise(time / income, c(5, 15)))
    agree(~ a * boxcox(time, lambda) + b * (time * income)^k + c * gap,
      start = c(a = -0.1, lambda = 0.5, b = -0.1, k = 0.5), define = list(gap = ~ abs(x - y))
    )
  })

  test_that(label("availability and nests"), {
    available <- ~ time < 25 * income | zone == to
    nests <- list(district = snm_nest(~mu, by = ~district))
    agree(size_utility, start = size_start, available = available)
    agree(size_utility, start = size_start, nests = nests)
    agree(size_utility, start = size_start, nests = nests, available = available)
    agree(~ b * time,
      nests = list(district = snm_nest(~ 1 + m * income * (district == "a"), by = ~district)),
      start = c(m = 0.5)
    )
  })

  test_that(label("mixtures"), {
    draws <- snm_draws(40, "halton")
    random <- c(b = "normal", p = "lognormal")
    agree(~ b * time - p * price, random = random, fit = list(panel = ~person, draws = draws))
    agree(~ b * time - p * price + c * log(shops), random = random, fit = list(draws = draws))
    agree(size_utility, start = size_start, classes = 2, fit = list(panel = ~person))
    agree(~ b * time + p * price,
      random = c(b = "normal"), nests = list(district = snm_nest(~mu, by = ~district)),
      fit = list(panel = ~person, draws = draws)
    )
  })

  test_that(label("rankings"), {
    data$long$rank[data$long$rank > 2] <- NA
    expect_same_likelihoods(data, destination_models(data, size_utility,
      start = size_start, choices = list(snm_ranking(list(~to, ~second)), snm_ranking(~rank))
    ))
  })

  test_that(label("counts"), {
    sold <- withr::with_seed(1, matrix(rpois(900, 0.7), 30, dimnames = dimnames(data$time)))
    data$long$sold <- sold[cbind(as.character(data$long$home), as.character(data$long$zone))]
    data$tables <- snm_tables(data$trips, data$zones, ~zone,
      by = if (markets) ~market, matrices = list(time = data$time, sold = sold), origin = ~home
    )
    for (nests in list(NULL, list(district = snm_nest(~mu, by = ~district)))) {
      models <- destination_models(data, ~ b * time + p * price,
        nests = nests, choices = list(~to, ~chosen)
      )
      models <- lapply(models, update, choice = snm_counts(~sold))
      expect_same_likelihoods(data, models)
      expect_same_fit(snm_fit(models$tables, data$tables), snm_fit(models$named, data$long))
    }
  })
}

test_that("a nest for each value is the nests listed by their members", {
  data <- destination_data()
  members <- split(as.character(data$zones$zone), data$zones$district)
  listed <- snm_model(size_utility, ~to,
    start = size_start, nests = lapply(members, snm_nest, scale = ~mu)
  )
  by_district <- snm_model(size_utility, ~to,
    start = size_start, nests = list(district = snm_nest(~mu, by = ~district))
  )
  fits <- lapply(list(by_district, listed), snm_fit, data$tables)
  expect_same_fit(fits[[1]], fits[[2]])
  for (type in c("probability", "logsum", "utility")) {
    expect_close(predict(fits[[1]], type = type), predict(fits[[2]], type = type), 1e-4)
  }
  expect_identical(nrow(summary(fits[[1]])$nests), 1L)
})

test_that("full rankings of many items are a product of logits", {
  data <- destination_data(20, 60, markets = 2)$long
  data <- data[withr::with_seed(1, sample(nrow(data))), ]
  fit <- snm_fit(snm_ranking(rank) ~ time + price | 0, data, situation = ~trip)
  loglik <- function(x) {
    sum(vapply(split(data, data$trip), function(own) {
      v <- (x[1] * own$time + x[2] * own$price)[order(-own$rank)]
      sum(v - log(cumsum(exp(v))))
    }, 0))
  }
  expect_close(logLik(fit), loglik(coef(fit)), 1e-8)
  expect_close(fit$totals[["null_loglik"]], loglik(c(0, 0)), 1e-8)
  expect_close(solve(-optimHess(coef(fit), loglik)), vcov(fit), 1e-3, relative = TRUE)
  wrong <- function(from, to) {
    data$rank[data$trip == 3 & data$rank == from] <- to
    snm_fit(snm_ranking(rank) ~ time | 0, data, situation = ~trip)
  }
  expect_error(wrong(2, 1), "tied in situation 3", class = "snm_error_choice")
  expect_error(wrong(2, NA), "skipped in situation 3", class = "snm_error_choice")
  expect_error(wrong(2, 2.5), "not a whole number", class = "snm_error_choice")
})

test_that("a parameter times the alternative is the formula's constants", {
  data <- destination_data(1000, 26)
  expected <- snm_fit(chosen ~ time, data$long, situation = ~trip, alternative = ~zone)
  models <- destination_models(data, ~ asc * factor(zone) + b * time)
  for (fit in list(snm_fit(models$long, data$long), snm_fit(models$tables, data$tables))) {
    expect_close(coef(fit), coef(expected), 1e-4)
  }
  expect_same_fit(snm_fit(to ~ time, data$tables), expected)
})

test_that("a parameter times a basis has a coefficient for each column, and forecasts keep it", {
  data <- destination_data()
  fit <- snm_fit(snm_model(~ b * splines::ns(time, 3), ~to), data$tables)
  basis <- predict(splines::ns(c(data$time), 3), data$long$time)
  expected <- snm_fit(chosen ~ basis | 0, transform(data$long, basis = I(basis)), situation = ~trip)
  expect_named(coef(fit), paste0("b_", 1:3))
  expect_close(coef(fit), coef(expected), 1e-5)
  near <- snm_tables(data$trips, data$zones[1:10, ], ~zone,
    matrices = list(time = data$time), origin = ~home
  )
  utilities <- predict(fit, near, "utility")
  expect_close(utilities, predict(fit, type = "utility")[, colnames(utilities)], 1e-10)
})

test_that("a probit of many alternatives is that of named utilities", {
  data <- destination_data(40, 26)
  models <- destination_models(data, ~ b * time, errors = "independent_probit")
  expect_same_likelihoods(data, models)
})

test_that("a posterior on the axis is that of named utilities", {
  data <- destination_data(100, 26)
  models <- destination_models(data, ~ b * time + b_price * price + log(shops + exp(g) * offices),
    random = c(b = "normal"), start = c(g = 0)
  )
  sample <- function(model, source) {
    posterior <- suppressWarnings(
      snm_posterior(model, source, panel = ~person, chains = 2, iterations = 400)
    )
    cbind(coef(posterior), sqrt(diag(vcov(posterior))))
  }
  expected <- sample(models$named, data$long)
  for (found in list(sample(models$tables, data$tables), sample(models$long, data$long))) {
    expect_close(found[, 1] / expected[, 2], expected[, 1] / expected[, 2], 0.4)
    expect_close(log(found[, 2]), log(expected[, 2]), 0.3)
  }
})
