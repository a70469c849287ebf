# Where the parts of an outcome make no distribution, as when its cuts are out of order.

# The kinds' words on what is wrong, with the places; NULL if nothing is.
flaws_of <- function(problem, x) unlist(map_problem(problem, flaws_in_part, x = x))[1]

flaws_in_part <- function(compiled, x) {
  spec <- compiled$spec
  outcomes <- model_outcomes(spec$model)
  for (position in seq_along(outcomes)) {
    flaw <- kind_of(outcomes[[position]])$flaw(outcomes[[position]])
    if (is.null(flaw)) next
    outputs <- forecast_outputs(flaw, position)
    counts <- compile_outputs(spec, compiled$frame, compiled$core$machine, outputs)
    situations <- which(.Call(C_expectations, counts$core, as.double(x)) > 0)
    if (length(situations)) {
      return(paste0(flaw$text, " in ", show_places(situations, counts$layout, counts$frame), "."))
    }
  }
}

flaw_remedies <- function(model) {
  unique(unlist(lapply(model_outcomes(model), function(item) kind_of(item)$flaw(item)$remedy)))
}

refuse_flaws <- function(compiled, x) {
  for (flaw in flaws_in_part(compiled, x)) {
    abort("not_finite", "{flaw}", i = flaw_remedies(compiled$spec$model))
  }
}
