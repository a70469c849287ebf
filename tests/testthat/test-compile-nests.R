alternatives <- letters[1:6]
data <- random_choices(40, alternatives)

# `nests` is as plain_nested() takes it. Each scale and each share below 1 becomes a parameter.
nested_objective <- function(nests, data, x = c(b_x = 0.8, b_z = -0.4)) {
  as_parameter <- function(name, value) {
    x[name] <<- value
    as.formula(paste("~", name))
  }
  specified <- Map(function(nest, name) {
    shares <- Map(function(share, member) {
      if (share == 1) 1 else as_parameter(paste0(name, "_", member), share)
    }, nest$shares, names(nest$shares))
    snm_nest(as_parameter(paste0("mu_", name), nest$scale), shares)
  }, nests, names(nests))
  snm_objective(
    model_of(quote(b_x * x + b_z * z), alternatives, nests = specified, start = x), data
  )
}

plain_loglik <- function(nests, data, x = c(b_x = 0.8, b_z = -0.4)) {
  utilities <- ifelse(matrix_of(data, "av"), plain_utilities(data, x), -Inf)
  colnames(utilities) <- alternatives
  mean(t(apply(utilities, 1, plain_nested, nests))[chosen_cells(data)])
}

random_nests <- function(crossed) {
  open <- alternatives
  nests <- list()
  for (name in paste0("n", seq_len(sample(3, 1)))) {
    members <- sample(open, sample(min(3, length(open)), 1))
    shared <- if (crossed) setdiff(sample(c(alternatives, names(nests)), 2), members)
    shares <- setNames(
      c(rep(1, length(members)), runif(length(shared), 0.1, 0.9)), c(members, shared)
    )
    nests[[name]] <- list(scale = runif(1, 1.1, 3), shares = shares)
    open <- c(setdiff(open, members), name)
  }
  nests
}

test_that("random trees and networks have the plain value and exact derivatives", {
  withr::local_seed(2)
  for (trial in 1:30) {
    nests <- random_nests(crossed = trial > 12)
    objective <- nested_objective(nests, data)
    expect_close(objective$loglik(objective$start), plain_loglik(nests, data), 1e-13)
    expect_exact_derivatives(objective, objective$start)
  }
})

network <- function(share, scale = 2, other = 1.5) {
  list(
    left = list(scale = scale, shares = c(a = 1, b = share)),
    right = list(scale = other, shares = c(b = 0.7, c = 1, d = 1)),
    upper = list(scale = 1.2, shares = c(right = 1, e = 1))
  )
}

test_that("empty nests, large scales and huge utilities stay finite and right", {
  sparse <- data[data$choice %in% c("e", "f"), ]
  sparse[paste0("av_", c("a", "b"))] <- FALSE
  for (rows in list(data, sparse)) {
    for (share in c(0, 0.3, 1)) {
      for (x in list(c(b_x = 1e4, b_z = -1e4), c(b_x = 1, b_z = 0))) {
        objective <- nested_objective(network(share, 50, 50), rows, x)
        expect_close(
          objective$loglik(objective$start), plain_loglik(network(share, 50, 50), rows, x), 1e-12,
          relative = TRUE
        )
        expect_true(all(is.finite(objective$hessian(objective$start))))
        slope <- numeric_slopes(function(x) plain_loglik(network(share, 50, 50), rows, x), x)
        expect_close(objective$gradient(objective$start)[1:2], slope, 1e-4)
      }
    }
  }
})

test_that("a share of 0 has its one-sided slope", {
  for (scale in c(1, 3)) {
    objective <- nested_objective(network(0, scale), data)
    at <- function(share) plain_loglik(network(share, scale), data)
    slope <- (4 * at(1e-6) - at(2e-6) - 3 * at(0)) / 2e-6
    expect_gt(abs(slope), 1e-3)
    expect_close(objective$gradient(objective$start)[["left_b"]], slope, 1e-6)
  }
})

test_that("the summary tests each scale against its parent's, and flags it", {
  nested <- summary(snm_fit(swissmetro_model(nests = existing_nest), commuters))$nests
  expect_close(nested$z, (2.054065 - 1) / 0.1177046, 1e-3)
  rail <- list(rail = snm_nest(~mu, c("train", "sm")))
  expect_identical(
    summary(snm_fit(swissmetro_model(nests = rail), commuters))$nests$note, "at a bound"
  )
  free <- snm_fit(swissmetro_model(nests = rail, lower = c(mu = 0.1)), commuters)
  expect_match(summary(free)$nests$note, "inconsistent")

  nests <- list(
    inner = snm_nest(~mu_inner, c("a", "b")), outer = snm_nest(~mu_outer, c("inner", "c"))
  )
  model <- model_of(
    quote(b_x * x + b_z * z), alternatives,
    nests = nests, start = c(mu_outer = 1.5)
  )
  expect_identical(snm_objective(model, data)$start[["mu_inner"]], 1.5)
  rows <- random_choices(8000, alternatives)
  truth <- c(b_x = 1, b_z = -0.5, mu_inner = 3, mu_outer = 1.6)
  rows$choice <- simulate(model, seed = 1, data = rows, par = truth)$sim_1
  fit <- snm_fit(model, rows)
  expect_close((coef(fit) - truth) / errors_of(fit), 0, 3)
  contrast <- c(0, 0, 1, -1)
  expect_close(
    summary(fit)$nests$z[1], sum(contrast * coef(fit)) / sqrt(contrast %*% vcov(fit) %*% contrast),
    1e-6
  )
})

test_that("bad nests are refused", {
  expect_error_snapshot(
    model_of(nests = list(n = snm_nest(~mu, c("a", "bb")))),
    model_of(nests = list(n = snm_nest(~mu, c("a", "m")), m = snm_nest(~mu, c("b", "n")))),
    model_of(nests = list(n = snm_nest(~mu, c("a", "b")), m = snm_nest(~mu, c("b", "c")))),
    model_of(nests = list(a = snm_nest(~mu, c("b", "c")))),
    model_of(nests = list(n = snm_nest(~mu, list(a = 2, b = 1)))),
    model_of(nests = list(n = snm_nest(~mu, list(a = 0, b = 1)))),
    model_of(nests = snm_nest(~mu, c("a", "b")))
  )
})
