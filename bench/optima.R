# The default search against the best of 300 starts, on models with several optima.

has_public_data <- function() nzchar(Sys.getenv("SNMCHOICE_DATA"))

optima_case <- function(model, data, panel = NULL) list(model = model, data = data, panel = panel)

class_cases <- function(known) {
  with_classes <- function(title, sizes, model, data, panel) {
    cases <- lapply(sizes, function(n) optima_case(update(model, classes = n), data, panel))
    stats::setNames(cases, paste0(title, ", ", sizes, " classes"))
  }
  trains <- snm_model(list(
    A = ~ b_price * price_A + b_time * time_A + b_change * change_A + b_comfort * comfort_A,
    B = ~ b_price * price_B + b_time * time_B + b_change * change_B + b_comfort * comfort_B
  ), ~choice)
  cameras <- snm_model(
    ~ b_canon * canon + b_sony * sony + b_nikon * nikon + b_panasonic * panasonic +
      b_pixels * pixels + b_zoom * zoom + b_video * video + b_swivel * swivel + b_wifi * wifi +
      b_price * price,
    ~chosen,
    situation = ~ paste(id, task), alternative = ~alt
  )
  c(
    with_classes("Yogurt", 2:6, known$yogurt_model(), function() yogurt, ~id),
    with_classes("Trains", 2:6, trains, function() known$public_data("train.csv"), ~id),
    with_classes("Routes", 2:4, known$route_model(), known$swiss_routes, ~ID),
    with_classes("Electricity", c(2, 4, 6), known$supplier_model(), function() electricity, ~id),
    with_classes("Swissmetro", c(3, 5), known$swissmetro_model(), function() commuters, ~ID),
    with_classes("Cameras", 3, cameras, function() known$public_data("camera.csv"), ~id)
  )
}

other_cases <- function(known) {
  hard <- known$hard_cases()
  values <- known$yogurt_model(
    ~ b_price * (price + v_feat * feat + v * brand),
    random = c(b_price = "negative_lognormal", v_feat = "normal")
  )
  heating <- snm_model(
    lapply(stats::setNames(nm = c("gc", "gr", "ec", "er", "hp")), function(system) {
      stats::reformulate(paste0(c("b_ic * ic.", "b_oc * oc."), system))
    }), ~depvar,
    nests = list(
      gas = snm_nest(~mu_gas, list(gc = ~alpha, gr = 1)),
      central = snm_nest(~mu_central, list(gc = ~ 1 - alpha, ec = 1, hp = 1))
    )
  )
  list(
    "Routes, 2 classes with covariates" = hard$route_classes,
    "Routes, 2 classes with a lognormal each" = hard$route_mixed_classes,
    "Yogurt, random willingness to pay" = optima_case(values, function() yogurt, ~id),
    "Optima, hybrid with ordered answers" = hard$hybrid_from_0,
    "Optima, hybrid with normal answers" = optima_case(
      known$optima_model("normal"), known$optima_rows
    ),
    "Swissmetro, cross-nested" = optima_case(
      known$swissmetro_model(nests = known$crossed_nests), function() commuters
    ),
    "Heating, cross-nested" = optima_case(heating, function() known$public_data("heating.csv"))
  )
}

against_many_starts <- function(case, title, n_starts = 300) {
  rows <- case$data()
  fit_from <- function(starts) {
    control <- snm_control(threads = 2, starts = starts)
    snm_fit(case$model, rows, panel = case$panel, control = control)
  }
  warned <- FALSE
  fit <- withCallingHandlers(fit_from(NULL), snm_warning = function(warning) {
    warned <<- TRUE
    invokeRestart("muffleWarning")
  })
  seconds <- function(starts) timed(function() suppressWarnings(fit_from(starts)), 0.2)$seconds
  best <- suppressWarnings(fit_from(n_starts))
  within <- if (is.null(fit$draws)) 0.01 else 0.5
  data.frame(
    model = title, loglik = round(fit$loglik, 2), best = round(best$loglik, 2),
    matches = fit$loglik > best$loglik - within, warned = warned,
    starts = max(sum(fit$optima$starts), 1), cost = signif(seconds(NULL) / seconds(1), 2)
  )
}

optima <- function() {
  if (has_public_data()) {
    known <- reference_models()
    cases <- c(class_cases(known), other_cases(known))
    do.call(rbind, unname(Map(against_many_starts, cases, names(cases))))
  }
}
