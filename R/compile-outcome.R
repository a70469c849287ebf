# The outcome interface. A kind of outcome is one file, R/compile-outcome-<kind>.R, whose function
# `<kind>_outcome()` returns these operations. Nothing else asks which kind an outcome is.

new_outcome_kind <- function(
  noun, # (outcome): for titles
  # (outcome, place): reads the answers into a new_observed(), once for all classes. Situations
  # count only where the place's mask is on.
  observe,
  # (outcome, observed, place): the likelihood_nodes() of one class. The place's scope holds that
  # class's utilities.
  log_likelihood,
  forecasts, # a new_forecast() for each type of predict(); the first is the default
  simulation = NULL, # a new_forecast() whose `shape` draws a list of columns of answers
  answer_arguments = NULL, # those of the user's function that say what was observed
  targets = function(outcome) list(), # by part, the value at which each expression should start
  spell_out = function(outcome, spec) outcome, # with the parts that the user left to it
  check_model = function(outcome, model) NULL, # refuses what it does not combine with
  check = function(observed, compiled) NULL, # of the answers, beyond their faults
  n_levels = function(outcome, spec) NA, # for the null model of an answer that is not a choice
  # (outcome): whether linear utilities make the log-likelihood concave, and finite at 0.
  is_concave = function(outcome) FALSE,
  has_sizes = FALSE, # whether a situation may stand for several observations
  is_single = FALSE, # whether its answer is a single alternative
  has_axis = FALSE, # whether its nodes can be those of one slot on the axis of alternatives
  absorbs = FALSE, # whether residual_nodes() knows its likelihood, as `absorb` needs
  is_quasi = FALSE, # whether only robust errors are valid
  by_errors = NULL, # the kind that takes its place, for each value of `errors`
  # (problem, first): whether a model whose utilities are linear, and make it concave, needs no
  # further start. `first` has the first optimum's `x` and `errors`, or is NULL before the fit.
  needs_one_start = function(problem, first = NULL) TRUE,
  # (problem, over_parts): a finding if the covariance of its errors is not identified.
  unidentified = function(problem, over_parts) NULL,
  flaw = function(outcome) NULL, # a new_flaw(), if its parts can fail to make a distribution
  advice = function(outcome) NULL, # on parameters that are not identified together
  traps = NULL, # (outcome, evidence): a new_trap() or NULL for each way in which its fits go wrong
  # (outcome, place, variation): the nodes of the `gain` in money since the baseline, and of what is
  # `withdrawn`; NULL if the gain follows from the logsum.
  surplus = NULL,
  has_budget = FALSE, # whether its forecasts spend one, for draws of the errors
  names_alternatives = function(outcome) FALSE, # whether it tells a long situation's rows apart
  reference = function(outcome) NULL, # the alternative that a formula leaves without a constant
  implied = function(outcome) NULL # an alternative whose answer follows from the others'
) {
  fields()
}

# The answers as nodes. A choice has `answers` for each slot, and its `log_count`.
new_observed <- function(
  answers = NULL, # what was seen, in the places of the first forecast's nodes
  mask = 0L, # where there is an answer
  size = 0L, # the observations that a situation stands for
  picked = answers, # how often each slot was preferred to another
  anchor = NULL, # for each slot, 1 at just one available alternative; NULL for the first of those
  log_count = NULL, # minus the log-likelihood of equal shares; 0 for log(slots), NA for none
  faults = NULL, # from find_faults()
  starts = NULL, # of parameters, by name, that suit these answers
  bounds = NULL, # their `lower` and `upper`, likewise
  own = list() # what only its kind reads
) {
  fields()
}

likelihood_nodes <- function(
  root, # the log-likelihood
  value = root, # equals it but may lack its slopes; finite where a situation does not count
  simple = root, # that of a plainer model, whose optimum is a good start
  # If a situation holds independent observations: a node whose Hessian is the sum of their s s'.
  score_products = 0L
) {
  fields()
}

new_forecast <- function(
  nodes, # (outcome, place): one class's outputs
  # (values, outcome, compiled): the result, from the outputs' means. In a simulation they are those
  # of one draw and class, and a choice's columns have a value for each row of the data.
  shape,
  reads_answers = FALSE # whether new data need the answers' columns; or (outcome), which says that
) {
  fields()
}

reads_answers <- function(forecast, outcome) {
  reads <- forecast$reads_answers
  if (is.function(reads)) reads(outcome) else reads
}

new_flaw <- function(
  text, remedy,
  nodes # (outcome, place): one node, which is positive where the flaw is
) {
  fields()
}

new_trap <- function(class, parameters, problem, remedy) fields()

# The forecast of this type, for the outcome at this position among model_outcomes().
forecast_of <- function(model, type, position = 1L) {
  outcome <- model_outcomes(model)[[position]]
  kind <- kind_of(outcome)
  kind$forecasts[[type]] %||% abort("unsupported",
    "This needs a forecast of the {type}, which the {kind$noun(outcome)} does not have.",
    i = "`predict()` gives {first_few(dQuote(names(kind$forecasts), FALSE))}."
  )
}

# The outputs of compile_outputs() for a forecast.
forecast_outputs <- function(forecast, position = 1L) {
  function(scope) {
    place <- new_place(scope, level = outcome_levels(scope$model)[position])
    forecast$nodes(model_outcomes(scope$model)[[position]], place)
  }
}

first_column <- function(values, ...) values[, 1]

answer_names <- function(outcome) {
  unname(sub("^\\.data\\$", "", vapply(outcome$answers, show_expression, "")))
}

# For answers in a column of their own, where a missing one contributes a factor of 1: the node of
# the `answer`, and the `mask` of where there is one.
observe_answers <- function(entry, place) {
  graph <- place$scope$build$graph
  if (anyNA(entry$value)) {
    answered <- new_vector(
      call("!", call("is.na", entry$expr)), !is.na(entry$value), place$scope$build
    )
    place$mask <- product_node(graph, place$mask, column_node(answered, place))
  }
  list(answer = masked_nodes(graph, column_node(entry, place), place$mask), mask = place$mask)
}

part_node <- function(expr, place) {
  form_node(place$scope$build$graph, compile(expr, place), place$mask)
}

# As part_node(), but 0 for a factor of 1.
factor_node <- function(expr, place) if (identical(expr, 1)) 0L else part_node(expr, place)

# An outcome's mean is checked for misspelt columns, as a utility is.
mean_node <- function(outcome, place) {
  scope <- place$scope
  form <- compile(outcome$parts$mean, place)
  if (place$level == "situation") {
    owner <- paste0("the mean of `", answer_names(outcome), "`")
    lint_terms(outcome$parts$mean, owner, suspects_in(form, scope), scope)
  }
  form_node(scope$build$graph, form, place$mask)
}

# The node of a function of a form.
function_of_form <- function(operation, form, place, constant = 0) {
  graph <- place$scope$build$graph
  form_node(graph, apply_to_form(graph, operation, form, place$mask, constant), place$mask)
}

# Whether no part holds a name, and so a parameter.
has_constant_parts <- function(outcome) !length(unlist(lapply(part_expressions(outcome), all.vars)))
