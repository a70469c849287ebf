package <- asNamespace("snmchoice")
data <- random_choices(1200, persons = 100)
fit_panel <- function(model, rows = data, ...) snm_fit(model, rows, panel = ~id, ...)
fine_rule <- function(model) {
  snm_draws(if (length(package$draw_dimensions(model)) == 1) 600 else 80, "quadrature")
}

# Every layer, with one or two dimensions so that a quadrature can give the true integral.
layered_models <- function() {
  distributions <- c("normal", "lognormal", "uniform", "triangular")
  c(
    lapply(setNames(nm = distributions), function(kind) model_of(random = c(b_x = kind))),
    list(
      negative = model_of(quote(asc - b_x * x + b_z * z), random = c(b_x = "negative_lognormal")),
      nested = model_of(
        random = c(b_x = "normal"), nests = list(pair = snm_nest(~mu, c("a", "b"))),
        lower = c(mu = 0.2)
      ),
      classes = model_of(
        random = c(b_x = "normal"), fixed = c(share = 0.4),
        classes = list(blind = snm_class(~share, b_z = ~0), keen = snm_class(~0))
      ),
      hybrid = family_models()$hybrid,
      written = model_of(
        quote(asc + exp(s * draw("e")) * (b_x * x + b_z * z)),
        start = c(s = 0.5, b_x = 1, b_z = 0)
      )
    )
  )
}

test_that("moving draws have exact derivatives, away from where they were placed too", {
  models <- c(layered_models(), list(
    model_of(random = c(b_x = "normal", b_z = "lognormal"), correlated = TRUE),
    model_of(random = c(b_x = "normal"), classes = 2)
  ))
  rows <- random_choices(90, persons = 15)
  for (model in models) {
    for (panel in list(NULL, ~id)) {
      fit <- suppressWarnings(snm_fit(
        model, rows,
        weights = w, panel = panel, draws = snm_draws(32), control = snm_control(max_iterations = 0)
      ))
      x <- coef(fit) + 0.3
      problem <- package$memory_problem(package$likelihood_on(fit, fit$data))
      core <- package$objective_of(package$with_placed_draws(problem, x, 64))
      expect_exact_derivatives(package$objective_functions(core, x, snm_control()), x + 0.05)
    }
  }
})

test_that("the default is the optimum of the integral, with its errors, for every layer", {
  models <- layered_models()
  for (name in names(models)) {
    model <- models[[name]]
    exact <- fit_panel(model, weights = data$w, draws = fine_rule(model))
    for (seed in 1:2) {
      fit <- fit_panel(model, weights = data$w, draws = snm_draws(seed = seed))
      expect_true(fit$converged)
      expect_identical(fit$draws$type, "adaptive")
      if (name != "hybrid") expect_true(package$is_marginal(fit$spec$draws), label = name)
      expect_close(logLik(fit), logLik(exact), 0.15)
      expect_close((coef(fit) - coef(exact)) / errors_of(exact), 0, 0.1)
      expect_close(errors_of(fit, "hessian"), errors_of(exact, "hessian"), 0.03, relative = TRUE)
      expect_close(errors_of(fit), errors_of(exact), 0.03, relative = TRUE)
    }
  }
})

test_that("a censored coefficient has the errors of its smooth integral", {
  model <- model_of(random = c(b_x = "censored_normal"))
  rows <- data
  truth <- c(asc_b = 0, asc_c = 0, b_x = 0.5, b_z = -0.5, sd_b_x = 1.5)
  rows$choice <- simulate(model, seed = 2, data = rows, par = truth, panel = ~id)$sim_1
  fit <- fit_panel(model, rows)
  exact <- snm_objective(model, rows, panel = ~id, draws = snm_draws(2e4, "quadrature"))
  # Steps that pass many nodes see the curvature at the kink, which no one node has.
  covariance <- solve(-100 * numeric_slopes(exact$gradient, coef(fit), h = 0.03))
  expect_close(errors_of(fit), sqrt(diag(covariance)), 0.05, relative = TRUE)
  step <- covariance %*% (100 * exact$gradient(coef(fit)))
  expect_close(step / sqrt(diag(covariance)), 0, 0.15)
})

test_that("public panels reach their converged values", {
  skip_on_cran()
  for (case in panel_cases()) {
    fit <- fit_case(case)
    expect_true(fit$converged)
    expect_true(all(misses_of(fit, case) < c(0.5, 0.3, 0.15)))
    expect_lt(max(fit$simulation_shift), 0.1)
    expect_lt(fit$trace$draws[1], fit$draws$n)
  }
  panel <- snm_fit(swissmetro_model(random = c(b_time = "normal")), commuters, panel = ~ID)
  expect_close(logLik(panel), -4359.412772, 0.1)
})

test_that("seeds whose plain draws end near a singular factor reach the optimum too", {
  skip_on_cran()
  case <- panel_cases()$electricity_correlated
  for (seed in c(4, 25)) {
    fit <- fit_case(case, draws = snm_draws(seed = seed))
    expect_true(all(misses_of(fit, case) < c(0.5, 0.3, 0.15)))
  }
})

test_that("the reported simulation errors are the spread over seeds", {
  skip_on_cran()
  model <- model_of(random = c(b_x = "normal", b_z = "normal", asc_b = "normal"))
  truth <- c(asc_b = 0, asc_c = 0, b_x = 1, b_z = -1, sd_b_x = 1, sd_b_z = 1, sd_asc_b = 1.5)
  rows <- data
  rows$choice <- simulate(model, seed = 2, data = rows, par = truth, panel = ~id)$sim_1
  fits <- lapply(1:40, function(seed) fit_panel(model, rows, draws = snm_draws(seed = seed)))
  of_fits <- function(field) rbind(sapply(fits, `[[`, field))
  seen <- c(apply(of_fits("coefficients"), 1, sd) / errors_of(fits[[1]]), sd(of_fits("loglik")))
  reported <- sqrt(rowMeans(rbind(of_fits("simulation_shift"), of_fits("simulation_error"))^2))
  expect_close(log(reported / seen), 0, log(1.5))
})

test_that("threads, row order, units and shards change nothing", {
  model <- model_of(random = c(b_x = "normal", b_z = "normal"), correlated = TRUE)
  fit <- fit_panel(model, control = snm_control(threads = 1))
  two <- fit_panel(model, control = snm_control(threads = 2))
  results <- c("coefficients", "loglik", "hessian")
  expect_identical(two[results], fit[results])
  expect_same_fit(fit_panel(model, data[1200:1, ]), fit)
  folder <- withr::local_tempdir()
  Map(saveRDS, split(data, data$id %% 3), file.path(folder, paste0(1:3, ".rds")))
  expect_same_fit(fit_panel(model, snm_shards(folder)), fit)
  larger <- transform(data, z_a = 100 * z_a, z_b = 100 * z_b, z_c = 100 * z_c)
  expect_close(logLik(fit_panel(model, larger)), logLik(fit), 1e-3)
})

test_that("a spread of 0 and a singular correlation converge", {
  model <- model_of(random = c(b_x = "normal", b_z = "normal"), correlated = TRUE)
  simpler <- update(model, fixed = c(sd_b_z = 0))
  at_zero <- 0
  for (seed in 1:6) {
    rows <- random_choices(1200, persons = 100, seed = seed)
    fit <- fit_panel(model, rows)
    expect_true(fit$converged)
    expect_gte(coef(fit)[["sd_b_z"]], 0)
    expect_gt(fit$loglik, fit_panel(simpler, rows, draws = fine_rule(model))$loglik - 0.3)
    others <- names(coef(fit)) != "sd_b_z"
    expect_close(crossprod(unit_scores(fit))[others, ], fit$covariance$robust[others, ], 1e-8)
    at_zero <- at_zero + (coef(fit)[["sd_b_z"]] < 0.2 * errors_of(fit)[["sd_b_z"]])
  }
  expect_gt(at_zero, 0)
})

test_that("conditionals, scores, held-out data and the bootstrap use the adapted integral", {
  long <- random_choices(3000, persons = 12)
  model <- model_of(quote(b_x * x + b_z * z), random = c(b_x = "normal"))
  fit <- fit_panel(model, long)
  exact <- fit_panel(model, long, draws = snm_draws(4000, "quadrature"))
  posteriors <- lapply(list(fit, exact), snm_conditionals)
  gaps <- posteriors[[1]]$b_x_mean - posteriors[[2]]$b_x_mean
  expect_close(gaps / posteriors[[2]]$b_x_sd, 0, 0.05)
  expect_close(posteriors[[1]]$b_x_sd, posteriors[[2]]$b_x_sd, 0.05, relative = TRUE)
  expect_close(estfun.snm_fit(fit), estfun.snm_fit(exact), 0.1)
  expect_close(logLik(fit, long[long$id < 7, ]), logLik(exact, long[long$id < 7, ]), 0.05)
  expect_close(predict(fit, conditional = TRUE), predict(exact, conditional = TRUE), 0.005)
  expect_close(predict(fit), predict(exact), 0.005)
  replicates <- lapply(list(fit, exact), function(fit) {
    withr::with_seed(1, attr(snm_bootstrap(fit, 10), "replicates"))
  })
  expect_close(replicates[[1]], replicates[[2]], 0.01)
})

test_that("too few draws give a warning that names the parameters and the remedy", {
  model <- model_of(random = c(b_x = "normal"))
  expect_warning(
    fit <- fit_panel(model, draws = snm_draws(64, "adaptive", tolerance = 1e-4)),
    "`sd_b_x`.*snm_draws\\([0-9]+, \"adaptive\"\\)",
    class = "snm_warning_draws"
  )
  expect_identical(fit$draws$n, 64L)
  expect_warning(
    fit_panel(model, data[data$id < 15, ], draws = snm_draws(tolerance = 1e-8)), "16,384 draws",
    class = "snm_warning_draws"
  )
  expect_warning(
    fit_electricity(random = six_normals, panel = ~id, draws = snm_draws(50)), "exact likelihood",
    class = "snm_warning_draws"
  )
  expect_silent(fit_panel(model, draws = snm_draws(500)))
  expect_warning(snm_draws(500, tolerance = 0.01), class = "snm_warning_argument")
  expect_error(snm_draws(tolerance = 0), class = "snm_error_argument")
})

test_that("a cross-section, another method and a warm start reach the integral too", {
  model <- model_of(random = c(b_x = "normal"))
  across <- snm_fit(model, data)
  exact <- snm_fit(model, data, draws = fine_rule(model))
  expect_close((coef(across) - coef(exact)) / errors_of(exact), 0, 0.1)
  exact <- fit_panel(model, draws = fine_rule(model))
  for (fit in list(fit_panel(model, method = "bfgs"), fit_panel(model, start = exact))) {
    expect_identical(fit$draws$type, "adaptive")
    expect_close((coef(fit) - coef(exact)) / errors_of(exact), 0, 0.1)
  }
  still <- fit_panel(model, start = 1.2 * coef(exact), control = snm_control(max_iterations = 0)) |>
    suppressWarnings()
  expect_identical(coef(still), 1.2 * coef(exact))
  cut_short <- fit_panel(model, method = "snm", control = snm_control(epochs = 1, batch_size = 20))
  expect_identical(cut_short$draws$type, "sobol")
})

test_that("bootstrap replicates that end far from the estimates have the integral's optimum", {
  skip_on_cran()
  routes <- public_data("apollo_swissroutechoice.csv")
  model <- snm_model(
    list(
      a = ~ asc + bt * tt1 + bc * tc1 + bh * hw1 + bx * ch1,
      b = ~ bt * tt2 + bc * tc2 + bh * hw2 + bx * ch2
    ),
    ~choice,
    codes = c(a = 1, b = 2), classes = 2, random = c(bh = "normal")
  )
  fit <- snm_fit(model, routes, panel = ~ID)
  exact <- update(fit, start = fit, draws = snm_draws(100, "quadrature"))
  costs <- lapply(list(fit, exact), function(own) {
    attr(withr::with_seed(1, snm_bootstrap(own, 3)), "replicates")[, "bc_class1"]
  })
  expect_close(costs[[1]], costs[[2]], 0.03, relative = TRUE)
})
