# A panel's likelihood as a function of its moments, by importance sampling around each person's
# site. src/model/marginal.h has the method. A person's draws are two independent halves, whose
# difference measures the simulation error, and whose jackknife removes most of its bias.

# The least that a half can have: a tile of draws and its mirror image.
least_half <- 64L

is_marginal <- function(draws) !is.null(draws$plan$layout)

# Independent draws would go by the root of the weights' variance. Uneven weights also spoil the
# evenness of Sobol points, so they get a higher power. Even ones leave some error in the scores.
need_rule <- c(power = 0.65, least = 0.02)

# A person whose weights vary much gets trials of up to so many times the usual draws.
most_trial_growth <- 4L

# For each class, its `core`, the persons' `sites`, and their `needs` of draws. They depend only on
# the plan and the person's data, and are remembered.
find_sites <- function(core) {
  plan <- core$draws$plan
  key <- list(plan[c("anchor", "n", "trial_seed", "layout")], core$graph$weight, core$roots)
  remember_latest(core$draws$placed, "sites", key, {
    root <- continuous_root(plan$anchor, plan$layout)
    n_trial <- as.integer(2^floor(log2(min(max(plan$n / 8, least_half), 1024))))
    most <- n_trial * if (plan$n > least_half) most_trial_growth else 1L
    Map(function(class, k) {
      own <- marginal_core(core, class, k)
      counts <- rep(n_trial, core$data$n_units)
      found <- call_marginal("sites", own, class, plan$anchor, plan$trial_seed, counts,
        factor = class_block(root, class, plan$layout), most = most
      )
      variances <- ifelse(is.finite(found$needs), found$needs^2, 1)
      needs <- (variances + need_rule[["least"]])^need_rule[["power"]]
      list(core = own, sites = found$sites, needs = needs)
    }, plan$layout$classes, seq_along(plan$layout$classes))
  })
}

call_marginal <- function(routine, core, class, x, seed, counts, ..., most = max(counts)) {
  own <- as.double(x[class$parameters])
  core$draws <- revise(core$draws, type = 0L, n = most %/% 4L, seed = seed)
  request <- list(x = replace(own, is.na(class$parameters), 0), counts = counts, ...)
  switch(routine,
    sites = .Call(C_find_sites, core, request),
    integrals = .Call(C_integrate_persons, core, request),
    hessian = .Call(C_marginal_hessian, core, request),
    expectations = .Call(C_marginal_expectations, core, request)
  )
}

# For each class, the result of a routine on one half of the draws. `fineness` multiplies them.
on_half <- function(routine, core, x, half, fineness = 1, ...) {
  plan <- core$draws$plan
  root <- continuous_root(x, plan$layout)
  Map(function(found, class) {
    found$core$machine <- core$machine
    call_marginal(routine, found$core, class, x, plan$seed + half,
      half_counts(core, found$needs, fineness),
      factor = class_block(root, class, plan$layout), sites = found$sites, ...
    )
  }, find_sites(core), plan$layout$classes)
}

halves_of <- function(plan) seq_len(1 + (plan$n > least_half))

half_counts <- function(core, needs, fineness = 1) {
  plan <- core$draws$plan
  wanted <- plan$density * needs * (plan$n > least_half) / 2
  as.integer(least_half * fineness * even_multiples(wanted / least_half, core, 2 * least_half))
}

# The posterior `shares` of equally likely sets of classes, whose `logs` are a list with a vector of
# persons for each; and each person's log-likelihood.
mix_classes <- function(logs, n_sets = 1) {
  top <- do.call(pmax, logs)
  likelihoods <- lapply(logs, function(own) exp(own - top))
  total <- Reduce(`+`, likelihoods)
  list(loglik = top + log(total / n_sets), shares = lapply(likelihoods, `/`, total))
}

# A matrix of persons by the scores in the moments, from one class's `results`.
moment_scores <- function(results, class, n_moments) {
  n <- length(class$parameters)
  cells <- class_cells(class)
  a <- cells[, "row"]
  b <- cells[, "column"]
  is_free <- !is.na(class$parameters)
  scores <- matrix(0, ncol(results), n_moments)
  scores[, class$parameters[is_free]] <- t(results[1 + which(is_free), , drop = FALSE])
  products <- results[1 + a, , drop = FALSE] * results[1 + b, , drop = FALSE]
  own <- (products - results[1 + n + a * (a - 1) / 2 + b, , drop = FALSE]) / (1 + (a == b))
  scores[, unique(cells[, "position"])] <- t(rowsum(own, cells[, "position"], reorder = FALSE))
  scores
}

# `values` is a matrix of persons by the log-likelihood, the scores in the moments and the scale
# gap, and `noise` one whose squares estimate their variances. `first` has the core's results on the
# first half, for each class.
integrate_persons <- function(core, x, with_derivatives = TRUE, fineness = 1) {
  plan <- core$draws$plan
  classes <- plan$layout$classes
  key <- list(plan, as.double(x), core$graph$weight, core$roots, with_derivatives, fineness)
  remember_latest(core$draws$placed, "persons", key, {
    n_persons <- core$data$n_units
    is_large <- as.double(n_persons) * length(x) > large_scores
    if (is_large) gc()
    results <- lapply(halves_of(plan), function(half) {
      on_half("integrals", core, x, half, fineness, with_derivatives = with_derivatives)
    })
    values <- noise <- matrix(0, n_persons, 1 + with_derivatives * (length(x) + 1))
    for (block in split(seq_len(n_persons), seq_len(n_persons) %/% persons_per_block)) {
      pooled <- pool_halves(lapply(results, function(own) {
        person_values(lapply(own, function(all) all[, block, drop = FALSE]), classes, length(x))
      }))
      values[block, ] <- pooled$values
      noise[block, ] <- pooled$noise
      if (is_large) gc(full = FALSE)
    }
    list(values = values, noise = noise, first = results[[1]])
  })
}

# Taking all at once would hold a dozen matrices of persons by parameters.
persons_per_block <- 500L

# Beyond so many scores, R's own collections would let garbage double the peak memory.
large_scores <- 2^21

# From each class's `results` on one half.
person_values <- function(results, classes, n_moments) {
  mixture <- mix_classes(lapply(results, function(own) own[1, ]))
  cbind(mixture$loglik, if (nrow(results[[1]]) > 1) {
    scores <- Map(moment_scores, results, classes, n_moments)
    gaps <- lapply(results, function(own) own[nrow(own), ])
    cbind(weighted_sum(scores, mixture$shares), weighted_sum(gaps, mixture$shares))
  })
}

weighted_sum <- function(terms, weights) {
  if (length(terms) == 1) terms[[1]] else Reduce(`+`, Map(`*`, terms, weights))
}

# Ratios of sums over n draws have a bias in 1 / n. Twice the pooled estimate, less the mean of the
# halves, has none of that order. That correction is kept bounded where the halves are far apart.
pool_halves <- function(halves) {
  if (length(halves) == 1) {
    return(list(values = halves[[1]], noise = 0 * halves[[1]]))
  }
  mean <- (halves[[1]] + halves[[2]]) / 2
  noise <- (halves[[1]] - halves[[2]]) / 2
  gap <- noise[, 1]
  lead <- tanh(gap) # the first half's share of the likelihood, less the second's
  values <- mean + lead * (2 - lead^2) * noise
  values[, 1] <- mean[, 1] + abs(gap) + log1p(exp(-2 * abs(gap))) - log(2) + lead^2 / 2
  list(values = values, noise = noise)
}

person_weights <- function(core) core$data$weights %||% rep(1, core$data$n_units)

# A person of weight 0 counts for nothing, whatever the values are.
weighted_rows <- function(values, weights) {
  if (isTRUE(all(weights == 1))) values else replace(values * weights, weights %in% 0, 0)
}

first_shares <- function(persons) mix_classes(lapply(persons$first, function(own) own[1, ]))$shares

# The weighted `sums` of the persons' values, of their `noise`, and of that times the scale gap's,
# as `with_gap`. `information` adds up the negative Hessians in the ordinary parameters and means.
# For each cell, `precision` does so for its two dimensions, over the `size` of its classes.
moment_sums <- function(compiled, x) {
  core <- compiled$core
  layout <- core$draws$plan$layout
  persons <- integrate_persons(core, x)
  weights <- person_weights(core)
  information <- matrix(0, length(layout$ordinary), length(layout$ordinary))
  precision <- size <- numeric(length(x))
  shares <- first_shares(persons)
  for (k in seq_along(shares)) {
    class <- layout$classes[[k]]
    n <- length(class$parameters)
    own <- weights * shares[[k]]
    first <- persons$first[[k]]
    if (any(own %in% 0)) first[, own %in% 0] <- 0
    total <- drop(first %*% own)
    rows <- pmax(.row(c(n, n)), .col(c(n, n)))
    total <- matrix(total[1 + n + rows * (rows - 1) / 2 + pmin(.row(c(n, n)), .col(c(n, n)))], n)
    at <- match(class$parameters, layout$ordinary)
    is_free <- !is.na(at)
    information[at[is_free], at[is_free]] <- information[at[is_free], at[is_free]] +
      total[is_free, is_free]
    cells <- class_cells(class)
    at <- unique(cells[, "position"])
    sums <- cbind(total[cells[, 1:2, drop = FALSE]], rep(sum(own), nrow(cells)))
    sums <- rowsum(sums, cells[, "position"], reorder = FALSE)
    precision[at] <- precision[at] + sums[, 1]
    size[at] <- size[at] + sums[, 2]
  }
  noise <- weighted_rows(persons$noise, weights)
  list(
    sums = colSums(weighted_rows(persons$values, weights)), information = information,
    noise = colSums(noise), with_gap = drop(crossprod(noise, noise[, ncol(noise)])),
    precision = precision, size = size
  )
}

# Over persons with weights w, scores s and their noise e: the sums of w s s', of w^2 s s', and of
# w^2 e e'. The last starts with the log-likelihood, and ends with the scale gap.
moment_products <- function(compiled, x) {
  persons <- integrate_persons(compiled$core, x)
  weights <- person_weights(compiled$core)
  scores <- persons$values[, 1 + seq_along(x), drop = FALSE]
  outer <- cross_product(weighted_rows(scores, sqrt(weights)))
  list(
    outer = outer,
    outer_squared = if (all(weights == 1)) outer else cross_product(weighted_rows(scores, weights)),
    noise = cross_product(weighted_rows(persons$noise, weights))
  )
}

# The Hessian of the weighted log-likelihood in the moments, from each half of `n` draws a person.
# It is taken along `axes`, in whose `basis` the covariance is the diagonal matrix of the squared
# `lengths`.
moment_hessians <- function(compiled, x, axes, n) {
  core <- compiled$core
  plan <- core$draws$plan
  persons <- integrate_persons(core, x)
  shares <- first_shares(persons)
  weights <- person_weights(core)
  between <- 0
  if (length(shares) > 1) {
    scores <- Map(moment_scores, persons$first, plan$layout$classes, length(x))
    mean <- weighted_sum(scores, shares)
    between <- Reduce(`+`, Map(function(own, share) {
      cross_product(weighted_rows(own - mean, sqrt(weights * share)))
    }, scores, shares))
  }
  lapply(1:2, function(half) {
    plan$seed <- plan$seed + half
    Reduce(`+`, init = between, Map(function(found, class, share) {
      counts <- half_counts(core, found$needs * n / plan$n)
      class_hessian(found, class, x, plan, axes, counts, replace(weights * share, weights == 0, 0))
    }, find_sites(core), plan$layout$classes, shares))
  })
}

# Along the axes, an element (i, j) of the factor moves only that cell of the covariance, by the
# length of axis j, or twice that on the diagonal.
class_hessian <- function(found, class, x, plan, axes, counts, weights) {
  n <- length(class$parameters)
  d <- nrow(class$factor)
  basis <- inverse <- diag(n)
  basis[seq_len(d), seq_len(d)] <- class_block(axes$basis, class, plan$layout)
  inverse[seq_len(d), seq_len(d)] <- class_block(axes$inverse, class, plan$layout)
  lengths <- diag(class_block(diag(axes$lengths, length(axes$lengths)), class, plan$layout))
  cells <- class_cells(class)
  is_free <- !is.na(class$parameters)
  jacobian <- matrix(0, n + nrow(cells), length(x))
  jacobian[seq_len(n), class$parameters[is_free]] <- inverse[, is_free]
  moves <- congruence_jacobian(inverse, cells) / lengths[cells[, "column"]]
  jacobian[n + seq_len(nrow(cells)), unique(cells[, "position"])] <-
    t(rowsum(t(moves / (1 + is_diagonal_cell(cells))), cells[, "position"], reorder = FALSE))
  rows <- c(seq_len(n), cells[, "row"])
  columns <- c(integer(n), cells[, "column"])
  used <- intersect(order(rows, columns), which(rowSums(jacobian != 0) > 0))
  hessian <- call_marginal("hessian", found$core, class, x, plan$seed, counts,
    factor = basis[seq_len(d), seq_len(d)] * rep(lengths, each = d), sites = found$sites,
    basis = basis, lengths = lengths, rows = rows[used] - 1L, columns = columns[used],
    weights = weights
  )
  congruent(hessian, jacobian[used, , drop = FALSE])
}

# The standard deviation of the log-likelihood over seeds.
marginal_loglik_error <- function(problem, x) {
  sqrt(sum(unlist(map_problem(problem, loglik_variance_of_part, x = x))))
}

loglik_variance_of_part <- function(compiled, x) {
  core <- compiled$core
  noise <- integrate_persons(core, x, FALSE, core$draws$plan$fineness)$noise
  sum(weighted_rows(noise, person_weights(core))^2)
}

# As group_sums() gives them.
marginal_group_sums <- function(core, x, scores, group, units) {
  plan <- core$draws$plan
  values <- integrate_persons(core, x, scores, if (scores) 1 else plan$fineness)$values
  kept <- seq_len(1 + scores * length(x))
  values <- weighted_rows(values, person_weights(core))[units %||% TRUE, kept, drop = FALSE]
  if (!is.null(group)) {
    values <- unname(rowsum(values, group))
  }
  if (scores) {
    values[, -1] <- cross_product(t(values[, -1, drop = FALSE]), moment_jacobian(x, plan$layout))
  }
  values
}

has_marginal_outputs <- function(core) {
  classes <- core$draws$plan$layout$classes
  is_marginal(core$draws) && can_fold_spreads(core$graph, classes)
}

# As expectations() gives them.
marginal_expectations <- function(core, x) {
  plan <- core$draws$plan
  results <- unlist(recursive = FALSE, lapply(halves_of(plan), function(half) {
    on_half("expectations", core, x, half, plan$fineness)
  }))
  shares <- mix_classes(lapply(results, `[[`, "logliks"))$shares
  person <- group_of_members(core$data$situations, core$data$n_situations)
  weighted_sum(lapply(results, `[[`, "means"), lapply(shares, `[`, person))
}
