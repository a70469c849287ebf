# Calls on the nodes of a cluster. parallel's own loops give up at the first dead node, and cannot
# tell a reply from a stale one, so this sends the messages itself, with a tag on each.

# workers$call(ids, requests) gives a reply for each, and NULL from a worker that has died. The
# workers are released when `frame` returns.
open_workers <- function(cluster, timeout, frame) {
  is_own <- is.numeric(cluster)
  if (is_own) {
    cluster <- start_local_workers(cluster)
  }
  check_cluster(cluster)
  alive <- logical(length(cluster))
  token <- paste(Sys.getpid(), basename(tempfile()))
  sent <- 0
  call <- function(ids, requests) {
    tag <- paste(token, sent <<- sent + 1)
    for (k in seq_along(ids)) {
      request <- serialize(c(list(token = token), requests[[k]]), NULL)
      alive[ids[k]] <<- send_call(cluster[[ids[k]]], remote_call, list(own_library(), request), tag)
    }
    deadline <- proc.time()[["elapsed"]] + timeout
    replies <- lapply(ids, function(id) if (alive[id]) await_reply(cluster[[id]], tag, deadline))
    alive[ids] <<- lengths(replies) > 0
    lapply(replies, function(reply) {
      if (isFALSE(reply$success)) list(error = worker_failure(reply$value)) else reply$value
    })
  }
  # The last call frees the workers' memory, and reads past any reply that an interrupt left queued.
  release <- function() {
    if (is_own) {
      return(for (i in seq_along(cluster)) stop_worker(cluster[i]))
    }
    call(which(alive), rep(list(list()), sum(alive)))
  }
  do.call(on.exit, list(as.call(list(release)), add = TRUE), envir = frame)
  alive <- greet_workers(cluster, timeout, token)
  list(call = call, alive = function() alive, count = length(cluster))
}

own_library <- function() dirname(getNamespaceInfo("snmchoice", "path"))

# Run by a worker, which may not have the package: the version that it loads, or NA. A fork also
# multiplies matrices, which never ends if its parent had started the threads of an OpenMP BLAS.
remote_greeting <- local(function(library, is_fork) {
  if (is_fork) diag(256) %*% diag(256)
  tryCatch(
    getNamespaceVersion(loadNamespace("snmchoice", lib.loc = c(library, .libPaths())))[[1]],
    error = function(e) NA_character_
  )
}, new.env(parent = baseenv()))

# A fork has nothing to load, so it answers within milliseconds unless it is stuck.
fork_patience <- 1.5

# Which nodes answer. All of those must run this version of the package.
greet_workers <- function(cluster, timeout, tag) {
  is_fork <- vapply(cluster, inherits, NA, "forknode")
  is_sent <- vapply(seq_along(cluster), function(id) {
    send_call(cluster[[id]], remote_greeting, list(own_library(), is_fork[id]), tag)
  }, NA)
  deadlines <- proc.time()[["elapsed"]] + ifelse(is_fork, fork_patience, timeout)
  replies <- lapply(seq_along(cluster), function(id) {
    if (is_sent[id]) await_reply(cluster[[id]], tag, deadlines[id])
  })
  own <- getNamespaceVersion("snmchoice")[[1]]
  for (id in seq_along(cluster)) {
    version <- replies[[id]]$value
    if (is.null(version) && is_fork[id] && proc.time()[["elapsed"]] > deadlines[id]) {
      abort("worker",
        "Worker {id} of the fork cluster does not answer. A fork hangs where R's BLAS uses OpenMP.",
        i = "Give a number of workers, or a cluster from `parallel::makePSOCKcluster()`."
      )
    }
    if (!is.null(version) && !identical(version, own)) {
      abort("worker",
        "Worker {id} has {if (is.na(version)) 'no' else paste('version', version, 'of')} snmchoice,
        and this session has version {own}.",
        i = "Install the same version for every worker, and start the cluster again."
      )
    }
  }
  lengths(replies) > 0
}

worker_failure <- function(reason) {
  new_condition("worker", "error", "A worker failed: {paste(reason)}", list(), environment())
}

# New processes, since a fork is not safe with every BLAS. Without "no-delay" on both ends, a round
# trip can wait 40 ms.
start_local_workers <- function(count) {
  saved <- options(socketOptions = "no-delay")
  on.exit(options(saved))
  setup <- "options(socketOptions = 'no-delay')"
  parallel::makePSOCKcluster(count, rscript_args = c("-e", shQuote(setup)))
}

stop_worker <- function(cluster) {
  tryCatch(
    parallel::stopCluster(cluster),
    error = function(e) try(close(cluster[[1]]$con), silent = TRUE)
  )
}

# The two functions that carry a node's messages. parallel exports its generics only from R 4.4, and
# a socket node's methods do no more than this.
transport <- function(node) {
  if (inherits(node, c("SOCKnode", "SOCK0node"))) {
    return(list(
      send = function(node, data) serialize(data, node$con, xdr = !inherits(node, "SOCK0node")),
      receive = function(node) unserialize(node$con)
    ))
  }
  list(send = snow::sendData, receive = snow::recvData)
}

# An interrupt in the middle of a message would leave the connection unreadable. R's wait on a
# socket ignores suspendInterrupts(), so there it is resumed from, and raised when `code` is done.
uninterrupted <- function(code) {
  held <- NULL
  value <- withCallingHandlers(suspendInterrupts(code), interrupt = function(interrupt) {
    held <<- interrupt
    tryInvokeRestart("resume")
  })
  if (!is.null(held)) {
    signalCondition(held)
    invokeRestart("abort")
  }
  value
}

send_call <- function(node, fun, arguments, tag) {
  call <- list(fun = fun, args = arguments, return = TRUE, tag = tag)
  uninterrupted(tryCatch(
    {
      transport(node)$send(node, list(type = "EXEC", data = call, tag = NULL))
      TRUE
    },
    error = function(e) FALSE
  ))
}

await_reply <- function(node, tag, deadline) {
  repeat {
    if (!is.null(node$con) && !is_readable(node$con, deadline)) {
      return(NULL)
    }
    reply <- uninterrupted(tryCatch(transport(node)$receive(node), error = function(e) NULL))
    if (is.null(reply) || identical(reply$tag, tag)) {
      return(reply)
    }
  }
}

is_readable <- function(connection, deadline) {
  while (!socketSelect(list(connection), timeout = 0.2)) {
    if (proc.time()[["elapsed"]] > deadline) {
      return(FALSE)
    }
  }
  TRUE
}
