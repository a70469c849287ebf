# What a model explains: its choice and its indicators. The model holds each as plain data. All that
# depends on the kind is in one file, R/compile-outcome-<kind>.R.

new_outcome <- function(
  kind, # the name of its kind
  answers = list(), # expressions of the data that say what was observed
  parts = list(), # by name, expressions that may hold parameters, or lists of them
  options = list() # plain settings
) {
  fields()
}

# The operations of its kind, which the function `<kind>_outcome()` lists.
kind_of <- function(outcome) get(paste0(outcome$kind, "_outcome"), topenv(), inherits = FALSE)()

model_outcomes <- function(model) {
  c(if (!is.null(model$choice)) list(model$choice), model$indicators)
}

part_expressions <- function(outcome) unlist(outcome$parts, use.names = FALSE)

map_parts <- function(outcome, change) {
  revise(outcome, parts = lapply(outcome$parts, function(part) {
    if (is.list(part)) lapply(part, change) else change(part)
  }))
}

read_choice <- function(choice, captures) {
  new_outcome("choice", list(read_formula(choice, "`choice`", captures)))
}

read_indicators <- function(indicators, captures) {
  check_parts(indicators, "indicators", "snm_indicator", "`snm_continuous()` or `snm_ordered()`")
  Map(function(item, name) {
    item <- revise(unclass(item), answers = list(prefixed(".data$", name)))
    map_parts(item, function(formula) {
      read_formula(formula, paste0("Each part of indicator `", name, "`"), captures)
    })
  }, indicators, names(indicators))
}

map_outcomes <- function(model, change) {
  revise(model,
    choice = if (!is.null(model$choice)) map_parts(model$choice, change),
    indicators = lapply(model$indicators, map_parts, change)
  )
}
