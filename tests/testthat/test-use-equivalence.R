data <- equivalent_data()
written <- equivalent_fits(data)
plain <- written$plain$fit
dearer <- list(cost = ~ cost * ifelse(alt == "b", 1.2, 1))
targets <- c(a = 0.5, b = 0.2, c = 0.3)

results_of <- function(fit) {
  lapply(FUN = figures_of, list(
    shares = snm_shares(fit, data$long, dearer, by = ~region),
    first = snm_shares(fit, rule = "first_choice")["share"],
    elasticities = snm_elasticities(fit, c("cost", "time"), changed = "b"),
    surplus = snm_surplus(fit, dearer, cost = "cost", by = ~rich),
    at = snm_wtp(fit, c("time", "seat"), "cost", at = list(rich = 0:1)),
    mean = snm_wtp(fit, c("time", "seat"), "cost", newdata = data$long, weights = ~w),
    calibrated = snm_shares(
      snm_calibrate(fit, targets), scenario = dearer
    )[c("change", "change_std_error")]
  ))
}
expected <- results_of(plain)

test_that("every result is the same however the model is written", {
  for (model in written[-1]) {
    found <- results_of(model$fit)
    for (name in names(expected)) {
      expect_close(found[[name]], expected[[name]], 1e-4, relative = TRUE)
    }
  }
  for (model in Filter(function(x) length(x$names), written)) {
    found <- snm_wtp(model$fit, model$names[1], model$names[2], at = list(rich = 0:1))
    expect_close(figures_of(found), expected$at[c(1, 2, 7, 8)], 1e-4, relative = TRUE)
  }
})

test_that("wide data give what long data give", {
  fit <- snm_fit(wide_equivalent(), data$wide)
  change <- list(cost_b = ~ 1.2 * cost_b)
  costs <- paste0("cost_", modes_abc)
  found <- list(
    shares = snm_shares(fit, scenario = change, by = ~region),
    elasticities = snm_elasticities(fit, c("cost_b", "time_b")),
    surplus = snm_surplus(fit, change, cost = costs, by = ~rich),
    at = snm_wtp(fit, c("time_a", "seat_c"), "cost_b", at = list(rich = 0:1)),
    mean = snm_wtp(fit, c("bt", "seat_c"), "bc", weights = w, newdata = data$wide),
    calibrated = snm_shares(
      snm_calibrate(fit, targets), scenario = change
    )[c("change", "change_std_error")]
  )
  for (name in names(found)) {
    expect_close(figures_of(found[[name]]), expected[[name]], 1e-4, relative = TRUE)
  }
})

test_that("results are differences of predict()", {
  rows <- data$long
  moved <- function(...) predict(plain, transform(rows, ...), type = "utility")
  per_cost <- moved(cost = cost + 1) - moved(cost = cost)
  ratios <- cbind(
    moved(time = time + 1) - moved(time = time), moved(seat = "soft") - moved(seat = "none")
  )
  expect_close(expected$mean[c(1, 3)], colSums(-ratios / per_cost * rows$w) / sum(rows$w), 1e-10)

  after <- transform(rows, cost = cost * ifelse(alt == "b", 1.2, 1))
  by_region <- function(p) c(tapply(p, list(rows$alt, rows$region), mean))
  expect_close(expected$shares[1:9], by_region(predict(plain)), 1e-12)
  expect_close(expected$shares[10:18], by_region(predict(plain, after) - predict(plain)), 1e-12)
  expect_close(expected$shares[37:45], by_region(rows$chosen), 1e-12)
  expect_close(expected$first, proportions(table(predict(plain, type = "choice"))), 1e-6)

  gain <- predict(plain, after, type = "logsum") - predict(plain, type = "logsum")
  expect_close(
    expected$surplus[1:2], tapply(-gain / per_cost[rows$chosen], data$wide$rich, mean), 1e-10
  )
})

test_that("standard errors are those of simulation from the covariance", {
  data <- equivalent_data(4000) # so that the results are almost linear within the standard errors
  plain <- snm_fit(plain$model, data$long)
  results <- list(
    function(x) snm_shares(x, scenario = dearer)[c("change", "change_std_error")],
    function(x) snm_elasticities(x, "cost", changed = "b")[c("estimate", "std_error")],
    function(x) snm_surplus(x, dearer, cost = "cost")[c("change", "std_error")],
    function(x) snm_wtp(x, "time", "cost", newdata = data$long)[c("estimate", "std_error")],
    function(x) snm_shares(x, rule = "first_choice")[c("share", "std_error")],
    function(x) {
      snm_shares(snm_calibrate(x, targets), scenario = dearer)[c("change", "change_std_error")]
    }
  )
  for (result in results) {
    simulated <- simulated_errors(plain, function(x) result(x)[[1]], n = 16)
    expect_close(result(plain)[[2]], simulated, 0.1, relative = TRUE)
  }
})

test_that("a coefficient that stands for no column is refused, and an idle `at` is named", {
  refused <- function(fit, name, column) {
    expect_error(
      snm_wtp(fit, name, "cost", at = list(rich = 0)), column, class = "snm_error_coefficient"
    )
  }
  refused(written$effects$fit, "seat1", "`seat`")
  refused(fit_on_long(~ b * time / w + d * rich * cost + k * cost, data$long), "b", "`time`")
  refused(fit_on_long(~ m * (time / 60 + cost) + d * rich * cost, data$long), "m", "`cost`")
  expect_warning(
    snm_wtp(plain, "time", "cost", at = list(rich = 1, time = 5)), "`time`",
    class = "snm_warning_at"
  )

  fit <- fit_on_long(~ bt * (time + 2 * w * time^2 / 1e4) + bc * log(cost), data$long)
  expect_error(snm_wtp(fit, "bt", "bc"), class = "snm_error")
  fit <- fit_on_long(~ bt * time + bc * log(cost), data$long)
  ratio <- -coef(fit)[["bt"]] / coef(fit)[["bc"]]
  expect_close(snm_wtp(fit, "bt", "bc", at = list(cost = 2:3))$estimate, 2:3 * ratio, 1e-12)
  expect_warning(
    plain_ratio <- snm_wtp(fit, "bt", "bc"), "log", class = "snm_warning_transformation"
  )
  expect_close(plain_ratio$estimate, ratio, 1e-12)
  fit <- fit_on_long(~ bt * (time + 2 * delay) + bc * cost, transform(data$long, delay = sin(time)))
  expect_close(snm_wtp(fit, "bt", "bc")$estimate, -coef(fit)[["bt"]] / coef(fit)[["bc"]], 1e-12)
})

test_that("derivatives are exact for every kind of expression", {
  own <- function(x, k) k * x / (1 + x)
  utilities <- list(
    ~ b * boxcox(cost, l), ~ b * sqrt(cost) + l * pmin(cost, 3), ~ b * splines::ns(cost, 3),
    ~ b * piecewise(cost, 2.5), ~ b * scale(cost) + l * cost^2 / w, ~ b * own(cost, 2),
    ~ b * pmax(cost - l, 0), ~ b * ifelse(time > 30, log(cost), abs(cost - 2)) * seat,
    ~ b * plogis(l * (cost - 3))
  )
  rows <- data$long[1:90, ]
  for (utility in utilities) {
    utility[[2]] <- call("+", utility[[2]], quote(k * time))
    start <- c(b = -1, l = 1.5)[intersect(c("b", "l"), all.vars(utility))]
    fit <- suppressWarnings(fit_on_long(utility, data$long, start = start))
    at <- function(step, type) {
      predict(fit, transform(rows, cost = cost + step * (alt == "a")), type)
    }
    per_cost <- numeric_slopes(function(step) at(step, "utility"), 0, 1e-5)[rows$alt == "a"]
    found <- snm_wtp(fit, "cost", "time", newdata = rows[rows$alt == "a", ])$estimate
    expect_close(found, -mean(per_cost) / coef(fit)[["k"]], 1e-6, relative = TRUE)
    shares <- numeric_slopes(
      function(step) c(tapply(at(step, "probability"), rows$alt, mean)), 0, 1e-5
    )
    expect_close(
      snm_elasticities(fit, "cost", rows, "marginal", changed = "a")$estimate, shares, 1e-8
    )
  }
})

test_that("a cost with levels gives the amount that offsets an attribute", {
  rows <- transform(data$long, risk = cut(cost, c(1, 2, 3, 5), c("0%", "5%", "20%")))
  fit <- fit_on_long(chosen ~ time + risk | 0, rows)
  b <- coef(fit)
  for (minutes in c(5, 25)) {
    expect_close(
      snm_wtp(fit, "time", "risk", units = -minutes)$estimate,
      approx(c(0, -b[2:3]), c(0, 5, 20), -minutes * b[1])$y, 1e-10
    )
  }
  steps <- snm_wtp(plain, "time", "seat")
  expect_identical(steps$cost_level, c("hard", "soft"))
  expect_close(steps$estimate, -coef(plain)[["bt"]] / coef(plain)[c("s_hard", "s_soft")], 1e-12)
})

test_that("a random ratio's quantiles span the rows too", {
  model <- snm_model(~ bt * time + (bc + d * rich) * cost, ~chosen,
    situation = ~task, alternative = ~alt, random = c(bt = "normal")
  )
  given <- snm_estimates(model, c(bt = -2, sd_bt = 0.5, bc = -1, d = 0.5))
  found <- snm_wtp(given, "time", "cost", newdata = data$long, probs = c(0.1, 0.7))$estimate
  share <- mean(data$wide$rich)
  expect_close((1 - share) * pnorm(found, -2, 0.5) + share * pnorm(found, -4, 1), c(0.1, 0.7), 1e-3)
  groups <- snm_wtp(given, "time", "cost", newdata = data$long, probs = 0.5, by = ~rich)
  expect_close(groups$estimate, c(-2, -4), 1e-3)
})
