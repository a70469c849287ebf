draw_types <- c("sobol", "halton", "mlhs", "random", "quadrature")

#' Draws for mixed and latent variable models
#'
#' Each person has their own draws. They are made when needed and never stored, so memory does not
#' grow with their number, and R's random seed is left alone.
#'
#' * `"sobol"`: scrambled Sobol points, with a random digital shift for each person. They are most
#'   even when `n` is a power of 2.
#' * `"halton"`: the Halton draws of mlogit and xlogit. `seed` has no effect.
#' * `"mlhs"`: modified Latin hypercube samples.
#' * `"random"`: pseudo-random numbers.
#' * `"quadrature"`: `n` nodes in each of one or two dimensions.
#'
#' Draws are keyed on the seed and the person's id, so neither row order nor sharding changes them.
#' Without a `panel`, and for Halton draws, the key is the position in the data.
#'
#' The quadrature is a trapezoid rule on the normal scale. Its nodes are denser near the centre than
#' Gauss-Hermite's, which panels with narrow integrands need.
#'
#' @param n The number of draws. The default is 1,024, or 4,096 for a panel with more than two
#'   dimensions. A quadrature's is 64 nodes in one dimension and 32 in two, and for a panel 512 and
#'   64.
#' @param type One of the types below.
#' @param seed A whole number.
#' @return A list for the `draws` of [snm_fit()].
#' @seealso `vignette("mixtures")` compares the types' errors.
#' @examples
#' halton <- snm_fit(choice ~ price + feat, yogurt,
#'   situation = ~obsID, alternative = ~brand, panel = ~id, random = c(price = "normal"),
#'   draws = snm_draws(100, "halton")
#' )
#' snm_table(Halton = halton, Quadrature = update(halton, draws = snm_draws(type = "quadrature")))
#' @export
snm_draws <- function(n = NULL, type = "sobol", seed = 1) {
  structure(
    list(
      n = if (!is.null(n)) check_count(n, "n", most = limits$draws),
      type = check_option(type, "type", draw_types),
      seed = check_count(seed, "seed", least = -.Machine$integer.max)
    ),
    class = "snm_draws"
  )
}

# Fills in `n`; NULL for a model without draws.
settle_draws <- function(draws, model, is_panel) {
  if (is.null(draws) || is_number(draws)) {
    draws <- snm_draws(draws)
  }
  if (!inherits(draws, "snm_draws")) {
    abort("argument", "`draws` must come from `snm_draws()`.")
  }
  if (!has_draws(model)) {
    return(NULL)
  }
  n_dimensions <- length(draw_dimensions(model))
  check_limit(n_dimensions, "dimensions", "dimensions of draws")
  if (draws$type != "quadrature") {
    draws$n <- draws$n %||% if (is_panel && n_dimensions > 2) 4096L else 1024L
    return(draws)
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
