skip_if_not_installed("hdf5r")
data <- destination_data(n_zones = 12)
ids <- as.integer(rownames(data$time))
time <- data$time[as.character(ids), as.character(ids)]
model <- snm_model(~ b * time + p * price, ~to)
expected <- snm_fit(model, data$tables)

# As the format's own library writes it: by rows, which hdf5r sees transposed.
omx_file <- function(matrices = list(time = time), lookups = list(taz = ids), type = NULL,
                     env = parent.frame()) {
  path <- withr::local_tempfile(fileext = ".omx", .local_envir = env)
  file <- hdf5r::H5File$new(path, "w")
  on.exit(file$close_all())
  group <- file$create_group("data")
  for (name in names(matrices)) group$create_dataset(name, t(unname(matrices[[name]])), type)
  if (length(lookups)) group <- file$create_group("lookup")
  for (name in names(lookups)) group[[name]] <- lookups[[name]]
  path
}

tables_of <- function(matrices, zones = data$zones, trips = data$trips, origin = ~home) {
  snm_tables(trips, zones, ~zone, matrices = matrices, origin = origin)
}
expect_expected <- function(tables, within = 1e-9) {
  expect_close(coef(snm_fit(model, tables)), coef(expected), within) # nolint: object_usage_linter.
}

test_that("an OMX file gives its matrices, however its zones are stored", {
  lookups <- list(
    list(taz = ids), list(taz = as.double(ids)), list(taz = as.character(ids)),
    list(area = rep(1:2, 6), index = 1:12, taz = ids, wide = 1:20), list(a = ids, b = ids)
  )
  for (lookup in lookups) expect_expected(tables_of(omx_file(lookups = lookup)))
  ordered <- as.character(data$zones$zone)
  expect_expected(tables_of(omx_file(list(time = time[ordered, ordered]), NULL)))
  expect_expected(tables_of(omx_file(type = hdf5r::h5types$H5T_IEEE_F32BE)), 1e-6)
  external <- omx_file(list(time = rbind(0, cbind(0, time))), list(taz = c(9999L, ids)))
  expect_expected(tables_of(external))
  by_trip <- omx_file(list(time = time[as.character(data$trips$home), ]))
  expect_expected(tables_of(by_trip, origin = NULL))
})

test_that("matrices of integers have their values", {
  whole <- round(1e9 * time)
  for (type in c("H5T_NATIVE_INT64", "H5T_NATIVE_UINT64", "H5T_NATIVE_UINT16")) {
    cells <- if (type == "H5T_NATIVE_UINT16") round(1000 * time) else whole
    path <- omx_file(list(time = cells), type = hdf5r::h5types[[type]])
    fits <- lapply(list(path, list(time = cells)), function(x) snm_fit(model, tables_of(x)))
    expect_equal(coef(fits[[1]]), coef(fits[[2]]))
  }
})

test_that("origins and destinations may have lookups of their own", {
  homes <- unique(data$trips$home)
  rows <- c(homes, 1:3)
  cells <- rbind(time[as.character(homes), ], 0, 0, 0)
  expect_expected(tables_of(omx_file(list(time = cells), list(from = rows, to = ids))))
})

test_that("only the matrices in use are read, and a fit then needs no file", {
  path <- omx_file(list(time = time, "toll (peak)" = time))
  tables <- tables_of(path)
  expect_lt(object.size(tables$time), object.size(c(time)) + 500)
  expect_output(print(tables), "toll (peak)", fixed = TRUE)
  fit <- snm_fit(model, tables)
  expect_named(fit$data$tables$columns, c("time", "price"), ignore.order = TRUE)
  expect_close(coef(snm_fit(snm_model(~ b * `toll (peak)` + p * price, ~to), tables)), coef(fit), 0)
  expect_expected(tables_of(path, trips = shards_of(split(data$trips, 1:2))), 1e-4)
  file.copy(omx_file(list(time = 2 * time)), path, overwrite = TRUE)
  expect_refused(snm_fit(model, tables), "has changed")
  unlink(path)
  expect_refused(snm_fit(model, tables), "does not exist")
  expect_equal(snm_shares(fit), snm_shares(expected))
})

test_that("what is wrong with an OMX file is named", {
  path <- omx_file()
  bytes <- readBin(path, "raw", 1e6)
  for (share in c(0.1, 0.6, 0.99)) {
    expect_refused(tables_of(write_bytes(head(bytes, share * length(bytes)), ".omx")), "truncated")
  }
  expect_refused(tables_of(as_file(c("from,to,time", "1,2,3"))), "is not an OMX file")
  expect_refused(tables_of(omx_file(list())), "no matrices")
  expect_refused(tables_of(omx_file(lookups = list(a = ids, b = rev(ids)))), "`a`, `b`")
  expect_refused(tables_of(omx_file(lookups = list(taz = replace(ids, 2, ids[1])))), "`taz`")
  expect_refused(tables_of(omx_file(lookups = list(taz = 1:12))), "`taz` lacks")
  expect_refused(tables_of(omx_file(list(time = time, toll = time[1:3, 1:2]))), "`toll` is 3 by 2")
  expect_error(tables_of(omx_file(list(time = time[-1, -1]), NULL)), "11 columns.*12")
  holed <- tables_of(omx_file(list(time = replace(time, 2, NaN))))
  expect_error(snm_fit(model, holed), paste("from", ids[2], "to", ids[1]), class = "snm_error")
})

test_that("Exampville's skims are read by origin and destination", {
  path <- file.path(Sys.getenv("SNMCHOICE_DATA"), "exampville", "skims.omx")
  skip_if_not(file.exists(path), "needs SNMCHOICE_DATA")
  tables <- snm_tables(data.frame(home = c(1, 3)), data.frame(zone = c(3, 1)), ~zone,
    matrices = path, origin = ~home
  )
  times <- take_columns(tables, "AUTO_TIME")$tables$columns$AUTO_TIME
  expect_close(times[c(1, 6)], c(20.038, 18.038), 1e-3)
})
