data <- equivalent_data()
long <- data$long
dearer <- list(cost = ~ cost * ifelse(alt == "b", 1.1, 1))
targets <- c(a = 0.6, b = 0.05, c = 0.35)
utility <- ~ a * alt + bt * time + bc * cost + s * seat
plain <- fit_on_long(utility, long)
long_model_of <- function(utility, ...) {
  snm_model(utility, ~chosen, situation = ~task, alternative = ~alt, ...)
}

test_that("given estimates forecast as the fit does, on rows that show only some levels", {
  future <- droplevels(subset(long, task < 40 & seat != "none", -chosen))
  formula <- fit_on_long(chosen ~ time + cost + seat, long)
  for (fit in list(plain, formula)) {
    given <- snm_estimates(fit$model, rev(coef(fit)), vcov(fit))
    expect_close(predict(given, future), predict(fit, future), 1e-12)
    expect_identical(
      simulate(given, seed = 1, newdata = future), simulate(fit, seed = 1, newdata = future)
    )
    for (result in list(
      function(x) snm_shares(x, future, dearer), function(x) snm_elasticities(x, "cost", future),
      function(x) snm_surplus(x, dearer, cost = "cost", newdata = future),
      function(x) snm_wtp(x, c("time", "seat"), "cost", newdata = long)
    )) {
      expect_close(figures_of(result(given)), figures_of(result(fit)), 1e-9)
    }
  }
  bare <- snm_estimates(long_model_of(~ bt * time + bc * cost), c(bt = -1, bc = -4))
  expect_identical(figures_of(snm_wtp(bare, "time", "cost")), c(-0.25, NA))
  expect_true(all(is.na(snm_shares(bare, long)$std_error)))
  expect_output(print(bare), "no standard errors")
  expect_error(snm_shares(bare), "newdata", class = "snm_error_no_data")
  expect_error(snm_estimates(plain$model, c(coef(plain), bx = 1)), "`bx`", class = "snm_error_name")
  for (name in c("bt", "s_soft")) {
    lacking <- snm_estimates(plain$model, coef(plain)[names(coef(plain)) != name])
    expect_error(predict(lacking, long), sub("s_", "", name), class = "snm_error_name")
  }
})

test_that("given estimates ask for data where a ratio needs a factor's levels", {
  given <- snm_estimates(plain$model, coef(plain))
  formula <- fit_on_long(chosen ~ time + cost + time:region, long)
  formula <- snm_estimates(formula$model, coef(formula))
  for (name in c("seat", "s_soft")) {
    expect_error(snm_wtp(given, name, "cost"), "newdata", class = "snm_error_no_data")
  }
  expect_error(
    snm_wtp(formula, "time", "cost", at = list(region = "west")), "`region`",
    class = "snm_error_no_data"
  )
  ratio <- -coef(plain)[["bt"]] / coef(plain)[["bc"]]
  expect_close(snm_wtp(given, "time", "cost")$estimate, ratio, 1e-12)
})

test_that("a matrix that is no covariance never gives a standard error of 0", {
  given <- function(...) {
    snm_estimates(long_model_of(~ bt * time + bc * cost), c(bt = -1, bc = -4), matrix(c(...), 2))
  }
  expect_error(given(1, 0, 0, -1), "`bc`", class = "snm_error_argument")
  expect_error(given(1, 0.5, 0, 1), "symmetric", class = "snm_error_argument")
  expect_identical(snm_delta(given(1, 2, 2, 1), ~ bt - bc)$std_error, NA_real_)
  expect_identical(summary(given(4, 0, 0, 9))$std_error, c(2, 3))
  expect_identical(snm_shares(snm_calibrate(plain, targets))$std_error, c(0, 0, 0))
})

test_that("a table names a factor's level once", {
  expect_output(print(snm_table(snm_wtp(plain, "seat", "cost"))), "seatsoft  ")
})

test_that("calibration meets its targets in every family, and keeps the other parameters", {
  x <- coef(plain)
  by_class <- function(k, values) stats::setNames(values, paste0(names(x), "_class", k))
  families <- list(
    plain,
    snm_estimates(
      long_model_of(utility, nests = list(n = snm_nest(~mu, c("a", "b")))), c(x, mu = 4)
    ),
    snm_estimates(long_model_of(utility, random = c(alt = "normal")), c(x, sd_a_b = 3, sd_a_c = 2)),
    snm_estimates(
      long_model_of(utility, classes = 2),
      c(by_class(1, x), by_class(2, -3 * x), membership_class2 = 1)
    ),
    snm_estimates(
      long_model_of(~ k * (alt == "a") + l * (alt == "b") + bc * cost,
        classes = list(one = snm_class(~0), two = snm_class(~m, k = ~k2))
      ),
      c(k = 1, l = 0, bc = -1, k2 = -2, m = 0)
    )
  )
  for (family in families) {
    calibrated <- snm_calibrate(family, 2000 * targets, long, weights = w)
    expect_close(
      c(tapply(predict(calibrated) * long$w, long$alt, sum)) / sum(data$wide$w), targets, 1e-9
    )
    moved <- coef(calibrated) != coef(family)
    expect_identical(unname(moved), grepl("^(a_|k|l)", names(moved)))
    expect_close(snm_shares(calibrated)$share, targets, 1e-9)
  }
  expect_close(diff(coef(calibrated)[c("k", "k2")]), -3, 1e-10)
  calibrated <- snm_calibrate(plain, targets)
  expect_close(vcov(calibrated)[-(1:2), -(1:2)], vcov(plain)[-(1:2), -(1:2)], 1e-14)
  expect_close(snm_shares(calibrated)$std_error, 0, 1e-8)
  before <- snm_shares(plain)$share
  expect_close(
    snm_shares(snm_calibrate(plain, c(b = 0.2)))$share[-2], 0.8 * proportions(before[-2]), 1e-9
  )
  expect_close(snm_shares(snm_calibrate(plain, c(b = 0.2), adjust = "a_b"))$share[2], 0.2, 1e-9)
})

test_that("targets that cannot be met are named", {
  refused <- function(targets, pattern, rows = long, ...) {
    expect_error(snm_calibrate(plain, targets, rows, ...), pattern, class = "snm_error_targets")
  }
  refused(c(a = 0.5, bus = 0.5), "`bus`")
  refused(c(a = 0.5, b = 0.5, c = 0), "`c`")
  refused(c(a = 0.5, b = 0.5), "`c`")
  refused(c(0.2, 0.3, 0.5), "named")
  refused(targets, "target of `a` cannot", subset(long, alt != "a" | task %% 3 == 0))
  refused(targets, "cannot be met", adjust = "a_b")
  expect_error(snm_calibrate(fit_on_long(~ bc * cost, long), targets), class = "snm_error_adjust")
})

test_that("a posterior is calibrated in each draw, and its respondents can be weighted", {
  rows <- transform(long, id = (task - 1) %/% 10, old = (task - 1) %/% 10 %% 3 == 0)
  posterior <- suppressWarnings(snm_posterior(chosen ~ cost + time, rows,
    situation = ~task, alternative = ~alt, panel = ~id, random = c(cost = "normal"),
    iterations = 40, chains = 1
  ))
  market <- data.frame(task = 1, alt = modes_abc, cost = 1:3, time = c(50, 30, 10))
  expect_close(
    figures_of(snm_shares(snm_calibrate(posterior, targets, market))), c(targets, 0, 0, 0), 1e-5
  )

  everyone <- transform(
    market[rep(1:3, 60), ], id = rep(0:59, each = 3), task = rep(1:60, each = 3)
  )
  own <- matrix(predict(posterior, everyone, conditional = TRUE), 3)
  simulated <- function(...) snm_shares(posterior, market, conditional = TRUE, ...)$share
  old <- 0:59 %% 3 == 0
  expect_close(simulated(weights = 1 + 2 * old), own %*% proportions(1 + 2 * old), 1e-10)
  expect_close(simulated(weights = 1:60), own %*% proportions(1:60), 1e-10)
  expect_close(simulated(by = ~old), c(rowMeans(own[, !old]), rowMeans(own[, old])), 1e-10)
})

test_that("in a market simulator, each respondent brings their own columns", {
  rows <- transform(long, id = (task - 1) %/% 10, age = (task - 1) %/% 10 %% 7)
  posterior <- suppressWarnings(snm_posterior(chosen ~ cost + time, rows,
    situation = ~task, alternative = ~alt, panel = ~id, random = c(cost = "normal"),
    covariates = ~age, iterations = 40, chains = 1
  ))
  market <- data.frame(task = rep(1:2, each = 3), alt = modes_abc, cost = c(1:3, 3:1), time = 20)
  everyone <- transform(
    market[rep(1:6, 60), ], id = rep(0:59, each = 6), task = rep(1:120, each = 3)
  )
  own <- matrix(predict(posterior, transform(everyone, age = id %% 7), conditional = TRUE), 6)
  expect_close(predict(posterior, market, conditional = TRUE), rowMeans(own), 1e-10)
  found <- snm_shares(posterior, market, conditional = TRUE, weights = ~ 1 + age, by = ~task)
  expect_close(found$share, own %*% proportions(1 + 0:59 %% 7), 1e-10)
  limits <- predict(posterior, market, conditional = TRUE, interval = TRUE)$lower
  expect_close(limits, snm_shares(posterior, market, conditional = TRUE, by = ~task)$lower, 1e-10)
})

test_that("the first-choice rule counts the persons whose best alternative it is", {
  given <- snm_estimates(long_model_of(~ bc * cost + bt * time, random = c(bt = "normal")),
    c(bc = -1, bt = -0.1, sd_bt = 0.05), diag(c(0.05, 0.005, 0.005)^2)
  )
  market <- data.frame(
    task = 1, alt = c("slow", "fast", "twin"), cost = c(1, 4, 4), time = c(50, 10, 10)
  )
  slow <- function(x) pnorm(3 * x[["bc"]] / 40, x[["bt"]], x[["sd_bt"]], lower.tail = FALSE)
  found <- snm_shares(given, market, rule = "first_choice")
  exact <- snm_delta(given, slow)
  expect_close(
    found$share, c((1 - exact$estimate) / 2, exact$estimate, (1 - exact$estimate) / 2), 1e-4
  )
  expect_close(found$std_error[2], exact$std_error, 0.02, relative = TRUE)
})

test_that("the surplus is the area under the demand curve where the utility of money changes", {
  area <- function(fit, factor) {
    -integrate(Vectorize(function(k) {
      p <- predict(fit, transform(long, cost = cost * ifelse(alt == "b", k, 1)))
      mean((p * long$cost)[long$alt == "b"])
    }), 1, factor, rel.tol = 1e-4)$value
  }
  utility <- ~ a * alt + bt * time + bc * log(cost)
  for (nests in list(NULL, list(n = snm_nest(2, c("a", "b"))))) {
    fit <- fit_on_long(utility, long, nests = nests)
    for (factor in c(1.1, 2)) {
      change <- list(cost = ~ cost * ifelse(alt == "b", .env$factor, 1))
      expect_close(
        snm_surplus(fit, change, cost = "cost")$change, area(fit, factor), 0.005, relative = TRUE
      )
    }
  }
  # Taking an alternative away is the limit of making it slow.
  fit <- fit_on_long(~ a * alt + bt * time + bc * cost / w, long)
  gone <- snm_surplus(fit, long[long$alt != "c", ], cost = "cost")$change
  expect_close(
    gone, snm_surplus(fit, list(time = ~ time + 1e4 * (alt == "c")), cost = "cost")$change, 1e-9
  )
  fit <- fit_on_long(utility, long)
  expect_lt(snm_surplus(fit, long[long$alt != "c", ], cost = "cost")$change, 0)
})

test_that("a surplus that would depend on the normalisation, or on a misread `money`, is refused", {
  scaled <- fit_on_long(~ exp(g * w) * (a * alt + bc * cost), long, start = c(g = 0))
  wide <- snm_model(
    list(a = ~ mu * bc * cost_a, b = ~ mu * (k + bc * cost_b), c = ~ mu * (l + bc * cost_c)), ~alt,
    define = list(mu = ~ w^g), start = c(g = 0)
  )
  expect_error(
    snm_surplus(snm_fit(wide, data$wide), list(w = ~ 2 * w), cost = "cost_a"), "`w`",
    class = "snm_error_scenario"
  )
  expect_lt(snm_surplus(scaled, dearer, cost = "cost")$change, 0)
  shifted <- lapply(list(chosen ~ cost | w, ~ bc * cost + g * w * alt), fit_on_long, long)
  for (fit in c(shifted, list(scaled))) {
    expect_error(
      snm_surplus(fit, list(w = ~ 2 * w), cost = "cost"), "`w`", class = "snm_error_scenario"
    )
  }
  expect_error(snm_surplus(plain, dearer, ~cost), "cost = ", class = "snm_error_argument")
  expect_error(snm_surplus(plain, dearer, cost = "bc"), "money", class = "snm_error_name")
  free <- fit_on_long(~ bt * time + bc * cost * (rich == 0), long)
  expect_error(snm_surplus(free, dearer, cost = "cost"), class = "snm_error_money")
})

test_that("a market may hold any products beside an opt-out, which never hides one in silence", {
  rows <- transform(long, cost = ifelse(alt == "c", NA, cost))
  market <- data.frame(task = 1, alt = c("p", "q", "r", "s"), cost = 1:4)
  for (model in list(~ k + b * cost, chosen ~ cost | 0)) {
    fit <- fit_on_long(model, rows, opt_out = "c")
    x <- coef(fit)
    odds <- exp(c(0, (if (length(model) == 3) -1 else 1) * x[[1]] + x[[2]] * 1:4))
    expect_close(expect_silent(snm_shares(fit, market))$share, proportions(odds), 1e-12)
    expect_close(predict(fit, market), proportions(odds)[-1], 1e-12)
    expect_warning(
      snm_shares(fit, transform(market, alt = letters[1:4])), "`cost`",
      class = "snm_warning_opt_out"
    )
  }
})

test_that("so may a market in tables", {
  offered <- long[long$alt != "c", c("task", "alt", "cost")]
  answers <- with(long[long$chosen == 1, ], data.frame(task, pick = alt))
  tables <- snm_tables(answers, offered, ~alt, by = ~task)
  market <- snm_tables(data.frame(id = 1), data.frame(alt = letters[16:19], cost = 1:4), ~alt)
  fit <- snm_fit(snm_model(~ k + b * cost, ~pick, opt_out = "c"), tables)
  expected <- proportions(exp(c(0, coef(fit)[["k"]] + coef(fit)[["b"]] * 1:4)))
  expect_close(snm_shares(fit, market)$share, expected, 1e-12)
  fit <- snm_fit(pick ~ cost | 0, tables, opt_out = "c")
  expect_close(snm_shares(fit, market)$share, expected, 1e-4)
})

test_that("weights may be a column that the fit did not use", {
  rows <- transform(long, size = 1 + task %% 5)
  fit <- snm_fit(chosen ~ cost, rows, situation = ~task, alternative = ~alt)
  expected <- proportions(c(rowsum(predict(fit) * rows$size, rows$alt)))
  size <- 1 # the column comes first, as in lm()
  expect_close(snm_shares(fit, weights = size)$share, expected, 1e-12)
})

test_that("intervals stay in range, and a fit's predictions have them", {
  market <- data.frame(task = 1, alt = modes_abc, cost = c(1, 1, 40), time = 30, seat = "none")
  shares <- snm_shares(plain, market)
  expect_true(all(shares$lower > 0 & shares$upper < 1))
  expect_lt(shares$share[3], 2 * shares$std_error[3])
  found <- predict(plain, market, interval = TRUE)
  expect_close(unlist(found), unlist(shares[2:5]), 1e-12)
  expect_output(print(snm_shares(plain, vcov = "robust")), "errors are robust")
})

test_that("elasticities treat a column as the fit did", {
  market <- data.frame(task = 1, alt = modes_abc, cost = 2, time = 30, seat = "none")
  p <- predict(plain, market)
  for (x in list(plain, snm_estimates(plain$model, coef(plain)))) {
    expect_close(
      snm_elasticities(x, "cost", market)$estimate, 2 * coef(plain)[["bc"]] * c(t(diag(3) - p)),
      1e-10
    )
  }
  fit <- fit_on_long(~ bc * cost + d * rich * cost, long, available = ~ cost <= 6)
  expect_error(snm_elasticities(fit, "rich"), "scenario", class = "snm_error_expression")
  edge <- transform(market, rich = 0, cost = c(6, 2, 2))
  expect_close(
    snm_elasticities(fit, "cost", edge, changed = "a")$estimate[1],
    6 * coef(fit)[[1]] * (1 - predict(fit, edge)[1]), 1e-10
  )
})

test_that("a group's results are those of its rows alone, in ragged sets with many parameters", {
  rows <- transform(long, kind = factor(seq_along(task) %% 23), open = chosen | time < 50)
  rows$cost[!rows$open] <- c(0, NA)[1 + seq_len(sum(!rows$open)) %% 2]
  rows <- rows[rows$chosen | seq_along(rows$task) %% 7 > 0, ]
  rows$w[rows$task %% 5 == 0] <- 0
  fit <- fit_on_long(~ a * alt + bc * log(cost) + k * kind, rows, available = ~open)
  for (result in list(
    function(...) snm_shares(fit, ..., scenario = dearer, weights = ~w),
    function(...) snm_surplus(fit, dearer, cost = "cost", ..., weights = ~w)
  )) {
    grouped <- result(newdata = rows, by = ~region)
    for (own in split(rows, rows$region)) {
      expect_close(
        figures_of(grouped[grouped$region == own$region[1], ]), figures_of(result(newdata = own)),
        1e-12
      )
    }
  }
  shares <- function(x) c(tapply(predict(x, rows), list(rows$alt, rows$region), sum))
  gradients <- vapply(seq_along(coef(fit)), function(k) {
    step <- 1e-5 * (seq_along(coef(fit)) == k)
    (shares(snm_estimates(fit, coef(fit) + step)) - shares(snm_estimates(fit, coef(fit) - step))) /
      2e-5
  }, numeric(9))
  found <- snm_shares(fit, rows, by = ~region)
  expect_close(
    found$std_error * found$weight, sqrt(rowSums(gradients %*% vcov(fit) * gradients)), 1e-6,
    relative = TRUE
  )
})

test_that("group totals are those of rowsum(), with empty groups and without group 0", {
  values <- cbind(1:6, 6:1 / 4)
  group <- c(3, 1, 0, 3, 1, 3)
  expected <- unname(rowsum(values, group))
  expect_identical(group_totals(values, group, 4), rbind(expected[2, ], 0, expected[3, ], 0))
})

test_that("shards give what their rows give together", {
  files <- vapply(split(long, long$task %% 3), function(part) {
    path <- tempfile(fileext = ".rds")
    saveRDS(part, path)
    path
  }, "")
  withr::defer(unlink(files))
  given <- snm_estimates(plain$model, coef(plain), vcov(plain))
  for (result in list(
    function(rows) snm_shares(given, rows, dearer, weights = w, by = ~ region + rich),
    function(rows) snm_elasticities(plain, "cost", rows, by = ~region),
    function(rows) snm_surplus(plain, dearer, newdata = rows, cost = "cost", by = ~region),
    function(rows) snm_wtp(plain, "time", "cost", newdata = rows, by = ~region),
    function(rows) snm_shares(snm_calibrate(plain, targets, rows), long, dearer)["change"]
  )) {
    expect_equal(result(snm_shards(files)), result(long), tolerance = 1e-7)
  }
})
