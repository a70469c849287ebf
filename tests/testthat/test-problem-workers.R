data <- transform(
  random_choices(300, persons = 30),
  place = c("Gen\u00e8ve", "Z\u00fcrich", "Bern")[id %% 3 + 1]
)
parts <- split(data, data$id %% 3)

# A folder whose name has a space, a quote and accents, where the system can name one.
local_awkward_folder <- function(env = parent.frame()) {
  name <- "enqu\u00eate d'\u00e9t\u00e9 (2)"
  skip_if(is.na(iconv(name, "UTF-8", "")), "needs a locale with accents")
  folder <- file.path(withr::local_tempdir(.local_envir = env), name)
  dir.create(folder)
  folder
}

write_text <- function(table, path, encoding, eol, open = file) {
  lines <- c(paste(names(table), collapse = ";"), do.call(paste, c(table, sep = ";")))
  connection <- open(path, "wb")
  on.exit(close(connection))
  text <- enc2utf8(paste0(lines, eol, collapse = ""))
  writeBin(iconv(text, "UTF-8", encoding, toRaw = TRUE)[[1]], connection)
}

# The accented label has to match between the model and each file.
fit_by_place <- function(data) {
  snm_fit(model_of(), data, weights = ~ 1 + (place == "Z\u00fcrich"))
}

expect_fits_from <- function(folder) {
  expected <- fit_by_place(data)
  for (workers in list(NULL, 2)) {
    expect_same_fit(fit_by_place(snm_shards(folder, workers)), expected)
  }
}

test_that("text shards may have spaces and accents in their paths, any line end and code page", {
  skip_on_cran()
  for (package in c("archive", "data.table", "stringi")) skip_if_not_installed(package)
  folder <- local_awkward_folder()
  paths <- file.path(folder, paste0("vague n\u00b0 ", 1:3, c(".csv", ".txt", ".csv.gz")))
  write_text(parts[[1]], paths[1], "UTF-8", "\n")
  write_text(parts[[2]], paths[2], "windows-1252", "\r\n")
  write_text(parts[[3]], paths[3], "UTF-16LE", "\r", gzfile)
  for (i in 1:3) expect_equal(snm_read(paths[i]), parts[[i]], ignore_attr = "row.names")
  expect_fits_from(folder)
})

test_that("so may RDS and Parquet shards", {
  skip_on_cran()
  folder <- local_awkward_folder()
  paths <- file.path(folder, paste0("vague n\u00b0 ", 1:3, ".rds"))
  Map(saveRDS, parts, paths)
  expect_fits_from(folder)
  skip_if_not_installed("nanoparquet")
  plain <- withr::local_tempfile(fileext = ".parquet")
  nanoparquet::write_parquet(parts[[2]], plain)
  file.copy(plain, sub("rds$", "parquet", paths[2]))
  unlink(paths[2])
  expect_fits_from(folder)
})

test_that("each kind of socket cluster serves a fit, and its own calls afterwards", {
  skip_on_cran()
  paths <- file.path(withr::local_tempdir(), paste0(1:3, ".rds"))
  Map(saveRDS, parts, paths)
  starters <- c(
    function() parallel::makePSOCKcluster(1),
    function() parallel::makePSOCKcluster(1, useXDR = FALSE),
    if (.Platform$OS.type == "unix") function() parallel::makeForkCluster(1)
  )
  for (start in starters) {
    local({
      cluster <- start()
      withr::defer(parallel::stopCluster(cluster))
      expect_same_fit(snm_fit(model_of(), snm_shards(paths, cluster)), snm_fit(model_of(), data))
      expect_identical(parallel::clusterEvalQ(cluster, 1 + 1), list(2))
    })
  }
})

test_that("a cluster that cannot keep data on a worker is refused by name", {
  search_on <- function(cluster) {
    snm_search(model_of(), data, vary = list(a = list(b = NULL, c = NULL)), workers = cluster)
  }
  expect_refuses <- function(cluster, name) {
    expect_error(snm_shards("a.rds", cluster), name, class = "snm_error_argument")
    expect_error(search_on(cluster), name, class = "snm_error_argument")
  }
  expect_refuses(structure(list(list()), class = c("OtherCluster", "cluster")), "OtherCluster")
  # Neither package is suggested, so `.ci/run arrow` is what has them.
  maker <- function(package, name) {
    found <- if (nzchar(system.file(package = package))) asNamespace(package)[[name]]
    skip_if(is.null(found), paste("needs a recent", package))
    found
  }
  expect_refuses(maker("future", "makeClusterFuture")(), "future cluster")
  cluster <- maker("mirai", "make_cluster")(1)
  withr::defer(parallel::stopCluster(cluster))
  expect_refuses(cluster, "mirai cluster")
})

test_that("a worker with another version is refused, and can be used afterwards", {
  skip_on_cran()
  cluster <- parallel::makePSOCKcluster(1)
  withr::defer(parallel::stopCluster(cluster))
  parallel::clusterCall(cluster, eval, bquote({
    info <- loadNamespace("snmchoice", lib.loc = .(own_library()))$.__NAMESPACE__.
    info$spec[["version"]] <- "0.0.1"
  }))
  path <- withr::local_tempfile(fileext = ".rds")
  saveRDS(data, path)
  expect_error(
    snm_fit(model_of(), snm_shards(path, cluster)), "Worker 1 has version 0.0.1",
    class = "snm_error_worker"
  )
  expect_identical(parallel::clusterEvalQ(cluster, 1 + 1), list(2))
})
