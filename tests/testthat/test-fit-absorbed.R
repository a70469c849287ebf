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
