package <- asNamespace("snmchoice")
yogurt_classes <- function(n, ..., data = yogurt) {
  snm_fit(yogurt_model(classes = n), data, panel = ~id, ...)
}

test_that("the default reaches the best known optimum of each hard case", {
  skip_on_cran()
  for (case in hard_cases()) {
    expect_silent(fit <- fit_case(case))
    expect_true(fit$converged)
    expect_gt(fit$loglik, case$loglik - if (is.null(fit$draws)) 0.001 else 0.5)
  }
})

test_that("classes are in order of size, whatever the order of the rows", {
  fit <- yogurt_classes(3)
  shares <- c(0, coef(fit)[c("membership_class2", "membership_class3")])
  expect_identical(order(-shares), 1:3)
  reversed <- yogurt[rev(seq_len(nrow(yogurt))), ]
  expect_close(coef(yogurt_classes(3, data = reversed)), coef(fit), 0.01)
  expect_gte(fit$optima$starts[1], 3)
  expect_output(print(summary(fit)), paste(fit$optima$starts[1], "of", sum(fit$optima$starts)))
})

relabelled <- function(rows, seed) {
  withr::local_seed(seed)
  rows$id <- sample(max(rows$id))[rows$id]
  rows[sample(nrow(rows)), ]
}

test_that("every start ends alike under other ids and in another order of the rows", {
  optima <- function(rows) {
    suppressWarnings(yogurt_classes(5, data = rows, control = snm_control(starts = 8)))$optima
  }
  expect_equal(optima(relabelled(yogurt, 3)), optima(yogurt), tolerance = 1e-5)
})

test_that("the sample of a search for classes depends on neither", {
  rows <- transform(random_choices(3000, always_available = TRUE), id = rep(1:1500, 2))
  sampled <- function(rows, ...) {
    control <- snm_control(max_iterations = 0)
    fit <- suppressWarnings(snm_fit(model_of(classes = 2), rows, ..., control = control))
    problem <- package$memory_problem(package$likelihood_on(fit, fit$data))
    sort(package$sample_of(problem, 200)$stored(TRUE)$data$columns$x_a)
  }
  expect_identical(sampled(relabelled(rows, 1), panel = ~id), sampled(rows, panel = ~id))
  expect_identical(sampled(relabelled(rows, 1)), sampled(rows))
})

test_that("a search among many alternatives is made on a sample that shrinks with their number", {
  data <- destination_data(2000, 200)
  model <- snm_model(~ b * time + log(shops + exp(g) * offices), ~to, start = c(g = 0))
  fit <- snm_fit(model, data$tables)
  expect_gt(sum(fit$optima$starts), 1)
  expect_lte(fit$trace$batch_size[1], 500)
  expect_lt(fit$passes, 10)
  single <- snm_fit(model, data$tables, control = snm_control(starts = 1))
  expect_close(fit$loglik, single$loglik, 1e-6)
})

test_that("classes that the user tells apart keep their labels", {
  fit <- yogurt_classes(2)
  swapped <- setNames(coef(fit), chartr("12", "21", names(coef(fit))))
  swapped <- c(swapped[names(swapped) != "membership_class1"], membership_class2 = 1)
  expect_gt(coef(yogurt_classes(2, start = swapped))[["membership_class2"]], 0)
})

test_that("`starts` is exact, and a whole start is the only one", {
  for (n in c(2, 7)) {
    fit <- suppressWarnings(yogurt_classes(2, control = snm_control(starts = n)))
    expect_identical(sum(fit$optima$starts), as.integer(n))
  }
  expect_null(yogurt_classes(2, control = snm_control(starts = 1))$optima)
  expect_null(yogurt_classes(2, start = fit)$optima)
})

test_that("a concave model has no search, and any other has one", {
  rows <- random_choices(300)
  rows$rating <- findInterval(rows$x_a + rows$z_b, c(-1, 0, 1)) + 1
  rated <- function(...) {
    snm_fit(snm_model(outcomes = list(rating = snm_ordered(...)), start = c(b = 0)), rows)
  }
  expect_null(snm_fit(model_of(), rows)$optima)
  expect_null(rated(~ b * x_a)$optima)
  expect_null(rated(~ b * x_a, cuts = list(~ -t, ~0, ~t), link = "logit")$optima)
  expect_gt(sum(rated(~ exp(b) * x_a)$optima$starts), 1)
  product <- model_of(quote(asc + b_x * (x + v * z)), start = c(b_x = 1, v = 0))
  expect_gt(sum(snm_fit(product, rows)$optima$starts), 1)
})

test_that("an optimum that one start reached warns, whatever became of the others", {
  cautions <- function(loglik, converged, starts) {
    vapply(package$search_cautions(data.frame(loglik, converged, starts)), conditionMessage, "")
  }
  expect_match(cautions(c(-10, -12), TRUE, c(1, 9)), "Only one of 10 starts")
  expect_match(cautions(c(-10, NA), c(TRUE, FALSE), c(1, 9)), "Only one of 10 starts")
  expect_match(cautions(c(-10, -8), c(TRUE, FALSE), c(5, 5)), "-8.00 was seen.*infinity")
  expect_length(cautions(c(-10, -12), c(TRUE, FALSE), c(2, 8)), 0)
  expect_warning(
    fit_electricity(classes = 5, panel = ~id, control = snm_control(starts = 2)), "Only one of 2",
    class = "snm_warning_optima"
  )
})

test_that("if every finalist diverges, the table claims no optimum and no higher point", {
  # With so few persons a parameter, a screened run that diverges looks like any other.
  rows <- yogurt[yogurt$id <= 50, ]
  expect_warning(fit <- yogurt_classes(5, data = rows, control = snm_control(starts = 12)),
    class = "snm_warning_separation"
  )
  expect_gt(nrow(fit$optima), 4)
  expect_false(any(fit$optima$converged))
  expect_identical(max(fit$optima$loglik), fit$loglik)
})

test_that("a random scale that would rather vanish is noticed", {
  skip_on_cran()
  model <- yogurt_model(
    ~ b_price * (price + v_feat * feat + v * brand),
    random = c(b_price = "negative_lognormal", v_feat = "normal")
  )
  # Rounding decides whether a fit ends on that path, or at the finite optimum below it.
  for (seed in c(2, 3, 24)) {
    heard <- list()
    fit <- withCallingHandlers(
      snm_fit(model, yogurt, panel = ~id, draws = snm_draws(seed = seed)),
      snm_warning = function(warning) {
        heard[[class(warning)[1]]] <<- c(heard[[class(warning)[1]]], conditionMessage(warning))
        invokeRestart("muffleWarning")
      }
    )
    expect_gt(max(fit$optima$loglik, na.rm = TRUE), -2200)
    if (fit$converged) {
      expect_match(heard[["snm_warning_optima"]], "infinity", all = FALSE)
    } else {
      expect_match(unlist(heard), "not converged", all = FALSE)
    }
  }
  expect_null(snm_fit(yogurt_model(random = c(b_feat = "lognormal")), yogurt, panel = ~id)$optima)
})

test_that("shards and their sample find the optimum that memory does", {
  folder <- withr::local_tempdir()
  Map(saveRDS, split(yogurt, yogurt$id %% 2), file.path(folder, c("a.rds", "b.rds")))
  expect_close(yogurt_classes(2, data = snm_shards(folder))$loglik, -1915.105, 1e-3)
})

test_that("a factor without its correlations keeps each coefficient's variance", {
  tastes <- all_of_kind(c("b_x", "b_z", "asc_b"), "normal")
  for (classes in 1:2) {
    model <- model_of(random = tastes, correlated = TRUE, classes = classes)
    fit <- suppressWarnings(
      snm_fit(model, random_choices(60), control = snm_control(max_iterations = 0, starts = 1))
    )
    x <- coef(fit)
    x[] <- ifelse(startsWith(names(x), "chol_"), 2, 0.01)
    problem <- package$memory_problem(package$likelihood_on(fit, fit$data))
    moved <- package$without_correlations(x, problem)
    row <- sub("^(sd|chol_b_[xz])_", "", names(x))
    in_factor <- grepl("^(sd|chol)_", names(x))
    variances <- function(x) rowsum(x[in_factor]^2, row[in_factor])[, 1]
    expect_close(variances(moved), variances(x), 1e-12)
    expect_true(all(moved[startsWith(names(x), "chol_")] == 0))
  }
})

test_that("a regression with its own scale has no search", {
  rows <- random_choices(300)
  fit <- function(...) snm_fit(snm_model(outcomes = list(z_a = snm_continuous(...))), rows)
  plain <- fit(~ a + b * x_a, ~s)
  expect_null(plain$optima)
  expect_close(plain$loglik, logLik(lm(z_a ~ x_a, rows)), 1e-6)
  expect_gt(sum(fit(~ s + b * x_a, ~s)$optima$starts), 1)
})

test_that("a column that the sample lacks does not end the search", {
  rows <- random_choices(6000)
  model <- model_of(quote(asc + b_x * (x + v * z)), start = c(b_x = 1, v = 0))
  fit <- snm_fit(model, rows)
  problem <- package$memory_problem(package$likelihood_on(fit, fit$data))
  problem$parameters <- package$with_start(problem$parameters, NULL)
  sampled <- package$rough_problem(problem)$stored(TRUE)$data$columns$x_a
  rows[rows$x_a %in% sampled, c("z_a", "z_b", "z_c")] <- 0
  expect_silent(searched <- snm_fit(model, rows))
  expect_gt(searched$optima$starts[1], 1)
  expect_close(searched$loglik, snm_fit(model, rows, start = coef(fit))$loglik, 1e-6)
})

test_that("the checkpoint of a search holds the best optimum, not the last one finished", {
  path <- withr::local_tempfile()
  rows <- data.frame(y = rep(c(-0.1, 0.1), 20))
  # A hill at 0, and higher ground that rises for ever beyond 1.
  written <- snm_loglik(~ log(dnorm(b, y, 0.3) + 2 * plogis(4 * (b - 1.5))))
  model <- snm_model(outcomes = list(hill = written), start = c(b = 0.7))
  expect_warning(
    fit <- snm_fit(model, rows, control = snm_control(checkpoint = path)),
    class = "snm_warning_optima"
  )
  expect_close(readRDS(path)$estimates, coef(fit), 1e-6)
})
