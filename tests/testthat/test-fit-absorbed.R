absorb_data <- destination_data(400, 8, seed = 3)
absorb_axis <- destination_data(600, 26, seed = 4)

test_that("absorbed constants give the fit of constants that are written out", {
  utility <- ~ b_time * time + b_rich * time * income + b_home * (zone == home)
  for (data in list(absorb_data, absorb_axis)) {
    expect_as_written_out(data$tables, utility, ~to, fit = list(cluster = ~person))
    expect_as_written_out(data$long, utility, ~chosen,
      situation = ~trip, alternative = ~zone, fit = list(weights = quote(w))
    )
    expect_as_written_out(data$tables, ~ b_time * time + log(shops + exp(g) * offices), ~to,
      column = "district", start = c(g = 0)
    )
  }
})

test_that("constants are absorbed under nests", {
  utility <- ~ b_time * time + b_home * (zone == home)
  expect_as_written_out(absorb_axis$tables, utility, ~to,
    nests = list(district = snm_nest(by = ~district, scale = ~mu))
  )
  zones <- as.character(sort(absorb_data$zones$zone))
  expect_as_written_out(absorb_data$long, utility, ~chosen,
    situation = ~trip, alternative = ~zone, fixed = c(mu = 2.5),
    nests = list(
      a = snm_nest(~mu, zones[1:3]), b = snm_nest(1.5, c("a", zones[4])),
      c = snm_nest(~mu, zones[5:6])
    )
  )
})

test_that("constants are absorbed under draws and classes", {
  utility <- ~ b_time * time + b_home * (zone == home)
  for (data in list(absorb_data, absorb_axis)) {
    expect_as_written_out(data$tables, utility, ~to,
      random = c(b_time = "normal"), lower = c(sd_b_time = 0),
      fit = list(panel = ~person, draws = snm_draws(32))
    )
  }
  expect_as_written_out(absorb_data$tables, utility, ~to,
    classes = list(a = snm_class(~0), b = snm_class(~share, b_time = ~b_other)),
    start = c(b_time = -0.1, b_other = 0), fit = list(panel = ~person)
  )
})

test_that("constants are absorbed under cross-nests", {
  zones <- as.character(sort(absorb_data$zones$zone))
  shared <- function(share, others) c(stats::setNames(list(share), zones[1]), as.list(others))
  ones <- function(names) stats::setNames(rep(1, length(names)), names)
  expect_as_written_out(absorb_data$long, ~ b_time * time, ~chosen,
    situation = ~trip, alternative = ~zone, fixed = c(mu = 1.8),
    nests = list(
      a = snm_nest(~mu, shared(0.3, ones(zones[2:4]))),
      b = snm_nest(1.3, shared(0.7, ones(zones[5:7])))
    )
  )
})

origin_counts <- function(n = 30, seed = 1) {
  withr::local_seed(seed)
  counts <- expand.grid(zone = seq_len(n), home = seq_len(n))
  counts$time <- runif(n^2, 1, 20)
  counts$district <- counts$zone %% 4
  counts$n <- rpois(n^2, exp(2 + rnorm(n)[counts$zone] + rnorm(n)[counts$home] - counts$time / 8))
  counts
}

test_that("counts give what a Poisson regression with two sets of constants does", {
  counts <- origin_counts()
  counts <- counts[-seq(5, 900, 17), ]
  fits <- expect_as_written_out(counts, ~ b * time + b_log * log(time), snm_counts(~n),
    situation = ~home, alternative = ~zone
  )
  poisson <- glm(n ~ time + log(time) + factor(zone) + factor(home), poisson, counts,
    control = list(epsilon = 1e-12)
  )
  expect_close(unname(coef(fits$absorbed)), unname(coef(poisson)[2:3]), 1e-7)
  expect_close(unname(vcov(fits$absorbed)), unname(vcov(poisson)[2:3, 2:3]), 1e-6, relative = TRUE)
  expect_close(AIC(fits$absorbed), AIC(fits$written), 1e-6)
  expect_close(BIC(fits$absorbed), BIC(fits$written), 1e-6)
  expect_as_written_out(counts, ~ b * time, snm_counts(~n),
    situation = ~home, alternative = ~zone, nests = list(n = snm_nest(1.4, by = ~district))
  )
})

test_that("a formula takes absorb, and shards give the fit in memory", {
  long <- absorb_data$long
  long <- long[long$zone != 103 | long$trip > 200 | long$to == 103 & long$trip > 400, ]
  long <- long[ave(long$chosen, long$trip) > 0, ]
  fit_to <- function(data) {
    snm_fit(chosen ~ time | 0, data, situation = ~trip, alternative = ~zone, absorb = ~zone)
  }
  whole <- fit_to(long)
  files <- file.path(withr::local_tempdir(), c("a.rds", "b.rds"))
  Map(saveRDS, split(long, long$trip > 200), files)
  parts <- fit_to(snm_shards(files))
  expect_close(parts$absorbed, whole$absorbed, 1e-6)
  expect_close(vcov(parts, "robust"), vcov(whole, "robust"), 1e-6, relative = TRUE)
  expect_close(predict(parts, long), predict(whole), 1e-6)
})

test_that("a value that nobody chose is unavailable", {
  data <- absorb_axis
  unwanted <- data$zones$zone[1:2]
  model <- snm_model(~ b * time, ~to, absorb = ~zone)
  expect_message(
    fit <- snm_fit(model, data$tables, subset = !to %in% unwanted), "Nobody chose 2",
    class = "snm_message_absorb"
  )
  long <- data$long[!data$long$to %in% unwanted & !data$long$zone %in% unwanted, ]
  written <- snm_fit(chosen ~ time, long, situation = ~trip, alternative = ~zone)
  expect_identical(unname(fit$absorbed[as.character(unwanted)]), c(-Inf, -Inf))
  expect_close(AIC(fit), AIC(written), 1e-6)
  expect_close(fit$totals[["null_loglik"]], written$totals[["null_loglik"]], 1e-6)
  expect_identical(max(predict(fit)[, as.character(unwanted)]), 0)
})

test_that("a term that the constants absorb is named, and leaves the others right", {
  model <- snm_model(~ b * time + b_size * log(shops), ~to, absorb = ~zone)
  expect_warning(fit <- snm_fit(model, absorb_axis$tables), "`b_size`.*regress `fit\\$absorbed`",
    class = "snm_warning_identification"
  )
  without <- snm_fit(update(model, utilities = ~ b * time), absorb_axis$tables)
  expect_close(vcov(fit)["b", "b"], vcov(without)[1], 1e-6, relative = TRUE)
  expect_true(is.na(vcov(fit)["b_size", "b_size"]))
})

test_that("sets that share no alternative each have a reference", {
  data <- destination_data(900, 6, markets = 3, seed = 2)
  long <- transform(data$long, cell = paste(zone, market, sep = ":"))
  references <- tapply(long$cell, long$market, min)
  long$cell[long$cell %in% references] <- "(reference)"
  written <- snm_fit(
    snm_model(~ b * time + asc * cell, ~chosen, situation = ~trip, alternative = ~zone), long
  )
  for (on_tables in c(TRUE, FALSE)) {
    model <- snm_model(~ b * time, ~chosen, situation = ~trip, absorb = ~ zone:market)
    fit <- if (on_tables) {
      snm_fit(snm_model(~ b * time, ~to, absorb = ~ zone:market), data$tables)
    } else {
      snm_fit(model, long)
    }
    expect_setequal(names(which(fit$absorbed == 0)), references)
    expect_close(unname(fit$absorbed[fit$absorbed != 0]), unname(coef(written)[-1]), 1e-5)
    expect_close(AIC(fit), AIC(written), 1e-6)
  }
})

test_that("an opt-out is the reference of absorbed constants", {
  long <- absorb_data$long
  first <- min(long$zone)
  long$time[long$zone == first] <- 0
  written <- snm_fit(chosen ~ time, long, situation = ~trip, alternative = ~zone)
  model <- snm_model(~ b * time, ~chosen,
    situation = ~trip, alternative = ~zone, opt_out = "none", absorb = ~zone
  )
  fit <- snm_fit(model, long[long$zone != first, ])
  expect_close(unname(fit$absorbed), unname(coef(written)[names(coef(written)) != "time"]), 1e-5)
  expect_close(AIC(fit), AIC(written), 1e-6)
})

test_that("what cannot be absorbed is refused by name", {
  long <- absorb_data$long
  model <- snm_model(~ b * time, ~chosen, situation = ~trip, absorb = ~kind)
  refuses <- function(call, pattern, class = "unsupported") {
    expect_error(call, pattern, class = paste0("snm_error_", class))
  }
  refuses(update(model, absorb = ~ kind + district), "one set")
  refuses(update(model, choice = snm_ranking(~rank)), "rank")
  refuses(update(model, errors = "independent_probit"), "probit")
  refuses(snm_fit(model, long, method = "sgd"), "sgd")
  refuses(snm_posterior(model, long), "snm_posterior")
  refuses(snm_objective(model, long), "snm_objective")
  refuses(snm_benchmark(model, long), "snm_benchmark")
  refuses(snm_fit(update(model, absorb = ~ replace(kind, 3, NA)), long), "row 3", "missing")
  by_trip <- snm_model(~ b * time, ~to, absorb = ~group)
  refuses(snm_fit(by_trip, absorb_data$tables), "describe the alternatives", "absorb")
  refuses(predict(snm_fit(model, long), transform(long, kind = "new")), "`new`", "level")
})

test_that("a value that is always chosen is named", {
  long <- absorb_data$long
  long$kind[long$chosen & long$trip <= 3] <- "sure"
  model <- snm_model(~ b * time, ~chosen, situation = ~trip, absorb = ~kind)
  expect_warning(snm_fit(model, long), "`sure`.*infinity", class = "snm_warning_separation")
})

test_that("a model with hundreds of constants is told of absorb", {
  counts <- origin_counts(210)[1:2100, ]
  objective <- function(utility) {
    model <- snm_model(utility, snm_counts(~n), situation = ~home, alternative = ~zone)
    snm_objective(model, counts)
  }
  expect_message(objective(~ b * time + asc * factor(zone)), "209 constants.*absorb")
  expect_silent(objective(~ b * time + asc * factor(district)))
})

test_that("products in markets are measured from the outside good, if anybody chose it", {
  withr::local_seed(1)
  long <- expand.grid(product = 0:3, buyer = seq_len(1200))
  long$market <- long$buyer %% 8
  long$x <- rnorm(nrow(long)) * (long$product > 0)
  utility <- long$x + 2 * (long$product > 0) - log(rexp(nrow(long)))
  long$chosen <- utility == ave(utility, long$buyer, FUN = max)
  long$cell <- ifelse(long$product == 0, "(none)", paste0(long$product, ":", long$market))
  model <- snm_model(~ b * x, ~chosen,
    situation = ~buyer, alternative = ~product, opt_out = "0", absorb = ~ product:market
  )
  written <- snm_fit(snm_model(~ b * x + asc * cell, ~chosen, situation = ~buyer), long)
  fit <- snm_fit(model, long)
  expect_close(sort(unname(fit$absorbed)), sort(unname(coef(written)[-1])), 1e-5)

  left <- long$buyer[long$chosen & long$product == 0 & long$market == 5]
  long <- long[!long$buyer %in% left, ]
  expect_warning(fit <- snm_fit(model, long), "`1:5`.*`product:market`.*infinity")
  closed <- snm_fit(update(model, available = list("0" = ~ market != 5)), long)
  expect_close(vcov(fit), vcov(closed), 1e-6, relative = TRUE)
})
