#' Indicators of a latent variable
#'
#' An indicator is a column of answers that depend on a latent variable, which is a definition with
#' a `draw()` in it. Each counts once for a person. A missing answer contributes a factor of 1.
#'
#' An ordered answer is `k` if `mean + scale * error` lies between cuts `k - 1` and `k`. An `sd` or
#' `scale` that is a bare name starts at 1, and cuts that are bare names start in order.
#'
#' @param mean,sd,scale One-sided formulas, or numbers.
#' @param cuts A list of rising formulas or numbers, one fewer than the answers 1, 2, ...
#' @param link The error's distribution: `"probit"` for normal, or `"logit"`.
#' @return A list for the `indicators` of [snm_model()].
#' @examples
#' set.seed(1)
#' green <- rnorm(2000)
#' trips <- data.frame(
#'   fare = runif(2000, 0, 4), score = 0.8 * green + rnorm(2000, sd = 0.5),
#'   rating = findInterval(1.2 * green + rnorm(2000), c(-1, 1)) + 1
#' )
#' trips$mode <- ifelse(2 - trips$fare + green + rlogis(2000) > 0, "bus", "car")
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
  outcome <- new_outcome("continuous", parts = list(mean = mean, scale = sd))
  structure(outcome, class = "snm_indicator")
}

continuous_outcome <- function() {
  new_outcome_kind(
    observe = function(outcome, place) {
      observe_answers(numeric_entry(outcome$answers[[1]], place$scope), place)
    },
    log_likelihood = normal_log_density,
    targets = function(outcome) list(scale = 1)
  )
}

normal_log_density <- function(outcome, observed, place) {
  graph <- place$scope$build$graph
  place$mask <- observed$mask
  mean <- part_node(outcome$parts$mean, place)
  scale <- compile(outcome$parts$scale, place)
  precision <- function_of_form("power", scale, place, -1)
  log_sd <- function_of_form("log", scale, place)
  residual <- product_node(
    graph, sum_node(graph, c(observed$answer, mean), weight = c(1, -1)), precision
  )
  square <- function_node(graph, "power", residual, constant = 2)
  likelihood_nodes(
    graph$add("sum", c(square, log_sd, 0L), observed$mask, c(-0.5, -1, -0.5 * log(2 * pi)))
  )
}
