# Fits and forecasts each family of models on three threads, for the thread sanitizer.
library(snmchoice)
for (file in Sys.glob("tests/testthat/helper-*.R")) source(file)
data <- random_choices(20000, persons = 2000)
control <- snm_control(threads = 3, starts = 1, max_iterations = 2)
count_threads <- function() length(list.files("/proc/self/task"))
before <- count_threads()
for (model in family_models()) {
  fit <- suppressWarnings(snm_fit(
    model, data,
    weights = w, panel = ~id, cluster = ~region, draws = snm_draws(32), control = control
  ))
  stopifnot(all(is.finite(predict(fit))))
}
mixed <- family_models()$mixed
few <- data[data$id <= 200, ]
three <- snm_control(threads = 3)
stopifnot(snm_fit(mixed, few, panel = ~id, control = three)$converged)
posterior <- short_posterior(mixed, few, panel = ~id, chains = 3, iterations = 10, control = three)
stopifnot(all(is.finite(coef(posterior))))
machine <- list(simd = "baseline", threads = 3L)
ranges <- asNamespace("snmchoice")$scan_vectors(rep(list(runif(6e5)), 4), machine)
stopifnot(all(ranges$finite), count_threads() >= before + 2)
unloadNamespace("snmchoice")
