data_folder <- function(name) {
  folder <- file.path(Sys.getenv("SNMCHOICE_DATA"), name)
  testthat::skip_if_not(dir.exists(folder), paste("needs", name, "in SNMCHOICE_DATA"))
  folder
}

# The published values are those of Larch's examples 201, 203 and 204.
test_that("Exampville's modes and destinations give the published log-likelihoods", {
  skip_if_not_installed("hdf5r")
  skip_on_cran()
  folder <- data_folder("exampville")
  read <- function(name) snm_read(file.path(folder, paste0(name, ".csv.gz")))
  tours <- merge(read("tours"), read("households")[c("HHID", "HOMETAZ", "INCOME")])
  tours <- merge(tours, read("persons")[c("PERSONID", "AGE")])
  zones <- read("employment")
  skims <- file.path(folder, "skims.omx")
  size <- quote(theta * log(RETAIL_EMP + exp(g) * NONRETAIL_EMP))
  destination <- snm_model(eval(bquote(~ b * AUTO_DIST + .(size))), ~DTAZ,
    define = list(g = ~ g_rich * (INCOME > 50000) + g_rest * (INCOME <= 50000)),
    start = c(theta = 1, g_rich = 0, g_rest = 0)
  )
  fit <- snm_fit(destination, snm_tables(tours, zones, ~TAZ, matrices = skims, origin = ~HOMETAZ))
  expect_close(fit$loglik, -70650.076, 0.005)
  expect_close(unname(coef(fit)[c("b", "theta")]), c(-0.33466, 0.67636), 1e-4)

  work <- tours[tours$TOURPURP == 1, ]
  modes <- merge(data.frame(mode = 1:5), data.frame(DTAZ = zones$TAZ))
  by_mode <- function(tours) {
    snm_tables(tours, modes, ~mode,
      by = ~DTAZ, matrices = skims, origin = ~HOMETAZ, destination = ~DTAZ
    )
  }
  mode <- snm_model(
    list(
      alone = ~ ivt * AUTO_TIME + cost * AUTO_COST,
      shared = ~ asc_2 + inc_2 * log(INCOME) + ivt * AUTO_TIME + cost * AUTO_COST / 2,
      walk = ~ asc_3 + inc_3 * log(INCOME) + nmt * WALK_TIME,
      bike = ~ asc_4 + inc_4 * log(INCOME) + nmt * BIKE_TIME,
      transit = ~ asc_5 + inc_5 * log(INCOME) + ivt * TRANSIT_IVTT + ovt * TRANSIT_OVTT +
        cost * TRANSIT_FARE
    ), ~TOURMODE,
    codes = 1:5,
    available = list(
      alone = ~ AGE >= 16, walk = ~ WALK_TIME < 60, bike = ~ BIKE_TIME < 60,
      transit = ~ TRANSIT_FARE > 0
    ),
    nests = list(
      car = snm_nest(~mu_car, c("alone", "shared")),
      motor = snm_nest(~mu_motor, c("car", "transit")),
      active = snm_nest(~mu_active, c("walk", "bike"))
    )
  )
  mode_fit <- snm_fit(mode, by_mode(work))
  expect_close(mode_fit$loglik, -3493.040, 0.005)

  everywhere <- merge(work[c("HOMETAZ", "INCOME", "AGE")], data.frame(DTAZ = zones$TAZ))
  logsum <- matrix(predict(mode_fit, by_mode(everywhere), type = "logsum"), nrow(work))
  file <- hdf5r::H5File$new(skims, "r")
  distance <- t(file[["data/AUTO_DIST"]]$read())[work$HOMETAZ, ]
  file$close_all()
  joint <- snm_fit(
    update(destination, utilities = eval(bquote(~ b * distance + b_logsum * logsum + .(size)))),
    snm_tables(work, zones, ~TAZ, matrices = list(logsum = logsum, distance = distance))
  )
  expect_close(joint$loglik, -25157.727, 0.005)
})

# These come from the same data in long form.
test_that("Biogeme's restaurants give the log-likelihoods of all 100 alternatives", {
  skip_on_cran()
  folder <- data_folder("restaurants")
  restaurants <- snm_read(file.path(folder, "restaurants.csv"))
  tables <- snm_tables(file.path(folder, "diners.csv"), restaurants, ~ID)
  columns <- c("rating", "price", grep("^category_", names(restaurants), value = TRUE))
  utility <- reformulate(c(
    sprintf("b_%s * %s", columns, columns),
    "b_far * log(sqrt((user_lat - rest_lat)^2 + (user_lon - rest_lon)^2))"
  ))
  logit <- snm_fit(snm_model(utility, ~logit_4), tables)
  expect_close(logit$loglik, -40928.6895, 0.005)
  expect_close(coef(logit)[["b_far"]], -0.58862, 1e-5)
  expect_close(sqrt(vcov(logit)["b_far", "b_far"]), 0.01235, 1e-5)

  is_asian <- restaurants$Asian == 1
  ids <- as.character(restaurants$ID)
  by_column <- snm_nest(~mu, by = ~ ifelse(Asian == 1, -1, ID))
  for (nest in list(snm_nest(~mu, ids[is_asian]), by_column)) {
    nested <- snm_fit(snm_model(utility, ~nested_0, nests = list(asian = nest)), tables)
    expect_close(nested$loglik, -38657.9166, 0.005)
    expect_close(coef(nested)[["mu"]], 2.0014, 1e-3)
  }

  is_downtown <- restaurants$downtown == 1
  shares <- stats::setNames(as.list(ifelse(is_asian & is_downtown, 0.5, 1)), ids)
  nests <- list(
    asian = snm_nest(~mu_asian, shares[is_asian]),
    downtown = snm_nest(~mu_town, shares[is_downtown])
  )
  expect_close(snm_fit(snm_model(utility, ~cnl_3, nests = nests), tables)$loglik, -36130.060, 0.005)
})
