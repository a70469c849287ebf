# Starts for latent classes. Each deals the units out among the classes, and fits every class to its
# own. The deal is a new one, or mends that of an optimum.

count_classes <- function(problem) length(class_names(problem$spec$model))

# One M step of the EM algorithm, for a matrix of units by classes. Every class sees a little of
# every unit, so that none of its estimates runs away.
fit_to_members <- function(problem, x, members) {
  members <- members + 0.02 * rep(pmax(colMeans(members), 0.05), each = nrow(members))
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
  logs[!is.finite(logs)] <- -1e10
  tastes <- Map(function(own, root) {
    scores <- own[, -1, drop = FALSE] %*% root
    scores[!is.finite(scores)] <- 0
    size <- rowSums(scores^2)
    scores / (1 + size / max(mean(size), 1e-300))^0.25 # so that no one unit dominates
  }, each, metric)
  list(logs = logs, tastes = tastes)
}

# For each class, a matrix that puts scores in units of that class's information at `x`.
class_metrics <- function(problem, x) {
  lapply(seq_len(count_classes(problem)), function(k) {
    hessian <- evaluate_problem(vary_problem(problem, class = k), x, "hessian")$hessian
    size <- sqrt(abs(diag(hessian)))
    size[!(size > 0)] <- Inf
    spectrum <- eigen(replace(hessian, !is.finite(hessian), 0) / tcrossprod(size), symmetric = TRUE)
    kept <- seq_len(max(sum(spectrum$values > 1e-6), 1))
    roots <- sqrt(pmax(spectrum$values[kept], 1e-6))
    sweep(spectrum$vectors[, kept, drop = FALSE], 2, roots, "/") / size
  })
}

# Divides one class's members, across a direction in which they differ. The first column is the
# smaller part.
split_members <- function(members, tastes, label) {
  random <- hashed_uniforms(label, ncol(tastes) + 2)
  tastes <- sweep(tastes, 2, colSums(members * tastes) / max(sum(members), 1e-300))
  position <- tastes %*% stats::qnorm(random[-(1:2)])
  for (turn in seq_len(3 * random[1])) { # towards their main direction
    position <- tastes %*% crossprod(tastes, members * position)
  }
  rank <- order(position)
  is_first <- logical(length(members))
  is_first[rank] <- cumsum(members[rank]) <= sum(members) * (0.05 + 0.5 * random[2])
  cbind(members * is_first, members * !is_first)
}

pick_by <- function(sizes, uniform) which(cumsum(sizes) >= uniform * sum(sizes))[1]

# Splits everyone, and then one part after another.
new_deal <- function(tastes, n_classes, label) {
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
mended_deal <- function(units, turn, label) {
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

# Every third start is a new deal, so that the search does not dwell on one optimum. Two classes
# have nothing to mend, and take a point near the first start instead.
class_starts <- function(problem, origin) {
  n_classes <- count_classes(problem)
  metrics <- class_metrics(problem, origin)
  tastes <- survey_units(problem, origin, metrics)$tastes
  tastes <- if (is.numeric(problem$spec$model$classes)) tastes[[1]] else do.call(cbind, tastes)
  nearby <- nearby_starts(problem, origin)
  surveyed <- NULL
  function(i, incumbent) {
    label <- paste("start", i)
    if (n_classes == 2 && i %% 2 == 1) {
      return(nearby(i %/% 2 + 1, incumbent))
    }
    if (n_classes == 2 || i <= 4 || i %% 3 == 0 || is.null(incumbent)) {
      return(fit_to_members(problem, origin, new_deal(tastes, n_classes, label)))
    }
    if (!identical(surveyed$x, incumbent)) {
      surveyed <<- list(x = incumbent, units = survey_units(problem, incumbent, metrics))
    }
    fit_to_members(problem, origin, mended_deal(surveyed$units, i - i %/% 3, label))
  }
}
