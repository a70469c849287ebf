# What a fit needs of a problem's units, added up over its parts.

# The sum of c c', with c a cluster's weighted scores. A cluster may span several parts.
cluster_outer <- function(problem, x) {
  if (is.null(problem$spec$cluster)) {
    return(NULL)
  }
  parts <- map_problem(problem, cluster_sums, x = x)
  sums <- do.call(rbind, lapply(parts, `[[`, "sums"))
  if (length(parts) > 1) {
    sums <- rowsum(sums, unlist(lapply(parts, `[[`, "ids")), reorder = FALSE)
  }
  if (nrow(sums) < 2) {
    abort("cluster", "All rows are in one cluster, so clustered errors would be 0.",
      i = "Check `cluster`."
    )
  }
  structure(crossprod(sums[, -1, drop = FALSE]), n_clusters = nrow(sums))
}

cluster_sums <- function(compiled, x) {
  layout <- compiled$layout
  list(ids = as.vector(layout$cluster_ids), sums = group_sums(compiled, x, group = layout$cluster))
}

# Persons' draws are independent, so half the sum of squared differences between two sets of draws
# estimates the variance of the log-likelihood. A quadrature is compared with a finer one.
simulation_error <- function(problem, x, loglik) {
  draws <- problem$spec$draws
  if (is.null(draws)) {
    return(NULL)
  }
  if (draws$type == "quadrature") {
    finer <- evaluate_problem(vary_problem(problem, draws = "other"), x)
    return(abs(loglik + finer$value / problem$weight_scale))
  }
  sqrt(sum(unlist(map_problem(problem, simulation_variance, x = x))))
}

simulation_variance <- function(compiled, x) {
  n_units <- compiled$layout$n_units
  values <- lapply(
    list(compiled, vary_compiled(compiled, new_variant(draws = "other"))), group_sums, x, FALSE,
    units = trial_units(n_units, max(1000, n_units %/% 10))
  )
  n_units * mean((values[[1]] - values[[2]])^2) / 2
}
