plain_draw_types <- c("sobol", "halton", "mlhs", "random", "quadrature")

#' Draws for mixed and latent variable models
#'
#' Sets the draws for maximum simulated likelihood. By default the fit uses adaptive importance
#' sampling, and adds draws until the simulation error is within `tolerance`. A number alone, as in
#' `snm_draws(500)`, gives that many fixed Sobol draws for each person.
#'
#' * `"adaptive"`: importance sampling from an approximation to each person's posterior, with more
#'   draws for the persons who need them. Without a panel or indicators there is little to adapt to,
#'   so the fit uses Sobol draws unless more than 2,048 would be needed. It also uses them beyond 32
#'   dimensions, except for the random coefficients of a panel.
#' * `"sobol"`: randomised quasi-Monte Carlo with scrambled Sobol points. They are most evenly
#'   spaced when `n` is a power of 2.
#' * `"halton"`: the same Halton draws as in mlogit and xlogit. `seed` has no effect.
#' * `"mlhs"`: modified Latin hypercube sampling.
#' * `"random"`: pseudo-random numbers.
#' * `"quadrature"`: a trapezoid rule on the normal scale, with `n` nodes in each of one or two
#'   dimensions. Its nodes are denser near the centre than those of Gauss-Hermite quadrature.
#'
#' Draws are generated when they are needed and never stored, and R's random seed is not changed.
#' A person's draws depend on `seed` and on the person's id, so they are the same in any row order
#' and on any shards. Without a `panel`, and for Halton draws, they depend on the position in the
#' data instead of the id.
#'
#' Forecasts for the population, [snm_objective()] and [snm_benchmark()] use Sobol draws in place of
#' adaptive ones. So does any `method` other than the default; if its run converges, Newton steps on
#' adaptive draws then finish the fit.
#'
#' @section Within a situation:
#' A multinomial probit and `draw(level = "situation")` need an integral within each choice
#' situation, nested in the person's draws and classes. It has one dimension for each such draw. A
#' probit with `J` alternatives adds `J - 2` dimensions for the GHK simulator, or one if its errors
#' are independent.
#'
#' By default the fit adds integration points until their error is under `tolerance`. It warns
#' if it reaches its limit first, which is between 128 and 65,536 points, depending on the model and
#' the size of the data. If you set the number with `inner`, the fit warns when the error is above
#' half a standard error.
#'
#' If the model has no draws at the level of the person, `n` and `type` describe these points:
#' `snm_draws(500)` gives 500 Sobol points, and `snm_draws(20, "quadrature")` gives 20 nodes in each
#' dimension.
#'
#' @section Simulation error:
#' A fit's `simulation_shift` is the standard deviation of each estimate over seeds, as a fraction
#' of its standard error. Its `simulation_error` is the standard deviation of the log-likelihood
#' over seeds. Both are measured with independent sets of draws, and include the error of the
#' integral within a situation. For a quadrature, they are the change when the nodes are doubled.
#'
#' With adaptive draws in a panel, the `simulation_shift` of a standard deviation or a Cholesky
#' element usually refers to the corresponding variance or covariance, which is identified even if
#' the covariance matrix is singular. The same holds for the factor of a probit's covariance. Where
#' that is nearly singular, the standard errors need many more points than the estimates, and a fit
#' with six or more alternatives warns of that.
#'
#' Adaptive draws also aim to keep the relative simulation error of the standard errors under
#' `tolerance`. The fit warns in three cases:
#'
#' * The limit of 16,384 adaptive draws per person, or the `n` that you gave, is too low for
#'   `tolerance`.
#' * In a panel with fixed draws, a check by adaptive importance sampling finds an estimate more
#'   than about one standard error from the optimum.
#' * A large, uncertain estimate appears to diverge. The fit then takes no more than 1,024 adaptive
#'   draws.
#'
#' @param n The number of draws per person, or their mean number if they are adaptive. For fixed
#'   draws the default is 1,024, or 4,096 for a panel with more than two dimensions. For a
#'   quadrature it is 64 nodes in one dimension and 32 in two, or 512 and 64 in a panel.
#' @param type One of the types below. The default is `"adaptive"`, or `"sobol"` if `n` is given.
#' @param seed A whole number that determines the draws.
#' @param tolerance For adaptive draws, the largest `simulation_shift` to accept.
#' @param inner The number of integration points within a situation. By default, as many as
#'   `tolerance` needs.
#' @return A list for the `draws` of [snm_fit()]. A fit's `draws$type`, `draws$n` and `draws$inner`
#'   say what it used.
#' @seealso `vignette("mixtures")` has examples, `vignette("methods")` has the algorithms, and
#'   `vignette("performance")` compares the errors of adaptive and fixed draws.
#' @examples
#' adaptive <- snm_fit(choice ~ price + feat, yogurt,
#'   situation = ~obsID, alternative = ~brand, panel = ~id, random = c(price = "normal")
#' )
#' adaptive$simulation_shift
#' snm_table(Adaptive = adaptive, Halton = update(adaptive, draws = snm_draws(500, "halton")))
#' @export
snm_draws <- function(n = NULL, type = NULL, seed = 1, tolerance = 0.1, inner = NULL) {
  type <- type %||% if (is.null(n)) "adaptive" else "sobol"
  check_option(type, "type", c("adaptive", plain_draw_types))
  if (!missing(tolerance) && type != "adaptive") {
    warn("argument", "`tolerance` is ignored for \"{type}\" draws.",
      i = "Leave out `n` and `type`, or give `type = \"adaptive\"`."
    )
  }
  new_draws(
    if (!is.null(n)) check_count(n, "n", most = limits$draws), type,
    check_count(seed, "seed", least = -.Machine$integer.max), check_between(tolerance, "tolerance"),
    inner = if (!is.null(inner)) check_count(inner, "inner", least = 2, most = limits$draws)
  )
}

new_draws <- function(n, type, seed, tolerance = NULL, plan = NULL, inner = NULL) {
  structure(fields(), class = "snm_draws")
}

# Adaptive draws as they stand in one round of a fit. With the data, it determines every draw.
new_plan <- function(
  n_plain, # the Sobol draws that serve where none are placed
  anchor = NULL, # the parameters at which they are placed; NULL if they are not
  n = n_plain, # the mean number for a unit
  density = NULL, # draws for each unit of need
  fineness = 1, # how many times more serve for values without derivatives
  trial_seed = NULL, seed = trial_seed, # of the draws that place them, and of themselves
  layout = NULL # if they are draws of the random coefficients themselves; see moment_layout()
) {
  fields()
}

is_adaptive <- function(draws) identical(draws$type, "adaptive")

# Whether they are importance draws around each unit's posterior, and not draws from the prior.
is_anchored <- function(draws) !is.null(draws$plan$anchor)

# How many an evaluation takes, or for a quadrature how many in each dimension.
draws_in_use <- function(draws) draws$plan[["n"]] %||% draws[["n"]]

as_draws <- function(draws) {
  if (is.null(draws) || is_number(draws)) {
    draws <- snm_draws(draws)
  }
  if (!inherits(draws, "snm_draws")) {
    abort("argument", "`draws` must come from `snm_draws()`.")
  }
  draws
}

# The points of the integrals within a situation.
new_inner_plan <- function(
  n, # in all; NULL for the usual number
  type, # "sobol", "quadrature", or "any" for whichever needs fewer
  seed,
  tolerance, # NULL if `n` is not to be chosen by it
  nodes = NULL, # in each dimension, in place of `n`
  fineness = 1L, # how many times more serve for values without derivatives
  is_other = FALSE, # whether they are a second, independent set
  ordered_at = NULL # the parameters by which a probit's rivals are ordered
) {
  fields()
}

# Where persons have no draws, `n` and `type` are those of the points within a situation.
settle_inner_plan <- function(draws, model) {
  is_binary <- length(model$utilities) == 2
  if ((model$errors == "logit" || is_binary) && !length(draw_dimensions(model, "situation"))) {
    return(NULL)
  }
  draws <- as_draws(draws)
  plan <- new_inner_plan(draws$inner, "any", draws$seed, if (is.null(draws$inner)) draws$tolerance)
  if (length(draw_dimensions(model)) || !is.null(draws$inner)) {
    return(plan)
  }
  n <- draws[["n"]]
  if (!draws$type %in% c("adaptive", "sobol", "quadrature")) {
    warn("argument", "Sobol points take the place of \"{draws$type}\" draws within a situation.",
      i = "Leave out `type`."
    )
  }
  switch(draws$type,
    adaptive = if (is.null(n)) plan else revise(plan, n = n, tolerance = NULL),
    quadrature = revise(plan, type = "quadrature", nodes = n, tolerance = NULL),
    revise(plan, n = n %||% 1024L, type = "sobol", tolerance = NULL)
  )
}

# Fills in `n`, or the first plan; NULL for a model in which persons have no draws.
settle_draws <- function(draws, model, is_panel) {
  draws <- as_draws(draws)
  n_dimensions <- length(draw_dimensions(model))
  if (n_dimensions == 0) {
    return(NULL)
  }
  check_limit(n_dimensions, "dimensions", "dimensions of draws")
  draws <- new_draws(draws[["n"]], draws$type, draws$seed, draws$tolerance)
  n_plain <- draws$n %||% if (is_panel && n_dimensions > 2) 4096L else 1024L
  if (is_adaptive(draws)) {
    return(revise(draws, plan = new_plan(n_plain)))
  }
  if (draws$type != "quadrature") {
    return(revise(draws, n = n_plain))
  }
  if (n_dimensions > 2) {
    abort("draws", "Quadrature needs one or two dimensions, but this model has {n_dimensions}.",
      i = "Use `snm_draws(type = \"sobol\")`."
    )
  }
  draws$n <- draws$n %||% (if (is_panel) c(512L, 64L) else c(64L, 32L))[n_dimensions]
  check_limit(draws$n^n_dimensions, "draws", "quadrature nodes")
  draws
}
