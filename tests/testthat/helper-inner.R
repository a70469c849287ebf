# Models with an integral inside each situation, and their likelihoods in plain R.

probit_truth <- c(
  b = -1, k = 0.5, chol_b_c = 0.3, chol_b_d = -0.4, chol_c_c = 0.8, chol_c_d = 0.3, chol_d_d = 1.2
)

probit_rows <- function(n, seed = 1, model = offer_model(~choice, errors = "probit"),
                        truth = probit_truth) {
  with_simulated(offers(n, seed), model, truth, "choice", seed + 100)
}

# The covariance of all errors, of which the first is 0. `cells` are those of L but L11, by column.
error_covariance <- function(cells, n_alternatives) {
  factor <- diag(n_alternatives - 1)
  factor[lower.tri(factor, diag = TRUE)] <- c(1, cells)
  rbind(0, cbind(0, tcrossprod(factor)))
}

# Of each alternative in one situation, by mvtnorm. A closed one has the utility minus infinity.
normal_probabilities <- function(v, covariance, algorithm = mvtnorm::Miwa(steps = 512)) {
  vapply(seq_along(v), function(winner) {
    rivals <- setdiff(which(v > -Inf), winner)
    contrast <- diag(length(v))[rivals, , drop = FALSE]
    contrast[, winner] <- -1
    if (v[winner] == -Inf || !length(rivals)) {
      return(1 * (v[winner] > -Inf))
    }
    withr::with_seed(1, mvtnorm::pmvnorm(
      upper = unname(v[winner] - v[rivals]), sigma = contrast %*% covariance %*% t(contrast),
      algorithm = algorithm
    ))
  }, 0)
}

# The coefficient of x varies between persons and within them.
varying_model <- function(..., type = "normal", choice = ~choice) {
  slope <- stats::as.formula(bquote(~ m + s * draw("z") + t * draw("u", .(type), "situation")))
  offer_model(choice, define = list(b = slope), ...)
}

varying_truth <- c(m = -1, s = 0.6, t = 0.9, k = 0.5)

normal_mean <- function(fun, z = seq(-5.4, 5.4, 0.45)) {
  Reduce(`+`, Map(`*`, lapply(z, fun), proportions(stats::dnorm(z))))
}
