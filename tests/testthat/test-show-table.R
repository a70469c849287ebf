rows <- study(60)
plain <- study_fit(rows, panel = ~id)

line_after <- function(lines, start) lines[which(startsWith(lines, start)) + 1]

test_that("a table shows intervals in place of standard errors", {
  limits <- confint(plain, level = 0.9)
  frame <- snm_table(plain, format = "data.frame", level = 0.9)
  expect_close(cbind(frame$lower, frame$upper), limits, 1e-12)
  lines <- snm_table(plain, interval = TRUE, level = 0.9)
  shown <- line_after(lines, "price")
  expect_close(scan(text = gsub("[(),]", "", shown), quiet = TRUE), limits["price", ], 1e-3)
  expect_match(lines, "90% intervals", all = FALSE)
})

test_that("a lognormal's location and a Cholesky element have rows of their own", {
  mixed <- suppressWarnings(study_fit(rows,
    panel = ~id,
    random = c(sizelarge = "normal", price = "negative_lognormal"), correlated = TRUE,
    draws = snm_draws(64, "sobol")
  ))
  lines <- snm_table(plain, mixed)
  location <- grep("^price \\[log scale\\]", lines, value = TRUE)
  expect_length(scan(text = sub(".*\\]", "", location), quiet = TRUE), 1) # and has no stars
  expect_match(lines, "^\\[log scale\\] A parameter of the logarithm", all = FALSE)
  frame <- snm_table(mixed, format = "data.frame")
  expect_identical(
    frame$mark[match(c("price", "sd_price", "sd_sizelarge", "brandbolt"), frame$term)],
    c("log scale", "Cholesky", "", "")
  )
})

test_that("a lognormal coefficient that the user wrote is marked too", {
  model <- study_model(utility = ~ b * brand - exp(price_b + s * draw("price")) * price)
  given <- snm_estimates(model, c(b_bolt = 1, b_core = 0, price_b = -1, s = 0.5))
  expect_identical(snm_table(given, format = "data.frame")$mark, rep(c("", "log scale"), each = 2))
  expect_false(any(grepl("NA", snm_table(given))))
})

test_that("a table takes part-worths, or some of their rows", {
  worths <- snm_partworths(plain, level = 0.9)
  lines <- snm_table(worths[worths$attribute == "size", ], interval = TRUE)
  shown <- scan(text = gsub("[(),]", "", line_after(lines, "size: large")), quiet = TRUE)
  expect_close(shown, c(worths$lower[5], worths$upper[5]), 1e-3)
  expect_match(lines, "90% intervals", all = FALSE)
  expect_false(any(startsWith(lines, "brand")))
})

test_that("a table keeps the note on weights, and says whose it is", {
  weighted <- snm_fit(plain$model, transform(rows, w = 50), panel = ~id, weights = w)
  expect_match(snm_table(A = plain, B = weighted), "^B: The weights have mean 50", all = FALSE)
  expect_match(attr(snm_table(weighted, format = "data.frame"), "notes"), "^The weights")
})
