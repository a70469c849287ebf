plain_draw_types <- c("sobol", "halton", "mlhs", "random", "quadrature")

#' Draws for mixed and latent variable models
#'
#' By default each person's draws are placed where that person's likelihood is, and the fit takes as
#' many as its `tolerance` needs. A number alone, as in `snm_draws(500)`, gives plain Sobol draws.
#'
#' * `"adaptive"`: importance sampling from each person's posterior, with more draws for those who
#'   need them. Without a panel or indicators the posterior is wide, so plain Sobol draws serve
#'   unless more than 2,048 would be needed. They also serve beyond 32 dimensions, except for a
#'   panel's random coefficients.
#' * `"sobol"`: scrambled Sobol points, with a random digital shift for each person. They are most
#'   even when `n` is a power of 2.
#' * `"halton"`: the Halton draws of mlogit and xlogit. `seed` has no effect.
#' * `"mlhs"`: modified Latin hypercube samples.
#' * `"random"`: pseudo-random numbers.
#' * `"quadrature"`: `n` nodes in each of one or two dimensions. It is a trapezoid rule on the
#'   normal scale, whose nodes are denser near the centre than Gauss-Hermite's.
#'
#' Draws are made when needed and never stored, and R's random seed is left alone. They are keyed on
#' the seed and the person's id, so neither row order nor sharding changes them. Without a `panel`,
#' and for Halton draws, the key is the position in the data.
#'
#' Forecasts for the population, [snm_objective()] and [snm_benchmark()] have nothing to adapt to,
#' and take Sobol draws in place of adaptive ones. So does any `method` but the default, whose
#' Newton steps then finish a run that has converged.
#'
#' @section Within a situation:
#' A multinomial probit and `draw(level = "situation")` need an integral inside each situation, and
#' so inside a person's draws and classes. It has a dimension for each such draw. A probit of `J`
#' alternatives adds `J - 2` for the GHK simulator, or one if its errors are independent.
#'
#' One dimension takes a trapezoid rule, and so do two from 64 points on. Otherwise the points are
#' Sobol's. Each person shifts them at random, or each situation without a `panel`. By default the
#' fit adds points until their error is well under `tolerance`, and warns if its budget is too
#' small. That is 4,096 points on large data and up to 65,536 on small, but 1,024 in one dimension
#' or under a person's draws, and 128 for both. `inner` sets their number instead, and the fit then
#' warns if their error is above half a standard error.
#'
#' If persons have no draws, `n` and `type` describe these points: `snm_draws(500)` gives Sobol
#' points, and `snm_draws(20, "quadrature")` 20 nodes in each dimension.
#'
#' @section Simulation error:
#' A fit's `simulation_shift` is each estimate's standard deviation over seeds, in its standard
#' errors, and `simulation_error` is that of the log-likelihood. Both come from a second set of
#' draws; for a quadrature they are the change when the nodes are doubled. Both include the error
#' of the points within a situation.
#'
#' With adaptive draws in a panel, the shift of a standard deviation or a Cholesky element is
#' usually that of its variance or covariance, which is identified at any rank.
#'
#' Adaptive draws also hold the standard errors' relative error under `tolerance`. For the
#' log-likelihood of up to 1,000 persons they aim at 1.2 times `tolerance` in 4 dimensions, and at 3
#' times in 25. The fit warns if 16,384 draws a person, or the `n` given, are too few. A panel fit
#' with plain draws is checked against an adapted integral, and warns if an estimate is more than
#' about one standard error from its optimum.
#'
#' Before it takes over 1,024 adaptive draws, the fit checks that the likelihood falls beyond any
#' large, uncertain estimate. If not, it adds no draws, and warns that this runs to infinity.
#'
#' @param n The number of draws; for adaptive ones, the mean over persons. For plain draws the
#'   default is 1,024, or 4,096 for a panel with more than two dimensions. A quadrature's is 64
#'   nodes in one dimension and 32 in two, and for a panel 512 and 64.
#' @param type One of the types below. The default is `"adaptive"`, or `"sobol"` if `n` is given.
#' @param seed A whole number.
#' @param tolerance For adaptive draws, the largest `simulation_shift` to accept.
#' @param inner The number of points within a situation. By default, as many as `tolerance` needs.
#' @return A list for the `draws` of [snm_fit()]. A fit's `draws$type`, `draws$n` and `draws$inner`
#'   say what it used.
#' @seealso `vignette("mixtures")` explains the method, and `vignette("performance")` has the
#'   errors of adaptive and plain draws.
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
    abort("draws", "Quadrature serves one or two dimensions, and this model has {n_dimensions}.",
      i = "Use `snm_draws(type = \"sobol\")`."
    )
  }
  draws$n <- draws$n %||% (if (is_panel) c(512L, 64L) else c(64L, 32L))[n_dimensions]
  check_limit(draws$n^n_dimensions, "draws", "quadrature nodes")
  draws
}
