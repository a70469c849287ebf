tables_data <- destination_data(100, 30)

fit_tables <- function(trips = tables_data$trips, zones = tables_data$zones,
                       time = tables_data$time, utility = ~ b * time + b_price * price, ...) {
  tables <- snm_tables(trips, zones, ~zone, matrices = list(time = time), origin = ~home)
  snm_fit(snm_model(utility, ~to, ...), tables)
}

expect_refusal <- function(call, class, pattern) {
  expect_error(call, pattern, class = paste0("snm_error_", class))
}

test_that("an origin or a choice that no table has is named", {
  trips <- tables_data$trips
  expect_refusal(
    fit_tables(transform(trips, home = replace(home, 7, 999))), "unmatched", "999 in row 7"
  )
  expect_refusal(fit_tables(transform(trips, to = replace(to, 4, 998))), "choice", "998 in row 4")
  expect_refusal(fit_tables(transform(trips, home = replace(home, 2, NA))), "missing", "row 2")
})

test_that("a repeated id and a name in two tables are named", {
  zones <- tables_data$zones
  expect_refusal(
    fit_tables(zones = zones[c(1:30, 3), ]), "situation", paste("repeats", zones$zone[3])
  )
  expect_refusal(fit_tables(transform(tables_data$trips, price = 1)), "column", "`price`")
  expect_refusal(fit_tables(zones = transform(zones, time = 1)), "column", "`time`")
})

test_that("a matrix that does not fit the zones is named", {
  time <- tables_data$time
  expect_refusal(fit_tables(time = unname(time)[, -1]), "matrix", "`time` has 29 columns")
  expect_refusal(fit_tables(time = time[, -2]), "matrix", paste("no column for", colnames(time)[2]))
  expect_refusal(fit_tables(time = time[, c(1:30, 1)]), "matrix", "more than one column")
  expect_refusal(fit_tables(time = format(time)), "matrix", "numbers")
})

test_that("a missing cell is named if it matters, and only then", {
  trips <- tables_data$trips
  time <- tables_data$time
  from <- as.character(trips$home[1])
  to <- setdiff(colnames(time), trips$to[trips$home == from])[1]
  time[from, to] <- NA
  expect_refusal(fit_tables(time = time), "missing", paste("from", from, "to", to))
  closed <- fit_tables(time = time, available = ~ !is.na(time))
  far <- fit_tables(time = replace(time, is.na(time), 1e5), start = c(b = -0.1))
  expect_close(vcov(closed), vcov(far), 1e-6)
  others <- trips[trips$home != from, ]
  expect_identical(coef(fit_tables(others, time = time)), coef(fit_tables(others)))
})

test_that("a group of `by` without alternatives is named", {
  data <- destination_data(100, 10, markets = 3)
  tables <- snm_tables(data$trips, data$zones[data$zones$market != 2, ], ~zone, by = ~market)
  expect_refusal(snm_fit(snm_model(~ b * price, ~to), tables), "unmatched", "`market` is 2")
})

test_that("a zone of size 0 is named, with a remedy that works", {
  zones <- tables_data$zones
  empty <- setdiff(zones$zone, tables_data$trips$to)[1]
  zones[zones$zone == empty, c("shops", "offices")] <- 0
  pattern <- paste0(empty, ".*`available")
  expect_refusal(fit_tables(zones = zones, utility = ~ b * log(shops)), "not_finite", pattern)
  size <- ~ b * time + log(shops + exp(g) * offices)
  expect_refusal(fit_tables(zones = zones, utility = size, start = c(g = 0)), "start", pattern)
  closed <- fit_tables(zones = zones, utility = size, start = c(g = 0), available = ~ shops > 0)
  without <- fit_tables(zones = zones[zones$zone != empty, ], utility = size, start = c(g = 0))
  expect_close(vcov(closed), vcov(without), 1e-8)
})

test_that("50,000 alternatives fit, and more than the limit are refused", {
  withr::local_seed(1)
  products <- data.frame(id = seq_len(50000), x = rnorm(50000))
  buyers <- data.frame(bought = sample(50000, 40, TRUE, exp(products$x)))
  model <- snm_model(~ b * x, ~bought)
  fit <- snm_fit(model, snm_tables(buyers, products, ~id))
  expected <- stats::weighted.mean(products$x, exp(coef(fit) * products$x))
  expect_close(expected, mean(products$x[buyers$bought]), 1e-5)
  too_many <- data.frame(id = seq_len(limits$axis + 1), x = 0)
  expect_refusal(snm_fit(model, snm_tables(buyers, too_many, ~id)), "limit", "alternatives")
})
