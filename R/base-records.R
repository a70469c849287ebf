# Records are plain lists with a fixed set of fields.

# The body of a constructor: its arguments, as a list.
fields <- function() mget(names(formals(sys.function(sys.parent()))), parent.frame())

# A copy with other values in some fields. Unlike `$<-`, it neither adds a field nor drops a NULL.
revise <- function(.record, ...) {
  changes <- list(...)
  at <- match(names(changes), names(.record))
  if (anyNA(at)) {
    stop("A record has no field `", names(changes)[is.na(at)][1], "`.")
  }
  .record[at] <- changes
  .record
}

# A record that is changed in place, and can gain no field either.
mutable <- function(record) {
  env <- list2env(record, parent = emptyenv())
  lockEnvironment(env)
  env
}

new_store <- function() new.env(parent = emptyenv())

remember <- function(store, key, value) store[[key]] %||% (store[[key]] <- value)

# `value`, unless the store's last one of this `name` had the same `key`. It is then not evaluated.
remember_latest <- function(store, name, key, value) {
  if (!identical(store[[name]]$key, key)) {
    store[[name]] <- NULL
    store[[name]] <- list(key = key, value = value)
  }
  store[[name]]$value
}

# For each vector of names in `families`, the value of the first that `values` has.
look_up <- function(families, values, default) {
  if (!length(values)) {
    return(rep_len(default, length(families)))
  }
  found <- unname(values[match(unlist(families), names(values))])
  owner <- rep(seq_along(families), lengths(families))
  result <- found[!is.na(found)][match(seq_along(families), owner[!is.na(found)])]
  ifelse(is.na(result), default, result)
}
