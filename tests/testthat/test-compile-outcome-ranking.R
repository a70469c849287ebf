places <- list(~first, ~second, ~third)
truth <- c(b = -1, k = 0.5, s = 0.7)
rows <- with_simulated(offers(200), offer_model(snm_ranking(places)), truth[1:2])
rows$third[1:40] <- NA
rows$second[1:20] <- NA
rank_of <- function(rows, good) {
  list(rank = apply(rows[c("first", "second", "third")], 1, match, x = good))
}
long <- as_long_offers(rows, rank_of)

test_that("a partial ranking with scales is a product of logits, in every layout", {
  v <- offer_utilities(rows, -1, 0.5)
  plain <- function(scales) {
    sum(vapply(seq_len(nrow(rows)), function(i) {
      left <- v[i, v[i, ] > -Inf]
      order <- stats::na.omit(unlist(rows[i, c("first", "second", "third")]))
      sum(vapply(seq_along(order), function(s) {
        log(proportions(exp(scales[s] * left[!names(left) %in% order[seq_len(s - 1)]]))[[order[s]]])
      }, 0))
    }, 0))
  }
  scales <- list(1, ~s, 0.4)
  rows[paste0("rank_", goods)] <- lapply(goods, function(good) rank_of(rows, good)$rank)
  expect_close(c(
    loglik_at(offer_model(snm_ranking(places, scales)), rows, truth),
    loglik_at(offer_model(snm_ranking(rev(by_good("rank_#")), scales)), rows, truth),
    loglik_at(long_offer_model(snm_ranking(~rank, scales)), long, truth),
    loglik_at(long_offer_model(snm_ranking(~rank, scales), alternative = ~good), long, truth)
  ), plain(c(1, 0.7, 0.4)), 1e-10)

  fit <- snm_fit(long_offer_model(snm_ranking(~rank)), long)
  expect_close(summary(fit)$statistics[["null_loglik"]], plain(c(0, 0, 0)), 1e-10)
  expect_identical(nobs(fit), 200L)
  p <- proportions(exp(offer_utilities(rows, coef(fit)[["b"]], coef(fit)[["k"]])), 1)
  expect_close(predict(fit), p[cbind(long$task, match(long$good, goods))], 1e-12)
  sizes <- ave(long$task, long$task, FUN = length)
  expect_equal(ave(simulate(fit)$sim_1, long$task, FUN = sum), sizes * (sizes + 1) / 2)
})

test_that("best and worst have their plain probabilities", {
  data <- with_simulated(offers(100), offer_model(snm_best_worst(~best, ~worst)), truth[1:2])
  marked <- as_long_offers(data, function(rows, good) rows[c("best", "worst")] == good)
  for (type in c("sequential", "paired")) {
    fit <- snm_fit(offer_model(snm_best_worst(~best, ~worst, ~mu, type)), data)
    x <- as.list(coef(fit))
    pairs <- apply(offer_utilities(data, x$b, x$k), 1, simplify = FALSE, function(v) {
      pair <- outer(exp(v), ifelse(v > -Inf, exp(-x$mu * v), 0)) * (1 - diag(4))
      given_best <- pair / pmax(rowSums(pair), 1e-300)
      if (type == "paired") pair / sum(pair) else proportions(exp(v)) * given_best
    })
    chosen <- mapply(function(p, best, worst) p[best, worst], pairs, data$best, data$worst)
    expect_close(logLik(fit), sum(log(chosen)), 1e-10)
    expect_close(predict(fit), t(sapply(pairs, rowSums)), 1e-12)
    expect_close(predict(fit, type = "worst"), t(sapply(pairs, colSums)), 1e-12)
    n_open <- rowSums(data[paste0("open_", goods)])
    expect_close(summary(fit)$statistics[["null_loglik"]], -sum(log(n_open * (n_open - 1))), 1e-10)
    by_formula <- snm_fit(
      snm_best_worst(best, worst, scale = ~mu, type = type) ~ x + I(z * (good == "b")) | 0, marked,
      situation = ~task
    )
    expect_close(coef(by_formula), coef(fit), 1e-4)
  }
})

test_that("the game ranking agrees with mlogit", {
  fit <- snm_fit(snm_ranking(ch) ~ own | hours + age, outcome_data("game"),
    situation = ~chid, alternative = ~platform, reference = "PC"
  )
  expect_reference(
    fit, -516.552027, c(own = 0.96337, "(Intercept):Xbox" = 2.7338),
    c(own = 0.1903961, "(Intercept):Xbox" = 1.5360982)
  )
  expect_identical(nobs(fit), 91L)
  expect_length(coef(update(fit, . ~ . | . - age)), 11)
})

test_that("the drugs' rankings and their best and worst have the known optima", {
  drugs <- outcome_data("apollo_drugchoice")
  utilities <- lapply(c(a = 1, b = 2, c = 3, d = 4), function(j) {
    as.formula(gsub("#", j, paste(
      "~ b_brand * brand_# + b_country * country_# + b_char * char_# +",
      "b_side * side_effects_# + b_price * price_#"
    )))
  })
  fit_to <- function(choice) snm_fit(snm_model(utilities, choice, codes = 1:4), drugs)
  expect_reference(
    fit_to(snm_ranking(list(~best, ~second_pref, ~third_pref), list(1, ~s2, ~s3))), -27152.528607,
    c(b_price = -0.70340, s2 = 0.76086, s3 = 0.45524), c(b_price = 0.01504, s2 = 0.0205)
  )
  expect_reference(
    fit_to(snm_best_worst(~best, ~worst, ~mu)), -20791.235805,
    c(b_price = -0.71648, mu = 0.67892), c(mu = 0.0195)
  )
})

test_that("bad ranks, bests and worsts are named with their rows", {
  two <- data.frame(task = rep(1:2, each = 3), good = goods[1:3], x = 1:6, z = 1, open = TRUE)
  ranked <- function(rank, ..., scales = NULL) {
    model <- long_offer_model(snm_ranking(~rank, scales), available = ~open)
    snm_fit(model, transform(cbind(two, rank = c(1:3, rank)), ...))
  }
  marked <- function(best, worst, ...) {
    data <- cbind(two, best = c(1, 0, 0, best), worst = c(0, 0, 1, worst))
    model <- long_offer_model(snm_best_worst(~best, ~worst), available = ~open)
    snm_fit(model, transform(data, ...))
  }
  wide <- function(column, value) {
    rows[3, column] <- value
    snm_fit(offer_model(snm_ranking(places)), rows)
  }
  expect_error_snapshot(
    ranked(c(1, 1, 3)), ranked(c(1, 3, NA)), ranked(c(1, 2.5, 2.5)), ranked(c(0, 1, 2)),
    ranked(rep(NA, 3)), ranked(1:3, open = x < 6), ranked(1:3, scales = 1), ranked(goods[1:3]),
    wide("second", rows$first[3]), wide("third", "c"), wide("second", "e"), wide("first", NA),
    marked(c(1, 0, 0), c(1, 0, 0)), marked(c(0, 0, 0), c(0, 0, 0)), marked(c(1, 1, 0), c(0, 0, 1)),
    marked(c(1, 0, 0), c(0, 0, 1), open = x < 6)
  )
})

test_that("the diagnosis names a free first scale and an alternative that is always last", {
  expect_warning(
    snm_fit(offer_model(snm_ranking(places, list(~s, ~s, ~s))), rows), "needs a fixed scale",
    class = "snm_warning_identification"
  )
  last <- data.frame(task = rep(1:20, each = 3), good = goods[1:3], rank = c(1, 2, 3, 2, 1, 3))
  expect_warning(
    snm_fit(snm_ranking(rank) ~ 1, last, situation = ~task, alternative = ~good),
    "`c` is never chosen",
    class = "snm_warning_separation"
  )
})
