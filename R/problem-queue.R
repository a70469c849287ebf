# Works through a queue of chains, here or side by side on workers. A chain is some work whose steps
# must follow one another, so the results do not depend on who does them.

new_queue_worker <- function(
  step, # (job, chain, is_remote): the `result` of its next step, and the `chain` left or NULL
  job, # what every step needs
  workers, # a cluster, a number, or NULL to start up to `most` when that would pay
  most,
  frame, # the workers are released when it returns
  crew = NULL, # from open_workers()
  has_job = FALSE, # for each of them
  n_steps = 0, seconds = 0 # done here
) {
  mutable(fields())
}

# Calls `receive(result)` for each step. `steps_left()` says how many more are foreseen in all.
work_through <- function(worker, queue, receive, steps_left) {
  while (length(queue)) {
    consider_workers(worker, steps_left())
    if (!is.null(worker$crew) && any(worker$crew$alive())) {
      queue <- work_a_round(worker, queue, receive)
      next
    }
    started <- proc.time()[["elapsed"]]
    done <- worker$step(worker$job, queue[[1]], FALSE)
    worker$seconds <- worker$seconds + proc.time()[["elapsed"]] - started
    worker$n_steps <- worker$n_steps + 1
    if (is.null(done$chain)) queue <- queue[-1] else queue[[1]] <- done$chain
    receive(done$result)
  }
}

# A slow step makes good use of threads by itself. The first few steps also load code.
consider_workers <- function(worker, steps_left) {
  open <- function(workers) open_workers(workers, Inf, worker$frame)
  if (!is.null(worker$crew) || worker$most == 0) {
    return()
  }
  if (!is.null(worker$workers)) {
    worker$crew <- open(worker$workers)
  } else if (worker$n_steps >= 3) {
    each <- worker$seconds / worker$n_steps
    count <- min(worker$most, floor(each * steps_left))
    if (count > 1 && each < 0.5) {
      worker$most <- 0
      worker$crew <- tryCatch(open(count), error = function(e) NULL, warning = function(w) NULL)
    }
  }
}

# All work for the same short time, so that none waits long for another. The chains of a worker that
# dies go back in the queue.
work_a_round <- function(worker, queue, receive) {
  crew <- worker$crew
  ids <- utils::head(which(crew$alive()), length(queue))
  dealt <- seq_len(min(length(queue), 32 * length(ids)))
  hands <- unname(split(queue[dealt], (dealt - 1) %% length(ids)))
  has_job <- rep_len(worker$has_job, crew$count)
  replies <- crew$call(ids, Map(function(id, hand) {
    list(
      task = work_for_a_while, arguments = list(queue = hand),
      shards = list(list(file = "queue", arguments = NULL, uses_job = TRUE)),
      job = if (!has_job[id]) list(step = worker$step, job = worker$job)
    )
  }, ids, hands))
  worker$has_job <- replace(has_job, ids, TRUE)
  for (k in which(lengths(replies) > 0)) {
    if (!is.null(replies[[k]]$error)) stop(replies[[k]]$error)
    done <- replies[[k]]$results[[1]]
    hands[k] <- list(done$queue)
    lapply(done$results, receive)
  }
  left <- unlist(hands, recursive = FALSE)
  c(left[order(sequence(lengths(hands)))], queue[-dealt])
}

work_for_a_while <- function(shard, queue, step, job, seconds = 0.25) {
  deadline <- proc.time()[["elapsed"]] + seconds
  results <- list()
  while (length(queue) && (!length(results) || proc.time()[["elapsed"]] < deadline)) {
    done <- step(job, queue[[1]], TRUE)
    results[[length(results) + 1]] <- done$result
    if (is.null(done$chain)) queue <- queue[-1] else queue[[1]] <- done$chain
  }
  list(results = results, queue = queue)
}
