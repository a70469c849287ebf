# Data, models and plain R versions for the tests of snm_quantities().

time_use_rows <- function() {
  rows <- outcome_data("apollo_timeuse")
  activities <- list(
    outside = c(1, 6, 10:12), work = 2, school = 3, shopping = 4, private = 5, leisure = 7:9
  )
  rows[names(activities)] <- lapply(
    activities, function(k) rowSums(rows[sprintf("t_a%02d", k)]) / 60
  )
  rows
}

time_use_model <- function(..., .model = list()) {
  utilities <- list(
    outside = ~0, work = ~ asc_work + b_full * occ_full_time + b_work_weekend * weekend,
    school = ~ asc_school + b_young * (age <= 30), shopping = ~asc_shopping, private = ~asc_private,
    leisure = ~ asc_leisure + b_leisure_weekend * weekend
  )
  hours <- lapply(stats::setNames(nm = names(utilities)), stats::reformulate)
  do.call(snm_model, c(list(utilities, snm_quantities(hours, outside = "outside", ...)), .model))
}

recreation_fit <- function(rows, ..., alpha = 0) {
  snm_fit(
    snm_quantities(
      ~days,
      alpha = alpha, price = ~price, budget = ~income, outside = "other", scale = ~mu
    ) ~ 1,
    rows,
    situation = ~id, alternative = ~activity, opt_out = "other", ...
  )
}

# offers() with prices, and amounts that are to be simulated. Good `b` can be an outside good.
baskets <- function(n, seed = 1) {
  rows <- offers(n, seed)
  withr::local_seed(seed + 50)
  rows[paste0("p_", goods)] <- replicate(4, stats::runif(n, 0.5, 2), simplify = FALSE)
  rows$income <- stats::runif(n, 5, 20)
  rows
}

basket_model <- function(..., .model = list()) {
  choice <- snm_quantities(by_good("n_#"), price = by_good("p_#"), ...)
  do.call(offer_model, c(list(choice), .model))
}

filled_baskets <- function(model, truth, n, seed = 1) {
  with_simulated(baskets(n, seed), model, truth, seed = seed + 100, budget = ~income)
}

long_baskets <- function(rows) {
  as_long_offers(rows, function(rows, good) {
    list(n = rows[[paste0("n_", good)]], p = rows[[paste0("p_", good)]], income = rows$income)
  })
}

# A fit that stands at these values.
fit_at <- function(model, rows, x, ...) {
  suppressWarnings(
    snm_fit(model, rows, start = x, control = snm_control(max_iterations = 0, starts = 1), ...),
    classes = "snm_warning"
  )
}

# One situation's log density. A gamma of NA marks the outside good.
plain_mdcev <- function(x, psi, price, gamma, alpha, mu) {
  v <- psi + (alpha - 1) * ifelse(is.na(gamma), log(x), log(x / gamma + 1)) - log(price)
  f <- (1 - alpha) / (x + ifelse(is.na(gamma), 0, gamma))
  taken <- x > 0
  m <- sum(taken)
  sum(log(f[taken]) + mu * v[taken]) + log(sum((price / f)[taken])) - m * log(sum(exp(mu * v))) +
    (m - 1) * log(mu) + lgamma(m)
}

# `psi` includes the errors.
plain_utility <- function(x, psi, gamma, alpha) {
  logs <- ifelse(is.na(gamma), log(x), log(x / gamma + 1))
  powers <- ifelse(alpha == 0, logs, expm1(alpha * logs) / alpha)
  sum(ifelse(is.na(gamma), 1, gamma) * exp(psi) * powers)
}

# The best amounts by a general method: Newton's on a log barrier, with the budget as a constraint.
barrier_demand <- function(psi, price, gamma, alpha, budget) {
  x <- budget / length(psi) / price
  shift <- ifelse(is.na(gamma), 0, gamma)
  marginal <- function(x) exp(psi) * ((x + shift) / ifelse(is.na(gamma), 1, gamma))^(alpha - 1)
  for (weight in 10^-(0:16)) {
    for (iteration in 1:12) {
      barrier <- weight * sum(marginal(x) * x)
      slope <- marginal(x) + barrier / x
      bend <- (1 - alpha) * marginal(x) / (x + shift) + barrier / x^2
      step <- (slope - price * sum(price * slope / bend) / sum(price^2 / bend)) / bend
      x <- x + step * min(1, 0.95 * x[step < 0] / -step[step < 0])
    }
  }
  x
}
