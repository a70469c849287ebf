# Calls on the nodes of a cluster. parallel's own loops give up at the first dead node, and cannot
# tell a reply from a stale one, so this sends the messages itself, with a tag on each.

# workers$call(ids, requests) gives a reply for each, and NULL from a worker that has died. The
# workers are released when `frame` returns.
open_workers <- function(cluster, timeout, frame, may_fork = FALSE) {
  is_own <- is.numeric(cluster)
  if (is_own) {
    cluster <- start_local_workers(cluster, may_fork)
  }
  for (node in cluster) transport(node) # fails here, where it is not taken for a worker's death
  alive <- rep(TRUE, length(cluster))
  token <- paste(Sys.getpid(), basename(tempfile()))
  sent <- 0
  call <- function(ids, requests) {
    tag <- paste(token, sent <<- sent + 1)
    for (k in seq_along(ids)) {
      alive[ids[k]] <<- send_request(cluster[[ids[k]]], c(list(token = token), requests[[k]]), tag)
    }
    deadline <- proc.time()[["elapsed"]] + timeout
    replies <- lapply(ids, function(id) if (alive[id]) await_reply(cluster[[id]], tag, deadline))
    alive[ids] <<- lengths(replies) > 0
    lapply(replies, function(reply) {
      if (isFALSE(reply$success)) {
        list(
          error = new_condition(
            "worker", "error",
            c(
              "A worker failed: {paste(reply$value)}",
              i = "Each worker needs this version of snmchoice."
            ), list(), environment()
          )
        )
      } else {
        reply$value
      }
    })
  }
  # The last call frees the workers' memory, and reads past any reply that an interrupt left queued.
  release <- function() {
    if (is_own) {
      return(for (i in seq_along(cluster)) stop_worker(cluster[i]))
    }
    call(
      which(alive),
      rep(list(list(task = NULL, arguments = NULL, shards = NULL, job = NULL)), sum(alive))
    )
  }
  do.call(on.exit, list(as.call(list(release)), add = TRUE), envir = frame)
  list(call = call, alive = function() alive, count = length(cluster))
}

# Without "no-delay" on both ends, a round trip can wait 40 ms. A fork starts at once, but is safe
# only on Linux and outside a graphical front end.
start_local_workers <- function(count, may_fork = FALSE) {
  saved <- options(socketOptions = "no-delay")
  on.exit(options(saved))
  if (may_fork && grepl("linux", R.version$os) && .Platform$GUI %in% c("X11", "unknown")) {
    return(parallel::makeForkCluster(count))
  }
  parallel::makePSOCKcluster(
    count,
    rscript_args = c("-e", shQuote("options(socketOptions = 'no-delay')"))
  )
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
  home <- if (inherits(node, "MPInode")) "snow" else "parallel"
  if (!"sendData" %in% getNamespaceExports(home)) {
    abort("argument", "Workers of class {class(node)[1]} need R 4.4 or later.",
      i = "Use `parallel::makeCluster()`."
    )
  }
  list(send = getExportedValue(home, "sendData"), receive = getExportedValue(home, "recvData"))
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

send_request <- function(node, request, tag) {
  arguments <- list(dirname(getNamespaceInfo("snmchoice", "path")), serialize(request, NULL))
  call <- list(fun = remote_call, args = arguments, return = TRUE, tag = tag)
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
