#' @rdname snm_continuous
#' @export
snm_ordered <- function(mean, cuts = NULL, scale = 1, link = "probit") {
  if (missing(mean)) {
    abort("model", "An ordered answer needs its `mean`, such as `~ b * x`.")
  }
  if (!is.null(cuts) && !length(cuts)) {
    abort("model", "An ordered answer needs at least one cut.",
      i = "Leave out `cuts` for free ones."
    )
  }
  check_option(link, "link", c("probit", "logit"))
  parts <- list(mean = mean, scale = scale, cuts = as_formula_list(cuts))
  as_indicator(new_outcome("ordered", list(), parts, list(link = link)))
}

ordered_outcome <- function() {
  forecast <- function(shape) {
    new_forecast(ordered_probabilities, function(values, outcome, compiled) {
      shape(values, ordered_levels(outcome, compiled$spec), outcome)
    })
  }
  new_outcome_kind(
    noun = function(outcome) paste("ordered", outcome$options$link), answer_arguments = "column",
    observe = observe_ordered, log_likelihood = ordered_log_probability,
    forecasts = list(
      probability = forecast(function(values, levels, ...) `colnames<-`(values, levels)),
      choice = forecast(function(values, levels, ...) {
        ordered(levels[max.col(values, "first")], levels)
      }),
      mean = forecast(function(values, levels, ...) {
        drop(values %*% (level_numbers(levels) %||% seq_along(levels)))
      }),
      utility = new_forecast(mean_node, first_column)
    ),
    simulation = forecast(function(values, levels, outcome) {
      answers <- readable_answers(levels, outcome)
      stats::setNames(list(answers[sample_columns(values)]), answer_names(outcome))
    }),
    targets = function(outcome) {
      n_cuts <- length(outcome$parts$cuts)
      list(scale = 1, cuts = stats::qnorm(seq_len(n_cuts) / (n_cuts + 1)))
    },
    spell_out = function(outcome, spec) {
      if (has_free_cuts(outcome)) {
        n_cuts <- length(ordered_levels(outcome, spec)) - 1
        outcome$parts$cuts <- lapply(cut_names(outcome, n_cuts), as.name)
      }
      outcome
    },
    n_levels = function(outcome, spec) length(ordered_levels(outcome, spec)),
    flaw = crossing_cuts,
    advice = function(outcome) {
      if (has_free_cuts(outcome)) "With free cuts, an ordered answer needs no constant or scale."
    }
  )
}

# The likelihood notices that only in rows whose answer lies between the two cuts.
crossing_cuts <- function(outcome) {
  if (length(outcome$parts$cuts) > 1) {
    new_flaw(
      paste0("The cuts of `", answer_names(outcome), "` are out of order"),
      paste(
        "Write each cut as the one before it plus a positive step, as in `~ c1 + exp(c2 + k2 * x)`",
        "with `start = c(c2 = 0, k2 = 0)`."
      ),
      function(outcome, place) {
        graph <- place$scope$build$graph
        cuts <- cut_nodes(outcome, place)
        falls <- pair_sums(graph, cuts[-length(cuts)], cuts[-1], -1)
        graph$add("sum", function_nodes(graph, "is_positive", falls))
      }
    )
  }
}

cut_nodes <- function(outcome, place) {
  if (!has_free_cuts(outcome)) {
    return(vapply(outcome$parts$cuts, part_node, 0L, place))
  }
  build <- place$scope$build
  n_cuts <- length(ordered_levels(outcome, build$spec, build$levels)) - 1
  vapply(cut_names(outcome, max(n_cuts, 0)), function(name) {
    claim_name(name, as.character(outcome$answers[[1]]), build)
    form_node(build$graph, parameter_form(name, place$scope), 0L)
  }, 0L, USE.NAMES = FALSE)
}

precision_node <- function(outcome, place) {
  scale <- outcome$parts$scale
  if (identical(scale, 1)) 0L else function_of_form("power", compile(scale, place), place, -1)
}

# An open end of an interval is put this far out.
far_end <- 1e30

# From the ends of the answer's interval, standardised.
ordered_log_probability <- function(outcome, observed, place) {
  graph <- place$scope$build$graph
  place$mask <- observed$mask
  mean <- mean_node(outcome, place)
  precision <- precision_node(outcome, place)
  cuts <- cut_nodes(outcome, place)
  is_answer <- observed$answers
  n <- length(is_answer)
  if (n < 2) { # a shard may have a single answer
    return(likelihood_nodes(constant_node(graph, 0)))
  }
  end <- function(bounded, open, sign) {
    gap <- graph$add("sum", c(cuts, mean), c(is_answer[bounded], 0L), c(rep(1, n - 1), -1))
    graph$add("sum", c(gap, is_answer[open]), c(precision, 0L), c(1, sign * far_end))
  }
  root <- graph$add(outcome$options$link, c(end(-1, 1, -1), end(-n, n, 1)), mask = observed$mask)
  if (has_free_cuts(outcome) && n > 2) {
    root <- pair_sums(graph, root, order_barrier(graph, cuts))
  }
  likelihood_nodes(root)
}

# 0 while the cuts rise, and else minus infinity. So a batch of rows that lacks a rare answer cannot
# let its cuts cross.
order_barrier <- function(graph, cuts) {
  rises <- function_nodes(graph, "is_positive", pair_sums(graph, cuts[-1], cuts[-length(cuts)], -1))
  all_rise <- function_node(graph, "equals", graph$add("sum", rises), constant = length(rises))
  pair_sums(graph, 0L, reciprocal_node(graph, all_rise), -1)
}

ordered_probabilities <- function(outcome, place) {
  graph <- place$scope$build$graph
  gaps <- pair_sums(graph, cut_nodes(outcome, place), mean_node(outcome, place), -1)
  ends <- scaled_nodes(graph, gaps, precision_node(outcome, place))
  ends <- c(constant_node(graph, -far_end), ends, constant_node(graph, far_end))
  intervals <- rbind(ends[-length(ends)], ends[-1])
  function_nodes(
    graph, "exp", graph$add(outcome$options$link, c(intervals), n_terms = rep(2L, ncol(intervals)))
  )
}
