# MDCEV: fits against a vectorised likelihood in plain R, and the speed and memory of forecasts.

# optim()'s BFGS and Hessian, on the logs of the gammas and the scale. The matrices have a column
# for each inside good, and `psi(b)` is one too. Every alpha is 0.
optim_mdcev <- function(amounts, prices, outside, psi, start, has_scale) {
  taken <- amounts > 0
  count <- 1 + rowSums(taken)
  log_prices <- log(prices)
  log_outside <- log(outside)
  constant <- sum(lgamma(count)) - sum(log_outside)
  gammas <- length(start) + seq_len(ncol(amounts))
  loss <- function(x) {
    gamma <- rep(exp(x[gammas]), each = nrow(amounts))
    mu <- if (has_scale) exp(x[length(x)]) else 1
    shifted <- amounts + gamma
    logs <- log(shifted)
    v <- mu * (psi(x[seq_along(start)]) - logs + rep(x[gammas], each = nrow(amounts)) - log_prices)
    -constant - sum(taken * (v - logs)) - sum(
      log(outside + rowSums(taken * prices * shifted)) - mu * log_outside -
        count * log(exp(-mu * log_outside) + rowSums(exp(v))) + (count - 1) * log(mu)
    )
  }
  found <- stats::optim(c(start, numeric(length(gammas) + has_scale)), loss,
    method = "BFGS", hessian = TRUE,
    control = list(fnscale = nrow(amounts), maxit = 1000, reltol = 1e-10)
  )
  c(loglik = -found$value, errors = length(sqrt(diag(solve(found$hessian)))))
}

mdcev_race <- function(title, fit, peer) {
  own <- timed(function() finish(fit()), 2)
  other <- timed(peer, 0)
  stopifnot(abs(own$value[["loglik"]] - other$value[["loglik"]]) < 0.01)
  rbind(
    measure(paste0(title, ": seconds"), own$seconds),
    measure(
      paste0(title, ": time over that of optim() on a vectorised likelihood"),
      own$seconds / other$seconds, round(1 / 30, 4)
    )
  )
}

time_use_race <- function(helpers) {
  if (!nzchar(Sys.getenv("SNMCHOICE_DATA"))) {
    return(NULL)
  }
  rows <- helpers$time_use_rows()
  model <- helpers$time_use_model()
  hours <- as.matrix(rows[names(model$utilities)[-1]])
  is_young <- rows$age <= 30
  psi <- function(b) {
    cbind(
      b[1] + b[6] * rows$occ_full_time + b[7] * rows$weekend, b[2] + b[8] * is_young, b[3], b[4],
      b[5] + b[9] * rows$weekend
    )
  }
  mdcev_race(
    "MDCEV of time use, 2,826 days, 14 parameters",
    function() snm_fit(model, rows, control = two_threads),
    function() optim_mdcev(hours, 1, rows$outside, psi, rep(c(-3, 0), 5:4), FALSE)
  )
}

recreation_race <- function(helpers, n = 1000) {
  rows <- recreation[recreation$id <= n, ]
  days <- matrix(rows$days, n, byrow = TRUE)
  prices <- matrix(rows$price, n, byrow = TRUE)
  rest <- rows$income[!duplicated(rows$id)] - rowSums(days * prices)
  mdcev_race(
    "MDCEV of recreation, 1,000 persons, 35 parameters",
    function() helpers$recreation_fit(rows, control = two_threads),
    function() optim_mdcev(days, prices, rest, function(b) rep(b, each = n), rep(-7, 17), TRUE)
  )
}

demand_speeds <- function(helpers) {
  fit <- helpers$recreation_fit(recreation, control = two_threads)
  uneven <- helpers$recreation_fit(recreation, alpha = list(other = 0.5), control = two_threads)
  speed <- function(what, forecast) {
    measure(
      paste0("MDCEV of 18 goods, ", what, ": million draws a second"),
      2000 * 512 / timed(forecast, 0)$seconds / 1e6
    )
  }
  few <- recreation[recreation$id <= 64, ]
  cells <- function(draws) {
    before <- gc(reset = TRUE)["Vcells", "used"]
    stats::predict(fit, few, draws = draws)
    gc()["Vcells", "max used"] - before # the core's memory is R's too
  }
  cells(1) # loads the code
  rbind(
    speed("amounts with one alpha", function() stats::predict(fit, draws = 512)),
    speed("amounts with unequal alphas", function() stats::predict(uneven, draws = 512)),
    speed("chances", function() stats::predict(fit, type = "probability", draws = 512)),
    speed("surplus with its error", function() {
      snm_surplus(fit, list(price = ~ 1.1 * price), draws = 512)
    }),
    measure(
      "MDCEV forecasts: memory with 65,536 draws over that with 16", cells(2^16) / cells(16), 1.05
    )
  )
}

quantities <- function() {
  helpers <- reference_models()
  rbind(time_use_race(helpers), recreation_race(helpers), demand_speeds(helpers))
}

measurements <- c(measurements, "quantities")
