# Measurements that have no peer. Each returns rows of `measure`, `value` and `limit`.

measure <- function(name, value, limit = NA) {
  data.frame(measure = name, value = signif(unname(value), 3), limit = limit)
}

two_threads <- snm_control(threads = 2)

load_reader <- function() {
  source <- file.path(tempdir(), "read.c")
  file.copy("bench/read.c", source)
  Sys.setenv(PKG_CFLAGS = "-fopenmp -march=native", PKG_LIBS = "-fopenmp")
  system2(file.path(R.home("bin"), "R"), c("CMD", "SHLIB", source), stdout = FALSE)
  getNativeSymbolInfo(
    "plain_read", dyn.load(file.path(tempdir(), paste0("read", .Platform$dynlib.ext)))
  )
}

pass_seconds <- function(model, rows, at = NULL) {
  objective <- snm_objective(model, rows, control = two_threads, start = at)
  timed(function() objective$hessian(objective$start), 2)$seconds
}

ten_million <- function() {
  rows <- enlarged(paper_rows, paper_model(), 1e7)
  rows$CAR_AV <- NULL
  fit_to <- function(rows, ...) function() snm_fit(paper_model(), rows, control = two_threads, ...)
  memory <- extra_memory(fit_to(rows)())
  large <- timed(fit_to(rows))
  newton <- timed(fit_to(rows, method = "newton"))
  million <- list2DF(lapply(rows, utils::head, 1e6))
  small <- timed(fit_to(million))
  reader <- load_reader()
  rbind(
    measure("10 million rows: seconds", large$seconds),
    measure("10 million rows: passes", large$value$passes, 2.6),
    measure("10 million rows: passes of \"newton\"", newton$value$passes),
    measure(
      "10 million rows: time of \"newton\" over the default's", newton$seconds / large$seconds
    ),
    measure("10 million rows: time over that of 1 million", large$seconds / small$seconds, 12),
    measure(
      "10 million rows: peak memory above the input, over the columns' bytes",
      memory[["above"]] / as.double(utils::object.size(rows)), 1.25
    ),
    measure(
      "10 million rows: a Hessian pass over a plain read",
      pass_seconds(paper_model(), rows, large$value) /
        timed(function() .Call(reader, rows))$seconds, 5
    ),
    measure(
      "1 million rows: time to predict over time to fit",
      timed(function() stats::predict(small$value, million))$seconds / small$seconds, 1
    )
  )
}

pass_costs <- function() {
  rows <- enlarged(commuters, commuter_model(), 4e6)
  box_cox <- commuter_model(
    time = quote(boxcox(minutes, lambda)), start = c(b_time = 0, lambda = 1)
  )
  crossed <- commuter_model(nests = list(
    existing = snm_nest(~mu_existing, list(car = 1, train = ~alpha)),
    public = snm_nest(~mu_public, list(sm = 1, train = ~ 1 - alpha))
  ))
  seconds <- vapply(
    list(commuter_model(), box_cox, crossed),
    function(model) pass_seconds(model, rows, snm_fit(model, commuters)), 0
  )
  memory <- function(model) {
    objective <- snm_objective(model, rows)
    extra_memory(objective$hessian(objective$start))[["above"]] / 1e6
  }
  rbind(
    measure("A Box-Cox pass over a logit pass", seconds[2] / seconds[1], 8),
    measure("A cross-nested pass over a logit pass", seconds[3] / seconds[1], 8),
    measure(
      "Either pass on 4 million rows: MB above the data", max(memory(box_cox), memory(crossed))
    )
  )
}

sparse_sets <- function() {
  set.seed(1)
  n <- 1e6
  long <- data.frame(
    obs = rep(seq_len(n), each = 10),
    alt = (rep(sample(1000, n, TRUE), each = 10) + 97L * 0:9) %% 1000L + 1L,
    x = stats::rnorm(10 * n)
  )
  model <- snm_model(~ b * x, ~chosen, situation = ~obs, alternative = ~alt)
  long$chosen <- stats::simulate(model, data = long, par = c(b = 1))$sim_1
  measure(
    "1 million sets of 10 among 1,000 alternatives: peak memory above the input, over its bytes",
    extra_memory(snm_fit(model, long))[["above"]] / as.double(utils::object.size(long))
  )
}

panel_data <- function(n_persons) {
  set.seed(1)
  long <- data.frame(
    id = rep(seq_len(n_persons), each = 30), obs = rep(seq_len(10 * n_persons), each = 3), alt = 1:3
  )
  long[paste0("x", 1:6)] <- replicate(6, stats::rnorm(nrow(long)), simplify = FALSE)
  truth <- stats::setNames(rep(c(0.5, 0.6), each = 6), c(paste0("b", 1:6), paste0("sd_b", 1:6)))
  long$chosen <- stats::simulate(panel_model(), data = long, par = truth, panel = ~id)$sim_1
  long
}

panel_model <- function() {
  snm_model(~ b1 * x1 + b2 * x2 + b3 * x3 + b4 * x4 + b5 * x5 + b6 * x6, ~chosen,
    situation = ~obs, alternative = ~alt,
    random = stats::setNames(rep("normal", 6), paste0("b", 1:6))
  )
}

large_panel <- function() {
  long <- panel_data(1e5)
  seconds <- system.time(
    memory <- extra_memory(snm_fit(panel_model(), long, panel = ~id, control = two_threads))
  )
  rbind(
    measure(
      "100,000 persons, 10 choices, 6 coefficients, default draws: MB above the data",
      memory[["above"]] / 1e6, 500
    ),
    measure("The same: seconds", seconds[["elapsed"]])
  )
}

hybrid <- function() {
  if (!has_public_data()) {
    return(NULL)
  }
  helpers <- reference_models()
  rows <- helpers$optima_rows()
  fit <- function() {
    snm_fit(
      helpers$optima_model("normal"), rows,
      draws = snm_draws(type = "quadrature"), control = two_threads
    )
  }
  measure("Optima hybrid model, 40 parameters, 64 nodes: seconds", timed(fit)$seconds)
}

write_shards <- function(n_files, make) {
  folder <- tempfile()
  dir.create(folder)
  for (i in seq_len(n_files)) {
    nanoparquet::write_parquet(
      make(i), file.path(folder, sprintf("%03d.parquet", i)),
      compression = "uncompressed"
    )
  }
  folder
}

streamed <- function() {
  folder <- write_shards(
    50,
    function(i) {
      enlarged(paper_rows, paper_model(), 2e6, seed = i)[c(measures, "GA", "AGE", "CHOICE")]
    }
  )
  on.exit(unlink(folder, recursive = TRUE))
  reads <- new.env()
  trace(
    "read_file", function() reads$paths <- c(reads$paths, parent.frame()$path),
    print = FALSE, where = asNamespace("snmchoice")
  )
  seconds <- system.time(
    memory <- extra_memory(fit <- snm_fit(paper_model(), snm_shards(folder), control = two_threads))
  )
  stopifnot(fit$converged, stats::nobs(fit) == 1e8)
  rbind(
    measure("100 million rows in 50 Parquet files: seconds", seconds[["elapsed"]]),
    measure("The same: peak memory of the process, GB", memory[["peak"]] / 1e9, 2),
    measure("The same: reads of each file", max(table(reads$paths)), 5)
  )
}

on_workers <- function() {
  long <- panel_data(6000)
  folder <- write_shards(2, function(i) long[(long$id > 3000) == i - 1, ])
  on.exit(unlink(folder, recursive = TRUE))
  options(socketOptions = "no-delay")
  cluster <- parallel::makeCluster(
    2,
    rscript_args = c("-e", shQuote("options(socketOptions = 'no-delay')"))
  )
  on.exit(parallel::stopCluster(cluster), add = TRUE)
  seconds <- vapply(list(cluster[1], cluster), function(workers) {
    timed(
      function() {
        snm_fit(panel_model(), snm_shards(folder, workers), panel = ~id, draws = snm_draws(1000))
      }, 10
    )$seconds
  }, 0)
  tiny <- write_shards(2, function(i) paper_rows[seq(i, 9036, 20), ])
  many_steps <- timed(
    function() {
      snm_fit(
        paper_model(), snm_shards(tiny, cluster),
        method = "gd", control = snm_control(epochs = 200)
      )
    }
  )
  rbind(
    measure(
      "Mixed logit, 6,000 persons: time on two workers over time on one", seconds[2] / seconds[1],
      round(1 / 1.7, 3)
    ),
    measure(
      "An evaluation's round trip to two workers: ms",
      1000 * many_steps$seconds / many_steps$value$passes
    )
  )
}

scaling <- function() {
  do.call(rbind, lapply(10^seq(3, 7, 0.5), function(n) {
    rows <- enlarged(paper_rows, paper_model(), round(n))
    seconds <- function(method) {
      timed(
        function() snm_fit(paper_model(), rows, method = method, control = two_threads), 1
      )$seconds
    }
    data.frame(
      rows = round(n), adaptive = signif(seconds("adaptive"), 3),
      newton = signif(seconds("newton"), 3)
    )
  }))
}

outcome_memory <- function(n = 1e5) {
  above_columns <- function(name, rows, ...) {
    invisible(snm_fit(data = rows[1:400, ], ...)) # loads the code
    # R's own count, since a process this small reuses pages that it has freed.
    before <- gc(reset = TRUE)["Vcells", "used"]
    snm_fit(data = rows, ..., control = two_threads)
    bytes <- 8 * (gc()["Vcells", "max used"] - before)
    measure(
      paste0(name, ": peak memory above the input, over the columns' bytes"),
      bytes / as.double(utils::object.size(rows)), 1.5
    )
  }
  survey <- survey_rows(n)
  rbind(
    above_columns(
      "100,000 rankings", ranked_rows(n), snm_ranking(rank) ~ x1 + x2 + x3 + x4,
      situation = ~obs, alternative = ~alt
    ),
    above_columns("100,000 ordered answers", survey[-(7:8)], rating_model())
  )
}

# Sets of 4 rows, sampled from many alternatives.
forecast_costs <- function() {
  costs <- function(name, formula, n_alternatives, n) {
    set.seed(1)
    rows <- data.frame(
      set = rep(seq_len(n), each = 4), alt = c(replicate(n, sample.int(n_alternatives, 4))),
      x = stats::rnorm(4 * n), chosen = c(1, 0, 0, 0)
    )
    cost <- function(call) {
      before <- gc(reset = TRUE)["Vcells", "used"]
      call()
      cells <- gc()["Vcells", "max used"] - before # the core's memory is R's too
      c(timed(call, 1), cells = cells)
    }
    fit <- cost(function() {
      suppressWarnings(
        snm_fit(formula, rows, situation = ~set, alternative = ~alt, control = two_threads)
      )
    })
    forecasts <- list(
      "shares" = function() snm_shares(fit$value),
      "elasticities in one alternative" = function() {
        snm_elasticities(fit$value, "x", changed = as.character(rows$alt[1]))
      },
      "predict()" = function() stats::predict(fit$value)
    )
    do.call(rbind, lapply(names(forecasts), function(what) {
      own <- cost(forecasts[[what]])
      measure(
        paste0(name, ": ", c("time", "memory"), " of ", what, " over the fit's"),
        c(own$seconds / fit$seconds, own$cells / fit$cells), 3
      )
    }))
  }
  rbind(
    costs("1,000 constants", chosen ~ x, 1000, 1e4),
    costs("10,000 alternatives", chosen ~ x | 0, 1e4, 2e4)
  )
}

measurements <- c(
  "ten_million", "pass_costs", "sparse_sets", "large_panel", "hybrid", "streamed", "on_workers",
  "outcome_memory", "forecast_costs", "specification_search",
  "conjoint_speed", "conjoint_posterior", "panel_speed", "many_sizes", "fifty_part_worths",
  "many_answers", "destinations", "many_zones", "set_sizes", "absorbed_constants",
  "absorbed_coverage"
)
