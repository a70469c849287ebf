# Each person's part-worths, given their answers. Each function returns the persons' `ids`, and the
# `table` of a measure with the persons' figures in turn.

person_measures <- function(design, measure, level) {
  if (!has_persons_that_differ(design$estimates$spec$model)) {
    observed_differences(design, measure, level)
  } else if (!is.null(design$estimates$sampled$persons)) {
    sampled_persons(design, measure, level)
  } else {
    conditional_persons(design, measure, level)
  }
}

# An uncertain matrix whose rows are persons within outputs, with its outputs within persons.
person_by_person <- function(cells, n_persons) {
  cells[c(t(matrix(seq_len(nrow(cells)), n_persons))), , drop = FALSE]
}

# Without draws or classes, persons differ only by their columns.
observed_differences <- function(design, measure, level) {
  kinds <- kinds_of_persons(design)
  if (all(kinds == 1)) {
    abort("argument", "All persons have the same part-worths in this model.",
      i = "Give it `random` coefficients or `classes`, with a `panel`."
    )
  }
  n <- length(kinds)
  compiled <- mean_predictor(design, seq_len(n))
  cells <- output_sums(design$estimates, compiled, rep(1, n), NULL, 0L)
  table <- measure_table(measure, person_by_person(cells, n), design$estimates, level, n)
  list(ids = unit_ids(compiled), table = table)
}

# From the draws that a posterior has kept of each person. The means of random coefficients are
# known from all its iterations, so those take the place of the kept draws' means.
sampled_persons <- function(design, measure, level) {
  estimates <- design$estimates
  estimates$sampled$has_own_rows <- is.null(estimates$spec$panel)
  known <- estimates$sampled$persons$table
  n <- length(design$concepts$weights)
  n_levels <- nrow(design$levels)
  named <- intersect(names(person_quantities(estimates$spec)), term_names(design))
  part <- first_situations(design, seq_len(n))
  compiled <- predictor(estimates, part$frame, function(scope) {
    c(
      worth_nodes(design, scope, part$units, coefficient_node),
      vapply(lapply(named, as.name), coefficient_node, 0L, new_place(scope, level = "situation"))
    )
  })
  ids <- unit_ids(compiled)
  cells <- output_sums(estimates, compiled, rep(1, n), NULL, 0L)
  who <- match(ids, known$id)
  gaps <- as.matrix(known[who, paste0(named, "_mean", recycle0 = TRUE), drop = FALSE]) -
    matrix(cells[, 1], n)[, -seq_len(n_levels), drop = FALSE]
  cells <- cells[seq_len(n * n_levels), , drop = FALSE]
  cells[, 1] <- cells[, 1] + c(named_worths(design, `colnames<-`(gaps, named)))
  list(ids = ids, table = measure_table(measure, person_by_person(cells, n), estimates, level, n))
}

# The coefficients that are plain names, and the same in every class.
term_names <- function(design) {
  terms <- Filter(function(term) is.na(term$class), unlist(design$terms, recursive = FALSE))
  symbol_names(lapply(terms, `[[`, "coefficient"))
}

# A matrix of persons by levels, of the terms whose coefficients are columns of `values`.
named_worths <- function(design, values) {
  worths <- matrix(0, nrow(values), nrow(design$levels))
  for (attribute in names(design$terms)) {
    own <- design$levels$attribute == attribute
    for (term in design$terms[[attribute]]) {
      if (is.name(term$coefficient) && as.character(term$coefficient) %in% colnames(values)) {
        loadings <- term$loadings[rep_len(seq_len(nrow(term$loadings)), nrow(values)), ]
        worths[, own] <- worths[, own] + values[, as.character(term$coefficient)] * loadings
      }
    }
  }
  worths
}

# From the first two moments over the classes and draws, each weighted by the person's answers. For
# a fit, the sampling variance of the same figure in the person's class is added, since a person
# whose class is certain would else have no uncertainty at all.
conditional_persons <- function(design, measure, level) {
  estimates <- design$estimates
  if (!is.null(estimates$sampled)) estimates <- with_draws_at_mean(estimates)
  classes <- class_names(estimates$spec$model) %||% ""
  units <- design$concepts$unit
  if (!is.null(design$frame$tables)) units <- units[!duplicated(design$concepts$situation)]
  compiled <- predictor(estimates, design$frame, observed = TRUE, function(scope) {
    graph <- scope$build$graph
    worths <- inner_means(graph, worth_nodes(design, scope, units, coefficient_node))
    figures <- measure$nodes(worths, graph)
    c(worths, figures, products(graph, figures, figures), class_indicators(scope))
  })
  sizes <- c(nrow(design$levels), rep(nrow(measure$labels), 2), length(classes))
  parts <- rep(c("worths", "figures", "squares", "classes"), sizes)
  means <- split.data.frame(t(unit_outputs(estimates, compiled)), parts)
  variance <- pmax(means$squares - means$figures^2, 0)
  if (is.null(estimates$sampled)) {
    errors <- vapply(population_worths(design)$by_class, function(worths) {
      measure_table(measure, worths, estimates, level)$std_error
    }, numeric(sizes[2]))
    variance <- variance + matrix(errors^2, sizes[2]) %*% means$classes
  }
  table <- wald_table(c(measure$values(means$worths)), sqrt(c(variance)), level)
  list(ids = unit_ids(compiled), table = around_estimates(table, measure$range))
}
