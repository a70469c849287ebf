# The outcome interface. A kind of outcome is one file, R/compile-outcome-<kind>.R, whose function
# `<kind>_outcome()` returns these operations. Nothing else asks which kind an outcome is.

new_outcome_kind <- function(
  # (outcome, place): reads and checks the answers, once for all classes. Its result is the
  # `observed` of the other operations. Situations count only where the place's mask is on.
  observe,
  # (outcome, observed, place): the likelihood_nodes() of one class. The place's scope holds that
  # class's utilities.
  log_likelihood,
  # (outcome): by part, the value at which each expression should start.
  targets = function(outcome) list(),
  # (observed, compiled): the checks that need the core to evaluate nodes.
  check = function(observed, compiled) NULL,
  # The rest serve a model's `choice`.
  noun = NULL, # for titles
  anchor = NULL, # (observed): a node for each slot, which is 1 for just one available alternative
  null_loglik = NULL, # (observed, compiled): the log-likelihood of equal shares
  counts = NULL, # (observed, compiled): how often each alternative was seen, by name
  answers = NULL, # (observed, layout): what was observed, in the shape of the probabilities
  # By type: `nodes(scope)` gives one class's outputs, and `shape(values, compiled)` turns their
  # means into what predict() returns.
  forecasts = list(),
  simulate = NULL # (probabilities, layout): random answers, with one for each row of the data
) {
  fields()
}

# `root` is the log-likelihood. `value` equals it but may lack its slopes, and must be finite where
# a situation does not count. `simple` is that of a plainer model, whose optimum is a good start.
likelihood_nodes <- function(root, value = root, simple = root) fields()

forecast_of <- function(model, type) kind_of(model$choice)$forecasts[[type]]

# For answers in a column of their own, where a missing one contributes a factor of 1: the node of
# the `answer`, and the `mask` of where there is one.
observe_answers <- function(entry, place) {
  if (anyNA(entry$value)) {
    answered <- numeric_entry(call("!", call("is.na", entry$expr)), place$scope)
    place$mask <- column_node(answered, place)
  }
  graph <- place$scope$build$graph
  list(answer = masked_nodes(graph, column_node(entry, place), place$mask), mask = place$mask)
}

part_node <- function(expr, place) {
  form_node(place$scope$build$graph, compile(expr, place), place$mask)
}

# The node of a function of a form.
function_of_form <- function(operation, form, place, constant = 0) {
  graph <- place$scope$build$graph
  form_node(graph, apply_to_form(graph, operation, form, place$mask, constant), place$mask)
}
