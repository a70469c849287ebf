# What a fit needs of a problem's units, added up over its parts.

# The sum of c c', with c a cluster's weighted scores. A cluster may span several parts.
cluster_outer <- function(problem, x) {
  if (is.null(problem$spec$cluster)) {
    return(NULL)
  }
  parts <- map_problem(problem, cluster_sums, x = x)
  sums <- do.call(rbind, lapply(parts, `[[`, "sums"))
  ids <- do.call(Map, c(c, lapply(parts, `[[`, "ids")))
  clustered_products(sums[, -1, drop = FALSE], ids, unlist(lapply(parts, `[[`, "weights")))
}

cluster_sums <- function(compiled, x) {
  layout <- compiled$layout
  list(
    ids = lapply(layout$cluster_ids, as.vector),
    sums = group_sums(compiled, x, group = layout$cluster),
    weights = if (!is.null(layout$weights)) rowsum(layout$weights, layout$cluster)
  )
}

# `ids` has each row's cluster in each way. Ways combine by inclusion and exclusion, as in Cameron,
# Gelbach and Miller (2011). The attribute `adjusted` has each sum times its own G / (G - 1).
# Rows whose `weights` are 0 make no cluster.
clustered_products <- function(scores, ids, weights = NULL) {
  if (any(weights == 0)) {
    scores <- scores[weights > 0, , drop = FALSE]
    ids <- lapply(ids, `[`, weights > 0)
  }
  n_clusters <- unname(lengths(lapply(ids, unique)))
  if (any(n_clusters < 2)) {
    abort("cluster", "All rows are in one cluster, so clustered standard errors would be 0.",
      i = "Check `cluster`."
    )
  }
  lapply(cluster_findings(n_clusters, ncol(scores)), warning)
  total <- adjusted <- 0
  for (set in seq_len(2^length(ids) - 1)) {
    ways <- which(intToBits(set) == 1)
    sums <- rowsum(scores, cells_of(ids[ways]), reorder = FALSE)
    products <- -(-1)^length(ways) * crossprod(sums)
    total <- total + products
    adjusted <- adjusted + products * nrow(sums) / (nrow(sums) - 1)
  }
  structure(total, n_clusters = n_clusters, adjusted = if (length(ids) > 1) adjusted)
}

# Below this, tests with clustered standard errors reject clearly too often; see Cameron and Miller
# (2015), who put "few" at 20 to 50.
few_clusters <- 30

cluster_findings <- function(n_clusters, n_parameters) {
  n <- min(n_clusters, Inf)
  if (n <= n_parameters) {
    return(list(new_finding(c("singular_clusters", "few_clusters", "cluster"), NULL,
      "There are only {n} clusters for {n_parameters} parameters, so the clustered covariance is
      singular, and its standard errors and tests are not valid.",
      i = "Cluster by something finer, such as the person, or use `vcov = \"robust\"`."
    )))
  }
  if (n < few_clusters) {
    list(new_finding(c("few_clusters", "cluster"), NULL,
      "There are only {n} clusters, so the clustered standard errors are likely to be too small.",
      i = "They need about {few_clusters} or more."
    ))
  }
}

# Like the loss, it includes the log prior of a problem that has one.
total_loglik <- function(problem, x) {
  sum(unlist(map_problem(problem, part_loglik, x = x))) + log_prior(problem$parameters$priors, x)
}

# Where the log-likelihood or its slopes are not finite, in words; NULL for nowhere.
places_not_finite <- function(problem, x) unlist(map_problem(problem, not_finite_in_part, x = x))[1]

not_finite_in_part <- function(compiled, x) {
  layout <- compiled$layout
  units <- which(!is.finite(rowSums(group_sums(compiled, x))))
  situations <- which(group_of_members(layout$persons, layout$n_situations) %in% units)
  if (length(situations)) show_places(situations, layout, compiled$frame)
}

# The alternatives whose utility is not finite somewhere, unless that holds of all.
alternatives_not_finite <- function(problem, x) {
  if (length(problem$spec$model$utilities) && !is_unlabelled(problem$spec$model)) {
    sums <- unlist(map_problem(problem, utility_sizes, x = x))
    if (any(is.finite(sums))) unique(names(sums)[!is.finite(sums)])
  }
}

utility_sizes <- function(compiled, x) {
  sizes <- function_nodes(compiled$graph, "abs", compiled$utilities, compiled$available)
  totals_by_alternative(compiled, sizes, x = x)
}

# What a second set of draws says of the first. Units' draws are independent, so half the sum of the
# squared differences estimates a variance: of the log-likelihood as `value`, and if `scores` of its
# `gradient`, with their covariance as `crossed`. `drift` is the sum of the differences themselves.
# `other` is the variant that has the second set.
simulation_noise <- function(problem, x, scores, other = new_variant(draws = "other")) {
  share <- min(1, max(2000 / count_units(problem), 0.1))
  parts <- map_problem(problem, noise_in_part, x = x, scores = scores, share = share, other = other)
  Reduce(function(a, b) Map(`+`, a, b), Filter(length, parts))
}

noise_in_part <- function(compiled, x, scores, share, other) {
  n_units <- compiled$layout$n_units
  units <- if (!is_anchored(compiled$core$draws)) {
    trial_units(n_units, max(1000, n_units %/% 10))
  } else if (share < 1) {
    which(unit_ranks(compiled$core) < share)
  }
  if (identical(units, integer())) {
    return(NULL)
  }
  factor <- if (is.null(units)) 0.5 else 0.5 * n_units / length(units)
  other <- vary_compiled(compiled, other)
  sums <- lapply(list(compiled, other), group_sums, x, scores, units = units)
  squares <- factor * crossprod(sums[[1]] - sums[[2]])
  list(
    value = squares[1, 1], gradient = squares[-1, -1, drop = FALSE], crossed = squares[-1, 1],
    drift = 2 * factor * colSums(sums[[1]] - sums[[2]])
  )
}

# A matrix of units by the log-likelihood and the scores, without weights.
scores_by_unit <- function(problem, x) do.call(rbind, map_problem(problem, scores_of_part, x = x))

scores_of_part <- function(compiled, x) {
  compiled$core$data <- revise(compiled$core$data, weights = NULL)
  group_sums(compiled, x)
}
