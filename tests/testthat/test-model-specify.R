data <- random_choices(300)
two <- function(a, b = ~0, ...) {
  snm_model(list(a = a, b = b), ~ ifelse(choice == "a", "a", "b"), ...)
}

test_that("definitions, pronouns and any R function give the model that they spell", {
  expected <- snm_fit(
    two(~ asc + b * ready), transform(data, ready = log(z_a + 2) - ave(x_b, region))
  )
  shift <- 2
  own_log <- function(x) log(x)
  models <- list(
    two(~ asc + b * (log(z_a + .env$shift) - ave(x_b, region, FUN = mean))),
    two(
      ~v,
      define = list(
        moved = ~ .data$z_a + 2, d = ~ own_log(moved) - stats::ave(x_b, region), v = ~ (asc + d * b)
      )
    ),
    two(~ asc + b * sapply(z_a, function(value) log(value + 2)), ~ b * ave(.data[["x_b"]], region)),
    two(~ -(-asc - b * log(z_a + 2) / 2 * 2) - ave(x_b, region) * b)
  )
  for (model in models) expect_same_fit(snm_fit(model, data), expected)
})

test_that("a declared name is a parameter though a column has it, and data are evaluated once", {
  calls <- new.env()
  counted <- function(x) {
    calls$n <- c(calls$n, 1)
    x
  }
  fit <- snm_fit(
    two(~ income * counted(.data$income), ~ b * counted(.data$income) * x_b, start = c(income = 0)),
    data
  )
  expect_named(coef(fit), c("income", "b"))
  expect_length(calls$n, 1)
  expect_named(
    coef(snm_fit(two(~ senior * SENIOR), transform(data, SENIOR = income > 1))), "senior"
  )
})

test_that("formulas made in a loop keep their own values", {
  utilities <- lapply(c(a = 1, b = 2), function(k) ~ b * x_a * .env$k)
  expect_same_fit(snm_fit(two(utilities$a, utilities$b), data), snm_fit(two(~ -b * x_a), data))
})

test_that("a factor makes a parameter for each level, the same in every column", {
  rows <- transform(
    data,
    kind_a = ifelse(x_a > 0, "old style", "new"), kind_b = ifelse(x_b > 0, "basic", "new")
  )
  spelt <- two(
    ~ b_new * (kind_a == "new") + b_old.style * (kind_a == "old style"), ~ b_new * (kind_b == "new")
  )
  fit <- snm_fit(two(~ b * kind_a, ~ b * kind_b), rows)
  expect_same_fit(fit, snm_fit(spelt, rows))
  ordered <- snm_fit(
    two(~ b_z * z_a + b * z_a * factor(kind_a, c("unused", "old style", "new")), fixed = c()), rows
  )
  expect_same_fit(ordered, snm_fit(two(~ b_z * z_a + b_new * z_a * (kind_a == "new")), rows))
  expect_named(
    coef(snm_fit(two(~ b * kind_a, ~ b * kind_b, fixed = c(b_new = 0)), rows)), "b_old.style"
  )
})

test_that("a utility of 2,000 terms works", {
  wide <- as.data.frame(withr::with_seed(1, matrix(rnorm(100 * 2000), 100)))
  terms <- paste0("b", 1:4, " * .data$", names(wide), collapse = " + ")
  wide$choice <- data$choice[1:100]
  sums <- sapply(1:4, function(k) rowSums(wide[seq(k, 2000, 4)]))
  fit <- snm_fit(two(as.formula(paste("~", terms))), wide)
  expect_close(coef(fit), coef(glm(wide$choice == "a" ~ 0 + sums, binomial)), 1e-6)
  expect_close(predict(unserialize(serialize(fit, NULL)))[, 1], plogis(sums %*% coef(fit)), 1e-12)
})

test_that("models past the limits are refused", {
  nested <- function(depth) {
    as.formula(call("~", Reduce(function(x, i) call("exp", x), seq_len(depth), quote(b))))
  }
  sum_of <- function(n) {
    as.formula(call("~", Reduce(function(x, i) call("+", x, quote(b)), seq_len(n), 0)))
  }
  expect_error(two(nested(3000)), class = "snm_error_limit")
  expect_error(two(sum_of(10001)), class = "snm_error_limit")
  expect_error(
    snm_model(setNames(rep(list(~0), 10001), 1:10001), ~choice),
    class = "snm_error_limit"
  )
  expect_error(two(~b, classes = 101), class = "snm_error_limit")
  expect_error(snm_fit(two(~ b * factor(id)), random_choices(6000)), class = "snm_error_limit")
  expect_length(snm_objective(two(nested(95), start = c(b = 0)), data)$start, 1)
})

test_that("a term without a parameter warns, unless it is an offset", {
  expect_warning(
    snm_fit(two(~ asc + x_a), data), "`x_a` in the utility of `a`",
    class = "snm_warning_no_parameter"
  )
  expect_warning(
    snm_fit(two(~v, define = list(v = ~ asc - x_a / 2)), data),
    class = "snm_warning_no_parameter"
  )
  expect_silent(snm_fit(two(~ asc + offset(x_a) + 1), data))
})

test_that("mistakes in a model are named, with their remedy", {
  expect_error_snapshot(
    snm_fit(two(~ b_time * TRAIN_TTT), cbind(data, TRAIN_TT = 1)),
    snm_fit(two(~ asc + Income), data),
    snm_fit(two(~ b * log(incme)), data),
    snm_fit(two(~ b * sin(p * x_a), start = c(b = 1, p = 1)), data),
    snm_fit(two(~ b * (incme > 0)), data),
    snm_fit(two(~ ifelse(x_a > p, b, 0), start = c(b = 1, p = 1)), data),
    snm_fit(two(~ b * no_such_function(x_a)), data),
    snm_fit(two(~ b * x_a + offset(poly(x_a, 2, raw = TRUE))), data),
    snm_fit(two(~ b_time * x_a, start = c(b_tim = 1)), data),
    snm_fit(two(~ b_time * x_a, fixed = c(time = 1)), data),
    snm_fit(two(~ b_time * x_a, upper = c(b_tme = 1)), data),
    snm_fit(two(~ b_time * x_a), data, start = c(btime = 1)),
    snm_fit(two(~ b * x_a, start = c(b = 2), upper = c(b = 1)), data),
    snm_fit(two(~ b * x_a, lower = c(b = 2), upper = c(b = 1)), data),
    snm_fit(two(~ x_a / b, start = c(b = 0)), data),
    snm_fit(two(~ b * piecewise(x_a, 0) + b_1 * z_a), data),
    snm_fit(two(~ b * piecewise(x_a, c(1, 0))), data),
    snm_fit(two(~ b * x_a^p, start = c(b = 1, p = 1)), data),
    snm_fit(two(~ b * x_a, available = list(a = ~av_aa)), data),
    snm_fit(two(~ b * x_a), data, random = c(b = "normal")),
    two(~ b * .env$nothing),
    two(~b, available = list(aa = ~av_a)),
    two(~v, define = list(v = ~u, u = ~b)),
    two(~b, codes = c(a = 1, b = 1)),
    two("b * x"),
    snm_model(list(a = ~b), ~choice)
  )
})

test_that("a model prints what it holds", {
  model <- model_of(
    quote(asc + b_x * x + .data$z_a * b_z),
    nests = list(n = snm_nest(~mu, c("a", "b"))), random = c(b_x = "normal"), fixed = c(b_z = 1)
  )
  expect_snapshot_output(print(model))
})
