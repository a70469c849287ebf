#' @rdname snm_counts
#' @export
snm_fractions <- function(fractions) {
  if (missing(fractions)) {
    abort("model", "`snm_fractions()` needs `fractions`.")
  }
  as_choice(new_outcome("fractions", as_formula_list(fractions)))
}

fractions_outcome <- function() {
  new_outcome_kind(
    noun = function(outcome) "logit of fractions", answer_arguments = "fractions",
    observe = function(outcome, place) {
      faults <- function(total) list(whole_fault(place$scope$build$graph, total))
      observe_amounts(outcome, place, "fraction", faults)
    },
    log_likelihood = amounts_log_likelihood, forecasts = choice_forecasts(),
    simulation = new_forecast(probability_nodes, function(values, outcome, compiled) {
      columns_by_alternative(1 * (col(values) == sample_columns(values)), outcome, compiled$layout)
    }),
    check_model = function(outcome, model) {
      check_by_alternative(outcome$answers, model, "snm_fractions")
    },
    is_concave = function(outcome) TRUE, is_quasi = TRUE, has_axis = TRUE, absorbs = TRUE
  )
}

whole_fault <- function(graph, total) {
  gap <- function_node(graph, "abs", pair_sums(graph, total, 0L, -1))
  new_fault(exceeds_node(graph, gap, constant_node(graph, 1e-6)), function(where, ...) {
    abort("choice", "The fractions do not add up to 1 in {where}.",
      i = "Divide them by their sum, or add an alternative for the rest."
    )
  })
}
