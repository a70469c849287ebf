withr::local_options(warnPartialMatchDollar = FALSE)
rows <- long_choices(600, -0.6 * price + 0.5 * x)
rows$week <- paste0("w", rows$task %% 37)
model <- snm_model(~ b * price + b_x * x, ~chosen, situation = ~task, alternative = ~alt)
plain <- snm_fit(model, rows)
peer_covariance <- function(cluster) peer_logit(~ price + x, rows, cluster = cluster)$var

test_that("two-way clusters are a + b - ab, from a fit, afterwards, and on shards", {
  ways <- list(rows$id, rows$week, paste(rows$id, rows$week))
  parts <- Map(`*`, lapply(ways, peer_covariance), c(1, 1, -1))
  counts <- lengths(lapply(ways, unique))
  expected <- Reduce(`+`, parts)
  adjusted <- Reduce(`+`, Map(`*`, parts, counts / (counts - 1)))
  shards <- shards_of(split(rows, rows$task %% 3))
  for (data in list(rows, shards)) {
    fit <- snm_fit(model, data, cluster = ~ id + week)
    expect_close(vcov(fit), expected, 1e-7)
    expect_close(vcov(fit, adjust = TRUE), adjusted, 1e-7)
    expect_close(vcov(snm_fit(model, data), cluster = ~ id + week), expected, 1e-7)
    if (requireNamespace("sandwich", quietly = TRUE)) {
      expect_close(sandwich::vcovCL(fit), adjusted, 1e-7)
      expect_close(sandwich::vcovCL(plain, cluster = ~ id + week), adjusted, 1e-7)
    }
  }
  expect_output(print(summary(fit)), "150 by 37")
  expect_close(
    vcov(update(fit, fixed = c(b_x = 0))), vcov(update(plain, fixed = c(b_x = 0)), ~ id + week),
    1e-9
  )
  expect_error(snm_bootstrap(update(plain, cluster = ~ id + week)), class = "snm_error_unsupported")
  expect_close(
    vcov(snm_fit(model, rows, cluster = ~ 2 * id + rich)), peer_covariance(2 * rows$id + rows$rich),
    1e-7
  )
})

test_that("Stata's factor is G / (G - 1), and n / (n - 1) without clusters", {
  expect_close(
    vcov(plain, cluster = ~id, adjust = TRUE), peer_covariance(rows$id) * 150 / 149, 1e-7
  )
  expect_close(vcov(plain, "robust", adjust = TRUE), peer_covariance(rows$task) * 600 / 599, 1e-7)
  if (requireNamespace("sandwich", quietly = TRUE)) {
    expect_close(sandwich::vcovHC(plain, "HC1"), peer_covariance(rows$task) * 600 / 599, 1e-7)
    expect_error(sandwich::vcovHC(plain, "HC3"), class = "snm_error_argument")
  }
  panel <- update(plain, panel = ~id)
  expect_close(vcov(panel, "robust", adjust = TRUE), peer_covariance(rows$id) * 150 / 149, 1e-7)
  expect_close(
    snm_delta(plain, ~b, vcov = ~id)$std_error, sqrt(peer_covariance(rows$id)[1, 1]), 1e-6
  )
})

test_that("clusters that cannot be used say why", {
  rows$gap <- replace(rows$id, 1:3, NA)
  fit <- snm_fit(model, rows)
  expect_error(vcov(fit, adjust = TRUE), class = "snm_error_argument")
  expect_error(vcov(fit, "robust", cluster = ~id), class = "snm_error_argument")
  expect_error(vcov(fit, cluster = rows$id), class = "snm_error_argument")
  expect_error(vcov(fit, cluster = ~ id:week), class = "snm_error_argument")
  expect_error(vcov(fit, cluster = ~wek), "week", class = "snm_error_column")
  expect_error(vcov(fit, cluster = ~gap), class = "snm_error_missing")
  expect_error(vcov(fit, cluster = ~ id + alt), class = "snm_error_varies")
  expect_error(vcov(fit, cluster = ~ id + I(0 * id)), class = "snm_error_cluster")
})

test_that("a negative two-way variance is repaired with a warning, whatever the units", {
  # The scores cancel within each cluster of either way, but not within their combinations.
  skip_if_not_installed("sandwich")
  rows$half <- rows$task %% 2
  rows$side <- (rows$half + rep(sandwich::estfun(plain)[, 1] > 0, each = 3)) %% 2
  errors <- lapply(c(1, 1000), function(unit) {
    rows$price <- unit * rows$price
    fit <- with_few_clusters(snm_fit(model, rows, cluster = ~ half + side))
    expect_warning(covariance <- vcov(fit), class = "snm_warning_cluster")
    sqrt(diag(covariance)) * c(unit, 1)
  })
  expect_close(errors[[1]], errors[[2]], 1e-3, relative = TRUE)
})

test_that("the scores of wide data are named by their rows", {
  skip_if_not_installed("sandwich")
  wide <- random_choices(40)
  scores <- function(...) rownames(sandwich::estfun(snm_fit(model_of(), wide, ...)))
  expect_identical(scores(), as.character(1:40))
  expect_identical(scores(subset = 6:40), as.character(6:40))
})
