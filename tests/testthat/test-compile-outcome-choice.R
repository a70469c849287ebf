test_that("long data need no alternative where nothing refers to one", {
  rows <- with_simulated(offers(4000), offer_model(~choice), c(b = -1, k = 0), "choice")
  long <- as_long_offers(rows, function(rows, good) list(chosen = rows$choice == good))
  fit_with <- function(..., data = long) snm_fit(chosen ~ x | 0, data, situation = ~task, ...)
  labelled <- fit_with(alternative = ~good)
  fit <- fit_with()
  expect_same_fit(fit, labelled)
  expect_close(predict(fit, long[c("task", "x")]), predict(labelled), 1e-6)
  expect_close(sum(snm_shares(fit)$share), 1, 1e-12)

  long$dwelling <- seq_len(nrow(long)) # more than there may be slots
  expect_same_fit(fit_with(alternative = ~dwelling), labelled)
  paths <- file.path(withr::local_tempdir(), paste0(1:2, ".rds"))
  Map(saveRDS, split(long, long$task %% 2), paths)
  expect_same_fit(fit_with(data = snm_shards(paths)), labelled)
  expect_error(fit_with(alternative = ~ x > 0), "leave out", class = "snm_error_situation")
  expect_error(snm_fit(chosen ~ x, long, situation = ~task), "`| 0`", fixed = TRUE)
})
