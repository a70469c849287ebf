# Hierarchical Bayes against bayesm, and the calibration of posteriors.

# The fewest effective draws among the population's means and standard deviations.
worst_effective <- function(posterior) {
  table <- summary(posterior)
  spreads <- startsWith(rownames(table$random), "sd(")
  min(table$coefficients[seq_len(sum(spreads)), "ess_bulk"], table$random[spreads, "ess_bulk"])
}

camera_respondents <- function() {
  get(utils::data("camera", package = "bayesm", envir = environment()))
}

# Those data, with a row for each alternative.
camera_rows <- function(respondents) {
  do.call(rbind, Map(function(own, id) {
    rows <- data.frame(id = id, task = rep(seq_along(own$y), each = 5), alt = 1:5, own$X)
    cbind(rows, chosen = rows$alt == own$y[rows$task], row.names = NULL)
  }, respondents, seq_along(respondents)))
}

# The same designs for `n` respondents, whose tastes are drawn from a posterior's mean population.
more_respondents <- function(rows, posterior, n) {
  set.seed(1)
  x <- coef(posterior)
  factor <- matrix(0, 10, 10)
  factor[upper.tri(factor, diag = TRUE)] <- x[-(1:10)]
  tastes <- matrix(stats::rnorm(10 * n), n) %*% factor + rep(x[1:10], each = n)
  rows <- rows[rep_len(seq_len(nrow(rows)), 80 * n), ]
  rows$id <- rep(seq_len(n), each = 80)
  utility <- rowSums(rows[names(x)[1:10]] * tastes[rows$id, ]) - log(stats::rexp(nrow(rows)))
  rows$chosen <- rows$alt == rep(max.col(matrix(utility, ncol = 5, byrow = TRUE)), each = 5)
  rows
}

# bayesm's chain is too short to forget its start unaided, so its first fifth is dropped. Its
# priors are ours: an inverse Wishart with 13 degrees and scale 13 I, and wide means.
hierarchical_bayes <- function(n_steps = 20000) {
  if (!requireNamespace("bayesm", quietly = TRUE)) {
    return(NULL)
  }
  helpers <- reference_models()
  respondents <- camera_respondents()
  rows <- camera_rows(respondents)
  one_thread <- snm_control(threads = 1)
  ours <- cpu_seconds(posterior <- helpers$camera_posterior(rows, control = one_thread))
  set.seed(1)
  theirs <- cpu_seconds(utils::capture.output(chain <- bayesm::rhierMnlRwMixture(
    list(p = 5, lgtdata = respondents), list(ncomp = 1), list(R = n_steps, keep = 2, nprint = 0)
  )))
  moments <- t(vapply(chain$nmix$compdraw[-seq_len(n_steps / 10)], function(draw) {
    c(draw[[1]]$mu, sqrt(colSums(solve(draw[[1]]$rooti)^2)))
  }, numeric(20)))
  mixing <- asNamespace("snmchoice")$mixing_table(array(moments, c(nrow(moments), 1, 20)))
  rates <- c(worst_effective(posterior) / ours, min(mixing[, "ess_bulk"]) / theirs)
  rbind(
    measure("Camera: CPU seconds of the default posterior", ours),
    measure("Camera: effective draws a CPU second", rates[1]),
    measure("Camera: bayesm's effective draws a CPU second", rates[2]),
    measure("Camera: CPU time of an effective draw over bayesm's", rates[2] / rates[1], 0.1)
  )
}

large_conjoint <- function(n = 5000) {
  if (!requireNamespace("bayesm", quietly = TRUE)) {
    return(NULL)
  }
  run <- function(rows, iterations) {
    suppressWarnings(
      reference_models()$camera_posterior(rows, iterations = iterations),
      classes = "snm_warning_mixing"
    )
  }
  rows <- camera_rows(camera_respondents())
  rows <- more_respondents(rows, run(rows, 10), n)
  memory <- extra_memory(seconds <- cpu_seconds(posterior <- run(rows, 100)))
  label <- function(what) paste0(format(n, big.mark = ","), " respondents: ", what)
  rbind(
    measure(label("CPU seconds of warm-up and 400 draws"), seconds),
    measure(label("effective draws among those"), worst_effective(posterior)),
    measure(label("peak memory above the data, in MB"), memory[["above"]] / 2^20)
  )
}

# Over the parameters, the largest Kolmogorov distance of the truth's ranks from the uniform. The
# limit is passed by chance in 1 of 1,000 tests.
calibration <- function(n = 300) {
  helpers <- reference_models()
  cases <- helpers$calibration_cases()
  do.call(rbind, unname(Map(function(case, name) {
    ranks <- helpers$calibration_ranks(case, seq_len(n))
    distances <- apply(ranks, 2, function(x) stats::ks.test(x, "punif")$statistic)
    measure(
      sprintf("Calibration, %s: distance of %d ranks from uniform", name, n), max(distances),
      signif(1.95 / sqrt(n), 3)
    )
  }, cases, names(cases))))
}

measurements <- c(measurements, "hierarchical_bayes", "large_conjoint", "calibration")
