# The problem whose parts are files, each a problem in memory while it is needed.

# `sample` is a compiled model of some rows, and `sizes` are the files' numbers of units.
shard_problem <- function(pool, shards, job, sample, sizes, stamps, totals) {
  offsets <- cumsum(sizes) - sizes
  last_estimates <- NULL
  over_shards <- function(problem, task, arguments, units = NULL) {
    owner <- findInterval(units - 1, offsets)
    each <- lapply(seq_along(sizes), function(i) {
      own <- if (!is.null(units)) as.integer(units[owner == i] - offsets[i])
      list(offset = offsets[i], stamp = stamps[[i]], units = own)
    })
    needed <- which(if (is.null(units)) sizes > 0 else tabulate(owner, length(each)) > 0)
    withCallingHandlers(
      pool$map(task, c(arguments, list(variant = problem$variant)), each, needed, list(job = job)),
      snm_error_workers = function(e) {
        e$start <- last_estimates
        stop(e)
      }
    )
  }
  sums_of <- shard_sums(over_shards, pool$is_resident)
  new_problem(
    job$spec, sample$parameters, totals, sample$core$graph, sample$terms, weight_scale(totals),
    is_weighted = !is.null(job$selection$weights),
    objective = function(problem) {
      draws <- current_draws(problem)
      is_divisible <- !is.null(draws) && draws$type != "quadrature" &&
        is.null(problem$variant$draws) && !is_anchored(draws)
      new_objective(
        function(x, units, n_draws, wanted) sums_of(problem, x, units, n_draws, wanted),
        length(job$spec$order), as.integer(sum(sizes)),
        if (is_divisible) draws_in_use(draws) else 0L,
        is_likelihood = TRUE, has_batches = pool$is_resident
      )
    },
    map = function(problem, task, ...) {
      over_shards(problem, map_shard, list(on_part = task, arguments = list(...)))
    },
    stored = function(keep_data) {
      stored_data(
        shards = list(
          files = shards$files, selection = job$selection, offsets = offsets, stamps = stamps,
          tables = shards$tables
        ),
        weighted_by = job$selection$weights
      )
    },
    sample = function(problem, n_units) {
      if (sample$totals[["units"]] > min(n_units, 1000) && is.finite(n_units)) {
        return(sample_problem(sample, n_units))
      }
      memory_problem(sample, sample$totals[["units"]] / max(sample$totals[["weight"]], 1e-300))
    },
    is_streamed = !pool$is_resident,
    observer = function(state, x) last_estimates <<- x
  )
}

# A read costs far more than the derivatives, so without workers each one collects them all, and the
# last is remembered.
shard_sums <- function(over_shards, is_resident) {
  latest <- NULL
  function(problem, x, units, n_draws, wanted) {
    asked <- list(
      x = x, n_draws = n_draws, wanted = if (is_resident || wanted == 0) wanted else wants[["all"]]
    )
    key <- list(asked, units, problem$variant)
    if (is_resident || !identical(key, latest$key)) {
      parts <- lapply(over_shards(problem, evaluate_shard, asked, units), Filter, f = length)
      latest <<- list(key = key, sums = Reduce(function(a, b) Map(`+`, a, b), parts))
    }
    scale <- problem$weight_scale
    Map(
      function(sum, name) sum * if (name == "outer_squared") scale^2 else scale, latest$sums,
      names(latest$sums)
    )
  }
}
