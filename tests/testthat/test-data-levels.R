rows <- long_choices(400, c(-0.5, 0, 0.5)[grade] - 0.6 * price)
rows$kind <- as.character(rows$grade)

test_that("labels that differ only by case or spaces are named", {
  for (variant in c("Lo", "lo ", " LO", "lo\u00a0")) {
    spoilt <- transform(rows, kind = replace(kind, which(kind == "lo")[1:90], variant))
    fits <- alist(
      fit_long(chosen ~ kind | 0, spoilt), fit_long(chosen ~ ordered(kind) | 0, spoilt),
      snm_fit(long_model(~ b * kind), spoilt), snm_fit(long_model(~ b * (kind == "lo")), spoilt),
      snm_fit(long_model(~ b * x * (kind %in% c("lo", "hi"))), spoilt),
      snm_fit(long_model(~ b * kind), shards_of(split(spoilt, spoilt$task %% 2)))
    )
    for (fit in fits) expect_warning(eval(fit), "\"lo\"", class = "snm_warning_labels")
  }
  spoilt <- transform(rows, alt = replace(alt, task < 150 & alt == "b", "B"))
  expect_warning(fit_long(chosen ~ price, spoilt), "`alt`", class = "snm_warning_labels")
  expect_silent(snm_fit(long_model(~ b * tolower(alt)), spoilt[spoilt$task < 150, ]))
})

test_that("a blank or #N/A is missing, and never the base level", {
  for (blank in c("", " ", "#N/A", "#DIV/0!")) {
    spoilt <- transform(rows, kind = replace(kind, c(2, 8), blank))
    for (data in list(spoilt, transform(spoilt, kind = factor(kind)))) {
      expect_error(
        snm_fit(long_model(~ b * kind), data), "`kind`, being blank.* rows 2, 8",
        class = "snm_error_missing"
      )
      expect_like_peer(
        fit_long(chosen ~ kind | 0, data, na.action = na.omit), ~kind, rows[-c(1:3, 7:9), ]
      )
    }
  }
  unread <- rows$alt == "c" & !rows$chosen & rows$task < 100
  spoilt <- transform(rows, kind = replace(kind, unread, ""), open = !unread)
  fit <- snm_fit(long_model(~ b * kind, available = ~open), spoilt)
  expect_named(coef(fit), c("b_lo", "b_mid"))
  expect_like_peer(fit, ~kind, rows[!unread, ])
  expect_error(predict(fit, transform(spoilt, open = TRUE)), class = "snm_error_missing")
})

test_that("prices with a currency are no categories, unless they are a factor", {
  for (format in c("CHF %.2f", "%.0f EUR", "$%.0f", "\u20ac %.1f", "USD 1,00%.0f")) {
    priced <- transform(rows, cost = sprintf(format, round(price)))
    expect_error(fit_long(chosen ~ cost | 0, priced), "currency", class = "snm_error_type")
    expect_error(snm_fit(long_model(~ b * cost), priced), "`cost`", class = "snm_error_type")
  }
  expect_like_peer(snm_fit(long_model(~ b * factor(cost)), priced), ~cost, priced)
  lines <- transform(rows, line = paste("BUS", as.integer(grade)))
  expect_like_peer(snm_fit(long_model(~ b * line), lines), ~grade, rows)
})

test_that("levels that differ only in punctuation keep their spelling", {
  signed <- transform(rows, change = factor(grade, labels = c("0%", "-10%", "+10%")))
  fit <- snm_fit(long_model(~ b * change), signed)
  expect_named(coef(fit), c("b_-10%", "b_+10%"))
  expect_close(coef(fit), coef(peer_logit(~change, signed)), 1e-4)
  objective <- function(factor, labels, ...) {
    random <- setNames(c("normal", "normal"), paste0(factor, labels))
    snm_objective(reformulate(factor, "chosen"), signed,
      situation = ~task, alternative = ~alt, panel = ~id, draws = snm_draws(8), random = random, ...
    )
  }
  for (more in list(list(), list(correlated = TRUE), list(correlated = TRUE, classes = 2))) {
    odd <- do.call(objective, c(list("change", c("-10%", "+10%")), more))
    plain <- do.call(objective, c(list("grade", c("mid", "hi")), more))
    x <- seq_along(plain$start) / 10
    expect_close(odd$gradient(x), plain$gradient(x), 1e-14)
  }
  expect_true(all(c("sd_change-10%_class1", "X.Intercept..b_class2") %in% names(odd$start)))
})

test_that("a factor's own contrasts count, in formulas, utilities and shards", {
  for (contrasts in list(contr.sum(3), "contr.helmert", contr.treatment(3, 2), contr.poly(3))) {
    coded <- rows
    contrasts(coded$grade) <- contrasts
    expected <- coef(peer_logit(~grade, coded))
    for (data in list(coded, shards_of(split(coded, coded$task %% 2)))) {
      fit <- snm_fit(long_model(~ b * grade), data)
      expect_close(coef(fit), expected, 1e-4)
      expect_close(coef(fit_long(chosen ~ grade | 0, data)), expected, 1e-4)
    }
    expect_close(predict(fit, transform(rows, grade = kind)), predict(fit, coded), 1e-14)
  }
  expected <- coef(peer_logit(~ C(grade, sum), rows))
  expect_equal(coef(fit_long(chosen ~ C(grade, sum) | 0, rows)), expected, tolerance = 1e-4)
  expect_close(coef(snm_fit(long_model(~ b * C(grade, contr.sum)), rows)), expected, 1e-4)
  fewer <- transform(coded, grade = replace(grade, grade == "hi", "lo"))
  expect_warning(snm_fit(long_model(~ b * grade), fewer), class = "snm_warning_contrasts")
  expect_warning(fit_long(chosen ~ grade | 0, fewer), class = "snm_warning_contrasts")
})

test_that("a factor's name in `random` stands for the coefficients of its levels", {
  at <- c(x = 0.2, grademid = 0.4, gradehi = 0.9, sd_grademid = 0.7, sd_gradehi = 1.3)
  fit_at <- function(random) {
    snm_objective(chosen ~ x + grade | 0, rows,
      situation = ~task, alternative = ~alt, random = random
    )
  }
  by_factor <- fit_at(c(grade = "normal"))
  by_level <- fit_at(c(grademid = "normal", gradehi = "normal"))
  expect_named(by_factor$start, names(at))
  expect_identical(by_factor$loglik(at), by_level$loglik(at))
})

test_that("messages name a formula's columns and coefficients as the user knows them", {
  expect_error(
    fit_long(chosen ~ x + grade | 0, rows, fixed = c(grade = 1)), "`grademid`, `gradehi`",
    class = "snm_error_name"
  )
  expect_error(
    predict(fit_long(chosen ~ grade | 0, rows), transform(rows, grade = "new")),
    "^`grade` has the level `new`"
  )
  expect_error(fit_long(chosen ~ log(x) | 0, rows), "^`log\\(x\\)` is NaN")
})

test_that("a line break in a name leaves a table's lines whole", {
  broken <- transform(rows, kind = sub("mid", "mid\r\nway", kind))
  fit <- fit_long(chosen ~ kind | 0, broken)
  for (format in c("text", "markdown", "latex", "html")) {
    lines <- snm_table("two\nlines" = fit, format = format)
    expect_false(any(grepl("[\r\n]", lines)))
    expect_match(lines, "kindmid way", all = FALSE)
    expect_match(lines, "two lines", all = FALSE)
  }
})
