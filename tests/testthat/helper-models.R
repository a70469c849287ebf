# The reference models, as Biogeme's examples, mlogit and logitr specify them.

# A public data set that the package does not ship.
public_data <- function(file) {
  path <- file.path(Sys.getenv("SNMCHOICE_DATA"), file)
  testthat::skip_if_not(
    nzchar(Sys.getenv("SNMCHOICE_DATA")) && file.exists(path), "needs SNMCHOICE_DATA"
  )
  if (endsWith(file, ".dat")) utils::read.delim(path) else utils::read.csv(path)
}

modes <- c(train = 1, sm = 2, car = 3)
paper_rows <- subset(snmchoice::swissmetro, CHOICE != 0 & AGE != 6 & CAR_TT > 0)
commuters <- subset(snmchoice::swissmetro, CHOICE != 0 & PURPOSE %in% c(1, 3))

paper_model <- function(unit = 1, ...) {
  snm_model(
    list(
      train = ~ asc_train + time_train * TRAIN_TT / .env$unit + headway * TRAIN_HE / .env$unit +
        cost_train * TRAIN_CO * (GA == 0) / .env$unit,
      sm = ~ asc_sm + time_sm * SM_TT / .env$unit + headway * SM_HE / .env$unit +
        cost_sm * SM_CO * (GA == 0) / .env$unit + senior * (AGE == 5),
      car = ~ time_car * CAR_TT / .env$unit + cost_car * CAR_CO / .env$unit + senior * (AGE == 5)
    ),
    choice = ~CHOICE, codes = modes, ...
  )
}

# `wrap` rewrites each utility, whose time and cost are `time` and `cost`.
swissmetro_model <- function(
  ..., wrap = quote(asc + b_time * time + b_cost * cost),
  define = list()
) {
  utility <- function(asc, time, cost) {
    stats::as.formula(
      call("~", do.call(substitute, list(wrap, list(asc = asc, time = time, cost = cost))))
    )
  }
  snm_model(
    list(
      train = utility(quote(asc_train), quote(TRAIN_TT / 100), quote(TRAIN_CO * (GA == 0) / 100)),
      sm = utility(0, quote(SM_TT / 100), quote(SM_CO * (GA == 0) / 100)),
      car = utility(quote(asc_car), quote(CAR_TT / 100), quote(CAR_CO / 100))
    ),
    choice = ~CHOICE, codes = modes, define = define,
    available = list(train = ~TRAIN_AV, sm = ~SM_AV, car = ~CAR_AV), ...
  )
}

existing_nest <- list(existing = snm_nest(~mu, c("train", "car")))
crossed_nests <- list(
  existing = snm_nest(~mu_existing, list(car = 1, train = ~alpha)),
  public = snm_nest(~mu_public, list(sm = 1, train = ~ 1 - alpha))
)

box_cox_model <- function(...) {
  swissmetro_model(
    wrap = quote(asc + b_time * boxcox(time, lambda) + b_cost * cost),
    start = c(b_time = 0, lambda = 1), ...
  )
}

two_classes <- list(timeless = snm_class(~w, b_time = ~0), timed = snm_class(~0))

attributes_of_suppliers <- c("pf", "cl", "loc", "wk", "tod", "seas")

fit_electricity <- function(..., fun = snm_fit, data = snmchoice::electricity) {
  fun(
    choice ~ pf + cl + loc + wk + tod + seas | 0, data,
    situation = ~obsID, alternative = ~alt, ...
  )
}

six_normals <- stats::setNames(rep("normal", 6), attributes_of_suppliers)

yogurt_model <- function(utility = ~ b_price * price + b_feat * feat + b * brand, ...) {
  snm_model(utility, ~choice, situation = ~obsID, alternative = ~alt, ...)
}

optima_items <- c(
  "Envir01", "Envir02", "Envir06", "Mobil03", "Mobil05", "Mobil08", "Mobil09", "Mobil10", "LifSty07"
)

optima_rows <- function() {
  all <- public_data("optima.dat")
  keep <- all$Choice != -1 & all$OccupStat %in% 1:2 & all$NbTrajects != 1 & all$NbCar != -1 &
    all$TimePT != 0 & all$TimeCar != 0 & all$distance_km != 0 &
    !(all$Choice == 1 & all$CarAvail == 3)
  all[optima_items] <- lapply(all[optima_items], function(x) replace(x, !x %in% 1:5, NA))
  all[keep, ]
}

# `link` is NULL for the model without the latent variable.
optima_model <- function(link = NULL) {
  linear <- c("asc_pt", "time_pt", "asc_car", "time_car", "dist_work", "dist_other")
  latent <- if (!is.null(link)) {
    c(paste0("g", 0:5), "log_sigma", "b_z", paste0("l_", optima_items[-1]))
  }
  spreads <- if (!is.null(link)) {
    paste0("log_s_", if (link == "normal") optima_items else optima_items[-1])
  }
  cuts <- if (any(link %in% c("probit", "logit"))) c("log_d0", "log_d1")
  declared <- c(linear, latent, spreads, cuts)
  indicator <- function(item) {
    formula <- function(text) stats::as.formula(gsub("#", item, text))
    mean <- if (item == "Envir01") ~ -z else formula("~ a_# + l_# * z")
    if (link == "normal") {
      return(snm_continuous(mean, formula("~ exp(log_s_#)")))
    }
    snm_ordered(
      mean, list(~ -d0 - d1, ~ -d0, ~d0, ~ d0 + d1),
      if (item == "Envir01") 1 else formula("~ exp(log_s_#)"), link
    )
  }
  snm_model(
    list(
      pt = ~ s * (asc_pt + time_pt * TimePT / 60 - MarginalCostPT),
      car = ~ s * (asc_car + time_car * TimeCar / 60 - CostCarCHF + attitude),
      slow = ~ s * ifelse(TripPurpose == 1, dist_work, dist_other) * distance_km
    ),
    choice = ~Choice, codes = c(pt = 0, car = 1, slow = 2), available = list(car = ~ CarAvail != 3),
    start = c(s = 1, stats::setNames(numeric(length(declared)), declared)),
    define = if (is.null(link)) {
      list(attitude = ~0)
    } else {
      c(list(
        z = ~ g0 + g1 * (SocioProfCat == 1) + g2 * (FreqCarPar == 4) + g3 * (Education >= 6) +
          g4 * (Education <= 3) + g5 * (ModeToSchool == 1) + exp(log_sigma) * draw("x", "normal"),
        attitude = ~ b_z * z
      ), if (!is.null(cuts)) list(d0 = ~ exp(log_d0), d1 = ~ exp(log_d1)))
    },
    indicators = if (!is.null(link)) lapply(stats::setNames(nm = optima_items), indicator)
  )
}
