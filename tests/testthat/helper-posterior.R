# Posteriors for the tests and the benchmark.

# A short run on few data warns of its mixing, priors or divergences, which tests do not mind.
short_posterior <- function(..., chains = 2, iterations = 100) {
  suppressWarnings(
    snm_posterior(..., chains = chains, iterations = iterations),
    classes = c("snm_warning_mixing", "snm_warning_prior", "snm_warning_divergence")
  )
}

camera_attributes <- c(
  "canon", "sony", "nikon", "panasonic", "pixels", "zoom", "video", "swivel", "wifi", "price"
)

camera_posterior <- function(rows, ...) {
  rows$situation <- rows$id * 100 + rows$task
  snm_posterior(stats::reformulate(c(camera_attributes, "0"), "chosen"), rows,
    situation = ~situation, alternative = ~alt, panel = ~id,
    random = all_of_kind(camera_attributes, "normal"), correlated = TRUE,
    priors = list(
      .default = snm_prior("normal", 0, 20), .covariance = snm_prior("inverse_wishart", 13, 13)
    ), ...
  )
}

# Simulation-based calibration. Each case draws the `truth` from its `priors`, in plain R.
calibration_cases <- function(n_persons = 40, n_tasks = 5) {
  normal <- function(...) snm_prior("normal", ...)
  utilities <- list(a = ~ b * x_a, b = ~ b * x_b + k * z, c = ~ b * x_c, d = ~ b * x_d)
  slopes <- function() c(b = stats::rnorm(1, -1, 0.5), k = stats::rnorm(1))
  priors <- list(b = normal(-1, 0.5), k = normal(0, 1))
  case <- function(priors, truth, ...) {
    list(
      model = snm_model(utilities, ~choice, ...), priors = priors, truth = truth,
      n = n_persons * n_tasks, each = n_tasks
    )
  }
  list(
    logit = case(priors, slopes),
    nested = case(
      c(priors, list(mu = normal(1, 1))), function() c(slopes(), mu = 1 + abs(stats::rnorm(1))),
      nests = list(ab = snm_nest(~mu, c("a", "b")))
    ),
    correlated = case(
      c(priors, list(.covariance = snm_prior("inverse_wishart", 6, 4))),
      function() {
        factor <- t(chol(solve(stats::rWishart(1, 6, diag(2) / 4)[, , 1])))
        c(slopes(), sd_b = factor[1, 1], chol_b_k = factor[2, 1], sd_k = factor[2, 2])
      },
      random = c(b = "normal", k = "normal"), correlated = TRUE
    )
  )
}

# The `truth` of one replication, and the `draws` of its posterior.
calibration_replicate <- function(case, seed) {
  truth <- withr::with_seed(seed, case$truth())
  rows <- offers(case$n, seed + 1e5, case$each)
  rows <- with_simulated(rows, case$model, truth, "choice", seed + 2e5)
  posterior <- suppressWarnings(snm_posterior(case$model, rows,
    panel = ~id, priors = case$priors, chains = 1, iterations = 245, seed = seed, person_draws = 0
  ))
  list(truth = truth[names(coef(posterior))], draws = as.matrix(posterior))
}

# Replications by parameters: the truth's place among 49 nearly independent draws, made uniform on
# (0, 1) by a jitter. The last column is that of the distance from the posterior's mean, which sees
# a posterior that is too narrow or too wide.
calibration_ranks <- function(case, seeds) {
  t(sapply(seeds, function(seed) {
    replicate <- calibration_replicate(case, seed)
    x <- rbind(replicate$truth, replicate$draws[5 * 1:49, ])
    x <- cbind(x, distance = stats::mahalanobis(x, colMeans(x), stats::cov(x)))
    (apply(x, 2, rank)[1, ] - withr::with_seed(-seed, stats::runif(ncol(x)))) / 50
  }))
}

uniformity <- function(ranks) apply(ranks, 2, function(x) stats::ks.test(x, "punif")$p.value)
