# Forecasts of snm_quantities().

truth <- c(b = -1, k = 0.5, gamma_a = 1, gamma_c = 0.5, gamma_d = 3, alpha_b = 0.3, mu = 1.6)
model <- basket_model(alpha = list(b = ~alpha_b, c = -0.5), scale = ~mu, outside = "b")
rows <- filled_baskets(model, truth, 150)
fit <- snm_fit(model, rows)
prices <- as.matrix(rows[paste0("p_", goods)])
dearer <- list(p_c = ~ 1.5 * p_c)

test_that("demand for given errors is a general optimizer's, on every instruction set", {
  withr::local_seed(1)
  for (trial in 1:40) {
    n <- sample(2:8, 1)
    outside <- trial %% 2L
    price <- exp(rnorm(n))
    gamma <- replace(exp(rnorm(n)), outside, NA)
    alpha <- if (trial %% 4 < 2) rep(runif(1, -1, 0.9), n) else runif(n, -2, 0.95)
    psi <- rnorm(n)
    errors <- -log(rexp(n))
    budget <- exp(rnorm(1, 1.5))
    inputs <- c(
      0.7, budget, rbind(psi - log(price), price * replace(gamma, outside, 1), 1 / (1 - alpha), 1)
    )
    expected <- barrier_demand(psi + 0.7 * errors, price, gamma, alpha, budget)
    found <- vapply(instruction_sets(), function(simd) {
      spending_given(t(inputs), t(errors), outside, choose_machine(list(simd = simd))) / price
    }, price)
    expect_close(found - expected, 0, 1e-7)
  }
})

test_that("extreme goods still spend the budget, at equal marginal utilities", {
  withr::local_seed(2)
  n <- 2000
  random <- function(sd) matrix(rnorm(6 * n, sd = sd), n)
  for (is_common in c(TRUE, FALSE)) {
    appeal <- random(10)
    shift <- exp(random(3))
    rate <- pmin(exp(random(3)), 1e4)
    if (is_common) rate[] <- rate[, 1]
    inputs <- cbind(1, 10, cbind(appeal, shift, rate, matrix(1, n, 6))[, order(rep(1:6, 4))])
    spent <- spending_given(inputs, 0 * appeal, 0L, choose_machine())
    expect_close(rowSums(spent), 10, 1e-7, relative = TRUE)
    marginal <- appeal - log1p(spent / shift) / rate
    expect_close((apply(marginal, 1, max) - marginal)[spent > 0], 0, 1e-9)
  }
})

test_that("two goods have the closed forms of their chance and their mean", {
  pair <- snm_model(
    list(home = ~0, trips = ~a),
    snm_quantities(
      list(trips = ~trips), 2, price = list(trips = 3), scale = 1.5, outside = "home",
      budget = ~income
    )
  )
  at <- fit_at(pair, data.frame(trips = 0:1, income = c(12, 40)), c(a = -1))
  income <- c(12, 40)
  expect_close(
    predict(at, type = "probability", draws = 2^14), c(1, 1, plogis(1.5 * (log(income / 3) - 1))),
    1e-4
  )
  expected <- vapply(income, function(budget) {
    integrate(function(e) {
      ratio <- exp(-1 + e / 1.5)
      dlogis(e) * pmax(2 * (ratio * budget - 3) / (3 * (1 + 2 * ratio)), 0)
    }, -40, 40, rel.tol = 1e-9)$value
  }, 0)
  expect_close(predict(at, draws = 2^17)[, "trips"], expected, 2e-4, relative = TRUE)
})

test_that("forecasts spend the observed budget, or the one given", {
  expect_close(rowSums(predict(fit, draws = 16) * prices), rows$income, 1e-10)
  unanswered <- rows[!startsWith(names(rows), "n_")]
  expect_close(
    rowSums(predict(fit, unanswered, "spending", budget = ~ 2 * income, draws = 16)),
    2 * rows$income, 1e-10
  )
  expect_close(rowSums(predict(fit, budget = 1:150, draws = 16) * prices), 1:150, 1e-9)
  expect_close(rowSums(predict(fit, type = "share", budget = 7, draws = 16)), 1, 1e-12)
  expect_close(predict(fit, type = "probability", draws = 16)[!rows$open_a, "a"], 0, 0)
  expect_close(rowSums(simulate(fit, seed = 1)$sim_1 * prices), rows$income, 1e-10)
  # What was spent on a good that has since closed goes to the others.
  closed <- predict(fit, transform(rows, open_d = FALSE), "spending", draws = 16)
  expect_close(rowSums(closed[, 1:3]), rows$income, 1e-10)
  expect_close(residuals(fit), as.matrix(rows[paste0("n_", goods)]) - fitted(fit), 1e-12)
  expect_identical(augment.snm_fit(fit)$.fitted_c, fitted(fit)[, "c"])
  expect_error_snapshot(
    predict(fit, unanswered), predict(fit, budget = ~income), predict(fit, budget = 0),
    predict(fit, draws = 0), snm_shares(fit, scenario = list(p_c = ~ p_c * (z < 2))),
    snm_shares(fit, scenario = list(n_c = ~0)),
    predict(snm_fit(offer_model(snm_counts(by_good("n_#"))), offers(20)), budget = 1),
    simulate(model, data = rows, par = replace(truth, "gamma_c", -1))
  )
})

test_that("means and chances are those of simulated amounts, in mixtures too", {
  skip_on_cran()
  classes <- list(one = snm_class(~0), two = snm_class(~m, k = ~k2))
  mixed <- update(model, random = c(b = "normal"), classes = classes)
  within <- update(model,
    define = list(b = ~ m + s * draw("u", level = "situation")), start = c(m = 0, s = 1)
  )
  cases <- list(
    list(model, truth), list(mixed, c(truth, sd_b = 1, m = 0.5, k2 = -2)),
    list(within, c(truth[-1], m = -1, s = 1))
  )
  for (case in cases) {
    few <- rows[c(1, 2, 9), ]
    at <- fit_at(case[[1]], few, case[[2]], draws = snm_draws(1024))
    copies <- rep(1:3, each = 2e4)
    drawn <- as.matrix(simulate(at, newdata = few[copies, ], seed = 1)$sim_1)
    for (type in c("quantity", "probability")) {
      values <- if (type == "quantity") drawn else 1 * (drawn > 0)
      means <- rowsum(values, copies) / 2e4
      errors <- sqrt((rowsum(values^2, copies) / 2e4 - means^2) / 2e4)
      expect_close((predict(at, type = type, draws = 2^16) - means) / (errors + 1e-9), 0, 4)
    }
  }
})

test_that("forecasts are the same for any threads, and differ only by noise between seeds", {
  on_threads <- function(threads) {
    fit$control$threads <- threads
    list(predict(fit), snm_shares(fit, draws = 64))
  }
  expect_identical(on_threads(1L), on_threads(2L))
  gap <- predict(
    fit, type = "share", draws = snm_draws(1024, seed = 2)
  ) - predict(fit, type = "share")
  expect_true(max(abs(gap)) > 0 && max(abs(gap)) < 0.01)
})

test_that("errors of shares and surplus follow from the slopes of the forecasts", {
  richer <- update(model,
    choice = snm_quantities(by_good("n_#"), list(a = ~ exp(g + g_x * x_a)), ~ plogis(a + a_x * x_c),
      by_good("p_#"), ~ exp(m + m_x * x_c)
    ), start = c(g = 0, g_x = 0, a = 0, a_x = 0, m = 0, m_x = 0), random = c(b = "normal")
  )
  changes <- c(dearer, list(x_c = ~ x_c + 0.3, x_a = ~ x_a - 0.5))
  for (own in list(fit, suppressWarnings(snm_fit(richer, rows, draws = snm_draws(4))))) {
    few <- rows[1:12, ]
    x <- coef(own)
    direction <- cos(seq_along(x))
    covariance <- structure(tcrossprod(direction), dimnames = list(names(x), names(x)))
    tables <- function(step) {
      own$coefficients <- x + step * direction
      shares <- function(type) {
        snm_shares(
          own, few, changes, vcov = covariance, type = type, draws = 8
        )[c("change", "change_std_error")]
      }
      surplus <- function(variation) {
        snm_surplus(
          own, changes, newdata = few, vcov = covariance, draws = 8, variation = variation
        )[1:2]
      }
      do.call(
        rbind,
        lapply(
          list(
            shares("quantity"), shares("probability"), surplus("compensating"),
            surplus("equivalent")
          ),
          as.matrix
        )
      )
    }
    expect_close(tables(0)[, 2], abs(tables(1e-6)[, 1] - tables(-1e-6)[, 1]) / 2e-6, 1e-6)
  }
})

test_that("a scenario keeps the budget, as formulas or as rows", {
  shares <- snm_shares(fit, scenario = dearer, type = "spending", draws = 32)
  expect_close(sum(shares$change), 0, 1e-10)
  changed <- transform(rows, p_c = 1.5 * p_c)
  expect_close(
    shares$scenario, colMeans(predict(fit, changed, "spending", budget = ~income, draws = 32)),
    1e-10
  )
  expect_equal(
    snm_shares(
      fit, scenario = changed[!startsWith(names(rows), "n_")], type = "spending", draws = 32
    ),
    shares
  )

  nudged <- snm_shares(
    fit, scenario = list(p_c = ~ p_c * (1 + 1e-6)), type = "quantity", draws = 32
  )
  expect_close(
    snm_elasticities(
      fit, "p_c", of = "quantity", draws = 32
    )$estimate, nudged$change / nudged$share * 1e6, 1e-4
  )
})

test_that("without errors, the surplus is a general optimizer's", {
  for (outside in list("b", NULL)) {
    alpha <- c(0.6, 0.3, -0.5, 0)
    gamma <- replace(c(1, 2, 0.5, 3), goods %in% outside, NA)
    exact <- basket_model(
      gamma = as.list(stats::setNames(gamma, goods)[!is.na(gamma)]), scale = 1e12,
      alpha = as.list(stats::setNames(alpha, goods)), outside = outside
    )
    for (i in which(rows$open_a & rows$open_d)[1:2]) {
      best <- function(row, budget) {
        psi <- offer_utilities(row, -1, 0.5)[1, ]
        amounts <- barrier_demand(psi, unlist(row[paste0("p_", goods)]), gamma, alpha, budget)
        plain_utility(amounts, psi, gamma, alpha)
      }
      needed <- function(row, utility) {
        uniroot(function(budget) best(row, budget) - utility, c(1, 300), tol = 1e-9)$root
      }
      before <- rows[i, ]
      after <- transform(before, p_c = 2 * p_c, x_a = x_a - 1)
      at <- fit_at(exact, before, truth[1:2])
      found <- function(variation) snm_surplus(at, after, draws = 1, variation = variation)$change
      budget <- before$income
      expect_close(found("compensating"), budget - needed(after, best(before, budget)), 1e-6)
      expect_close(found("equivalent"), needed(before, best(after, budget)) - budget, 1e-6)
    }
  }
})

test_that("a rise in a price costs less than the old amount would, and more than the new", {
  skip_on_cran()
  withr::local_seed(3)
  for (trial in 1:12) {
    outside <- if (trial %% 2) "b"
    random <- function(values) as.list(stats::setNames(values, goods))
    extreme <- basket_model(
      gamma = random(exp(rnorm(4, sd = 2))), alpha = random(1 - exp(rnorm(4, -0.5, 1.5))),
      scale = exp(rnorm(1)), outside = outside
    )
    at <- fit_at(extreme, rows, truth[1:2])
    mean_of <- function(variation) snm_surplus(at, dearer, draws = 4, variation = variation)$change
    spent <- snm_shares(at, scenario = dearer, type = "spending", draws = 4)[3, ]
    expect_true(-mean_of("compensating") <= spent$share / 2 + 1e-9 && mean_of("compensating") < 0)
    expect_gte(-mean_of("equivalent"), spent$scenario / 3 - 1e-9)
  }
})

test_that("the surplus follows Shephard's lemma, and counts a gift at its value", {
  expect_close(
    snm_surplus(fit, list(p_c = ~ p_c + 1e-6), draws = 64)$change * 1e6,
    -mean(predict(fit, draws = 64)[, "c"]), 1e-4
  )
  gift <- snm_surplus(fit, list(income = ~ income + 2), newdata = rows, budget = ~income, draws = 8)
  expect_close(unlist(gift[1:2]), c(2, 0), 1e-9)
  expect_warning(snm_surplus(fit, dearer, ~1, draws = 1), "`money` is ignored")
})

test_that("a good that is taken away is valued by what people would pay to keep it", {
  long <- long_baskets(rows)
  choice <- snm_quantities(
    ~n, alpha = list(b = ~alpha_b, c = -0.5), price = ~p, scale = ~mu, outside = "b"
  )
  in_long <- snm_fit(long_offer_model(choice, alternative = ~good), long, panel = ~id)
  in_wide <- snm_fit(model, rows, panel = ~id)
  without <- long[rev(which(long$good != "d")), ]
  expect_message(lost <- snm_surplus(in_long, without, draws = 32), class = "snm_message_variation")
  expect_equal(
    lost, snm_surplus(in_wide, list(open_d = ~FALSE), draws = 32, variation = "equivalent"),
    tolerance = 1e-5
  )
  expect_true(lost$change < 0 && lost$change > -mean(rows$income))
  gained <- snm_surplus(in_long, long, newdata = without, budget = ~income, draws = 32)
  expect_close(gained$change, -lost$change, 1e-9)
  expect_close(
    sum(snm_shares(in_long, without, long, type = "spending", draws = 4)$change), 0, 1e-10
  )
  expect_warning(
    snm_surplus(in_wide, list(open_d = ~FALSE), draws = 1, variation = "compensating"),
    class = "snm_warning_variation"
  )
})

test_that("shards give the forecasts of their rows", {
  paths <- file.path(withr::local_tempdir(), paste0(1:2, ".rds"))
  Map(saveRDS, split(rows, rows$task > 70), paths)
  expect_close(predict(fit, snm_shards(paths), draws = 8), predict(fit, draws = 8), 1e-11)
  expect_equal(
    snm_surplus(
      fit, dearer, newdata = snm_shards(paths), draws = 8
    ), snm_surplus(fit, dearer, draws = 8)
  )
})

test_that("a budget for a conditional forecast leaves the persons' answers as they were", {
  own <- snm_quantities(
    by_good("n_#")[-2], ~g, price = by_good("p_#"), outside = "b", budget = ~income
  )
  mixed <- snm_fit(offer_model(own, random = c(b = "normal")), rows, panel = ~id)
  given <- function(...) predict(mixed, ..., conditional = TRUE, draws = 1)
  expect_close(rowSums(given(type = "spending", budget = 1)), 1, 1e-10)
  new <- transform(rows[1:5, !startsWith(names(rows), "n_")], plan = income)
  expect_close(given(new, budget = ~plan), given()[1:5, ], 1e-9)
})

test_that("a damaged demand gives an R error or a result, never a crash", {
  withr::local_seed(4)
  fit$spec <- with_demand_settings(fit$spec, draws = 2)
  core <- predictor(fit, keep_rows(fit$data, 1:5))$core
  graph <- core$graph
  nodes <- which(graph$operation %in% graph_operations[c("demand", "demand_result")])
  refused <- replicate(200, {
    field <- sample(c("operation", "index", "slot", "constant", "a"), 1)
    at <- sample(nodes, 1)
    if (field == "a") at <- graph$term_start[at] + 1
    core$graph[[field]][at] <- sample(c(-2:5, 20:30), 1)
    fails(.Call(C_expectation_slopes, core, coef(fit), rep(1, 5), NULL, 4L))
  })
  expect_true(any(refused) && !all(refused))
})
