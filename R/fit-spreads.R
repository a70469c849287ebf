# The parameters that multiply draws, whose signs mean nothing.

# -1 for each parameter in a set whose spread is negative, where the bounds allow the change.
spread_signs <- function(x, parameters) {
  signs <- stats::setNames(rep(1, length(x)), names(x))
  for (set in parameters$spreads) {
    at <- match(set, names(x))
    if (x[[at[1]]] < 0 && all(-x[at] >= parameters$lower[at] & -x[at] <= parameters$upper[at])) {
      signs[at] <- -1
    }
  }
  signs
}

# Spreads are reported non-negative. A finite set of draws is not quite symmetric, so the fit goes
# on from the mirrored point. If a spread near 0 turns negative again, its draws are mirrored
# instead.
settle_spreads <- function(bound, run, control, observers) {
  signs <- spread_signs(run$x, bound$parameters)
  if (any(signs < 0) && run$status == "converged") {
    again <- run_on(bound, run$x * signs, control, observers)
    if (again$status == "converged" && all(spread_signs(again$x, bound$parameters) > 0)) {
      return(list(bound = bound, run = continue_run(run, again)))
    }
    run$passes <- run$passes + again$passes
  }
  if (any(signs < 0)) {
    bound$model$settled$reflected <- names(signs)[signs < 0]
    bound$problem <- vary_problem(bound, reflect = unname(which(signs < 0)))
    run$x <- run$x * signs
    run$at$gradient <- run$at$gradient * unname(signs)
    for (what in c("hessian", "outer", "outer_squared")) {
      run$at[[what]] <- run$at[[what]] * tcrossprod(signs)
    }
  }
  list(bound = bound, run = run)
}

# Sets of parameters that only ever multiply draws which nothing else uses. Changing all their signs
# leaves the model as it is, since draws are symmetric. Each set has its spread first.
find_spreads <- function(graph, nodes, names, model) {
  draws <- which(graph$operation == graph_operations[["draw"]])
  if (!length(draws)) {
    return(list())
  }
  is_product <- rep(rep(graph$operation == graph_operations[["sum"]], diff(graph$term_start)), 2)
  a <- c(graph$a, graph$b) + 1L
  b <- c(graph$b, graph$a) + 1L
  free <- nodes[graph$operation[nodes] == graph_operations[["parameter"]]]
  sets <- lapply(draws, function(own) {
    repeat {
      partners <- unique(b[a %in% own])
      reached <- union(own, b[a %in% partners])
      if (!all(partners %in% free, reached %in% draws, is_product[a %in% own])) {
        return(NULL)
      }
      if (length(reached) == length(own)) break
      own <- reached
    }
    set <- names[sort(match(partners, nodes))]
    set <- set[order(startsWith(set, "chol_"))]
    unname(
      split(set, if (is.numeric(model$classes)) sub(".*_class", "", set) else rep(1, length(set)))
    )
  })
  unique(unlist(sets, recursive = FALSE)) %||% list()
}

# Changes the sign of the draws that these parameters multiply.
reflect_parameters <- function(graph, positions) {
  nodes <- which(
    graph$operation == graph_operations[["parameter"]] & graph$index %in% (positions - 1L)
  ) - 1L
  terms <- graph$a %in% nodes | graph$b %in% nodes
  graph$weight[terms] <- -graph$weight[terms]
  graph
}
