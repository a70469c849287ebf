# Data and models for the tests of the outcomes.

outcome_data <- function(name) {
  path <- file.path(Sys.getenv("SNMCHOICE_DATA"), paste0(name, ".csv"))
  testthat::skip_if_not(file.exists(path), paste("needs", name, "in SNMCHOICE_DATA"))
  utils::read.csv(path)
}

goods <- c("a", "b", "c", "d")

by_good <- function(template) {
  lapply(stats::setNames(nm = goods), function(good) {
    stats::as.formula(paste("~", gsub("#", good, template, fixed = TRUE)))
  })
}

# Wide rows without answers, in which `a` and `d` are not always open.
offers <- function(n, seed = 1, each = 5) {
  withr::local_seed(seed)
  rows <- data.frame(task = seq_len(n), id = (seq_len(n) - 1) %/% each + 1, z = stats::rnorm(n))
  rows$w <- stats::runif(n, 0.5, 2)[rows$id]
  for (good in goods) {
    rows[[paste0("x_", good)]] <- stats::rnorm(n)
    rows[[paste0("open_", good)]] <- good %in% c("b", "c") | stats::runif(n) < 0.8
    rows[[paste0("n_", good)]] <- if (good == "b") 1 + stats::rpois(n, 3) else 0
  }
  rows
}

# One row for each open good, in a shuffled order. `answers(rows, good)` gives further columns.
as_long_offers <- function(rows, answers) {
  long <- do.call(rbind, lapply(goods, function(good) {
    own <- data.frame(
      rows[c("task", "id", "z", "w")],
      good = good, x = rows[[paste0("x_", good)]], answers(rows, good)
    )
    own[rows[[paste0("open_", good)]], ]
  }))
  long[withr::with_seed(1, sample(nrow(long))), ]
}

offer_model <- function(choice, ...) {
  utilities <- by_good("b * x_#")
  utilities$b <- ~ b * x_b + k * z
  snm_model(utilities, choice, available = by_good("open_#"), ...)
}

long_offer_model <- function(choice, ...) {
  snm_model(~ b * x + k * z * (good == "b"), choice, situation = ~task, ...)
}

# Of offer_model(), with minus infinity where a good is not open.
offer_utilities <- function(rows, b, k) {
  v <- b * as.matrix(rows[paste0("x_", goods)]) + k * outer(rows$z, goods == "b")
  `colnames<-`(ifelse(as.matrix(rows[paste0("open_", goods)]), v, -Inf), goods)
}

# Each kind as a function of snm_model()'s further arguments, with its true values.
outcome_cases <- function() {
  case <- function(make, ...) list(make = make, truth = c(b = -1, k = 0.5, ...))
  choosing <- function(choice) function(...) offer_model(choice, ...)
  answering <- function(answer) function(...) snm_model(outcomes = list(y = answer), ...)
  pair <- list(a = ~ b * x_a, b = ~ b * x_b + k * z)
  list(
    ranking = case(
      choosing(snm_ranking(list(~first, ~second, ~third), list(1, ~s, ~s))),
      s = 0.7
    ),
    sequential = case(choosing(snm_best_worst(~best, ~worst, ~mu)), mu = 0.7),
    paired = case(choosing(snm_best_worst(~best, ~worst, ~mu, "paired")), mu = 0.7),
    counts = case(choosing(snm_counts(by_good("n_#")))),
    fractions = case(choosing(snm_fractions(by_good("n_#")))),
    quantities = case(
      choosing(snm_quantities(by_good("n_#"), ~g, 0.2, outside = "b", budget = 5)),
      g = 1.5
    ),
    probit = case(function(...) {
      snm_model(pair, ~choice, available = list(a = ~open_a), errors = "probit", ...)
    }),
    ordered_logit = case(
      answering(snm_ordered(~ b * x_a + k * z, link = "logit")),
      y_cut1 = -1, y_cut2 = 0, y_cut3 = 1.5
    ),
    ordered_probit = case(answering(snm_ordered(~ b * x_a + k * z)), y_cut1 = -1, y_cut2 = 0.5),
    continuous = case(answering(snm_continuous(~ b * x_a + k * z, ~s)), s = 1.5),
    several = case(function(...) {
      snm_model(pair, ~choice, outcomes = list(
        y = snm_ordered(~ b * x_c), score = snm_continuous(~ k * x_d, ~s)
      ), ...)
    }, y_cut1 = 0, s = 2)
  )
}

with_simulated <- function(rows, model, truth, columns = NULL, seed = 1, ...) {
  drawn <- stats::simulate(model, data = rows, par = truth, seed = seed, panel = ~id, ...)$sim_1
  if (is.data.frame(drawn)) rows[names(drawn)] <- drawn else rows[[columns]] <- drawn
  rows
}

case_rows <- function(case, n, seed = 1, model = case$make(), truth = case$truth) {
  column <- if (is.null(model$choice)) "y" else "choice"
  with_simulated(offers(n, seed), model, truth, column, seed + 100)
}

expect_reference <- function(fit, loglik, estimates, errors = NULL, type = "hessian") {
  testthat::expect_true(fit$converged)
  expect_close(logLik(fit), loglik, 1e-4)
  expect_close(coef(fit)[names(estimates)], estimates, 2e-4, relative = TRUE)
  if (length(errors)) {
    expect_close(errors_of(fit, type)[names(errors)], errors, 5e-3, relative = TRUE)
  }
}

loglik_at <- function(model, rows, x, ...) {
  objective <- snm_objective(model, rows, ...)
  objective$n * objective$loglik(x[names(objective$start)])
}
