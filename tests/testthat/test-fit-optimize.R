for (example in c("test-functions.R", "power-flow.R", "gmlvq.R")) {
  source(system.file("examples", example, package = "snmchoice"), local = TRUE)
}

solve_with <- function(problem, method, ...) {
  snm_optimize(problem$par, problem$fn, problem$gr, problem$hess, method, snm_control(...))
}

test_that("OptiQ, Newton, BFGS and SR1 take the iterations of a plain R version", {
  counts <- function(method, ...) {
    unname(vapply(test_functions, function(problem) {
      result <- solve_with(problem, method, ...)
      expect_true(result$converged)
      expect_lt(result$value, 1e-10)
      result$iterations
    }, 0L))
  }
  expect_identical(counts("optiq"), c(2L, 21L, 2L, 4L, 8L, 36L))
  expect_identical(counts("optiq", tie_tolerance = 1), c(2L, 21L, 2L, 4L, 8L, 37L))
  expect_identical(counts("optiq", line_search = "none"), c(2L, 10L, 2L, 4L, 9L, 26L))
  expect_identical(counts("newton"), c(1L, 21L, 1L, 7L, 6L, 49L))
  expect_identical(counts("bfgs"), c(3L, 34L, 7L, 9L, 10L, 28L))
  expect_identical(counts("sr1"), c(3L, 40L, 3L, 5L, 10L, 23L))
  expect_lte(solve_with(wood(64), "optiq")$iterations, 40)
})

test_that("OptiQ's first steps are the worked ones, and a quadratic takes at most n", {
  path <- function(problem) solve_with(problem, "optiq", trace = TRUE)$trace$par
  expect_close(path(test_functions$quadratic)[2:3, ], rbind(c(1 / 101, 0), 1), 1e-12)
  expect_close(
    path(test_functions$himmelblau)[c(2, 4), ],
    rbind(c(1 / 3, 11 / 21), c(2.306509934, 2.56510464)), 1e-8
  )
  withr::local_seed(1)
  for (n in c(5, 20)) {
    curvature <- crossprod(matrix(rnorm(2 * n * n), 2 * n))
    pull <- rnorm(n)
    result <- snm_optimize(
      numeric(n), function(x) sum(x * (curvature %*% x)) / 2 - sum(pull * x),
      function(x) curvature %*% x - pull, function(x) curvature, "optiq"
    )
    expect_lte(result$iterations, n)
    expect_close(result$par, solve(curvature, pull), 1e-6)
  }
})

methods <- setdiff(names(method_defaults), "bhhh")

test_that("every method minimises without derivatives, within bounds and past NaN", {
  bowl <- function(x, centre) {
    if (x[["a"]] <= 0) NaN else x[["a"]] - log(x[["a"]]) + (x[["b"]] - centre)^2 / 2
  }
  for (method in methods) {
    result <- snm_optimize(c(a = 4, b = 0), bowl, method = method, centre = 3, upper = c(b = 2))
    expect_true(result$converged)
    expect_close(result$par, c(1, 2), 1e-5)
  }
  for (method in c("adaptive", "newton", "bfgs", "lbfgs", "optiq")) {
    expect_close(
      snm_optimize(c(-1.2, 1), test_functions$rosenbrock$fn, method = method)$par, 1, 1e-5
    )
  }
})

test_that("each step of a Wolfe search meets the strong conditions", {
  problem <- test_functions$rosenbrock
  path <- solve_with(problem, "lbfgs", line_search = snm_wolfe(0.05, 0.1), trace = TRUE)$trace$par
  for (i in 2:15) {
    step <- path[i, ] - path[i - 1, ]
    slope <- sum(problem$gr(path[i - 1, ]) * step)
    expect_lte(problem$fn(path[i, ]), problem$fn(path[i - 1, ]) + 0.05 * slope)
    expect_lte(abs(sum(problem$gr(path[i, ]) * step)), -0.1 * slope)
  }
})

test_that("L-BFGS holds no matrix", {
  weights <- seq(1, 2, length.out = 2e5)
  result <- snm_optimize(
    numeric(2e5), function(x) sum(weights * (x - 1)^2), function(x) 2 * weights * (x - 1),
    method = "lbfgs"
  )
  expect_close(result$par, 1, 1e-6)
})

test_that("batch methods pass rows, and shuffled passes with memory give the exact mean", {
  withr::local_seed(1)
  y <- rnorm(200)
  seen <- list()
  result <- snm_optimize(0, function(x, rows) mean((x - y[rows])^2) / 2, function(x, rows) {
    seen[[length(seen) + 1]] <<- rows
    x - mean(y[rows])
  }, function(x, rows) 1, "snm_memory", snm_control(batch_size = 20, epochs = 1, power = 0),
  n = 200
  )
  expect_setequal(unlist(seen[1:10]), 1:200)
  expect_close(result$par, mean(y), 1e-3)
  expect_close(result$value, mean((result$par - y)^2) / 2, 1e-14)
})

test_that("running out of steps is not convergence, and a faulty function is an error", {
  for (method in methods) {
    expect_false(solve_with(test_functions$wood_4, method, max_iterations = 3)$converged)
    uphill <- snm_optimize(
      1, function(x) x^2, function(x) -2 * x,
      method = method, control = snm_control(max_iterations = 300)
    )
    expect_false(uphill$converged)
    expect_error(
      snm_optimize(1, function(x) if (x != 1) stop("no") else 1, function(x) 1, method = method),
      class = "snm_error_function"
    )
    expect_error(snm_optimize(1, function(x) NaN, method = method), class = "snm_error_start")
  }
  expect_error_snapshot(
    snm_optimize(c(1, 2), function(x) x),
    snm_optimize(c(1, 2), sum, function(x) 1),
    snm_optimize(c(1, 2), sum, function(x) x, function(x) "a"),
    snm_optimize(
      c(1, 2), sum,
      method = "waypoint", control = snm_control(normalise = function(x) 1)
    ),
    snm_optimize(c(1, 2), sum, lower = 1.5)
  )
})

test_that("waypoint averaging follows the rule, step for step", {
  problem <- test_functions$quadratic
  path <- solve_with(
    problem, "waypoint",
    k = 2, r = 0.25, q = 1.1, step = 0.3, max_iterations = 30, trace = TRUE
  )$trace$par
  step <- 0.3
  for (t in 1:30) {
    gradient <- problem$gr(path[t, ])
    expected <- path[t, ] - step * gradient / sqrt(sum(gradient^2))
    if (t > 2) {
      mean <- colMeans(path[t - 0:1, ])
      averages <- problem$fn(mean) < problem$fn(expected)
      expected <- if (averages) mean else expected
      step <- step * if (averages) 0.25 else 1.1
    }
    expect_close(path[t + 1, ], expected, 1e-12)
  }
  expect_lt(step, 0.3)
})

test_that("GMLVQ on the segmentation data reaches the known cost and error", {
  problem <- gmlvq(
    public_data("segmentation/segmentation_train.csv"),
    public_data("segmentation/segmentation_test.csv")
  )
  result <- solve_with(
    problem, "waypoint",
    step = c(1 / 18, 1 / 36), groups = problem$groups, normalise = problem$normalise,
    max_iterations = 500
  )
  expect_close(result$trace$value[1:3], c(-74.6989342, -79.8536028, -84.8795342), 1e-6)
  expect_close(result$value, -147.281, 5e-4)
  expect_close(problem$error(result$par), 203 / 2100, 1e-12)
})

test_that("the 14-bus grid has its known flow and its known infeasibility", {
  skip_if_not_installed("Matrix")
  grid <- lapply(
    c(bus = "bus", gen = "gen", branch = "branch"),
    function(table) public_data(paste0("power/case14_", table, ".csv"))
  )
  normal <- power_flow(grid)
  expect_close(normal$hess(normal$par), numeric_slopes(normal$gr, normal$par), 1e-6)
  expect_close(normal$injections(solve_with(normal, "optiq")$par)[1, ], c(232.393, -16.549), 1e-3)
  for (method in c("optiq", "newton", "bfgs", "sr1")) {
    expect_close(solve_with(power_flow(grid, 4.5), method)$value, 0.0829210848, 1e-9)
  }
})
