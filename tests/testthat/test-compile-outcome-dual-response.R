dual_rows <- function(n = 60) {
  rows <- study(n)
  none <- withr::with_seed(2, 0.3 - log(rexp(max(rows$set))))
  rows$buys <- ave(rows$utility, rows$set, FUN = max) > none[rows$set]
  rows
}

dual_model <- function(..., utility = ~ asc + b * brand + s * size + b_price * price) {
  study_model(...,
    choice = snm_dual_response(~chosen, ~buys), utility = utility, alternative = ~concept,
    opt_out = "none"
  )
}

stacked_logit <- function(y, x, task) {
  strata <- survival::strata # nolint: object_usage_linter.
  survival::coxph(survival::Surv(rep(1, length(y)), y) ~ x + strata(task), method = "breslow")
}

test_that("a dual response is two stacked logits", {
  skip_if_not_installed("survival")
  rows <- dual_rows()
  fit <- snm_fit(dual_model(), rows)
  x <- cbind(1, study_design(rows))
  tasks <- rows[rows$concept == 1, ]
  again <- !rows$buys
  reference <- stacked_logit(
    c(rows$chosen & rows$buys, !tasks$buys, rows$chosen[again]),
    rbind(x, 0 * x[rows$concept == 1, ], x[again, ]), c(rows$set, tasks$set, -rows$set[again])
  )
  expect_close(coef(fit), coef(reference), 1e-5)
  expect_close(errors_of(fit, "hessian"), sqrt(diag(vcov(reference))), 1e-5)
  expect_close(
    summary(fit)$statistics[c("null_loglik", "loglik")], reference$loglik, 1e-7
  )

  weight <- c(exp(x %*% coef(fit)))
  total <- ave(weight, rows$set, FUN = sum)
  expect_close(predict(fit), weight / (1 + total), 1e-12)
  expect_close(predict(fit, type = "best"), weight / total, 1e-12)
  expect_close(predict(fit, type = "buys"), (total / (1 + total))[rows$concept == 1], 1e-12)
})

test_that("its answers may be laid out in any of the usual ways", {
  rows <- dual_rows()
  expected <- logLik(snm_fit(dual_model(), rows))
  same <- function(model, data, ...) expect_close(logLik(snm_fit(model, data, ...)), expected, 1e-7)
  same(dual_model(), transform(rows, buys = buys & chosen))
  same(dual_model(), transform(rows, buys = ifelse(chosen, ifelse(buys, "Yes", "No"), "")))
  none <- transform(rows[rows$concept == 1, ], concept = "none", chosen = FALSE, price = NA)
  same(dual_model(), rbind(rows, none))
  same(snm_dual_response(chosen, buys) ~ brand + size + price | 0, rows,
    situation = ~set, alternative = ~concept, opt_out = "none"
  )
  wide <- reshape(rows[c("set", "concept", "brand", "size", "price", "buys")],
    direction = "wide", idvar = c("set", "buys"), timevar = "concept"
  )
  wide$best <- rows$concept[rows$chosen]
  utilities <- lapply(c(`1` = 1, `2` = 2, `3` = 3), function(j) {
    as.formula(gsub("#", j, "~ b * brand.# + s * size.# + b_price * price.#"))
  })
  answers <- snm_dual_response(~best, ~buys)
  same(snm_model(c(utilities, none = ~asc), answers, opt_out = "none"), wide)

  rows$asked <- rows$task > 4
  rows$buys[!rows$asked] <- NA
  x <- c(asc = 0.2, study_tastes)
  expect_close(
    loglik_at(dual_model(available = list(none = ~asked)), rows, x),
    loglik_at(dual_model(), rows[rows$asked, ], x) +
      loglik_at(study_model(), rows[!rows$asked, ], x),
    1e-9
  )
})

test_that("its concepts may be nested", {
  rows <- dual_rows(20)
  x <- c(asc = 0.2, study_tastes, mu = 1.6)
  weight <- matrix(exp(0.2 + study_design(rows) %*% study_tastes), ncol = 3, byrow = TRUE)
  within <- weight[, 1:2]^1.6 / rowSums(weight[, 1:2]^1.6)
  nest <- rowSums(weight[, 1:2]^1.6)^(1 / 1.6)
  total <- nest + weight[, 3]
  best <- t(cbind(within * nest, weight[, 3]) / total)[rows$chosen]
  buys <- rows$buys[rows$chosen]
  model <- dual_model(nests = list(pair = snm_nest(~mu, c("1", "2"))))
  expect_close(
    loglik_at(model, rows, x), sum(log(best * ifelse(buys, total, 1) / (1 + total))), 1e-9
  )
})

test_that("simulated dual responses give back their parameters", {
  rows <- study(250)
  truth <- c(asc = 0.5, study_tastes, sd_asc = 1)
  model <- dual_model(random = c(asc = "normal"))
  fit <- snm_fit(model, with_simulated(rows, model, truth), panel = ~id)
  expect_lt(max(abs(coef(fit)[names(truth)] - truth) / errors_of(fit)[names(truth)]), 3)
})

test_that("dual responses that contradict each other are named with their rows", {
  rows <- dual_rows(2)
  rows$chosen[4:6] <- c(TRUE, FALSE, FALSE)
  refused <- function(column, values, pattern, ...) {
    rows[4:6, column] <- values
    expect_error(snm_fit(dual_model(), rows), pattern, class = "snm_error")
  }
  refused("buys", c(FALSE, FALSE, TRUE), "not bought, but that another is, in situation 2 .row 6")
  refused("buys", c(NA, TRUE, TRUE), "`buys` is missing in row 4")
  refused("buys", 2, "is 2 in rows 4, 5, 6")
  refused("chosen", FALSE, "No concept is the best in situation 2 .rows 4, 5, 6")
  refused("chosen", c(TRUE, FALSE, TRUE), "More than one row is the best in situation 2 .rows 4, 6")
  expect_error(update(dual_model(), opt_out = NULL), "needs `opt_out`", class = "snm_error_model")
})

test_that("a best-worst task may have one answer", {
  skip_if_not_installed("survival")
  rows <- study(60)
  rows$best <- ifelse(rows$task <= 2, NA, rows$chosen)
  rows$worst <- rows$utility == ave(rows$utility, rows$set, FUN = min) & rows$task <= 6
  x <- study_design(rows)
  first <- rows$task > 2
  second <- rows$task <= 6 & !rows$best %in% TRUE
  reference <- stacked_logit(
    c(rows$best[first], rows$worst[second]), rbind(x[first, ], -x[second, ]),
    c(rows$set[first], -rows$set[second])
  )
  fit <- snm_fit(study_model(choice = snm_best_worst(~best, ~worst)), rows)
  expect_close(coef(fit), coef(reference), 1e-5)
  expect_close(summary(fit)$statistics[c("null_loglik", "loglik")], reference$loglik, 1e-7)

  paired <- study_model(choice = snm_best_worst(~best, ~worst, type = "paired"))
  has_both <- rows$task %in% 3:6
  expect_close(
    loglik_at(paired, rows, study_tastes),
    loglik_at(paired, rows[has_both, ], study_tastes) +
      loglik_at(fit$model, rows[!has_both, ], study_tastes),
    1e-9
  )
})
