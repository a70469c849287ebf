# What a conjoint study reports, against the cost of its model; and each person's part-worths
# against the true ones and bayesm's.

conjoint_levels <- c(brand = 4, size = 3, speed = 3, warranty = 2)

# Tasks of four concepts, answered by persons with correlated normal tastes. `worths` are their true
# part-worths, person by person.
conjoint_study <- function(n, n_tasks = 12, seed = 1) {
  set.seed(seed)
  rows <- expand.grid(concept = 1:4, task = seq_len(n_tasks), id = seq_len(n))
  rows$set <- (rows$id - 1) * n_tasks + rows$task
  for (name in names(conjoint_levels)) {
    rows[[name]] <- factor(sample(conjoint_levels[[name]], nrow(rows), TRUE))
  }
  rows$price <- sample(1:5, nrow(rows), TRUE)
  design <- stats::model.matrix(~ brand + size + speed + warranty + price, rows)[, -1]
  k <- ncol(design)
  means <- c(seq(-0.8, 1.2, length.out = k - 1), -0.6)
  spreads <- c(rep(0.9, k - 1), 0.3)
  normal <- (matrix(stats::rnorm(n * k), n) + 0.5 * stats::rnorm(n)) / sqrt(1.25)
  tastes <- t(means + spreads * t(normal))
  utility <- rowSums(design * tastes[rows$id, ]) - log(stats::rexp(nrow(rows)))
  rows$chosen <- utility == stats::ave(utility, rows$set, FUN = max)
  list(rows = rows, design = design, worths = conjoint_worths(tastes))
}

conjoint_worths <- function(tastes) {
  attribute <- rep(seq_along(conjoint_levels), conjoint_levels - 1)
  worths <- c(
    lapply(seq_along(conjoint_levels), function(a) cbind(0, tastes[, which(attribute == a)])),
    list(outer(tastes[, ncol(tastes)], 1:5))
  )
  c(t(do.call(cbind, lapply(worths, function(x) x - rowMeans(x)))))
}

conjoint_model <- function(estimator, rows, ...) {
  estimator(chosen ~ brand + size + speed + warranty + price | 0, rows,
    situation = ~set, panel = ~id, control = snm_control(threads = 1), ...
  )
}

# Four products, of which the first takes each of 50 prices.
priced_markets <- function() {
  market <- data.frame(
    brand = factor(1:4), size = factor(c(1, 2, 3, 2)), speed = factor(c(3, 1, 2, 2)),
    warranty = factor(c(1, 2, 2, 1)), price = c(NA, 2, 4, 3)
  )
  do.call(rbind, lapply(seq(1, 5, length.out = 50), function(own) {
    cbind(set = own, replace(market, is.na(market), own))
  }))
}

stated_choice <- function(n = 1000) {
  rows <- conjoint_study(n)$rows
  markets <- priced_markets()
  models <- list(
    "a fit of 4 classes" = function() conjoint_model(snm_fit, rows, classes = 4),
    "a mixed fit" = function() conjoint_model(snm_fit, rows, random = "normal"),
    "a posterior" = function() {
      conjoint_model(snm_posterior, rows, random = "normal", correlated = TRUE)
    }
  )
  do.call(rbind, unname(Map(function(estimate, name) {
    seconds <- cpu_seconds(fit <- suppressWarnings(estimate()))
    is_posterior <- inherits(fit, "snm_posterior")
    tasks <- list(
      "part-worths of each person" = function() snm_partworths(fit, by = "person"),
      "importance for each person" = function() snm_importance(fit, by = "person"),
      "shares at 50 prices" = function() {
        snm_shares(fit, markets, conditional = is_posterior, by = ~set)
      }
    )
    label <- paste0(format(n, big.mark = ","), " persons, ", name, ": ")
    rbind(
      measure(paste0(label, "CPU seconds"), seconds),
      measure(
        paste0(label, names(tasks), " over that"),
        vapply(tasks, function(task) cpu_seconds(task()), 0) / seconds, 1
      )
    )
  }, models, names(models))))
}

# The correlation with the truth of how each person's part-worths differ from the mean person's.
individual_worths <- function(n = 400, seeds = 1:3) {
  if (!requireNamespace("bayesm", quietly = TRUE)) {
    return(NULL)
  }
  correlations <- rowMeans(vapply(seeds, function(seed) {
    study <- conjoint_study(n, seed = seed)
    rows <- study$rows
    posterior <- suppressWarnings(
      conjoint_model(snm_posterior, rows, random = "normal", correlated = TRUE)
    )
    respondents <- lapply(split(seq_len(nrow(rows)), rows$id), function(own) {
      list(y = rows$concept[own][rows$chosen[own]], X = study$design[own, ])
    })
    utils::capture.output(chain <- bayesm::rhierMnlRwMixture(
      list(p = 4, lgtdata = respondents), list(ncomp = 1), list(R = 20000, keep = 10, nprint = 0)
    ))
    departures <- function(worths) c(scale(t(matrix(worths, ncol = n)), scale = FALSE))
    found <- list(
      snm_partworths(posterior, by = "person")$estimate,
      conjoint_worths(rowMeans(chain$betadraw[, , -(1:500)], dims = 2))
    )
    vapply(found, function(worths) stats::cor(departures(worths), departures(study$worths)), 0)
  }, c(0, 0)))
  rbind(
    measure("Persons' part-worths: correlation with the true ones", correlations[1]),
    measure("Persons' part-worths: bayesm's correlation", correlations[2]),
    measure("Persons' part-worths: bayesm's over ours", correlations[2] / correlations[1], 1.01)
  )
}

measurements <- c(measurements, "stated_choice", "individual_worths")
