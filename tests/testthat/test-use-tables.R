# Every result from tables is that of the long data that they stand for.

fits_of <- function(data, ...) {
  models <- destination_models(data, ...)
  fit <- snm_fit(models$tables, data$tables)
  list(tables = fit, long = snm_fit(models$long, data$long, start = fit))
}

utility <- ~ bt * log(time) + bp * price / income + g * log(shops + offices) + k * kind +
  h * (zone == home)

test_that("shares, elasticities, surplus and willingness to pay work on tables", {
  cases <- list(
    list(destination_data(150, 30)), list(destination_data(150, 8, markets = 3)),
    list(destination_data(150, 30), nests = list(n = snm_nest(1.5, by = ~district)))
  )
  for (case in cases) {
    data <- case[[1]]
    fits <- fits_of(data, utility, nests = case$nests)
    zone <- as.character(data$zones$zone[1])
    for (change in list(
      list(price = ~ price + (kind == "a")), list(time = ~ time * ifelse(kind == "a", 1.3, 1)),
      list(price = ~ price * income, time = ~ 1 + time), list(income = ~ 2 * income, shops = ~1)
    )) {
      expect_same_results(data, fits, function(fit, rows) {
        snm_shares(fit, scenario = change, by = ~group)
      })
    }
    for (result in list(
      function(fit, rows) snm_shares(fit, rows, weights = w, by = ~home),
      function(fit, rows) snm_shares(fit, rule = "first_choice"),
      function(fit, rows) snm_elasticities(fit, c("time", "price", "shops"), changed = zone),
      function(fit, rows) snm_elasticities(fit, "income", rows, "marginal", by = ~likes),
      function(fit, rows) snm_surplus(fit, list(time = ~ 0.9 * time), cost = "price", by = ~group),
      function(fit, rows) {
        snm_surplus(fit, list(time = ~ time * (1 + (kind == "a"))), cost = "time")
      },
      function(fit, rows) snm_wtp(fit, c("time", "kind"), "price", newdata = rows, by = ~group),
      function(fit, rows) snm_shares(snm_estimates(fit$model, coef(fit), vcov(fit)), rows)
    )) {
      expect_same_results(data, fits, result)
    }
  }
})

test_that("a scenario may be a new matrix or new tables, and shares by origin are the trip table", {
  data <- destination_data(150, 30)
  fit <- fits_of(data, ~ bt * time + bp * price)$tables
  slower <- data$time + 10 * row(data$time) %% 3 * col(data$time) %% 2
  changed <- snm_tables(
    data$trips, data$zones, ~zone, matrices = list(time = slower), origin = ~home
  )
  expected <- unname(colMeans(predict(fit, changed)))
  for (scenario in list(
    changed, list(time = ~ .env$slower), list(time = ~ time + (.env$slower - time))
  )) {
    expect_close(snm_shares(fit, scenario = scenario)$scenario, expected, 1e-12)
  }
  table <- snm_shares(fit, by = ~home)
  expect_close(table$share * table$weight, c(t(rowsum(predict(fit), data$trips$home))), 1e-10)
  expect_close(sum(table$observed * table$weight), 150, 1e-10)
})

test_that("random ratios and calibration work on tables", {
  data <- destination_data(100, 6)
  models <- destination_models(
    data, ~ a * factor(zone) + bt * log(time) + bp * price, random = c(bt = "normal")
  )
  zones <- sort(data$zones$zone)
  par <- c(stats::setNames(numeric(5), paste0("a_", zones[-1])), bt = -1, sd_bt = 0.3, bp = -2)
  given <- lapply(models, snm_estimates, par)
  expect_same_results(data, given, function(x, rows) snm_wtp(x, "time", "price", newdata = rows))
  calibrated <- snm_calibrate(given$tables, stats::setNames(1:6, zones), data$tables)
  expect_close(colMeans(predict(calibrated)), 1:6 / 21, 1e-9)
})
