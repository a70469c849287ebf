# Trips by three modes, wide and long, and one model of them written in many equivalent ways.
modes_abc <- c("a", "b", "c")

equivalent_data <- function(n = 600, seed = 3) {
  withr::local_seed(seed)
  long <- data.frame(task = rep(seq_len(n), each = 3), alt = modes_abc, cost = runif(3 * n, 1, 5))
  long$time <- runif(3 * n, 10, 60)
  long$seat <- factor(sample(c("none", "hard", "soft"), 3 * n, TRUE), c("none", "hard", "soft"))
  long$rich <- rep(rbinom(n, 1, 0.4), each = 3)
  long$region <- rep(sample(c("north", "south", "west"), n, TRUE), each = 3)
  long$w <- rep(runif(n, 0.5, 2), each = 3)
  utility <- c(0, 0.4, -0.3) + (0.4 * long$rich - 0.9) * long$cost - 0.04 * long$time +
    c(0, 0.4, 0.9)[long$seat] - log(rexp(3 * n))
  long$chosen <- utility == ave(utility, long$task, FUN = max)
  wide <- long[long$chosen, c("task", "alt", "rich", "region", "w")]
  for (column in c("cost", "time", "seat")) {
    for (mode in modes_abc) wide[[paste0(column, "_", mode)]] <- long[long$alt == mode, column]
  }
  effects <- long
  contrasts(effects$seat) <- contr.sum(3)
  list(long = long, wide = wide, effects = effects)
}

fit_on_long <- function(utility, rows, ...) {
  if (length(utility) == 3) {
    return(snm_fit(utility, rows, situation = ~task, alternative = ~alt, ...))
  }
  snm_fit(snm_model(utility, ~chosen, situation = ~task, alternative = ~alt, ...), rows)
}

# Each has the `fit`, and the `names` of the coefficients of time and cost.
equivalent_fits <- function(data) {
  written <- function(utility, names, rows = data$long, ...) {
    list(fit = fit_on_long(utility, rows, ...), names = names)
  }
  formula <- chosen ~ time + cost + cost:rich + seat
  list(
    plain = written(~ a * alt + bt * time + (bc + d * rich) * cost + s * seat, c("bt", "bc")),
    flipped = written(
      ~ a * alt - bt * time - bc * cost - d * cost * rich + s * seat, c("bt", "bc")
    ),
    exponent = written(~ a * alt + bt * time - exp(bc + d * rich) * cost + s * seat, c("bt", "bc"),
      start = c(bc = 0, d = 0)
    ),
    space = written(~ bc * (a * alt + bt * time - cost - d * cost * rich + s * seat), c("bt", "bc"),
      start = c(bc = 1, bt = 0, d = 0, a = 0, s = 0)
    ),
    units = written(~ a * alt + bt * hours + bc * cents + d * cents * rich + s * seat, NULL,
      define = list(hours = ~ time / 60, cents = ~ 100 * cost)
    ),
    dummies = written(
      ~ k * (alt == "a") + l * (alt == "b") + bt * time + ifelse(rich == 1, d, bc) * cost +
        h * (seat == "hard") + o * (seat == "none"), c("bt", "cost")
    ),
    formula = written(formula, c("time", "cost")),
    reference = written(formula, c("time", "cost"), reference = "c"),
    effects = written(formula, c("time", "cost"), data$effects)
  )
}

wide_equivalent <- function(...) {
  utilities <- lapply(stats::setNames(nm = modes_abc), function(mode) {
    text <- "bt * time_# + (bc + d * rich) * cost_# + s * seat_#"
    stats::as.formula(gsub("#", mode, paste("~", if (mode != "a") "a_# +", text)))
  })
  snm_model(utilities, ~alt, ...)
}

# The estimates and standard errors of a result, as one vector.
figures_of <- function(result) {
  kept <- c("share", "estimate", "change", "std_error", "change_std_error", "observed")
  unlist(result[intersect(kept, names(result))], use.names = FALSE)
}

# The standard deviation of `fun(estimates)` over antithetic draws with the fit's covariance
# exactly.
simulated_errors <- function(fit, fun, n = 40) {
  z <- withr::with_seed(1, matrix(rnorm(n * length(coef(fit))), n))
  z <- z %*% solve(chol(crossprod(z) / n)) %*% chol(vcov(fit))
  values <- apply(rbind(z, -z), 1, function(step) fun(snm_estimates(fit, coef(fit) + step)))
  apply(matrix(values, ncol = 2 * n), 1, stats::sd)
}

expect_same_results <- function(data, fits, result, tolerance = 1e-6) {
  found <- result(fits$tables, data$tables)
  expected <- result(fits$long, data$long)
  testthat::expect_identical(names(found), names(expected))
  testthat::expect_equal(figures_of(found), figures_of(expected), tolerance = tolerance)
}
