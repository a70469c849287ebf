# Deep rankings on the axis. A loop visits a situation's rows from the worst to the best, so the
# log-sum-exp so far is the logsum of the stage that the current row wins. The cost is then linear
# in the number of alternatives, where a logit for each stage would make it quadratic.

has_running_ranks <- function(outcome, build) {
  build$layout$is_on_axis && build$is_long && !length(outcome$parts$scales)
}

observe_running_ranks <- function(outcome, place) {
  build <- place$scope$build
  graph <- build$graph
  rows <- build$layout$rows
  entry <- rank_entry(outcome$answers[[1]], place)
  rank <- entry$value
  situation <- group_of_members(rows)
  worst_first <- order(situation, -rank, na.last = FALSE)
  loop <- open_loop(build, revise(rows, order = worst_first - 1L), set_node(build))
  read <- function(values) {
    marks <- lookup_node(build, values, axis_of(graph)$row)
    masked_nodes(graph, marks, product_node(graph, build$presence, place$mask))
  }
  ranked <- read(!is.na(rank))
  first <- read(rank %in% 1)
  in_order <- at_row(graph, c(ranked, build$available), loop$item, loop$present)
  own <- list(loop = loop, ranked = in_order[1], open = in_order[2], marks = ranked)
  # The last of a full ranking is preferred to none.
  is_contested <- exceeds_node(
    graph, sum_over_slots(graph, build$available),
    masked_nodes(graph, lookup_node(build, rank, axis_of(graph)$row), ranked)
  )
  new_observed(first,
    picked = product_node(graph, ranked, is_contested), anchor = first,
    log_count = running_logsums(graph, along(graph, constant_node(graph, 0)), own),
    faults = find_faults(
      graph, rank_order_faults(rank[worst_first], situation[worst_first], place),
      list(unavailable_fault(ranked, "ranked", build))
    ),
    own = own
  )
}

# The sum of the stages' logsums.
running_logsums <- function(graph, utilities, own) {
  loop <- own$loop
  utilities <- if (graph$depth_of(utilities)) at_row(graph, utilities, loop$item, loop$present)
  reduction_node(graph, "axis_running", utilities, own$open, loop, own$ranked)
}

running_log_probability <- function(observed, scope) {
  graph <- scope$build$graph
  own <- observed$own
  ranked <- sum_over_slots(graph, scope$utilities, own$marks)
  pair_sums(graph, ranked, running_logsums(graph, scope$utilities, own), -1)
}

# The ranks come by situation, from the worst to the best, with the missing ones before them.
rank_order_faults <- function(rank, situation, place) {
  build <- place$scope$build
  n_situations <- build$layout$n_situations
  given <- !is.na(rank)
  rank <- rank[given]
  situation <- situation[given]
  is_best <- !duplicated(situation, fromLast = TRUE)
  gap <- rank - ifelse(is_best, 0, c(rank[-1], 0))
  is_stray <- rank != round(rank) | rank < 1 | rank > build$layout$n_slots
  found <- list(
    stray = situation[is_stray], tied = situation[gap == 0], skipped = situation[gap > 1],
    empty = setdiff(seq_len(n_situations), situation)
  )
  found <- Filter(length, found)
  Map(function(situations, name) {
    node <- situation_node(build, seq_len(n_situations) %in% situations)
    ranking_fault(masked_nodes(build$graph, node, place$mask), name)
  }, found, names(found))
}

rank_entry <- function(expr, place) {
  value <- answer_values(expr, place)
  if (!is.numeric(value) && !all(is.na(value))) {
    abort("type", "The ranks `{show_expression(expr)}` are of class {class(value)[1]}.",
      i = "Give numbers, with 1 for the best."
    )
  }
  new_vector(expr, if (is.numeric(value)) value else as.integer(value), place$scope$build)
}

ranking_fault <- function(node, name, n_stages = NULL) {
  lines <- switch(name,
    stray = c(
      "A rank is not a whole number from 1 to the number of alternatives in {where}.",
      "Rank from 1, without ties, and use NA for alternatives that are not ranked."
    ),
    tied = c(
      "Ranks are tied in {where}.", "Break the ties, or set those ranks and all worse ones to NA."
    ),
    skipped = c(
      "A rank is skipped in {where}.",
      "Number the ranks 1, 2, ... in each situation, on the rows that `subset` keeps."
    ),
    deep = c(
      "The ranking has more stages than the {n_stages} of `scales` in {where}.",
      "Give a scale for each stage, or set the later ranks to NA."
    ),
    twice = "An alternative is ranked twice in {where}.",
    empty = "No alternative is ranked in {where}."
  )
  lines <- c(lines, "Correct that, or drop those rows with `subset`.")
  new_fault(node, function(where, ...) abort("choice", lines[1], i = lines[2]))
}
