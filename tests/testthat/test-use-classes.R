rows <- transform(study(150, tastes = class_tastes), w = 1 + id %% 3)
persons <- rows[!duplicated(rows$id), ]
fit <- snm_fit(study_model(classes = 2, membership = ~age), rows, panel = ~id, weights = w)

tastes_of <- function(x, class) x[paste0(names(study_tastes), "_class", class)]
prior_of <- function(x) {
  second <- plogis(x[["membership_class2"]] + x[["membership_age_class2"]] * persons$age)
  cbind(1 - second, second)
}
posterior <- proportions(prior_of(coef(fit)) * sapply(1:2, function(class) {
  person_likelihoods(rows, study_design(rows) %*% tastes_of(coef(fit), class))
}), 1)

test_that("shares, profiles and the entropy are those of plain R", {
  classes <- snm_classes(fit, profile = ~ age + sex + I(age > 0))
  shares_of <- function(x) colSums(persons$w * prior_of(x)) / sum(persons$w)
  expect_close(classes$share, shares_of(coef(fit)), 1e-10)
  gradients <- numeric_slopes(shares_of, coef(fit))
  expect_close(classes$std_error, sqrt(diag(gradients %*% vcov(fit) %*% t(gradients))), 1e-7)
  profile <- function(x) apply(persons$w * posterior, 2, weighted.mean, x = x)
  expect_close(classes$age, profile(persons$age), 1e-10)
  expect_close(classes$sex_male, profile(persons$sex == "male"), 1e-10)
  expect_close(classes[["I(age > 0)"]], profile(persons$age > 0), 1e-10)
  entropy <- 1 + weighted.mean(rowSums(posterior * log2(posterior)), persons$w)
  expect_close(attr(classes, "entropy"), entropy, 1e-10)
  gaps <- transform(rows, score = ifelse(id > 50, NA, id))
  expect_close(
    snm_classes(fit, ~score, newdata = gaps)$score,
    apply((persons$w * posterior)[1:50, ], 2, weighted.mean, x = 1:50), 1e-10
  )
  expect_error(snm_classes(fit, ~price), "varies within", class = "snm_error")
  expect_error(snm_classes(fit, ~agee), "agee", class = "snm_error")
})

test_that("the summary has a column for each class, with the shares and the entropy", {
  classes <- summary(fit)$classes
  expect_close(classes$estimates["b_price", ], coef(fit)[paste0("b_price_class", 1:2)], 0)
  lines <- capture.output(summary(fit))
  expect_match(lines, "^ +class1 +class2$", all = FALSE)
  expect_match(lines, sprintf("^Share +%.4f", snm_classes(fit)$share[1]), all = FALSE)
  expect_match(lines, "^Entropy: 0\\.[0-9]{3}$", all = FALSE)
})

test_that("part-worths are each class's own, or mix them by a person's probabilities", {
  price <- vapply(1:2, function(class) tastes_of(coef(fit), class)[[4]], 0)
  highest <- function(by) with(snm_partworths(fit, "price", by), estimate[level == "4"]) * 3 / 5
  expect_close(highest("class"), price, 1e-10)
  expect_close(highest("person"), posterior %*% price, 1e-10)
  expect_close(highest(NULL), sum(snm_classes(fit)$share * price), 1e-10)
  table <- snm_table(Study = snm_importance(fit, by = "class"), interval = TRUE)
  expect_match(table[1], "Study, class1 +Study, class2")
})

test_that("a listed class that ignores an attribute gives it no importance", {
  listed <- snm_fit(study_model(classes = list(
    all = snm_class(~0), careless = snm_class(~m, s = ~0, b = ~other)
  )), rows, panel = ~id)
  importance <- snm_importance(listed, by = "class")
  expect_identical(importance$class, rep(c("all", "careless"), each = 3))
  expect_identical(importance$estimate[5], 0)
  expect_close(snm_classes(listed)$share[2], plogis(coef(listed)[["m"]]), 1e-10)
})
