data <- random_choices(200, persons = 40)
long <- as_long(data)

quick_fit <- function(...) suppressWarnings(snm_fit(..., draws = snm_draws(40, "halton")))

# Any full covariance makes every slope count, with its sign.
some_covariance <- function(fit) {
  n <- length(coef(fit))
  root <- withr::with_seed(1, matrix(rnorm(n^2), n))
  structure(crossprod(root) / n, dimnames = list(names(coef(fit)), names(coef(fit))))
}

# Compares the errors of `table(fit, vcov)` with those from differences of `values(fit)`.
expect_delta_errors <- function(fit, table, values, within = 1e-7, h = 1e-4) {
  free <- !fit$covariance$pressed
  slopes <- numeric_slopes(function(x) {
    fit$coefficients[free] <- x
    values(fit)
  }, coef(fit)[free], h)
  covariance <- some_covariance(fit)
  slopes <- matrix(slopes, ncol = sum(free))
  expected <- sqrt(rowSums((slopes %*% covariance[free, free]) * slopes))
  errors <- table(fit, vcov = covariance)$std_error
  expect_identical(is.na(errors), is.na(unname(expected)))
  expect_close(errors[!is.na(errors)], expected[!is.na(errors)], within)
}

test_that("every family's shares have the errors of differences, with and without a panel", {
  for (model in family_models()) {
    is_mixture <- asNamespace("snmchoice")$is_mixture(model)
    for (panel in if (is_mixture) list(NULL, ~id) else list(NULL)) {
      fit <- quick_fit(model, data, panel = panel, weights = w)
      shares <- function(fit) colSums(data$w * predict(fit)) / sum(data$w)
      expect_close(snm_shares(fit)$share, shares(fit), 1e-14)
      expect_delta_errors(fit, snm_shares, shares)
    }
  }
})

test_that("classes whose shares depend on draws have them too", {
  model <- model_of(
    random = c(b_z = "normal"),
    classes = list(
      blind = snm_class(~ share * income + 0.8 * draw("mood"), b_x = ~0), keen = snm_class(~0)
    )
  )
  for (panel in list(NULL, ~id)) {
    expect_delta_errors(
      quick_fit(model, data, panel = panel), snm_shares, function(fit) colMeans(predict(fit))
    )
  }
})

test_that("ordered answers and the surplus have them", {
  rated <- transform(data, rating = findInterval(x_a + z_b, stats::quantile(x_a + z_b, 1:2 / 3)))
  fit <- snm_fit(snm_model(outcomes = list(rating = snm_ordered(~ b * x_a + k * income))), rated)
  expect_delta_errors(fit, snm_shares, function(fit) colMeans(predict(fit)))
  fit <- quick_fit(family_models()$nested, data)
  logsum <- function(fit, rows) mean(predict(fit, rows, "logsum")) / exp(coef(fit)[["b_z"]])
  expect_delta_errors(
    fit, function(...) snm_surplus(..., list(x_a = ~ x_a + 1), money = ~ exp(b_z)),
    function(fit) logsum(fit, transform(data, x_a = x_a + 1)) - logsum(fit, data)
  )
})

sampled_sets <- function(n_alternatives, n, sizes = 2:5) {
  withr::local_seed(1)
  sizes <- rep_len(sizes, n)
  rows <- data.frame(
    set = rep(seq_len(n), sizes), alt = unlist(lapply(sizes, sample.int, n = n_alternatives)),
    x = rnorm(sum(sizes)), chosen = sequence(sizes) == 1
  )
  rows[sample(nrow(rows)), ]
}

test_that("a logit on sampled sets has the closed form, for any number of threads", {
  for (sizes in list(2:5, 25:28)) {
    rows <- sampled_sets(110, 700, sizes)
    fit <- quick_fit(chosen ~ x, rows, situation = ~set, alternative = ~alt)
    design <- cbind(1 * outer(rows$alt, 2:110, `==`), rows$x)
    colnames(design) <- c(setdiff(names(coef(fit)), "x"), "x")
    design <- design[, names(coef(fit))]
    p <- exp(drop(design %*% coef(fit)))
    p <- p / ave(p, rows$set, FUN = sum)
    slopes <- rowsum(p * (design - rowsum(p * design, rows$set)[rows$set, ]), rows$alt) / 700
    covariance <- some_covariance(fit)
    shares <- lapply(1:2, function(threads) {
      fit$control$threads <- threads
      snm_shares(fit, vcov = covariance)
    })
    expect_close(shares[[1]]$std_error, sqrt(diag(slopes %*% covariance %*% t(slopes))), 1e-14)
    expect_identical(shares[[2]], shares[[1]])
  }
})

test_that("so have sets in which a slot is a row's rank, in any order of rows", {
  even <- sampled_sets(30, 100, 4)
  for (rows in list(sampled_sets(30, 100), even, even[order(even$set), ])) {
    fit <- quick_fit(chosen ~ x | 0, rows, situation = ~set, alternative = ~alt)
    p <- exp(coef(fit) * rows$x)
    p <- p / ave(p, rows$set, FUN = sum)
    slopes <- rowsum(p * (rows$x - ave(p * rows$x, rows$set, FUN = sum)), rows$alt) / 100
    shares <- snm_shares(fit)
    expect_close(shares$share, rowsum(p, rows$alt) / 100, 1e-15)
    expect_close(shares$std_error, abs(slopes) * errors_of(fit), 1e-15)
  }
})

test_that("mostly empty slopes give the same variances as full ones", {
  withr::local_seed(1)
  slopes <- matrix(rnorm(3000) * (runif(3000) < 0.02), 20)
  slopes[2:3, ] <- 0
  slopes[3, 7] <- NaN
  covariance <- crossprod(matrix(rnorm(150^2), 150))
  expect_equal(
    asNamespace("snmchoice")$quadratic_forms(slopes, covariance),
    diag(slopes %*% covariance %*% t(slopes))
  )
})

test_that("elasticities and marginal effects have the errors of differences, in sum and by row", {
  rows <- sampled_sets(12, 60, c(3, 10))
  alike <- function(...) {
    model <- snm_model(~ b * x + curve * x^2, ~chosen, situation = ~set, alternative = ~alt, ...)
    list(quick_fit(model, rows), "x", changed = "3")
  }
  cases <- list(
    list(quick_fit(family_models()$classes, data, panel = ~id, weights = w), "z_b"),
    alike(), alike(random = c(b = "normal"))
  )
  for (case in cases) {
    kinds <- list(list(), list(by_row = TRUE), list(type = "marginal", by_row = TRUE))
    for (kind in if (length(case[[1]]$model$classes)) kinds[1] else kinds) {
      table <- function(fit, ...) do.call(snm_elasticities, c(list(fit), case[-1], kind, list(...)))
      expect_delta_errors(case[[1]], table, function(fit) table(fit)$estimate, 1e-5, 1e-3)
    }
  }
})
