# A simulated conjoint study, and plain R for its likelihoods.

study_levels <- list(brand = c("acme", "bolt", "core"), size = c("small", "large"))

# Long rows of three concepts. `tastes(persons)` gives a matrix with a row for each person, and the
# columns of study_design().
study <- function(n, n_tasks = 8, seed = 1, tastes = function(persons) rbind(study_tastes)) {
  withr::local_seed(seed)
  persons <- data.frame(
    id = seq_len(n), age = stats::rnorm(n), sex = sample(c("female", "male"), n, TRUE)
  )
  rows <- expand.grid(concept = 1:3, task = seq_len(n_tasks), id = seq_len(n))
  rows <- cbind(rows, persons[rows$id, -1], set = (rows$id - 1) * n_tasks + rows$task)
  for (name in names(study_levels)) {
    rows[[name]] <- factor(sample(study_levels[[name]], nrow(rows), TRUE), study_levels[[name]])
  }
  rows$price <- sample(c(1, 2, 4), nrow(rows), TRUE)
  own <- tastes(persons)
  own <- own[rep_len(seq_len(nrow(own)), n), , drop = FALSE]
  rows$utility <- rowSums(study_design(rows) * own[rows$id, ]) - log(stats::rexp(nrow(rows)))
  rows$chosen <- rows$utility == stats::ave(rows$utility, rows$set, FUN = max)
  structure(`rownames<-`(rows, NULL), tastes = own)
}

study_tastes <- c(b_bolt = 0.8, b_core = -0.4, s_large = 0.6, b_price = -0.5)

study_design <- function(rows) {
  cbind(rows$brand == "bolt", rows$brand == "core", rows$size == "large", rows$price)
}

study_model <- function(..., choice = ~chosen, utility = ~ b * brand + s * size + b_price * price) {
  snm_model(utility, choice, situation = ~set, ...)
}

study_fit <- function(rows, ..., formula = chosen ~ brand + size + price | 0) {
  snm_fit(formula, rows, situation = ~set, ...)
}

# Each person's likelihood, for utilities with a value for each row.
person_likelihoods <- function(rows, utility) {
  p <- exp(utility) / stats::ave(exp(utility), rows$set, FUN = sum)
  c(exp(rowsum(log(p[rows$chosen]), rows$id[rows$chosen])))
}

# Two classes, of which the second grows with age and is larger among men.
class_tastes <- function(persons) {
  is_second <- stats::runif(nrow(persons)) <
    stats::plogis(-1 + persons$age + 0.8 * (persons$sex == "male"))
  rbind(study_tastes, c(-1, 1, 0, -1.2))[1 + is_second, ]
}

expect_same_worths <- function(expected, fit, ..., within = 1e-5) {
  found <- snm_partworths(fit, ...)
  at <- match(paste(expected$attribute, expected$level), paste(found$attribute, found$level))
  testthat::expect_identical(nrow(found), nrow(expected))
  expect_close(found$estimate[at], expected$estimate, within) # nolint: object_usage_linter.
  expect_close(found$std_error[at], expected$std_error, within) # nolint: object_usage_linter.
}

study_probabilities <- function(rows, tastes) {
  odds <- exp(c(study_design(rows) %*% tastes))
  odds / stats::ave(odds, rows$set, FUN = sum)
}
