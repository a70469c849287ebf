data <- random_choices(80, persons = 20)
package <- asNamespace("snmchoice")

# The object with one of its parts, at any depth, replaced or altered.
damage <- function(x) {
  if (is.list(x) && length(x) && runif(1) < 0.95) {
    at <- sample(length(x), 1, prob = pmin(1 + list_sizes(x), 12))
    x[at] <- list(damage(x[[at]]))
    return(x)
  }
  if (is.numeric(x) && length(x) && runif(1) < 0.7) {
    values <- if (is.integer(x)) {
      c(-2:25, NA, 1000L, .Machine$integer.max)
    } else {
      c(0, -1, NaN, NA, Inf, 1e300)
    }
    return(replace(x, sample(length(x), 1), sample(values, 1)))
  }
  shorter <- if (is.atomic(x)) x[-1]
  sample(
    list(
      NULL, "text", 1L, -1, NA, list(), list(1), sum, quote(a + b), raw(3), shorter,
      c(shorter, shorter), 1i
    ), 1
  )[[1]]
}

list_sizes <- function(x) vapply(x, function(part) if (is.list(part)) length(part) else 0, 0)

fails <- function(expr) inherits(try(suppressWarnings(expr), silent = TRUE), "try-error")

valid_calls <- function(model, rows, draws) {
  fit <- suppressWarnings(
    snm_fit(
      model, rows,
      weights = rows$w, panel = ~id, draws = draws, control = snm_control(max_iterations = 0)
    )
  )
  problem <- package$bind_likelihood(package$study_for(fit), package$choose_machine())$problem
  x <- coef(fit)
  method <- sample(names(package$method_defaults), 1)
  settings <- package$method_settings(method, snm_control(max_iterations = 2), length(x), 20, TRUE)
  settings[c("batch_size", "epochs")] <- list(7L, 1)
  list(
    evaluate = list(problem, x, c(3L, 1L), 0L, 6L),
    minimize = list(problem, x, fit$lower, fit$upper, settings),
    group_sums = list(problem, x, NULL, 1L, rep(1:2, 10), 2L),
    expectations = list(package$predictor(fit, package$study_for(fit))$problem, x),
    scan = list(list(1:40, runif(40)), problem$machine), hash_strings = list(letters),
    runs = list(c(1, 1, 2)),
    repeats = list(list(start = c(0L, 2L, 4L), order = 3:0), c(1L, 2L, 2L, 2L), 2L),
    split_sum = list(quote(a - b)), split_products = list(list(quote(a * (b / 2)), quote(c / d)))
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
      snm_draws(5, sample(package$draw_types, 1))
    )
    expect_setequal(c(names(calls), "machine"), names(getDLLRegisteredRoutines("snmchoice")$.Call))
    refused <- cbind(refused, vapply(names(calls), function(entry) {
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
  # Anything is a sum of one term, and some damage leaves a valid call.
  expect_gt(
    min(
      rowMeans(refused)[c(
        "evaluate", "minimize", "group_sums", "expectations", "repeats", "hash_strings"
      )]
    ), 0.3
  )
})

saved <- lapply(
  setNames(nm = names(family_models())),
  function(name) readRDS(test_path("fixtures", "format-1", paste0(name, ".rds")))
)

test_that("fits and models of format 1 still open, predict and refit", {
  for (file in saved) {
    fit <- file$fit
    expect_close(predict(fit), file$probabilities, 1e-12)
    expect_close(predict(fit, file$data), file$probabilities, 1e-12)
    expect_equal(vcov(fit), file$covariance, tolerance = 1e-12)
    expect_output(print(suppressWarnings(summary(fit))), "Final log-likelihood")
    expect_close(logLik(update(fit, start = fit)), logLik(fit), 1e-7)
    expect_close(
      logLik(snm_fit(file$model, file$data, panel = ~id, draws = fit$draws, start = fit)),
      logLik(fit), 1e-7
    )
  }
  expect_error(predict(modifyList(saved$logit$fit, list(format = 2L))), class = "snm_error_format")
})

test_that("a damaged saved fit gives an R error or a result, never a crash", {
  withr::local_seed(1)
  # A vector in `||` is an R error from R 4.3. R CMD check would turn it into an abort.
  withr::local_envvar("_R_CHECK_LENGTH_1_LOGIC2_" = "true")
  outcomes <- replicate(400, {
    fit <- sample(saved, 1)[[1]]$fit
    part <- sample(
      c("model", "data", "draws", "coefficients", "covariance", "control", "panel"), 1,
      prob = c(6, 4, 1, 1, 1, 1, 1)
    )
    fit[part] <- list(damage(fit[[part]]))
    c(fails(predict(fit)), fails(logLik(fit, saved$logit$data)), fails(summary(fit)))
  })
  expect_gt(mean(outcomes[1, ]), 0.2)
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
