#' @rdname snm_continuous
#' @export
snm_ordered <- function(mean, cuts, scale = 1, link = "probit") {
  if (missing(cuts) || !length(cuts)) {
    abort("model", "An ordered indicator needs at least one cut.")
  }
  check_option(link, "link", c("probit", "logit"))
  cuts <- if (inherits(cuts, "formula")) list(cuts) else as.list(cuts)
  parts <- list(mean = mean, scale = scale, cuts = cuts)
  structure(new_outcome("ordered", list(), parts, list(link = link)), class = "snm_indicator")
}

ordered_outcome <- function() {
  new_outcome_kind(
    observe = function(outcome, place) {
      entry <- ordered_entry(outcome$answers[[1]], length(outcome$parts$cuts), place$scope)
      observe_answers(entry, place)
    },
    log_likelihood = ordered_log_probability,
    targets = function(outcome) {
      n_cuts <- length(outcome$parts$cuts)
      list(scale = 1, cuts = stats::qnorm(seq_len(n_cuts) / (n_cuts + 1)))
    }
  )
}

ordered_entry <- function(column, n_cuts, scope) {
  value <- data_entry(column, scope)$value
  if (is.factor(value)) {
    if (!is.ordered(value) || nlevels(value) != n_cuts + 1) {
      abort(
        "indicator",
        "The indicator `{show_expression(column)}` must be numbers, or an ordered factor with
        {n_cuts + 1} levels."
      )
    }
    return(numeric_entry(call("as.integer", column), scope))
  }
  entry <- numeric_entry(column, scope)
  other <- which(!entry$value %in% c(NA, NaN, seq_len(n_cuts + 1)))
  if (length(other)) {
    abort("indicator",
      "The indicator `{columns_in(list(column), list())}` is
      {first_few(unique(entry$value[other]))} in {show_rows(other, scope$build$frame)}.",
      i = "With {n_cuts} cut{?s}, answers are 1 to {n_cuts + 1}. Set missing answers to NA."
    )
  }
  entry
}

# From the ends of the answer's interval, standardised. An open end is put far out.
ordered_log_probability <- function(outcome, observed, place) {
  far <- 1e30
  graph <- place$scope$build$graph
  place$mask <- observed$mask
  mean <- part_node(outcome$parts$mean, place)
  precision <- function_of_form("power", compile(outcome$parts$scale, place), place, -1)
  cuts <- vapply(outcome$parts$cuts, part_node, 0L, place)
  n <- length(cuts) + 1L
  is_answer <- graph$add(
    "equals", rep(observed$answer, n),
    n_terms = rep(1L, n), constant = seq_len(n)
  )
  end <- function(bounded, open, sign) {
    gap <- graph$add("sum", c(cuts, mean), c(is_answer[bounded], 0L), c(rep(1, n - 1), -1))
    graph$add("sum", c(gap, is_answer[open]), c(precision, 0L), c(1, sign * far))
  }
  ends <- c(end(-1, 1, -1), end(-n, n, 1))
  likelihood_nodes(graph$add(outcome$options$link, ends, mask = observed$mask))
}
