# Part-worths, and figures that follow from them, for the population, its classes and its persons.

new_design <- function(
  estimates, frame, concepts,
  levels, # a data frame of `attribute` and `level`
  terms, # for each attribute; see R/use-part-worths-terms.R
  notes
) {
  fields()
}

# What is reported: a function of the part-worths of each level.
new_measure <- function(
  labels, # a data frame with a row for each figure
  values = identity, # of a matrix of levels by cases: a matrix of figures by cases
  uncertain = function(worths) worths, # the same for a fit's uncertain part-worths
  nodes = function(nodes, graph) nodes, # the same in the graph
  range = c(-Inf, Inf)
) {
  fields()
}

read_design <- function(estimates, attributes, newdata, with_choice) {
  if (is.null(estimates$spec$model$choice)) {
    abort("unsupported", "Part-worths are parts of a choice's utilities, and the model has none.")
  }
  frame <- whole_frame(estimates, newdata, with_choice = with_choice)
  spec <- spec_on(estimates, frame)
  if (!is.null(newdata)) predictor(estimates, frame, function(scope) integer()) # checks its levels
  build <- begin_build(spec, frame, fit_machine(estimates))
  products <- design_products(build)
  columns <- intersect(spec$columns, unlist(lapply(products, `[[`, "columns")))
  concepts <- concepts_of(build, columns)
  check_own_rows(spec, concepts, columns)
  attributes <- find_attributes(attributes, columns, concepts, products)
  found <- lapply(attributes, attribute_terms, concepts, products)
  labels <- lapply(found, `[[`, "labels")
  new_design(
    estimates, frame, concepts,
    data.frame(attribute = rep(names(labels), lengths(labels)), level = unname(unlist(labels))),
    lapply(found, `[[`, "terms"), design_notes(concepts, attributes, products, spec$model)
  )
}

check_own_rows <- function(spec, concepts, columns) {
  culprit <- find_row_dependence(spec, concepts$frame, list(), function(call, evaluate) {
    !any(columns_in(list(call), spec$model) %in% columns) ||
      (!any(other_rows_functions %in% all.names(call)) && agrees_by_group(evaluate, concepts$frame))
  })
  if (!is.null(culprit)) {
    abort("unsupported",
      "`{show_data(culprit)}` depends on other rows, so a level has no part-worth of its own.",
      i = "Make it a column of the data, which is then an attribute."
    )
  }
}

design_notes <- function(concepts, attributes, products, model) {
  interacts <- function(columns, product) {
    any(product$columns %in% columns) && !all(product$columns %in% columns)
  }
  shared <- vapply(products, function(product) any(vapply(attributes, interacts, NA, product)), NA)
  c(
    if (any(shared)) "Interactions are averaged over the concepts and persons in the data.",
    if (length(concepts$constant)) {
      "The concept that every task repeats is taken for an opt-out or a status quo, and left out."
    },
    if (!is.null(model$absorb)) "The absorbed constants are not among the attributes."
  )
}

# The nodes of all levels' part-worths in the scope's class. `units` are those of the compiled rows,
# and `as_node(coefficient)` compiles one.
worth_nodes <- function(design, scope, units, as_node) {
  build <- scope$build
  place <- new_place(scope, level = "situation")
  sizes <- table(factor(design$levels$attribute, names(design$terms)))
  unlist(use.names = FALSE, Map(function(terms, n_levels) {
    terms <- Filter(function(term) term$class %in% c(NA, scope$class), terms)
    coefficients <- vapply(terms, function(term) as_node(term$coefficient, place), 0L)
    is_own <- vapply(terms, function(term) nrow(term$loadings) > 1, NA)
    vapply(seq_len(n_levels), function(level) {
      loadings <- lapply(terms, function(term) term$loadings[, level])
      data <- integer(length(terms))
      data[is_own] <- vapply(loadings[is_own], function(values) {
        column_node(new_vector(quote(.loading), values[units], build), place)
      }, 0L)
      weight <- as.double(unlist(replace(loadings, is_own, 1)))
      build$graph$add("sum", c(coefficients, 0L), c(data, 0L), c(weight, 0))
    }, 0L)
  }, design$terms, sizes))
}

coefficient_node <- function(expr, place) {
  remember(place$scope$forms, paste("node of", expression_key(expr)), part_node(expr, place))
}

# The `frame` of the first situation of each of these units, which must be in order, and the `units`
# of its rows.
first_situations <- function(design, units) {
  concepts <- design$concepts
  situations <- concepts$situation[match(units, concepts$unit)]
  if (!is.null(design$frame$tables)) {
    return(list(frame = keep_rows(design$frame, situations), units = units))
  }
  rows <- which(concepts$situation %in% situations)
  list(frame = keep_rows(design$frame, rows), units = concepts$unit[rows])
}

# A predictor of the part-worths' means over the draws, on these units' first situations.
# `arrange(nodes, scope)` makes its outputs of them.
mean_predictor <- function(design, units, arrange = function(nodes, scope) nodes) {
  part <- first_situations(design, units)
  is_exact <- TRUE
  compiled <- predictor(design$estimates, part$frame, function(scope) {
    arrange(worth_nodes(design, scope, part$units, function(expr, place) {
      mean <- mean_over_draws(expr, scope)
      if (is.null(mean)) is_exact <<- FALSE
      coefficient_node(mean %||% expr, place)
    }), scope)
  })
  draws <- compiled$core$draws
  if (!is.null(draws) && is_exact) {
    compiled$core$draws <- fixed_draws(draws, 1L, numeric(length(draws$distribution)), 0)
  } else if (!is.null(draws) && is.null(draws$nodes)) {
    wanted <- max(population_points / length(units), 256)
    compiled$core$draws$n <- as.integer(2^ceiling(log2(wanted)))
  }
  structure(compiled, is_exact = is_exact)
}

# Without a closed form, so many Sobol points give a mean about four digits.
population_points <- 2^16

# The uncertain mean part-worths of `all` the population, and of each class's members `by_class`.
population_worths <- function(design) {
  estimates <- design$estimates
  concepts <- design$concepts
  kinds <- kinds_of_persons(design)
  units <- which(!duplicated(kinds))
  classes <- class_names(estimates$spec$model) %||% ""
  compiled <- mean_predictor(design, units, function(nodes, scope) {
    graph <- scope$build$graph
    own <- c(constant_node(graph, 1), nodes)
    c(ifelse(outer(own > 0, classes == scope$class), own, constant_node(graph, 0)))
  })
  if (!is.null(estimates$sampled) && attr(compiled, "is_exact") && length(units) == 1) {
    estimates$sampled$x <- estimates$sampled$all
  }
  weights <- proportions(c(rowsum(concepts$weights, kinds)))
  n <- nrow(design$levels) + 1
  sums <- output_sums(estimates, compiled, weights, NULL, n * length(classes))
  own <- lapply(seq_along(classes), function(k) sums[(k - 1) * n + seq_len(n), , drop = FALSE])
  list(
    all = Reduce(`+`, own)[-1, , drop = FALSE],
    by_class = stats::setNames(lapply(own, function(x) {
      uncertain_ratio(estimates, x[-1, , drop = FALSE], x[rep(1, n - 1), , drop = FALSE])
    }), classes)
  )
}

# Numbers the units so that those of one number have the same part-worths before their answers.
kinds_of_persons <- function(design) {
  concepts <- design$concepts
  units <- seq_along(concepts$weights)
  terms <- unlist(design$terms, recursive = FALSE)
  if (any(vapply(terms, function(term) nrow(term$loadings) > 1, NA))) {
    return(units)
  }
  model <- design$estimates$spec$model
  said <- c(
    lapply(terms, `[[`, "coefficient"), model$membership, model$covariates,
    if (is.list(model$classes)) lapply(model$classes, `[[`, "membership")
  )
  names <- setdiff(names_reached(said, model$define), design$estimates$spec$parameters)
  columns <- concepts$frame$columns
  columns <- columns[intersect(sub("^\\.data\\$", "", names), names(columns))]
  cells_of(c(list(0 * units), lapply(columns, `[`, match(units, concepts$unit))))
}

# A data frame of the `interval_columns`. The uncertain `worths` are of `n` cases in turn.
measure_table <- function(measure, worths, estimates, level, n = 1) {
  n_levels <- nrow(worths) / n
  if (is.null(estimates$sampled)) {
    cases <- split(seq_len(nrow(worths)), rep(seq_len(n), each = n_levels))
    figures <- lapply(cases, function(rows) measure$uncertain(worths[rows, , drop = FALSE]))
    table <- result_table(estimates, do.call(rbind, figures), level)
  } else {
    draws <- measure$values(matrix(worths[, 1] + worths[, -1], n_levels))
    table <- draws_table(matrix(draws, ncol = ncol(worths) - 1), level)
    table$estimate <- c(measure$values(matrix(worths[, 1], n_levels)))
  }
  around_estimates(table, measure$range)
}

# A range is never negative, so its draws may all lie above the range of the means.
around_estimates <- function(table, range) {
  table$lower <- pmin(table$lower, table$estimate)
  table$upper <- pmax(table$upper, table$estimate)
  within_range(table, range)[interval_columns]
}
