data <- random_choices(150, persons = 21)
person <- match(data$id, unique(data$id))
n_draws <- 37
halton <- snm_draws(n_draws, "halton")
uniforms <- lapply(c(2, 3), function(base) halton_uniforms(21, n_draws, base))

# Persons by draws: the log-likelihood of the choices, given matrices of the two coefficients.
given_coefficients <- function(b_x, b_z) {
  sapply(seq_len(n_draws), function(r) {
    utilities <- (b_x + 0 * uniforms[[1]])[person, r] * matrix_of(data, "x") +
      (b_z + 0 * uniforms[[1]])[person, r] * matrix_of(data, "z")
    rowsum(plain_logit(utilities, matrix_of(data, "av"))[chosen_cells(data)], person)
  })
}

integrated <- function(kernel) apply(kernel, 1, log_sum_exp) - log(n_draws)

mixed_objective <- function(..., utility = quote(b_x * x + b_z * z)) {
  snm_objective(model_of(utility, ...), data, panel = ~id, draws = halton)
}

test_that("all six distributions equal plain R, with exact derivatives", {
  u <- uniforms[[1]]
  index <- 0.4 + 0.9 * qnorm(u)
  coefficients <- list(
    normal = index, lognormal = exp(index), negative_lognormal = -exp(index),
    censored_normal = pmax(index, 0),
    uniform = 0.4 + 0.9 * (2 * u - 1),
    triangular = 0.4 + 0.9 * ifelse(u < 0.5, sqrt(2 * u) - 1, 1 - sqrt(2 - 2 * u))
  )
  for (name in names(coefficients)) {
    objective <- mixed_objective(random = c(b_x = name))
    x <- c(b_x = 0.4, b_z = -0.5, sd_b_x = 0.9)
    expect_close(
      objective$loglik(x), mean(integrated(given_coefficients(coefficients[[name]], -0.5))), 1e-12
    )
    expect_exact_derivatives(objective, x)
  }
})

test_that("correlated coefficients and draws in expressions equal plain R", {
  z <- lapply(uniforms, qnorm)
  objective <- mixed_objective(random = c(b_x = "normal", b_z = "normal"), correlated = TRUE)
  x <- c(b_x = 1, b_z = -0.5, sd_b_x = 0.7, chol_b_x_b_z = -0.3, sd_b_z = 0.4)
  each <- integrated(given_coefficients(1 + 0.7 * z[[1]], -0.5 - 0.3 * z[[1]] + 0.4 * z[[2]]))
  expect_close(objective$loglik(x), mean(each), 1e-12)
  expect_close(objective$loglik(x, c(20, 3)), mean(each[c(20, 3)]), 1e-12)
  expect_exact_derivatives(objective, x)

  wtp <- mixed_objective(
    utility = quote(scale * ((value + spread * draw("value")) * x - z)),
    define = list(scale = ~ exp(m + s * draw("scale"))),
    start = c(m = -0.3, s = 0.4, value = 2, spread = 0.6)
  )
  scale <- exp(-0.3 + 0.4 * z[[1]])
  expect_close(
    wtp$loglik(wtp$start), mean(integrated(given_coefficients(scale * (2 + 0.6 * z[[2]]), -scale))),
    1e-12
  )
  expect_exact_derivatives(wtp, wtp$start)
})

test_that("classes with random coefficients equal plain R, and so do their posteriors", {
  model <- model_of(quote(b_x * x + b_z * z),
    random = c(b_x = "normal"),
    classes = list(one = snm_class(~ share * income, b_z = ~other), two = snm_class(~0))
  )
  start <- c(b_x = 1, other = -1, b_z = -0.2, share = 0.5, sd_b_x = 0.7)
  fit <- suppressWarnings(
    snm_fit(
      model, data,
      panel = ~id, weights = w, start = start, draws = halton,
      control = snm_control(max_iterations = 0)
    )
  )
  x <- as.list(coef(fit))
  b_x <- x$b_x + x$sd_b_x * qnorm(uniforms[[1]])
  persons <- data[!duplicated(person), ]
  share <- plogis(x$share * persons$income)
  joint <- list(
    share * exp(given_coefficients(b_x, x$other)), (1 - share) * exp(given_coefficients(b_x, x$b_z))
  )
  total <- rowSums(joint[[1]] + joint[[2]])
  expect_close(logLik(fit), sum(persons$w * log(total / n_draws)), 1e-10)

  posterior <- snm_conditionals(fit)
  weights <- (joint[[1]] + joint[[2]]) / total
  expect_identical(posterior$id, persons$id)
  expect_close(posterior$prob_one, rowSums(joint[[1]]) / total, 1e-12)
  expect_close(posterior$b_x_mean, rowSums(weights * b_x), 1e-12)
  expect_close(posterior$b_x_sd, sqrt(rowSums(weights * (b_x - posterior$b_x_mean)^2)), 1e-10)

  objective <- snm_objective(model, data, panel = ~id, draws = halton)
  expect_exact_derivatives(objective, coef(fit) + 0.1)
  scores <- t(
    sapply(1:21, function(i) numeric_slopes(function(x) objective$loglik(x, i), coef(fit)))
  )
  expect_close(estfun.snm_fit(fit), persons$w * scores, 1e-9)
  expect_close(fit$covariance$robust, crossprod(persons$w * scores), 1e-8)
})

test_that("a cross-section equals plain R, and a panel in which each person has one row", {
  rows <- random_choices(70)
  rows$id <- seq_len(70)
  rows$group <- factor(rows$id %% 25)
  b_x <- 0.4 + 0.9 * qnorm(halton_uniforms(70, n_draws, 2))
  each <- sapply(seq_len(n_draws), function(r) {
    utilities <- b_x[, r] * matrix_of(rows, "x") - 0.5 * matrix_of(rows, "z")
    plain_logit(utilities, matrix_of(rows, "av"))[chosen_cells(rows)]
  })
  plain <- model_of(quote(b_x * x + b_z * z), random = c(b_x = "normal"))
  expect_close(
    snm_objective(plain, rows, draws = halton)$loglik(c(0.4, -0.5, 0.9)), mean(integrated(each)),
    1e-12
  )

  models <- list(
    plain, family_models()$hybrid,
    model_of(quote(asc + b_x * x + b * group * z), random = c(b_x = "lognormal")), # 28 parameters
    model_of(
      quote(asc + b_x * x + b_z * boxcox(z, lambda)),
      start = c(b_z = -0.4), random = c(b_x = "normal", lambda = "uniform"),
      nests = list(pair = snm_nest(~mu, c("a", "b")))
    ),
    model_of(
      random = c(b_x = "normal"),
      classes = list(blind = snm_class(~ share * income, b_x = ~0), keen = snm_class(~0))
    )
  )
  for (model in models) {
    for (simd in instruction_sets()) {
      results <- sapply(list(NULL, ~id), function(panel) {
        objective <- snm_objective(
          model, rows,
          weights = w, panel = panel, draws = halton, control = snm_control(simd = simd)
        )
        x <- objective$start + 0.2
        c(objective$loglik(x), objective$gradient(x, c(70, 3, 3)), objective$hessian(x))
      })
      expect_close(results[, 1], results[, 2], 1e-12)
    }
    objective <- snm_objective(model, rows, draws = halton)
    expect_exact_derivatives(objective, objective$start + 0.2)
  }
})

test_that("every combination of layers has exact derivatives", {
  nests <- list(
    one = snm_nest(~mu, list(a = 1, b = ~alpha)), two = snm_nest(2, list(c = 1, b = ~ 1 - alpha))
  )
  curved <- quote(asc + b_x * x + b_z * boxcox(z, lambda))
  models <- c(family_models(), list(
    model_of(
      curved,
      nests = nests, random = c(b_x = "normal", lambda = "uniform"), start = c(b_z = -0.4)
    ),
    model_of(curved, nests = nests, classes = 2, start = c(b_z = -0.4, lambda = 0.5)),
    model_of(classes = 2, random = c(b_x = "lognormal"), fixed = c(b_z = -1))
  ))
  for (model in models) {
    for (panel in list(NULL, ~id)) {
      objective <- snm_objective(model, data, weights = w, panel = panel, draws = snm_draws(33))
      expect_exact_derivatives(
        objective, objective$start + seq(0.1, 0.3, length.out = length(objective$start))
      )
    }
  }
})

test_that("indicators count once for a person, and a missing answer not at all", {
  answers <- withr::with_seed(
    1, data.frame(level = sample(c(1:3, NA), 21, TRUE), score = c(NA, rnorm(20)))
  )
  latent <- qnorm(uniforms[[1]]) + 0.5 * data$income[!duplicated(person)]
  for (link in c("probit", "logit")) {
    model <- model_of(quote(b_x * latent * x + b_z * z),
      define = list(latent = ~ g * income + draw("attitude")),
      start = c(b_x = 0.8, b_z = -0.5, g = 0.5, l = 1.2, d = 0.6, s = 0.7, t = 1.5),
      indicators = list(
        level = snm_ordered(~ l * latent, list(~ -d, ~d), ~s, link),
        score = snm_continuous(~ -latent, ~t)
      )
    )
    objective <- snm_objective(model, cbind(data, answers[person, ]), panel = ~id, draws = halton)
    cdf <- function(cut) {
      (if (link == "probit") pnorm else plogis)((c(-Inf, -0.6, 0.6, Inf)[cut] - 1.2 * latent) / 0.7)
    }
    measured <- list(
      log(cdf(answers$level + 1) - cdf(answers$level)),
      dnorm(answers$score, -latent, 1.5, log = TRUE)
    )
    measured <- Reduce(`+`, lapply(measured, function(x) replace(x, is.na(x), 0)))
    expect_close(
      objective$loglik(objective$start),
      mean(integrated(given_coefficients(0.8 * latent, -0.5) + measured)), 1e-10
    )
    expect_exact_derivatives(objective, objective$start)
    expect_exact_derivatives(objective, replace(objective$start, "g", 40), 1e-6)
  }
})

test_that("a latent score has the normal posterior where the choice says nothing of it", {
  model <- model_of(
    define = list(latent = ~ draw("attitude")),
    indicators = list(income = snm_continuous(~latent, 0.5))
  )
  posterior <- snm_conditionals(
    snm_fit(model, data, panel = ~id, draws = snm_draws(type = "quadrature"))
  )
  expect_close(posterior$latent_mean, 0.8 * data$income[!duplicated(person)], 1e-9)
  expect_close(posterior$latent_sd, sqrt(0.2), 1e-9)
})

test_that("a person with 2,000 choices does not underflow", {
  many <- random_choices(2000, persons = 1)
  objective <- snm_objective(
    model_of(quote(b_x * x), random = c(b_x = "normal")), many,
    panel = ~id, draws = snm_draws(200, "halton")
  )
  kernel <- vapply(3 * qnorm(halton_uniforms(1, 200, 2)), function(b) {
    sum(plain_logit(b * matrix_of(many, "x"), matrix_of(many, "av"))[chosen_cells(many)])
  }, 0)
  expect_lt(max(kernel), -800)
  expect_close(objective$loglik(c(0, 3)), log_sum_exp(kernel) - log(200), 1e-9)
  expect_exact_derivatives(objective, c(0, 3), 1e-5)
})

test_that("every type of draw converges to the integral, and reports its error", {
  skip_on_cran()
  model <- model_of(random = c(b_x = "normal", b_z = "triangular"), fixed = c(sd_b_z = 1))
  exact <- snm_fit(model, data, panel = ~id, draws = snm_draws(100, "quadrature"))
  at <- function(draws) {
    snm_fit(
      model, data,
      panel = ~id, draws = draws, start = exact, control = snm_control(max_iterations = 0)
    )
  }
  expect_lt(exact$simulation_error, 1e-3)
  for (type in c("sobol", "halton", "mlhs", "random")) {
    expect_close(
      suppressWarnings(at(snm_draws(2^15, type)))$loglik, exact$loglik,
      if (type == "sobol") 1e-3 else 0.1
    )
  }
  for (type in c("sobol", "mlhs", "random")) {
    runs <- sapply(
      1:60,
      function(seed) {
        unlist(suppressWarnings(at(snm_draws(64, type, seed)))[c("loglik", "simulation_error")])
      }
    )
    expect_close(log(sqrt(mean(runs[2, ]^2)) / sd(runs[1, ])), 0, 0.3)
  }
  expect_warning(
    summary(
      with_rough_draws(fit_electricity(random = six_normals, panel = ~id, draws = snm_draws(20)))
    ),
    class = "snm_warning_draws"
  )
  coarse <- snm_fit(
    swissmetro_model(random = c(b_time = "normal")), commuters,
    panel = ~ID, draws = snm_draws(20, "quadrature")
  )
  expect_warning(summary(coarse), "Too few nodes")
})

test_that("Sobol draws are even in every dimension", {
  names <- paste0("d", 1:30)
  squares <- as.formula(
    paste("~", paste0("offset(draw('", names, "', 'uniform')^2)", collapse = " + "))
  )
  model <- snm_model(list(a = squares, b = ~asc), ~choice)
  fit <- suppressWarnings(snm_fit(model, data.frame(choice = c("a", "b")), draws = snm_draws(1024)))
  expect_close(predict(fit, type = "utility")[, "a"], 30 / 3, 1e-3)
})

test_that("a person's draws depend on the id and the seed alone", {
  for (type in c("sobol", "mlhs", "random")) {
    value <- function(rows, seed = 1) {
      snm_objective(
        family_models()$mixed, rows,
        panel = ~id, draws = snm_draws(20, type, seed)
      )$loglik(rep(0.5, 5))
    }
    expect_close(value(data[150:1, ]), value(data), 1e-13)
    expect_identical(value(transform(data, id = factor(id))), value(data))
    named <- transform(data, id = paste0("p", id))
    expect_close(value(named[150:1, ]), value(named), 1e-13)
    expect_gt(abs(value(data, 2) - value(data)), 1e-6)
  }
})

test_that("spreads are non-negative, and the fit is consistent with its draws", {
  model <- model_of(random = c(b_x = "normal"))
  fit <- snm_fit(model, data, panel = ~id, draws = halton)
  from_below <- snm_fit(
    model, data,
    panel = ~id, draws = halton, start = coef(fit) * c(1, 1, 1, 1, -1)
  )
  expect_same_fit(from_below, fit)
  expect_close(
    snm_objective(model, data, panel = ~id, draws = halton)$hessian(coef(from_below)) * 21,
    from_below$hessian, 1e-9
  )

  # Without true variation the best spread is near 0, on either side.
  mirrored <- 0
  for (seed in 1:8) {
    plain <- random_choices(300, persons = 1, seed = seed)
    fit <- snm_fit(model_of(random = c(b_z = "normal")), plain, draws = snm_draws(10, "random"))
    is_mirrored <- any(grepl("mirrored.*`sd_b_z`", suppressWarnings(summary(fit))$notes))
    mirrored <- mirrored + is_mirrored
    signs <- ifelse(names(coef(fit)) == "sd_b_z" & is_mirrored, -1, 1)
    objective <- snm_objective(fit$model, plain, draws = fit$draws)
    expect_close(300 * objective$loglik(signs * coef(fit)), logLik(fit), 1e-9)
    information <- -300 * objective$hessian(signs * coef(fit)) * (signs %o% signs)
    expect_close(solve(information), vcov(fit), 1e-9)
    expect_gte(coef(fit)[["sd_b_z"]], 0)
    expect_close(sum(log(fitted(fit))), logLik(fit), 1e-9)
    expect_close(crossprod(estfun.snm_fit(fit)), fit$covariance$robust, 1e-9)
  }
  expect_gt(mirrored, 0)
})

test_that("known parameters are recovered for correlated and for mixed nested logit", {
  rows <- random_choices(12000, persons = 1200)
  recover <- function(model, truth) {
    rows$choice <- simulate(model, seed = 4, data = rows, par = truth, panel = ~id)$sim_1
    fit <- snm_fit(model, rows, panel = ~id, draws = snm_draws(128))
    expect_close((coef(fit) - truth[names(coef(fit))]) / errors_of(fit), 0, 3.3)
    fit
  }
  common <- c(b_x = 1, b_z = -1, asc_b = 0.3, asc_c = -0.2, sd_b_x = 0.8)
  recover(
    model_of(random = c(b_x = "normal"), nests = list(pair = snm_nest(~mu, c("a", "b")))),
    c(common, mu = 2)
  )
  fit <- recover(
    model_of(random = c(b_x = "normal", b_z = "normal"), correlated = TRUE),
    c(common, chol_b_x_b_z = -0.6, sd_b_z = 0.8)
  )
  moments <- function(x) {
    sd <- sqrt(x[["chol_b_x_b_z"]]^2 + x[["sd_b_z"]]^2)
    c(x[["sd_b_x"]], sd, x[["chol_b_x_b_z"]] / sd)
  }
  slopes <- numeric_slopes(moments, coef(fit))
  expect_close(summary(fit)$random$estimate, moments(coef(fit)), 1e-12)
  expect_close(summary(fit)$random$std_error, sqrt(diag(slopes %*% vcov(fit) %*% t(slopes))), 1e-7)
  expect_true(any(fit$trace$draws < 128))
})

test_that("what varies within a person, and bad mixtures, are refused", {
  expect_error_snapshot(
    snm_fit(model_of(), data, panel = ~id, weights = z_a),
    snm_fit(model_of(), data, panel = ~id, cluster = ~choice),
    snm_fit(
      model_of(classes = list(one = snm_class(~ g * x_a), two = snm_class(~0, b_x = ~0))), data,
      panel = ~id
    ),
    snm_fit(model_of(classes = list(one = snm_class(~g), two = snm_class(~0, b_xx = ~0))), data),
    snm_fit(model_of(indicators = list(region = snm_ordered(~0, list(~low, ~high)))), data),
    snm_fit(model_of(random = c(b_y = "normal")), data),
    snm_fit(model_of(quote(b * x + sd_b * z), random = c(b = "normal")), data),
    fit_electricity(random = six_normals, draws = snm_draws(type = "quadrature")),
    model_of(random = c(b_x = "gaussian")),
    model_of(random = c(b_x = "uniform", b_z = "uniform"), correlated = TRUE),
    model_of(quote(draw("e") + draw("e", "uniform")))
  )
})

test_that("a spread that starts on a bound of 0 leaves it, and one may serve several draws", {
  for (draws in Map(snm_draws, c(20, 64, 64, 64), c("quadrature", "sobol", "halton", "mlhs"))) {
    model <- swissmetro_model(
      random = c(b_time = "normal"), start = c(sd_b_time = 0), lower = c(sd_b_time = 0)
    )
    expect_gt(with_rough_draws(snm_fit(model, commuters, panel = ~ID, draws = draws))$loglik, -4500)
  }
  shared <- snm_model(list(a = ~ s * draw("one"), b = ~ asc + s * draw("two"), c = ~0), ~choice)
  expect_gt(snm_objective(shared, data)$start[["s"]], 0)
})

test_that("cross-sections with many fixed coefficients have exact derivatives", {
  many <- quote(
    asc + b_x * x + b_z * z + b_xz * x * z + b_income * income * x + b_w * w * z + b_zz * z^2 +
      b_xx * x^2 + b_region * region * x
  )
  curved <- bquote(exp(scale * income) * (.(many) + b_box * boxcox(z, lambda)))
  random <- c(b_x = "normal", b_z = "lognormal")
  declared <- c(scale = 0, lambda = 1, b_box = 0)
  models <- list(
    model_of(many, random = random),
    model_of(many, random = random, correlated = TRUE, classes = 2),
    model_of(curved, random = random, start = declared),
    model_of(many, random = random[1], nests = list(pair = snm_nest(~mu, c("a", "b")))),
    model_of(bquote(.(many) + s * draw("noise", level = "situation") * z), random = random[1]),
    model_of(bquote(.(many) + b_latent * latent * z),
      define = list(latent = ~ g * w + h * region + draw("attitude")),
      start = c(loading = 0.5, g = 0, h = 0, b_latent = 0),
      indicators = list(income = snm_continuous(~ level + loading * latent, sd = 0.7))
    )
  )
  withr::local_seed(1)
  for (model in models) {
    objective <- snm_objective(model, data[1:40, ], weights = w, draws = snm_draws(70, inner = 4))
    expect_exact_derivatives(objective, objective$start + runif(length(objective$start), 0, 0.2))
  }
  # A later tile of draws can outweigh the first by more than the sums' headroom.
  objective <- snm_objective(model_of(many, random = random[1]), data, draws = snm_draws(200))
  expect_exact_derivatives(objective, replace(objective$start, c("b_x", "sd_b_x"), c(900, 300)))
})

test_that("a bound of 0 on one loading leaves the sign of the draw's other loading free", {
  model <- function(...) {
    utilities <- list(a = ~ b * x_a, b = ~ b * x_b + s * draw("e"), c = ~ b * x_c + l * draw("e"))
    snm_model(utilities, ~choice, ...)
  }
  rows <- random_choices(1500, persons = 300)
  rows$choice <- simulate(
    model(),
    seed = 1, data = rows, par = c(b = 1, s = -2, l = 2), panel = ~id
  )$sim_1
  for (panel in list(NULL, ~id)) {
    free <- snm_fit(model(), rows, panel = panel)
    bounded <- snm_fit(model(lower = c(l = 0)), rows, panel = panel)
    expect_close(logLik(bounded), logLik(free), 0.3)
    expect_close((coef(bounded) - coef(free) * c(1, -1, -1)) / errors_of(free), 0, 0.3)
  }
})
