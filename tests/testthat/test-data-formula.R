rows <- long_choices(400, -0.6 * price + c(0, 0.4, 0.8)[grade] * (1 + 0.4 * rich))

test_that("a formula drops what cancels, says so, and has the right degrees of freedom", {
  small <- fit_long(chosen ~ price + grade | 0, rows)
  for (terms in c(~ price + grade * rich, ~ price + grade + grade:rich, ~ grade * segment)) {
    formula <- as.formula(bquote(chosen ~ .(terms[[2]]) | 0))
    expect_message(fit <- fit_long(formula, rows), "leaves out", class = "snm_message_dropped")
    expect_like_peer(fit, terms, rows)
    expect_close(coef(fit), na.omit(coef(peer_logit(terms, rows))), 1e-4)
  }
  large <- suppressMessages(fit_long(chosen ~ price + grade * rich | 0, rows))
  expect_identical(anova(small, large)$Df[2], 2L)
  fixed <- expect_silent(fit_long(chosen ~ price + grade * rich | 0, rows, fixed = c(rich = 0)))
  expect_close(coef(fixed), coef(large), 1e-6)
  sharded <- fit_long(chosen ~ price * x | 0, shards_of(split(rows, rows$task %% 2)))
  expect_like_peer(sharded, ~ price * x, rows)
})

test_that("a coefficient may be named without its backticks", {
  rows$`wait time` <- rows$x
  fit <- fit_long(chosen ~ `wait time` + price | 0, rows, fixed = c(`wait time` = 1))
  expect_close(coef(fit), coef(peer_logit(~ offset(x) + price, rows)), 1e-4)
})

test_that("a blank alternative or person is missing", {
  blank <- transform(rows, alt = replace(alt, c(1, 4), ""), id = replace(paste(id), 7:9, " "))
  expect_error(fit_long(chosen ~ price, blank), "`alt`.* rows 1, 4", class = "snm_error_missing")
  expect_error(
    fit_long(chosen ~ price, blank[-(1:6), ], panel = ~id), "`id`",
    class = "snm_error_missing"
  )
})

test_that("on shards a formula drops what cancels in all of them, and no more", {
  # Within one file, every interaction with `rich` is 0 or repeats its main effect.
  shards <- shards_of(split(rows, rows$rich))
  expect_message(fit <- fit_long(chosen ~ price + grade * rich | 0, shards), "leaves out `rich`,")
  expect_close(coef(fit), na.omit(coef(peer_logit(~ price + grade * rich, rows))), 1e-4)
})

test_that("a Formula object is read as its formula", {
  skip_if_not_installed("Formula")
  fit <- fit_long(Formula::Formula(chosen ~ price | 0), rows, cluster = Formula::Formula(~id))
  expect_like_peer(fit, ~price, rows)
  expect_like_peer(update(fit, Formula::Formula(. ~ . | 1)), ~ price + alt, rows)
  sharded <- fit_long(Formula::Formula(chosen ~ price | 1), shards_of(list(rows)))
  expect_like_peer(sharded, ~ price + alt, rows)
  expect_error(fit_long(Formula::Formula(chosen | x ~ price), rows), class = "snm_error_model")
})

test_that("counts in place of a choice are pointed to their outcome", {
  expect_error(fit_long(3 * chosen ~ price, rows), "snm_counts", class = "snm_error_choice")
})

test_that("constants for more ids than the limit are refused, with the way out", {
  many <- data.frame(task = rep(1:5001, each = 2), alt = 1:10002, price = 1:2, chosen = 0:1)
  expect_error(fit_long(chosen ~ price, many), "10002.*`\\| 0`", class = "snm_error_limit")
})
