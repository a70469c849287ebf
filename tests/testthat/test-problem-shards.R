skip_if_not_installed("data.table")
skip_if_not_installed("nanoparquet")

data <- random_choices(1500, persons = 150)
data <- transform(
  data[order(data$region, data$id), ],
  kind = ifelse(region < 2, "late", ifelse(x_a > 0, "basic", "plus"))
)
draws <- snm_draws(64)

write_shards <- function(parts, extensions = ".rds", env = parent.frame()) {
  folder <- withr::local_tempdir(.local_envir = env)
  paths <- file.path(folder, paste0("part", seq_along(parts), extensions))
  Map(function(part, path) {
    switch(tools::file_ext(path),
      rds = saveRDS(part, path),
      parquet = nanoparquet::write_parquet(part, path),
      csv = utils::write.csv(part, path, row.names = FALSE)
    )
  }, parts, paths)
  paths
}

# Uneven; the first lacks two levels of `kind`, and each cluster of `id %% 5` spans all files.
parts <- split(data, findInterval(data$region, c(1, 5)))
paths <- write_shards(parts, c(".rds", ".parquet", ".csv"))
all_types <- c("hessian", "robust", "bhhh", "cluster")

local_cluster <- function(n, env = parent.frame()) {
  cluster <- start_local_workers(n)
  withr::defer(for (i in seq_len(n)) stop_worker(cluster[i]), env)
  cluster
}

test_that("every family gives the in-memory fit, streamed and on workers", {
  skip_on_cran()
  cluster <- local_cluster(2)
  for (model in c(family_models(), list(model_of(quote(asc + b_x * x + b * z * kind))))) {
    fit <- function(data) {
      with_few_clusters(snm_fit(
        model, data,
        weights = w, panel = ~id, cluster = ~ id %% 5, draws = draws, subset = z_a < 2.9
      ))
    }
    expected <- fit(data)
    for (shards in list(snm_shards(dirname(paths[1])), snm_shards(paths, cluster))) {
      sharded <- fit(shards)
      expect_same_fit(sharded, expected, all_types)
      expect_equal(
        suppressWarnings(summary(sharded))$statistics,
        suppressWarnings(summary(expected))$statistics,
        tolerance = 1e-4
      )
    }
    expect_close(predict(sharded), predict(expected), 1e-4)
    expect_equal(
      snm_shares(sharded, scenario = list(z_a = ~ 2 * z_a)),
      snm_shares(expected, scenario = list(z_a = ~ 2 * z_a)),
      tolerance = 1e-3
    )
    expect_close(predict(expected, shards), predict(expected, data), 1e-12)
  }
  expect_identical(
    parallel::clusterEvalQ(cluster, length(asNamespace("snmchoice")$worker_store)), list(1L, 1L)
  )
})

test_that("draws keyed on position do not depend on the split", {
  for (panel in list(NULL, ~id)) {
    fit <- function(data) {
      snm_fit(
        family_models()$mixed, data,
        panel = panel, draws = snm_draws(20, if (is.null(panel)) "sobol" else "halton")
      )
    }
    sharded <- fit(snm_shards(paths))
    expect_same_fit(sharded, fit(data))
    expect_equal(snm_conditionals(sharded)[-1], snm_conditionals(fit(data))[-1], tolerance = 1e-4)
  }
})

test_that("a formula works where a shard lacks an alternative, or has no rows left", {
  long <- as_long(data)
  long <- long[!(long$region == 0 & long$alt == "a") &
    ave(long$chosen & long$alt == "a" & long$region == 0, long$task) == 0, ]
  long$x[5] <- NA
  files <- write_shards(split(long, long$region))
  fit <- function(data, ...) snm_fit(data = data, subset = region != 3, na.action = na.omit, ...)
  formula <- function(data) {
    fit(
      data,
      model = chosen ~ x + z:factor(region %% 3) | income, situation = ~task, alternative = ~alt
    )
  }
  sharded <- formula(snm_shards(files, 2))
  expect_same_fit(sharded, formula(long))
  expect_identical(sharded$totals[["dropped"]], 1)
  expect_close(sum(log(fitted(sharded))), logLik(sharded), 1e-8)
  nested <- long_model(~ b * x + asc * alt, nests = list(pair = snm_nest(1.5, c("a", "b"))))
  expect_same_fit(fit(snm_shards(files), model = nested), fit(long, model = nested))
})

test_that("a streamed fit reads each file at most five times", {
  skip_on_cran()
  large <- random_choices(1.3e6)
  large$rare <- seq_len(nrow(large)) %% 5e4 == 0
  files <- withr::local_tempfile(fileext = c(".1.parquet", ".2.parquet"))
  Map(
    nanoparquet::write_parquet, split(large, seq_len(nrow(large)) > 4e5), files,
    compression = "uncompressed"
  )
  reads <- new.env()
  suppressMessages(
    trace(
      "read_file", function() reads$paths <- c(reads$paths, parent.frame()$path),
      print = FALSE, where = asNamespace("snmchoice")
    )
  )
  withr::defer(suppressMessages(untrace("read_file", where = asNamespace("snmchoice"))))
  expect_same_fit(snm_fit(model_of(), snm_shards(files)), snm_fit(model_of(), large))
  expect_true(all(table(reads$paths) %in% 2:5))
})

test_that("what depends on other rows is refused by name", {
  centre <- function(x) x - mean(x)
  refused <- alist(
    scale(x), poly(x, 2)[, 1], x - mean(x), centre(x), rank(x), cut(x, 3), as.integer(factor(kind)),
    x * centre(region)
  )
  for (expr in refused) {
    model <- snm_model(
      list(
        a = eval(bquote(~ b * .(do.call(substitute, list(expr, list(x = quote(x_a))))))), b = ~0,
        c = ~0
      ), ~choice
    )
    files <- write_shards(split(data, data$region))
    expect_error(
      snm_fit(model, snm_shards(files)),
      "(scale|poly|mean|centre|rank|cut|factor)\\(.*depends on other rows",
      class = "snm_error_shards"
    )
  }
  expect_error(
    snm_fit(model_of(), snm_shards(paths), weights = w / mean(w)), "mean\\(w\\)",
    class = "snm_error_shards"
  )
  expect_error(snm_fit(model_of(), snm_shards(paths), subset = 1:10), class = "snm_error_shards")
  fixed <- model_of(quote(b * scale(x, 1, 2) + s * piecewise(z, 2)))
  expect_same_fit(snm_fit(fixed, snm_shards(paths)), snm_fit(fixed, data))
})

test_that("a faulty shard is named", {
  expect_named_file <- function(parts, pattern, model = model_of(), ...) {
    files <- write_shards(parts)
    error <- expect_error(snm_fit(model, snm_shards(files), ...), pattern, class = "snm_error")
    expect_match(conditionMessage(error), "part2.rds", fixed = TRUE)
  }
  expect_named_file(split(data, seq_len(1500) > 705), "person .* is split", panel = ~id)
  long <- as_long(data)
  expect_named_file(list(long, long[long$task == 9, ]), "situation 9 is split", long_model())
  expect_named_file(
    split(long, long$alt != "a" & long$task == long$task[long$alt == "a" & long$chosen][1]),
    "situation", long_model()
  )
  expect_named_file(list(data, data[names(data) != "z_b"]), "lacks the column `z_b`")
  expect_named_file(list(data, transform(data, z_b = "none")), "text in `z_b`")
  expect_named_file(list(data, transform(data, z_b = NA)), "`z_b` is missing")
  expect_error(snm_shards(c(paths, "absent.csv")), "absent.csv", class = "snm_error_file")
  for (path in write_shards(parts, c(".rds", ".parquet", ".csv"))) {
    writeBin(head(readBin(path, "raw", 1e7), -100), path)
    expect_error(
      snm_fit(model_of(), snm_shards(c(paths[1], path))), normalizePath(path),
      fixed = TRUE, class = "snm_error_file"
    )
  }
  expect_error(snm_fit(model_of(), snm_shards(paths), method = "snm"), class = "snm_error_setting")
})

# Makes a worker run `action` in its nth evaluation.
sabotage <- function(node, nth, action) {
  plant <- function(nth, action) {
    options(countdown = nth)
    tracer <- bquote(if (options(countdown = getOption("countdown") - 1)$countdown == 1) .(action))
    invisible(trace("evaluate_objective", tracer, print = FALSE, where = asNamespace("snmchoice")))
  }
  environment(plant) <- globalenv()
  parallel::clusterCall(node, plant, nth, action)
}

test_that("a dead or silent worker's shards move, and with none left the error has the estimates", {
  skip_on_cran()
  skip_on_os("windows")
  expected <- snm_fit(model_of(), snm_shards(paths, 1))
  die <- quote(tools::pskill(Sys.getpid(), tools::SIGKILL))
  for (action in list(die, bquote(c(Sys.sleep(8), .(die))))) {
    cluster <- local_cluster(2)
    parallel::clusterCall(cluster, .libPaths, .libPaths())
    sabotage(cluster[1], 12, action)
    expect_identical(
      coef(snm_fit(model_of(), snm_shards(paths, cluster, timeout = 4))), coef(expected)
    )
  }
  sabotage(cluster[2], 20, die)
  error <- expect_error(
    snm_fit(model_of(), snm_shards(paths, cluster[2])),
    class = "snm_error_workers"
  )
  expect_gt(sum(abs(error$start)), 0)
  expect_same_fit(snm_fit(model_of(), data, start = error$start), expected)
})

test_that("the cluster is usable after an interrupt", {
  skip_on_cran()
  skip_on_os("windows")
  cluster <- local_cluster(2)
  sabotage(cluster[1], 12, bquote(c(tools::pskill(.(Sys.getpid()), tools::SIGINT), Sys.sleep(1))))
  expect_identical(
    tryCatch(snm_fit(model_of(), snm_shards(paths, cluster)), interrupt = function(e) "stopped"),
    "stopped"
  )
  expect_identical(parallel::clusterEvalQ(cluster, 1 + 1), list(2, 2))
  expect_same_fit(snm_fit(model_of(), snm_shards(paths, cluster)), snm_fit(model_of(), data))
})

test_that("an interrupt waits until a message is sent whole", {
  skip_on_cran()
  skip_on_os("windows")
  node <- local_cluster(1)[[1]]
  # The worker is busy, so the large message fills the socket's buffer before the signal comes.
  signal <- bquote(c(Sys.sleep(1), tools::pskill(.(Sys.getpid()), tools::SIGINT), Sys.sleep(0.3)))
  busy <- list(fun = eval, args = list(signal), return = TRUE)
  ending <- tryCatch(
    {
      transport(node)$send(node, list(type = "EXEC", data = busy))
      send_call(node, length, list(raw(3e7)), "large")
      Sys.sleep(5)
    },
    interrupt = function(e) "stopped"
  )
  expect_identical(ending, "stopped")
  expect_identical(await_reply(node, "large", proc.time()[["elapsed"]] + 10)$tag, "large")
})

test_that("a fit resumes from its checkpoint, and refuses another's", {
  folder <- withr::local_tempdir()
  path <- file.path(folder, "state.rds")
  fit <- function(model = model_of(), ...) {
    snm_fit(model, data, control = snm_control(checkpoint = path, ...))
  }
  cut_short <- suppressWarnings(fit(max_iterations = 2))
  expect_identical(list.files(folder), "state.rds")
  resumed <- fit()
  expect_close(resumed$trace$loglik[1], cut_short$loglik, 1e-9)
  expect_same_fit(resumed, snm_fit(model_of(), data))
  expect_identical(
    snm_fit(model_of(), snm_shards(paths), control = snm_control(checkpoint = path))$iterations, 0L
  )
  expect_error(fit(family_models()$nested), class = "snm_error_checkpoint")
})

test_that("predictions on shards are checked like fits", {
  long <- as_long(data)
  fit <- snm_fit(long_model(), long)
  by_region <- snm_shards(write_shards(split(long, long$region)))
  expect_error(
    predict(fit, snm_shards(write_shards(split(long, long$alt)))), "is split",
    class = "snm_error_file"
  )
  expect_error(snm_shares(fit, by_region, weights = w / sum(w)), class = "snm_error_shards")
  expect_error(snm_shares(fit, by_region, list(x = ~ x - mean(x))), class = "snm_error_shards")
  expect_error(
    predict(snm_fit(long_model(~ b * ave(x, alt) + c * x), long), by_region),
    class = "snm_error_shards"
  )
  coded <- write_shards(lapply(parts, transform, kind = factor(kind)))
  expect_error(
    snm_fit(model_of(quote(b * x * as.integer(kind))), snm_shards(coded)),
    class = "snm_error_shards"
  )
})

test_that("shards tell once of a skipped line, and agree on ids that only some files pad", {
  skip_if_not_installed("data.table")
  data <- cbind(random_choices(200), zip = sprintf("%05d", rep(9980:10019, each = 5)))
  files <- withr::local_tempfile(fileext = c(".1.csv", ".2.csv"))
  Map(write.csv, split(data, rep(1:2, each = 100)), files, row.names = FALSE)
  cat("Source: survey\n", file = files[2], append = TRUE)
  expected <- snm_fit(model_of(), data, cluster = ~zip)
  for (workers in list(NULL, 1)) {
    told <- capture_messages(fit <- snm_fit(model_of(), snm_shards(files, workers), cluster = ~zip))
    expect_identical(grepl("Source: survey", told), TRUE)
    expect_same_fit(fit, expected)
  }
})

test_that("a file that changes during or after the fit is refused", {
  files <- write_shards(split(data, data$id %% 2), c(".rds", ".rds"))
  changed <- transform(readRDS(files[2]), x_a = -x_a)
  fit <- snm_fit(model_of(), snm_shards(files))
  original <- readRDS(files[2])
  saveRDS(changed, files[2])
  expect_error(predict(fit), "changed after the fit", class = "snm_error_file")
  expect_length(predict(fit, snm_shards(files)), 3 * nrow(data))

  saveRDS(original, files[2])
  meddle <- function() saveRDS(changed, files[2])
  trace("compile_sample", bquote(.(meddle)()), print = FALSE, where = asNamespace("snmchoice")) |>
    suppressMessages()
  withr::defer(suppressMessages(untrace("compile_sample", where = asNamespace("snmchoice"))))
  expect_error(
    snm_fit(model_of(), snm_shards(files)), "changed during the fit",
    class = "snm_error_file"
  )
})

test_that("shards with a large factor are not compiled again in each pass", {
  long <- transform(as_long(data), level = paste0("L", (task * 7 + match(alt, letters)) %% 25))
  files <- write_shards(split(long, long$task > 700))
  fit_to <- function(rows) snm_fit(chosen ~ level + x, rows, situation = ~task, alternative = ~alt)
  package <- asNamespace("snmchoice")
  calls <- new.env()
  calls$count <- 0
  tracer <- as.call(list(function() calls$count <- calls$count + 1))
  suppressMessages(trace("compile_shard", tracer, print = FALSE, where = package))
  withr::defer(suppressMessages(untrace("compile_shard", where = package)))
  expect_same_fit(fit_to(snm_shards(files)), fit_to(long))
  expect_identical(calls$count, 4) # each file's survey, and its first pass
  expect_length(list.files(tempdir(), "^snmchoice-shelf-"), 0)
})

test_that("a shelf that is full or has lost a file gives nothing", {
  package <- asNamespace("snmchoice")
  compiled <- list(spec = "spec", terms = list(weight = runif(1000)))
  shelf <- package$open_shelf(environment(), room = 12000)
  for (key in c("first", "second")) {
    expect_identical(package$put_on_shelf(shelf, key, compiled), compiled)
  }
  expect_identical(package$take_from_shelf(shelf, "first"), compiled)
  expect_null(package$take_from_shelf(shelf, "second"))
  unlink(shelf$folder, recursive = TRUE)
  expect_null(package$take_from_shelf(shelf, "first"))
})
