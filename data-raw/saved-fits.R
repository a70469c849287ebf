# Saves one small fit of each family in the current format, for tests/testthat/test-fit-record.R.
# Run it once for a new format, from the package's root. A released file never changes.
library(snmchoice)
source("tests/testthat/helper-plain.R")
data <- random_choices(900, persons = 90)
fits <- lapply(family_models(), function(model) {
  fit <- snm_fit(model, data, panel = ~id, draws = snm_draws(32))
  stopifnot(fit$converged)
  list(model = model, fit = fit, data = data, probabilities = predict(fit), covariance = vcov(fit))
})
folder <- file.path("tests/testthat/fixtures", paste0("format-", fits[[1]]$fit$format))
stopifnot(dir.create(folder, recursive = TRUE))
invisible(Map(saveRDS, fits, file.path(folder, paste0(names(fits), ".rds")), compress = "xz"))
