# What saveRDS() stores of a model.

# Raise it, and migrate here and in R/fit-record.R, when a stored model or fit changes shape.
current_format <- 3L

format_of <- function(object) {
  format <- if (is.list(object)) object$format
  if (!is_number(format) || !format %in% seq_len(current_format)) {
    abort("format", "This model or fit is damaged, or was saved by a later version of snmchoice.",
      i = "Update the package, or make the object again."
    )
  }
  format
}

new_model <- function(
  # The arguments of snm_model(), with expressions for formulas.
  define, utilities, available, situation, alternative, codes, start, fixed, lower, upper, nests,
  classes, random, correlated,
  errors,
  choice, outcomes, indicators, # an outcome or NULL, and two named lists of them
  values, functions, # what the formulas took from their environments
  draws, # the distribution of each draw(), named by its symbol
  # For a two-sided formula: its coefficients' names, itself, and the arguments that came with it.
  order = NULL, formula = NULL, formula_arguments = NULL,
  opt_out = NULL, # an alternative's name
  membership = NULL, covariates = NULL, # see R/model-covariates.R
  absorb = NULL, # an expression
  format = current_format
) {
  structure(fields(), class = "snm_model")
}

# The model in the current format.
check_model <- function(model) {
  if (!inherits(model, "snm_model")) {
    abort("argument", "`model` must come from `snm_model()`, or be a two-sided formula.")
  }
  if (format_of(model) == 1) {
    return(model_from_format_1(model$settled$original %||% model))
  }
  # The parts that a later format added are empty by default.
  is_complete <- all(names(formals(new_model)) %in% names(model))
  if (is_complete) model else do.call(new_model, model[names(model) != "format"], quote = TRUE)
}

# Format 1 had no outcomes, and a fit's model held what was learnt from the data in `settled`.
model_from_format_1 <- function(old) {
  kept <- setdiff(names(formals(new_model)), "format")
  model <- lapply(stats::setNames(nm = kept), function(name) old[[name]])
  model$choice <- new_outcome("choice", list(old$choice))
  model[c("errors", "outcomes")] <- list("logit", list())
  model$indicators <- Map(function(item, name) {
    indicator_from_format_1(item, list(prefixed(".data$", name)))
  }, old$indicators, names(old$indicators))
  given <- model$formula_arguments$indicators
  if (length(given)) {
    model$formula_arguments$indicators <- lapply(given, function(item) {
      as_indicator(indicator_from_format_1(item))
    })
  }
  do.call(new_model, model, quote = TRUE)
}

indicator_from_format_1 <- function(item, answers = list()) {
  item <- unclass(item)
  if (item$link == "identity") {
    new_outcome("continuous", answers, item[c("mean", "scale")])
  } else {
    new_outcome("ordered", answers, item[c("mean", "scale", "cuts")], item["link"])
  }
}
