# Mixed logits with many correlated coefficients: their speed, memory and accuracy.

# Long data with part-worths x1, x2, ... of effects-coded attributes, and last an opt-out's
# constant. Their covariance has three common factors.
conjoint_rows <- function(n_persons = 800, n_tasks = 12, levels = c(6, 4, 4, 3, 5, 3, 2, 4, 5)) {
  set.seed(1)
  rows <- expand.grid(alt = 1:5, task = seq_len(n_tasks), id = seq_len(n_persons))
  rows$situation <- (rows$id - 1) * n_tasks + rows$task
  x <- do.call(cbind, lapply(levels, function(n) {
    shown <- replicate(n_persons * n_tasks, sample(rep_len(sample(n), max(n, 4)))[c(1:4, 1)])
    stats::contr.sum(n)[shown, , drop = FALSE] * (rows$alt < 5)
  }))
  x <- cbind(x, rows$alt == 5)
  n <- ncol(x)
  dimnames(x) <- list(NULL, paste0("x", seq_len(n)))
  own <- sqrt(c(stats::runif(n - 1, 0.15, 0.5), 2.3))
  factor <- cbind(matrix(stats::rnorm(3 * n, sd = 0.3), n), diag(own))
  tastes <- stats::rnorm(n, sd = 0.5) + factor %*% matrix(stats::rnorm((n + 3) * n_persons), n + 3)
  utility <- rowSums(x * t(tastes)[rows$id, ]) - log(stats::rexp(nrow(rows)))
  rows$chosen <- rows$alt == rep(max.col(matrix(utility, ncol = 5, byrow = TRUE)), each = 5)
  cbind(rows, x)
}

normal_rows <- function(n_coefficients, n_persons, n_tasks, n_alternatives) {
  set.seed(1)
  means <- rep_len(c(0.55, -0.4, 0.3, -0.35, 0.5), n_coefficients)
  factor <- diag(0.5, n_coefficients)
  reference_models()$panel_rows(means, factor, n_persons, n_tasks, n_alternatives)
}

# The camera data in the same form.
camera_attributes <- function() {
  rows <- camera_rows(camera_respondents())
  names(rows)[3 + 1:10] <- paste0("x", 1:10)
  cbind(rows, situation = 100 * rows$id + rows$task)
}

# Each of 500 persons picks the best and the worst in 18 sets of 5 items. The last item is the base.
max_diff_rows <- function(n_items = 30, n_persons = 500) {
  set.seed(1)
  rows <- expand.grid(alt = 1:5, task = 1:18, id = seq_len(n_persons))
  rows$situation <- (rows$id - 1) * 18 + rows$task
  item <- c(replicate(3 * n_persons, sample(n_items)))
  worths <- matrix(stats::rnorm(n_items * n_persons, seq(1.5, -1.5, length.out = n_items)), n_items)
  worth <- matrix(worths[cbind(item, rows$id)], ncol = 5, byrow = TRUE)
  best <- max.col(worth - log(stats::rexp(length(worth))))
  worth[cbind(seq_along(best), best)] <- Inf
  worst <- max.col(-worth - log(stats::rexp(length(worth))), "first")
  x <- 1 * outer(item, seq_len(n_items - 1), "==")
  colnames(x) <- paste0("x", seq_len(n_items - 1))
  cbind(rows, best = rows$alt == best[rows$situation], worst = rows$alt == worst[rows$situation], x)
}

one_thread <- snm_control(threads = 1)

converged_seconds <- function(fit) {
  seconds <- cpu_seconds(fit)
  stopifnot(fit$converged)
  seconds
}

# From two short chains, since the iterations cost alike.
bayesm_seconds <- function(rows, n_iterations = 20000) {
  x <- as.matrix(rows[reference_models()$attributes_of(rows)])
  persons <- lapply(split(seq_len(nrow(rows)), rows$id), function(at) {
    list(y = rows$alt[at][rows$chosen[at]], X = x[at, ])
  })
  seconds <- vapply(c(20, 520), function(n) {
    cpu_seconds(utils::capture.output(bayesm::rhierMnlRwMixture(
      list(p = 5, lgtdata = persons), list(ncomp = 1), list(R = n, keep = 10, nprint = 0)
    )))
  }, 0)
  seconds[1] + diff(seconds) * (n_iterations - 20) / 500
}

conjoint_speed <- function() {
  if (!requireNamespace("bayesm", quietly = TRUE)) {
    return(NULL)
  }
  rows <- conjoint_rows()
  fit <- function(...) reference_models()$fit_attributes(rows, control = one_thread, ...)
  ours <- converged_seconds(fit())
  theirs <- bayesm_seconds(rows)
  label <- function(what) paste("Conjoint, 800 persons, 28 correlated part-worths:", what)
  rbind(
    measure(label("CPU seconds of the fit"), ours),
    measure(label("CPU seconds of bayesm's 20,000 iterations, extrapolated"), theirs),
    measure(label("the fit's time over bayesm's"), ours / theirs, 1 / 20)
  )
}

conjoint_posterior <- function() {
  if (!requireNamespace("bayesm", quietly = TRUE)) {
    return(NULL)
  }
  rows <- conjoint_rows()
  ours <- converged_seconds(
    reference_models()$fit_attributes(rows, control = one_thread, estimator = snm_posterior)
  )
  rbind(
    measure("The same conjoint: CPU seconds of the posterior, until it has converged", ours),
    measure("The same: that over bayesm's 20,000 iterations", ours / bayesm_seconds(rows), 1 / 5)
  )
}

# The mean CPU seconds over three seeds, in whichever release is attached.
panel_seconds <- function(camera) {
  source("bench/data.R")
  known <- reference_models()
  mode_terms <- snm_model(
    list(
      train = ~ asc_train + b_time * TRAIN_TT / 100 + b_cost * TRAIN_CO * (GA == 0) / 100 +
        s_train * draw("train"),
      sm = ~ b_time * SM_TT / 100 + b_cost * SM_CO * (GA == 0) / 100 + s_sm * draw("sm"),
      car = ~ asc_car + b_time * CAR_TT / 100 + b_cost * CAR_CO / 100 + s_car * draw("car")
    ), ~CHOICE,
    codes = known$modes, available = list(car = ~CAR_AV), random = c(b_time = "normal")
  )
  fits <- list(
    function(...) known$fit_attributes(camera, ...),
    function(...) lapply(known$panel_cases(), known$fit_case, ...),
    function(...) snm_fit(mode_terms, known$commuters, panel = ~ID, ...)
  )
  vapply(fits, function(fit) {
    mean(vapply(1:3, function(seed) {
      cpu_seconds(fit(draws = snm_draws(seed = seed), control = snm_control(threads = 1)))
    }, 0))
  }, 0)
}

panel_speed <- function() {
  if (!has_public_data() || !requireNamespace("bayesm", quietly = TRUE)) {
    return(NULL)
  }
  camera <- camera_attributes()
  ours <- panel_seconds(camera)
  titles <- c(
    "Cameras, 10 correlated coefficients", "The four reference panels together",
    "Swissmetro, a random time and a term for each mode"
  )
  rbind(
    measure(paste0(titles, ": CPU seconds"), ours),
    measure(
      paste0(titles, ": time over that of 0.2.0"), ours / in_release(panel_seconds, camera),
      1 / c(5, 2, 5)
    )
  )
}

many_sizes <- function() {
  fit <- function(rows) reference_models()$fit_attributes(rows, control = one_thread)
  items <- max_diff_rows()
  names <- paste0("x", 1:29)
  large <- conjoint_rows(1e4)
  memory <- extra_memory(seconds <- converged_seconds(fit(large)))
  rbind(
    measure("10,000 persons, 28 correlated part-worths: CPU seconds", seconds),
    measure("The same: peak memory above the data, in MB", memory[["above"]] / 1e6, 1000),
    measure("MaxDiff, 500 persons, 30 correlated items: CPU seconds", converged_seconds(snm_fit(
      stats::reformulate(c(names, 0), quote(snm_best_worst(best, worst))), items,
      situation = ~situation, alternative = ~alt, panel = ~id,
      random = stats::setNames(rep("normal", 29), names), correlated = TRUE, control = one_thread
    )))
  )
}

fifty_part_worths <- function() {
  rows <- conjoint_rows(1000, 15, c(6, 4, 4, 3, 5, 3, 2, 4, 5, 5, 4, 4, 5, 3, 4, 4))
  seconds <- cpu_seconds(fit <- reference_models()$fit_attributes(rows, control = one_thread))
  rbind(
    measure("1,000 persons, 15 tasks, 50 correlated part-worths: CPU seconds", seconds),
    measure("The same: standard errors missing, %", 100 * mean(is.na(diag(vcov(fit)))), 0)
  )
}

# The worst of the seeds, against a fit with 16 times the draws; and that fit against plain R.
answers_of <- function(rows, title, correlated = TRUE, seeds = 1:10) {
  known <- reference_models()
  n <- length(known$attributes_of(rows))
  fit <- function(...) known$fit_attributes(rows, correlated = correlated, ...)
  # The means and a whole factor, from the parameters.
  is_free <- c(rep(TRUE, n), correlated | diag(n)[upper.tri(diag(n), diag = TRUE)] == 1)
  spread <- diag(length(is_free))[, is_free]
  moments <- function(fit) {
    all <- known$moments_and_errors(spread %*% coef(fit), spread %*% vcov(fit) %*% t(spread), n)
    all[all[, "error"] > 0, ]
  }
  fits <- lapply(seeds, function(seed) fit(draws = snm_draws(seed = seed)))
  draws <- snm_draws(16 * fits[[1]]$draws$n, "adaptive", seed = 99)
  finer <- fit(draws = draws, start = fits[[1]])
  stopifnot(finer$converged, vapply(fits, `[[`, NA, "converged"))
  best <- moments(finer)
  misses <- vapply(fits, function(fit) {
    own <- moments(fit)
    c(
      abs(fit$loglik - finer$loglik), max(abs(own[, 1] - best[, 1]) / best[, 2]),
      100 * max(abs(own[, 2] / best[, 2] - 1))
    )
  }, numeric(3))
  plain <- known$plain_importance(rows, spread %*% coef(finer), 20000, with_derivatives = FALSE)
  what <- c(
    "worst log-likelihood", "worst mean or covariance, in standard errors",
    "worst standard error, %", "the finer fit's log-likelihood against plain R"
  )
  measure(
    paste0(title, ": ", what), c(apply(misses, 1, max), abs(plain$value - finer$loglik)),
    c(1, 0.3, 10, 1)
  )
}

# How many of 20 seeds converge to within 0.5 of the best log-likelihood.
yogurt_seeds <- function(price) {
  known <- reference_models()
  others <- known$all_of_kind(c("b_feat", "hiland", "weight", "yoplait"), "normal")
  model <- known$yogurt_model(
    ~ b_price * price + b_feat * feat + hiland * (brand == "hiland") +
      weight * (brand == "weight") + yoplait * (brand == "yoplait"),
    random = c(b_price = price, others), correlated = TRUE
  )
  logliks <- vapply(1:20, function(seed) {
    fit <- snm_fit(model, yogurt, panel = ~id, draws = snm_draws(seed = seed))
    if (fit$converged) fit$loglik else -Inf
  }, 0)
  title <- paste("Yogurt with a", sub("_", " ", price), "price: seeds of 20 that miss the optimum")
  measure(title, sum(logliks <= max(logliks) - 0.5), 0)
}

many_answers <- function() {
  rbind(
    yogurt_seeds("normal"), yogurt_seeds("negative_lognormal"),
    answers_of(normal_rows(10, 500, 8, 3), "10 correlated coefficients"),
    if (requireNamespace("bayesm", quietly = TRUE)) answers_of(camera_attributes(), "Cameras"),
    answers_of(conjoint_rows(), "28 independent part-worths", correlated = FALSE),
    answers_of(conjoint_rows(), "28 correlated part-worths")
  )
}

# For bench/coverage.R: the percentage of intervals that cover, among 15 correlated coefficients.
coverage_of_many <- function(n_sets = 100) {
  known <- reference_models()
  set.seed(1)
  means <- rep_len(c(0.55, -0.4, 0.3, -0.35, 0.5), 15)
  factor <- cbind(matrix(stats::rnorm(30, sd = 0.25), 15), diag(0.4, 15))
  covariance <- tcrossprod(factor)
  truth <- c(means, sqrt(diag(covariance)), stats::cov2cor(covariance)[lower.tri(covariance)])
  covers <- replicate(n_sets, {
    fit <- known$fit_attributes(known$panel_rows(means, factor, 500, 10))
    stopifnot(fit$converged)
    sapply(c("hessian", "robust", "bhhh"), function(type) {
      table <- summary(fit, vcov = type)
      own <- rbind(table$coefficients[1:15, c(1, 5)], as.matrix(table$random[2:3]))
      abs(own[, 1] - truth) < stats::qnorm(0.975) * own[, 2]
    })
  })
  kinds <- rep(c("means", "standard deviations", "correlations"), c(15, 15, 105))
  shares <- rowsum(rowMeans(covers, dims = 2), kinds, reorder = FALSE) / c(15, 15, 105)
  data.frame(
    family = "15 correlated", parameter = rownames(shares), round(100 * shares, 1), row.names = NULL
  )
}
