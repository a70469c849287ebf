rows <- long_choices(500, (-1 + 0.6 * rich) * price + 0.8 * x)

# The ratio of the slopes of a predicted utility, by differences.
ratio_by_differences <- function(fit, at) {
  slope <- function(column) {
    numeric_slopes(function(value) { # nolint: object_usage_linter.
      predict(fit, replace(rows[1:3, ], names(at), replace(at, column, value)), type = "utility")[1]
    }, at[[column]], 1e-3)
  }
  -slope("x") / slope("price")
}

# With one profile for models that each use only a part of it.
wtp_at <- function(fit, attribute, cost, at) {
  suppressWarnings(snm_wtp(fit, attribute, cost, at = at), classes = "snm_warning_at")$estimate
}

test_that("an interaction that is a term of its own counts, with its error", {
  fit <- fit_long(chosen ~ price + x + price:rich | 0, rows)
  peer <- peer_logit(~ price + x + price:rich, rows)
  b <- coef(peer)
  for (rich in 0:1) {
    cost <- b[[1]] + rich * b[[3]]
    slopes <- c(b[[2]] / cost^2, -1 / cost, rich * b[[2]] / cost^2)
    expect_close(
      unlist(snm_wtp(fit, "x", "price", at = list(rich = rich))[c("estimate", "std_error")]),
      c(-b[[2]] / cost, sqrt(slopes %*% vcov(peer) %*% slopes)), 1e-4,
      relative = TRUE
    )
  }
  expect_warning(base <- snm_wtp(fit, "x", "price"), "`rich`", class = "snm_warning_interaction")
  expect_close(base$estimate, -b[[2]] / b[[1]], 1e-4)
  expect_error(snm_wtp(fit, "x", "price", at = list(rch = 1)), "`rich`", class = "snm_error_column")
  expect_warning(class = "snm_warning_at", {
    expect_error(snm_wtp(fit, "x", "price", at = list(x = 1)), "`rich`", class = "snm_error_name")
  })
  both <- snm_wtp(fit, "x", "price", at = list(rich = 0:1))
  expect_identical(both$rich, 0:1)
  expect_close(both$estimate, -b[[2]] / (b[[1]] + 0:1 * b[[3]]), 1e-4)
  expect_error(snm_delta(fit, ~price, at = list(rch = 1)), class = "snm_error_column")
})

test_that("willingness to pay is the ratio of the predicted utility's slopes", {
  at <- list(price = 2.5, x = 0.4, rich = 1, segment = "hi")
  formulas <- list(
    chosen ~ price + price:segment + x | 0, chosen ~ price + x + I(x^2) + I(price * rich) | 0,
    chosen ~ poly(price, 2) + x + x:price, chosen ~ log(price) + x + log(price):rich | 0,
    chosen ~ price:segment + x | 0
  )
  for (formula in formulas) {
    fit <- fit_long(formula, rows)
    expect_close(wtp_at(fit, "x", "price", at), ratio_by_differences(fit, at), 1e-7)
  }
  utilities <- list(
    ~ b_x * x + b_p * price + d * price * segment,
    ~ b_x * x + (b_p + d * rich) * price + e * x * rich,
    ~ exp(g * rich) * (b_x * x + b_p * price + d * price^2), ~ b_x * x + cost,
    ~ b_x * x + b_p * price - d * log(price) + e * piecewise(x, 0) * rich
  )
  for (utility in utilities) {
    fit <- snm_fit(rows, model = long_model(utility,
      start = if ("g" %in% all.vars(utility)) c(g = 0),
      define = if ("cost" %in% all.vars(utility)) list(cost = ~ b_p * price + d * price * rich)
    ))
    expected <- ratio_by_differences(fit, at)
    for (names in list(c("x", "price"), c("b_x", "b_p"), c("b_x", "price"))) {
      expect_close(wtp_at(fit, names[1], names[2], at), expected, 1e-7)
    }
  }
})

test_that("a coefficient keeps its units and its segment, and alternatives their own ratios", {
  fit <- snm_fit(long_model(~ b_x * x + b * price * segment / 100), rows)
  x <- coef(fit)
  expect_close(expect_silent(snm_wtp(fit, "b_x", "b_mid"))$estimate, -x[[1]] / x[["b_mid"]], 1e-12)
  expect_close(
    snm_wtp(fit, "x", "price", at = list(segment = "lo"))$estimate, -100 * x[[1]] / x[["b_lo"]],
    1e-10
  )
  expect_error(snm_wtp(fit, "x", "price", at = list(segment = "low")), class = "snm_error_level")
  expect_error(snm_wtp(fit, "segment", "price"), class = "snm_error_argument")

  fit <- fit_long(chosen ~ x | 0 | price, rows)
  wtp <- snm_wtp(fit, "x", "price")
  expect_identical(wtp$alternative, c("a", "b", "c"))
  expect_close(wtp$estimate, -coef(fit)[[1]] / coef(fit)[-1], 1e-12)

  fit <- snm_fit(long_model(~ a * grade + d * rich * grade + b * price), rows)
  x <- coef(fit)
  expect_close(
    snm_wtp(fit, "a_hi", "b", at = list(rich = 1))$estimate,
    -(x[["a_hi"]] + x[["d_hi"]]) / x[["b"]], 1e-12
  )
})

test_that("an interaction shifts a random coefficient's quantiles", {
  fit <- fit_long(chosen ~ price + x + x:rich | 0, rows,
    random = c(x = "normal"), fixed = c(sd_x = 0.5), draws = snm_draws(8)
  )
  x <- coef(fit)
  expect_close(
    snm_wtp(fit, "x", "price", probs = c(0.1, 0.5), at = list(rich = 1))$estimate,
    -(x[["x"]] + x[["x:rich"]] + 0.5 * qnorm(c(0.1, 0.5))) / x[["price"]], 1e-3
  )
})

test_that("a level's coefficient has its own ratio, however its factor is labelled", {
  peer <- coef(peer_logit(~ price + I(x * (1 - rich)) + I(x * rich), rows))
  factors <- list(
    ~ factor(rich, 0:1, c("no", "yes")), ~ factor(rich, labels = c("no", "yes")),
    ~ ifelse(rich == 1, "yes", "no"), ~ cut(rich, c(-1, 0.5, 2), c("no", "yes"))
  )
  for (group in factors) {
    model <- snm_model(~ p * price + b * x * group, ~chosen,
      situation = ~task, define = list(group = group)
    )
    expect_no_warning(found <- snm_wtp(snm_fit(model, rows), c("b_no", "b_yes"), "p"))
    expect_close(found$estimate, -peer[2:3] / peer[[1]], 1e-4)
  }
  # Labels that look like the column's values, in another order.
  swapped <- update(model, define = list(group = ~ factor(rich, 0:1, 1:0)))
  found <- snm_wtp(snm_fit(swapped, rows), c("b_1", "b_0"), "p")
  expect_close(found$estimate, -peer[2:3] / peer[[1]], 1e-4)
})

test_that("a surplus with its arguments in the order of snm_shares() says so", {
  fit <- fit_long(chosen ~ price + x | 0, rows)
  expect_error(snm_surplus(fit, rows, list(price = ~ 2 * price), cost = "price"),
    "second argument",
    class = "snm_error_argument"
  )
})
