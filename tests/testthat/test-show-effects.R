withr::local_options(warnPartialMatchDollar = FALSE)
rows <- long_choices(120, -0.6 * price + (alt == "b") * rich)
rows$age <- rows$w / 1000
rows <- rows[withr::with_seed(1, sample(nrow(rows))), ]
fit <- snm_fit(
  chosen ~ price + grade | age, rows, situation = ~task, alternative = ~alt, cluster = ~id
)
by_alt <- function(values) c(tapply(values, rows$alt, mean))
p <- predict(fit)

# marginaleffects 1.0.0 calls base R's `%||%`, which came with R 4.4.
local_marginaleffects <- function(env = parent.frame()) {
  testthat::skip_on_cran()
  testthat::skip_if_not_installed("marginaleffects", "0.30.0")
  if (getRversion() < "4.4") {
    withr::local_environment(
      list2env(list("%||%" = asNamespace("snmchoice")[["%||%"]])),
      name = "or_else", .local_envir = env
    )
  }
}

test_that("marginaleffects predicts and tests on long data", {
  local_marginaleffects()
  expect_close(marginaleffects::predictions(fit, vcov = FALSE)$estimate, p, 1e-14)
  for (type in list(NULL, "robust")) {
    means <- marginaleffects::avg_predictions(fit, vcov = type %||% TRUE)
    shares <- snm_shares(fit, vcov = type)
    expect_identical(as.character(means$group), shares$alternative)
    expect_close(c(means$estimate, means$std.error), c(shares$share, shares$std_error), 1e-5)
  }
  test <- marginaleffects::hypotheses(fit, "grademid / price = 0")
  expect_close(test$std.error, snm_delta(fit, ~ grademid / price)$std_error, 1e-4, relative = TRUE)
  ages <- marginaleffects::avg_predictions(fit, variables = list(age = 1:2), vcov = FALSE)
  expect_close(ages$estimate[ages$age == 2], by_alt(predict(fit, transform(rows, age = 2))), 1e-12)
  one <- rows[rows$task == 1 & rows$grade == rows$grade[rows$task == 1][1], ]
  two <- rbind(one[1, ], transform(one[1, ], alt = setdiff(c("a", "b"), alt)[1]))
  expect_close(
    marginaleffects::predictions(fit, two, vcov = FALSE)$estimate, predict(fit, two), 1e-14
  )
  expect_error(marginaleffects::predictions(fit, rows[1, ]), "one row")
})

test_that("on long data an attribute has its own effect, and a person's variable a joint one", {
  local_marginaleffects()
  b <- coef(fit)
  slopes <- marginaleffects::avg_slopes(fit, variables = c("price", "age"))
  own <- c(a = 0, b = b[["age:b"]], c = b[["age:c"]])[rows$alt]
  expect_close(
    slopes$estimate[slopes$term == "age"], by_alt(p * (own - ave(p * own, rows$task, FUN = sum))),
    1e-6
  )
  mean_slopes <- function(x) {
    fit$coefficients[] <- x
    by_alt(x[["price"]] * predict(fit) * (1 - predict(fit)))
  }
  jacobian <- numeric_slopes(mean_slopes, b)
  price <- slopes[slopes$term == "price", ]
  expect_close(price$estimate, mean_slopes(b), 1e-6)
  expect_close(price$std.error, sqrt(diag(jacobian %*% vcov(fit) %*% t(jacobian))), 2e-3, TRUE)

  # The odds of a row change by the exponential of the change in its utility.
  others <- qlogis(p) - c(0, b[c("grademid", "gradehi")])[rows$grade]
  at_grade <- function(value) plogis(others + value)
  grades <- marginaleffects::avg_comparisons(fit, variables = "grade", vcov = FALSE)
  expect_close(
    grades$estimate[grades$contrast == "hi - lo"], by_alt(at_grade(b[["gradehi"]]) - at_grade(0)),
    1e-10
  )
  dearer <- data.frame(lo = rows$price, hi = rows$price + (rows$alt == "a"))
  cross <- marginaleffects::avg_comparisons(fit, variables = list(price = dearer), vcov = FALSE)
  expect_close(
    cross$estimate, snm_shares(fit, scenario = list(price = ~ price + (alt == "a")))$change, 1e-10
  )
  few <- transform(rows[rows$task < 4, ], price = 2 * price)
  q <- predict(fit, few)
  elastic <- marginaleffects::slopes(fit, few, "price", vcov = FALSE, slope = "eyex")
  expect_close(elastic$estimate[order(elastic$rowid)], b[["price"]] * few$price * (1 - q), 1e-6)
})

test_that("marginaleffects works on wide data, and for outcomes that are no choice", {
  local_marginaleffects()
  cases <- outcome_cases()
  wide <- case_rows(cases$counts, 100)
  counts <- snm_fit(cases$counts$make(), wide)
  q <- predict(counts)
  slopes <- marginaleffects::avg_slopes(counts, variables = "x_b", vcov = FALSE)
  expect_close(
    slopes$estimate, coef(counts)[["b"]] * colMeans(q[, "b"] * ((col(q) == 2) - q)), 1e-6
  )
  scores <- snm_fit(cases$continuous$make(), case_rows(cases$continuous, 100))
  slopes <- marginaleffects::avg_slopes(scores)
  expect_identical(slopes$term, c("x_a", "z"))
  expect_close(
    c(slopes$estimate, slopes$std.error), c(coef(scores)[1:2], errors_of(scores)[1:2]), 1e-3
  )
})

test_that("modelsummary rounds the statistics, and takes robust and clustered errors", {
  skip_on_cran()
  skip_if_not_installed("modelsummary")
  table <- modelsummary::modelsummary(
    list(a = fit, b = fit, c = fit),
    vcov = list("robust", "stata", ~id), output = "data.frame", fmt = 6
  )
  covariances <- list(vcov(fit, "robust"), vcov(fit, "robust") * 120 / 119, vcov(fit) * 30 / 29)
  shown <- table[table$term == "price" & table$statistic == "std.error", c("a", "b", "c")]
  expect_identical(
    unlist(shown, use.names = FALSE),
    sprintf("(%.6f)", vapply(covariances, function(x) sqrt(x["price", "price"]), 0))
  )
  statistics <- table[table$part == "gof", ]
  expect_identical(
    statistics$a[statistics$term == "rho.squared"], sprintf("%.3f", 1 + fit$loglik / (120 * log(3)))
  )
  expect_false(any(grepl("\\.[0-9]{4}", statistics$a)))
})

test_that("a table is typeset by knitr without options", {
  skip_if_not_installed("knitr")
  knitted <- function(...) knitr::knit(text = c(...), quiet = TRUE, envir = environment())
  markdown <- function(code) knitted("```{r, echo = FALSE}", code, "```")
  expect_match(markdown("snm_table(fit)"), "\n|:--|--:|\n", fixed = TRUE)
  expect_match(markdown("snm_table(fit, format = 'html')"), "\n<table>\n", fixed = TRUE)
  expect_match(markdown("snm_table(fit, format = 'text')"), "## -----", fixed = TRUE)
  expect_match(
    knitted("<<echo = FALSE>>=", "snm_table(fit)", "@"), "\n\\begin{tabular}", fixed = TRUE
  )
})

test_that("mice pools fits made with() each imputation, by Rubin's rules", {
  skip_on_cran()
  skip_if_not_installed("mice")
  holed <- rows[c("task", "alt", "chosen", "price", "x")]
  holed$alt <- factor(holed$alt)
  holed$price[1:40] <- NA
  imputed <- withr::with_seed(1, mice::mice(holed, m = 3, maxit = 1, printFlag = FALSE))
  model <- snm_model(~ b * price + b_x * x, ~chosen, situation = ~task, alternative = ~alt)
  fits <- lapply(1:3, function(i) snm_fit(model, mice::complete(imputed, i)))
  estimates <- sapply(fits, coef)
  variance <- rowMeans(sapply(fits, errors_of)^2) + 4 / 3 * apply(estimates, 1, var)
  for (analyses in list(
    with(imputed, snm_fit(model)),
    with(imputed, snm_fit(chosen ~ price + x | 0, situation = ~task, alternative = ~alt))
  )) {
    pooled <- summary(mice::pool(analyses))
    expect_close(c(pooled$estimate, pooled$std.error), c(rowMeans(estimates), sqrt(variance)), 1e-8)
  }
})

test_that("only with() stands in for the data", {
  model <- snm_model(~ b * price, ~chosen, situation = ~task, alternative = ~alt)
  expect_same_fit(with(rows, snm_fit(model, subset = id > 2)), snm_fit(model, rows[rows$id > 2, ]))
  in_function <- function(price, chosen, task, alt) snm_fit(model)
  expect_error(
    in_function(rows$price, rows$chosen, rows$task, rows$alt), "needs a `model` and `data`",
    class = "snm_error_argument"
  )
})
