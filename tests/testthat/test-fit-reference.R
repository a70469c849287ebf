test_that("the paper's model has its optimum from raw and from scaled columns", {
  raw <- snm_fit(paper_model(), swissmetro, subset = CHOICE != 0 & AGE != 6 & CAR_TT > 0)
  expect_known(raw, "sm_logit_9036", -7145.720864)
  expect_identical(nobs(raw), 9036L)
  scaled <- snm_fit(paper_model(100), paper_rows)
  expect_close(logLik(scaled), -7145.720864, 1e-4)
  expect_close(coef(scaled) / errors_of(scaled), coef(raw) / errors_of(raw), 1e-6)
})

test_that("logits match Biogeme, xlogit and logitr", {
  fit <- snm_fit(swissmetro_model(), commuters, cluster = ~ID)
  expect_known(fit, "sm_logit", -5331.252007)
  expect_close(summary(fit)$statistics[["null_loglik"]], -6964.662979, 1e-6)
  weighted <- snm_fit(swissmetro_model(), commuters, weights = ifelse(GROUP == 2, 0.8890991, 1.2))
  expect_known(weighted, "sm_weighted_docs", -5669.069410)
  expect_known(fit_electricity(cluster = ~id), "electricity", -4958.649119)
  expect_known(snm_fit(yogurt_model(), yogurt, cluster = ~id), "yogurt", -2656.887878)
  segments <- swissmetro_model(
    wrap = quote(asc + b * piecewise(time, c(0.9, 1.8, 2.7)) + b_cost * cost)
  )
  expect_known(snm_fit(segments, commuters), "sm_piecewise_time", -5230.813506)
})

test_that("the heating model matches mlogit's", {
  heating <- public_data("heating.csv")
  long <- reshape(heating, direction = "long", varying = 3:12, idvar = "idcase", timevar = "system")
  fit <- snm_fit(
    depvar == system ~ ic + oc, long,
    situation = ~idcase, alternative = ~system, reference = "hp"
  )
  expect_known(fit, "heating_asc", -1008.228722)
})

test_that("non-linear utilities match Biogeme and logitr", {
  money <- swissmetro_model(
    wrap = quote(scale * (asc + b_time * time - cost)),
    define = list(scale = ~ scale_group3 * (GROUP == 3) + scale_not_group3 * (GROUP != 3)),
    start = c(scale_group3 = 1, scale_not_group3 = 1, asc_train = 0, asc_car = 0, b_time = 0)
  )
  expect_known(snm_fit(money, commuters), "sm_scale_money", -4976.690600)
  expect_known(snm_fit(box_cox_model(), commuters), "sm_boxcox", -5292.095411)
  for (scale in c(1, 0)) {
    wtp <- yogurt_model(
      ~ s * (w_feat * feat + w * brand - price),
      start = c(s = scale, w_feat = 0, w = 0)
    )
    expect_known(snm_fit(wtp, yogurt, cluster = ~id), "yogurt_wtp", -2656.887878)
  }
})

test_that("nested and cross-nested logits match Biogeme", {
  nested <- snm_fit(swissmetro_model(nests = existing_nest), commuters, cluster = ~ID)
  expect_known(nested, "sm_nested", -5236.900014)
  expect_known(
    snm_fit(swissmetro_model(nests = crossed_nests), commuters), "sm_cnl_simple", -5214.049195
  )
  inverse <- snm_fit(
    swissmetro_model(nests = list(existing = snm_nest(~ 1 / lambda, c("train", "car")))), commuters
  )
  expect_close(coef(inverse)[["lambda"]], 1 / 2.054065, 1e-5)
})

test_that("latent classes match Biogeme and Larch", {
  by_row <- swissmetro_model(start = c(prob_class1 = 0.5), classes = list(
    timeless = snm_class(~ log(prob_class1), b_time = ~0), timed = snm_class(~ log(1 - prob_class1))
  ))
  expect_known(snm_fit(by_row, commuters), "sm_lc_cross", -5208.498030)
  by_person <- swissmetro_model(classes = list(
    timeless = snm_class(~0, b_time = ~0), timed = snm_class(~w_time),
    cheapest = snm_class(~w_cheapest, b_time = ~0, asc_train = ~0, asc_car = ~0, b_cost = ~ -10000)
  ))
  expect_known(snm_fit(by_person, commuters, panel = ~ID), "sm_lc_panel3", -4474.479537)
})

test_that("mixed logits reach the converged integrals", {
  nodes <- snm_draws(type = "quadrature")
  normal <- swissmetro_model(random = c(b_time = "normal"))
  expect_known(
    snm_fit(normal, commuters, draws = nodes), "sm_normal_exact", -5214.893053, 0.05, 0.01
  )
  lognormal <- snm_fit(
    swissmetro_model(random = c(b_time = "negative_lognormal")), commuters,
    draws = nodes
  )
  expect_known(lognormal, "sm_lognormal_exact", -5231.419920, 0.05, 0.01)
  expect_known(
    snm_fit(normal, commuters, panel = ~ID, draws = nodes), "sm_panel_exact", -4359.412772, 0.05,
    0.05
  )
  finer <- snm_fit(normal, commuters, panel = ~ID, draws = snm_draws(600, "quadrature"))
  expect_known(finer, "sm_panel_exact", -4359.412772)
})

test_that("Halton draws give mlogit's and xlogit's log-likelihoods", {
  at <- function(objective, par) objective$n * objective$loglik(par)
  panel <- snm_objective(
    swissmetro_model(random = c(b_time = "normal")), commuters,
    panel = ~ID, draws = snm_draws(1500, "halton")
  )
  xlogit <- c(
    asc_train = -0.572279, b_time = -3.228985, b_cost = -1.6601703, asc_car = 0.2831085,
    sd_b_time = 3.6485337
  )
  expect_close(at(panel, xlogit), -4359.218229, 1e-4)
  mlogit <- c(
    -0.97339, -0.20556, 2.07572, 1.47565, -9.05254, -9.10376, 0.21994, 0.3783, 1.48297, 1.00006,
    2.28948, 1.18087
  )
  halton <- function(n) {
    with_rough_draws(
      fit_electricity(random = six_normals, panel = ~id, draws = snm_draws(n, "halton"))
    )
  }
  few <- halton(100)
  expect_close(logLik(few), -3952.487732, 1e-4)
  expect_close(coef(few), mlogit, 1e-4)
  expect_close(logLik(halton(600)), -3888.465070, 1e-4)
})

test_that("the Optima models match Biogeme's", {
  optima <- optima_rows()
  expect_known(snm_fit(optima_model(), optima), "optima_logit_docs", -486.612064)
  nodes <- snm_draws(type = "quadrature")
  expect_known(
    snm_fit(optima_model("normal"), optima, draws = nodes), "optima_hybrid_gauss", -11152.340782
  )
  expect_known(
    snm_fit(optima_model("probit"), optima, draws = nodes), "optima_hybrid_oprobit_plain",
    -10520.995529
  )
})

test_that("a logit equals survival::clogit", {
  skip_if_not_installed("survival")
  long <- as_long(random_choices(400))
  withr::local_options(warnPartialMatchDollar = FALSE)
  withr::local_package("survival")
  peer <- clogit(chosen ~ x + z + strata(task), long)
  fit <- snm_fit(chosen ~ x + z | 0, long, situation = ~task, alternative = ~alt)
  expect_close(coef(fit), coef(peer), 1e-5)
  expect_close(vcov(fit), vcov(peer), 1e-7)
})
