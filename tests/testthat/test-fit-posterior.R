# Posteriors against closed forms, quadrature, published values and calibration.

core <- asNamespace("snmchoice")

# The means are within 4.5 Monte Carlo errors, and so are the standard deviations.
expect_moments <- function(x, means, sds, n_effective, slack = 0) {
  x <- as.matrix(x)
  expect_lt(max((abs(colMeans(x) - means) - slack) / sds), 4.5 / sqrt(n_effective))
  expect_lt(max((abs(apply(x, 2, sd) - sds) - slack) / sds), 4.5 / sqrt(n_effective))
}

least_effective <- function(posterior) min(posterior$mixing[, -1])

# The target of a panel, and the state of one chain before warm-up.
sampler_parts <- function(model, rows, priors = NULL) {
  draft <- core$draft_spec(model, ~id, NULL, snm_draws(32))
  problem <- core$open_problem(draft, rows, core$new_selection(), snm_control(), list())
  given <- core$match_priors(priors, problem)
  opening <- core$open_posterior(problem, given, NULL, "adaptive", snm_control(max_iterations = 0))
  priors <- core$complete_priors(given, problem, opening)
  target <- core$describe_target(problem, opening, priors)
  # No standard deviation that may be negative is folded into its draw.
  unfolded <- core$describe_target(problem, opening, core$revise(priors, lower = priors$lower - 1))
  list(
    target = target, state = core$start_chains(target, opening, list(chains = 1L, seed = 1L)),
    unfolded = core$revise(unfolded, prior = target$prior)
  )
}

moments_on_grid <- function(x, log_density) {
  weight <- proportions(exp(log_density - max(log_density)))
  mean <- sum(weight * x)
  c(mean, sqrt(sum(weight * (x - mean)^2)))
}

test_that("Swissmetro's logit has its published posterior", {
  posterior <- snm_posterior(
    swissmetro_model(), commuters,
    priors = list(.default = snm_prior("normal", 0, 5))
  )
  known <- rbind(
    asc_train = c(-0.701, 0.056), b_time = c(-1.279, 0.058), b_cost = c(-1.085, 0.053),
    asc_car = c(-0.155, 0.044)
  )
  expect_identical(names(coef(posterior)), rownames(known))
  expect_true(posterior$converged)
  expect_lt(max(posterior$mixing[, "rhat"]), 1.01)
  expect_gte(least_effective(posterior), 400)
  expect_moments(as.matrix(posterior), known[, 1], known[, 2], least_effective(posterior), 0.001)
})

test_that("the camera data have bayesm's posterior", {
  skip_on_cran()
  posterior <- suppressWarnings(
    camera_posterior(public_data("camera.csv"), chains = 2, iterations = 100),
    classes = "snm_warning_mixing"
  )
  x <- cbind(as.matrix(posterior), core$stack_chains(core$correlation_draws(posterior)))
  expect_moments(
    x[, c("price", "zoom", "pixels", "canon", "sd(price)", "sd(canon)")],
    c(-3.48, 1.70, 1.38, 1.97, 2.51, 5.50), c(0.18, 0.13, 0.13, 0.36, 0.16, 0.33), 100, 0.01
  )
})

test_that("each prior and bound gives the posterior that quadrature does", {
  rows <- data.frame(y = c(1, 1, 1, 0, 1, 0, 1, 1))
  model <- snm_model(list(no = ~0, yes = ~b), ~y, codes = c(no = 0, yes = 1))
  cases <- list(
    list(snm_prior("normal", -1, 0.7), function(b) dnorm(b, -1, 0.7), -8, 8),
    list(snm_prior("normal", 0, 2, upper = 0.5), function(b) dnorm(b, 0, 2), -8, 0.5),
    list(snm_prior("student_t", 3, -2, 0.5), function(b) dt((b + 2) / 0.5, 3), -10, 20),
    list(snm_prior("student_t", 4, 0, 1, lower = 1), function(b) dt(b, 4), 1, 30),
    list(snm_prior("lognormal", -1, 0.8), function(b) dlnorm(b, -1, 0.8), 0, 20),
    list(snm_prior("uniform", -1, 1.5), function(b) 1 + 0 * b, -1, 1.5)
  )
  for (case in cases) {
    posterior <- short_posterior(model, rows, priors = list(b = case[[1]]), iterations = 2000)
    b <- case[[3]] + (1:4000 - 0.5) / 4000 * (case[[4]] - case[[3]])
    known <- moments_on_grid(b, log(case[[2]](b)) + 6 * b - 8 * log1p(exp(b)))
    expect_moments(as.matrix(posterior), known[1], known[2], least_effective(posterior) / 2)
  }
})

test_that("without information, a covariance has its prior", {
  rows <- data.frame(id = 1:3, y = 1, x = 0)
  model <- snm_model(list(no = ~0, yes = ~ a * x + b * x + c * x), ~y,
    codes = c(no = 0, yes = 1), random = all_of_kind(c("a", "b", "c"), "normal"), correlated = TRUE
  )
  draws_under <- function(prior) {
    posterior <- short_posterior(model, rows,
      panel = ~id, iterations = 1500, acceptance = 0.95,
      priors = list(.default = snm_prior("normal", 0, 1), .covariance = prior)
    )
    core$stack_chains(core$correlation_draws(posterior))
  }
  expect_uniform <- function(places) {
    expect_moments(qnorm(places), 0, 1, 500)
  }
  x <- draws_under(snm_prior("lkj", 2, c(c = 3, a = 1, b = 2), 8))
  expect_uniform(2 * pt(x[, 1:3] / rep(1:3, each = nrow(x)), 8) - 1)
  expect_uniform(pbeta((x[, 4:6] + 1) / 2, 2.5, 2.5))
  scale <- matrix(c(4, 1, -1, 1, 2, 0.5, -1, 0.5, 3), 3)
  x <- draws_under(snm_prior("inverse_wishart", 9, scale))
  known <- withr::with_seed(1, apply(rWishart(20000, 9, solve(scale)), 3, function(precision) {
    covariance <- solve(precision)
    c(sqrt(diag(covariance)), cov2cor(covariance)[c(2, 3, 6)])
  }))
  expect_uniform(sapply(1:6, function(k) (ecdf(known[k, ])(x[, k]) + 1e-5) / (1 + 2e-5)))
})

test_that("a normal hierarchy has its closed form, with few answers a person or many", {
  withr::local_seed(1)
  model <- snm_model(outcomes = list(y = snm_continuous(~m, ~1)), random = c(m = "normal"))
  for (most in c(2, 100)) {
    sizes <- rep(c(1, most / 2, most), length.out = 40)
    rows <- data.frame(id = rep(1:40, sizes))
    rows$y <- rnorm(40, 1, 0.7)[rows$id] + rnorm(nrow(rows))
    posterior <- short_posterior(model, rows[sample(nrow(rows)), ],
      panel = ~id, iterations = 1000, priors = list(.default = snm_prior("normal", 0, 2))
    )
    means <- c(tapply(rows$y, rows$id, mean))
    grid <- expand.grid(m = seq(0, 2, 0.02), sd = seq(0.005, 2, 0.01))
    total <- outer(grid$sd^2, 1 / sizes, `+`)
    log_density <- dnorm(grid$m, 0, 2, TRUE) + dnorm(grid$sd, 0, 2, TRUE) +
      rowSums(dnorm(outer(grid$m, means, `-`), 0, sqrt(total), TRUE))
    known <- sapply(grid, moments_on_grid, log_density)
    expect_gt(least_effective(posterior), 200)
    expect_moments(as.matrix(posterior), known[1, ], known[2, ], least_effective(posterior))

    weight <- proportions(exp(log_density - max(log_density)))
    centres <- grid$m - grid$sd^2 / total * outer(grid$m, means, `-`)
    own <- colSums(weight * centres)
    spread <- sqrt(colSums(weight * (centres^2 + grid$sd^2 * (1 - grid$sd^2 / total))) - own^2)
    persons <- snm_conditionals(posterior)
    persons <- persons[order(persons$id), ]
    expect_close((persons$m_mean - own) / spread, rep(0, 40), 0.15)
    expect_close(persons$m_sd / spread, rep(1, 40), 0.15)
  }
})

test_that("stiff sites, persons' own moves, fixed paths and two stages keep the posterior", {
  rows <- withr::with_seed(1, data.frame(id = rep(1:30, 3), y = rnorm(30, 0, 2) + rnorm(90)))
  classes <- list(low = snm_class(~0), high = snm_class(~0, shift = ~2))
  model <- snm_model(
    outcomes = list(y = snm_continuous(~ m + shift, ~1)), random = c(m = "normal"),
    classes = classes, fixed = c(shift = 0)
  )
  parts <- sampler_parts(model, rows, list(.default = snm_prior("normal", 0, 2)))
  run <- function(state, ...) core$run_window(parts$target, state, core$new_window(...))
  state <- core$warm_up(parts$target, parts$state, NULL)
  state <- run(state, 20, learn_every = 1, stiffness = 1)$state
  expect_gt(max(abs(state$stiff_sites - state$sites)), 1)
  state <- core$tune_step_size(parts$target, state, 30)
  means <- c(tapply(rows$y, rows$id, mean))
  grid <- expand.grid(m = seq(-3, 1.5, 0.05), sd = seq(0.025, 4, 0.05))
  density <- function(shift) dnorm(outer(grid$m + shift, means, `-`), 0, sqrt(grid$sd^2 + 1 / 3))
  known <- sapply(
    grid, moments_on_grid,
    rowSums(dnorm(as.matrix(grid), 0, 2, TRUE)) + rowSums(log(density(0) + density(2)))
  )
  for (k in 1:4) {
    way <- core$revise(state, path = c(0, 1.7)[1 + k %% 2], n_stages = 1L + (k > 2))
    draws <- run(way, 3000)$parameters
    n_effective <- min(core$mixing_table(draws)[, -1])
    expect_gt(n_effective, 400)
    expect_moments(core$stack_chains(draws), known[1, ], known[2, ], n_effective)
  }
})

test_that("the axes of a factor diagonalise the information in its covariance", {
  withr::local_seed(1)
  is_cell <- upper.tri(diag(4), diag = TRUE)
  necks <- c(0.3, 0, 1, 2)
  covariance <- function(coordinates) {
    upper <- replace(diag(4), is_cell, coordinates)
    diag(upper) <- exp(diag(upper))
    crossprod(upper %*% diag(exp(-necks^2 / colSums(upper^2))))
  }
  x <- rnorm(10)
  curvature <- crossprod(matrix(rnorm(24), 6))
  precision <- solve(covariance(x) + solve(curvature))
  axes <- core$factor_axes(x, curvature, necks)
  changes <- apply(axes, 2, simplify = FALSE, function(axis) {
    precision %*% (covariance(x + 1e-5 * axis) - covariance(x - 1e-5 * axis))
  })
  information <- crossprod(sapply(changes, c), sapply(changes, t))
  expect_close(cov2cor(information), diag(10), 1e-6)
})

test_that("15 correlated coefficients mix on short paths, around the true means", {
  skip_on_cran()
  means <- rep(c(0.4, -0.3, 0.2), 5)
  rows <- withr::with_seed(1, panel_rows(means, diag(0.6, 15), 320, 10))
  posterior <- fit_attributes(rows, estimator = short_posterior, iterations = 200)
  expect_lt(mean(posterior$sampler[, , "steps"]), 25)
  expect_gt(median(posterior$mixing[, "ess_bulk"]), 150)
  draws <- as.matrix(posterior)[, 1:15]
  expect_close((colMeans(draws) - means) / apply(draws, 2, sd), 0, 4)
})

test_that("the truth lies as far from the posterior's mean as its standard deviation says", {
  skip_on_cran()
  # Over draws from the prior, the standardised error has mean 0 and variance 1 for any posterior.
  n <- 40
  is_calibrated <- function(z) {
    limits <- qchisq(c(1e-4, 1 - 1e-4), n)
    abs(rowSums(z)) < 3.9 * sqrt(n) & rowSums(z^2) > limits[1] & rowSums(z^2) < limits[2]
  }
  for (case in calibration_cases(20, 4)) {
    z <- sapply(seq_len(n), function(seed) {
      replicate <- calibration_replicate(case, seed)
      (replicate$truth - colMeans(replicate$draws)) / apply(replicate$draws, 2, sd)
    })
    expect_true(all(is_calibrated(z)))
    # It would notice any one standard deviation that was halved, or a shift by a whole one.
    expect_false(any(is_calibrated(2 * z)))
    expect_false(any(is_calibrated(z + 1)))
    expect_false(all(is_calibrated(z / 2)))
  }
})

mixed_model <- function(...) {
  offer_model(~choice, random = c(b = "normal", k = "lognormal"), correlated = TRUE, ...)
}
mixed_rows <- with_simulated(
  offers(300), mixed_model(), c(b = -1, k = -0.5, sd_b = 1, chol_b_k = 0.3, sd_k = 0.4), "choice"
)[-c(2, 3, 9, 40), ]

expect_exact_gradient <- function(parts) {
  state <- parts$state
  state$tempering[] <- 0.1 * sin(seq_along(state$tempering))
  window <- core$new_window(3, 3, jitter = 1, learn_every = 1)
  state <- core$revise(core$run_window(parts$target, state, window)$state, step_size = 0)
  at <- function(x) {
    core$run_window(parts$target, core$revise(state, coordinates = x), core$new_window(1, 1))
  }
  slopes <- numeric_slopes(function(x) at(x)$statistics[1], state$coordinates)
  expect_close(c(at(state$coordinates)$gradients), c(crossprod(state$root, c(slopes))), 1e-6)
}

test_that("the sampler's gradient is that of its density", {
  models <- list(
    mixed_model(), mixed_model(classes = 2), mixed_model(fixed = c(chol_b_k = 0)),
    mixed_model(fixed = c(chol_b_k = 0.3)), offer_model(~choice, random = c(b = "normal")),
    offer_model(~choice,
      random = c(b = "triangular"), nests = list(ab = snm_nest(~mu, c("a", "b"))),
      upper = c(mu = 3, k = 2), indicators = list(w = snm_continuous(~ a + l * b, ~s)),
      start = c(a = 1, l = 0.1)
    )
  )
  for (model in models) expect_exact_gradient(sampler_parts(model, mixed_rows))
})

test_that("dummies, zeros and blocks of a factor give the density of plain R", {
  withr::local_seed(1)
  rows <- expand.grid(alt = 1:3, task = 1:4, id = 1:32)
  rows$situation <- 4 * rows$id + rows$task
  x <- cbind(matrix(sample(-2:2, 6 * nrow(rows), TRUE), ncol = 6), rnorm(nrow(rows)))
  x <- x * (rows$alt < 3)
  colnames(x) <- paste0("x", 1:7)
  rows <- cbind(rows, x, chosen = c(replicate(128, sample(3) == 1)))
  model <- snm_model(reformulate(paste0("b", 1:7, " * x", 1:7)), ~chosen,
    situation = ~situation, alternative = ~alt, random = all_of_kind(paste0("b", 1:7), "normal"),
    correlated = TRUE
  )
  parts <- sampler_parts(model, rows)
  expect_exact_gradient(parts)
  state <- core$revise(parts$state, sites = NULL, step_size = 0, coordinates = rnorm(35, sd = 0.3))
  misses <- replicate(2, {
    z <- matrix(rnorm(32 * 7), 32)
    seen <- core$run_window(parts$target, core$revise(state, u = c(z)), core$new_window(1, 1))
    values <- setNames(c(seen$parameters), names(parts$target$priors$single))
    covariance <- crossprod(core$upper_factor(values[parts$target$priors$factors[[1]]]))
    tastes <- values[paste0("b", 1:7)] + backsolve(chol(solve(covariance)), t(z))
    utilities <- matrix(rowSums(x * t(tastes)[rows$id, ]), 3)
    sum(utilities[rows$chosen], -log(colSums(exp(utilities))), -z^2 / 2) - seen$statistics[1]
  })
  expect_close(misses[1], misses[2], 1e-9)
})

test_that("the density is the same whether or not coefficients are folded into their draws", {
  withr::local_seed(1)
  both <- c(b = "normal", k = "lognormal")
  errors <- list(a = ~ b * x_a + s * draw("a"), b = ~ s * draw("b"), c = ~ s * x_c, d = ~0)
  classes <- list(one = snm_class(~0), two = snm_class(~m, k = ~ 2 * k))
  models <- list(
    offer_model(~choice, random = both), offer_model(~choice, random = both, classes = 2),
    offer_model(~choice, random = both, classes = classes),
    offer_model(~choice, random = both, fixed = c(b = -1, sd_k = 0.5)),
    offer_model(~choice, random = c(b = "censored_normal", k = "uniform")),
    snm_model(errors, ~choice, random = c(b = "normal"), lower = c(s = 0))
  )
  for (model in models) {
    parts <- sampler_parts(model, mixed_rows)
    window <- core$new_window(1, 1)
    state <- core$revise(parts$state, sites = NULL, u = NULL, step_size = 0)
    state$u <- rnorm(length(core$run_window(parts$target, state, window)$u))
    expect_true(any(parts$target$branches[[1]]$factor$parameter >= 0))
    expect_false(any(parts$unfolded$branches[[1]]$factor$parameter >= 0))
    seen <- lapply(parts[c("target", "unfolded")], core$run_window, state, window)
    expect_close(seen$target$statistics[1], seen$unfolded$statistics[1], 1e-8)
    expect_close(seen$target$gradients, seen$unfolded$gradients, 1e-8)
  }
})

test_that("necks change the density by their Jacobian alone, and the start not at all", {
  parts <- sampler_parts(mixed_model(), mixed_rows)
  plain <- parts$target
  expect_gt(min(plain$prior$covariances[[1]]$necks), 0.1)
  plain$prior$covariances[[1]]$necks <- c(0, 0)
  at <- function(target, x) {
    state <- core$revise(parts$state, coordinates = c(x), step_size = 0)
    core$run_window(target, state, core$new_window(1, 1))
  }
  logs <- core$diagonal_of(plain$priors$factors[[1]])
  unnarrowed <- function(x) {
    parameters <- c(at(parts$target, x)$parameters)
    replace(parameters, logs, log(parameters[logs]))
  }
  x <- parts$state$coordinates
  expect_close(
    at(parts$target, x)$statistics[1] - at(plain, unnarrowed(x))$statistics[1],
    log(det(numeric_slopes(unnarrowed, x))), 1e-6
  )
  wide <- core$widen_rows(c(0.01, -0.3, 0.2), c(0.5, 0.4))
  expect_close(wide * exp(-c(0.25, 0.16, 0.16) / ave(wide^2, c(1, 2, 2), FUN = sum)),
    c(0.01, -0.3, 0.2), 1e-8
  )
})

test_that("the sites follow a logit's scale, and a normal outcome's need not", {
  powers <- function(model, rows) {
    parts <- sampler_parts(model, rows)
    state <- core$warm_up(parts$target, parts$state, NULL)
    -state$tempering[nrow(state$tempering), ]
  }
  rows <- withr::with_seed(1, panel_rows(c(1.5, -1.5), diag(1.5, 2), 300, 10))
  rows$y <- withr::with_seed(1, rnorm(300)[rows$id] + rnorm(nrow(rows)))
  logit <- powers(snm_model(~ b1 * x1 + b2 * x2, ~chosen,
    situation = ~situation, alternative = ~alt, random = c(b1 = "normal", b2 = "normal")
  ), rows)
  expect_true(logit[1] < -0.5 && logit[1] < logit[2] && logit[1] > -2)
  normal <- snm_model(outcomes = list(y = snm_continuous(~m, ~1)), random = c(m = "normal"))
  expect_close(powers(normal, rows), c(0, 0), 0.05)
})

test_that("a window's curvature is taken where its chain ends", {
  parts <- sampler_parts(mixed_model(), mixed_rows)
  moved <- core$run_window(parts$target, parts$state, core$new_window(5, 3, n_curved = 1))
  there <- core$run_window(parts$target, moved$state, core$new_window(n_curved = 1))
  expect_close(moved$curvature, there$curvature, 1e-6)
})

test_that("a situation's own draws are integrated under a person's latent values", {
  rows <- withr::with_seed(1, data.frame(id = rep(1:20, 3), y = rnorm(20) + rnorm(60, 0, 1.25)))
  under <- function(mean, sd) {
    model <- snm_model(outcomes = list(y = snm_continuous(mean, sd)), random = c(m = "normal"))
    priors <- list(.default = snm_prior("normal", 0, 2))
    as.matrix(short_posterior(model, rows, panel = ~id, priors = priors, iterations = 500))
  }
  x <- under(~m, ~1.25)
  expect_moments(
    under(~ m + 0.75 * draw("u", level = "situation"), ~1), colMeans(x), apply(x, 2, sd), 200
  )
})

test_that("draws depend on the seed alone", {
  run <- function(seed = 1, ...) {
    short_posterior(mixed_model(), mixed_rows,
      panel = ~id, chains = 3, iterations = 20, seed = seed, acceptance = 0.9,
      control = snm_control(...)
    )[c("chains", "persons")]
  }
  withr::local_seed(1)
  before <- .Random.seed
  first <- run(threads = 1)
  expect_identical(.Random.seed, before)
  set.seed(2)
  bar <- capture_messages(expect_identical(run(threads = 2, progress = TRUE), first))
  expect_match(bar, "Sampling \\[=+\\] 20 of 20", all = FALSE)
  expect_false(any(run(seed = 2)$chains == first$chains))
  expect_false(any(first$chains[, 1, ] == first$chains[, 2, ]))
})

test_that("every instruction set gives the same posterior", {
  rows <- mixed_rows[1:150, ]
  model <- offer_model(~choice, random = c(b = "normal"))
  posteriors <- lapply(instruction_sets(), function(simd) {
    short_posterior(model, rows, panel = ~id, iterations = 300, control = snm_control(simd = simd))
  })
  for (other in posteriors) {
    x <- as.matrix(posteriors[[1]])
    expect_moments(as.matrix(other), colMeans(x), apply(x, 2, sd), 100)
  }
})

test_that("leaving a run half way does no harm", {
  run <- function(...) short_posterior(offer_model(~choice), mixed_rows, control = snm_control(...))
  stop_in_sampling <- function(m) if (grepl("Sampling", conditionMessage(m))) stop("left")
  expect_error(
    suppressMessages(withCallingHandlers(run(progress = TRUE), message = stop_in_sampling)), "left"
  )
  expect_identical(run(threads = 2)$chains, run(threads = 1)$chains)
})

test_that("an interrupt stops the chains, and the next run is as ever", {
  model <- offer_model(~choice, random = c(b = "normal"))
  run <- function(model, rows, iterations, progress = FALSE) {
    suppressWarnings(snmchoice::snm_posterior(model, rows,
      panel = ~id, chains = 2, iterations = iterations,
      control = snmchoice::snm_control(threads = 2, progress = progress)
    ))$chains
  }
  environment(run) <- globalenv()
  result <- when_interrupted(function(ready, run, model, rows) {
    tell <- function(m) if (grepl("Sampling", conditionMessage(m))) file.create(ready)
    ending <- tryCatch(
      withCallingHandlers(run(model, rows, 1e6, TRUE), message = tell),
      interrupt = function(e) "interrupted"
    )
    list(ending, run(model, rows, 10))
  }, run, model, mixed_rows)
  expect_identical(result, list("interrupted", run(model, mixed_rows, 10)))
})

test_that("with much data, every kind of outcome has the posterior that its fit implies", {
  for (case in outcome_cases()) {
    rows <- case_rows(case, 400)
    fit <- snm_fit(case$make(), rows, weights = w)
    posterior <- suppressWarnings(
      short_posterior(case$make(), rows, weights = w, iterations = 200),
      classes = "snm_warning_quasi"
    )
    errors <- errors_of(fit, "hessian")
    expect_close((coef(posterior) - coef(fit)) / errors, 0 * errors, 0.6)
    expect_close(sqrt(diag(vcov(posterior))), errors, 0.3, relative = TRUE)
  }
})

test_that("weights count as repeated persons, even with draws", {
  rows <- mixed_rows[mixed_rows$id <= 20, ]
  rows$w <- 1 + rows$id %% 2
  twice <- rbind(rows, transform(rows[rows$w == 2, ], id = id + 100))
  model <- offer_model(~choice, random = c(b = "normal"))
  priors <- list(.default = snm_prior("normal", 0, 2))
  x <- as.matrix(short_posterior(model, twice, panel = ~id, priors = priors, iterations = 1000))
  weighted <- short_posterior(model, rows,
    weights = w, panel = ~id, priors = priors, iterations = 300,
    draws = snm_draws(32, "quadrature")
  )
  expect_moments(as.matrix(weighted), colMeans(x), apply(x, 2, sd), 150)
  expect_identical(snm_conditionals(weighted)$id, unique(rows$id))
  expect_error(snm_shares(weighted, conditional = TRUE), class = "snm_error_unsupported")
})

test_that("default priors follow the units", {
  for (random in list(NULL, c(b = "normal"), c(b = "negative_lognormal"))) {
    model <- offer_model(~choice, random = random)
    scaled <- mixed_rows
    scaled[paste0("x_", goods)] <- 1000 * scaled[paste0("x_", goods)]
    priors <- lapply(list(mixed_rows, scaled), function(rows) {
      posterior <- short_posterior(model, rows, panel = ~id, chains = 1, iterations = 1)
      sapply(posterior$priors$single, function(prior) c(prior$location, prior$scale))
    })
    expected <- priors[[1]]
    if (identical(unname(random), "negative_lognormal")) {
      expected[1, "b"] <- expected[1, "b"] - log(1000)
    } else {
      expected[, colnames(expected) != "k"] <- expected[, colnames(expected) != "k"] / 1000
    }
    expect_equal(c(priors[[2]] / (expected + 1e-300))[expected != 0], rep(1, sum(expected != 0)),
      tolerance = 0.01
    )
  }
})

test_that("classes are summed out, and keep their labels", {
  model <- offer_model(~choice, classes = 2, fixed = c(k = 0.5))
  truth <- c(b_class1 = -2, b_class2 = 1, membership_class2 = 0)
  rows <- with_simulated(offers(600), model, truth, "choice")
  fit <- snm_fit(model, rows, panel = ~id)
  posterior <- short_posterior(model, rows, panel = ~id, iterations = 300)
  expect_close((coef(posterior) - coef(fit)) / errors_of(fit), 0 * coef(fit), 0.5)
  expect_close(snm_conditionals(posterior)$prob_class1, snm_conditionals(fit)$prob_class1, 0.05)

  # Swap the labels in some draws, whose shares then say nothing of which is which.
  draws <- posterior$chains
  at <- match(names(truth), dimnames(draws)[[3]])
  swapped <- draws
  swapped[101:300, 2, at] <- draws[101:300, 2, at[c(2, 1, 3)]] * rep(c(1, 1, -1), each = 200)
  labels <- list(own = rbind(at[1:2]), shares = at[3])
  restored <- core$with_labels_in_order(core$new_sample(NULL, 0, swapped), labels)
  expect_equal(restored$draws, draws)
  expect_true(restored$has_switched)
})

class_rows <- with_simulated(
  offers(400), offer_model(~choice, classes = 2),
  c(b_class1 = 1.5, k_class1 = 1, b_class2 = -2, k_class2 = -1, membership_class2 = 1), "choice"
)

test_that("classes that differ in a fixed value have the posterior that quadrature gives", {
  model <- offer_model(~choice, classes = 2, fixed = c(b_class1 = 1.5, b_class2 = -2, k = 0))
  posterior <- short_posterior(model, class_rows,
    panel = ~id, iterations = 500, priors = list(.default = snm_prior("normal", 0, 2))
  )
  likelihoods <- sapply(c(1.5, -2), function(b) {
    shares <- proportions(exp(offer_utilities(class_rows, b, 0)), 1)
    tapply(shares[cbind(1:400, match(class_rows$choice, goods))], class_rows$id, prod)
  })
  m <- seq(-3, 3, 0.01)
  log_density <- dnorm(m, 0, 2, TRUE) + colSums(log(likelihoods %*% rbind(plogis(-m), plogis(m))))
  known <- moments_on_grid(m, log_density)
  expect_gt(known[1], 0.5)
  expect_moments(as.matrix(posterior), known[1], known[2], least_effective(posterior))
})

test_that("a fit and a posterior agree on what tells classes apart", {
  may_swap <- function(..., classes = 2, priors = NULL) {
    draft <- core$draft_spec(offer_model(~choice, classes = classes, ...), ~id, NULL, snm_draws())
    problem <- core$open_problem(draft, class_rows, core$new_selection(), snm_control(), list())
    priors <- if (!is.null(priors)) core$match_priors(priors, problem)
    !is.null(core$exchangeable_classes(problem, priors))
  }
  normal <- snm_prior("normal", 0, 1)
  for (priors in list(NULL, list(.default = normal))) {
    expect_true(may_swap(priors = priors))
    expect_true(may_swap(fixed = c(b_class1 = 1, b_class2 = 1), priors = priors))
    expect_false(may_swap(fixed = c(b_class1 = 1, b_class2 = 2), priors = priors))
    expect_false(may_swap(fixed = c(b_class1 = 1, k_class2 = 1), priors = priors))
    expect_false(may_swap(upper = c(b_class1 = 0), priors = priors))
    expect_false(may_swap(start = c(membership_class2 = 1), priors = priors))
  }
  expect_false(may_swap(priors = list(b_class2 = normal)))
  expect_false(may_swap(priors = list(.default = snm_prior("normal", 1, 1))))
  expect_false(may_swap(classes = 3, priors = list(membership_class2 = normal)))
  expect_false(may_swap(classes = 3, priors = list(.default = snm_prior("uniform", -1, 1))))
})

test_that("priors that tell classes apart decide which is which", {
  numbered <- offer_model(~choice, classes = 2)
  named <- offer_model(~choice, classes = list(
    class1 = snm_class(~0, b = ~b_class1, k = ~k_class1),
    class2 = snm_class(~m, b = ~b_class2, k = ~k_class2)
  ))
  # The slopes are over 10 errors apart, so a prior either way round leaves one mode.
  cases <- list(
    list(numbered, snm_prior("normal", 1.5, 0.7)), list(named, snm_prior("uniform", 0, 5))
  )
  for (case in cases) {
    for (name in c("b_class1", "b_class2")) {
      posterior <- short_posterior(case[[1]], class_rows,
        panel = ~id, chains = 1, iterations = 50, priors = setNames(case[2], name)
      )
      slopes <- coef(posterior)[union(name, c("b_class1", "b_class2"))]
      expect_close(unname(slopes), c(1.5, -2), 0.5)
    }
  }
})

test_that("a prior or a bound of one loading decides the sign of the other", {
  loadings <- function(...) {
    utilities <- list(a = ~ s * draw("e"), b = ~ l * draw("e"), c = ~ b * x_c, d = ~0)
    snm_model(utilities, ~choice, ...)
  }
  rows <- with_simulated(offers(400), loadings(), c(b = -1, s = -2, l = 2), "choice")
  signs <- function(model, ...) {
    posterior <- short_posterior(model, rows, panel = ~id, chains = 1, iterations = 400, ...)
    unname(round(coef(posterior)[c("s", "l")] / 2))
  }
  expect_identical(signs(loadings()), c(1, -1))
  expect_identical(signs(loadings(), priors = list(l = snm_prior("normal", 2, 1))), c(-1, 1))
  expect_identical(signs(loadings(lower = c(l = 0))), c(-1, 1))
})

test_that("estimates that run off leave a usable start and prior", {
  few <- short_posterior(mixed_model(), mixed_rows[1:4, ], panel = ~id, acceptance = 0.99)
  expect_lt(abs(few$priors$single$k$location), 20)
  expect_true(all(is.finite(few$chains)))
})

test_that("poor mixing, divergences and an idle prior each warn", {
  model <- offer_model(~choice)
  expect_warning(
    short <- snm_posterior(model, mixed_rows, iterations = 20),
    class = "snm_warning_mixing"
  )
  expect_false(short$converged)
  expect_output(print(summary(short)), "Note: The chains have not mixed")
  wall <- list(y = snm_loglik(~ -b^2 / 600 + 0 * z * log(b)))
  wall <- snm_model(outcomes = wall, start = c(b = 1))
  expect_warning(
    suppressWarnings(
      snm_posterior(wall, mixed_rows, chains = 2, iterations = 100),
      classes = c("snm_warning_mixing", "snm_warning_prior")
    ),
    class = "snm_warning_divergence"
  )

  rows <- transform(mixed_rows, hit = choice == "a")
  with_term <- function(term, ...) {
    utilities <- list(a = term, b = ~ b * x_b, c = ~ b * x_c, d = ~ b * x_d)
    snm_posterior(snm_model(utilities, ~choice), rows, ...)
  }
  expect_warning(with_term(~ b * x_a + p + q), "`p`, `q` is", class = "snm_warning_prior")
  expect_warning(with_term(~ b * x_a + p * hit), "`p` is", class = "snm_warning_prior")
  expect_warning(
    with_term(~ b * x_a + p, priors = list(p = snm_prior("normal", 0, 0.001))), "`p` is",
    class = "snm_warning_prior"
  )
})

test_that("the draws kept of each person do not grow with the iterations", {
  model <- offer_model(~choice, random = c(b = "normal"))
  kept <- function(...) dim(short_posterior(model, mixed_rows, panel = ~id, ...)$persons$kept)
  expect_identical(kept(iterations = 150), c(60L, 2L, 200L))
  expect_identical(kept(iterations = 700), c(60L, 2L, 200L))
  expect_identical(kept(iterations = 150, person_draws = Inf)[3], 300L)
  expect_identical(kept(iterations = 10, person_draws = 0)[3], 0L)
})

test_that("bad priors and arguments get clear errors", {
  normal <- snm_prior("normal", 0, 1)
  with_priors <- function(..., model = mixed_model()) {
    snm_posterior(model, mixed_rows, panel = ~id, priors = list(...))
  }
  expect_error(with_priors(sd_c = normal), "`sd_c`, which the model", class = "snm_error_name")
  expect_error(
    with_priors(k = normal, model = offer_model(~choice, fixed = c(k = 1))), "is fixed",
    class = "snm_error_name"
  )
  expect_error(with_priors(normal), "distinct names", class = "snm_error_prior")
  expect_error(with_priors(b = 3), "snm_prior", class = "snm_error_prior")
  expect_error(with_priors(sd_b = normal), ".covariance", class = "snm_error_prior")
  expect_error(with_priors(b = snm_prior("lkj")), class = "snm_error_prior")
  expect_error(with_priors(.covariance = normal), class = "snm_error_prior")
  expect_error(
    with_priors(.covariance = snm_prior("lkj"), model = offer_model(~choice)), "`correlated`",
    class = "snm_error_prior"
  )
  expect_error(with_priors(.covariance = snm_prior("inverse_wishart", 1, 1)), "more than 1")
  expect_error(with_priors(.covariance = snm_prior("inverse_wishart", 5, diag(3))), "`b`, `k`")
  expect_error(
    with_priors(b = snm_prior("lognormal", 0, 1), model = offer_model(~choice, upper = c(b = 0))),
    class = "snm_error_bounds"
  )
  expect_error(snm_prior("normal", 0), "`mean`, `sd`", class = "snm_error_argument")
  expect_error(snm_prior("normal", 0, -1), "`sd`", class = "snm_error_argument")
  expect_error(snm_prior("gamma", 1, 1), "student_t", class = "snm_error_argument")
  expect_error(snm_prior("uniform", 1, 0), "is empty", class = "snm_error_argument")
  expect_error(snm_prior("inverse_wishart", 5, matrix(1, 2, 2)), "positive definite")
  expect_identical(snm_prior("normal", sd = 2, 1), snm_prior("normal", 1, 2))

  file <- withr::local_tempfile(fileext = ".csv")
  write.csv(mixed_rows, file, row.names = FALSE)
  expect_error(snm_posterior(mixed_model(), snm_shards(file)), "shards", class = "snm_error_data")
  expect_error(snm_posterior(mixed_model(), mixed_rows, cluster = ~id), "clustered")
  expect_error(snm_posterior(mixed_model(), mixed_rows, chains = 0), class = "snm_error_argument")
})
