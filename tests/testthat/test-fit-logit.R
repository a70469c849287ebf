data <- random_choices(203, persons = 40)
point <- c(b_x = 0.7, b_z = -0.3, asc_b = 0.2, asc_c = -0.4)

# The score of each row and the Hessian, from the textbook's formulas.
plain_derivatives <- function(data, x, weights = 1) {
  p <- exp(plain_logit(plain_utilities(data, x), matrix_of(data, "av")))
  slopes <- list(matrix_of(data, "x"), matrix_of(data, "z"), col(p) == 2, col(p) == 3)
  centred <- lapply(slopes, function(slope) slope - rowSums(p * slope))
  list(
    scores = sapply(centred, function(slope) slope[chosen_cells(data)]),
    hessian = -sapply(centred, function(a) sapply(centred, function(b) sum(weights * p * a * b)))
  )
}

test_that("every instruction set equals plain R on any rows", {
  for (simd in instruction_sets()) {
    objective <- snm_objective(model_of(), data, control = snm_control(simd = simd))
    for (rows in list(1:203, 7, c(5, 5, 200, 1), 33:96)) {
      part <- data[rows, ]
      plain <- plain_derivatives(part, point)
      log_p <- plain_logit(plain_utilities(part, point), matrix_of(part, "av"))
      expect_close(objective$loglik(point, rows), mean(log_p[chosen_cells(part)]), 1e-14)
      expect_close(objective$gradient(point, rows), colMeans(rbind(plain$scores)), 1e-14)
      expect_close(objective$hessian(point, rows), plain$hessian / length(rows), 1e-14)
    }
  }
})

test_that("many alternatives equal plain R, wide and long, whichever columns are read twice", {
  labels <- paste0("a", 1:37)
  x <- c(b_x = 0.7, b_z = -0.3, b_xz = 0.1)
  for (always_available in c(TRUE, FALSE)) {
    rows <- random_choices(70, labels, always_available = always_available)
    columns <- list(matrix_of(rows, "x"), matrix_of(rows, "z"))
    columns[[3]] <- columns[[1]] * columns[[2]]
    for (n in 2:3) {
      terms <- Reduce(
        function(a, b) call("+", a, b), alist(b_x * x, b_z * z, b_xz * x * z)[seq_len(n)]
      )
      log_p <- plain_logit(Reduce(`+`, Map(`*`, columns[1:n], x[1:n])), matrix_of(rows, "av"))
      objectives <- list(
        snm_objective(model_of(terms, labels), rows),
        snm_objective(long_model(as.formula(call("~", terms))), as_long(rows))
      )
      for (objective in objectives) {
        expect_close(objective$loglik(x[1:n]), mean(log_p[chosen_cells(rows)]), 1e-13)
        expect_exact_derivatives(objective, x[1:n])
      }
    }
  }
})

test_that("every instruction set agrees on every family", {
  for (model in family_models()) {
    results <- sapply(instruction_sets(), function(simd) {
      objective <- snm_objective(
        model, data,
        panel = ~id, draws = snm_draws(40), control = snm_control(simd = simd)
      )
      x <- objective$start + 0.2
      c(objective$loglik(x), objective$gradient(x), objective$hessian(x))
    })
    expect_close(results - results[, 1], 0, 1e-12)
  }
})

test_that("constants alone have a closed form", {
  counts <- c(a = 10, b = 30, c = 60)
  fit <- snm_fit(
    snm_model(list(a = ~0, b = ~asc_b, c = ~asc_c), ~choice),
    data.frame(choice = rep(names(counts), counts))
  )
  expect_close(coef(fit), log(counts[-1] / 10), 1e-4)
  expect_close(vcov(fit), diag(1 / counts[-1]) + 1 / 10, 1e-5)
  expect_close(logLik(fit), sum(counts * log(counts / 100)), 1e-8)
  expect_close(BIC(fit), -2 * logLik(fit) + 2 * log(100), 1e-10)
  expect_close(
    confint(fit, "asc_b", 0.9), log(3) + qnorm(c(0.05, 0.95)) * sqrt(1 / 30 + 1 / 10), 1e-4
  )
})

test_that("the four covariances follow their formulas, by row and by person", {
  for (panel in list(NULL, ~id)) {
    fit <- with_few_clusters(
      snm_fit(model_of(), data, weights = w, cluster = ~region, panel = panel)
    )
    plain <- plain_derivatives(data, coef(fit), data$w)
    unit <- if (is.null(panel)) seq_len(nrow(data)) else data$id
    bread <- solve(-plain$hessian)
    sandwich <- function(group) bread %*% crossprod(rowsum(data$w * plain$scores, group)) %*% bread
    expect_close(vcov(fit, "hessian"), bread, 1e-12)
    expect_close(vcov(fit, "robust"), sandwich(unit), 1e-12)
    expect_close(vcov(fit), sandwich(data$region), 1e-12)
    expect_close(
      vcov(fit, "bhhh"), solve(crossprod(rowsum(sqrt(data$w) * plain$scores, unit))), 1e-12
    )
  }
  weighted <- snm_fit(model_of(), data, weights = w)
  expect_identical(vcov(weighted), vcov(weighted, "robust"))
  expect_error(vcov(weighted, "cluster"), class = "snm_error_argument")
})

test_that("weights are counts, and their scale does not change convergence", {
  times <- rep_len(0:3, nrow(data))
  repeated <- snm_fit(model_of(), data[rep(seq_len(nrow(data)), times), ])
  expect_same_fit(snm_fit(model_of(), data, weights = times), repeated, c("hessian", "bhhh"))
  for (scale in c(1e-9, 1e9)) {
    scaled <- snm_fit(model_of(), data, weights = times * scale)
    expect_close(coef(scaled), coef(repeated), 1e-5)
    expect_match(summary(scaled)$notes, "read them as counts")
  }
})

test_that("results are the same to the bit for any number of threads", {
  large <- random_choices(30000, persons = 3000)
  for (model in family_models()[c("logit", "crossed", "mixed", "classes")]) {
    fits <- lapply(1:3, function(threads) {
      fit <- with_few_clusters(snm_fit(
        model, large,
        weights = w, panel = ~id, cluster = ~region, draws = snm_draws(32),
        control = snm_control(threads = threads)
      ))
      fit[c("coefficients", "loglik", "covariance")]
    })
    expect_identical(fits[[2]], fits[[1]])
    expect_identical(fits[[3]], fits[[1]])
  }
})

test_that("a forked child does not hang after the parent has used threads", {
  skip_on_os("windows")
  large <- random_choices(50000)
  fit <- function() coef(snm_fit(model_of(), large, control = snm_control(threads = 2)))
  in_parent <- fit()
  child <- parallel::mcparallel(fit())
  withr::defer(tools::pskill(child$pid))
  expect_identical(parallel::mccollect(child, wait = FALSE, timeout = 60)[[1]], in_parent)
})

test_that("utilities of plus or minus 1e4 overflow nothing", {
  objective <- snm_objective(model_of(), data)
  for (x in list(point * 1e4, point * -1e4)) {
    log_p <- plain_logit(plain_utilities(data, x), matrix_of(data, "av"))
    expect_close(objective$loglik(x), mean(log_p[chosen_cells(data)]), 1e-10)
    expect_close(objective$gradient(x), colMeans(plain_derivatives(data, x)$scores), 1e-10)
    expect_true(all(is.finite(objective$hessian(x))))
  }
  expect_same_fit(snm_fit(model_of(start = point * 1e4), data), snm_fit(model_of(), data))
})

test_that("a first utility at any distance from the best loses no accuracy", {
  gaps <- c(0, 1e-9, 1, 29.9, 30, 30.1, 100, 800, -1, -40, -800)
  model <- snm_model(list(a = ~0, b = ~ b * gap, c = ~ b * gap / 2), ~choice)
  for (simd in instruction_sets()) {
    for (gap in c(as.list(gaps), list(gaps))) {
      rows <- data.frame(gap = gap, choice = "c")
      objective <- snm_objective(model, rows, control = snm_control(simd = simd))
      log_p <- plain_logit(cbind(0, gap, gap / 2))
      size <- max(1, abs(gap))
      expect_close(objective$loglik(1), mean(log_p[, 3]), 1e-15 * size)
      scores <- gap * (0.5 - exp(log_p) %*% c(0, 1, 0.5))
      expect_close(objective$gradient(1), mean(scores), 1e-14 * size)
    }
  }
})

test_that("a comparison of whole numbers equals that of doubles, and misses no gap", {
  model <- model_of(
    quote(b_x * x * (group == 2) + b_z * z / 2 * (group == 0.5) + b_w * (group == 1L) * z)
  )
  rows <- transform(data, group = as.integer(region))
  x <- c(b_x = 0.7, b_z = 3, b_w = -0.4)
  utilities <- 0.7 * matrix_of(rows, "x") * (rows$group == 2) -
    0.4 * matrix_of(rows, "z") * (rows$group == 1)
  expected <- mean(plain_logit(utilities, matrix_of(rows, "av"))[chosen_cells(rows)])
  infinite <- transform(rows, group = ifelse(group > 2, Inf, group))
  for (given in list(rows, infinite)) {
    expect_close(snm_objective(model, given)$loglik(x), expected, 1e-13)
  }
  rows$group[c(4, 9)] <- NA
  expect_error(snm_fit(model, rows), "`group` .* rows 4, 9", class = "snm_error_missing")
  shadowed <- model_of(quote(b_x * x * (group == 2)), define = list(group = ~ region + 1))
  plain <- model_of(quote(b_x * x * (region == 1)))
  expect_close(snm_objective(shadowed, rows)$loglik(1), snm_objective(plain, rows)$loglik(1), 1e-13)
})

test_that("values of unavailable alternatives are ignored", {
  for (junk in c(NA, NaN, Inf, -1e308)) {
    spoilt <- data
    spoilt[!data$av_b, c("x_b", "z_b")] <- junk
    for (model in family_models()[c("logit", "nonlinear", "crossed", "mixed")]) {
      values <- function(data) {
        objective <- snm_objective(model, data, draws = snm_draws(8))
        objective$hessian(objective$start + 0.1)
      }
      expect_close(values(spoilt), values(data), 1e-13)
    }
  }
})

test_that("a bound or a fixed value gives the conditional fit", {
  fixed <- snm_fit(model_of(fixed = c(b_x = 0.2)), data)
  expect_named(coef(fixed), c("b_z", "asc_b", "asc_c"))
  expect_same_fit(snm_fit(model_of(quote(asc + offset(0.2 * x) + b_z * z)), data), fixed)
  bounded <- snm_fit(model_of(upper = c(b_x = 0.2), lower = c(b_z = -50)), data)
  expect_true(bounded$converged)
  expect_identical(coef(bounded)[["b_x"]], 0.2)
  for (type in c("hessian", "robust", "bhhh")) {
    expect_identical(errors_of(bounded, type)[["b_x"]], NA_real_)
    expect_close(errors_of(bounded, type)[-1], errors_of(fixed, type), 1e-5)
  }
  expect_output(print(summary(bounded)), "b_x .* at upper bound")
  expect_output(print(summary(fixed)), "b_x +0.2 +fixed")
  all_fixed <- snm_fit(model_of(fixed = point), data)
  expect_close(logLik(all_fixed), nrow(data) * snm_objective(model_of(), data)$loglik(point), 1e-10)
  expect_output(print(summary(all_fixed)), "Free parameters +0")
})

test_that("row order, units and offsets change nothing on random models", {
  for (seed in 1:6) {
    alternatives <- letters[seq_len(2 + seed %% 4)]
    rows <- random_choices(300, alternatives, seed = seed, always_available = seed > 4)
    # Multiples of 1 / 1024 take a large offset without rounding.
    x <- startsWith(names(rows), "x_")
    rows[x] <- round(rows[x] * 1024) / 1024
    model <- model_of(quote(asc + b_x * x / 3 + b_z * z), alternatives)
    z_values <- function(rows) {
      fit <- expect_silent(snm_fit(model, rows))
      c(logLik(fit), coef(fit) / errors_of(fit), coef(fit) / errors_of(fit, "robust"))
    }
    expected <- z_values(rows)
    expect_close(z_values(rows[300:1, ]), expected, 1e-9)
    for (changed in list(rows[x] * 1e-9, rows[x] * 1e9, rows[x] + 1e12)) {
      expect_close(z_values(replace(rows, x, changed)), expected, 1e-9)
    }
  }
})

test_that("the summary has Biogeme's layout", {
  fit <- snm_fit(
    swissmetro_model(nests = existing_nest, fixed = c(asc_car = 0)), commuters,
    cluster = ~ID
  )
  lines <- capture.output(print(summary(fit)))
  expect_snapshot_output(writeLines(sub("[0-9]+ iterations.*: converged .*", "converged", lines)))
  expect_output(print(fit), "asc_train +b_time +b_cost +mu")
  statistics <- summary(fit)$statistics
  expect_close(
    statistics[c("rho_squared", "adjusted_rho_squared")], 1 + (fit$loglik - c(0, 4)) / 6964.662979,
    1e-9
  )
})

test_that("a fit keeps its columns and its functions, but no environment", {
  fit <- local({
    ballast <- runif(1e6)
    shift <- 2
    inner <- function(x) x + shift
    transform <- function(x) log(inner(x))
    model <- snm_model(list(a = ~ b * transform(z_a), b = ~ b * .env$shift, c = ~ b * x_c), ~choice)
    with_few_clusters(do.call(snm_fit, list(model, data, cluster = ~region)))
  })
  expect_named(fit$data$columns, c("z_a", "x_c", "choice", "region"), ignore.order = TRUE)
  expect_lt(length(serialize(fit, NULL)), 1e5)
  expected <- exp(plain_logit(coef(fit) * cbind(log(data$z_a + 2), 2, data$x_c)))
  expect_close(predict(unserialize(serialize(fit, NULL))), expected, 1e-14)
  expect_error(
    predict(with_few_clusters(update(fit, control = snm_control(keep_data = FALSE)))),
    class = "snm_error_no_data"
  )
})
