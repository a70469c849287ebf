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
others <- lapply(others, function(fit) {
  list(fit = fit, forecast = utils::head(predict(fit)), covariance = vcov(fit))
})
saveRDS(others, paste0(folder, "-others.rds"), compress = "xz")
