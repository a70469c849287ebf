#' Continuous and ordered outcomes
#'
#' These specify a linear regression, or an ordered probit or logit. Use them in the `outcomes` of
#' [snm_model()], which enter the likelihood in each situation, or in its `indicators`, which enter
#' it once for each person. In a hybrid choice model, an indicator measures a latent variable, which
#' is a definition with a `draw()` in it. A missing answer contributes a factor of 1. A random
#' intercept needs a `panel`, or another answer that shares its draw.
#'
#' A continuous answer is normally distributed. An ordered answer is `k` if `mean + scale * error`
#' lies between the thresholds, or *cuts*, `k - 1` and `k`. A `scale` or `sd` that is a bare name
#' starts at 1, or for a continuous outcome at the size of its answers. Cuts that are bare names
#' start in order.
#'
#' Without `cuts`, the answers are an ordered factor or consecutive whole numbers, and somebody must
#' have given each. The cuts are then the parameters `<column>_cut1`, `<column>_cut2`, ..., which
#' stay in order. They take the place of a constant in `mean`. A blank label is a missing answer,
#' and new data are matched to a factor's levels by their labels.
#'
#' [predict()][predict.snm_fit()] gives a continuous answer's `"mean"`. For an ordered one it gives
#' each answer's `"probability"`, the most likely answer as `"choice"`, the expected number as
#' `"mean"`, or the value of `mean` as `"utility"`.
#'
#' @param mean,sd,scale One-sided formulas, or numbers.
#' @param cuts The thresholds: an increasing list of formulas or numbers, one fewer than the answers
#'   1, 2, ...
#' @param link The error's distribution: `"probit"` for normal, or `"logit"`.
#' @return A list for the `outcomes` or `indicators` of [snm_model()].
#' @examples
#' set.seed(1)
#' green <- rnorm(2000)
#' trips <- data.frame(
#'   fare = runif(2000, 0, 4), score = 0.8 * green + rnorm(2000, sd = 0.5),
#'   rating = findInterval(1.2 * green + rnorm(2000), c(-1, 1)) + 1
#' )
#' trips$mode <- ifelse(2 - trips$fare + green + rlogis(2000) > 0, "bus", "car")
#'
#' snm_fit(snm_model(outcomes = list(rating = snm_ordered(~ b * score, link = "logit"))), trips)
#'
#' model <- snm_model(list(bus = ~ asc + b_fare * fare + b_green * z, car = ~0), ~mode,
#'   define = list(z = ~ draw("green")), start = c(l_score = 1, l_rating = 1),
#'   indicators = list(
#'     score = snm_continuous(~ l_score * z, sd = ~s),
#'     rating = snm_ordered(~ l_rating * z, cuts = list(~ -d, ~d))
#'   )
#' )
#' snm_fit(model, trips, draws = snm_draws(type = "quadrature"))
#' @export
snm_continuous <- function(mean, sd = 1) {
  if (missing(mean)) {
    abort("model", "A continuous answer needs its `mean`, such as `~ a + b * x`.")
  }
  as_indicator(new_outcome("continuous", parts = list(mean = mean, scale = sd)))
}

continuous_outcome <- function() {
  new_outcome_kind(
    noun = function(outcome) "normal regression", answer_arguments = "column",
    observe = observe_continuous, log_likelihood = normal_log_density,
    forecasts = list(mean = new_forecast(mean_node, first_column)),
    simulation = new_forecast(
      function(outcome, place) c(mean_node(outcome, place), part_node(outcome$parts$scale, place)),
      sample_normal
    ),
    targets = function(outcome) list(scale = 1)
  )
}

# With a mean of 0, the best sd is the answers' root mean square.
observe_continuous <- function(outcome, place) {
  entry <- numeric_entry(outcome$answers[[1]], place$scope)
  given <- observe_answers(entry, place)
  size <- if (place$level == "situation") sqrt(mean(entry$value^2, na.rm = TRUE))
  starts <- if (isTRUE(size > 0 && is.finite(size))) {
    candidates <- c(size, log(size), size^2, 1 / size)
    scales <- class_readings(outcome$parts$scale, place$scope$build$model)
    unlist(lapply(scales, aim, size, place$scope$spec$parameters, candidates))
  }
  new_observed(given$answer, given$mask, starts = starts)
}

sample_normal <- function(values, outcome, compiled) {
  name <- answer_names(outcome)
  if (any(values[, 2] < 0)) {
    abort("negative", "The `sd` of `{name}` is negative.", i = "Check its parameters.")
  }
  stats::setNames(list(stats::rnorm(nrow(values), values[, 1], values[, 2])), name)
}

normal_log_density <- function(outcome, observed, place) {
  graph <- place$scope$build$graph
  place$mask <- observed$mask
  mean <- mean_node(outcome, place)
  scale <- compile(outcome$parts$scale, place)
  precision <- function_of_form("power", scale, place, -1)
  log_sd <- function_of_form("log", scale, place)
  residual <- product_node(
    graph, sum_node(graph, c(observed$answers, mean), weight = c(1, -1)), precision
  )
  square <- function_node(graph, "power", residual, constant = 2)
  likelihood_nodes(
    graph$add("sum", c(square, log_sd, 0L), observed$mask, c(-0.5, -1, -0.5 * log(2 * pi)))
  )
}
