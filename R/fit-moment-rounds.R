# Rounds of steps in the moments, each on draws of its own, until their simulation error is small.

# The shares of the tolerance that the worst standard error's own simulation error may have.
tolerance_shares <- c(errors = 0.3, many_errors = 0.6)

# The error falls about as this power of the number of draws.
error_rate <- 0.6

# A round that would need more than so many times the draws is reached through one between.
most_growth <- 8

# No fit takes more rounds of draws, and no round more Hessians.
most_rounds <- 12

# A round's first steps end at this distance for each root of a parameter, or after so many. They
# cost far less than those of the next round.
round_distance <- 0.07
most_round_steps <- 4L

# The `climb` on enough draws, with its `verdict`. NULL if it finds no proper optimum.
settle_moments <- function(climb, problem, control, observers) {
  draws <- problem$spec$draws
  near <- round_distance * sqrt(length(climb$point$x))
  n <- 2 * least_half
  for (round in seq_len(most_rounds)) {
    climb <- with_new_sites(climb, n, problem, standard_form(climb$point$x, problem))
    if (climb$status == "running") climb <- with_guidance(climb, round)
    climb <- climb_moments(climb, c(near, Inf), control, observers, most_round_steps)
    if (climb$status == "not_finite") {
      return(NULL)
    }
    verdict <- judge_climb(climb, modelled_hessian(step_model(climb)))
    if (enough_draws(verdict, n, draws) <= n) {
      polished <- polish(climb, verdict$accuracy$shift, control, observers)
      judged <- with_accurate_errors(polished)
      climb <- judged$climb
      verdict <- judged$verdict
    }
    wanted <- enough_draws(verdict, n, draws)
    if (is_last_round(climb, verdict, wanted <= n, round)) break
    n <- max(wanted, n)
    if (is_beyond_draws(climb, verdict, n, round)) {
      return(NULL)
    }
  }
  if (!is.na(verdict$is_proper)) as_settled(climb, verdict)
}

# Each draw of the fallback costs the square of the parameters. Beyond so many it would take hours,
# so a climb that finds no proper optimum is reported as it stands.
most_fallback_parameters <- 400

as_settled <- function(climb, verdict) {
  if (climb$status == "max_iterations" || (climb$status == "converged" && verdict$is_proper)) {
    list(climb = climb, verdict = verdict)
  } else if (length(climb$point$x) > most_fallback_parameters) {
    list(climb = revise(climb, status = "singular"), verdict = verdict)
  }
}

# With so many persons for each parameter, the outer products of their scores are near the Hessian.
guiding_units <- 10

# The climb with a better model for a round's steps, and for planning the next round's draws.
with_guidance <- function(climb, round) {
  has_enough <- count_units(climb$problem) >= guiding_units * length(climb$point$x)
  if (has_enough && is.null(climb$hessian)) {
    chart <- chart_at(climb$point, layout_of(climb))
    revise(climb, model = observed_model(-scaled_products(climb)$outer, chart), pairs = list())
  } else if (round == 1) {
    with_scale_secant(climb)
  } else {
    climb
  }
}

# A simulation error of so many standard errors after the first round would outlast all the draws.
hopeless_shift <- 2

# Whether `n` draws would be wasted: on such an error, or on a large and uncertain estimate beyond
# which the likelihood does not fall.
is_beyond_draws <- function(climb, verdict, n, round) {
  if (round > 1 && max(0, verdict$accuracy$shift, na.rm = TRUE) > hopeless_shift) {
    return(TRUE)
  }
  divergent <- if (n >= dear_draws) {
    divergent_parameters(climb$problem, climb$point$x, verdict$diagnosis, verdict$accuracy$value)
  }
  any(divergent %in% layout_of(climb)$ordinary)
}

# A later round that stalls away from any proper optimum follows divergent estimates.
is_last_round <- function(climb, verdict, has_enough, round) {
  is_divergent <- round > 1 && climb$status == "stalled" && isFALSE(verdict$is_proper)
  is_divergent || (has_enough && !is.na(verdict$is_proper) && climb$status != "moved")
}

# The `climb` whose Hessian has enough draws, and its `verdict`.
with_accurate_errors <- function(climb) {
  verdict <- judge_climb(climb)
  while (has_noisy_errors(verdict, climb)) {
    climb <- with_hessian(climb, 4L * climb$hessian$n)
    verdict <- judge_climb(climb)
  }
  list(climb = climb, verdict = verdict)
}

# The Hessian's draws stop growing at so many times the gradient's.
most_hessian_multiple <- 16

has_noisy_errors <- function(verdict, climb) {
  share <- tolerance_shares[[if (has_many_parameters(climb)) "many_errors" else "errors"]]
  allowed <- share * climb$problem$spec$draws$tolerance
  most <- min(most_hessian_multiple * draws_of(climb), most_adaptive_draws)
  verdict$error_of_errors > allowed && climb$hessian$n < most
}

# The Hessian's noise falls with the number of persons, so it starts with so many draws in all.
hessian_budget <- 1e5

# If the user has set the number of draws, the Hessian takes at least this share of them.
least_hessian_share <- 1 / 4

# What a draw costs the Hessian, in draws of the gradient, as fitted to timings from 4 to 50
# coefficients.
hessian_cost <- function(climb) {
  n_coefficients <- max(lengths(lapply(layout_of(climb)$classes, `[[`, "parameters")))
  1.3 + n_coefficients^2 / 90 + length(climb$point$x)^2 / 13000
}

# It also gets as many draws as one step would pay for.
hessian_draws <- function(climb) {
  n <- draws_of(climb)
  affordable <- min(8 * n, hessian_budget / count_units(climb$problem))
  asked <- least_hessian_share * climb$problem$spec$draws$n
  as.integer(max(2 * least_half, affordable, n / hessian_cost(climb), asked, climb$hessian$n))
}

steps_per_hessian <- function(climb) {
  ceiling(hessian_cost(climb) * hessian_draws(climb) / draws_of(climb))
}

# The last steps end at this share of the estimates' simulation error, or at about all of it if the
# gradient is rough. A rough one may take dozens of steps to get any nearer.
final_shares <- c(smooth = 0.25, rough = 1.2)

# The last steps, which end with the Hessian of their point. They take it sooner once they have
# cost as much as it does, since Newton's steps then need few more. `shift` is the simulation error.
polish <- function(climb, shift, control, observers) {
  allowed <- min(climb$problem$spec$draws$tolerance, 0.1)
  least <- if (has_many_parameters(climb)) allowed / 2 else least_shift # their steps are dear
  distances <- sqrt(sum(pmax(pmin(shift, allowed), least, na.rm = TRUE)^2)) * unname(final_shares)
  tolerances <- control$tolerance %||% distances
  for (turn in seq_len(most_rounds)) {
    if (climb$status %in% c("converged", "moved")) climb$status <- "running"
    most <- steps_per_hessian(climb)
    climb <- climb_moments(climb, tolerances, control, observers, most_steps = most)
    if (is_hessian_stale(climb, 2 * distances[1])) {
      is_noisy <- !is.null(climb$hessian) && has_noisy_errors(judge_climb(climb), climb)
      climb <- with_hessian(climb, max(hessian_draws(climb), if (is_noisy) 4L * climb$hessian$n))
    } else if (climb$status != "moved") {
      break
    }
  }
  climb
}

# With a covariance of 0 there is no simulation error to measure the steps by.
least_shift <- 1e-3

# Whether the point is farther than `distance` from the Hessian's. A variance's curvature can change
# by a third in one standard error.
is_hessian_stale <- function(climb, distance) {
  if (is.null(climb$hessian) || climb$hessian$round != climb$round) {
    return(TRUE)
  }
  move <- climb$point$moments - climb$hessian$moments
  !isTRUE(abs(sum(move * climb$hessian$matrix %*% move)) <= distance^2)
}

# The draws of the next round, or no more than `n` if there need be none.
enough_draws <- function(verdict, n, draws) {
  excess <- max(0, verdict$accuracy$shift, na.rm = TRUE) / draws$tolerance
  growth <- (excess / noise_shares[["aimed"]])^(1 / error_rate)
  if (!is.null(draws$n)) {
    draws$n
  } else if (isFALSE(verdict$is_proper)) {
    if (n < dear_draws) blind_growth * n else n # more would not mend a bad model
  } else if (excess < noise_shares[["accepted"]]) {
    n
  } else {
    min(round_draws(n * if (growth > most_growth) most_growth / 2 else growth), most_adaptive_draws)
  }
}

# The next power of 2, or three quarters of it.
round_draws <- function(n) 2^ceiling(log2(n)) * if (2^ceiling(log2(n)) >= n / 0.75) 0.75 else 1

# Whether the climb `is_proper`, its `diagnosis`, its `accuracy`, and the relative simulation error
# of its worst standard error. Errors are judged on the moments, since a Cholesky factor is not
# identified beyond its rank.
judge_climb <- function(climb, hessian = climb$hessian) {
  problem <- climb$problem
  point <- climb$point
  layout <- layout_of(climb)
  products <- scaled_products(climb)
  jacobian <- moment_jacobian(point$x, layout)
  n <- length(point$x)
  free <- !is_held_by_bound(point$x, point$gradient, problem$parameters, layout)
  is_observed <- !is.null(hessian$noise)
  information <- if (is_observed) {
    parameter_information(climb, jacobian, hessian$matrix)
  } else {
    information_at_maximum(climb, jacobian, hessian$matrix)
  }
  information <- information[free, free, drop = FALSE]
  inverse <- if (is_observed) positive_inverse(information) else definite_inverse(information)
  diagnosis <- new_diagnosis(!free, rep(is.null(inverse), n) & free, matrix(0, n, n))
  if (!is.null(inverse)) diagnosis$inverse[free, free] <- inverse
  covariance <- congruent(diagnosis$inverse, t(jacobian))
  variances_of <- function(meat) colSums(cross_product(meat, covariance) * covariance)
  share_of <- function(part, whole) ifelse(whole > 0, part / whole, 0)
  is_robust <- problem$is_weighted || has_quasi_likelihood(problem$spec$model)
  variances <- if (is_robust) variances_of(products$outer_squared) else diag(covariance)
  noise <- products$noise - products$controlled
  shift <- sqrt(pmax(share_of(variances_of(noise), variances), 0))
  scale <- problem$weight_scale
  list(
    products = products, diagnosis = diagnosis,
    is_proper = if (is_observed) !is.null(inverse) && has_signal(climb, products, free) else NA,
    error_of_errors = if (is_observed) {
      max(0, abs(share_of(variances_of(hessian$noise), 2 * diag(covariance))), na.rm = TRUE)
    },
    accuracy = new_accuracy(
      point$value / scale, sqrt(products$value_noise) / scale,
      stats::setNames(replace(shift, !free | diagnosis$unknown, NA), names(point$x))
    )
  )
}

# Whether the persons' scores exceed their noise, and are of the Hessian's size, in all directions.
# They do not where parameters diverge or are not identified. Few persons can only tell that of few
# parameters.
has_signal <- function(climb, products, free) {
  most <- count_units(climb$problem) / least_units_a_parameter
  n <- length(free)
  watched <- free & (n < most | seq_len(n) %in% layout_of(climb)$ordinary)
  weight <- sum(diag(products$outer)) / sum(diag(products$outer_squared))
  noise <- noise_multiple * weight * products$noise +
    diag(least_expansion_pivot * diag(products$outer), n)
  at <- list(outer = products$outer - noise, hessian = -climb$hessian$matrix)
  !any(watched) || sum(watched) > most || scores_exceed(at, watched, score_shares[["waning"]])
}
