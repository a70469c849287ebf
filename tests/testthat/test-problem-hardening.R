data <- random_choices(80, persons = 20)
package <- asNamespace("snmchoice")

valid_calls <- function(model, rows, draws) {
  fit <- suppressWarnings(
    snm_fit(
      model, rows,
      weights = rows$w, panel = ~id, draws = draws, control = snm_control(max_iterations = 0)
    )
  )
  compiled <- package$likelihood_on(fit, fit$data)
  problem <- compiled$core
  x <- coef(fit)
  method <- sample(names(package$method_defaults), 1)
  settings <- package$method_settings(method, snm_control(max_iterations = 2), length(x), 20, TRUE)
  settings[c("batch_size", "epochs")] <- list(7L, 1)
  # Where there are draws, `evaluate` has placed ones.
  unplaced <- placed <- NULL
  if (!is.null(problem$draws)) {
    planned <- package$with_placed_draws(package$memory_problem(compiled), x, 32)
    placed <- unplaced <- package$objective_of(planned)
    unplaced$draws$placement["cells"] <- list(NULL)
  }
  forecast <- package$predictor(fit, fit$data)$core
  n_cells <- 80 * length(forecast$roots$outputs) / length(forecast$roots$unit)
  calls <- list(
    place_draws = if (!is.null(unplaced)) list(unplaced, x),
    evaluate = list(placed %||% problem, x, c(3L, 1L), 0L, 6L),
    minimize = list(problem, x, fit$lower, fit$upper, settings),
    group_sums = list(problem, x, NULL, 1L, rep(1:2, 10), 2L),
    expectations = list(forecast, x),
    expectation_slopes = list(forecast, x, rep(1, 80), rep_len(0:2, n_cells), 2L),
    scan = list(list(1:40, runif(40)), problem$machine), hash_strings = list(letters),
    runs = list(c(1, 1, 2)),
    repeats = list(list(start = c(0L, 2L, 4L), order = 3:0), c(1L, 2L, 2L, 2L), 2L),
    is_shared = list(list(start = c(0L, 2L, 4L), order = 3:0), c(1L, 1L, 2L, 2L)),
    group_totals = list(matrix(1:8 / 2, 4), c(1L, 0L, 2L, 2L), 2L),
    split_sum = list(quote(a - b)), split_products = list(list(quote(a * (b / 2)), quote(c / d)))
  )
  Filter(length, c(calls, marginal_calls(compiled, x)))
}

# The entry points that integrate a panel's random coefficients in their moments.
marginal_calls <- function(compiled, x) {
  class <- if (!is.null(compiled$core$draws)) {
    package$moment_layout(package$memory_problem(compiled))$classes[[1]]
  }
  if (is.null(class)) {
    factors <- list(matrix(runif(6), 3), matrix(runif(9), 3))
    return(list(cross_product = c(factors, list(choose_machine()["simd"]))))
  }
  core <- package$marginal_core(compiled$core, class, 1)
  core$draws <- package$revise(core$draws, type = 0L, n = 16L)
  core$roots$outputs <- core$roots$situation
  n <- length(class$parameters)
  d <- nrow(class$factor)
  state <- list(x = rep(0.6, n), counts = rep(64L, 20), factor = diag(0.5, d))
  state$sites <- .Call(package$C_find_sites, core, state)$sites
  axes <- list(
    basis = diag(n), lengths = rep(0.5, d), rows = c(0L, 0L), columns = 0:1, weights = rep(1, 20)
  )
  list(
    find_sites = list(core, state), marginal_expectations = list(core, state),
    integrate_persons = list(core, c(state, with_derivatives = TRUE)),
    marginal_hessian = list(core, c(state, axes))
  )
}

test_that("malformed arguments give an R error or a result, never a crash", {
  withr::local_seed(1)
  models <- c(
    family_models(), list(long = long_model(~ b * x + asc * alt, random = c(b = "normal")))
  )
  refused <- NULL
  for (name in names(models)) {
    calls <- valid_calls(
      models[[name]], if (name == "long") as_long(data) else data,
      snm_draws(5, sample(package$plain_draw_types, 1))
    )
    refused <- c(refused, vapply(names(calls), function(entry) {
      call <- function(arguments) {
        do.call(.Call, c(list(package[[paste0("C_", entry)]]), arguments), quote = TRUE)
      }
      expect_false(fails(call(calls[[entry]])))
      mean(replicate(if (length(calls[[entry]]) > 1) 150 else 15, {
        at <- sample(length(calls[[entry]]), 1, prob = 1 + list_sizes(calls[[entry]]))
        fails(call(replace(calls[[entry]], at, list(damage(calls[[entry]][[at]])))))
      }))
    }, 0))
  }
  rates <- tapply(refused, names(refused), mean)
  entries <- names(getDLLRegisteredRoutines("snmchoice")$.Call)
  expect_setequal(c(names(rates), "machine", "sample"), entries)
  # Anything is a sum of one term, and some damage leaves a valid call.
  strict <- c(
    "evaluate", "minimize", "group_sums", "expectations", "place_draws", "repeats", "hash_strings",
    "expectation_slopes", "is_shared", "group_totals"
  )
  expect_gt(min(rates[strict]), 0.3)
})

test_that("no object is left unprotected from the garbage collector", {
  skip_on_cran()
  calls <- withr::with_seed(1, valid_calls(family_models()$mixed, data, snm_draws(5)))
  calls$minimize[[5]][c(
    "method", "observe", "normalise", "trace"
  )] <- list("waypoint", function(state, x) NULL, identity, TRUE)
  bowl <- list(
    evaluate = function(x, ...) list(value = sum(x^2), gradient = 2 * x), n_parameters = 5L,
    n_units = 20L, n_draws = 0L, is_likelihood = FALSE, has_batches = TRUE
  )
  calls <- c(
    calls,
    list(
      minimize = c(
        list(bowl), calls$minimize[2:4], list(replace(calls$minimize[[5]], "method", "sgd"))
      )
    )
  )
  for (i in seq_along(calls)) {
    arguments <- c(list(package[[paste0("C_", names(calls)[i])]]), calls[[i]])
    results <- lapply(c(FALSE, TRUE), function(torture) {
      withr::local_seed(1)
      on.exit(gctorture(FALSE), add = TRUE, after = FALSE)
      gctorture(torture)
      do.call(.Call, arguments, quote = TRUE)
    })
    if (names(calls)[i] == "minimize") {
      results <- lapply(results, function(run) run[names(run) != "trace"])
    }
    expect_identical(results[[2]], results[[1]])
  }
})

test_that("a malformed target or state gives the sampler an R error or a result", {
  withr::local_seed(1)
  seen <- new.env()
  keep <- function() seen$call <- mget(c("target", "state"), parent.frame())
  suppressMessages(trace("run_window", as.call(list(keep)), print = FALSE, where = package))
  withr::defer(suppressMessages(untrace("run_window", where = package)))
  correlated <- model_of(random = c(b_x = "normal", b_z = "normal"), correlated = TRUE)
  for (model in c(family_models()[c("nested", "classes")], list(correlated))) {
    short_posterior(model, data, panel = ~id, iterations = 10)
    run <- function(call) .Call(package$C_sample, call[[1]], call[[2]], package$new_window(2, 3))
    expect_length(run(seen$call)$statistics, 2 * 2 * length(package$sampler_statistics))
    expect_gt(mean(replicate(150, fails(run(damage(seen$call))))), 0.3)
  }
})
