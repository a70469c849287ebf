# The expressions in a model.

# The expressions that may hold parameters, in the order in which parameters are listed.
parameter_expressions <- function(model) {
  unname(c(
    model$utilities, model$define,
    unlist(lapply(model$nests, function(nest) c(list(nest$scale), nest$shares))),
    unlist(lapply(model_outcomes(model), part_expressions)),
    if (is.list(model$classes)) {
      unlist(lapply(model$classes, function(class) c(list(class$membership), class$replace)))
    }
  ))
}

data_expressions <- function(model) {
  c(
    unname(model$available), model$situation, model$alternative,
    unlist(lapply(model_outcomes(model), `[[`, "answers"), use.names = FALSE)
  )
}

# Applies `change` to every expression but those that identify rows.
map_expressions <- function(model, change) {
  for (part in c("utilities", "define", "available")) {
    model[[part]] <- lapply(model[[part]], change)
  }
  change_parts <- function(item, single, several) {
    item[single] <- lapply(item[single], change)
    item[[several]] <- lapply(item[[several]], change)
    item
  }
  model$nests <- lapply(model$nests, change_parts, "scale", "shares")
  model <- map_outcomes(model, change)
  if (is.list(model$classes)) {
    model$classes <- lapply(model$classes, change_parts, "membership", "replace")
  }
  model
}

has_draws <- function(model) length(model$random) + length(model$draws) > 0

is_shared <- function(expressions) length(expressions) == 1 && is.null(names(expressions))

# The columns that expressions of the data alone need.
columns_in <- function(expressions, model) {
  found <- unique(unlist(lapply(expressions, names_in))) %||% character()
  defined <- found %in% names(model$define)
  found <- c(found[!defined], if (any(defined)) columns_in(model$define[found[defined]], model))
  unique(sub("^\\.data\\$", "", found[!startsWith(found, ".env$")]))
}

is_mixture <- function(model) has_draws(model) || length(model$classes) > 0
