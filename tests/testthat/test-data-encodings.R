rows <- long_choices(100, -price)
accented <- function(x, encoding) `Encoding<-`(paste0(x, "\xe9"), encoding)

test_that("labels that are not valid in their encoding are named, with their rows", {
  model <- snm_model(~ b_price * price + b * grade, ~chosen, situation = ~task)
  fit <- snm_fit(model, rows)
  for (encoding in c("UTF-8", "bytes", if (l10n_info()$`UTF-8`) "unknown")) {
    for (name in c("alt", "chosen", "price", "grade")) {
      bad <- rows
      bad[[name]] <- replace(paste(rows[[name]]), 5, accented("x", encoding))
      expect_error(
        fit_long(chosen ~ price + grade, bad), paste0("`", name, "`.*x<e9>.* row 5"),
        class = "snm_error_encoding"
      )
    }
    expect_error(snm_fit(model, bad), "`grade`", class = "snm_error_encoding")
    expect_error(predict(fit, bad), "`grade`", class = "snm_error_encoding")
    expect_error(snm_fit(model, shards_of(list(bad))), "`grade`", class = "snm_error_encoding")
  }
  bad <- rows
  levels(bad$grade)[2] <- accented("x", "UTF-8")
  expect_error(snm_fit(model, bad), "`grade`", class = "snm_error_encoding")
  compared <- eval(bquote(chosen ~ price + I(grade == .("x\u00e9")) | 0))
  expect_error(fit_long(compared, bad), "`grade`", class = "snm_error_encoding")
  peer <- ~ I(grade == "lo")
  expect_like_peer(fit_long(chosen ~ I(grade == "lo") | 0, bad), peer, rows)
})

test_that("ids may be in any encoding, and labels in a declared one", {
  ids <- transform(rows, task = accented(task, "UTF-8"), id = accented(id, "UTF-8"))
  expect_like_peer(fit_long(chosen ~ price | 0, shards_of(list(ids)), panel = ~id), ~price, rows)
  declared <- transform(rows, grade = accented(grade, "latin1"))
  expect_like_peer(fit_long(chosen ~ price + grade | 0, declared), ~ price + grade, rows)
})
