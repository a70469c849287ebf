# A checkpoint is the estimates after the last step on the full data, in a small RDS file.

open_checkpoint <- function(path, problem) {
  if (is.null(path)) {
    return(NULL)
  }
  identity <- list(
    parameters = problem$parameters$names, totals = problem$totals[c("situations", "units")]
  )
  if (!dir.exists(dirname(path))) {
    abort("checkpoint", "The folder of the checkpoint '{path}' does not exist.", i = "Create it.")
  }
  list(
    start = if (file.exists(path)) read_checkpoint(path, identity),
    observer = function(state, x) {
      if (!is.na(state[["criterion"]])) {
        write_atomically(list(format = current_format, identity = identity, estimates = x), path)
      }
    }
  )
}

read_checkpoint <- function(path, identity) {
  saved <- tryCatch(readRDS(path), error = function(e) NULL, warning = function(w) NULL)
  if (!is.list(saved) || !identical(saved$identity, identity)) {
    abort("checkpoint", "'{path}' is not a checkpoint of this model and these data.",
      i = "Delete the file, or give another path."
    )
  }
  format_of(saved)
  saved$estimates
}

# A rename within a folder is atomic, so a crash leaves the old file or the new one.
write_atomically <- function(object, path) {
  partial <- tempfile(basename(path), dirname(path))
  on.exit(unlink(partial))
  written <- tryCatch(
    is.null(saveRDS(object, partial)) && file.rename(partial, path),
    error = function(e) FALSE, warning = function(w) FALSE
  )
  if (!written) {
    abort("checkpoint", "The checkpoint '{path}' cannot be written.",
      i = "Check the folder's rights and free space."
    )
  }
}
