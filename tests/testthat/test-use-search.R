rows <- long_choices(300, -1.5 * log(price) + 0.6 * x)
specify <- function(cost = ~price, extra = ~0, ...) {
  snm_model(~ b * cost + b_x * x + extra, ~chosen,
    situation = ~task, alternative = ~alt, define = list(cost = cost, extra = extra), ...
  )
}
nest <- list(ab = snm_nest(~mu, c("a", "b")))
vary <- list(
  cost = list(
    linear = NULL, log = list(define = list(cost = ~ log(price))),
    box_cox = list(define = list(cost = ~ boxcox(price, lambda)), start = c(b = 0, lambda = 1))
  ),
  noise = list(no = NULL, yes = list(define = list(extra = ~ b_noise * noise))),
  nests = list(none = NULL, ab = list(nests = nest))
)
on_its_own <- function(row, data = rows, ...) {
  model <- specify(
    list(linear = ~price, log = ~ log(price), box_cox = ~ boxcox(price, lambda))[[row$cost]],
    if (row$noise == "yes") ~ b_noise * noise else ~0,
    nests = if (row$nests == "ab") nest, start = if (row$cost == "box_cox") c(b = 0, lambda = 1)
  )
  snm_fit(model, data, ...)
}
found <- snm_search(specify(), rows, cluster = ~id, vary = vary, workers = 1)
figures <- function(search) as.list(search)[names(search)]

test_that("each row equals a fit on its own, and the true specification wins", {
  expect_named(found, c(
    names(vary), "loglik", "parameters", "AIC", "BIC", "converged", "pareto", "reason", "warning"
  ))
  expect_identical(nrow(unique(found[names(vary)])), 12L)
  fits <- lapply(1:12, function(i) on_its_own(found[i, ], cluster = ~id))
  expect_close(
    as.matrix(found[c("loglik", "parameters", "AIC", "BIC")]),
    t(sapply(fits, function(fit) c(fit$loglik, length(coef(fit)), AIC(fit), BIC(fit)))), 1e-6
  )
  expect_false(is.unsorted(found$BIC))
  expect_identical(unlist(found[1, 1:3], use.names = FALSE), c("log", "no", "none"))
  beats <- outer(1:12, 1:12, function(i, j) {
    gain <- round(found$loglik[j] - found$loglik[i], 6)
    saved <- found$parameters[i] - found$parameters[j]
    gain >= 0 & saved >= 0 & (gain > 0 | saved > 0)
  })
  expect_identical(found$pareto, rowSums(beats) == 0)

  reloaded <- unserialize(serialize(found, NULL))
  at <- which(found$nests == "none")[4]
  best <- snm_refit(subset(reloaded, nests == "none"), 4)
  expect_same_fit(best, fits[[at]], "cluster")
  expect_length(coef(update(best, fixed = c(b_x = 0), subset = id > 3)), found$parameters[at] - 1)
  expect_error(snm_refit(found, 13), class = "snm_error_argument")
  expect_error(snm_refit(found["BIC"]), class = "snm_error_argument")
  withr::local_pdf(NULL)
  expect_setequal(plot(found)$BIC, found$BIC[found$pareto])
  expect_output(print(found), "12 of 12 combinations.*2 more rows")
})

test_that("workers change no bit, see what formulas captured, and may die", {
  skip_on_cran()
  expect_identical(
    figures(snm_search(specify(), rows, cluster = ~id, vary = vary, workers = 2)), figures(found)
  )
  cluster <- parallel::makePSOCKcluster(2)
  withr::defer(for (i in 1:2) stop_worker(cluster[i]))
  pids <- unlist(parallel::clusterCall(cluster, Sys.getpid))
  powers <- lapply(stats::setNames(nm = (1:30) / 10), function(power) {
    bend <- function(x) x^power
    list(define = list(cost = ~ bend(price), extra = ~ k * noise * .env$power))
  })
  search <- function(...) snm_search(specify(), rows, vary = list(power = powers), ...)
  second <- pids[2]
  is_remote <- function(fit) if (Sys.getpid() == second) quit("no") else Sys.getpid() == pids[1]
  remote <- search(workers = cluster, rule = is_remote)
  expect_true(all(remote$meets_rule))
  expect_identical(remote$loglik, search(workers = 1)$loglik)
  expect_close(
    remote$loglik[remote$power == "2"], snm_fit(specify(~ price^2, ~ k * noise), rows)$loglik, 1e-6
  )
})

test_that("options merge by name, and leave out what belongs to other combinations", {
  base <- specify(~ boxcox(price, lambda), start = c(b = 0, lambda = 1), fixed = c(b_x = 0))
  merged <- function(...) {
    options <- list(...)
    model_variant(base, options, names_in_variants(base, options))
  }
  expect_named(merged(list(define = list(cost = ~price)))$start, "b")
  expect_named(merged(list(start = c(lamda = 1)))$start, c("b", "lambda", "lamda"))
  expect_identical(merged(list(fixed = c(b = 1)), list(fixed = list(b_x = NULL)))$fixed, c(b = 1))
  expect_length(merged(list(fixed = NULL))$fixed, 0)
  helped <- merged(list(define = list(cost = ~ log(dear), dear = ~ price + 1)))
  expect_lt(match("dear", names(helped$define)), match("cost", names(helped$define)))
  drawn <- list(define = list(extra = ~ s * x * draw("u")))
  expect_true(has_draws(merged(drawn)))
  expect_false(has_draws(merged(drawn, list(define = list(extra = ~0)))))
})

test_that("a failure is a row with its reason, and a rule ranks those that break it last", {
  odd <- list(term = list(
    none = NULL, typo = list(define = list(extra = ~ k * log(nois))),
    twice = list(define = list(extra = ~ k * x)), bad_nest = list(nests = list(n = "a")),
    other = list(choice = ~ x == ave(x, task, FUN = max)), noise = vary$noise$yes
  ))
  sign <- sign(coef(snm_fit(specify(extra = ~ b_noise * noise), rows))[["b_noise"]])
  search <- function(...) snm_search(specify(), rows, vary = odd, criterion = "AIC", ...)
  table <- search(rule = ~ b < 0 && b_noise * .env$sign < 0)
  expect_identical(table$term[1:3], c("none", "noise", "twice"))
  expect_identical(table$meets_rule[1:2], c(TRUE, FALSE))
  expect_identical(table$pareto, 1:6 == 1)
  reasons <- stats::setNames(table$reason, table$term)
  expect_match(reasons[["typo"]], "nois")
  expect_match(reasons[["twice"]], "identified")
  expect_match(reasons[["bad_nest"]], "snm_nest")
  expect_match(reasons[["other"]], "other answers")
  expect_error(snm_refit(table[table$term == "typo", ]), "nois", class = "snm_error")
  expect_warning(search(rule = ~ bb < 0), "bb", class = "snm_warning_name")
  expect_warning(search(rule = function(fit) FALSE), "meets", class = "snm_warning_search")
  expect_warning(search(rule = function(fit) 1), "TRUE or FALSE", class = "snm_warning_search")
  for (bad in list(
    list(), list(list(a = NULL)), list(a = list(NULL)), list(BIC = list(a = NULL)),
    list(a = list(b = ~x)), list(a = list(b = list(defin = 1)))
  )) {
    expect_error(snm_search(specify(), rows, vary = bad), class = "snm_error_argument")
  }
  expect_error(search(folds = 3), class = "snm_error_argument")
  expect_error(search(clustr = ~id), "clustr", class = "snm_error_argument")
})

test_that("all rows use the same situations, even where only a combination meets a gap", {
  rows$noise[c(5, 40)] <- NA
  rows$fare <- replace(rows$price, 100, NA)
  gaps <- list(
    source = lapply(c(price = ~price, fare = ~fare), function(x) list(define = list(own = x))),
    cost = list(plain = NULL, own = list(define = list(cost = ~ log(own)))), noise = vary$noise
  )
  expect_message(
    table <- snm_search(specify(), rows, na.action = na.omit, subset = task > 1, vary = gaps),
    "9 rows"
  )
  complete <- rows[!rows$task %in% c(1, 2, 14, 34), ]
  plain <- table$loglik[table$cost == "plain" & table$noise == "no"]
  expect_close(plain, snm_fit(specify(), complete)$loglik, 1e-6)
  expect_identical(nobs(snm_refit(table, 8)), 296L)
  expect_match(snm_search(specify(), rows, vary = vary[2])$reason[2], "missing in rows 5, 40")
  drawn <- snm_search(specify(), rows,
    subset = task %in% sample(300, 200), vary = list(same = list(a = NULL, b = NULL))
  )
  expect_close(drawn$loglik[1], drawn$loglik[2], 1e-6)
})

test_that("an interrupt keeps what is done", {
  calls <- new.env()
  calls$n <- 0
  stop_at_fourth <- function(fit) {
    assign("n", calls$n + 1, calls)
    if (calls$n == 4) signalCondition(structure(list(), class = c("interrupt", "condition")))
    TRUE
  }
  expect_warning(
    table <- snm_search(specify(), rows, vary = vary, rule = stop_at_fourth, workers = 1),
    "after 3 of 12",
    class = "snm_warning_interrupted"
  )
  expect_close(table$loglik, found$loglik[found$noise == "no" & found$nests == "none"], 1e-6)
})

test_that("a formula's terms vary, on shards too, and validation ranks as snm_validate() does", {
  terms <- list(x = list(no = NULL, yes = list(formula = . ~ . + x)), nests = vary$nests)
  search <- function(data, ...) {
    snm_search(chosen ~ log(price) | 0, data,
      situation = ~task, alternative = ~alt, weights = w, vary = terms, ...
    )
  }
  table <- search(rows, criterion = "validation", folds = ~ id %% 2)
  fit <- snm_fit(chosen ~ log(price) + x | 0, rows, weights = w, situation = ~task)
  at <- which(table$x == "yes" & table$nests == "none")
  by_fold <- snm_validate(fit, ~ id %% 2)
  expect_same_fit(snm_refit(table, at), fit)
  expect_close(table$validation[at], sum(by_fold$loglik), 1e-6, relative = TRUE)
  expect_false(is.unsorted(-table$validation))
  expect_close(logLik(snm_refit(table, at), rows), fit$loglik, 1e-9, relative = TRUE)
  skip_on_cran()
  sharded <- search(
    shards_of(split(rows, rows$id %% 2)), criterion = "validation", folds = ~ id %% 2
  )
  expect_close(sort(sharded$validation), sort(table$validation), 1e-5, relative = TRUE)
})

test_that("the exponent of a term that hardly matters does not follow a neighbour astray", {
  skip_on_cran()
  bent <- list(define = list(extra = ~ g * boxcox(exp(noise), m)), start = c(g = 0, m = 1))
  options <- list(cost = vary$cost, noise = c(vary$noise["no"], bent = list(bent)))
  for (seed in 6:10) {
    data <- long_choices(300, -log(price) + 0.1 * noise, seed)
    table <- suppressWarnings(snm_search(specify(), data, vary = options)) # as its fits do
    own <- vapply(seq_len(nrow(table)), function(i) {
      at <- mapply(match, table[i, 1:2], lapply(options, names))
      suppressWarnings(snm_fit(variant_at(attr(table, "space"), at)$model, data))$loglik
    }, 0)
    expect_close(table$loglik, own, 1e-5)
  }
})

test_that("a mixture's row is its own default fit", {
  skip_on_cran()
  kinds <- list(kind = list(logit = NULL, mixed = list(random = c(b = "normal"))))
  table <- snm_search(specify(), rows, panel = ~id, vary = kinds)
  expect_identical(
    table$loglik[table$kind == "mixed"],
    snm_fit(specify(random = c(b = "normal")), rows, panel = ~id)$loglik
  )
})

test_that("within a budget it finds the true terms among 65,536 combinations", {
  skip_on_cran()
  names <- paste0("v", 1:16)
  terms <- lapply(stats::setNames(nm = names), function(name) {
    list(no = list(fixed = stats::setNames(0, paste0("b_", name))), yes = NULL)
  })
  model <- snm_model(
    reformulate(paste0("b_", names, " * ", names)), ~chosen,
    situation = ~task
  )
  terms$v1 <- rev(terms$v1)
  for (seed in 1:3) {
    withr::local_seed(seed)
    data <- data.frame(task = rep(1:1500, each = 2), matrix(rnorm(48000), 3000))
    names(data)[-1] <- names
    true <- c(1, sample(2:16, 5))
    score <- 0.4 * rowSums(data[names[true]]) - log(rexp(3000))
    data$chosen <- score == ave(score, data$task, FUN = max)
    table <- snm_search(model, data, vary = terms, budget = 45, workers = 1)
    expect_identical(nrow(unique(table[names])), 45L)
    expect_setequal(which(table[1, names] == "yes"), true)
  }
})

test_that("the order of combinations covers them all, one change at a time", {
  for (sizes in list(1, 4, c(2, 3, 1, 3), c(3, 2, 2))) {
    order <- do.call(rbind, in_gray_order(sizes))
    expect_identical(nrow(unique(order)), as.integer(prod(sizes)))
    expect_true(all(t(order) >= 1 & t(order) <= sizes))
    expect_true(all(rowSums(order[-1, , drop = FALSE] != order[-nrow(order), , drop = FALSE]) == 1))
  }
})

test_that("classes are chosen by persons in one call, which shows what its fits warned of", {
  warned <- expect_warning(
    found <- snm_search(yogurt_model(), yogurt,
      panel = ~id, vary = list(classes = c(1, 2, 4)), criterion = "CAIC_persons", workers = 1
    ),
    "^In row 1: .*no optimum", class = "snm_warning_optima"
  )
  expect_identical(found$classes, c("4", "2", "1"))
  expect_equal(found$BIC_persons, found$parameters * log(100) - 2 * found$loglik)
  expect_equal(found$CAIC_persons, found$BIC_persons + found$parameters)
  expect_identical(is.na(found$warning), c(FALSE, TRUE, TRUE))
  expect_output(print(found), "Rows with a `warning`: 1")
})
