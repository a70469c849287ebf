# A checkpoint is a journal, in an RDS file, of the runs that an estimation has made. Estimation is
# deterministic, so the same call asks for the same runs in the same order. It is handed those that
# had ended, goes on with the one that had not, and so comes to the same fit and warnings.

new_checkpoint <- function(
  path,
  identity, # the parameters' names and the data's size
  fingerprint, # see fingerprint_of()
  settings, # what else every run depends on; a journal of other settings is dropped
  journal = list(), # for each piece of work: its `label`, its `key`, and its `value` or last `x`
  estimates = NULL, # the latest, for the user to look at
  position = 0L # in the journal
) {
  mutable(fields())
}

open_checkpoint <- function(path, problem) {
  if (is.null(path)) {
    return(NULL)
  }
  if (!dir.exists(dirname(path))) {
    abort("checkpoint", "The folder of the checkpoint '{path}' does not exist.", i = "Create it.")
  }
  parameters <- problem$parameters
  identity <- list(parameters = parameters$names, totals = problem$totals[c("situations", "units")])
  settings <- list(
    parameters[c("given", "lower", "upper", "priors")], problem$spec[c("draws", "inner")]
  )
  saved <- if (file.exists(path)) read_checkpoint(path, identity)
  fingerprint <- fingerprint_of(problem, saved$fingerprint$x)
  if (!is.null(saved$fingerprint) && !is_same_fingerprint(fingerprint, saved$fingerprint)) {
    abort_foreign_checkpoint(path, "Its parameters are the same, but its likelihood is not.")
  }
  journal <- if (identical(saved$settings, settings)) saved$journal else list()
  new_checkpoint(path, identity, fingerprint, settings, journal)
}

read_checkpoint <- function(path, identity) {
  saved <- tryCatch(readRDS(path), error = function(e) NULL, warning = function(w) NULL)
  if (!is.list(saved) || !identical(saved$identity, identity)) {
    abort_foreign_checkpoint(path)
  }
  format_of(saved)
  saved
}

abort_foreign_checkpoint <- function(path, reason = NULL) {
  abort("checkpoint", "'{path}' is not a checkpoint of this model and these data.",
    x = reason, i = "Delete the file, or give another path."
  )
}

# The log-likelihood and the squared scores at a point `x` where every column matters. Draws are
# held still, so the order and the layout of the data change these by rounding alone.
fingerprint_of <- function(problem, x = NULL) {
  problem <- vary_problem(without_priors(problem), draws = "ones")
  start <- feasible_start(sample_of(problem, Inf))
  points <- list(x %||% nearby_starts(sample_of(problem, Inf), start)(2, NULL)$x, x %||% start)
  for (point in unique(points)) {
    at <- evaluate_problem(revise(problem, weight_scale = 1), point, "outer")
    if (is.finite(at$value)) break
  }
  list(x = point, sums = c(at$value, diag(at$outer)))
}

# Sums of a billion terms agree to this much in any order.
fingerprint_tolerance <- 1e-10

is_same_fingerprint <- function(a, b) {
  is_near <- abs(a$sums - b$sums) <= fingerprint_tolerance * abs(b$sums) + .Machine$double.eps
  all(is_near %in% TRUE | !(is.finite(a$sums) | is.finite(b$sums)))
}

# The value of `work(x, observers)`, or the one that the journal has for it. The `observers` note
# how far it has come. `x` is where work of this `label` had come before, or NULL.
journalled <- function(checkpoint, label, key, work, replay = identity) {
  if (is.null(checkpoint)) {
    return(work(NULL, list()))
  }
  position <- checkpoint$position <- checkpoint$position + 1L
  earlier <- checkpoint$journal[position][[1]]
  is_known <- identical(earlier$label, label)
  if (is_known && identical(earlier$key, key) && !is.null(earlier$value)) {
    return(replay(earlier$value))
  }
  entry <- list(label = label, key = key, value = NULL, x = if (is_known) earlier$x)
  note <- function() {
    checkpoint$journal <- c(checkpoint$journal[seq_len(position - 1)], list(entry))
    save_estimates(checkpoint, entry$x %||% checkpoint$estimates)
  }
  observe <- function(state, x) {
    if (!is.na(state[["criterion"]])) { # else the step was on a sample
      entry$x <<- x
      note()
    }
  }
  value <- work(entry$x, list(observe))
  checkpoint$position <- position # the value stands for any work within it
  entry["value"] <- list(value)
  note()
  value
}

save_estimates <- function(checkpoint, x) {
  if (!is.null(checkpoint)) {
    checkpoint$estimates <- x
    kept <- mget(c("identity", "fingerprint", "settings", "journal", "estimates"), checkpoint)
    write_atomically(c(list(format = current_format), kept), checkpoint$path)
  }
}

# A rename within a folder is atomic, so a crash leaves the old file or the new one.
write_atomically <- function(object, path) {
  partial <- tempfile(basename(path), dirname(path))
  on.exit(unlink(partial))
  written <- tryCatch(
    is.null(saveRDS(object, partial, compress = FALSE)) && file.rename(partial, path),
    error = function(e) FALSE, warning = function(w) FALSE
  )
  if (!written) {
    abort("checkpoint", "The checkpoint '{path}' cannot be written.",
      i = "Check the folder's rights and free space."
    )
  }
}
