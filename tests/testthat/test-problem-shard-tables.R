data <- destination_data(n_zones = 20, markets = 3)
parts <- split(data$trips, data$trips$person %% 3)
in_order <- do.call(rbind, parts)
joined <- function(situations, ...) {
  snm_tables(situations, data$zones, ~zone,
    by = ~market, matrices = list(time = data$time, ...), origin = ~home
  )
}
whole <- joined(in_order)
sharded <- joined(shards_of(parts))
utility <- ~ b * time + c * (zone == home) + p * price / income + s * log(shops + exp(g) * offices)
model <- snm_model(utility, ~to, start = c(g = 0, s = 1))

test_that("situations in shards give the fit of the same tables in memory", {
  models <- list(
    model,
    snm_model(~ b * time * group + a * kind + p * scale(price), ~to, available = ~ time < 40),
    snm_model(~ b * time + p * price, ~to, nests = list(area = snm_nest(~mu, by = ~district))),
    snm_model(~ b * time + p * price, snm_ranking(list(~to, ~second))),
    to ~ log(time) + kind + price:group + price:factor(market) | 0
  )
  for (one in models) {
    fit <- function(source) snm_fit(one, source, weights = w, subset = y > 1, cluster = ~person)
    expect_same_fit(fit(sharded), fit(whole), "cluster")
  }
  mixed <- snm_model(~ b * time + p * price, ~to, random = c(b = "normal"))
  fit <- function(source) snm_fit(mixed, source, panel = ~person, draws = snm_draws(200))
  expect_same_fit(fit(sharded), fit(whole))
})

test_that("a fit on shards of tables forecasts, is updated and is validated", {
  scaled <- snm_model(~ b * time + p * scale(price) + s * log(shops), ~to)
  fits <- lapply(list(sharded, whole), function(source) snm_fit(scaled, source))
  fits[[1]] <- unserialize(serialize(fits[[1]], NULL))
  expect_alike <- function(of) expect_equal(of(fits[[1]]), of(fits[[2]]), tolerance = 1e-4)
  expect_alike(function(fit) unname(predict(fit)))
  dearer <- whole
  dearer$price <- dearer$price + (dearer$zone > 130)
  expect_alike(function(fit) snm_shares(fit, dearer))
  expect_alike(function(fit) vcov(fit, cluster = ~person, data = if (is.null(fit$shards)) whole))
  expect_alike(function(fit) coef(update(fit, snm_model(~ b * time, ~to))))
  expect_equal(snm_shares(fits[[2]], sharded), snm_shares(fits[[2]], whole))
  expect_alike(function(fit) {
    panel <- update(fit, panel = ~person, data = if (is.null(fit$shards)) whole else sharded)
    unlist(Filter(is.numeric, as.list(snm_validate(panel, 2))))
  })
})

test_that("a worker is sent the tables once, without the matrices that are not in use", {
  skip_on_cran()
  cluster <- parallel::makeCluster(1)
  withr::defer(parallel::stopCluster(cluster))
  expected <- snm_fit(model, whole)
  parallel::clusterCall(cluster, function(library) {
    loadNamespace("snmchoice", lib.loc = library)
    noting <- quote(if (!is.null(tables)) assign(tempfile("sent", ""), tables, globalenv()))
    suppressMessages(trace("serve_shards", noting, where = asNamespace("snmchoice"), print = FALSE))
    NULL
  }, own_library())
  remote <- joined(snm_shards(sharded$files, cluster), unused = data$time)
  expect_same_fit(snm_fit(model, remote), expected)
  sent <- parallel::clusterEvalQ(cluster, mget(ls(pattern = "sent")))[[1]]
  expect_length(sent, 1)
  expect_identical(lengths(sent[[1]]$columns[c("time", "unused")]), c(time = 400L, unused = 1L))
  expect_equal(snm_shares(expected, remote), snm_shares(expected))
})

test_that("faults in shards of tables are named with their file", {
  parts[[2]]$home[3] <- 7
  expect_error(snm_fit(model, joined(shards_of(parts))), "2.rds.*`home` is 7 in row 3")
  expect_error(snm_fit(model, joined(shards_of(list(parts[[1]][-3])))), "`origin` needs.*`home`")
  expect_error(
    snm_tables(shards_of(parts), data$zones, ~zone, ~market, list(time = data$time)), "`origin`"
  )
  for (term in expression(scale(income), rank(income * time), scale(income * time))) {
    expect_error(
      snm_fit(snm_model(eval(bquote(~ b * time * .(term))), ~to), sharded), "other rows",
      class = "snm_error_shards"
    )
  }
})
