optimum <- -7145.720864
full_batch <- c("adaptive", "newton", "bhhh", "bfgs", "lbfgs", "sr1", "gd", "optiq", "waypoint")
batch <- c("snm", "snm_memory", "sgd", "adagrad", "res_bfgs")
papers_search <- snm_armijo(initial = 10, c1 = 0.5)

test_that("every full-batch method reaches the paper's optimum from raw columns", {
  for (method in full_batch) {
    fit <- snm_fit(paper_model(), paper_rows, method = method)
    expect_known(fit, "sm_logit_9036", optimum)
    expect_lt(fit$distance, 1e-4)
  }
  for (method in c("newton", "bfgs", "sr1", "gd", "optiq", "bhhh")) {
    fit <- snm_fit(
      paper_model(), paper_rows,
      method = method, control = snm_control(line_search = snm_wolfe())
    )
    expect_known(fit, "sm_logit_9036", optimum)
  }
})

test_that("the distance is that of the full data, and a run cut short has not converged", {
  objective <- snm_objective(paper_model(), paper_rows)
  withr::local_seed(1)
  for (method in c(batch, "gd", "waypoint")) {
    fit <- expect_silent(
      snm_fit(paper_model(), paper_rows, method = method, control = snm_control(epochs = 1))
    )
    gradient <- objective$gradient(coef(fit))
    expect_false(fit$converged)
    expect_close(
      fit$distance, sqrt(9036 * sum(gradient * solve(-objective$hessian(coef(fit)), gradient))),
      1e-6
    )
    expect_known(
      update(fit, control = snm_control(epochs = 1, finish = TRUE)), "sm_logit_9036", optimum
    )
  }
  for (method in full_batch) {
    expect_warning(
      fit <- snm_fit(
        paper_model(), paper_rows,
        method = method, control = snm_control(max_iterations = 2)
      ),
      class = "snm_warning_convergence"
    )
    expect_false(fit$converged)
  }
})

test_that("every method works on nested, mixed and bounded models", {
  withr::local_seed(1)
  rows <- random_choices(1500, persons = 300)
  models <- c(
    family_models()[c("nonlinear", "nested", "mixed")],
    list(model_of(upper = c(b_x = 0.3), lower = c(asc_b = 0.5)))
  )
  for (model in models) {
    fit <- function(...) snm_fit(model, rows, panel = ~id, draws = snm_draws(32), ...)
    expected <- fit()
    for (method in full_batch[-1]) {
      other <- fit(method = method)
      expect_true(other$converged)
      expect_close(other$loglik, expected$loglik, 1e-6)
    }
    for (method in batch) {
      expect_close(
        fit(method = method, control = snm_control(batch_size = 200, epochs = 60))$loglik,
        expected$loglik, 25
      )
    }
  }
})

test_that("the deterministic cells of the paper's Table III hold", {
  after_two <- function(method, ...) {
    control <- snm_control(epochs = 2, scale = FALSE, line_search = papers_search, ...)
    snm_fit(paper_model(100), paper_rows, method = method, control = control)$loglik / 9036
  }
  expect_close(after_two("newton"), -0.798112, 5e-7)
  expect_close(after_two("bfgs", start_from_hessian = TRUE), -0.806245, 5e-7)
  expect_close(after_two("bfgs"), -0.889622, 5e-7)
  expect_close(after_two("gd"), -0.891430, 5e-7)
})

test_that("the stochastic cells hold within sampling error, and memory repairs SNM", {
  skip_on_cran()
  withr::local_seed(1)
  run <- function(
    methods, sizes, unit = 100,
    control = snm_control(scale = FALSE, line_search = papers_search)
  ) {
    summary(
      snm_benchmark(paper_model(unit), paper_rows, methods, sizes, runs = 20, control = control)
    )
  }
  cells <- rbind(
    run(c("sgd", "snm", "res_bfgs"), c(100, 1000)), run("adagrad", 100),
    run(c("sgd", "adagrad"), 100, unit = 1)
  )
  expected <- c(
    -0.801452, -0.812886, -0.828409, -0.794219, -0.8028, -0.8053, -0.801646, -0.813107, -0.812080
  )
  expect_close((cells$loglik - expected) / cells$std_error, 0, 3.5)
  expect_close(
    cells$epochs, rep(c(181 * 100, 19 * 1000, 181 * 100), 3)[c(1, 2, 1, 2, 1, 2, 1, 1, 1)] / 9036,
    1e-12
  )
  expect_gt(cells$newton_share[3], 0.99)
  gap <- optimum / 9036 - run("snm_memory", 100, unit = 1, control = snm_control())$loglik
  expect_lt(100 * gap, optimum / 9036 - cells$loglik[3])
})

test_that("SNM takes a gradient step just when its batch lacks a senior, and follows the seed", {
  run <- function(seed) {
    withr::with_seed(
      seed,
      snm_fit(
        paper_model(100), paper_rows,
        method = "snm",
        control = snm_control(batch_size = 30, epochs = 5, line_search = snm_armijo(1e-6))
      )
    )
  }
  fit <- run(1)
  expect_close(tail(fit$trace$newton_share, 1), 1 - dhyper(0, 630, 8406, 30), 0.025)
  expect_identical(coef(run(1)), coef(fit))
  expect_false(identical(coef(run(2)), coef(fit)))
})

test_that("a benchmark is plotted as its mean and band", {
  result <- withr::with_seed(
    1, snm_benchmark(paper_model(), paper_rows, c("snm", "newton"), 1000, runs = 5)
  )
  withr::local_pdf(NULL)
  curves <- plot(result)
  expect_close(curves[[1]]$mean[c(1, 20)], c(-log(3), summary(result)$loglik[1]), 1e-12)
  expect_true(all(curves[[1]]$lower <= curves[[1]]$mean + 1e-12))
})

test_that("the default method samples large data, and ends where Newton's does", {
  rows <- random_choices(2e5)
  rows$rare <- seq_len(nrow(rows)) %% 1e4 == 0
  rare <- quote(asc + b_x * x + b_z * z + b_rare * rare * x)
  cases <- list(
    list(model_of(), rows), list(model_of(), rows[order(rows$choice, rows$x_a), ]),
    list(model_of(rare), rows),
    list(model_of(upper = c(b_x = 0.5)), rows), list(family_models()$nested, rows),
    list(family_models()$nonlinear, rows)
  )
  withr::local_seed(1)
  seed <- .Random.seed
  for (case in cases) {
    fit <- snm_fit(case[[1]], case[[2]], weights = w)
    newton <- snm_fit(case[[1]], case[[2]], weights = w, method = "newton")
    expect_true(fit$converged)
    expect_close(fit$loglik, newton$loglik, 1e-6)
    expect_close(na.omit(errors_of(fit) / errors_of(newton)), 1, 1e-4)
    expect_lt(min(fit$trace$batch_size), 2e4)
    expect_lt(fit$passes, newton$passes)
  }
  expect_identical(.Random.seed, seed)
  expect_true(snm_fit(model_of(), rows, control = snm_control(tolerance = 1e-9))$converged)
})

test_that("a sample's third-order term saves a full pass, and the verdict stays exact", {
  # With this tolerance, 200,000 rows are as many as 6 million are for the default one.
  control <- snm_control(tolerance = 3e-3, trace = TRUE)
  model <- model_of()
  for (seed in 1:3) {
    rows <- random_choices(2e5, seed = seed)
    fit <- snm_fit(model, rows, control = control)
    objective <- snm_objective(model, rows)
    information <- -nrow(rows) * objective$hessian(coef(fit))
    distance_at <- function(x) {
      slope <- nrow(rows) * objective$gradient(x)
      sqrt(sum(slope * solve(information, slope)))
    }
    expect_close(fit$distance, distance_at(coef(fit)), 1e-8)
    expect_close(vcov(fit), solve(information), 1e-9, relative = TRUE)
    full <- fit$trace[fit$trace$batch_size == nrow(rows), ]
    expect_identical(nrow(full), 2L)
    before <- unlist(full$par[1, ])
    newton <- before - solve(objective$hessian(before), objective$gradient(before))
    expect_lt(fit$distance, distance_at(newton) / 3)
  }
})

test_that("Halley's correction ends nearer than as many Newton steps, where nothing is sampled", {
  for (model in list(paper_model(), swissmetro_model())) {
    fits <- lapply(c("adaptive", "newton"), function(method) {
      suppressWarnings(
        snm_fit(model, paper_rows, method = method, control = snm_control(max_iterations = 3))
      )
    })
    expect_identical(unique(fits[[1]]$trace$batch_size), 9036)
    expect_lt(fits[[1]]$distance, fits[[2]]$distance / 2)
  }
})

test_that("a dear Hessian is sampled until the last pass", {
  withr::local_seed(1)
  rows <- as.data.frame(matrix(rnorm(12000 * 150), ncol = 150))
  rows$y <- runif(12000) < plogis(as.matrix(rows) %*% rnorm(150, sd = 0.1))
  utility <- as.formula(paste("~", paste0("b", 1:150, " * V", 1:150, collapse = " + ")))
  model <- snm_model(list(no = ~0, yes = utility), ~y, codes = c(FALSE, TRUE))
  fit <- snm_fit(model, rows)
  expect_same_fit(fit, snm_fit(model, rows, method = "newton"))
  expect_lte(sum(!is.na(fit$trace$distance)), 2)
  expect_gt(sum(is.na(fit$trace$distance) & fit$trace$batch_size == 12000), 2)
})

test_that("progress shows after a while, and only when asked", {
  watch <- function(progress, after) {
    observe <- progress_observer(list(progress = progress), -10, after = after)
    if (!is.null(observe)) observe(c(iterations = 3, passes = 4, value = 0.5), 0)
  }
  expect_match(capture_messages(watch(TRUE, 0))[1], "Iteration 3, 4.0 passes: -5.000")
  expect_silent(watch(TRUE, 100))
  expect_silent(watch(FALSE, 0))
})

test_that("a line of progress without news shows its time, while it is open", {
  now <- 0
  watch <- function() {
    show <- progress_line(list(progress = TRUE), environment(), function() now)
    for (time in c(1, 2, 3, 4, 6)) {
      now <<- time
      if (time == 4) show("Iteration 1") else renew_progress()
    }
  }
  expect_identical(
    trimws(capture_messages(watch())), c("Starting (2 s)", "Iteration 1", "Iteration 1 (6 s)", "")
  )
  now <- 100
  expect_silent(renew_progress())
})

test_that("an interrupt stops a fit, and its memory comes back", {
  result <- when_interrupted(delay = 1.5, function(ready) {
    fit <- function(n) {
      snmchoice::snm_fit(choice ~ pf + cl, snmchoice::electricity,
        situation = ~obsID, alternative = ~alt, random = c(pf = "normal"),
        draws = snmchoice::snm_draws(n), method = "gd"
      )
    }
    used <- function() gc()["Vcells", "used"] * 8
    fit(1)
    before <- used()
    file.create(ready)
    list(
      tryCatch(fit(2^21), interrupt = function(e) "interrupted"), used() - before, fit(1)$converged
    )
  })
  expect_identical(result[c(1, 3)], list("interrupted", TRUE))
  expect_lt(result[[2]], 2e6)
})

test_that("settings that a method cannot honour are refused", {
  expect_error_snapshot(
    snm_fit(paper_model(), paper_rows, method = "newton", control = snm_control(batch_size = 10)),
    snm_fit(paper_model(), paper_rows, control = snm_control(line_search = snm_wolfe())),
    snm_fit(paper_model(), paper_rows, method = "waypoint", control = snm_control(groups = 1:2)),
    snm_fit(paper_model(), paper_rows, method = "Newton"),
    snm_optimize(1, abs, method = "bhhh"),
    snm_optimize(1, abs, method = "sgd", control = snm_control(batch_size = 5)),
    snm_control(epochs = -1),
    snm_wolfe(0.5, 0.1)
  )
})
