# What a model explains: its choice, its outcomes and its indicators. The model holds each as plain
# data. All that depends on the kind is in one file, R/compile-outcome-<kind>.R.

new_outcome <- function(
  kind, # the name of its kind
  answers = list(), # expressions of the data that say what was observed
  parts = list(), # by name, expressions that may hold parameters, or lists of them
  options = list() # plain settings
) {
  fields()
}

# What the user's functions return: for `choice`, and for `outcomes` or `indicators`.
as_choice <- function(outcome) structure(outcome, class = "snm_choice")

as_indicator <- function(outcome) structure(outcome, class = "snm_indicator")

# The operations of its kind, which the function `<kind>_outcome()` lists.
kind_of <- function(outcome) {
  remember(outcome_kinds, outcome$kind, {
    get(paste0(outcome$kind, "_outcome"), topenv(), inherits = FALSE)()
  })
}

outcome_kinds <- new_store()

# The choice goes by the name "choice". Those that count in each situation come first.
model_outcomes <- function(model) {
  c(if (!is.null(model$choice)) list(choice = model$choice), model$outcomes, model$indicators)
}

outcomes_with_parts <- function(model) {
  outcomes <- model_outcomes(model)
  outcomes[lengths(lapply(outcomes, `[[`, "parts")) > 0]
}

takes_one_row <- function(model) !is.null(model$choice) && kind_of(model$choice)$is_single

# Whether the errors of more than two alternatives would have a covariance to estimate.
has_free_covariance <- function(model) model$errors == "probit"

# What an operation of the choice's kind says about it; NULL without a choice.
ask_choice <- function(model, operation) {
  if (!is.null(model$choice)) kind_of(model$choice)[[operation]](model$choice)
}

spends_budget <- function(model) !is.null(model$choice) && kind_of(model$choice)$has_budget

has_quasi_likelihood <- function(model) {
  any(vapply(model_outcomes(model), function(outcome) kind_of(outcome)$is_quasi, NA))
}

# For each of model_outcomes(), what it counts once for.
outcome_levels <- function(model) {
  n_situations <- length(model$outcomes) + !is.null(model$choice)
  rep(c("situation", "person"), c(n_situations, length(model$indicators)))
}

# The model with only the outcomes at these positions.
keep_outcomes <- function(model, positions) {
  has_choice <- !is.null(model$choice)
  kept <- function(items, before) items[(before + seq_along(items)) %in% positions]
  if (has_choice && !1 %in% positions) {
    model <- revise(model,
      choice = NULL, utilities = list(), available = list(), nests = list(), opt_out = NULL
    )
  }
  revise(model,
    outcomes = kept(model$outcomes, has_choice),
    indicators = kept(model$indicators, has_choice + length(model$outcomes))
  )
}

# The positions among model_outcomes() of those that the user names.
find_outcomes <- function(model, names) {
  known <- names(model_outcomes(model))
  if (!is.character(names) || !length(names)) {
    abort("argument", "`outcome` must name an outcome or an indicator: {name_list(known)}.")
  }
  check_parameter_names(names, "outcome", known, known)
  length(known) + 1L - match(names, rev(known))
}

part_expressions <- function(outcome) unlist(outcome$parts, use.names = FALSE)

map_parts <- function(outcome, change) {
  revise(outcome, parts = lapply(outcome$parts, function(part) {
    if (is.list(part)) lapply(part, change) else change(part)
  }))
}

map_outcomes <- function(model, change) {
  revise(model,
    choice = if (!is.null(model$choice)) map_parts(model$choice, change),
    outcomes = lapply(model$outcomes, map_parts, change),
    indicators = lapply(model$indicators, map_parts, change)
  )
}

# An argument that takes one formula or number, or several.
as_formula_list <- function(given) if (inherits(given, "formula")) list(given) else as.list(given)

read_choice <- function(choice, captures) {
  if (inherits(choice, "snm_indicator")) {
    abort("model", "An answer that is not a choice among alternatives goes in `outcomes`.",
      i = "Name its column there, as in `outcomes = list(rating = snm_ordered(~ b * x))`."
    )
  }
  if (!inherits(choice, "snm_choice")) {
    answer <- if (!is.null(choice)) read_formula(choice, "`choice`", captures)
    return(if (!is.null(answer)) new_outcome("choice", list(answer)))
  }
  what <- paste0("Each part of `snm_", choice$kind, "()`")
  read <- function(formula) read_formula(formula, what, captures)
  map_parts(revise(unclass(choice), answers = lapply(choice$answers, read)), read)
}

# `what` is "outcomes" or "indicators".
read_outcomes <- function(items, what, captures) {
  check_parts(
    items, what, "snm_indicator", "`snm_continuous()`, `snm_ordered()` or `snm_loglik()`",
    "rating = snm_ordered(~ b * x)"
  )
  Map(function(item, name) {
    item <- unclass(item)
    if (length(kind_of(item)$answer_arguments)) {
      item <- revise(item, answers = list(prefixed(".data$", name)))
    }
    label <- paste0("Each part of ", sub("s$", "", what), " `", name, "`")
    map_parts(item, function(formula) read_formula(formula, label, captures))
  }, items, names(items))
}

# The choice, as the kind that has these errors.
with_errors <- function(choice, errors) {
  kinds <- if (!is.null(choice)) kind_of(choice)$by_errors
  if (errors %in% names(kinds)) {
    return(revise(choice, kind = kinds[[errors]]))
  }
  if (errors != "logit") {
    abort("unsupported", "`errors = \"{errors}\"` needs a single choice, as in `choice = ~ mode`.",
      i = "Other kinds of choice are logits. For an ordered probit, see `snm_ordered()`."
    )
  }
  choice
}

# The `choice` that stands on the left of a formula, where answers are bare columns.
formula_choice <- function(formula) {
  left <- formula[[2]]
  env <- environment(formula)
  name <- if (is.call(left)) called_name(left) else ""
  kind <- if (startsWith(name, "snm_")) get0(sub("^snm_(.*)", "\\1_outcome", name), topenv())
  if (is.null(kind)) {
    return(stats::as.formula(call("~", left), env))
  }
  maker <- get(name, topenv())
  tryCatch(
    {
      given <- as.list(match.call(maker, left))[-1]
      is_bare <- names(given) %in% kind()$answer_arguments &
        vapply(given, function(x) is.language(x) && !is_call_to(x, c("~", "list")), NA)
      given[is_bare] <- lapply(given[is_bare], function(expr) call("~", expr))
      eval(as.call(c(maker, given)), env)
    },
    simpleError = function(e) {
      abort("model", "`{show_expression(left)}` cannot be read.",
        x = "{conditionMessage(e)}", i = "Only the answers are bare. Write a parameter as `~ name`."
      )
    }
  )
}

# Whether its likelihood can be a loop over the alternatives, which integrals within it cannot.
suits_axis <- function(model) {
  !is.null(model$choice) && kind_of(model$choice)$has_axis &&
    !any(is_situation_draw(as.character(names(model$draws))))
}
