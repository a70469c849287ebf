rows <- long_choices(400, c(-1, -0.6, -0.3)[segment] * price + x + (grade == "hi"))
rows$region <- c("north", "south")[1 + rows$id %% 2]

test_that("a first level has a slope exactly where no other term supplies it", {
  cases <- list(
    list(~ b * price * segment + b_x * x, ~ price:segment + x),
    list(~ b0 * price / 100 + b * segment * price, ~ price:segment),
    list(~ (b0 + b * segment) * price, ~ price:segment),
    list(~ slope * price + b_x * x, ~ price:segment + x),
    list(~ b_lo * price * (segment == "lo") + b * price * segment, ~ price:segment),
    list(~ b * price * segment + d * price * region, ~ price:segment + price:region),
    list(~ b * price * segment + d * price * rich, ~ price:segment + price:rich),
    list(~ b * price * segment + d * price^2, ~ price:segment + I(price^2)),
    list(~ b * price * segment * region, ~ price:segment:region),
    list(~ b * rich * alt + asc * alt, ~ rich:alt + alt),
    list(~ b * grade * segment, ~ grade:segment),
    list(~ a * grade + b * grade * segment, ~ grade:segment),
    list(~ b * segment * piecewise(price, 3), ~ segment:pmin(price, 3) + segment:pmax(price, 3)),
    list(~ b * piecewise(price, 3) * segment, ~ segment:pmin(price, 3) + segment:pmax(price, 3)),
    list(~ a * piecewise(price, 3) + b * price * segment, ~ pmin(price, 3) + segment:price),
    list(~ ifelse(x > 0, b * price * segment, 0), ~ I(price * (x > 0)):segment)
  )
  for (case in cases) {
    define <- if ("slope" %in% all.vars(case[[1]])) list(slope = ~ b * segment)
    expect_like_peer(snm_fit(long_model(case[[1]], define = define), rows), case[[2]], rows)
  }
})

test_that("models that supply the slope keep their parameters", {
  utilities <- list(
    ~ b0 * price + b * price * segment, ~ -exp(b0) * price + b * price * segment,
    ~ b0 * (x - price + b * price * segment), ~ boxcox(price, b0) + b * price * segment,
    ~ offset(-price) + b0 * x + b * price * segment, ~ -exp(b0 + b * segment) * price,
    ~ -exp(b0 * rich) * price + b * price * segment,
    ~ b0 * price + b * price * (alt == "a") * segment,
    list(a = ~ b0 * price + b * price * segment, b = ~ b0 * price, c = ~ b0 * price),
    list(a = ~ b0 * price + b * I(price + 0) * segment, b = ~ b0 * price, c = ~ b0 * price)
  )
  for (utility in utilities) {
    expect_named(
      snm_objective(long_model(utility, start = c(b0 = 1, b = 0)), rows)$start,
      c("b0", "b_mid", "b_hi")
    )
  }
  scaled <- long_model(~ exp(g * rich) * (b * price * segment + b_x * x), start = c(g = 0))
  expect_named(snm_objective(scaled, rows)$start, c("g", "b_lo", "b_mid", "b_hi", "b_x"))
})

test_that("wide data, shards, classes and new data agree on the first level", {
  expected <- coef(peer_logit(~ price:segment, rows))
  model <- long_model(~ b * price * segment)
  fit <- snm_fit(model, rows)
  expect_close(coef(fit), expected, 1e-4)
  expect_close(coef(snm_fit(model, shards_of(split(rows, rows$segment)))), expected, 1e-4)
  supplied <- long_model(~ b0 * price + b * price * segment)
  expect_like_peer(snm_fit(supplied, shards_of(split(rows, rows$segment))), ~ price:segment, rows)
  some <- rows$segment != "lo"
  expect_close(predict(fit, droplevels(rows[some, ])), predict(fit)[some], 1e-14)

  wide <- data.frame(
    p = matrix(rows$price, ncol = 3, byrow = TRUE), rows[rows$chosen, c("alt", "segment")]
  )
  utilities <- list(a = ~ b * p.1 * segment, b = ~ b * p.2 * segment, c = ~ b * p.3 * segment)
  expect_close(coef(snm_fit(snm_model(utilities, ~alt), wide)), expected, 1e-4)
  expect_length(snm_objective(update(model, classes = 2), rows)$start, 7)
  classes <- list(one = snm_class(~ k + g * rich * region), two = snm_class(~0, b = ~d))
  expect_setequal(
    names(snm_objective(update(model, classes = classes), rows)$start),
    c("k", "g_north", "g_south", outer(c("b_", "d_"), levels(rows$segment), paste0))
  )
})

test_that("a declared scale times a linear bracket needs no more", {
  wtp <- coef(peer_logit(~ price + x + alt, rows))
  utilities <- list(
    a = ~ s * (w_x * x - price), b = ~ s * (asc_b + w_x * x - price),
    c = ~ (asc_c + w_x * x - price) * s
  )
  fit <- snm_fit(long_model(utilities, start = c(s = 1)), rows)
  expect_close(coef(fit), c(-wtp[1], -wtp[-1] / wtp[1]), 1e-4)
  error <- expect_error(snm_fit(long_model(utilities), rows), class = "snm_error_undeclared")
  expect_match(conditionMessage(error), "start = c(s = 1, w_x = 0, asc_b = 0, asc_c = 0)",
    fixed = TRUE
  )
  utilities$c <- ~ s * asc_c
  expect_length(snm_objective(long_model(utilities, start = c(s = 1)), rows)$start, 4)
  for (typo in list(~ s * (b * x - prise), ~ s * (b * xx), ~ s * (x - xx), ~ s * (b * log(xx)))) {
    expect_error(snm_fit(long_model(typo, start = c(s = 1)), rows), class = "snm_error_undeclared")
  }
})

test_that("a scale may stand on either side or divide, and one paste declares everything", {
  expected <- logLik(snm_fit(long_model(~ (1 + g * rich) * (b * price + b_x * x)), rows,
    start = c(g = 0, b = 0, b_x = 0)
  ))
  utilities <- list(
    list(~ (b * price + b_x * x) * (1 + g * rich), c(g = 0)),
    list(~ (b * price + b_x * x) / ifelse(rich == 1, g, 1), c(g = 1)),
    list(~ exp(g * rich) * (b * price + b_x * x), c(g = 0))
  )
  for (case in utilities) {
    expect_close(logLik(snm_fit(long_model(case[[1]], start = case[[2]]), rows)), expected, 1e-6)
  }
  model <- long_model(~ (w_x * boxcox(price, lambda) + k * noise + offset(x)) / sigma)
  error <- expect_error(snm_fit(model, rows), class = "snm_error_undeclared")
  start <- eval(str2lang(sub(".*`start = ([^`]*)`.*", "\\1", conditionMessage(error))))
  expect_mapequal(start, c(lambda = 0, w_x = 0, sigma = 1))
  expect_true(snm_fit(model, rows, start = start)$converged)
  slip <- list(a = ~ s * (b * x - price), b = ~ s * prices, c = ~ s * (b * x))
  expect_error(snm_fit(long_model(slip, start = c(s = 1)), rows), "linear in `prices`.\n. A name")
})

test_that("an outcome's mean gives the first level a slope by the same rule", {
  fit <- snm_fit(
    snm_model(outcomes = list(x = snm_continuous(~ a + b * price * segment, ~s)), start = c(s = 1)),
    rows
  )
  expect_close(coef(fit)[c("a", "b_lo", "b_mid", "b_hi")], coef(lm(x ~ price:segment, rows)), 1e-5)
})

test_that("bare levels, as format 1 stores them, keep the first level at 0", {
  fit <- snm_fit(long_model(~ b * price * segment, fixed = c(b_lo = 0)), rows)
  earlier <- fit
  earlier$spec$levels <- lapply(fit$spec$levels, as.vector)
  earlier$spec$model$fixed <- numeric()
  utilities <- c(0, coef(fit))[rows$segment] * rows$price
  expect_close(predict(earlier, rows, type = "utility"), utilities, 1e-14)
})

test_that("independence is judged on all rows, block by block", {
  withr::local_seed(1)
  situation <- sample(rep(1:2000, 3))
  x <- matrix(rnorm(6000 * 300), 6000)
  x[, 5] <- x[, 1] - 2 * x[, 3] + situation
  x[, 9] <- replace(x[, 2], 4321, 0)
  x[, 12] <- situation^2
  found <- are_independent(function(rows) x[rows, , drop = FALSE], 300, situation)
  expect_identical(which(!found), c(5L, 12L))
})

test_that("a definition may be a product of functions of parameters", {
  model <- long_model(~v, define = list(v = ~ exp(b * x) * exp(d * price)), start = c(b = 0, d = 0))
  odds <- exp(exp(0.2 * rows$x - 0.1 * rows$price))
  expect_close(
    snm_objective(model, rows)$loglik(c(b = 0.2, d = -0.1)),
    mean(log(ave(odds, rows$task, FUN = proportions)[rows$chosen])), 1e-13
  )
})
