# Trips to zones as tables, and as the long data that they stand for. Ids are neither 1, 2, ... nor
# in order. With `markets`, each has some of the zones, at prices of its own.
destination_data <- function(n_trips = 300, n_zones = 30, markets = 0, seed = 1) {
  withr::local_seed(seed)
  ids <- sample(100 + 3 * seq_len(n_zones))
  zones <- data.frame(
    zone = ids, shops = rlnorm(n_zones), offices = rlnorm(n_zones), x = runif(n_zones, 0, 10),
    district = sample(letters[1:5], n_zones, TRUE), kind = sample(c("a", "b", "c"), n_zones, TRUE),
    price = runif(n_zones)
  )
  time <- matrix(runif(n_zones^2, 1, 30), n_zones, dimnames = list(sample(ids), sample(ids)))
  trips <- data.frame(
    trip = seq_len(n_trips), person = rep(seq_len(n_trips / 5), each = 5),
    home = sample(ids, n_trips, TRUE), income = rlnorm(n_trips, 0, 0.4), y = runif(n_trips, 0, 10),
    group = sample(c("old", "young"), n_trips, TRUE), likes = sample(c("a", "b"), n_trips, TRUE),
    market = sample(max(markets, 1), n_trips, TRUE), w = rep(runif(n_trips / 5, 0.5, 2), each = 5)
  )
  if (markets) {
    zones <- merge(zones, data.frame(market = seq_len(markets)))
    zones <- zones[sample(nrow(zones), 0.8 * nrow(zones)), ]
    zones$price <- runif(nrow(zones))
  }
  long <- merge(trips, zones, by = if (markets) "market")
  long <- long[order(long$trip), ]
  long$time <- time[cbind(as.character(long$home), as.character(long$zone))]
  taste <- rnorm(n_trips / 5, -0.1, 0.07)[long$person]
  shock <- rnorm(n_trips * 5)[long$trip * 5 + 1 - match(long$district, letters)]
  long$utility <- taste * long$time - long$price + log(long$shops + 2 * long$offices) +
    (long$zone == long$home) + 2 * shock - log(rexp(nrow(long)))
  long$rank <- ave(-long$utility, long$trip, FUN = rank)
  long$chosen <- long$rank == 1
  trips$to <- long$zone[long$chosen]
  trips$second <- long$zone[long$rank == 2]
  long$to <- trips$to[long$trip]
  tables <- snm_tables(trips, zones, ~zone,
    by = if (markets) ~market, matrices = list(time = time), origin = ~home
  )
  list(trips = trips, zones = zones, time = time, long = long, tables = tables)
}

# One model for tables, for long data on the axis, and with a named utility for each zone, which is
# unrolled and so shares no loop with the others.
destination_models <- function(data, utility, ..., choices = list(~to, ~chosen)) {
  zones <- sort(unique(data$zones$zone))
  named <- stats::setNames(rep(list(utility), length(zones)), zones)
  list(
    tables = snm_model(utility, choices[[1]], ...),
    long = snm_model(utility, choices[[2]], situation = ~trip, alternative = ~zone, ...),
    named = snm_model(named, choices[[2]], situation = ~trip, alternative = ~zone, ...)
  )
}

# Their likelihoods, derivatives and probabilities agree at a point that is no optimum.
expect_same_likelihoods <- function(data, models, ...) {
  sources <- list(data$tables, data$long, data$long)
  objectives <- Map(function(model, source) snm_objective(model, source, ...), models, sources)
  start <- objectives$named$start
  x <- start + withr::with_seed(1, runif(length(start), 0.02, 0.1))
  for (objective in objectives[1:2]) {
    testthat::expect_identical(names(objective$start), names(start))
    for (what in c("loglik", "gradient", "hessian")) {
      expected <- objectives$named[[what]](x)
      expect_close(objective[[what]](x), expected, 1e-10 * max(abs(expected)))
    }
  }
}

# The fit with `absorb = ~ column` against the one with `asc * factor(column)`, which is returned.
expect_as_written_out <- function(source, utility, choice, ..., column = "zone", fit = list(),
                                  tolerance = 1e-6) {
  fit_with <- function(utility, ...) {
    control <- snm_control(tolerance = 1e-12)
    do.call(snm_fit, c(list(snm_model(utility, choice, ...), source, control = control), fit))
  }
  absorbed <- fit_with(utility, absorb = reformulate(column), ...)
  written <- fit_with(eval(bquote(~ .(utility[[2]]) + asc * factor(.(as.name(column))))), ...)
  own <- names(coef(absorbed))
  testthat::expect_true(absorbed$converged)
  expect_close(coef(absorbed), coef(written)[own], tolerance)
  expect_close(absorbed$loglik, written$loglik, tolerance)
  constants <- coef(written)[startsWith(names(coef(written)), "asc_")]
  expect_close(unname(absorbed$absorbed), c(0, unname(constants)), 10 * tolerance)
  for (type in c("classical", "robust", if (!is.null(fit$cluster)) "cluster")) {
    expect_close(vcov(absorbed, type), vcov(written, type)[own, own], tolerance)
  }
  invisible(list(absorbed = absorbed, written = written))
}
