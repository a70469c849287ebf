# Starts for latent classes. Each makes an initial partition of the units, and fits every class to
# its own part. The partition is a new one, or mends that of the best optimum so far.

# Every class sees this much of every unit, times its size, so that none of its estimates diverges.
# A class counts as at least `least_class_size` for that.
membership_leak <- 0.02
least_class_size <- 0.05

# One M step of the EM algorithm, for a matrix of units by classes. A start needs no more than a few
# Newton steps, to within a standard error.
fit_to_members <- function(problem, x, members) {
  sizes <- pmax(colMeans(members), least_class_size)
  members <- members + membership_leak * rep(sizes, each = nrow(members))
  objectives <- lapply(seq_len(ncol(members)), function(k) {
    objective_of(vary_problem(problem, class = k, weights = members[, k]))
  })
  evaluate <- function(x, units, n_draws, wanted) {
    parts <- lapply(objectives, function(own) Filter(length, evaluate_objective(own, x, wanted)))
    Reduce(function(a, b) Map(`+`, a, b), parts)
  }
  objective <- new_objective(evaluate, length(x), nrow(members), 0L, TRUE, FALSE)
  objective <- with_penalty(objective, problem)
  parameters <- problem$parameters
  control <- snm_control(max_iterations = 3, tolerance = 1)
  minimize(objective, x, parameters$lower, parameters$upper, "full_batch", control)
}

# Each unit's `logs` of share times likelihood, and for each class its `tastes`: how it would move
# that class's estimates.
survey_units <- function(problem, x, metric) {
  each <- lapply(seq_len(count_classes(problem)), function(k) {
    scores_by_unit(vary_problem(problem, class = k), x)
  })
  logs <- do.call(cbind, lapply(each, function(own) own[, 1]))
  logs[!is.finite(logs)] <- -.Machine$integer.max
  tastes <- Map(function(own, root) {
    scores <- own[, -1, drop = FALSE] %*% root
    replace(scores, !is.finite(scores), 0)
  }, each, metric)
  list(logs = logs, tastes = tastes)
}

# For each class, a matrix that puts scores in units of that class's information at `x`. It is the
# symmetric root, since rounding, and so the order of the rows, decides the eigenvectors' signs.
class_metrics <- function(problem, x) {
  lapply(seq_len(count_classes(problem)), function(k) {
    hessian <- evaluate_problem(vary_problem(problem, class = k), x, "hessian")$hessian
    hessian[!is.finite(hessian)] <- 0
    size <- sqrt(abs(diag(hessian)))
    is_own <- size > 0 | all(size == 0)
    size[size == 0] <- Inf
    spectrum <- eigen(hessian / tcrossprod(size), symmetric = TRUE)
    kept <- spectrum$values > least_class_information
    vectors <- spectrum$vectors[, kept, drop = FALSE]
    (vectors %*% (t(vectors) / sqrt(spectrum$values[kept])))[, is_own, drop = FALSE] / size
  })
}

# Of the information in correlation form. A direction with less is not identified in that class.
least_class_information <- 1e-6

# A random direction is turned towards the main one by fewer than this many power iterations.
most_power_iterations <- 3

# The range of the share that is split off. Small classes are those that a search tends to miss.
split_shares <- c(0.05, 0.55)

# Divides one class's members, across a direction in which they differ.
split_members <- function(members, tastes, label) {
  random <- hashed_uniforms(label, ncol(tastes) + 2)
  tastes <- sweep(tastes, 2, colSums(members * tastes) / max(sum(members), .Machine$double.xmin))
  position <- tastes %*% stats::qnorm(random[-(1:2)])
  for (turn in seq_len(most_power_iterations * random[1])) {
    position <- tastes %*% crossprod(tastes, members * position)
  }
  rank <- order(position)
  share <- split_shares[1] + diff(split_shares) * random[2]
  is_first <- logical(length(members))
  is_first[rank] <- cumsum(members[rank]) <= sum(members) * share
  cbind(members * is_first, members * !is_first)
}

pick_by <- function(sizes, uniform) which(cumsum(sizes) >= uniform * sum(sizes))[1]

# Splits everyone, and then one part after another.
new_partition <- function(tastes, n_classes, label) {
  random <- hashed_uniforms(label, 2 * n_classes)
  members <- matrix(1, nrow(tastes))
  for (k in seq_len(n_classes - 1)) {
    parent <- pick_by(colSums(members), random[k])
    parts <- split_members(members[, parent], tastes, paste(label, k))
    members <- cbind(members[, -parent], parts)
  }
  members[, order(random[-seq_len(n_classes)])]
}

# Dissolves one class, and splits another. Turns go through all such pairs.
mended_partition <- function(units, turn, label) {
  n <- ncol(units$logs)
  sizes <- colSums(posterior_shares(units$logs))
  random <- hashed_uniforms(label, 2)
  dissolved <- order(sizes)[(turn - 1) %% n + 1]
  members <- posterior_shares(replace(units$logs, col(units$logs) == dissolved, -Inf))
  parent <- pick_by(colSums(members), random[1])
  places <- c(dissolved, parent)[if (random[2] < 0.5) 1:2 else 2:1]
  members[, places] <- split_members(members[, parent], units$tastes[[parent]], label)
  members
}

# The first starts are new partitions, and so is every third one after them, so that the search does
# not dwell on one optimum.
is_new_partition_due <- function(i) i <= 4 || i %% 3 == 0

# Two classes have nothing to mend, so every other start is a point near the first or the best.
is_nearby_start_due <- function(i) i %% 2 == 1

class_starts <- function(problem, origin) {
  n_classes <- count_classes(problem)
  metrics <- class_metrics(problem, origin)
  tastes <- survey_units(problem, origin, metrics)$tastes
  tastes <- if (is.numeric(problem$spec$model$classes)) tastes[[1]] else do.call(cbind, tastes)
  nearby <- nearby_starts(problem, origin)
  surveyed <- NULL
  function(i, incumbent) {
    label <- paste("start", i)
    if (n_classes == 2 && is_nearby_start_due(i)) {
      return(nearby(i %/% 2 + 1, incumbent))
    }
    if (n_classes == 2 || is_new_partition_due(i) || is.null(incumbent)) {
      return(fit_to_members(problem, origin, new_partition(tastes, n_classes, label)))
    }
    if (!identical(surveyed$x, incumbent)) {
      surveyed <<- list(x = incumbent, units = survey_units(problem, incumbent, metrics))
    }
    n_mended <- sum(!vapply(seq_len(i), is_new_partition_due, NA))
    fit_to_members(problem, origin, mended_partition(surveyed$units, n_mended + 3, label))
  }
}
