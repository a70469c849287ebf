# Integrals within a situation: the multinomial probit, and tastes that vary within a person.

fishing_probit <- function() {
  if (!nzchar(system.file(package = "mlogit"))) {
    return(NULL)
  }
  exact <- -479.550182
  wide <- get(utils::data("Fishing", package = "mlogit", envir = environment()))
  wide <- droplevels(wide[wide$mode != "charter", !grepl("charter", names(wide))])
  long <- dfidx::dfidx(wide, varying = 2:7, choice = "mode", idnames = c("chid", "alt"))
  formula <- mode ~ price | income | catch
  own <- timed(function() {
    finish(snm_fit(formula, long, errors = "probit", control = two_threads))
  }, 2)
  peer <- timed(function() finish(mlogit::mlogit(formula, long, probit = TRUE)), 0)
  gaps <- abs(c(own$value[["loglik"]], peer$value[["loglik"]]) - exact)
  rbind(
    measure("Fishing's probit: seconds", own$seconds),
    measure("Fishing's probit: time over mlogit's", own$seconds / peer$seconds, 1 / 50),
    measure("Fishing's probit: error of the log-likelihood", gaps[1], signif(gaps[2], 3)),
    measure("Fishing's probit: the same for mlogit", gaps[2])
  )
}

routes_within_persons <- function() {
  if (!has_public_data()) {
    return(NULL)
  }
  routes <- utils::read.csv(file.path(Sys.getenv("SNMCHOICE_DATA"), "apollo_swissroutechoice.csv"))
  timed_with <- function(value, spreads) {
    model <- snm_model(
      list(
        one = ~ b * (tc1 + value * tt1 + v_hw * hw1 + v_ch * ch1),
        two = ~ b * (tc2 + value * tt2 + v_hw * hw2 + v_ch * ch2)
      ), ~choice,
      codes = 1:2, define = list(value = value), start = c(b = -0.1, m = -1, spreads)
    )
    timed(function() finish(snm_fit(model, routes, panel = ~ID, control = two_threads)), 2)
  }
  between <- timed_with(~ exp(m + s_b * draw("z")), c(s_b = 0.1))
  within <- timed_with(
    ~ exp(m + s_b * draw("z") + s_w * draw("u", level = "situation")), c(s_b = 0.1, s_w = 0.1)
  )
  stopifnot(abs(within$value[["loglik"]] + 1562.41) < 0.1)
  rbind(
    measure("Routes with a draw for each situation: seconds", within$seconds),
    measure(
      "Routes with a draw for each situation: time over that without it",
      within$seconds / between$seconds, 40
    )
  )
}

# A free covariance, on 1,000 situations that are drawn with independent errors.
probit_seconds <- function(seed, n_alternatives) {
  set.seed(seed)
  rows <- expand.grid(alternative = letters[seq_len(n_alternatives)], situation = 1:1000)
  rows$x <- stats::rnorm(nrow(rows))
  model <- snm_model(~ b * x, ~chosen,
    situation = ~situation, alternative = ~alternative, errors = "independent_probit"
  )
  rows$chosen <- stats::simulate(model, data = rows, par = c(b = -1), seed = 2)$sim_1
  free <- update(model, errors = "probit")
  # One that ends at a singular covariance warns that its standard errors are noisy.
  cpu_seconds(finish(suppressWarnings(
    snm_fit(free, rows, control = snm_control(threads = 1)),
    classes = "snm_warning_draws"
  )))
}

# The time depends on how near to singular the optimum is, so several data sets are fitted.
larger_probits <- function() {
  six <- vapply(1:7, probit_seconds, 0, n_alternatives = 6)
  eight <- vapply(1:7, probit_seconds, 0, n_alternatives = 8)
  rbind(
    measure("Probit of 6 alternatives: median CPU seconds", stats::median(six)),
    measure("Probit of 8 alternatives: median CPU seconds", stats::median(eight)),
    measure("Probit of 8 alternatives: most CPU seconds", max(eight)),
    measure("Probit: time of 8 alternatives over 6", stats::median(eight) / stats::median(six), 6)
  )
}

inner <- function() {
  rbind(fishing_probit(), routes_within_persons(), larger_probits())
}

measurements <- c(measurements, "inner")
