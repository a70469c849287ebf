# `subset` and `weights` take along the workspace values that they use, not their environment.
portable_request <- function(request, columns) {
  expressions <- request[c("subset", "weights")]
  names <- setdiff(unlist(lapply(expressions, all.names)), columns)
  values <- Filter(Negate(is.null), lapply(stats::setNames(nm = names), function(name) {
    value <- get0(name, request$env)
    if (!identical(value, get0(name, baseenv()))) {
      if (is.function(value)) detach_function(value) else value
    }
  }))
  request$env <- list2env(values, parent = globalenv())
  request
}

# A list of task(fit, study), for each shard of `newdata` or else of the fit's own data.
over_shard_studies <- function(
  fit, newdata, task, with_choice = FALSE, weights = NULL,
  env = globalenv(), extra = NULL
) {
  own <- if (is.null(newdata)) fit$shards
  pool <- open_pool(newdata %||% snm_shards(own$files), environment())
  fit[c("data", "trace")] <- list(NULL, NULL)
  if (pool$is_resident) {
    fit$control$threads <- fit$control$threads %||% 1L
  }
  options <- list(
    fit = fit, own = own$request, with_choice = with_choice, extra = extra,
    given = portable_request(
      list(subset = NULL, weights = weights, env = env), fit$model$settled$all_columns
    )
  )
  positions <- own$positions
  if (is.null(own) && !is.null(fit$draws)) {
    counted <- pool$map(apply_to_shard, c(options, list(task = count_study_units)))
    counts <- vapply(counted, function(result) result$value %||% 0, 0)
    positions <- cumsum(counts) - counts
  }
  results <- pool$map(
    apply_to_shard, c(options, list(task = task)),
    lapply(positions, function(position) list(position = position))
  )
  used <- which(lengths(results) > 0)
  check_not_split(results[used], (newdata %||% own)$files[used])
  lapply(results[used], `[[`, "value")
}

count_study_units <- function(fit, study) {
  as.double(begin_binding(study, choose_machine())$layout$n_units)
}

apply_to_shard <- function(shard, fit, own, with_choice, extra, given, task, position = 0) {
  table <- shard_table(shard, needed_columns(fit$model))
  check_rowwise_arguments(given, table)
  if (is.null(own)) {
    study <- study_for(fit, table, with_choice, given$weights, given$env, extra, is_shard = TRUE)
    check_rowwise(fit$model, study$frame)
  } else {
    own$model <- fit$model
    if (!is.null(given$weights)) {
      own$weights <- evaluate_argument(given$weights, table, given$env, "weights")
    }
    study <- new_study(own, table, intersect(extra, names(table)))
    if (own$omit_missing && study$frame$n_rows > 0) {
      study$frame <- bind_shard(study, own, choose_machine())$frame %||% list(n_rows = 0)
    }
  }
  if (study$frame$n_rows == 0) {
    return(NULL)
  }
  study[c("first_position", "is_shard")] <- list(position, TRUE)
  # A person's rows need be together only where their choices are.
  ids <- list(person = if (with_choice) study$panel, situation = fit$model$situation)
  list(
    value = task(fit, study),
    ids = lapply(
      Filter(length, ids),
      function(expr) unique(row_values(expr, plain_scope(fit$model, study$frame)))
    )
  )
}
