# The expressions in a model.

# The expressions that may hold parameters, in the order in which parameters are listed.
parameter_expressions <- function(model) {
  unname(c(
    model$utilities, model$define,
    unlist(lapply(model$nests, function(nest) c(list(nest$scale), nest$shares))),
    unlist(lapply(model$indicators, function(item) c(list(item$mean, item$scale), item$cuts))),
    if (is.list(model$classes)) {
      unlist(lapply(model$classes, function(class) c(list(class$membership), class$replace)))
    }
  ))
}

data_expressions <- function(model) {
  c(
    unname(model$available), model$choice, model$situation, model$alternative,
    lapply(names(model$indicators), prefixed, prefix = ".data$")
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
  model$indicators <- lapply(model$indicators, change_parts, c("mean", "scale"), "cuts")
  if (is.list(model$classes)) {
    model$classes <- lapply(model$classes, change_parts, "membership", "replace")
  }
  model
}

has_draws <- function(model) length(model$random) + length(model$draws) > 0
