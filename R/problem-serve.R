# A worker's side of a task.

new_shard <- function(file, tables = NULL, shelf = NULL) {
  mutable(list(
    file = file, tables = tables, shelf = shelf, stamp = NULL, table = NULL, frame = NULL,
    problem = NULL
  ))
}

run_on_shard <- function(task, shard, arguments) {
  withCallingHandlers(do.call(task, c(list(shard), arguments), quote = TRUE),
    snm_error = function(e) {
      if (!inherits(e, "snm_error_file")) {
        e$message <- paste0(
          "In the file '", shard$file, "': ", e$message,
          if (isTRUE(e$may_be_split)) {
            "\ni A situation must not be split between files."
          }
        )
        stop(e)
      }
    }
  )
}

# What a worker keeps for the current fit.
worker_store <- new_store()

serve_shards <- function(token, task = NULL, arguments = NULL, shards = NULL, job = NULL,
                         tables = NULL) {
  if (!identical(worker_store$token, token) || is.null(task)) {
    rm(list = names(worker_store), envir = worker_store)
    worker_store$token <- token
  }
  list2env(Filter(length, list(job = job, tables = tables)), worker_store)
  messages <- list()
  keep <- function(message) {
    messages[[length(messages) + 1]] <<- message
    invokeRestart("muffleMessage")
  }
  serve <- function(shard) {
    kept <- remember(worker_store, shard$file, new_shard(shard$file, worker_store$tables))
    run_on_shard(task, kept, c(arguments, shard$arguments, if (shard$uses_job) worker_store$job))
  }
  reply <- tryCatch(
    list(results = withCallingHandlers(lapply(shards, serve), snm_message_file = keep)),
    error = function(e) list(error = e)
  )
  c(reply, list(messages = messages))
}

# It must arrive without the package's namespace, which the worker may not find by itself.
remote_call <- local(function(library, request) {
  if (!requireNamespace("snmchoice", quietly = TRUE)) {
    loadNamespace("snmchoice", lib.loc = c(library, .libPaths()))
  }
  do.call(get("serve_shards", asNamespace("snmchoice")), unserialize(request), quote = TRUE)
}, new.env(parent = baseenv()))
