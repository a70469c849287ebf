shadow_data <- destination_data(600, 26, seed = 4)
shadow_utility <- ~ b_time * time + b_home * (zone == home)

test_that("forecasts and their standard errors are those of constants that are written out", {
  fits <- expect_as_written_out(shadow_data$tables, shadow_utility, ~to,
    nests = list(district = snm_nest(by = ~district, scale = ~mu)), fit = list(cluster = ~person)
  )
  slower <- list(time = ~ 1.2 * time)
  expect_same <- function(result) {
    tables <- lapply(fits, function(fit) unlist(Filter(is.numeric, result(fit))))
    expect_close(tables$absorbed, tables$written, 1e-5)
  }
  for (type in c("classical", "robust", "cluster")) {
    expect_same(function(fit) snm_shares(fit, shadow_data$tables, slower, vcov = type, by = ~group))
  }
  expect_same(function(fit) snm_elasticities(fit, "time"))
  expect_same(function(fit) snm_surplus(fit, slower, money = ~ -b_time))
  expect_same(function(fit) predict(fit, shadow_data$tables[1:2, ], interval = TRUE))
})

test_that("elasticities say what absorbed constants may hide, and a cancelling term is named", {
  fit <- snm_fit(snm_model(shadow_utility, ~to, absorb = ~zone), shadow_data$tables)
  expect_output(print(snm_elasticities(fit, "time")), "constants are held fixed")
  for (case in list(c("as.numeric(factor(group))", "cancels"), c("(time > 1e9)", "all zero"))) {
    model <- snm_model(reformulate(c("b_time * time", paste("r *", case[1]))), ~to)
    expect_warning(snm_fit(model, shadow_data$tables), case[2], class = "snm_warning")
  }
})

test_that("simulated standard errors of constants are near the exact ones", {
  fit <- snm_fit(snm_model(shadow_utility, ~to, absorb = ~zone), shadow_data$tables)
  exact <- snm_shares(fit, vcov = "robust", by = ~group)
  simulated <- estimates_with_constants(fit, "robust", most_work = 0)
  simulated <- snm_shares(simulated, shadow_data$tables, by = ~group)
  ratios <- simulated$std_error / exact$std_error
  expect_close(mean(ratios), 1, 0.04)
  expect_lt(stats::sd(ratios), 0.12)
  expect_match(attr(simulated, "notes"), "simulated")
})

test_that("without its data a fit forecasts, but gives no standard error", {
  model <- snm_model(shadow_utility, ~to, absorb = ~zone)
  fit <- snm_fit(model, shadow_data$tables, control = snm_control(keep_data = FALSE))
  shares <- snm_shares(fit, shadow_data$tables)
  expect_close(shares$share, shares$observed, 1e-7)
  expect_true(all(is.na(shares$std_error)))
})

test_that("absorbed constants are calibrated as written ones are", {
  targets <- stats::setNames(seq_len(26), shadow_data$zones$zone)
  slower <- list(time = ~ 1.2 * time)
  fits <- expect_as_written_out(shadow_data$tables, shadow_utility, ~to,
    random = c(b_time = "normal"), lower = c(sd_b_time = 0),
    fit = list(panel = ~person, draws = snm_draws(32))
  )
  shares <- lapply(fits, function(fit) snm_shares(snm_calibrate(fit, targets), scenario = slower))
  wanted <- unname(proportions(targets)[shares$absorbed$alternative])
  expect_close(shares$absorbed$share, wanted, 1e-8)
  for (column in c("std_error", "change", "change_std_error")) {
    expect_close(shares$absorbed[[column]], shares$written[[column]], 1e-6)
  }
})

test_that("shadow prices are added to a fit that has none", {
  fit <- snm_fit(snm_model(~ b * time + offset(log(shops)), ~to), shadow_data$tables)
  targets <- c(a = 1, b = 2, c = 0, d = 3, e = 4)
  priced <- snm_calibrate(fit, targets, shadow_data$tables, adjust = ~district)
  shares <- snm_shares(priced)
  district <- shadow_data$zones$district[match(shares$alternative, shadow_data$zones$zone)]
  expect_close(c(tapply(shares$share, district, sum)), targets / 10, 1e-8)
  expect_identical(priced$absorbed[c("a", "c")], c(a = 0, c = -Inf))
  own <- snm_calibrate(fit, targets, adjust = ~district)
  expect_identical(own$absorbed, priced$absorbed)
  reopened <- snm_calibrate(priced, c(c = 0.5))
  expect_close(sum(snm_shares(reopened)$share[district == "c"]), 0.5, 1e-8)
  expect_error(snm_calibrate(priced, targets, adjust = ~zone), class = "snm_error_adjust")
})

test_that("a shadow price cannot give a value more than the situations that offer it", {
  model <- snm_model(~ b * time, ~to, available = ~ zone != 103 | zone == to, absorb = ~zone)
  fit <- suppressWarnings(snm_fit(model, shadow_data$tables))
  expect_error(snm_calibrate(fit, c("103" = 0.6)), "`103` cannot", class = "snm_error_targets")
})

test_that("estimates from elsewhere need their constants calibrated", {
  given <- snm_estimates(snm_model(~ b * time, ~to, absorb = ~kind), c(b = -0.1))
  expect_error(predict(given, shadow_data$tables), "snm_calibrate", class = "snm_error_absorb")
  priced <- snm_calibrate(given, c(a = 0.2, b = 0.3, c = 0.5), shadow_data$tables)
  in_b <- as.character(shadow_data$zones$zone[shadow_data$zones$kind == "b"])
  expect_close(mean(rowSums(predict(priced)[, in_b])), 0.3, 1e-8)
})

test_that("shards give the forecasts and shadow prices of the data in memory", {
  data <- shadow_data
  files <- file.path(withr::local_tempdir(), c("a.rds", "b.rds"))
  Map(saveRDS, split(data$trips, data$trips$trip > 300), files)
  sharded <- snm_tables(snm_shards(files), data$zones, ~zone,
    matrices = list(time = data$time), origin = ~home
  )
  model <- snm_model(shadow_utility, ~to, absorb = ~zone)
  results <- lapply(list(data$tables, sharded), function(source) {
    fit <- snm_fit(model, source, cluster = ~person)
    c(
      snm_shares(fit)$std_error, snm_shares(estimates_with_constants(fit, NULL, 0))$std_error,
      snm_calibrate(fit, c("103" = 0.5))$absorbed
    )
  })
  expect_close(results[[2]], results[[1]], 1e-5)
})
