# Thousands of alternatives: tables, the axis of alternatives, and absorbed constants.

one_thread <- snm_control(threads = 1)

# Every trip is distinct. Zones have an attraction that no column shows, of this standard deviation.
destination_case <- function(n_trips, n_zones, unobserved = 0) {
  set.seed(1)
  time <- unname(as.matrix(stats::dist(matrix(stats::runif(2 * n_zones, 0, 50), n_zones)))) + 1
  zones <- data.frame(
    zone = seq_len(n_zones), shops = stats::rlnorm(n_zones), offices = stats::rlnorm(n_zones),
    parking = stats::runif(n_zones), centre = stats::rbinom(n_zones, 1, 0.1),
    district = sample(20, n_zones, TRUE)
  )
  trips <- data.frame(
    home = sample(n_zones, n_trips, TRUE), income = stats::rlnorm(n_trips, 0, 0.3),
    age = stats::rnorm(n_trips), person = (seq_len(n_trips) - 1) %/% 5
  )
  own <- log(zones$shops + 2 * zones$offices) - 0.5 * zones$parking +
    stats::rnorm(n_zones, 0, unobserved)
  trips$to <- vapply(seq_len(n_trips), function(i) {
    t <- time[, trips$home[i]]
    utility <- own + (0.01 * trips$income[i] - 0.08) * t - 0.3 * log(t) + (t == 1) +
      0.2 * trips$age[i] * zones$centre
    which.max(utility - log(stats::rexp(n_zones)))
  }, 0L)
  tables <- snm_tables(trips, zones, ~zone, matrices = list(time = time), origin = ~home)
  list(trips = trips, zones = zones, time = time, tables = tables)
}

travel_terms <- quote(
  b_time * time + b_log * log(time) + b_rich * income * time + b_age * age * centre +
    b_home * (zone == home)
)
destination_utility <- eval(
  bquote(~ .(travel_terms) + b_parking * parking + theta * log(shops + exp(g) * offices))
)
destination_model <- function(...) {
  snm_model(destination_utility, ..., start = c(theta = 1, g = 0))
}

# The CPU time of 0.2.0's fit to the same trips as long data, which are made before it starts.
long_fit_seconds <- function(case, utility) {
  n <- nrow(case$zones)
  long <- list2DF(c(
    lapply(case$trips, rep, each = n), lapply(case$zones, rep, nrow(case$trips)),
    list(trip = rep(seq_len(nrow(case$trips)), each = n), time = c(case$time[, case$trips$home]))
  ))
  model <- snm_model(utility, ~ zone == to, situation = ~trip, start = c(theta = 1, g = 0))
  seconds <- cpu_seconds(fit <- snm_fit(model, long, control = snm_control(threads = 1)))
  c(seconds = seconds, loglik = fit$loglik)
}

plain_pass <- function(case, x) {
  source <- file.path(tempdir(), "destination.c")
  file.copy("bench/destination.c", source)
  writeLines(c("CFLAGS = -O3 -march=native -ffast-math", "PKG_LIBS = -lm"), flags <- tempfile())
  system2(file.path(R.home("bin"), "R"), c("CMD", "SHLIB", source),
    stdout = FALSE, env = paste0("R_MAKEVARS_USER=", flags)
  )
  library <- dyn.load(file.path(tempdir(), paste0("destination", .Platform$dynlib.ext)))
  arguments <- c(
    list(getNativeSymbolInfo("destination_pass", library), nrow(case$trips), nrow(case$zones)),
    unname(c(case$trips[c("home", "to")] - 1L, case$trips[c("income", "age")])),
    list(case$time, log(case$time)),
    unname(lapply(case$zones[c("centre", "parking", "shops", "offices")], as.double)),
    list(x, sums = numeric(1 + 8 + 64))
  )
  function() do.call(.C, arguments)$sums
}

destinations <- function() {
  case <- destination_case(20000, 1000)
  model <- destination_model(~to)
  own <- timed(function() snm_fit(model, case$tables, control = one_thread))
  released <- in_release(long_fit_seconds, case[1:3], `environment<-`(destination_utility, NULL))
  stopifnot(abs(released[["loglik"]] - own$value$loglik) < 0.005)
  objective <- snm_objective(model, case$tables, control = one_thread)
  pass <- timed(function() objective$hessian(coef(own$value)) * objective$n)
  plain <- timed(plain_pass(case, unname(coef(own$value))))
  stopifnot(isTRUE(all.equal(c(pass$value), plain$value[-(1:9)])))
  rbind(
    measure("20,000 trips by 1,000 zones: seconds on one thread", own$seconds),
    measure("That fit: time over 0.2.0's on long data", own$seconds / released[["seconds"]], 0.1),
    measure("Its Hessian pass: ns for each trip and zone", pass$seconds / 2e7 * 1e9),
    measure("Its Hessian pass: time over a plain C loop's", pass$seconds / plain$seconds, 3)
  )
}

many_zones <- function() {
  case <- destination_case(1e5, 5000, unobserved = 0.5)
  run <- function(code) {
    seconds <- cpu_seconds(memory <- extra_memory(code)[["above"]] / 1e6)
    c(seconds = seconds, memory = memory)
  }
  full <- run(fit <- snm_fit(destination_model(~to), case$tables, control = two_threads))
  shares <- run(snm_shares(fit))
  model <- snm_model(eval(call("~", travel_terms)), ~to)
  plain <- run(snm_fit(model, case$tables, control = two_threads))
  absorbed <- run(snm_fit(update(model, absorb = ~zone), case$tables, control = two_threads))
  rbind(
    measure("100,000 trips by 5,000 zones: CPU seconds", full[["seconds"]]),
    measure("That fit: MB above the tables", full[["memory"]], 500),
    measure("Its shares: MB above the tables", shares[["memory"]], 500),
    measure("5,000 absorbed constants: CPU seconds", absorbed[["seconds"]]),
    measure("Absorbing them: time over the fit without", (absorbed / plain)[["seconds"]], 5),
    measure("Absorbing them: memory over the fit without", (absorbed / plain)[["memory"]], 2)
  )
}

long_sets <- function(n_situations, n_alternatives) {
  set.seed(1)
  long <- expand.grid(a = factor(seq_len(n_alternatives)), s = seq_len(n_situations))
  long[c("x", "shops", "offices")] <- replicate(3, stats::rlnorm(nrow(long)), simplify = FALSE)
  utility <- log(long$shops + 2 * long$offices) - long$x - log(stats::rexp(nrow(long)))
  long$rank <- stats::ave(-utility, long$s, FUN = rank)
  transform(long, y = rank == 1)
}

set_sizes <- function() {
  seconds <- function(call) timed(call, 2)$seconds
  fit_to <- function(model, rows, ...) snm_fit(model, rows, ..., control = one_thread)
  model <- snm_model(~ b * x + log(shops + exp(g) * offices), ~y, situation = ~s, start = c(g = 0))
  sets <- vapply(c(20, 2000), function(n) {
    long <- long_sets(1e6 / n, n)
    fit <- fit_to(model, long)
    c(seconds(function() fit_to(model, long)), seconds(function() predict(fit, long)))
  }, numeric(2))
  long <- long_sets(3000, 120)
  shared <- snm_model(~ asc * a + b * x, ~y, situation = ~s, alternative = ~a)
  constants <- seconds(function() fit_to(shared, long)) /
    seconds(function() fit_to(y ~ x, long, situation = ~s, alternative = ~a))
  rankings <- vapply(c(100, 1000), function(n) {
    long <- long_sets(500, n)
    seconds(function() fit_to(snm_ranking(rank) ~ x | 0, long, situation = ~s))
  }, 0)
  rbind(
    measure("A million rows in sets of 2,000: a fit's time over sets of 20", sets[3] / sets[1], 2),
    measure("The same for a forecast", sets[4] / sets[2], 2),
    measure("`asc * alternative`: time over a formula's constants", constants, 1.5),
    measure("Rankings of 1,000 items: time over those of 100", rankings[2] / rankings[1], 15)
  )
}

# fixest runs in the R that bench/rivals/setup.sh installs; without it the ratio is NA.
fepois_seconds <- function(counts, estimates) {
  rscript <- cache_folder("fixest", "bin", "Rscript")
  if (!file.exists(rscript)) {
    return(NA)
  }
  saveRDS(counts, path <- tempfile(), compress = FALSE)
  code <- "source('bench/timing.R'); counts <- readRDS(commandArgs(TRUE)); run <- timed(function() {
    fixest::fepois(n ~ time + log(time) | home + zone, counts, vcov = 'iid', nthreads = 2)
  }); cat(sprintf('%.10g', c(run$seconds, coef(run$value))))"
  arguments <- c("-e", shQuote(gsub("\n", " ", code)), path)
  printed <- system2(rscript, arguments, TRUE, env = "R_HOME= R_LIBS= R_LIBS_SITE=")
  found <- scan(text = printed, quiet = TRUE)
  stopifnot(max(abs(found[-1] - estimates)) < 1e-5)
  found[1]
}

absorbed_constants <- function() {
  case <- destination_case(10000, 1000, unobserved = 0.5)
  counts <- data.frame(expand.grid(zone = 1:1000, home = 1:1000), time = c(case$time))
  effects <- stats::rnorm(1000)[counts$zone] + stats::rnorm(1000)[counts$home]
  counts$n <- stats::rpois(1e6, exp(2 + effects - 0.08 * counts$time - 0.3 * log(counts$time)))
  gravity <- snm_model(~ b_time * time + b_log * log(time), snm_counts(~n),
    situation = ~home, absorb = ~zone
  )
  own <- timed(function() snm_fit(gravity, counts, control = two_threads))
  model <- snm_model(~ b_time * time + b_home * (zone == home), ~to, absorb = ~zone)
  nested <- update(model, nests = list(district = snm_nest(~mu, by = ~district)))
  mixed <- update(model, random = c(b_time = "normal"))
  few <- case$tables[1:2000, ]
  rbind(
    measure("Counts of 1,000 by 1,000 zones with absorbed constants: seconds", own$seconds),
    measure(
      "Those counts: time over `fepois()`'s", own$seconds / fepois_seconds(counts, coef(own$value)),
      0.5
    ),
    measure(
      "A nested logit of 10,000 trips with 1,000 constants: CPU seconds",
      cpu_seconds(snm_fit(nested, case$tables, control = two_threads))
    ),
    measure(
      "A mixed logit of 2,000 trips with those and 32 draws: CPU seconds",
      cpu_seconds(snm_fit(mixed, few, panel = ~person, draws = 32, control = two_threads))
    )
  )
}

# 100 origins send 50,000 trips to 500 zones. The shares are of a rise in time of a fifth.
absorbed_coverage <- function(n_samples = 1000, n_forecasts = 20) {
  set.seed(1)
  counts <- expand.grid(zone = 1:500, home = 1:100)
  counts$time <- abs(stats::runif(500, 0, 50)[counts$zone] - stats::runif(100, 0, 50)[counts$home])
  attraction <- stats::rnorm(500, 0, 0.7)[counts$zone]
  shares <- function(time) proportions(matrix(exp(attraction - 0.08 * time), 500), 2)
  truth <- rowMeans(shares(1.2 * counts$time))
  slower <- transform(counts, time = 1.2 * time)
  model <- snm_model(~ b * time, snm_counts(~n),
    situation = ~home, alternative = ~zone, absorb = ~zone
  )
  covered <- vapply(seq_len(n_samples), function(sample) {
    counts$n <- c(apply(shares(counts$time), 2, stats::rmultinom, n = 1, size = 500))
    fit <- suppressMessages(snm_fit(model, counts, control = two_threads))
    found <- if (sample <= n_forecasts) snm_shares(fit, slower)
    c(prod(confint(fit) + 0.08) < 0, mean(found$lower < truth & truth < found$upper))
  }, numeric(2))
  rbind(
    measure("500 absorbed constants: coverage of a coefficient's 95% interval", mean(covered[1, ])),
    measure("The same for the zones' shares", mean(covered[2, ], na.rm = TRUE))
  )
}
