draw_types <- c("sobol", "halton", "mlhs", "random", "quadrature")
draw_distributions <- c("normal", "uniform", "triangular")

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

draw_quantiles <- function(u) {
  list(
    normal = stats::qnorm(u), uniform = 2 * u - 1,
    triangular = sign(u - 0.5) * (1 - sqrt(2 * pmin(u, 1 - u)))
  )
}

# Equal steps in t, with z = a sinh(t). The reach sqrt(pi n / 2) balances the rule's error against
# that of cutting off the tails, up to 7 standard deviations. With more nodes, a smaller `a` moves
# the spare ones to the centre.
quadrature_rule <- function(n, distributions) {
  a <- max(2, 160 / n)
  t <- (2 * seq_len(n) - n - 1) / n * asinh(min(sqrt(pi * n / 2), 7) / a)
  z <- a * sinh(t)
  nodes <- replace(draw_quantiles(stats::pnorm(z)), "normal", list(z))
  log_weights <- log(proportions(stats::dnorm(z) * cosh(t)))
  grid <- expand.grid(nodes[distributions])
  list(
    n = nrow(grid), nodes = unlist(grid, use.names = FALSE),
    log_weights = rowSums(expand.grid(rep(list(log_weights), length(distributions))))
  )
}

# The draws as the C core reads them. `ids` are the persons'.
describe_draws <- function(draws, distributions, ids = NULL, first_position = 0) {
  if (is.null(draws)) {
    return(NULL)
  }
  described <- list(
    type = match(draws$type, draw_types) - 1L, n = draws$n, seed = draws$seed,
    distribution = match(distributions, draw_distributions) - 1L,
    keys = if (!is.null(ids)) draw_keys(ids), first_position = as.double(first_position)
  )
  if (draws$type == "quadrature") {
    described[c("n", "nodes", "log_weights")] <- quadrature_rule(draws$n, distributions)
  }
  described
}

# A person has the same key whether the id is stored as a number, as text or as a factor.
draw_keys <- function(ids) {
  if (is.numeric(ids)) {
    return(as.double(ids))
  }
  ids <- enc2utf8(as.character(ids))
  keys <- suppressWarnings(as.double(ids))
  is_text <- is.na(keys) | (sprintf("%.15g", keys) != ids & as.character(keys) != ids)
  keys[is_text] <- .Call(C_hash_strings, ids[is_text])
  keys
}

# Uniform numbers from a label, which leave R's seed alone.
hashed_uniforms <- function(label, n) (.Call(C_hash_strings, paste(label, seq_len(n))) + 0.5) / 2^53
