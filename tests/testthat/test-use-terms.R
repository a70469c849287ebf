withr::local_options(warnPartialMatchDollar = FALSE)
rows <- long_choices(300, -0.6 * price + 0.5 * x + (alt == "b") * rich)
full <- fit_long(chosen ~ log(price) + x * grade | rich, rows)
free <- snm_fit(
  snm_model(~ b * price + b_x * x + k * (alt == "b"), ~chosen,
    situation = ~task, alternative = ~alt, nests = list(ab = snm_nest(~mu, c("a", "b"))),
    lower = c(mu = 0.1)
  ), rows
)
peer_terms <- ~ log(price) + x * grade + alt + I(rich * (alt == "b")) + I(rich * (alt == "c"))

test_that("a formula's terms, frame, design and weights are R's and mlogit's", {
  expect_setequal(labels(terms(full)), c("log(price)", "x", "grade", "x:grade", "rich"))
  some <- snm_fit(chosen ~ log(price) + x * grade | segment | noise, rows,
    situation = ~task, alternative = ~alt, subset = task > 20, weights = w
  )
  kept <- rows[rows$task > 20, ]
  frame <- model.frame(some)
  expect_identical(rownames(frame), rownames(kept))
  expect_identical(unname(model.response(frame)), kept$chosen)
  expect_identical(frame[["log(price)"]], log(kept$price))
  expect_identical(model.weights(frame), kept$w)
  expect_identical(weights(some), kept$w)
  expect_null(weights(full))
  design <- model.matrix(some)
  expect_close(design %*% coef(some), predict(some, type = "utility"), 1e-12)
  expect_identical(
    c("1", labels(terms(some)))[attr(design, "assign") + 1],
    rep(
      c("1", "log(price)", "x", "grade", "x:grade", "segment", "noise"), c(2, 1, 1, 2, 2, 4, 3)
    )
  )
  skip_if_not_installed("mlogit")
  indexed <- dfidx::dfidx(kept, idx = c("task", "alt"))
  peer <- model.matrix(mlogit::mlogit(chosen ~ log(price) + x * grade | segment | noise, indexed))
  expect_close(design, peer[, colnames(design)], 1e-14)
})

test_that("a term is known by its variables, not by how its name starts", {
  rows$gradehigh <- rows$noise
  fit <- fit_long(chosen ~ poly(x, 2) + gradehigh + grade + price | 0, rows, fixed = c(gradehi = 0))
  expect_identical(attr(model.matrix(fit), "assign"), c(1L, 1L, 2L, 3L, 3L, 4L))
  expect_length(update(fit, . ~ . - grade)$fixed, 0)
  expect_named(update(fit, . ~ . - gradehigh)$fixed, "gradehi")
})

test_that("a free-form model has a design if it is linear, and says that it has no terms", {
  expect_error(terms(free), "drop1", class = "snm_error_unsupported")
  expect_close(model.matrix(free), cbind(rows$price, rows$x, rows$alt == "b"), 1e-14)
  expect_named(model.frame(free), c("price", "x", "alt", "chosen", "task"), ignore.order = TRUE)
  wide <- case_rows(outcome_cases()$counts, 30)
  design <- model.matrix(snm_fit(outcome_cases()$counts$make(), wide))
  expected <- c(t(offer_utilities(wide, 1, 0)))
  expect_close(design[, "b"], expected[is.finite(expected)], 1e-14)
  expect_identical(rownames(design), paste0(rep(1:30, each = 4), ".", goods)[is.finite(expected)])
  curved <- update(free, utilities = ~ b * price^lambda, start = c(b = -1, lambda = 1))
  expect_error(model.matrix(curved), "linear", class = "snm_error_unsupported")
})

test_that("update() gives its call, and removes a term from any part", {
  fit <- snm_fit(chosen ~ price + x | rich, rows, situation = ~task, alternative = ~alt)
  call <- update(fit, . ~ . - rich, cluster = ~id, evaluate = FALSE)
  expect_identical(call[[1]], quote(snm_fit))
  expect_same_fit(eval(call), fit_long(chosen ~ price + x, rows, cluster = ~id), "cluster")
  expect_identical(update(fit, data = absent, evaluate = FALSE)$data, quote(absent))
  mixed <- snm_fit(chosen ~ price + x | 0, rows,
    situation = ~task, alternative = ~alt, panel = ~id, draws = snm_draws(16), correlated = TRUE,
    random = c(price = "normal", x = "normal"), start = c(sd_price = 0.2, chol_price_x = 0.1)
  )
  expect_named(coef(eval(update(mixed, . ~ . - price, evaluate = FALSE))), c("x", "sd_x"))
  expect_identical(drop1(mixed)$Df, c(NA, 3, 3))
})

test_that("drop1(), add1() and step() test terms as a conditional logit does", {
  loglik <- function(change) peer_logit(update(peer_terms, change), rows)$loglik[2]
  changes <- c(~ . - log(price), ~ . - x:grade, ~ log(price) + x * grade + alt)
  ratios <- 2 * (loglik(~.) - vapply(changes, loglik, 0))
  table <- drop1(full, test = "Chisq")[c("log(price)", "x:grade", "rich"), ]
  expect_close(table$LRT, ratios, 1e-5)
  expect_identical(table$Df, c(1, 2, 2))
  expect_close(table$AIC, AIC(full) + ratios - 2 * table$Df, 1e-5)
  expect_close(table[["Pr(>Chi)"]], pchisq(ratios, table$Df, lower.tail = FALSE), 1e-6)
  expect_identical(rownames(drop1(full, ~rich)), c("<none>", "rich"))
  expect_error(drop1(full, "rch"), "rich", class = "snm_error_name")

  fit <- snm_fit(chosen ~ price + noise | rich, rows, situation = ~task, alternative = ~alt)
  larger <- fit_long(chosen ~ price + noise + x | rich, rows)
  expect_close(add1(fit, ~ . + x, "Chisq")$LRT[2], 2 * (larger$loglik - fit$loglik), 1e-6)
  best <- step(fit, list(upper = ~ . + x), trace = 0, k = log(300))
  expect_setequal(labels(terms(best)), c("price", "x", "rich"))
  weighted <- fit_long(chosen ~ price + x | 0, rows, weights = w)
  expect_close(
    drop1(weighted, "x", "Chisq")$LRT[2], anova(update(weighted, . ~ price), weighted)$Chisq[2],
    1e-9
  )
})

test_that("lmtest and car test by term", {
  skip_on_cran()
  for (package in c("lmtest", "car")) skip_if_not_installed(package)
  peer <- peer_logit(peer_terms, rows)
  at <- grep("rich", names(coef(peer)))
  wald <- drop(coef(peer)[at] %*% solve(peer$var[at, at], coef(peer)[at]))
  ratio <- 2 * (peer$loglik[2] - peer_logit(~ log(price) + x * grade + alt, rows)$loglik[2])
  for (term in list("rich", . ~ . - rich, match("rich", labels(terms(full))))) {
    expect_close(lmtest::lrtest(full, term)$Chisq[2], ratio, 1e-5)
    expect_close(lmtest::waldtest(full, term)$Chisq[2], wald, 1e-3)
  }
  expect_named(coef(update(full, . ~ 1 | 1)), c("(Intercept):b", "(Intercept):c"))
  expect_identical(lmtest::lrtest(full)[["#Df"]], c(10, 2))
  small <- update(full, . ~ . - rich)
  for (test in c("Chisq", "F")) {
    ours <- lmtest::waldtest(small, full, vcov = sandwich::sandwich, test = test)
    theirs <- lmtest::waldtest.default(small, full, vcov = sandwich::sandwich, test = test)
    expect_equal(ours, theirs, tolerance = 1e-10)
  }
  for (type in 2:3) {
    theirs <- suppressMessages(car::Anova(peer, type = type, test.statistic = "Wald"))
    shared <- c("log(price)", "x", "grade", "x:grade")
    ours <- car::Anova(full, type = type)
    expect_close(ours[c(shared, "rich"), "Chisq"], c(theirs[shared, "Chisq"], wald), 1e-3, TRUE)
  }
  expect_error(
    lmtest::waldtest(small, fit_long(chosen ~ noise, rows)), class = "snm_error_comparison"
  )
  weighted <- update(full, data = rows, weights = w)
  expect_warning(lmtest::lrtest(weighted, "rich"), class = "snm_warning_comparison")
})

test_that("a free-form model is tested by parameter, with a nest's scale against 1", {
  for (package in c("lmtest", "car")) skip_if_not_installed(package)
  logit <- update(free, nests = NULL, lower = NULL)
  ratio <- 2 * (free$loglik - logit$loglik)
  z <- (coef(free) - c(0, 0, 0, 1)) / errors_of(free)
  expect_close(drop1(free, test = "Chisq")["mu", "LRT"], ratio, 1e-6)
  expect_close(lmtest::lrtest(free, "mu")$Chisq[2], ratio, 1e-6)
  expect_close(car::Anova(free)$Chisq, z^2, 1e-9)
  expect_close(lmtest::waldtest(logit, free)$Chisq[2], z[["mu"]]^2, 1e-9)
  expect_close(
    lmtest::waldtest(free, update(free, fixed = c(b = -1)))$Chisq[2],
    (coef(free)[["b"]] + 1)^2 / vcov(free)["b", "b"], 1e-9
  )
  expect_error(lmtest::lrtest(free), class = "snm_error_argument")
  rated <- outcome_cases()$ordered_logit
  expect_identical(rownames(car::Anova(snm_fit(rated$make(), case_rows(rated, 200)))), c("b", "k"))
})
