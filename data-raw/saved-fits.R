# Saves one small fit of each family in the current format, for tests/testthat/test-fit-record.R.
# Run it once for a new format, from the package's root. A released file never changes.
library(snmchoice)
for (file in Sys.glob("tests/testthat/helper-*.R")) source(file)
data <- random_choices(900, persons = 90)
fits <- lapply(family_models(), function(model) {
  fit <- snm_fit(model, data, panel = ~id, draws = snm_draws(32))
  stopifnot(fit$converged)
  list(model = model, fit = fit, data = data, probabilities = predict(fit), covariance = vcov(fit))
})
folder <- file.path("tests/testthat/fixtures", paste0("format-", fits[[1]]$fit$format))
stopifnot(dir.create(folder, recursive = TRUE))
invisible(Map(saveRDS, fits, file.path(folder, paste0(names(fits), ".rds")), compress = "xz"))

# Every kind of outcome, the default draws, and posteriors.
mixed <- family_models()$mixed
few <- data[data$id <= 30, ]
within <- model_of(quote(asc + (b_x + s * draw("u", level = "situation")) * x), start = c(s = 1))
others <- c(
  lapply(outcome_cases(), function(case) snm_fit(case$make(), case_rows(case, 100), panel = ~id)),
  list(
    adaptive = snm_fit(mixed, few, panel = ~id), within = snm_fit(within, few),
    multinomial_probit = snm_fit(offer_model(~choice, errors = "probit"), probit_rows(600)),
    posterior = short_posterior(model_of(), few, iterations = 30),
    mixed_posterior = short_posterior(mixed, few, panel = ~id, iterations = 30)
  )
)

# Tables, absorbed constants, priors, and what stated choice adds.
trips <- destination_data(200, 8, seed = 3)
tables <- trips$tables
by_time <- snm_model(~ b * time, ~to)
by_district <- list(district = snm_nest(by = ~district, scale = ~mu))
survey <- study(60, tastes = class_tastes)
others <- c(others, list(
  tables = snm_fit(update(by_time, nests = by_district), tables),
  absorbed = snm_fit(update(by_time, absorb = ~zone), tables),
  mode = snm_fit(model_of(), few, priors = list(.default = snm_prior("normal", 0, 2))),
  membership = snm_fit(study_model(classes = 2, membership = ~age), survey, panel = ~id),
  covariates = snm_fit(update(mixed, covariates = ~ I(id %% 2)), few, panel = ~id)
))
others <- lapply(others, function(fit) {
  list(fit = fit, forecast = utils::head(predict(fit)), covariance = vcov(fit))
})
saveRDS(others, paste0(folder, "-others.rds"), compress = "xz")

# Estimates that are given or calibrated.
plain <- snm_fit(by_time, tables)
targets <- tapply(trips$zones$shops, trips$zones$district, sum)
applied <- lapply(list(
  given = snm_estimates(by_time, coef(plain), vcov(plain)),
  calibrated = snm_calibrate(plain, c(targets), tables, adjust = ~district)
), function(estimates) {
  list(estimates = estimates, data = tables, shares = snm_shares(estimates, tables))
})
saveRDS(applied, paste0(folder, "-estimates.rds"), compress = "xz")

search <- snm_search(model_of(), few,
  vary = list(z = list(free = NULL, none = list(fixed = c(b_z = 0)))), workers = 1
)
saveRDS(search, paste0(folder, "-search.rds"), compress = "xz")
