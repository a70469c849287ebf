# Adaptive draws against converged integrals, plain draws and logitr.

# A fit's value and seconds for each seed.
over_seeds <- function(seeds, fit_with) {
  lapply(seeds, function(seed) {
    seconds <- system.time(value <- fit_with(seed), gcFirst = FALSE)[["elapsed"]]
    list(value = value, seconds = seconds)
  })
}

mean_seconds <- function(runs) signif(mean(vapply(runs, `[[`, 0, "seconds")), 3)

panels <- function() {
  if (!has_public_data()) {
    return(NULL)
  }
  known <- reference_models()
  cases <- known$panel_cases()
  do.call(rbind, unname(Map(function(case, title) {
    rows <- case$data()
    fit_with <- function(draws) {
      snm_fit(case$model, rows, panel = case$panel, draws = draws, control = two_threads)
    }
    runs <- over_seeds(1:30, function(seed) fit_with(snm_draws(seed = seed)))
    plain <- over_seeds(1:2, function(seed) {
      suppressWarnings(fit_with(snm_draws(4096, seed = seed)))
    })
    fits <- lapply(runs, `[[`, "value")
    of_fits <- function(field) rbind(sapply(fits, `[[`, field))
    seen <- apply(rbind(of_fits("coefficients"), of_fits("loglik")), 1, stats::sd) /
      c(sqrt(diag(stats::vcov(fits[[1]]))), 1)
    reported <- sqrt(rowMeans(rbind(of_fits("simulation_shift"), of_fits("simulation_error"))^2))
    data.frame(
      model = title, t(signif(apply(sapply(fits, known$misses_of, case), 1, max), 2)),
      least_reported = signif(min(reported / seen), 2),
      most_reported = signif(max(reported / seen), 2),
      seconds = mean_seconds(runs), plain_seconds = mean_seconds(plain)
    )
  }, cases, names(cases))))
}

# The error of the log-likelihood against seconds, on Electricity with correlated coefficients.
draws <- function() {
  case <- reference_models()$panel_cases()$electricity_correlated
  point <- function(method, n, seeds, loglik_with) {
    runs <- over_seeds(seeds, loglik_with)
    error <- sqrt(mean((vapply(runs, `[[`, 0, "value") - case$loglik)^2))
    data.frame(method = method, draws = n, seconds = mean_seconds(runs), error = signif(error, 3))
  }
  own <- function(n, type, seeds) {
    point(type, c(n, NA)[1], seeds, function(seed) {
      suppressWarnings(snm_fit(
        case$model, electricity,
        panel = ~id, draws = snm_draws(n, type, seed), control = two_threads
      ))$loglik
    })
  }
  long <- electricity_long()
  peer <- function(n) {
    point("logitr", n, 1, function(seed) {
      logitr::logitr(long, "chosen", "obs", covariates(long),
        randPars = stats::setNames(rep("n", 6), covariates(long)), panelID = "id", numDraws = n,
        correlation = TRUE, numCores = 1, numThreads = 2, vcov = TRUE, predict = FALSE
      )$logLik
    })
  }
  do.call(rbind, c(
    lapply(list(64, 256, NULL), own, "adaptive", 1:8),
    lapply(4^(4:6), own, "sobol", 1:4), lapply(4^(7:8), own, "sobol", 1:2),
    lapply(c(100, 400), peer)
  ))
}
