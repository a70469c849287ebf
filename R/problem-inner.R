# The points of a problem's integrals within a situation.

has_inner <- function(problem) problem$graph$n_inner > 0

inner_plan <- function(problem) {
  plan <- problem$variant$inner %||% problem$spec$inner
  sized_inner(plan, problem$graph$n_inner, !is.null(problem$spec$draws))
}

chooses_inner <- function(problem) has_inner(problem) && !is.null(problem$spec$inner$tolerance)

with_inner_points <- function(problem, n) {
  vary_problem(problem, inner = revise(inner_plan(problem), n = n))
}

inner_points_in_use <- function(problem) {
  n_dimensions <- problem$graph$n_inner
  count_inner_points(inner_rule(inner_plan(problem), n_dimensions), n_dimensions)
}

# What a fit says of its draws, given those of its persons.
with_inner_reported <- function(draws, problem) {
  if (!has_inner(problem)) {
    return(draws)
  }
  plan <- inner_plan(problem)
  rule <- inner_rule(plan, problem$graph$n_inner)
  type <- if (chooses_inner(problem)) "adaptive" else if (rule$is_grid) "quadrature" else "sobol"
  n <- as.integer(inner_points_in_use(problem))
  draws <- draws %||%
    new_draws(if (type == "quadrature") rule$n else n, type, plan$seed, plan$tolerance)
  revise(draws, inner = n)
}
