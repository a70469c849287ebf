# Runs `task` in a process whose memory and time are capped, far above what it should need.
under_cap <- function(task) {
  skip_on_cran()
  skip_if_not_installed("callr")
  environment(task) <- globalenv()
  callr::r(function(task) {
    library(snmchoice)
    set.seed(1)
    rows <- data.frame(y = sample(c("a", "b"), 200, TRUE), x = rnorm(200), z = runif(200))
    binary <- function(utility, ...) snm_model(list(a = utility, b = ~0), ~y, ...)
    task(rows, binary)
  }, list(task), env = c(callr::rcmd_safe_env(), R_MAX_VSIZE = "500Mb"), timeout = 120)
}

test_that("definitions that double or form long chains have plain R's value", {
  gaps <- under_cap(function(rows, binary) {
    steps <- list(
      "(P + P) / 2" = 60, "P + x * b" = 100, "0.5 * P + p * P" = 40, "P * z + P * (1 - z)" = 40,
      "p * P * z + b * P * (1 - z)" = 30, "plogis(P) - pnorm(P * p)" = 60,
      "ifelse(x > 0, P, 0) + b" = 60
    )
    gap <- function(first, step, n, utility) {
      texts <- c(first, vapply(2:n - 1, function(i) gsub("P", paste0("d", i), step), ""))
      define <- setNames(lapply(paste("~", texts), as.formula), paste0("d", 1:n))
      x <- c(b = 0.3, p = 0.4)
      values <- c(rows, x)
      for (i in 1:n) values[[names(define)[i]]] <- eval(define[[i]][[2]], values)
      utility <- as.formula(sprintf(utility, n))
      v <- eval(utility[[2]], values)
      objective <- snm_objective(binary(utility, define = define, start = x), rows)
      objective$loglik(x) - mean(plogis(ifelse(rows$y == "a", v, -v), log.p = TRUE))
    }
    c(
      mapply(gap, "b * x", names(steps), steps, "~ p + d%d"),
      gap("1 + z / 2^40", "P * P", 40, "~ p + b * d%d"),
      gap("z", "(P + P) / 2", 100, "~ p + b * d%d")
    )
  })
  expect_length(gaps, 9)
  expect_close(gaps, 0, 1e-7)
})

test_that("what follows a fit does not double with its definitions", {
  ratios <- under_cap(function(rows, binary) {
    define <- lapply(c("~ b * x", sprintf("~ d%1$d / 2 + d%1$d / 2", 1:39)), as.formula)
    names(define) <- paste0("d", 1:40)
    model <- binary(~ d40 + k * z * (1 + 0 * draw("u")), define = define)
    fit <- snm_fit(model, rows, draws = snm_draws(2))
    x <- coef(fit)
    c(
      snm_wtp(fit, "b", "k", at = list(x = 1))$estimate[1] / (-x[["b"]] / x[["k"]]),
      snm_delta(fit, ~d40, at = list(x = 1))$estimate / x[["b"]],
      tryCatch(snm_partworths(fit), snm_error_limit = function(e) 1)
    )
  })
  expect_close(ratios, c(1, 1, 1), 1e-9)
})

test_that("a long chain of definitions gives the results of the term that it stands for", {
  rows <- transform(random_choices(300), x_a = -x_a) # so that it is a cost
  define <- lapply(c("~ b_x * x_a", sprintf("~ d%1$d / 2 + d%1$d / 2", 1:11)), as.formula)
  names(define) <- paste0("d", 1:12)
  results <- lapply(list(~ d12 + b_z * z_a, ~ d1 + b_z * z_a), function(utility) {
    used <- if ("d12" %in% all.vars(utility)) define else define[1]
    fit <- snm_fit(snm_model(list(a = utility, b = ~0), ~ ifelse(choice == "a", "a", "b"),
      define = used
    ), rows)
    unlist(lapply(list(
      snm_wtp(fit, "z_a", "x_a"), snm_elasticities(fit, "x_a"),
      snm_surplus(fit, list(z_a = ~ z_a + 1), cost = "x_a")
    ), Filter, f = is.double))
  })
  expect_gt(length(results[[1]]), 8)
  expect_close(results[[1]], results[[2]], 1e-8)
})

test_that("models far past the limits are refused from a count", {
  messages <- under_cap(function(rows, binary) {
    long <- data.frame(s = rep(1:4000, each = 2), alt = 1:2, chosen = c(1, 0), y = c("a", "b"))
    long[c("f", "g")] <- list(factor(long$s), factor(sample(long$s)))
    formula <- function(formula) snm_fit(formula, long, situation = ~s, alternative = ~alt)
    many <- function(n, ...) {
      random <- setNames(rep("normal", n), paste0("b", 1:n))
      snm_fit(binary(reformulate(paste(names(random), "* x")), random = random, ...), rows)
    }
    chain <- function(step, n) {
      define <- lapply(c("~ b * x", sprintf(step, 2:n - 1)), as.formula)
      names(define) <- paste0("d", 1:n)
      snm_fit(binary(reformulate(paste0("d", n)), define = define), rows)
    }
    nests <- lapply(1:5000, function(i) snm_nest(~mu, if (i > 1) paste0("n", i - 1) else "a"))
    attempts <- alist(
      formula(chosen ~ f:g), formula(chosen ~ f * g), snm_fit(binary(~ b * f * g), long),
      snm_fit(binary(~ b * piecewise(x, 1:1e6)), rows),
      snm_fit(binary(~ b * piecewise(x, 1:3000) * piecewise(z, 1:3000)), rows),
      many(900, correlated = TRUE), many(90, correlated = TRUE, classes = 100),
      snm_fit(binary(~ b * f, classes = 100), long),
      binary(~b, nests = setNames(nests, paste0("n", 1:5000))),
      chain("~ d%d + b", 300), chain("~ ifelse(x > 0, d%1$d, 2 * d%1$d)", 40)
    )
    lapply(attempts, function(attempt) tryCatch(eval(attempt), snm_error_limit = conditionMessage))
  })
  for (message in messages) expect_match(message, "and the limit is (5000|1000|100)[.]")
})
