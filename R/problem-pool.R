# Runs a task on shards, here or on workers.
#
# pool$map(task, arguments, each, which, job) gives task(shard, ...) for the shards `which`, in that
# order. `each` has further arguments for each shard. `job` has arguments that never change, which a
# worker is sent only once. So are the other tables, where the shards are the situations of
# snm_tables(); of their matrices only those that `only` names are read, or all for NULL.

open_pool <- function(shards, frame, only = NULL) {
  shards$tables <- with_matrices_read(shards$tables, only)
  pool <- if (is.null(shards$workers)) local_pool(shards, frame) else worker_pool(shards, frame)
  c(pool, list(tables = shards$tables))
}

local_pool <- function(shards, frame) {
  files <- shards$files
  shelf <- open_shelf(frame)
  held <- NULL # the first file, between describing it and the first pass
  told <- character()
  tell_once <- function(message) {
    if (conditionMessage(message) %in% told) invokeRestart("muffleMessage")
    told <<- c(told, conditionMessage(message))
  }
  map <- function(task, arguments, each = NULL, which = seq_along(files), job = NULL) {
    withCallingHandlers(snm_message_file = tell_once, lapply(which, function(i) {
      shard <- (if (i == 1) held) %||% new_shard(shard_path(files, i), shards$tables, shelf)
      held <<- if (identical(task, describe_shard)) shard
      run_on_shard(task, shard, c(arguments, if (length(each)) each[[i]], job))
    }))
  }
  list(map = map, is_resident = FALSE)
}

worker_pool <- function(shards, frame) {
  workers <- open_workers(shards$workers, shards$timeout, frame)
  files <- shards$files
  owner <- rep_len(seq_len(workers$count), length(files))
  has_job <- has_tables <- logical(workers$count)
  map <- function(task, arguments, each = NULL, which = seq_along(files), job = NULL) {
    results <- vector("list", length(files))
    pending <- which
    while (length(pending)) {
      owner <<- reassign(owner, workers$alive())
      assigned <- split(pending, owner[pending])
      ids <- as.integer(names(assigned))
      replies <- workers$call(ids, Map(function(id, own) {
        described <- lapply(own, function(i) {
          list(
            file = shard_path(files, i), arguments = if (length(each)) each[[i]],
            uses_job = !is.null(job)
          )
        })
        list(
          task = task, arguments = arguments, shards = described, job = if (!has_job[id]) job,
          tables = if (!has_tables[id]) shards$tables
        )
      }, ids, assigned))
      has_tables[ids] <<- TRUE
      has_job[ids] <<- has_job[ids] | !is.null(job)
      for (k in which(lengths(replies) > 0)) {
        lapply(replies[[k]]$messages, message)
        if (!is.null(replies[[k]]$error)) stop(replies[[k]]$error)
        results[assigned[[k]]] <- replies[[k]]$results
        pending <- setdiff(pending, assigned[[k]])
      }
    }
    results[which]
  }
  list(map = map, is_resident = TRUE)
}

# Gives each shard of a dead worker to the living one that has fewest.
reassign <- function(owner, alive) {
  if (!any(alive)) {
    abort("workers", "Every worker has died or stopped answering.",
      i = "Start new ones. The last estimates are in this error's `start` field, which
      `snm_fit(start = )` takes."
    )
  }
  for (i in which(!alive[owner])) {
    owner[i] <- which.min(ifelse(alive, tabulate(owner, length(alive)), Inf))
  }
  owner
}
