# The likelihood of snm_quantities(), its checks and its diagnosis.

test_that("time use has the reference's optimum", {
  fit <- snm_fit(time_use_model(), time_use_rows())
  expect_reference(
    fit, -15007.358021, c(asc_work = -3.7172, gamma_work = 4.8989),
    c(asc_work = 0.0707, gamma_work = 0.297)
  )
  expect_identical(nobs(fit), 2826L)
  expect_true(is.na(summary(fit)$statistics[["rho_squared"]]))
})

test_that("recreation has rmdcev's optimum, with or without rows for the outside good", {
  rows <- recreation[recreation$id <= 100, ]
  fit <- recreation_fit(rows)
  expect_reference(fit, -2653.237025, c("(Intercept):beach" = -7.0961, mu = 1 / 0.78561))
  rest <- transform(rows[rows$activity == "beach", ], activity = "other", price = 1)
  rest$days <- rest$income - c(rowsum(rows$price * rows$days, rows$id))
  full <- snm_fit(snm_quantities(days, price = price, scale = ~mu, outside = "other") ~ 1,
    rbind(rows, rest),
    situation = ~id, alternative = ~activity
  )
  expect_same_fit(full, fit)
})

test_that("Biogeme's time use has its optimum, without an outside good", {
  model <- snm_model(
    list(
      a = ~ c1 + m1 * metro + s1 * male + y1 * age15_40 + p1 * spousepr + e1 * employed,
      b = ~ c2 + h2 * hhsize + s2 * male + o2 * age41_60 + u2 * bachigher + d2 * Sunday,
      c = ~ c3 + h3 * hhsize + s3 * male + y3 * age15_40 + p3 * spousepr,
      d = ~ o4 * age41_60 + u4 * bachigher + w4 * white + d4 * Sunday
    ),
    snm_quantities(list(~ t1 / 60, ~ t2 / 60, ~ t3 / 60, ~ t4 / 60), scale = ~mu)
  )
  expect_reference(
    snm_fit(model, outcome_data("biogeme_timeuse"), weights = 1.7718243289995812 * weight),
    -15105.586185,
    c(mu = 3.8326, gamma_a = 3.4958, gamma_b = 11.104, gamma_c = 15.407, gamma_d = 1.5632),
    c(mu = 0.20906, gamma_a = 0.25950) # from numDeriv::hessian() of the likelihood in plain R
  )
})

gammas <- c(gamma_a = 1, gamma_b = 2, gamma_c = 0.5, gamma_d = 3)
slopes <- c(b = -1, k = 0.5)

test_that("the density is the formula's, with exact derivatives, on wide and long data", {
  x <- c(slopes, g = 0.3, g_x = 0.2, a = -0.4, a_z = 0.3, m = 0.2, m_z = -0.1)
  parts <- list(alpha = ~ plogis(a + a_z * z), scale = ~ exp(m + m_z * z))
  for (outside in list(NULL, "b")) {
    gamma <- by_good("exp(g + g_x * x_#)")[setdiff(goods, outside)]
    wide <- do.call(
      basket_model, c(parts, list(gamma = gamma, outside = outside, .model = list(start = x)))
    )
    rows <- filled_baskets(wide, x, 60)
    psi <- offer_utilities(rows, -1, 0.5)
    expected <- sum(vapply(seq_len(60), function(i) {
      own <- function(prefix) unlist(rows[i, paste0(prefix, goods)])
      plain_mdcev(
        own("n_"), psi[i, ], own("p_"), replace(exp(0.3 + 0.2 * own("x_")), goods %in% outside, NA),
        plogis(-0.4 + 0.3 * rows$z[i]), exp(0.2 - 0.1 * rows$z[i])
      )
    }, 0))
    expect_close(loglik_at(wide, rows, x), expected, 1e-9)
    choice <- snm_quantities(~n, ~ exp(g + g_x * x), parts$alpha, ~p, parts$scale, outside)
    long <- long_offer_model(choice, alternative = ~good, start = x)
    expect_close(loglik_at(long, long_baskets(rows), x), expected, 1e-9)
    objective <- snm_objective(wide, rows)
    expect_exact_derivatives(objective, x[names(objective$start)])

    rows[!rows$open_a, c("p_a", "n_a", "x_a")] <- NA
    expect_close(loglik_at(wide, rows, x), expected, 1e-9)
  }
})

test_that("the density of two goods integrates to 1", {
  model <- snm_model(
    list(home = ~0, trips = ~a),
    snm_quantities(list(home = ~home, trips = ~trips), 2, list(home = 0.3, trips = -0.5),
      price = list(trips = 3), scale = 1.5, outside = "home"
    )
  )
  density <- function(trips) {
    fit <- fit_at(model, data.frame(home = 12 - 3 * trips, trips), c(a = -0.2))
    exp(group_sums(likelihood_on(fit, fit$data), coef(fit), scores = FALSE)[, 1])
  }
  expect_close(density(0) + integrate(density, 0, 4, rel.tol = 1e-6)$value, 1, 1e-5)
})

test_that("each profile is recovered from simulated amounts, from default starts", {
  alphas <- c(alpha_a = 0.3, alpha_b = 0.5, alpha_c = 0.7, alpha_d = 0.4)
  cases <- list(
    list(basket_model(scale = ~mu), c(gammas, mu = 1.5)),
    list(basket_model(gamma = 1, alpha = by_good("alpha_#"), outside = "b"), alphas),
    list(
      basket_model(alpha = ~alpha, scale = ~mu, outside = "b"), c(gammas[-2], alpha = 0.4, mu = 2)
    ),
    list(basket_model(gamma = ~ g + g_w * w), c(g = 1, g_w = 0.5)),
    list(
      basket_model(outside = "b", .model = list(random = c(b = "normal", gamma_c = "lognormal"))),
      c(gammas[-2], sd_b = 0.6, sd_gamma_c = 0.7)
    )
  )
  for (case in cases) {
    truth <- c(slopes, case[[2]])
    z <- vapply(1:3, function(seed) {
      rows <- filled_baskets(case[[1]], truth, 1000, seed)
      fit <- snm_fit(case[[1]], rows,
        panel = ~id, draws = snm_draws(128), control = snm_control(starts = 1)
      )
      stopifnot(fit$converged)
      (coef(fit)[names(truth)] - truth) / errors_of(fit)[names(truth)]
    }, truth)
    expect_close(rowSums(z) / sqrt(3), 0, 3.5)
  }
})

test_that("the fit does not depend on the units of the amounts", {
  model <- basket_model(scale = ~mu)
  rows <- filled_baskets(model, c(slopes, gammas, mu = 1.5), 200)
  fit <- snm_fit(model, rows)
  for (unit in c(1e-6, 1e6)) {
    scaled <- rows
    scaled[paste0("n_", goods)] <- unit * rows[paste0("n_", goods)]
    again <- snm_fit(model, scaled)
    expect_close(coef(again) / unit^(names(coef(fit)) %in% names(gammas)), coef(fit), 1e-4, TRUE)
  }
})

test_that("defaults bound bare names, and give way to the user's", {
  rows <- filled_baskets(basket_model(), c(slopes, gammas), 100)
  table_of <- function(...) {
    fit <- fit_at(basket_model(...), rows, NULL)
    rbind(start = coef(fit), lower = fit$lower, upper = fit$upper)
  }
  found <- table_of(alpha = ~alpha, scale = ~mu)
  expect_identical(unname(found[, "alpha"]), c(0.5, 0, 0.9999))
  expect_identical(unname(found[, "mu"]), c(1, 0, Inf))
  expect_equal(unname(found[, "gamma_a"]), c(exp(mean(log(rows$n_a[rows$n_a > 0]))), 0, Inf))
  found <- table_of(
    alpha = ~alpha, .model = list(start = c(gamma = 7), lower = c(gamma = 2, alpha = -Inf))
  )
  expect_identical(unname(found[1:2, c("gamma_c", "alpha")]), cbind(c(7, 2), c(0.5, -Inf)))
  expect_identical(colnames(table_of(.model = list(fixed = c(gamma = 1)))), c("b", "k"))
  classes <- list(one = snm_class(~0), two = snm_class(~m, g = ~g2))
  found <- table_of(gamma = ~g, .model = list(classes = classes))
  expect_identical(found[, "g2"], found[, "g"])
})

test_that("the constants start near their estimates, in any units", {
  rows <- recreation[recreation$id <= 300, ]
  for (unit in c(1, 1e6)) {
    rows$days <- rows$days * unit
    rows$income <- rows$income * unit
    start <- suppressWarnings(recreation_fit(rows, control = snm_control(max_iterations = 0)))
    expect_close(coef(start)[1:17], coef(recreation_fit(rows))[1:17], 1.5)
  }
})

test_that("goods need no labels if they share every part", {
  rows <- long_baskets(filled_baskets(basket_model(gamma = ~g), c(slopes, g = 2), 100))
  choice <- snm_quantities(~n, gamma = ~g, price = ~p)
  fit <- snm_fit(long_offer_model(choice), rows)
  expect_same_fit(fit, snm_fit(long_offer_model(choice, alternative = ~good), rows))
  expect_close(rowsum(predict(fit, draws = 8) * rows$p - rows$n * rows$p, rows$task), 0, 1e-10)
})

test_that("bad amounts and prices are errors that name the rows", {
  model <- basket_model(outside = "b")
  rows <- filled_baskets(model, c(slopes, gammas[-2]), 20)
  closed <- which(!rows$open_a)[1]
  changed <- function(table, at, ...) {
    table[at, names(list(...))] <- list(...)
    table
  }
  long <- long_baskets(rows)
  in_long <- function(...) {
    long_offer_model(snm_quantities(~n, price = ~p, ...), alternative = ~good)
  }
  expect_error_snapshot(
    snm_fit(model, changed(rows, c(3, 7), n_c = -1)),
    snm_fit(basket_model(), changed(rows, 4, n_a = 0, n_b = 0, n_c = 0, n_d = 0)),
    snm_fit(model, changed(rows, 5, n_b = 0, n_c = 1)),
    snm_fit(model, changed(rows, closed, n_a = 2)),
    snm_fit(model, changed(rows, 6, p_c = 0)),
    snm_fit(model, changed(rows, 8, n_c = NA)),
    snm_fit(in_long(), changed(long, 9, n = -2)),
    snm_fit(in_long(), changed(long, 11, p = -2)),
    snm_fit(in_long(outside = "home"), long),
    recreation_fit(changed(recreation[1:170, ], 18:34, income = 1)),
    snm_fit(offer_model(snm_quantities(by_good("n_#"), price = ~p_e)), rows)
  )
  expect_warning(
    snm_fit(basket_model(outside = "b", budget = 9), rows), class = "snm_warning_budget"
  )
})

test_that("models without a meaning are refused", {
  expect_error_snapshot(
    snm_quantities(), basket_model(outside = "e"), basket_model(outside = c("a", "b")),
    basket_model(alpha = 1), basket_model(gamma = list(a = 0)), basket_model(scale = -1),
    basket_model(gamma = list(e = ~g)), basket_model(gamma = list(~g, ~h)),
    basket_model(gamma = list(b = ~g), outside = "b"),
    offer_model(snm_quantities(by_good("n_#"), price = list(a = 2))),
    offer_model(snm_quantities(by_good("n_#")[-2], outside = "b")),
    basket_model(.model = list(nests = list(n = snm_nest(~m, c("a", "b"))))),
    long_offer_model(snm_quantities(~n))
  )
})

test_that("the diagnosis names the usual traps", {
  days <- time_use_rows()
  trouble <- function(..., rows = days) with_warnings(snm_fit(time_use_model(...), rows))
  found <- trouble(alpha = ~ plogis(a))
  expect_false(found$value$converged)
  expect_match(found$warnings[["snm_warning_satiation"]], "alpha runs to its limit, 0 \\(`a`\\)")
  expect_close(logLik(found$value), -15007.358021, 1e-3)

  found <- trouble(alpha = ~alpha)
  expect_true(found$value$converged)
  expect_match(summary(found$value)$notes, "alpha runs to its limit, 0 \\(`alpha`\\)")

  found <- trouble(alpha = ~alpha, scale = ~mu)
  expect_named(found$warnings, "snm_warning_identification")
  expect_match(found$warnings, "scale \\(`mu`\\) is not identified without prices")

  found <- trouble(alpha = list(work = ~alpha_work))
  expect_match(found$warnings[1], "gamma and the alpha of `work` cannot be told apart")

  found <- trouble(rows = days[days$school == 0, ])
  expect_named(found$warnings, "snm_warning_unconsumed")
  expect_match(found$warnings, "Nobody consumes `school`")
  expect_length(trouble(scale = ~mu)$warnings, 0)

  # One person's schooling leaves its gamma without an error, but not at a limit.
  expect_no_match(trouble(rows = days[1:300, ])$warnings, "A gamma runs")
})

test_that("a gamma is named if its good shows no satiation", {
  model <- basket_model(alpha = list(c = 0.5), outside = "b")
  rows <- filled_baskets(model, c(slopes, gamma_a = 1, gamma_c = 1e9, gamma_d = 1), 300, seed = 2)
  found <- with_warnings(snm_fit(basket_model(outside = "b"), rows))
  expect_match(found$warnings, "A gamma runs to 0 or to infinity \\(`gamma_c`\\)")
})

test_that("the gamma of a good that all consume has no error where it runs to 0", {
  rows <- transform(time_use_rows()[1:800, ], leisure = leisure + school + private)
  utilities <- list(outside = ~0, work = ~ a_w + b * weekend, shopping = ~a_s, leisure = ~a_l)
  hours <- lapply(setNames(nm = names(utilities)), reformulate)
  found <- with_warnings(snm_fit(snm_model(utilities, snm_quantities(hours)), rows))
  expect_match(found$warnings, "A gamma runs to 0 or to infinity \\(`gamma_outside`\\)")
  expect_named(which(is.na(errors_of(found$value))), c("a_w", "a_s", "a_l", "gamma_outside"))
})

test_that("a gamma and an alpha inside their ranges are named if the data hardly part them", {
  model <- basket_model(alpha = list(c = ~alpha_c), outside = "b")
  rows <- filled_baskets(
    model, c(slopes, gamma_a = 1, gamma_c = 60, gamma_d = 1, alpha_c = 0.5), 2000
  )
  expect_warning(
    snm_fit(
      basket_model(
        alpha = list(c = ~alpha_c), outside = "b", .model = list(lower = c(alpha_c = -Inf))
      ),
      rows
    ),
    "`c` cannot be told apart"
  )
})
