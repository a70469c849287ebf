data <- random_choices(300, persons = 50)
long <- as_long(data)
wide_fit <- snm_fit(model_of(), data)

test_that("long data give the wide fit, whatever their ids, marks and order", {
  shuffled <- long[withr::with_seed(1, sample(nrow(long))), ]
  forms <- list(
    long[order(long$task), ], shuffled,
    transform(shuffled, task = paste("task", task), chosen = ifelse(chosen, "yes", "no")),
    transform(
      shuffled,
      task = factor(-task), alt = factor(alt, c("c", "none", "a", "b")), chosen = chosen + 0
    ),
    transform(long, task = task * 1e10 + 0.5, chosen = factor(chosen, labels = c("No", "Yes")))
  )
  for (rows in forms) expect_same_fit(snm_fit(long_model(), rows), wide_fit)
  coded <- transform(shuffled, alt = match(alt, letters) - 1)
  expect_same_fit(snm_fit(long_model(codes = c(a = 0, b = 1, c = 2)), coded), wide_fit)
  shared <- snm_fit(long_model(~ b_x * x + b_z * z + asc * alt), shuffled)
  expect_same_fit(shared, wide_fit)
  everything <- as_long(replace(data, startsWith(names(data), "av_"), TRUE))
  everything$av <- c(matrix_of(data, "av"))
  everything$x[!everything$av] <- NA
  expect_same_fit(snm_fit(long_model(available = ~av), everything), wide_fit)
})

test_that("every family gives equal values from wide and long forms", {
  utility <- ~ asc * alt + b_x * x + b_z * z
  parts <- list(
    list(nests = list(pair = snm_nest(~mu, c("a", "b")))), list(random = c(b_x = "normal")),
    list(classes = list(one = snm_class(~ g * income, b_x = ~0), two = snm_class(~0)))
  )
  for (part in parts) {
    objectives <- Map(
      function(model, rows) {
        snm_objective(model, rows, weights = w, panel = ~id, draws = snm_draws(16))
      },
      list(do.call(model_of, part), do.call(long_model, c(utility, part))), list(data, long)
    )
    x <- objectives[[1]]$start + 0.3
    expect_close(objectives[[2]]$hessian(x)[names(x), names(x)], objectives[[1]]$hessian(x), 1e-12)
  }
})

test_that("a thousand alternatives cost only the rows present", {
  withr::local_seed(1)
  rows <- data.frame(
    task = rep(1:2000, each = 10), alt = c(replicate(2000, sample(1000, 10))), x = rnorm(20000)
  )
  score <- rows$x - log(rexp(20000))
  rows$chosen <- score == ave(score, rows$task, FUN = max)
  fit <- snm_fit(long_model(~ b * x), rows)
  ranked <- snm_fit(long_model(~ b * x), transform(rows, alt = 1:10))
  expect_same_fit(fit, ranked)
  expect_close(predict(fit), ave(exp(coef(fit) * rows$x), rows$task, FUN = proportions), 1e-14)
  expect_identical(
    get("core", environment(snm_objective(long_model(~ b * x), rows)$loglik))$data$n_slots, 10L
  )
})

test_that("formulas give mlogit's coefficients, names and predictions", {
  skip_if_not_installed("mlogit")
  withr::local_options(warnPartialMatchDollar = FALSE)
  fishing <- get(utils::data("Fishing", package = "mlogit", envir = environment()))
  fishing$class <- cut(fishing$income, c(0, 2500, 5000, Inf), c("low", "mid", "high"))
  fishing$income <- fishing$income / 1000
  indexed <- dfidx::dfidx(as.data.frame(fishing), varying = 2:9, shape = "wide", choice = "mode")
  formulas <- list(
    mode ~ price + catch, mode ~ price | income | catch, mode ~ 0 | class,
    mode ~ price + I(catch^2) | 0,
    mode ~ price + price:class + log(price):catch | income - 1, mode ~ poly(catch, 2) | 1 | price,
    mode ~ price * catch | class + income
  )
  for (formula in formulas) {
    peer <- mlogit::mlogit(formula, indexed, reflevel = "pier", tol = 1e-12)
    fit <- snm_fit(formula, indexed, reference = "pier")
    expect_named(coef(fit), names(coef(peer)))
    expect_close((coef(fit) - coef(peer)) / errors_of(fit), 0, 1e-3)
    expect_close(errors_of(fit), sqrt(diag(vcov(peer))), 1e-3, relative = TRUE)
    expect_close(fitted(fit), fitted(peer), 1e-4)
    expect_close(
      matrix(predict(fit, indexed), ncol = 4, byrow = TRUE),
      fitted(peer, outcome = FALSE)[, levels(indexed$idx[[2]])], 1e-4
    )
  }
})

test_that("a formula takes the model's arguments, contrasts and offsets", {
  fit <- function(formula, ...) snm_fit(formula, long, situation = ~task, alternative = ~alt, ...)
  nests <- list(pair = snm_nest(~mu, c("a", "b")))
  expect_close(
    logLik(fit(chosen ~ x + z, nests = nests)), logLik(snm_fit(model_of(nests = nests), data)), 1e-7
  )
  expect_close(
    logLik(fit(chosen ~ offset(x) + z)), logLik(fit(chosen ~ x + z, fixed = c(x = 1))), 1e-7
  )
  graded <- fit(chosen ~ cut(z, c(0, 1, 2, 3), ordered_result = TRUE) + I(x > 0))
  expect_close(logLik(graded), logLik(fit(chosen ~ factor(ceiling(z)) + I(x > 0))), 1e-7)
  expect_identical(sub(".*\\)", "", names(coef(graded))[3:5]), c(".L", ".Q", "TRUE"))
})

test_that("any kind of data frame and column gives the same fit", {
  for (package in c("tibble", "data.table", "haven", "bit64")) skip_if_not_installed(package)
  plain <- transform(
    data,
    x_a = round(10 * x_a), choice = match(choice, letters) - 1, z_b = z_b > 2
  )
  model <- model_of(codes = c(a = 0, b = 1, c = 2))
  expected <- snm_fit(model, plain, cluster = ~id)
  labelled <- transform(
    plain,
    choice = haven::labelled(choice, c(a = 0, b = 1, c = 2)),
    x_b = haven::labelled(x_b, c(none = 0))
  )
  forms <- list(
    tibble::as_tibble(plain), data.table::as.data.table(plain), labelled,
    transform(plain, x_a = as.integer(x_a), choice = factor(choice)),
    transform(
      plain,
      x_a = bit64::as.integer64(x_a), choice = bit64::as.integer64(choice),
      id = bit64::as.integer64(2)^60L + id
    ),
    transform(
      plain,
      x_a = as.difftime(x_a, units = "mins"), z_a = I(z_a), choice = as.character(choice)
    )
  )
  for (rows in forms) expect_same_fit(snm_fit(model, rows, cluster = ~id), expected, "cluster")
  expect_same_fit(snm_fit(model_of(), labelled, subset = choice >= 0), expected)

  names(plain)[match(
    c("x_a", "choice"), names(plain)
  )] <- odd <- c("dur\u00e9e (min)", "mode choisi")
  utilities <- setNames(
    list(as.formula(bquote(~ `b 1` * .(as.name(odd[1])))), ~0, ~0), c("\u00e0 pied", "b", "c")
  )
  fit <- snm_fit(snm_model(utilities, ~`mode choisi`, codes = 0:2), plain)
  expect_named(coef(fit), "b 1")
})

test_that("na.omit drops whole situations, and the summary counts them", {
  holes <- long
  holes$x[holes$task == 3][1] <- holes$w[holes$task == 8][1] <- holes$alt[holes$task == 20][1] <- NA
  fit <- snm_fit(long_model(), holes, weights = w, na.action = na.omit)
  expect_same_fit(fit, snm_fit(model_of(), data[-c(3, 8, 20), ], weights = w))
  expect_output(print(summary(fit)), "Dropped for missing values +3")
  rows <- transform(
    data,
    choice = replace(choice, 1, NA), x_a = replace(x_a, !av_a, NA), region = replace(region, 2, NA)
  )
  expect_identical(nobs(snm_fit(model_of(), rows, subset = region >= 0, na.action = na.omit)), 298L)
})

test_that("bad data are named by column and row", {
  complete <- random_choices(12, always_available = TRUE)
  spoil <- function(rows, column, at, value) {
    rows[at, column] <- value
    rows
  }
  stacked <- as_long(complete)
  expect_error_snapshot(
    snm_fit(swissmetro_model(), swissmetro),
    snm_fit(model_of(), spoil(complete, "choice", c(4, 9), "d"), subset = 3:12),
    snm_fit(model_of(), spoil(complete, paste0("av_", complete$choice[5]), 5, FALSE)),
    snm_fit(model_of(), spoil(complete, c("av_a", "av_b", "av_c"), 2:3, FALSE)),
    snm_fit(model_of(), spoil(complete, "av_a", 2, 2)),
    snm_fit(model_of(), spoil(complete, "av_a", 2, NA)),
    snm_fit(model_of(), spoil(spoil(complete, "x_b", 1:8, NA), "choice", 11, NA)),
    snm_fit(model_of(), spoil(complete, "z_c", 7, Inf), na.action = na.omit),
    snm_fit(model_of(quote(b * log(z))), spoil(complete, "z_c", 6:7, c(0, -1))),
    snm_fit(model_of(quote(b * x / z)), spoil(complete, "z_c", 6, 0)),
    snm_fit(model_of(), spoil(complete, "z_c", 7, "n/a")),
    snm_fit(model_of(quote(b * log(z))), spoil(complete, "z_c", 7, "n/a")),
    snm_fit(model_of(), spoil(complete, "w", 7, -1), weights = w),
    snm_fit(model_of(), complete, weights = 0 * w),
    snm_fit(model_of(), complete, weights = "w"),
    snm_fit(model_of(), complete, subset = income > 100),
    snm_fit(model_of(), complete[0, ]),
    snm_fit(model_of(), complete, subset = incme > 0),
    snm_fit(model_of(), complete, cluster = ~ region * 0),
    snm_fit(model_of(), cbind(complete, x_a = 1)),
    snm_fit(model_of(), as.matrix(complete)),
    snm_fit(long_model(), spoil(stacked, "chosen", stacked$task %in% c(2, 5), FALSE)),
    snm_fit(long_model(), spoil(stacked, "chosen", stacked$task == 7, TRUE)),
    snm_fit(long_model(), rbind(stacked, stacked[4, ])),
    snm_fit(long_model(), spoil(stacked, "alt", 3, "d")),
    snm_fit(long_model(), spoil(stacked, "task", 3, NA)),
    snm_fit(long_model(), spoil(stacked, "chosen", 3, 2)),
    snm_fit(long_model(), stacked, weights = z),
    snm_fit(long_model(available = ~ !(chosen & task == 4)), stacked),
    snm_fit(chosen ~ x, stacked),
    snm_fit(chosen ~ xx, stacked, situation = ~task, alternative = ~alt),
    snm_fit(chosen ~ x, stacked, situation = ~task, alternative = ~alt, reference = "d"),
    snm_fit(chosen ~ x, stacked, situation = ~task, alternative = ~alt, reflevel = "a")
  )
})

test_that("a missing subset drops its whole situation, and a formula forgets what was dropped", {
  rows <- transform(
    long,
    keep = replace(task > 0, which(task == 1 & !chosen)[1], NA),
    kind = ifelse(task == 1, "lone", letters[1 + region %% 2])
  )
  fit <- function(rows, ...) {
    snm_fit(chosen ~ x | kind, rows, situation = ~task, alternative = ~alt, ...)
  }
  omitted <- fit(rows, subset = keep, na.action = na.omit)
  expect_same_fit(omitted, fit(rows[rows$task != 1, ]))
  expect_identical(omitted$totals[["dropped"]], 1)
})

test_that("a fit does not change when its data.table is changed in place", {
  skip_if_not_installed("data.table")
  table <- data.table::as.data.table(data)
  fit <- snm_fit(model_of(), table)
  data.table::set(table, 1:300, "x_a", 0)
  expect_close(predict(fit), predict(wide_fit), 1e-14)
})

test_that("what R would not work out row by row is refused", {
  expect_error_snapshot(
    snm_fit(model_of(quote(b * min(x, 1))), data),
    snm_fit(model_of(quote(b * x * (income > 0 && region > 0))), data),
    snm_fit(model_of(), data, cluster = ~ id:region),
    snm_fit(model_of(), data, panel = no_such_name)
  )
})
