# Long data on three alternatives, with a `segment`, `rich`, `id` and weight `w` for each situation.
# `utility` is an expression of the columns.
long_choices <- function(n, utility, seed = 1) {
  withr::local_seed(seed)
  each <- function(x) rep(x, each = 3)
  grades <- c("lo", "mid", "hi")
  rows <- data.frame(
    task = each(seq_len(n)), alt = c("a", "b", "c"), id = each((seq_len(n) - 1) %/% 4),
    price = stats::runif(3 * n, 1, 5), x = stats::rnorm(3 * n), noise = stats::rnorm(3 * n),
    grade = factor(sample(grades, 3 * n, TRUE), grades),
    segment = factor(each(sample(grades, n, TRUE)), grades),
    rich = each(stats::rbinom(n, 1, 0.5)), w = each(stats::runif(n, 200, 2000))
  )
  score <- eval(substitute(utility), rows) - log(stats::rexp(3 * n))
  rows$chosen <- score == stats::ave(score, rows$task, FUN = max)
  rows
}

fit_long <- function(formula, data, ...) {
  snm_fit(formula, data, situation = ~task, alternative = ~alt, ...)
}

# survival's conditional logit, on the right side of a formula.
peer_logit <- function(terms, data, ...) {
  testthat::skip_if_not_installed("survival")
  formula <- stats::update(terms, survival::Surv(one, chosen) ~ . + strata(task))
  environment(formula) <- list2env(list(strata = survival::strata), parent = environment(terms))
  withr::with_options(list(warnPartialMatchDollar = FALSE), suppressWarnings(
    do.call(survival::coxph, list(formula, cbind(data, one = 1), ties = "breslow", ...))
  ))
}

# The same model, however it is parameterised.
expect_like_peer <- function(fit, terms, data) {
  peer <- peer_logit(terms, data)
  testthat::expect_true(fit$converged)
  testthat::expect_length(coef(fit), sum(!is.na(coef(peer))))
  expect_close(logLik(fit), peer$loglik[2], 1e-6) # nolint: object_usage_linter.
}

shards_of <- function(parts, env = parent.frame()) {
  folder <- withr::local_tempdir(.local_envir = env)
  Map(saveRDS, parts, file.path(folder, paste0(seq_along(parts), ".rds")))
  snm_shards(folder)
}
