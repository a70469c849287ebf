# Draws as the core reads them.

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

# `ids` are the persons'.
describe_draws <- function(draws, distributions, ids = NULL, first_position = 0) {
  if (is.null(draws)) {
    return(NULL)
  }
  described <- list(
    type = match(draws$type, plain_draw_types, nomatch = 1L) - 1L,
    n = draws$plan$n_plain %||% draws[["n"]], seed = draws$seed,
    distribution = match(distributions, draw_distributions) - 1L,
    keys = if (!is.null(ids)) id_keys(ids), first_position = as.double(first_position),
    nodes = NULL, log_weights = NULL, placement = NULL,
    plan = draws$plan, placed = new_store() # for R/problem-placed.R
  )
  if (draws$type == "quadrature") with_quadrature(described, draws$n, distributions) else described
}

# The same points for every unit.
fixed_draws <- function(described, n, nodes, log_weights) {
  revise(described,
    type = match("quadrature", plain_draw_types) - 1L, n = n, nodes = nodes,
    log_weights = log_weights, plan = NULL
  )
}

# A pair of points on each axis, with the draws' covariance times `size` squared. The mean over them
# is the integral's expansion to second order, whatever way the axes point.
draws_near_zero <- function(described, size = 1e-3) {
  variances <- c(normal = 1, uniform = 1 / 3, triangular = 1 / 6)
  d <- length(described$distribution)
  axes <- diag(size * sqrt(d * variances[draw_distributions[described$distribution + 1L]]), d)
  fixed_draws(described, 2L * d, c(rbind(axes, -axes)), rep(-log(2 * d), 2 * d))
}

other_seed <- function(seed) if (seed == 0) -1L else -seed

with_quadrature <- function(described, n, distributions) {
  do.call(fixed_draws, c(list(described), quadrature_rule(n, distributions)))
}

# An independent set, or a quadrature with twice the nodes.
other_draws <- function(described, spec) {
  if (spec$draws$type == "quadrature") {
    distributions <- draw_dimensions(spec$model)
    finer <- min(2 * spec$draws$n, floor(limits$draws^(1 / length(distributions))))
    return(with_quadrature(described, finer, distributions))
  }
  described$seed <- other_seed(described$seed)
  if (is_anchored(described)) {
    described$plan$seed <- other_seed(described$plan$seed)
  }
  if (spec$draws$type == "halton") {
    described$first_position <- described$first_position + 100003
  }
  described
}
