# A resumed fit is the uninterrupted one.

package <- asNamespace("snmchoice")

heard_fit <- function(model, data, ..., checkpoint = NULL, starts = NULL) {
  heard <- character()
  control <- snm_control(checkpoint = checkpoint, starts = starts)
  fit <- withCallingHandlers(snm_fit(model, data, ..., control = control), warning = function(w) {
    heard <<- c(heard, conditionMessage(w))
    invokeRestart("muffleWarning")
  })
  c(fit[c("coefficients", "loglik", "converged", "optima", "passes")], list(warnings = heard))
}

# The files that a fit's checkpoint has been, in turn. Each is what a crash would have left.
states_of <- function(fit_with) {
  states <- list()
  path <- withr::local_tempfile()
  write <- package$write_atomically
  withr::defer(utils::assignInNamespace("write_atomically", write, "snmchoice"))
  utils::assignInNamespace("write_atomically", function(object, path) {
    states[[length(states) + 1]] <<- object
  }, "snmchoice")
  fit_with(checkpoint = path)
  states
}

expect_resumes <- function(fit_with, tolerance) {
  whole <- fit_with()
  states <- states_of(fit_with)
  path <- withr::local_tempfile()
  passes <- vapply(round(c(0.1, 0.5, 0.9, 1) * length(states)), function(at) {
    saveRDS(states[[max(at, 1)]], path)
    resumed <- fit_with(checkpoint = path)
    kept <- setdiff(names(whole), "passes")
    testthat::expect_equal(resumed[kept], whole[kept], tolerance = tolerance)
    resumed$passes
  }, 0)
  list(whole = whole, share_left = passes / whole$passes)
}

test_that("a search saves as it goes, and resumes to the same fit and warnings", {
  found <- expect_resumes(function(...) {
    heard_fit(yogurt_model(classes = 4), yogurt, panel = ~id, ...)
  }, 1e-6)
  expect_match(found$whole$warnings, "no optimum", all = FALSE)
  expect_lt(found$share_left[2], 0.7)
  expect_lt(found$share_left[4], 0.2)
})

test_that("a fit with adaptive draws resumes to the same fit", {
  model <- offer_model(~choice, random = c(b = "normal"))
  rows <- with_simulated(offers(300), model, c(b = -1, k = 1, sd_b = 1), "choice")
  expect_resumes(function(...) heard_fit(model, rows, panel = ~id, ...), 1e-4)
})

test_that("a checkpoint of other data of the same size is refused, and row order is no change", {
  path <- withr::local_tempfile()
  fit_on <- function(rows, ...) {
    heard_fit(yogurt_model(classes = 2), rows, panel = ~id, checkpoint = path, ...)
  }
  first <- fit_on(yogurt)
  one_cell <- yogurt
  one_cell$feat[7] <- 1 - one_cell$feat[7]
  for (other in list(transform(yogurt, price = 100 * price), one_cell)) {
    expect_error(fit_on(other), "likelihood is not", class = "snm_error_checkpoint")
  }
  expect_error(fit_on(yogurt, weights = 1 + id %% 2), class = "snm_error_checkpoint")
  expect_equal(fit_on(yogurt[rev(seq_len(nrow(yogurt))), ])$loglik, first$loglik)
})
