# How a fit finds its data again.

stored_data <- function(
  data = NULL, # a frame
  shards = NULL, # `files`, their `selection`, `stamps` and `tables`, and their units' `offsets`
  signature = NULL, # of a frame that is not kept
  weighted_by = NULL, # the weights' expression, if it can weight new data alike
  cluster = NULL # of each unit of the frame
) {
  fields()
}

stored_from_format_1 <- function(fit) {
  request <- fit$shards$request
  list(
    data = if (!is.null(fit[["data"]])) do.call(new_frame, fit$data),
    shards = if (!is.null(request)) {
      selection <- new_selection(request$subset, request$weights, request$env, request$omit_missing)
      list(
        files = fit$shards$files, selection = selection, offsets = fit$shards$positions,
        stamps = NULL
      )
    }
  )
}

stored_files <- function(fit) fit$shards$files

stored_shards <- function(fit) {
  shards <- snm_shards(stored_files(fit))
  shards$tables <- fit$shards$tables
  shards
}

own_frame <- function(fit) {
  if (is.null(fit[["data"]])) {
    abort("no_data",
      "This needs the fit's data in memory, and it has
      {if (is.null(fit$shards)) 'kept none' else 'shards'}.",
      i = "Give a data frame as `newdata` where there is such an argument. Otherwise fit to a data
      frame, and keep it."
    )
  }
  fit[["data"]]
}
