# `filled` has zeros for the opt-out's attributes, as a conditional logit needs them.
filled <- long_choices(
  400, ifelse(alt == "c", -1.5 + 0.5 * rich, -0.6 * price + c(0, 0.4, 0.8)[grade])
)
filled$none <- 1 * (filled$alt == "c")
is_out <- filled$none == 1
filled[is_out, c("alt", "price", "grade")] <- list("none", 0, "lo")
empty <- filled
empty[is_out, c("price", "grade")] <- NA
absent <- filled[!is_out, ]
inside <- ~ b_price * price + b * grade
listed <- snm_model(list(a = inside, b = inside, none = ~ k + b_rich * rich), ~chosen,
  situation = ~task, alternative = ~alt, opt_out = "none"
)
peer_probabilities <- function(peer) {
  odds <- exp(peer$linear.predictors)
  odds / ave(odds, filled$task, FUN = sum)
}

test_that("an opt-out may have empty attributes or no rows, in memory and on shards", {
  peer <- peer_logit(~ price + grade + none + none:rich, filled)
  p <- peer_probabilities(peer)
  shares <- c(tapply(p, filled$alt, mean))
  shuffled <- absent[order(absent$x), ]
  for (data in list(empty, absent, shuffled, shards_of(split(absent, absent$task > 150)))) {
    fit <- expect_silent(snm_fit(listed, data))
    expect_close(coef(fit), coef(peer), 1e-4)
    expect_close(c(logLik(fit), fit$totals[["null_loglik"]]), rev(peer$loglik), 1e-6)
    expect_close(snm_shares(fit)$share, shares, 1e-5)
  }
  expect_close(predict(fit), p[!is_out], 1e-5)
  expect_close(predict(fit, empty), p, 1e-5)
  expect_close(predict(fit, empty[-3, ]), p[-3], 1e-5)
  expect_close(fitted(fit), p[filled$chosen], 1e-5)
  rich <- transform(filled, price = 2 * price)
  best <- max.col(matrix(predict(peer, cbind(rich, one = 1)), ncol = 3, byrow = TRUE))
  expect_equal(as.integer(predict(fit, rich[!is_out, ], type = "choice")), best)
  expect_true(3 %in% best)
  drawn <- simulate(fit, 10, seed = 1, newdata = absent)
  expect_close(1 - sum(drawn) / 4000, shares[["none"]], 0.03)
})

test_that("a formula gives an opt-out a constant and no attributes", {
  dashes <- transform(empty, grade = factor(replace(paste(grade), is_out, "-")))
  first <- filled[order(!is_out), ] # each level's first row is one of the opt-out
  first$grade[1:3] <- levels(first$grade)
  for (data in list(empty, absent, dashes, shards_of(list(first)))) {
    fit <- expect_silent(fit_long(chosen ~ price + grade | 0, data, opt_out = "none"))
    expect_like_peer(fit, ~ none + price + grade, filled)
  }
  expect_close(coef(fit), coef(peer_logit(~ none + price + grade, filled)), 1e-4)
  expect_named(coef(fit)[1], "(Intercept):none")
  expect_like_peer(snm_fit(listed, dashes), ~ price + grade + none + none:rich, filled)
  for (reference in c("none", "a")) {
    fit <- fit_long(chosen ~ grade | rich | price, absent, opt_out = "none", reference = reference)
    expect_like_peer(fit, ~ grade + alt + alt:rich + alt:price, filled)
  }
  expect_like_peer(update(fit, . ~ . | 1), ~ grade + alt + alt:price, filled)
  expect_message(
    fit <- fit_long(chosen ~ none + price * rich | 0, empty, opt_out = "none"), "out `none`,"
  )
  expect_like_peer(fit, ~ none + none:rich + price + price:rich, filled)
})

test_that("one utility serves the alternatives other than the opt-out", {
  model <- snm_model(~ k + b * price * segment, ~chosen,
    situation = ~task, alternative = ~alt, opt_out = 0
  )
  numbered <- transform(filled, alt = match(alt, c("none", "a", "b")) - 1)
  sharded <- shards_of(split(numbered[!is_out, ], absent$task > 150))
  for (data in list(numbered, numbered[!is_out, ], sharded)) {
    fit <- snm_fit(model, data)
    expect_like_peer(fit, ~ none + price:segment, filled)
    expect_identical(snm_shares(fit)$alternative, c("0", "1", "2"))
  }
  single <- subset(absent, alt == "a")
  probit <- fit_long(chosen ~ price, single, opt_out = "none", errors = "probit")
  expect_close(coef(probit), coef(glm(chosen ~ price, binomial("probit"), single)), 1e-4)
})

test_that("an opt-out is offered where `available` says", {
  filled$offered <- filled$task > 100 | ave(filled$chosen & is_out, filled$task, FUN = any)
  some <- filled[filled$offered | !is_out, ]
  expect_error(snm_fit(listed, some), "`available", class = "snm_error_opt_out")
  model <- update(listed, available = list(none = ~offered))
  for (data in list(some, filled[!is_out, ])) {
    expect_like_peer(snm_fit(model, data), ~ price + grade + none + none:rich, some)
  }
  expect_error(
    snm_fit(model, transform(absent, offered = 0)), "`none`",
    class = "snm_error_unavailable"
  )
})

test_that("what could be mistaken for opting out is refused or named", {
  expect_error(fit_long(chosen ~ price, empty), "opt_out = \"none\"", class = "snm_error_missing")
  expect_error(fit_long(chosen ~ price, absent), "`opt_out`", class = "snm_error_choice")
  expect_error(snm_fit(listed, absent, subset = price < 4), "`subset`", class = "snm_error_choice")
  expect_close(coef(snm_fit(listed, empty, subset = !none)), coef(snm_fit(listed, empty)), 1e-6)
  unchosen <- transform(empty, chosen = chosen & task > 1)
  expect_error(snm_fit(listed, unchosen), "situation 1 \\(rows", class = "snm_error_choice")
  expect_error(snm_fit(listed, transform(absent, rich = x)), "`rich`", class = "snm_error_varies")
  shared <- update(listed, utilities = inside, opt_out = "nine")
  expect_warning(snm_fit(shared, filled), "mean `none`", class = "snm_warning_opt_out")
  expect_error(update(listed, opt_out = "nine"), "mean `none`", class = "snm_error_model")
  expect_error(update(listed, opt_out = TRUE), "`opt_out`", class = "snm_error_model")
  wide <- snm_model(list(a = 1, b = 0), ~y, opt_out = "b")
  expect_error(snm_fit(wide, data.frame(y = "a")), "wide", class = "snm_error_model")
  expect_error(
    snm_fit(update(listed, choice = snm_counts(~chosen)), absent), "no row",
    class = "snm_error_unsupported"
  )
})

test_that("another outcome can be drawn without the choice", {
  joint <- update(listed, outcomes = list(y = snm_continuous(~ m * rich, 0.001)))
  drawn <- simulate(joint, seed = 2, data = absent, par = c(m = 3), outcome = "y")
  expect_close(drawn$sim_1, 3 * absent$rich, 0.01)
})
