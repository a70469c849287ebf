data <- random_choices(900, persons = 90)
long <- as_long(data)
draws <- snm_draws(64)
fits <- lapply(family_models(), snm_fit, data, panel = ~id, draws = draws)
logit <- fits$logit
unlabelled <- data[names(data) != "choice"]

test_that("a logit's predictions equal plain R, on new rows in their order", {
  rows <- unlabelled[c(9, 2, 500, 2), ]
  utilities <- ifelse(matrix_of(rows, "av"), plain_utilities(rows, coef(logit)), NA)
  expected <- exp(plain_logit(utilities, !is.na(utilities)))
  expect_close(predict(logit, rows), expected, 1e-14)
  expect_identical(colnames(predict(logit, rows)), c("a", "b", "c"))
  expect_equal(predict(logit, rows, "utility"), utilities, ignore_attr = TRUE, tolerance = 1e-14)
  expect_close(predict(logit, rows, "logsum"), log(rowSums(exp(utilities), na.rm = TRUE)), 1e-14)
  expect_identical(predict(logit, rows, "choice"), factor(letters[max.col(expected)], letters[1:3]))
  expect_close(predict(logit, rows[1, ]), expected[1, ], 1e-14)
  expect_close(
    residuals(logit, outcome = FALSE), outer(data$choice, letters[1:3], "==") - predict(logit),
    1e-15
  )
  expect_close(residuals(logit), 1 - predict(logit)[chosen_cells(data)], 1e-15)
})

test_that("long data get a value for each row, in any order", {
  shuffled <- long[withr::with_seed(1, sample(nrow(long))), ]
  for (model in list(long_model(), long_model(~ b_x * x + b_z * z + asc * alt))) {
    fit <- snm_fit(model, shuffled)
    cells <- cbind(shuffled$task, match(shuffled$alt, letters))
    tasks <- unique(shuffled$task)
    expect_close(predict(fit), predict(logit)[cells], 1e-5)
    expect_close(
      predict(fit, shuffled[names(shuffled) != "chosen"], "utility"),
      predict(logit, type = "utility")[cells], 1e-4
    )
    expect_identical(predict(fit, type = "choice"), predict(logit, type = "choice")[tasks])
    expect_close(fitted(fit), fitted(logit)[tasks], 1e-5)
    expect_close(
      predict(fit, data.frame(task = 1, alt = c("c", "b"), x = 0, z = 0))[1],
      plogis(coef(fit)[["asc_c"]] - coef(fit)[["asc_b"]]), 1e-14
    )
    expect_close(snm_shares(fit)$share, colMeans(predict(logit)), 1e-5)
  }
})

test_that("every family's probabilities match its likelihood, and sum to 1 at any utilities", {
  for (name in setdiff(names(fits), "hybrid")) {
    fit <- snm_fit(
      family_models()[[name]], data,
      draws = draws, start = fits[[name]], control = snm_control(max_iterations = 0)
    ) |> suppressWarnings()
    expect_close(sum(log(fitted(fit))), logLik(fit), 1e-9)
  }
  x <- startsWith(names(unlabelled), "x_")
  for (fit in fits) {
    for (size in c(1, 1e4, 1e200)) {
      expect_close(
        rowSums(predict(fit, replace(unlabelled, x, round(unlabelled[x]) * size))), 1, 1e-13
      )
    }
    expect_close(logLik(fit, data), logLik(fit), 1e-9)
  }
  held_out <- logLik(logit, newdata = data[1:50, ])
  expect_close(held_out, sum(log(fitted(logit)[1:50])), 1e-10)
  expect_identical(attr(held_out, "nobs"), 50L)
})

test_that("the logsum's slope in a utility is that alternative's probability", {
  for (fit in fits[c("nested", "crossed", "mixed", "classes")]) {
    logsum <- function(shift) {
      predict(fit, transform(data, z_b = z_b + shift / coef(fit)[["b_z"]]), "logsum")
    }
    expect_close((logsum(1e-5) - logsum(-1e-5)) / 2e-5, predict(fit)[, "b"], 1e-8)
  }
})

test_that("new data use the fit's constants and levels", {
  rows <- transform(data, kind = letters[region + 1])
  utility <- ~ p * poly(z_a, 2)[, 2] + s * scale(x_a) + m * (x_b - mean(x_b))^2 + k * kind +
    g * cut(z_b, 3)
  fit <- snm_fit(snm_model(list(a = utility, b = ~0, c = ~0), ~choice), rows)
  some <- which(rows$kind == "c")[1:3]
  expect_close(predict(fit, rows[some, ]), predict(fit)[some, ], 1e-14)
  expect_error(predict(fit, transform(rows, kind = "z")), "`z`", class = "snm_error_level")
  expect_error(predict(fit, rows[names(rows) != "z_a"]), "`z_a`", class = "snm_error_column")
  expect_error(predict(fit, transform(rows, x_a = NA)), class = "snm_error_missing")
  expect_close(predict(fit, cbind(rows, p = 1)), predict(fit), 0)

  formula <- snm_fit(
    chosen ~ poly(x, 2) + scale(z) | factor(region), long,
    situation = ~task, alternative = ~alt
  )
  expect_close(predict(formula, long[long$task < 4, ]), predict(formula)[long$task < 4], 1e-14)
  expect_error(predict(formula, transform(long, region = 9)), "`9`", class = "snm_error_level")
})

test_that("conditional predictions follow Bayes' rule", {
  last <- !duplicated(data$id, fromLast = TRUE)
  for (fit in fits[c("mixed", "classes", "hybrid")]) {
    # P(last choice | earlier ones) is the ratio of the two likelihoods.
    given_earlier <- predict(fit, unlabelled[last, ], conditional = data[!last, ])
    expect_close(
      sum(log(given_earlier[chosen_cells(data[last, ])])), logLik(fit) - logLik(fit, data[!last, ]),
      1e-9
    )
    expect_close(
      predict(fit, unlabelled, conditional = TRUE), predict(fit, conditional = TRUE), 1e-12
    )
  }
  strangers <- transform(unlabelled[1:5, ], id = -id)
  expect_close(
    predict(fits$mixed, strangers, conditional = TRUE), predict(fits$mixed, strangers), 1e-14
  )
  stacked <- snm_fit(long_model(random = c(b_x = "normal")), long, panel = ~id, draws = draws)
  some <- long[long$task %in% 1:9, ]
  expect_close(
    predict(stacked, some, conditional = TRUE),
    predict(fits$mixed, conditional = TRUE)[cbind(some$task, match(some$alt, letters))], 1e-4
  )
})

test_that("simulated choices have the model's probabilities, and persons keep their tastes", {
  for (fit in fits[c("crossed", "mixed", "classes")]) {
    simulated <- simulate(fit, 300, seed = 1)
    p <- predict(fit)[, "b"]
    expect_close(mean(simulated == "b"), mean(p), 0.005)
    expect_gt(cor(rowMeans(simulated == "b"), p), 0.99)
    expect_false(any(simulated[!data$av_b, ] == "b"))
  }
  withr::local_seed(1)
  seed <- .Random.seed
  expect_identical(simulate(logit, seed = 2), simulate(logit, seed = 2))
  expect_identical(.Random.seed, seed)
  marks <- simulate(long_model(), data = long, par = coef(logit))$sim_1
  expect_close(tapply(marks, long$task, sum), 1, 0)
  loyal <- snm_model(
    list(a = ~0, b = ~b), ~choice,
    classes = list(one = snm_class(~0, b = ~ -50), two = snm_class(~0))
  )
  choices <- simulate(loyal, data = data, par = c(b = 50), panel = ~id)$sim_1
  expect_setequal(tapply(choices == "b", data$id, mean), 0:1)
  expect_error(simulate(model_of(), data = data, par = c(b_x = 1)), "b_z", class = "snm_error_name")
})

test_that("shares and surplus have the values and errors of plain R", {
  fit <- snm_fit(model_of(), data, weights = w)
  dearer <- transform(data, z_b = 1.5 * z_b)
  mean_of <- function(values) colSums(data$w * cbind(values)) / sum(data$w)
  shares <- function(x, rows) {
    mean_of(exp(plain_logit(plain_utilities(rows, x), matrix_of(rows, "av"))))
  }
  logsum <- function(x, rows) {
    mean_of(log(rowSums(exp(plain_utilities(rows, x)) * matrix_of(rows, "av"))))
  }
  expect_delta <- function(estimate, error, fun) {
    slopes <- rbind(numeric_slopes(fun, coef(fit)))
    expect_close(estimate, fun(coef(fit)), 1e-13)
    expect_close(error, sqrt(diag(slopes %*% vcov(fit) %*% t(slopes))), 1e-6, relative = TRUE)
  }
  table <- snm_shares(fit, scenario = list(z_b = ~ 1.5 * z_b))
  expect_delta(table$share, table$std_error, function(x) shares(x, data))
  expect_delta(
    table$change, table$change_std_error, function(x) shares(x, dearer) - shares(x, data)
  )
  expect_close(table$change_upper - table$change, qnorm(0.975) * table$change_std_error, 1e-15)
  expect_equal(snm_shares(fit, data, dearer), table)
  expect_close(snm_shares(logit, data, weights = w)$share, mean_of(predict(logit)), 1e-14)
  surplus <- snm_surplus(fit, dearer, ~ -b_z)
  expect_delta(
    surplus$change, surplus$std_error,
    function(x) (logsum(x, dearer) - logsum(x, data)) / -x[["b_z"]]
  )
  expect_error(snm_shares(fit, scenario = list(z_bb = ~1)), "`z_b`", class = "snm_error_column")

  # A fee on every alternative costs just that fee, whatever money is worth to each person.
  random <- snm_fit(
    model_of(random = c(b_z = "negative_lognormal"), fixed = c(sd_b_z = 0.5)), data,
    draws = draws
  )
  expect_close(
    snm_surplus(random, list(z_a = ~ z_a + 2, z_b = ~ z_b + 2, z_c = ~ z_c + 2), ~ -b_z)$change, -2,
    1e-12
  )
})

test_that("a logit's elasticities have their closed forms", {
  p <- predict(logit)
  own <- col(p) == 2
  slope <- coef(logit)[["b_z"]] * data$av_b * (own - p[, 2])
  by_row <- snm_elasticities(logit, "z_b", by_row = TRUE)
  expect_identical(is.na(by_row$estimate), c(p == 0))
  expect_close(by_row$estimate[p > 0], (slope * data$z_b)[p > 0], 1e-8)
  expect_close(
    snm_elasticities(logit, "z_b")$estimate, colSums(p * slope * data$z_b) / colSums(p), 1e-9
  )
  marginal <- snm_elasticities(logit, c("x_a", "z_b"), type = "marginal")[4:6, ]
  expect_close(marginal$estimate, colMeans(p * slope), 1e-9)
  slopes <- numeric_slopes(function(x) {
    p <- exp(plain_logit(plain_utilities(data, x), matrix_of(data, "av")))
    colMeans(x[["b_z"]] * p * (own - p[, 2]) * data$av_b)
  }, coef(logit))
  expect_close(
    marginal$std_error, sqrt(diag(slopes %*% vcov(logit) %*% t(slopes))), 1e-4,
    relative = TRUE
  )
  stacked <- snm_elasticities(snm_fit(long_model(), long), "z")
  expect_close(
    stacked$estimate[stacked$changed == "b"], snm_elasticities(logit, "z_b")$estimate, 1e-5
  )
})

test_that("every family's elasticities equal differences of its shares", {
  for (fit in fits) {
    share <- function(factor) log(colMeans(predict(fit, transform(data, z_c = z_c * exp(factor)))))
    expect_close(snm_elasticities(fit, "z_c")$estimate, numeric_slopes(share, 0, 1e-3), 1e-8)
  }
  personal <- snm_fit(chosen ~ x | income, long, situation = ~task, alternative = ~alt)
  share <- function(shift) snm_shares(personal, transform(long, income = income + shift))$share
  expect_close(
    snm_elasticities(personal, "income", type = "marginal")$estimate,
    numeric_slopes(share, 0, 1e-3), 1e-8
  )
  stepped <- snm_fit(model_of(quote(b * x * (region == 3))), data)
  expect_error(snm_elasticities(stepped, "region"), "jump", class = "snm_error_expression")
})

test_that("willingness to pay has the errors of a fit in that space", {
  fit <- snm_fit(yogurt_model(), yogurt)
  wtp <- snm_wtp(fit, c("b_feat", "b_hiland"), "b_price")
  expect_close(
    cbind(wtp$estimate, wtp$std_error), known$yogurt_wtp[c("w_feat", "w_hiland"), 1:2], 1e-4,
    relative = TRUE
  )
  k <- -1
  delta <- snm_delta(fit, ratio = ~ .env$k * b_feat / b_price, function(x) exp(x[1:2]))
  expect_equal(delta[1, -1], wtp[1, -1])
  expect_close(delta$std_error[2:3], (exp(coef(fit)) * errors_of(fit))[1:2], 1e-6, relative = TRUE)
  expect_error(snm_delta(fit, ~ b_feet / b_price), "`b_feat`", class = "snm_error_name")
})

test_that("random ratios have their quantiles, and classes their own ratios", {
  probs <- c(0.05, 0.5, 0.9)
  wtp <- snm_wtp(fits$mixed, "b_x", "b_z", probs = probs)
  exact <- snm_delta(
    fits$mixed, function(x) -(x[["b_x"]] + qnorm(probs) * x[["sd_b_x"]]) / x[["b_z"]]
  )
  expect_close(cbind(wtp$estimate, wtp$std_error), cbind(exact$estimate, exact$std_error), 1e-3)
  both <- snm_fit(
    model_of(random = c(b_x = "lognormal", b_z = "negative_lognormal"), fixed = c(sd_b_z = 0.4)),
    data,
    panel = ~id, draws = draws
  )
  wtp <- snm_wtp(both, "b_x", "b_z", probs = probs)
  exact <- snm_delta(
    both, function(x) exp(x[["b_x"]] - x[["b_z"]] + qnorm(probs) * sqrt(x[["sd_b_x"]]^2 + 0.16))
  )
  expect_close(wtp$estimate, exact$estimate, 3e-3, relative = TRUE)
  expect_close(wtp$std_error, exact$std_error, 0.02, relative = TRUE)
  x <- coef(fits$classes)
  expect_close(
    snm_wtp(fits$classes, "b_x", "b_z", units = 2)$estimate, c(0, -2 * x[["b_x"]] / x[["b_z"]]),
    1e-12
  )
})

test_that("the bootstrap agrees with the sandwich for rows, persons and clusters", {
  fit <- snm_fit(swissmetro_model(), commuters, panel = ~ID, cluster = ~ ID %/% 3)
  withr::local_seed(1)
  expected <- list(
    row = known$sm_logit[, 3], person = known$sm_logit[, 5], cluster = errors_of(fit)
  )
  for (by in names(expected)) {
    expect_close(snm_bootstrap(fit, 300, by)$std_error, expected[[by]], 0.15, relative = TRUE)
  }
  expect_close(
    snm_bootstrap(fits$mixed, 100)$std_error, errors_of(fits$mixed, "robust"), 0.3,
    relative = TRUE
  )
  expect_error(snm_bootstrap(fits$mixed, by = "row"), class = "snm_error_argument")
  rare <- snm_fit(
    snm_model(list(no = ~0, yes = ~asc), ~y), data.frame(y = rep(c("no", "yes"), c(30, 1)))
  )
  expect_warning(snm_bootstrap(rare, 30), class = "snm_warning_bootstrap")
})

test_that("anova() tests nested fits, and refuses other data", {
  test <- anova(logit, fits$mixed)
  statistic <- 2 * (fits$mixed$loglik - logit$loglik)
  expect_close(
    unlist(test[2, 3:5]), c(1, statistic, pchisq(statistic, 1, lower.tail = FALSE)), 1e-12
  )
  expect_s3_class(anova(snm_fit(model_of(), data[900:1, ]), fits$nested), "anova")
  other <- transform(data, choice = simulate(logit, seed = 1)$sim_1)
  others <- list(
    snm_fit(model_of(), data[-1, ]), snm_fit(model_of(), other),
    snm_fit(model_of(), data, weights = w), fits$hybrid,
    snm_fit(model_of(), other, control = snm_control(keep_data = FALSE))
  )
  for (fit in others) expect_error(anova(fits$mixed, fit), class = "snm_error_comparison")
  expect_warning(anova(fits$nested, fits$mixed), class = "snm_warning_comparison")
})

test_that("a saved fit works in a new process, without its data or workspace", {
  skip_if_not_installed("callr")
  # valgrind rounds R's long doubles to doubles, but not those of the new process.
  fine_sum <- function() sum(c(1, 2^-60, -1))
  skip_if(fine_sum() != callr::r(fine_sum), "the two processes differ in precision")
  path <- withr::local_tempfile()
  saveRDS(fits, path)
  use <- function(path) {
    loadNamespace("snmchoice")
    lapply(readRDS(path), function(fit) {
      list(
        stats::predict(fit), snmchoice::snm_shares(fit), snmchoice::snm_wtp(fit, "b_x", "b_z"),
        stats::simulate(fit, seed = 1), stats::coef(stats::update(fit, start = fit)),
        summary(fit)$coefficients
      )
    })
  }
  expect_equal(suppressWarnings(use(path)), callr::r(use, list(path)), tolerance = 1e-12)
})

test_that("new data get the fit's levels and units, and a transformation that moves is announced", {
  rows <- transform(
    data,
    size = cut(z_a, c(0, 1, 2, 3), c("lo", "mid", "hi")), wait = as.difftime(z_b, units = "mins")
  )
  fit <- snm_fit(
    snm_model(
      list(a = ~ s * as.numeric(size) + r * relevel(size, "hi") * x_a, b = ~ t * wait, c = ~0),
      ~choice
    ), rows
  )
  some <- which(rows$size == "mid")[1:2]
  changed <- transform(
    rows[some, ],
    size = factor(as.character(size)), wait = as.difftime(z_b / 60, units = "hours")
  )
  expect_close(predict(fit, changed), predict(fit)[some, ], 1e-14)
  expect_error(predict(logit, transform(data, x_a = factor(x_a > 0))), class = "snm_error_type")
  expect_error(predict(logit, data = data[1:2, ]), class = "snm_error_argument")

  standardise <- function(x) (x - mean(x)) / sd(x)
  fit <- snm_fit(chosen ~ standardise(x), long, situation = ~task, alternative = ~alt)
  expect_warning(
    predict(fit, long[long$task == 1, ]), "standardise",
    class = "snm_warning_transformation"
  )
  expect_warning(
    snm_shares(fit, scenario = list(x = ~ 2 * x)),
    class = "snm_warning_transformation"
  )
  relative <- snm_fit(chosen ~ I(z / ave(z, task)), long, situation = ~task, alternative = ~alt)
  expect_close(
    expect_silent(predict(relative, long[long$task == 1, ])), predict(relative)[long$task == 1],
    1e-14
  )
})

test_that("a scenario's rows are the baseline's, under its weights", {
  fit <- snm_fit(long_model(), long, weights = w)
  bare <- long[rev(seq_len(nrow(long))), c("task", "alt", "x", "z")]
  expect_warning(same <- snm_shares(fit, scenario = bare), class = "snm_warning_scenario")
  expect_close(same$change, 0, 1e-14)
  expect_silent(snm_shares(fit, scenario = transform(bare, x = 1.000001 * x)))
  expect_error(snm_shares(fit, scenario = bare[bare$task > 5, ]), class = "snm_error_argument")
  expect_error(snm_shares(logit, scenario = data[-1, ]), class = "snm_error_argument")
  expect_error(snm_shares(logit, data, list(income = ~0)), class = "snm_error_column")
  expect_warning(snm_shares(fit, bare), class = "snm_warning_weights")
})

test_that("a surplus warns unless money is a good to everyone", {
  dearer <- list(z_a = ~ z_a + 1)
  expect_lt(expect_silent(snm_surplus(logit, dearer, ~ -b_z))$change, 0)
  expect_warning(snm_surplus(logit, dearer, ~b_z), class = "snm_warning_money")
  expect_warning(snm_surplus(fits$mixed, dearer, ~b_x), class = "snm_warning_money")
})

test_that("a formula's coefficients keep their names in each class", {
  fit <- snm_fit(
    chosen ~ x + z, long,
    situation = ~task, alternative = ~alt, panel = ~id, classes = 2,
    control = snm_control(starts = 1)
  )
  x <- coef(fit)
  expect_close(
    snm_wtp(fit, "(Intercept):b", "z")$estimate,
    -x[paste0("X.Intercept..b_class", 1:2)] / x[paste0("z_class", 1:2)], 1e-12
  )
})

test_that("a mistake after the fit is named, with its remedy", {
  expect_error_snapshot(
    snm_shares(logit, weights = w), snm_shares(logit, scenario = list(open_b = ~0)),
    snm_bootstrap(logit, by = "cluster"), snm_bootstrap(fits$mixed, by = "row"),
    predict(snm_fit(long_model(), long), transform(long[1:2, ], alt = "d")),
    snm_wtp(logit, "b_x", "b_z", vcov = "sandwich"), snm_wtp(logit, "b_x", "price"),
    snm_fit(model_of(), data, panel = TRUE)
  )
})
