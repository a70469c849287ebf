# A warning names the true cause, and the remedy that it proposes works.

# The arguments in the code that a message offers to paste.
pasted <- function(condition, argument) {
  text <- conditionMessage(condition)
  code <- regmatches(text, regexpr(paste0("`", argument, " = .*\\)`"), text))
  eval(str2lang(paste0("list(", gsub("^`|`$", "", code), ")")))
}

components <- withr::with_seed(2, {
  rows <- data.frame(id = rep(1:150, each = 6), matrix(runif(900 * 6, -1, 1), 900))
  taste <- rnorm(150, 1, 1.5)[rows$id] * rows$X1 + 1.5 * rnorm(150)[rows$id]
  transform(rows, y = 1 + (rowSums(rows[3:7]) + taste + rlogis(900) < 0))
})
with_components <- function(first, second = ~ s2 * draw("b"), ...) {
  snm_model(list(a = first, b = second), ~y, c(a = 1, b = 2), ...)
}

test_that("standard deviations of which only the sum of squares matters are named", {
  model <- with_components(~ k + b * X1 + s1 * draw("a"))
  all_draws <- list(
    snm_draws(), snm_draws(50, "random"), snm_draws(200, "halton"), snm_draws(8, "quadrature")
  )
  for (draws in all_draws) {
    warned <- expect_warning(
      fit <- snm_fit(model, components, panel = ~id, draws = draws),
      class = "snm_warning_identification"
    )
    expect_identical(warned$parameters, c("s1", "s2"))
    expect_identical(is.na(diag(vcov(fit))), c(k = FALSE, b = FALSE, s1 = TRUE, s2 = TRUE))
  }
  mended <- do.call(update, c(list(model), pasted(warned, "fixed")))
  expect_true(expect_no_warning(snm_fit(mended, components, panel = ~id))$converged)
})

test_that("they are named among many dimensions, without a panel and within situations", {
  slopes <- paste0("b", 1:6)
  utility <- function(...) stats::reformulate(c(paste0(slopes, " * X", 1:6), ...))
  named <- function(model, ...) {
    found <- NULL
    withCallingHandlers(snm_fit(model, components, ...), snm_warning = function(w) {
      if (inherits(w, "snm_warning_identification")) found <<- c(found, w$parameters)
      invokeRestart("muffleWarning")
    })
    found
  }
  wide <- with_components(utility('s1 * draw("a")'), random = all_of_kind(slopes, "normal"))
  expect_setequal(named(wide, panel = ~id, draws = snm_draws(100)), c("s1", "s2"))
  expect_null(named(update(wide, fixed = c(s2 = 0)), panel = ~id, draws = snm_draws(100)))
  twice <- with_components(utility('s1 * draw("a") * X1'), ~ s2 * draw("b") * X1)
  expect_setequal(named(twice, draws = snm_draws(100)), c("s1", "s2"))
  within <- with_components(
    utility('s1 * draw("a", level = "situation") * X1'),
    ~ s2 * draw("b", level = "situation") * X1
  )
  expect_setequal(named(within, panel = ~id), c("s1", "s2"))
})

test_that("separation is called so in a nested logit, and the proposed priors mend it", {
  rows <- withr::with_seed(1, transform(commuters, z = CHOICE == 1 | runif(nrow(commuters)) < 0.5))
  plain <- snm_model(
    list(train = ~ a1 + b_z * z + b * TRAIN_TT, sm = ~ b * SM_TT, car = ~ a3 + b * CAR_TT), ~CHOICE,
    codes = 1:3, available = list(car = ~CAR_AV)
  )
  for (model in list(plain, update(plain, nests = list(n = snm_nest(~mu, c("sm", "car")))))) {
    warned <- expect_warning(snm_fit(model, rows), class = "snm_warning_separation")
    expect_setequal(warned$parameters, c("a1", "b_z"))
    fit <- expect_no_warning(do.call(snm_fit, c(list(model, rows), pasted(warned, "priors"))))
    expect_true(fit$converged)
  }
})

test_that("the proposed priors mend a class whose members never choose a brand", {
  loyal <- withr::with_seed(3, {
    rows <- data.frame(id = rep(1:60, each = 8), x = rnorm(480))
    transform(rows, y = ifelse(id <= 15 | x + rlogis(480) > 0, "a", "b"))
  })
  model <- snm_model(list(a = ~ k + b * x, b = ~0), ~y, classes = 2)
  warned <- expect_warning(
    snm_fit(model, loyal, panel = ~id, control = snm_control(starts = 1)),
    class = "snm_warning_separation"
  )
  fit <- expect_no_warning(
    do.call(snm_fit, c(list(model, loyal, panel = ~id), pasted(warned, "priors")))
  )
  expect_true(fit$converged)
  expect_close(plogis(coef(fit)[["membership_class2"]]), 0.25, 0.05)
})

test_that("cuts that cross are named with their rows, and positive steps mend them", {
  rows <- withr::with_seed(1, {
    x <- runif(30, 0.4, 0.9)
    data.frame(x, y = findInterval(12 * (x - 0.65) + rlogis(30), c(-1.5, 0, 1.5)) + 1)
  })
  answer <- function(cuts, ...) {
    snm_model(outcomes = list(y = snm_ordered(0, cuts = cuts, link = "logit")), ...)
  }
  model <- answer(list(~ c1 + k1 * x, ~ c2 + k2 * x, ~ c3 + k3 * x))
  warned <- expect_warning(fit <- snm_fit(model, rows), class = "snm_warning_undefined")
  cuts <- cbind(1, rows$x) %*% matrix(coef(fit), 2)
  crossed <- paste0("out of order in row ", which(apply(cuts, 1, is.unsorted)), ".")
  expect_match(conditionMessage(warned), crossed, fixed = TRUE)
  expect_error(predict(fit), crossed, fixed = TRUE, class = "snm_error_not_finite")
  expect_error(
    snm_fit(model, rows, start = c(c1 = 1, k1 = 0, c2 = 0, k2 = 0, c3 = 2, k3 = 0)),
    "out of order in rows 1, 2", class = "snm_error_start"
  )
  stepped <- answer(list(~first, ~second, ~ second + exp(c3)), define = list(
    first = ~ c1 + k1 * x, second = ~ first + exp(c2 + k2 * x)
  ), start = c(c2 = 0, k2 = 0, c3 = 0))
  expect_gte(min(predict(expect_no_warning(snm_fit(stepped, rows)))), 0)
})

test_that("a person's column that varies within a situation is named", {
  rows <- transform(yogurt, size = id %% 3)
  fit_with <- function(formula) snm_fit(formula, rows, situation = ~obsID, alternative = ~brand)
  expect_no_warning(fit_with(choice ~ price | size))
  expect_no_warning(fit_with(choice ~ feat | poly(size, 2)))
  expect_no_warning(fit_with(choice ~ feat | 1 | price))
  rows$size[10] <- 7
  expect_warning(fit_with(choice ~ price | size), "`size`.*situation 3\\.",
    class = "snm_warning_varies"
  )
})

test_that("a covariance prior that does not suit a column's units is named", {
  skip_on_cran()
  rows <- withr::with_seed(13, {
    rows <- data.frame(id = rep(1:100, each = 10), size = 20 * sample(-4:4, 1000, TRUE))
    rows$q <- rnorm(1000)
    gap <- rnorm(100, -0.025, 0.0175)[rows$id] * rows$size + rnorm(100, 1, 0.7)[rows$id] * rows$q
    transform(rows, y = ifelse(gap + rlogis(1000) > 0, "a", "b"))
  })
  model <- snm_model(list(a = ~ b * size + k * q, b = ~0), ~y,
    random = c(b = "normal", k = "normal"), correlated = TRUE
  )
  cautions <- function(rows, prior) {
    posterior <- short_posterior(model, rows, panel = ~id, priors = list(.covariance = prior))
    grep("overrides the data", posterior$cautions, value = TRUE)
  }
  wishart <- snm_prior("inverse_wishart", 5, 5)
  expect_match(cautions(rows, wishart), "deviation of `b`, which")
  expect_length(cautions(rows, snm_prior("lkj")), 0)
  expect_length(cautions(transform(rows, size = size / 160), wishart), 0)
})

test_that("correlated coefficients are identified, unless a person's dummy has one", {
  dependent <- function(model, rows) {
    draft <- snmchoice:::draft_spec(model, ~id, NULL, snm_draws())
    selection <- snmchoice:::new_selection()
    problem <- snmchoice:::open_problem(draft, rows, selection, snm_control(), list())
    problem$parameters <- snmchoice:::with_start(problem$parameters, NULL)
    groups <- snmchoice:::simulated_dependence(problem, problem$parameters$start)
    problem$parameters$names[unlist(groups)]
  }
  expect_length(dependent(panel_cases()$electricity_correlated$model, electricity), 0)
  # Two groups have two variances, and the factor has three elements for them.
  grouped <- snm_model(list(a = ~ k + g * (id %% 2) + b * X1, b = ~0), ~y, c(a = 1, b = 2),
    random = c(k = "normal", g = "normal", b = "normal"), correlated = c("k", "g")
  )
  expect_setequal(dependent(grouped, components), c("sd_g", "chol_k_g"))
})

test_that("the bootstrap says why its replicates failed", {
  rows <- transform(components, rare = seq_along(y) %in% c(which(y == 1)[1:2], which(y == 2)[1]))
  fit <- snm_fit(with_components(~ b * X1 + g * rare, ~0), rows)
  expect_warning(withr::with_seed(1, snm_bootstrap(fit, 20)), "`g` run to infinity",
    class = "snm_warning_bootstrap"
  )
})

test_that("cross-validation shows what its converged fits warned of", {
  model <- with_components(~ b * X1 + s * draw("a"), ~0)
  draws <- snm_draws(16, "adaptive", tolerance = 1e-4)
  fit <- suppressWarnings(snm_fit(model, components, panel = ~id, draws = draws))
  expect_warning(held_out <- snm_validate(fit, ~ id %% 2), "^In fold 0, and likewise in fold 1",
    class = "snm_warning_draws"
  )
  expect_true(all(held_out$converged))
})
