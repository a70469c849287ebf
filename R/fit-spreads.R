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

# The positions in each row of a factor of correlated coefficients, with its diagonal last.
factor_rows <- function(problem) {
  model <- problem$spec$model
  parameters <- problem$parameters
  base <- vapply(parameters$families, function(family) family[length(family)], "")
  class <- substring(parameters$names, nchar(base) + 1)
  rows <- lapply(model$correlated[-1], function(name) {
    spreads <- random_spreads(model, name)
    at <- which(base %in% spreads)
    at <- at[order(match(base[at], spreads))]
    Filter(function(row) length(row) == length(spreads), split(at, class[at]))
  })
  unname(unlist(rows, recursive = FALSE))
}

# Few plain draws favour a factor that is nearly singular, and near one the integral is so flat
# that steps stall. This keeps each coefficient's variance, and gives its own draw at least a
# `share` of its spread.
loosen_factor <- function(x, problem, share = 0.5) {
  for (row in factor_rows(problem)) {
    own <- row[length(row)]
    size <- sqrt(sum(x[row]^2))
    if (abs(x[own]) < share * size) {
      x[row] <- x[row] * sqrt((1 - share^2) / (1 - (x[own] / size)^2))
      x[own] <- share * size * if (x[own] < 0) -1 else 1
    }
  }
  clip(x, problem$parameters)
}

is_nearly_singular <- function(x, problem) any(loosen_factor(x, problem, 0.15) != x)
