# Likelihoods with several optima, for the tests and the benchmark.

route_slopes <- c("b_tc", "b_tt", "b_hw", "b_ch")

# Two classes with their own slopes, and a membership that depends on the person.
route_classes <- function(own = route_slopes) {
  slopes <- function(class) {
    lapply(stats::setNames(paste0("~", own, "_", class), own), stats::as.formula)
  }
  list(
    a = do.call(snm_class, c(~ w + w_commute * commute + w_car * car_availability, slopes("a"))),
    b = do.call(snm_class, c(~0, slopes("b")))
  )
}

# The best values known, from hundreds of starts or an expert's. Each case is as in panel_cases().
hard_cases <- function() {
  with_constant <- quote(asc + b_tc * tc + b_tt * tt + b_hw * hw + b_ch * ch)
  loadings <- paste0("l_", optima_items[-1])
  hybrid <- function(loading) {
    model <- optima_model("logit")
    list(
      model = update(model, start = replace(model$start, loadings, loading)), data = optima_rows,
      loglik = -10488.43
    )
  }
  list(
    yogurt_classes = list(
      model = yogurt_model(classes = 2), data = function() snmchoice::yogurt, panel = ~id,
      loglik = -1915.105
    ),
    route_classes = list(
      model = route_model(with_constant, classes = route_classes()), data = swiss_routes,
      panel = ~ID, loglik = -1549.119
    ),
    route_mixed_classes = list(
      model = route_model(
        quote(asc + b_tc * tc - exp(m + s * draw("time")) * tt + b_hw * hw + b_ch * ch),
        classes = route_classes(c("b_tc", "m", "s", "b_hw", "b_ch")),
        start = c(m_a = -3, m_b = -3, s_a = 0.1, s_b = 0.1)
      ),
      data = swiss_routes, panel = ~ID, loglik = -1481.43
    ),
    route_values = list(
      model = route_model(
        quote(b_tc * (tc + v_tt * tt + v_hw * hw + v_ch * ch)),
        random = c(
          b_tc = "negative_lognormal", all_of_kind(c("v_tt", "v_hw", "v_ch"), "lognormal")
        ),
        correlated = TRUE
      ),
      data = swiss_routes, panel = ~ID, loglik = -1406.11
    ),
    hybrid_from_0 = hybrid(0), hybrid_from_1 = hybrid(1)
  )
}
