# What is made of a posterior's draws, against the same sums in plain R.

tastes <- c(b = "normal", k = "uniform")
rows <- with_simulated(
  offers(200), offer_model(~choice, random = tastes), c(b = -1, k = 1, sd_b = 1, sd_k = 1), "choice"
)
plain <- short_posterior(offer_model(~choice), rows, iterations = 150)
mixed <- short_posterior(
  offer_model(~choice, random = tastes), rows,
  panel = ~id, iterations = 100, person_draws = 50
)
dearer <- list(x_b = ~ x_b + 1)

probabilities <- function(rows, b, k) {
  v <- b * as.matrix(rows[paste0("x_", goods)]) + k * outer(rows$z, goods == "b")
  unname(proportions(exp(v) * as.matrix(rows[paste0("open_", goods)]), 1))
}

describe <- function(values, level = 0.95) {
  unname(t(apply(rbind(values), 1, function(x) {
    c(mean(x), sd(x), quantile(x, (1 + c(-1, 1) * level) / 2))
  })))
}

cells <- function(table, columns) unname(as.matrix(table[columns]))
summaries <- c("estimate", "std_error", "lower", "upper")

test_that("the draws have one shape everywhere, and survive saving", {
  x <- as.matrix(mixed)
  expect_identical(dim(as.array(mixed)), c(100L, 2L, 4L))
  expect_identical(colnames(x), c("b", "k", "sd_b", "sd_k"))
  expect_identical(unname(x[101:200, ]), unname(as.array(mixed)[, 2, ]))
  expect_equal(coef(mixed), colMeans(x))
  expect_equal(vcov(mixed), cov(x))
  expect_equal(unname(confint(mixed, level = 0.8)), describe(t(x), 0.8)[, 3:4])
  expect_equal(unname(summary(mixed)$coefficients[, 1:4]), describe(t(x)))
  expect_identical(nobs(mixed), 200L)
  again <- unserialize(serialize(mixed, NULL))
  expect_identical(snm_shares(again, conditional = TRUE), snm_shares(mixed, conditional = TRUE))
  expect_output(print(mixed), "sd_b +student_t\\(3, 0, [0-9.]+\\), above 0 \\(default\\)")
  expect_error(snm_bootstrap(plain), "not a posterior", class = "snm_error_argument")
  expect_error(AIC(plain), "loo::loo", class = "snm_error_argument")
  expect_error(snm_shares(plain, vcov = "robust"), "no `vcov`", class = "snm_error_argument")
})

test_that("forecasts, ratios and tables carry the draws' uncertainty", {
  x <- as.matrix(plain)
  over_draws <- function(fun) apply(x, 1, function(draw) fun(draw[["b"]], draw[["k"]]))
  shares <- function(rows) over_draws(function(b, k) colMeans(probabilities(rows, b, k)))
  found <- snm_shares(plain, scenario = dearer, level = 0.9)
  expect_equal(cells(found, c("share", summaries[-1])), describe(shares(rows), 0.9))
  expect_equal(
    cells(found, c("change", paste0("change_", summaries[-1]))),
    describe(shares(transform(rows, x_b = x_b + 1)) - shares(rows), 0.9)
  )
  each <- describe(over_draws(function(b, k) probabilities(rows[1:3, ], b, k)))
  expect_equal(c(predict(plain, rows[1:3, ])), each[, 1])
  expect_equal(unname(sapply(predict(plain, rows[1:3, ], interval = TRUE), c)), each)
  expect_error(predict(plain, type = "choice", interval = TRUE), class = "snm_error_argument")
  expect_equal(cells(snm_delta(plain, ~ k / b), summaries), describe(x[, "k"] / x[, "b"]))
  expect_equal(cells(snm_wtp(plain, "k", "b"), summaries), describe(-x[, "k"] / x[, "b"]))
  table <- snm_table(plain, format = "data.frame")
  expect_equal(cells(table, summaries[1:2]), describe(t(x))[, 1:2])
  expect_match(snm_table(plain, snm_fit(plain$model, rows)), "posterior +hessian", all = FALSE)
  slopes <- over_draws(function(b, k) {
    p <- probabilities(rows, b, k)[, 2]
    mean(b * p * (1 - p))
  })
  expect_equal(
    cells(snm_elasticities(plain, "x_b", type = "marginal")[2, ], summaries), describe(slopes),
    tolerance = 1e-6
  )
})

test_that("an elasticity is the ratio in each draw", {
  x <- as.matrix(plain)
  far <- transform(rows[1, ], x_b = 8)
  known <- apply(x, 1, function(draw) 8 * draw[1] * (1 - probabilities(far, draw[1], draw[2])[2]))
  for (by_row in c(FALSE, TRUE)) {
    found <- snm_elasticities(plain, "x_b", far, by_row = by_row)
    expect_equal(cells(found[2, ], summaries), describe(known), tolerance = 1e-6)
  }
})

test_that("a population's forecast integrates over its tastes in each draw", {
  grid <- expand.grid(b = qnorm(ppoints(100)), k = 2 * ppoints(20) - 1)
  shelf <- rows[rep(1, nrow(grid)), ]
  known <- apply(as.matrix(mixed), 1, function(x) {
    colMeans(probabilities(shelf, x[1] + x[3] * grid$b, x[2] + x[4] * grid$k))
  })
  found <- snm_shares(mixed, rows[1, ])
  expect_close(cells(found, c("share", summaries[-1])), describe(known), 2e-3)
})

test_that("a market simulator uses each respondent's own draws", {
  persons <- mixed$persons
  x <- as.matrix(mixed)[persons$rows, ]
  b <- t(x[, "b"] + x[, "sd_b"] * t(persons$kept[, 1, ]))
  k <- t(x[, "k"] + x[, "sd_k"] * t(2 * pnorm(persons$kept[, 2, ]) - 1))
  table <- snm_conditionals(mixed)
  expect_close((rowMeans(b) - table$b_mean) / table$b_sd, 0 * table$b_sd, 0.7)
  expect_close((rowMeans(k) - table$k_mean) / table$k_sd, 0 * table$k_sd, 0.7)

  some <- rows[c(77, 3, 150, 4), ]
  own <- sapply(1:50, function(draw) probabilities(some, b[some$id, draw], k[some$id, draw]))
  expect_equal(c(predict(mixed, some, conditional = TRUE)), rowMeans(own))
  shelf <- rows[5, names(rows) != "id"]
  everyone <- sapply(1:50, function(draw) {
    colMeans(probabilities(shelf[rep(1, 40), ], b[, draw], k[, draw]))
  })
  expect_equal(
    cells(snm_shares(mixed, shelf, conditional = TRUE), c("share", summaries[-1])),
    describe(everyone)
  )
  expect_error(
    predict(mixed, cbind(shelf, id = 99), conditional = TRUE), "person 99",
    class = "snm_error_person"
  )
  expect_error(
    snm_shares(mixed, scenario = rows[names(rows) != "id"], conditional = TRUE),
    "in both or in neither",
    class = "snm_error_column"
  )
  longer <- short_posterior(mixed$model, rows, panel = ~id, iterations = 500)
  expect_close(
    as.matrix(snm_conditionals(longer, rows)[-1]), as.matrix(snm_conditionals(longer)[-1]), 0.2
  )
})

test_that("persons are found whatever the type of their ids", {
  mixed$persons$table$id <- 100000L * as.integer(mixed$persons$table$id)
  expect_identical(
    predict(mixed, transform(rows[1:2, ], id = 1e5), conditional = TRUE),
    predict(mixed, transform(rows[1:2, ], id = 100000L), conditional = TRUE)
  )
})

test_that("without a panel, a scenario and its baseline have the same respondents", {
  posterior <- short_posterior(
    offer_model(~choice, random = c(b = "normal")), rows[1:40, ],
    chains = 1, iterations = 10
  )
  shares <- snm_shares(posterior, scenario = list(x_b = ~ x_b + 1e-9), conditional = TRUE)
  expect_lt(max(abs(shares$change)), 1e-7)
  x <- as.matrix(posterior)[posterior$persons$rows, ]
  own <- sapply(1:10, function(draw) {
    b <- x[draw, "b"] + x[draw, "sd_b"] * posterior$persons$kept[, 1, draw]
    probabilities(rows[1:40, ], b, x[draw, "k"])
  })
  expect_equal(c(predict(posterior, conditional = TRUE)), rowMeans(own))
})

test_that("a person's integral is right in the far draws of a wide lognormal posterior", {
  few <- withr::with_seed(3, data.frame(id = rep(1:6, each = 4), x = rnorm(24), y = rnorm(24) > 0))
  model <- snm_model(list(no = ~0, yes = ~ b * x), ~ 1 * y,
    codes = c(no = 0, yes = 1), random = c(b = "lognormal")
  )
  posterior <- short_posterior(model, few, panel = ~id, chains = 1, iterations = 4)
  posterior$chains[, 1, ] <- x <- cbind(c(-8, -7, -22, 0), c(0.001, 8, 1, 1.5))
  posterior$coefficients[] <- c(-4, 2)
  parts <- lapply(1:4, function(draw) {
    b <- exp(x[draw, 1] + x[draw, 2] * qnorm(ppoints(4000)))
    chosen <- plogis(outer((2 * few$y - 1) * few$x, b), log.p = TRUE)
    likelihoods <- exp(rowsum(chosen, few$id))
    yes <- rowSums(likelihoods[few$id, ] * plogis(outer(few$x, b))) / rowSums(likelihoods)[few$id]
    list(loglik = log(rowMeans(likelihoods)), yes = yes)
  })
  found <- asNamespace("snmchoice")$pointwise_loglik(posterior, 1:4)
  expect_close(found, unname(t(sapply(parts, `[[`, "loglik"))), 0.01)
  expect_close(
    predict(posterior, few, conditional = few)[, "yes"],
    unname(rowMeans(sapply(parts, `[[`, "yes"))), 0.01
  )
})

test_that("the posterior package takes the draws, and agrees on their mixing", {
  skip_if_not_installed("posterior")
  expect_identical(posterior::variables(posterior::as_draws_df(mixed)), names(coef(mixed)))
  odd <- withr::with_seed(1, array(cumsum(rnorm(606)) / 5 + round(rt(606, 2)), c(101, 3, 2)))
  odd[, , 2] <- round(odd[, , 2])
  for (draws in list(as.array(mixed), as.array(plain), odd)) {
    theirs <- suppressWarnings(apply(draws, 3, function(x) {
      c(posterior::rhat(x), posterior::ess_bulk(x), posterior::ess_tail(x))
    }))
    ours <- asNamespace("snmchoice")$mixing_table(draws)
    expect_close(unname(ours), unname(t(theirs)), 0.01, relative = TRUE)
    expect_equal(unname(ours[, 1]), unname(theirs[1, ]))
  }
})

test_that("coda and loo take a posterior", {
  skip_if_not_installed("coda")
  skip_if_not_installed("loo")
  chains <- coda::as.mcmc.list(plain)
  expect_equal(summary(chains)$statistics[, "Mean"], coef(plain))
  expect_identical(coda::nchain(chains), 2L)
  chosen <- cbind(1:200, match(rows$choice, goods))
  known <- t(apply(as.matrix(plain), 1, function(x) log(probabilities(rows, x[1], x[2])[chosen])))
  expect_equal(loo::waic(plain)$estimates, loo::waic(known)$estimates)
  relative <- loo::relative_eff(exp(known), rep(1:2, each = 150))
  expect_equal(loo::loo(plain)$estimates, loo::loo(known, r_eff = relative)$estimates)
  by_person <- suppressWarnings(loo::waic(mixed, n_draws = 20))
  expect_identical(nrow(by_person$pointwise), 40L)
})

test_that("plots show the chosen draws, and leave the device as it was", {
  withr::local_pdf(NULL)
  before <- par("mfrow", "mar")
  expect_identical(plot(mixed), as.array(mixed))
  expect_identical(plot(mixed, "density", "sd_b"), as.array(mixed)[, , "sd_b", drop = FALSE])
  expect_identical(par("mfrow", "mar"), before)
  expect_error(plot(mixed, parm = "sd"), class = "snm_error_name")
})
