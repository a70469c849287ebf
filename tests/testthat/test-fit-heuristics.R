# What each heuristic of the multistart is for. bench/heuristics.R switches them off in turn.

package <- asNamespace("snmchoice")

problem_of <- function(model, rows, ...) {
  control <- snm_control(max_iterations = 0, starts = 1)
  fit <- suppressWarnings(snm_fit(model, rows, ..., draws = snm_draws(64), control = control))
  problem <- package$memory_problem(package$likelihood_on(fit, fit$data))
  problem$parameters <- package$with_start(problem$parameters, NULL)
  problem
}

first_of <- function(problem) package$first_start(problem, snm_control())$x

# Binary choices of persons whose tastes are the rows of `tastes`.
choices_of <- function(tastes, situations) {
  withr::local_seed(1)
  id <- rep(seq_len(nrow(tastes)), rep_len(situations, nrow(tastes)))
  rows <- data.frame(id, x = rnorm(length(id)), z = rnorm(length(id)))
  rows$y <- 1 + (rowSums(tastes[id, ] * rows[c("x", "z")]) < rlogis(length(id)))
  rows
}
binary_model <- function(utility = ~ b * x + g * z, ...) {
  snm_model(list(yes = utility, no = ~0), ~y, c(yes = 1, no = 2), ...)
}
three_groups <- choices_of(cbind(rep(c(2, -1, 1), 30), rep(c(1, 1, -2), 30)), 12)

# A likelihood with hills at -1 and 1, of heights `left` and `right`, and a `ramp` that never ends.
hills <- snm_model(start = c(b = 0.5), outcomes = list(height = snm_loglik(
  ~ left * exp(-2 * (b + 1 - y)^2) + right * exp(-2 * (b - 1 - z)^2) + ramp * plogis(4 * b - 4) - 5
)))
hill_rows <- function(left, right, ramp = 0, z = c(-0.3, 0.3)) {
  data.frame(left, right, ramp, y = rep(c(-0.3, 0.3), 20), z)
}
best_if_screened_on <- function(sample, others) {
  problem <- problem_of(hills, rbind(sample, others))
  estimation <- package$start_step(package$new_estimation(
    problem, "adaptive", snm_control(starts = 12), list(), package$plain_integrator()
  ))
  estimation$pilot$problem <- problem_of(hills, sample)
  package$search_step(estimation)$stage$run$x[[1]]
}

test_that("a rival that is just behind on the sample wins on all the data", {
  expect_close(best_if_screened_on(hill_rows(1, 1.05), hill_rows(1, 0.5)), -1, 0.05)
})

test_that("a higher point that looks divergent only on the sample is finished", {
  expect_close(best_if_screened_on(hill_rows(1, 2, z = 0), hill_rows(1, 2)), 1, 0.05)
})

test_that("an optimum far behind is finished if the leader diverges on all the data", {
  expect_close(best_if_screened_on(hill_rows(1, 2), hill_rows(1, -2, ramp = 0.5)), -1, 0.05)
})

test_that("a class without members starts near the pooled estimates", {
  problem <- problem_of(binary_model(classes = 2), three_groups, panel = ~id)
  x <- package$fit_to_members(problem, problem$parameters$start, cbind(rep(1, 90), 0))$x
  pooled <- coef(glm(y == 1 ~ 0 + x + z, binomial, three_groups))
  expect_close(unname(x[problem$parameters$names == "b_class2"]), pooled[["x"]], 0.1)
})

test_that("splits tend to follow the direction in which persons differ, and some are small", {
  group <- rep(c(1, -1), 100)
  tastes <- withr::with_seed(1, cbind(3 * group, matrix(rnorm(200 * 40), 200)))
  parts <- sapply(1:40, function(i) package$split_members(rep(1, 200), tastes, paste(i))[, 1])
  expect_gt(median(abs(colSums(parts * group)) / colSums(parts)), 0.9)
  expect_lt(min(colMeans(parts)), 0.1)
})

test_that("later starts of classes both build on the best optimum and leave it", {
  problem <- problem_of(binary_model(classes = 3), three_groups, panel = ~id)
  origin <- first_of(problem)
  best <- package$run_from(problem, origin, "adaptive", snm_control())$x
  propose <- package$class_starts(problem, origin)
  is_new <- function(i) identical(propose(i, best)$x, propose(i, NULL)$x)
  expect_setequal(vapply(5:10, is_new, NA), c(TRUE, FALSE))
})

test_that("some starts are around the best optimum, also with two classes", {
  problem <- problem_of(binary_model(classes = 2), three_groups, panel = ~id)
  origin <- first_of(problem)
  best <- replace(origin, 1, 30)
  for (proposer in list(package$nearby_starts, package$class_starts)) {
    propose <- proposer(problem, origin)
    expect_setequal(vapply(2:12, function(i) propose(i, best)$x[[1]] > 15, NA), c(TRUE, FALSE))
  }
})

test_that("starts stay near for a parameter that hardly matters, and where they are finite", {
  starts_of <- function(utility, start) {
    problem <- problem_of(binary_model(utility, start = start), three_groups)
    propose <- package$nearby_starts(problem, problem$parameters$start)
    vapply(2:20, function(i) propose(i, NULL)$x[[match("p", problem$parameters$names)]], 0)
  }
  expect_lt(max(abs(starts_of(~ b * x + 1e-4 * p * z, c(p = 1)))), 20)
  expect_gt(min(starts_of(~ b * x + log(p) * z / 10, c(p = 1))), 0)
})

test_that("the opening logit is tried again if a scale sets out on the wrong side of 0", {
  rows <- choices_of(cbind(rep(-0.5, 100), 2), 10)
  model <- binary_model(~ b * (x + g * z), start = c(b = 1, g = 1), random = c(g = "normal"))
  problem <- problem_of(model, rows, panel = ~id)
  x <- setNames(first_of(problem), problem$parameters$names)
  plain <- coef(glm(y == 1 ~ 0 + x + z, binomial, rows))
  expect_close(x[["b"]] * c(1, x[["g"]]), unname(plain), 0.01)
})

test_that("a standard deviation starts in the units of its column", {
  opening <- function(rows) {
    problem <- problem_of(binary_model(random = c(b = "normal")), rows, panel = ~id)
    first_of(problem)[[match("sd_b", problem$parameters$names)]]
  }
  expect_close(1000 * opening(transform(three_groups, x = 1000 * x)), opening(three_groups), 1e-3)
})

test_that("under draws, runs within a standard error of each other are at one optimum", {
  model <- binary_model(random = c(b = "normal", g = "normal"))
  problem <- problem_of(model, three_groups, panel = ~id)
  run <- package$run_from(problem, first_of(problem), "adaptive", snm_control())
  is_same_at <- function(distance) {
    x <- run$x + backsolve(chol(run$at$hessian), c(distance, 0, 0, 0))
    other <- package$revise(run, x = x, at = package$evaluate_problem(problem, x, "all"))
    package$is_same_optimum(run, other, problem)
  }
  expect_true(is_same_at(1.5))
  expect_false(is_same_at(3))
})

test_that("the second start of a latent variable mends the signs of its loadings", {
  withr::local_seed(1)
  latent <- rnorm(200)
  rows <- data.frame(p = latent, q = -latent, r = latent) + rnorm(600, sd = 0.7)
  model <- snm_model(
    define = list(v = ~ s * draw("v")), start = c(s = 1, l_q = 1, l_r = -1),
    outcomes = list(
      p = snm_continuous(~v, 0.7), q = snm_continuous(~ l_q * v, 0.7),
      r = snm_continuous(~ l_r * v, 0.7)
    )
  )
  problem <- problem_of(model, rows)
  propose <- package$multistart_rule(problem, "adaptive", snm_control())$proposer
  x <- setNames(propose(problem, problem$parameters$start)(2, NULL)$x, problem$parameters$names)
  expect_close(x[c("l_q", "l_r")], c(l_q = -1, l_r = 1), 0.5)
})
