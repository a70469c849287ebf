# What saveRDS() stores.

# Raise it, and migrate in check_format(), when a stored model or fit changes shape.
current_format <- 1L

check_format <- function(object) {
  format <- if (is.list(object)) object$format
  if (!is_number(format) || format != current_format) {
    abort("format", "This model or fit is damaged, or was saved by a later version of snmchoice.",
      i = "Update the package, or make the object again."
    )
  }
  object
}

# do.call() puts whole objects in a call, which would bring data and environments into the fit.
storable_call <- function(call) {
  for (i in seq_along(call)[-1]) {
    given <- call[[i]]
    if (inherits(given, "formula")) {
      attributes(call[[i]]) <- NULL
    } else if (!is.language(given) && (is.recursive(given) || length(given) > 100)) {
      call[[i]] <- as.name(paste0("<", names(call)[i], ">"))
    }
  }
  call
}
