rows <- long_choices(300, (-1 + 0.6 * rich) * price + x)
simple <- chosen ~ price + x | 0

test_that("value labels reach subset, weights, formulas, utilities and new data", {
  skip_if_not_installed("haven")
  as_factor <- haven::as_factor
  coded <- transform(rows, rich = haven::labelled(rich + 0, c(no = 0, yes = 1)))
  poor <- snm_fit(simple, coded, as_factor(rich) != "yes", situation = ~task, alternative = ~alt)
  expect_close(coef(poor), coef(peer_logit(~ price + x, rows[rows$rich == 0, ])), 1e-4)
  weighted <- snm_fit(simple, coded,
    weights = 1 + (as_factor(rich) == "yes"), situation = ~task, alternative = ~alt
  )
  expect_close(coef(weighted), coef(peer_logit(~ price + x, rows, weights = 1 + rows$rich)), 1e-4)

  model <- long_model(~ b * price * as_factor(rich) + b_x * x)
  expected <- coef(peer_logit(~ price:factor(rich) + x, rows))[c(2, 3, 1)]
  fit <- snm_fit(model, coded, subset = task > 0)
  expect_named(coef(fit), c("b_no", "b_yes", "b_x"))
  expect_close(coef(fit), expected, 1e-4)
  expect_close(coef(snm_fit(model, shards_of(split(coded, rows$task %% 2)))), expected, 1e-4)
  expect_close(coef(update(fit, cluster = ~task)), expected, 1e-4)
  expect_close(predict(fit, rows), predict(fit), 1e-14)
  expect_close(
    snm_shares(fit, scenario = list(rich = ~1))$scenario,
    snm_shares(fit, transform(rows, rich = 1))$share, 1e-14
  )
  expect_error(
    snm_fit(simple, coded, subset = rich != "yes", situation = ~task, alternative = ~alt),
    class = "snm_error_argument"
  )
})

test_that("SPSS's missing codes stay missing in numbers, and keep their labels", {
  skip_if_not_installed("haven")
  coded <- transform(rows, price = haven::labelled_spss(
    replace(price, 1:3, 99), c(refused = 99),
    na_values = 99
  ))
  for (formula in list(simple, chosen ~ log(price) | 0, chosen ~ factor(round(price)) | 0)) {
    expect_error(fit_long(formula, coded), "rows 1, 2, 3", class = "snm_error_missing")
  }
  fit <- snm_fit(simple, coded, haven::as_factor(price) != "refused",
    situation = ~task, alternative = ~alt
  )
  expect_identical(nobs(fit), 299L)
})

test_that("64-bit integers compare exactly", {
  skip_if_not_installed("bit64")
  big <- bit64::as.integer64("9007199254740993")
  coded <- transform(rows, key = big + task, small = bit64::as.integer64(task) * 100000L)
  count <- function(subset) {
    nobs(eval(bquote(snm_fit(long_model(~ b * x), coded, subset = .(substitute(subset))))))
  }
  expect_identical(count(key > big + 101L), 199L)
  expect_identical(count(key > 95), 300L)
  expect_identical(count(key %% 3L == 0), 100L)
  expect_identical(count(key %in% (big + 1:51)), 51L)
  expect_identical(count(small != "100000"), 299L)
  expect_identical(count(small %in% bit64::as.integer64(1:40 * 1e5)), 40L)
  expect_identical(count(small >= 200000.5), 298L)
})

test_that("arithmetic on a coded column is that of its numbers", {
  for (package in c("haven", "bit64")) skip_if_not_installed(package)
  plain <- transform(rows, k = round(3 * price))
  forms <- list(bit64::as.integer64(plain$k), haven::labelled(plain$k, c(least = 3)))
  expressions <- alist(
    k * 0.25 + 0.5, exp(-k / 9), x / k, k * (x > 0), ifelse(x > 0, k, 0.5), pmin(k, 7.5), k^0.5,
    (k - mean(k)) * x, scale(k), stats::poly(k, 2)[, 2], boxcox(k, 0.3), k %in% c(4, 5),
    cut(k, 3) == "(7,11]", ave(k, grade)
  )
  for (expr in expressions) {
    model <- long_model(as.formula(bquote(~ b * I(.(expr)))))
    expected <- snm_objective(model, plain)$loglik(0.3)
    for (k in forms) {
      expect_close(snm_objective(model, replace(plain, "k", list(k)))$loglik(0.3), expected, 1e-14)
    }
  }
})

test_that("a coded column has the elasticities of its numbers", {
  for (package in c("haven", "bit64")) skip_if_not_installed(package)
  plain <- transform(rows, price = round(10 * price))
  expected <- snm_elasticities(fit_long(simple, plain), "price")$estimate
  forms <- list(bit64::as.integer64(plain$price), haven::labelled(plain$price, c(low = 10)))
  for (column in forms) {
    fit <- fit_long(simple, transform(plain, price = column))
    expect_close(snm_elasticities(fit, "price")$estimate, expected, 1e-12)
  }
})
