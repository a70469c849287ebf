# The integrands of a multinomial probit. A winner beats each open rival where the rival's error,
# less its own, is under the gap between their utilities.

# A diagonal of 0 would leave a step in the integrand, and L11 = 1 sets the scale.
least_cholesky_diagonal <- 0.05

# The names of the factor L, on and below its diagonal. L11 has none.
cholesky_names <- function(alternatives) {
  n <- length(alternatives) - 1
  names <- matrix(NA_character_, n, n)
  cells <- which(lower.tri(names, diag = TRUE))[-1]
  later <- alternatives[-1]
  names[cells] <- generated_names(t(outer(paste0("chol_", later), later, paste, sep = "_"))[cells])
  names
}

# The nodes of L. It starts where the errors are independent.
cholesky_nodes <- function(scope) {
  remember(scope$forms, "the probit's factor", {
    build <- scope$build
    names <- cholesky_names(names(build$layout$codes))
    cells <- which(!is.na(names))
    for (name in names[cells][duplicated(names[cells])]) {
      abort("name", "Two elements of the probit's covariance would be named `{name}`.",
        i = "Rename an alternative, without `_`."
      )
    }
    defaults <- build$spec$defaults
    diagonal <- diag(names)[-1]
    for (name in intersect(diagonal, names(which(build$model$fixed == 0)))) {
      abort("model", "With `{name}` fixed at 0 the probit's covariance is singular.",
        i = "Fix it at {least_cholesky_diagonal} or more."
      )
    }
    defaults$start[names[cells]] <- t(chol((diag(nrow(names)) + 1) / 2))[cells]
    defaults$lower[diagonal] <- least_cholesky_diagonal
    build$spec <- revise(build$spec, defaults = defaults)
    nodes <- matrix(constant_node(build$graph, 1), nrow(names), ncol(names))
    nodes[cells] <- vapply(names[cells], function(name) {
      claim_name(name, "errors = \"probit\"", build)
      parameter_form(name, scope)$coefficient
    }, 0L)
    nodes
  })
}

# A symmetric matrix of nodes, from a function of the rows and columns of its lower triangle.
symmetric_nodes <- function(n, make) {
  nodes <- matrix(0L, n, n)
  is_lower <- lower.tri(nodes, diag = TRUE)
  nodes[is_lower] <- make(row(nodes)[is_lower], col(nodes)[is_lower])
  pmax(nodes, t(nodes))
}

# L L', the covariance of the errors' differences from the first alternative's.
covariance_nodes <- function(scope) {
  remember(scope$forms, "the probit's covariance", {
    factor <- cholesky_nodes(scope)
    symmetric_nodes(nrow(factor), function(i, j) {
      k <- sequence(j)
      scope$build$graph$add(
        "sum", factor[cbind(rep(i, j), k)], factor[cbind(rep(j, j), k)],
        n_terms = j
      )
    })
  })
}

# One sum for each column of these matrices.
column_sums <- function(graph, a, b = 0L, weight = 1) {
  graph$add("sum", c(a), c(b), weight, rep(nrow(a), ncol(a)))
}

new_contest <- function(
  gaps, open, # for each rival
  covariance = NULL # (): that of the rivals' errors less the winner's
) {
  fields()
}

contest_of_slot <- function(scope, slot) {
  graph <- scope$build$graph
  rivals <- seq_along(scope$utilities)[-slot]
  new_contest(
    pair_sums(graph, scope$utilities[slot], scope$utilities[rivals], -1),
    scope$build$available[rivals],
    function() {
      zero <- constant_node(graph, 0)
      all <- rbind(zero, cbind(zero, covariance_nodes(scope)))
      symmetric_nodes(length(rivals), function(i, j) {
        column_sums(graph, rbind(
          all[cbind(rivals[i], rivals[j])], all[rivals[i], slot], all[rivals[j], slot],
          all[slot, slot]
        ), weight = c(1, -1, -1, 1))
      })
    }
  )
}

# The winner differs from lane to lane, and the first alternative takes its place among the rivals.
# This serves independent errors, at a cost in proportion to the alternatives.
contest_of_chosen <- function(scope, chosen) {
  graph <- scope$build$graph
  utilities <- scope$utilities
  available <- scope$build$available
  leaves <- chosen[-1]
  stays <- pair_sums(graph, 0L, leaves, -1)
  best <- graph$add("sum", utilities, chosen)
  gaps <- column_sums(
    graph, rbind(best, utilities[-1], utilities[1]), rbind(0L, stays, leaves), c(1, -1, -1)
  )
  open <- available[-1]
  varies <- open > 0L | available[1] > 0L
  if (any(varies)) {
    open[varies] <- column_sums(
      graph, rbind(open[varies], available[1]), rbind(stays, leaves)[, varies]
    )
  }
  new_contest(gaps, open)
}

# The Cholesky `factor`, and the `inverses` of its diagonal. An inverse is 0 where its rival is
# closed, which takes that rival out of the later rows.
factor_covariance <- function(graph, covariance, open) {
  n <- length(open)
  factor <- matrix(0L, n, n)
  inverses <- integer(n)
  for (j in seq_len(n)) {
    earlier <- seq_len(j - 1)
    rests <- column_sums(
      graph, rbind(covariance[j:n, j], t(factor[j:n, earlier, drop = FALSE])),
      rep(c(0L, factor[j, earlier]), n - j + 1), c(1, rep(-1, j - 1))
    )
    inverses[j] <- function_nodes(graph, "power", rests[1], open[j], -0.5)
    factor[j:n, j] <- scaled_nodes(graph, rests, inverses[j])
  }
  list(factor = factor, inverses = inverses)
}

# An integrand has a `log_weight` whose exponential has the winner's probability as its mean, and
# `total_lead()`: the sum, over the open rivals, of the winner's utility less theirs.

# Geweke, Hajivassiliou and Keane's: each rival's standardized error is drawn below its limit, given
# the earlier ones, and the weight is the product of the limits' probabilities.
ghk_integrand <- function(build, contest) {
  graph <- build$graph
  n <- length(contest$gaps)
  factored <- factor_covariance(graph, contest$covariance(), contest$open)
  inverses <- factored$inverses
  log_uniforms <- error_draw_nodes(build, n - 1, is_log_uniform = TRUE)
  limits <- column_sums(graph, rbind(contest$gaps), inverses)
  logs <- errors <- integer(n)
  for (i in seq_len(n)) {
    earlier <- seq_len(i - 1)
    if (i > 1) {
      slopes <- scaled_nodes(graph, factored$factor[i, earlier], inverses[i])
      limits[i] <- graph$add(
        "sum", c(limits[i], slopes), c(0L, errors[earlier]), c(1, rep(-1, i - 1))
      )
    }
    logs[i] <- function_nodes(graph, "log_pnorm", limits[i], contest$open[i])
    if (i < n) {
      errors[i] <- function_nodes(graph, "qnorm_of_log", pair_sums(graph, logs[i], log_uniforms[i]))
    }
  }
  list(log_weight = graph$add("sum", logs), total_lead = function() {
    last <- scaled_nodes(graph, hazard_nodes(graph, limits[n], logs[n], contest$open[n]), 0L, -1)
    graph$add("sum", pair_sums(graph, limits, c(errors[-n], last), -1), diag(factored$factor))
  })
}

# dnorm(x) / pnorm(x), given the `logs` of the latter.
hazard_nodes <- function(graph, x, logs, open) {
  exponents <- column_sums(
    graph, rbind(x, logs, 0L), rbind(x, 0L, 0L), c(-0.5, -1, -0.5 * log(2 * pi))
  )
  function_nodes(graph, "exp", exponents, open)
}

# Each error has variance 1/2. Given the winner's, z / sqrt(2), the rivals are independent. The
# points are centred near the mode in z. One step towards it serves a forecast, which needs no
# digits of a tiny probability.
independent_integrand <- function(build, contest, n_steps = 1) {
  graph <- build$graph
  open <- contest$open
  gaps <- scaled_nodes(graph, contest$gaps, 0L, sqrt(2))
  centre <- mode_node(graph, gaps, open, n_steps)
  z <- error_draw_nodes(build, 1)
  limits <- pair_sums(graph, pair_sums(graph, gaps, centre), z)
  logs <- function_nodes(graph, "log_pnorm", limits, open)
  n <- length(logs)
  list(
    log_weight = graph$add(
      "sum", c(logs, centre, centre), c(integer(n), z, centre), c(rep(1, n), -1, -0.5)
    ),
    total_lead = function() {
      graph$add(
        "sum", c(limits, hazard_nodes(graph, limits, logs, open)), c(open, integer(n)), sqrt(0.5)
      )
    }
  )
}

# Newton's steps from 0 towards the maximum of log dnorm(z) + sum(log pnorm(gaps + z)). The slope is
# convex, so each step falls short, and leaves behind the rivals that no longer matter.
mode_node <- function(graph, gaps, open, n_steps) {
  z <- NULL
  for (step in seq_len(n_steps)) {
    limits <- if (step > 1) pair_sums(graph, gaps, z) else gaps
    hazards <- hazard_nodes(graph, limits, function_nodes(graph, "log_pnorm", limits, open), open)
    slope <- graph$add("sum", c(hazards, z), weight = rep(c(1, -1), c(length(hazards), length(z))))
    curvature <- graph$add("sum", c(0L, hazards), c(0L, pair_sums(graph, limits, hazards)))
    z <- sum_node(graph, c(z, product_node(graph, slope, reciprocal_node(graph, curvature))))
  }
  z
}

# Those that bring the points within reach of the mode, however unlikely the choice.
steps_to_mode <- function(n_rivals) 1 + ceiling(log2(n_rivals) / 2)
