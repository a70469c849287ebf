# Which combinations a search tries, in what order, and how it ranks them.

new_search_state <- function(
  space, criterion, budget, progress,
  rows = list(), # of the fits that are done
  tried = new_store(), # the rank of each combination, by key, in the order of asking
  n_tried = 0L, bar = NULL,
  n_dropped = 0L # rows of the data, for missing values
) {
  mutable(fields())
}

# If a combination must drop situations that the others used, the search begins again without them.
run_search <- function(state, workers) {
  if (!is.null(workers) && !inherits(workers, "cluster")) {
    workers <- check_count(workers, "workers", most = 120)
  }
  sizes <- lengths(state$space$vary)
  if (state$space$source$selection$omit_missing) {
    for (at in c(list(sizes^0), neighbours_of(sizes^0, sizes))) {
      keep_only(state, complete_rows(state$space, at))
    }
  }
  repeat {
    kept <- tryCatch(search_once(state, workers), snm_fewer_rows = function(e) e$kept)
    if (is.null(kept)) break
    keep_only(state, kept)
    list2env(list(rows = list(), tried = new_store(), n_tried = 0L), state)
  }
}

keep_only <- function(state, kept) {
  if (!is.null(kept)) {
    source <- state$space$source
    before <- select_frame(source$data, character(), source$selection)$n_rows
    state$n_dropped <- state$n_dropped + before - length(kept)
    state$space$source$selection$subset <- kept
  }
}

search_once <- function(state, workers) {
  space <- state$space
  control <- space$settings$control
  is_table <- is.data.frame(space$source$data)
  is_alone <- identical(workers, 1L)
  if (!is_table && !is.null(workers) && !is_alone) {
    abort("shards", "A search on shards fits one model at a time.",
      i = "Give `workers` to `snm_shards()`."
    )
  }
  is_small <- is_table && nrow(space$source$data) <= 2e5
  most <- if (is_alone || (is.null(workers) && !is_small)) 0 else choose_machine(control)$threads
  space$settings$control[c("progress", "keep_data")] <- list(FALSE, TRUE)
  worker <- new_queue_worker(step_along_chain, space, workers, most, environment())
  state$bar <- if (state$progress) cli::cli_progress_bar("Models", total = state$budget)
  sizes <- lengths(space$vary)
  if (prod(sizes) <= state$budget) {
    combinations <- in_gray_order(sizes)
    try_chains(state, worker, unname(split(combinations, (seq_along(combinations) - 1) %/% 24)))
  } else {
    walk_among_neighbours(state, worker, sizes)
  }
  NULL
}

# Each differs from the one before it in one dimension.
in_gray_order <- function(sizes) {
  steps <- seq_len(prod(sizes)) - 1
  periods <- cumprod(c(1, sizes))
  options <- vapply(seq_along(sizes), function(d) {
    digit <- steps %/% periods[d] %% sizes[d]
    as.integer(ifelse(steps %/% periods[d + 1] %% 2 == 0, digit + 1, sizes[d] - digit))
  }, integer(length(steps)))
  unname(split(options, rep(steps, length(sizes))))
}

neighbours_of <- function(at, sizes) {
  unlist(lapply(seq_along(at), function(d) {
    lapply(setdiff(seq_len(sizes[d]), at[d]), function(option) replace(at, d, option))
  }), recursive = FALSE)
}

# Fits each list of combinations in order, within the budget. `near` is a row to start from.
try_chains <- function(state, worker, lists, near = NULL) {
  queue <- lapply(lists, function(combinations) {
    for (at in combinations) {
      state$tried[[combination_key(at)]] <- state$n_tried <- state$n_tried + 1L
    }
    list(todo = combinations, done = if (isTRUE(near$converged)) list(near[c("at", "estimates")]))
  })
  receive <- function(row) {
    if (!is.null(row$kept)) {
      stop(structure(list(kept = row$kept), class = c("snm_fewer_rows", "condition")))
    }
    state$rows[[length(state$rows) + 1]] <- row
    if (state$progress) cli::cli_progress_update(id = state$bar)
  }
  work_through(worker, queue, receive, function() state$budget - length(state$rows))
}

step_along_chain <- function(space, chain, is_remote) {
  if (is_remote) {
    space$settings$control$threads <- 1L
  }
  at <- chain$todo[[1]]
  distance <- vapply(chain$done, function(other) sum(other$at != at), 0)
  near <- utils::tail(chain$done[distance == min(distance, Inf)], 3)
  row <- try_combination(space, at, lapply(near, `[[`, "estimates"))
  done <- c(chain$done, if (row$converged) list(row[c("at", "estimates")]))
  list(result = row, chain = if (length(chain$todo) > 1) list(todo = chain$todo[-1], done = done))
}

walk_among_neighbours <- function(state, worker, sizes) {
  try_new <- function(combinations, near) {
    new <- Filter(function(at) is.null(state$tried[[combination_key(at)]]), combinations)
    try_chains(state, worker, lapply(utils::head(new, state$budget - state$n_tried), list), near)
  }
  try_new(list(rep(1L, length(sizes))), NULL)
  centres <- character()
  turns_to_front <- FALSE
  while (state$n_tried < state$budget) {
    ranked <- rank_rows(state)
    is_open <- !ranked$keys %in% centres
    is_front <- turns_to_front & is_open & ranked$figures$pareto
    pick <- which(if (any(is_front)) is_front else is_open)[1]
    centre <- ranked$rows[[pick]]
    centres <- c(centres, ranked$keys[pick])
    try_new(neighbours_of(centre$at, sizes), centre)
    after <- rank_rows(state)
    better <- after$rows[seq_len(match(ranked$keys[pick], after$keys) - 1)]
    try_new(list(combined_changes(centre$at, lapply(better, `[[`, "at"))), centre)
    turns_to_front <- !any(is_front) && after$keys[1] == ranked$keys[1]
  }
}

# `at` with, in each dimension, the change of the first of the `better` that differs only there.
combined_changes <- function(at, better) {
  combined <- at
  for (other in rev(better)) {
    if (sum(other != at) == 1) combined[other != at] <- other[other != at]
  }
  combined
}

# The `rows`, best first, with their `keys` and a list of `figures`.
rank_rows <- function(state) {
  keys <- vapply(state$rows, function(row) combination_key(row$at), "")
  asked <- order(as.integer(mget(keys, state$tried)))
  rows <- state$rows[asked]
  blank <- c(new_search_row(NULL), pareto = NA)[c(search_columns, "explained")]
  figures <- Map(function(name, like) {
    vapply(rows, function(row) row[[name]] %||% like, like)
  }, names(blank), blank)
  is_foreign <- which(figures$explained != figures$explained[!is.na(figures$explained)][1])
  for (name in search_columns) figures[[name]][is_foreign] <- blank[[name]]
  figures$reason[is_foreign] <- "It explains other answers or situations than the first model does."
  is_sound <- is.na(figures$reason) & (is.null(state$space$rule) | figures$meets_rule %in% TRUE)
  figures$pareto <- on_pareto_front(figures$parameters, figures$loglik, is_sound)
  score <- figures[[state$criterion]] * if (state$criterion == "validation") -1 else 1
  ranking <- order(!is_sound, !is.na(figures$reason), score)
  list(rows = rows[ranking], keys = keys[asked][ranking], figures = lapply(figures, `[`, ranking))
}

# Log-likelihoods that differ by less than the optimizer's error are equal.
on_pareto_front <- function(parameters, loglik, is_sound) {
  sizes <- sort(unique(parameters[is_sound]))
  best <- vapply(sizes, function(size) max(loglik[is_sound & parameters == size]), 0)
  at <- match(parameters, sizes)
  margin <- 1e-10 * abs(loglik) + 1e-7
  is_sound & loglik > best[at] - margin & loglik > cummax(c(-Inf, best))[at] + margin
}

search_table <- function(state) {
  space <- state$space
  ranked <- rank_rows(state)
  options <- Map(function(dimension, d) {
    names(dimension)[vapply(ranked$rows, function(row) as.integer(row$at[d]), 0L)]
  }, space$vary, seq_along(space$vary))
  by_persons <- c("BIC_persons", "CAIC_persons")
  unasked <- c(
    if (is.null(space$folds)) "validation", if (is.null(space$rule)) "meets_rule",
    if (is.null(space$settings$panel) && !state$criterion %in% by_persons) by_persons
  )
  is_from_proposal <- vapply(ranked$rows, `[[`, NA, "is_from_proposal")
  estimates <- stats::setNames(lapply(ranked$rows, `[[`, "estimates"), ranked$keys)
  structure(list2DF(c(options, ranked$figures[setdiff(search_columns, unasked)])),
    space = space, criterion = state$criterion,
    warm = estimates[is_from_proposal],
    class = c("snm_search", "data.frame")
  )
}

report_on_search <- function(state) {
  if (state$n_dropped > 0) {
    inform("dropped",
      "All models leave out the {state$n_dropped} rows of the situations in which any of them has a
      missing value."
    )
  }
  ranked <- rank_rows(state)
  warnings <- unique(unlist(lapply(ranked$rows, `[[`, "warnings")))
  for (text in utils::head(warnings, 5)) {
    warn("search", "In some combinations: {text}")
  }
  relay_warnings(lapply(ranked$rows, `[[`, "cautions"), "row")
  if (length(ranked$rows) && !any(ranked$figures$pareto)) {
    reason <- ranked$figures$reason[1]
    warn("search", "No combination {if (is.na(reason)) 'meets `rule`' else 'could be fitted'}.",
      x = if (!is.na(reason)) "{reason}"
    )
  }
  known <- unique(unlist(lapply(ranked$rows, function(row) names(c(row$estimates, row$fixed)))))
  for (name in if (length(known)) setdiff(rule_parameters(state$space$rule), known)) {
    warn("name", "`rule` names `{name}`, which none of the models has, so it rules out none.",
      i = "{suggest_name(name, known)}"
    )
  }
}
