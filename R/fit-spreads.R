# Spreads are reported non-negative. A finite set of draws is not quite symmetric, so the fit goes
# on from the mirrored point. If a spread near 0 turns negative again, its draws are mirrored
# instead.
settle_spreads <- function(problem, run, control, observers) {
  signs <- spread_signs(run$x, problem$parameters)
  if (any(signs < 0) && run$status == "converged") {
    again <- run_on(problem, run$x * signs, control, observers)
    if (again$status == "converged" && all(spread_signs(again$x, problem$parameters) > 0)) {
      return(list(problem = problem, run = continue_run(run, again)))
    }
    run$passes <- run$passes + again$passes
  }
  mirror_spreads(problem, run)
}

# The same optimum, with the draws of each negative spread mirrored.
mirror_spreads <- function(problem, run) {
  signs <- spread_signs(run$x, problem$parameters)
  if (any(signs < 0)) {
    if (!is.null(problem$variant$plan$anchor)) {
      problem$variant$plan$anchor <- problem$variant$plan$anchor * unname(signs)
    }
    problem$spec$reflected <- names(signs)[signs < 0]
    problem <- vary_problem(problem, reflect = unname(which(signs < 0)))
    run$x <- run$x * signs
    run$at$gradient <- run$at$gradient * unname(signs)
    for (what in c("hessian", "outer", "outer_squared")) {
      run$at[[what]] <- run$at[[what]] * tcrossprod(signs)
    }
  }
  list(problem = problem, run = run)
}
