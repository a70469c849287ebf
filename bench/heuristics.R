# Switches off each heuristic of the multistart in turn, and fits the models of bench/optima.R under
# several seeds. It prints how often the best known optimum was reached, and at what cost.
#
#   SNMCHOICE_DATA=<folder> Rscript bench/heuristics.R <group> [seeds] [heuristics]

library(snmchoice)
source("bench/data.R")
source("bench/optima.R")
package <- asNamespace("snmchoice")

# For each group of models, the values that switch each heuristic off.
switches <- list(
  classes = list(
    leak = list(membership_leak = 0),
    main_direction = list(most_power_iterations = 0),
    small_splits = list(split_shares = c(0.5, 0.5)),
    mending = list(is_new_partition_due = function(i) TRUE),
    new_partitions = list(is_new_partition_due = function(i) i <= 4),
    nearby = list(is_nearby_start_due = function(i) FALSE), shoulders = list(most_climbs = 0),
    higher = list(most_finalists = c(proper = 3, higher = 0, reserves = 3)),
    reserves = list(most_finalists = c(proper = 3, higher = 2, reserves = 0))
  ),
  samples = list(
    rivals = list(most_finalists = c(proper = 1, higher = 2, reserves = 3)),
    higher = list(most_finalists = c(proper = 3, higher = 0, reserves = 3)),
    reserves = list(most_finalists = c(proper = 3, higher = 2, reserves = 0))
  ),
  nonlinear = list(
    retries = list(logit_retries = 0), widest = list(widest_moves = function(x) Inf),
    around_best = list(is_around_best = function(i) FALSE), halvings = list(most_halvings = 0),
    shoulders = list(most_climbs = 0)
  ),
  draws = list(
    rivals = list(most_finalists = c(proper = 1, higher = 2, reserves = 3)),
    higher = list(most_finalists = c(proper = 3, higher = 0, reserves = 3)),
    bumps = list(bump_gaps = c(0.3, 0.3)), retries = list(logit_retries = 0),
    spreads = list(size_spreads = function(problem, x) x),
    latent = list(latent_starts = package$nearby_starts)
  )
)

# The benchmark's data are small, so here a sample is made to have a third of the persons or so.
always <- list(samples = list(
  screening_situations = c(classes = 1200, others = 1200), least_screening_units = 1,
  screening_units_a_parameter = 1
))

patterns <- c(
  classes = "Yogurt, [2456] cl|Trains, [456]|Routes, . classes( with cov.*)?$|metro, 5",
  samples = "Trains, [234]|Routes, . classes$|Electricity, [24]|metro, 3|Cameras",
  nonlinear = "cross-nested|^Nonlinear", draws = "lognormal|willingness|hybrid"
)

nonlinear_cases <- function(known) {
  case <- function(wrap, ...) {
    optima_case(known$swissmetro_model(wrap = wrap, ...), function() commuters)
  }
  nest <- list(old = snm_nest(~mu, c("train", "car")))
  list(
    "Nonlinear power" = case(quote(asc + b * time^p + c * cost), start = c(b = 0, p = 1)),
    "Nonlinear value" = case(quote(c * (asc + v * time + cost)), start = c(c = 0), nests = nest),
    "Nonlinear units" = case(
      quote(asc + b * (6000 * time)^p + c * cost), start = c(b = 0, p = 1), nests = nest
    ),
    "Nonlinear knot" = case(
      quote(asc + b * time + k * pmax(time - t, 0) + c * cost), start = c(k = 0, t = 1)
    ),
    "Nonlinear log" = case(quote(asc + b * log(cost + t) + c * time), start = c(b = 0, t = 1)),
    "Nonlinear step" = case(
      quote(asc + b * time + k * plogis(s * (cost - t))), start = c(k = 0, s = 1, t = 1)
    )
  )
}

with_values <- function(values, code) {
  saved <- mget(as.character(names(values)), package)
  set <- function(values) Map(utils::assignInNamespace, names(values), values, "snmchoice")
  on.exit(set(saved))
  set(values)
  code
}

# The starts have no seed, so another one is had by changing the labels that they are hashed from.
fit_under <- function(case, values, seed, is_subsampled) {
  hashed <- package$hashed_uniforms
  values$hashed_uniforms <- function(label, n) hashed(paste0(label, strrep("'", seed - 1)), n)
  rows <- case$data()
  if (is_subsampled) rows <- withr::with_seed(seed, rows[sample(nrow(rows), 400), ])
  fit <- with_values(values, suppressWarnings(snm_fit(case$model, rows,
    panel = case$panel, draws = snm_draws(seed = seed), control = snm_control(threads = 1)
  )))
  data.frame(
    loglik = fit$loglik, converged = fit$converged, passes = fit$passes,
    within = if (is.null(fit$draws)) 0.01 else 0.5
  )
}

ablate <- function(group, n_seeds, wanted) {
  known <- reference_models()
  cases <- c(class_cases(known), other_cases(known), nonlinear_cases(known))
  cases <- cases[grep(patterns[[group]], names(cases))]
  offs <- c(list(nothing = list()), switches[[group]][grep(wanted, names(switches[[group]]))])
  offs <- lapply(offs, c, always[[group]])
  runs <- expand.grid(seed = seq_len(n_seeds), model = names(cases), off = names(offs))
  is_subsampled <- group == "nonlinear" # on all their rows, these have one optimum
  fits <- Map(fit_under, cases[runs$model], offs[runs$off], runs$seed, is_subsampled)
  runs <- cbind(runs, do.call(rbind, fits))
  data_set <- paste(runs$model, runs$seed * is_subsampled)
  best <- stats::ave(ifelse(runs$converged, runs$loglik, -Inf), data_set, FUN = max)
  runs$reached <- runs$converged & runs$loglik > best - runs$within
  runs$cost <- log(runs$passes) - stats::ave(log(runs$passes), runs$model, FUN = function(x) {
    mean(x[seq_len(n_seeds)])
  })
  table <- stats::xtabs(reached ~ off + abbreviate(model, 7), runs)
  print(cbind(table,
    reached = rowSums(table), converged = tapply(runs$converged, runs$off, sum),
    passes = round(exp(tapply(runs$cost, runs$off, mean)), 2)
  ), width = 200)
}

arguments <- c(commandArgs(TRUE), NA, NA)
ablate(arguments[1], as.integer(if (is.na(arguments[2])) 8 else arguments[2]),
  if (is.na(arguments[3])) "" else arguments[3]
)
