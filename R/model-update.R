#' Change a model
#'
#' Replaces some arguments of [snm_model()], and keeps the others. `NULL` removes a part.
#' Coefficients that were correlated stay so, unless `correlated` is given.
#'
#' @param object A model from [snm_model()].
#' @param ... Arguments of [snm_model()], by name.
#' @return A new model.
#' @examples
#' logit <- snm_model(~ b_price * price + b * brand, ~choice,
#'   situation = ~obsID, alternative = ~brand
#' )
#' update(logit, random = c(b_price = "normal"))
#' @export
update.snm_model <- function(object, ...) {
  changes <- expecting_formulas(list(...))
  if (length(changes) && !has_unique_names(changes)) {
    abort("argument", "Name each change, as in `update(model, fixed = c(b = 0))`.")
  }
  check_model_arguments(names(changes))
  old <- check_model(object)
  kept <- unclass(old)[setdiff(model_parts, names(changes))]
  model <- build_model(
    c(changes, implied_arguments(old, changes)), kept,
    retained_captures(old, c(parameter_expressions(kept), data_expressions(kept)))
  )
  if ("utilities" %in% names(changes)) model else revise(model, order = old$order)
}

# The two arguments that a model holds in another form than they were given.
implied_arguments <- function(old, changes) {
  random <- if ("random" %in% names(changes)) check_random(changes$random) else old$random
  correlated <- intersect(old$correlated, on_normal_draws(random))
  if (identical(random, old$random) || every_coefficient %in% correlated) {
    correlated <- old$correlated
  } else if (length(correlated) < 2) {
    correlated <- NULL
  }
  are_names <- identical(unname(old$codes), names(old$utilities))
  implied <- list(
    correlated = if (length(correlated)) correlated, codes = if (!are_names) old$codes
  )
  implied[setdiff(names(implied), names(changes))]
}

# What the model has captured for these expressions.
retained_captures <- function(model, expressions) {
  used <- unlist(lapply(expressions, all.names))
  retain <- function(what) model[[what]][names(model[[what]]) %in% used]
  captures <- new_captures(retain("values"), retain("functions"))
  captures$draws <- retain("draws")
  list2env(captures$functions, captures$originals)
  captures
}
