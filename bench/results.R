# Forecasts: by group against in all, and against release 0.2.0. Times are CPU seconds on one
# thread.

# Fits to wide data, to long data and with random tastes, and a posterior, each with its rows.
forecast_cases <- function() {
  set.seed(1)
  trips <- function(n) {
    long <- data.frame(
      trip = rep(seq_len(n), each = 4), mode = factor(1:4), cost = runif(4 * n, 1, 5)
    )
    long$time <- runif(4 * n, 10, 60)
    long$zone <- rep(sample(100, n, TRUE), each = 4)
    long$person <- (long$trip - 1) %/% 10
    utility <- -0.5 * long$cost - 0.03 * long$time - log(rexp(4 * n))
    long$chosen <- c(t(outer(max.col(matrix(utility, n, byrow = TRUE)), 1:4, `==`)))
    long
  }
  one <- snm_control(threads = 1)
  long <- trips(5e5)
  wide <- data.frame(
    long[long$chosen, c("mode", "zone")],
    cost = matrix(long$cost, ncol = 4, byrow = TRUE),
    time = matrix(long$time, ncol = 4, byrow = TRUE)
  )
  utilities <- sprintf("~ %s + b * cost.%2$d + k * time.%2$d", c(0, "a2", "a3", "a4"), 1:4)
  model <- snm_model(stats::setNames(lapply(utilities, stats::as.formula), 1:4), ~mode)
  on_long <- function(fitter, rows, ...) {
    found <- fitter(
      chosen ~ cost + time, rows, situation = ~trip, alternative = ~mode, control = one, ...
    )
    list(fit = found, rows = rows, column = "cost", money = ~ -cost, changed = "1")
  }
  list(
    wide = list(
      fit = snm_fit(model, wide, control = one), rows = wide, column = "cost.1", money = ~ -b
    ),
    long = on_long(snm_fit, long),
    mixed = on_long(
      snm_fit, trips(5000), panel = ~person, random = c(time = "normal"),
      draws = snm_draws(512, "sobol")
    ),
    posterior = on_long(snm_posterior, trips(2000))
  )
}

# The least of a few times, for each case and forecast.
forecast_seconds <- function(cases, with_groups = FALSE) {
  vapply(suppressWarnings(cases()), function(case) {
    fit <- case$fit
    dearer <- stats::setNames(list(stats::as.formula(paste("~ 1.1 *", case$column))), case$column)
    calls <- alist(
      "predict()" = stats::predict(fit, case$rows), shares = snm_shares(fit, case$rows),
      scenario = snm_shares(fit, case$rows, dearer),
      surplus = snm_surplus(fit, dearer, case$money, case$rows),
      elasticities = snm_elasticities(fit, case$column, case$rows, changed = case$changed),
      groups = if (with_groups) snm_shares(fit, case$rows, by = ~zone)
    )
    vapply(calls, function(call) min(replicate(3, cpu_seconds(for (i in 1:3) eval(call)))) / 3, 0)
  }, numeric(6))
}

forecasts <- function() {
  now <- forecast_seconds(forecast_cases, TRUE)
  before <- in_release(forecast_seconds, `environment<-`(forecast_cases, globalenv()))
  ratios <- now[-6, ] / before[-6, ]
  rbind(
    measure(
      paste0("Shares by 100 groups over shares in all: ", colnames(now)),
      now["groups", ] / now["shares", ], 1.5
    ),
    measure(
      paste0(
        "Time over that of 0.2.0: ", outer(rownames(ratios), colnames(ratios), paste, sep = ", ")
      ),
      c(ratios), 1
    )
  )
}

measurements <- c(measurements, "forecasts")
