#' Rankings, and best and worst
#'
#' Use these as the `choice` of [snm_model()] for a rank-ordered (exploded) logit, or for best-worst
#' scaling. On the left of a formula the answers are bare columns, as in
#' `snm_ranking(rank) ~ own | age`.
#'
#' The probability of a ranking is a product of logits: the best of all the alternatives, then the
#' best of those that are left, and so on. A ranking may be partial, with a depth that differs
#' between situations. A `"sequential"` best-worst model is a logit for the best, followed by a
#' logit for the worst among the others, with the utilities negated. The `"paired"` model, or
#' MaxDiff, is one logit over all ordered pairs, with the utilities `V_best - scale * V_worst`.
#' These models cannot have nests.
#'
#' A situation may have only a best or only a worst: the other answer then marks no row, or is
#' missing. Under either type it is one logit among all the alternatives. For anchored MaxDiff, add
#' a situation for each item that was rated, with a row for the item and one for an anchor whose
#' utility is 0, and mark only the best.
#'
#' [predict()][predict.snm_fit()] gives the probability of coming first, and with `type = "worst"`
#' that of being the worst. [simulate()][simulate.snm_fit()] ranks as many alternatives as wide data
#' have columns for, or as `scales` has elements, or else all of them.
#'
#' @param ranks On long data `~ rank`, where 1 is best and `NA` is below all that are ranked. On
#'   wide data `list(~ first, ~ second)`, with the alternatives' codes in order; or, if the list is
#'   named by the alternatives, with the rank of each.
#' @param scales A formula or number for each rank, which multiplies the utilities in the choice of
#'   that rank. The last rank of a full ranking needs none. Keep one fixed, as in
#'   `list(1, ~ s2, ~ s3)`.
#' @param best,worst Formulas that mark a row of long data, or give a code on wide data.
#' @param scale A formula or number that multiplies the utilities of the worst. A bare name in
#'   `scale` or `scales` starts at 1.
#' @param type `"sequential"` or `"paired"`.
#' @return A list for the `choice` of [snm_model()].
#' @examples
#' set.seed(1)
#' offers <- data.frame(set = rep(1:500, each = 4), price = runif(2000, 1, 4))
#' utility <- -offers$price - log(rexp(2000))
#' offers$rank <- ave(-utility, offers$set, FUN = rank)
#'
#' snm_fit(snm_ranking(rank) ~ price | 0, offers, situation = ~set)
#' snm_fit(snm_best_worst(rank == 1, rank == 4, scale = ~mu) ~ price | 0, offers, situation = ~set)
#' @export
snm_ranking <- function(ranks, scales = NULL) {
  if (missing(ranks) || !length(ranks)) {
    abort("model", "A ranking needs `ranks`, such as `~ rank` or `list(~ first, ~ second)`.")
  }
  as_choice(new_outcome("ranking", as_formula_list(ranks), list(scales = as_formula_list(scales))))
}

ranking_outcome <- function() {
  new_outcome_kind(
    noun = function(outcome) "rank-ordered logit", answer_arguments = "ranks",
    observe = observe_ranking, log_likelihood = ranking_log_probability,
    forecasts = choice_forecasts(first_place_probabilities, ranking_logsum),
    simulation = new_forecast(ranking_inputs, sample_ranking),
    targets = function(outcome) list(scales = rep(1, length(outcome$parts$scales))),
    check_model = check_ranking_model, is_concave = has_constant_parts, has_axis = TRUE,
    advice = function(outcome) {
      if (!has_constant_parts(outcome)) "One stage of a ranking needs a fixed scale, such as 1."
    }
  )
}

# Whether the answers are the alternatives' ranks, and not the ranks' alternatives.
holds_ranks <- function(outcome, model) {
  !is.null(model$situation) || any(names(outcome$answers) %in% names(model$codes))
}

check_ranking_model <- function(outcome, model) {
  refuse_nests(outcome, model)
  if (holds_ranks(outcome, model)) {
    return(check_by_alternative(outcome$answers, model, "snm_ranking"))
  }
  depth <- length(outcome$answers)
  n_scales <- length(outcome$parts$scales)
  if (depth > length(model$codes) && !is.null(model$codes)) {
    abort("model", "The ranking has {depth} places, but only {length(model$codes)} alternatives.")
  }
  if (!n_scales %in% c(0, depth, if (depth == length(model$codes)) depth - 1)) {
    abort("model", "`scales` has {n_scales} element{?s}, but the ranking has {depth} stage{?s}.",
      i = "Give one for each stage, starting with 1, as in `scales = list(1, ~ s2)`."
    )
  }
}

# A stage has the `marks` of the slot that took it, whether it was `made`, and the slots still
# `open`. A stage with one slot left adds nothing.
observe_ranking <- function(outcome, place) {
  build <- place$scope$build
  graph <- build$graph
  if (has_running_ranks(outcome, build)) {
    return(observe_running_ranks(outcome, place))
  }
  read <- (if (holds_ranks(outcome, build$model)) read_ranks else read_places)(outcome, place)
  marks <- read$marks
  made <- vapply(marks, function(nodes) sum_over_slots(graph, nodes), 0L)
  n_slots <- build$layout$n_slots
  add_up <- function(stages) {
    graph$add("sum", c(do.call(rbind, stages)), n_terms = rep(length(stages), length(marks[[1]])))
  }
  n_stages <- length(outcome$parts$scales)
  n_stages <- min(length(marks), if (n_stages) n_stages else max(n_slots - 1, 1))
  open <- Reduce(
    function(left, taken) pair_sums(graph, left, taken, -1), marks[seq_len(n_stages - 1)],
    build$available,
    accumulate = TRUE
  )
  stages <- seq_len(n_stages)
  log_counts <- vapply(stages, function(s) log_count_node(build, s - 1, made[s]), 0L)
  is_contested <- function_nodes(graph, "is_positive", log_counts)
  new_observed(marks[[1]],
    picked = add_up(Map(scaled_nodes, list(graph), marks[stages], is_contested)),
    anchor = marks[[1]], log_count = graph$add("sum", log_counts),
    faults = find_faults(
      graph, read$faults, ranking_faults(made, add_up(marks), n_stages, build)
    ),
    own = list(marks = marks, made = made, open = if (n_stages > 1) open else list(build$available))
  )
}

read_places <- function(outcome, place) {
  reads <- Map(read_alternative, outcome$answers, list(place), seq_along(outcome$answers) > 1)
  list(
    marks = unname(lapply(reads, `[[`, "nodes")),
    faults = lapply(reads, unknown_code_fault, place$scope$build)
  )
}

read_ranks <- function(outcome, place) {
  build <- place$scope$build
  graph <- build$graph
  n_slots <- build$layout$n_slots
  answers <- if (build$is_long) outcome$answers else slot_answers(outcome$answers, build$layout)
  entries <- lapply(answers, rank_entry, place)
  slots <- if (build$is_long) seq_along(build$presence) else 0L
  ranks <- unlist(lapply(entries, slot_columns, slots, build), use.names = FALSE)
  deepest <- max(vapply(entries, function(entry) max(entry$value, 1, na.rm = TRUE), 0))
  counted <- products(graph, build$presence, rep(place$mask, length(build$presence)))
  marks <- lapply(
    seq_len(min(max(deepest, length(outcome$parts$scales)), n_slots)),
    function(stage) function_nodes(graph, "equals", ranks, counted, stage)
  )
  given <- sum_over_slots(graph, is_given_nodes(graph, ranks), counted)
  placed <- graph$add("sum", vapply(marks, sum_over_slots, 0L, graph = graph))
  list(marks = marks, faults = list(ranking_fault(exceeds_node(graph, given, placed), "stray")))
}

# `ranked` counts each slot's ranks.
ranking_faults <- function(made, ranked, n_stages, build) {
  graph <- build$graph
  exceeds <- function(a, b = 0L) function_nodes(graph, "is_positive", pair_sums(graph, a, b, -1))
  list(
    ranking_fault(graph$add("sum", exceeds(made)), "tied"),
    ranking_fault(sum_over_slots(graph, exceeds(ranked)), "twice"),
    if (length(made) > 1) {
      ranking_fault(graph$add("sum", exceeds(made[-1], made[-length(made)])), "skipped")
    },
    ranking_fault(function_node(graph, "equals", made[1]), "empty"),
    unavailable_fault(ranked, "ranked", build),
    if (length(made) > n_stages) {
      is_made <- log_count_node(build, n_stages, made[n_stages + 1])
      ranking_fault(function_node(graph, "is_positive", is_made), "deep", n_stages)
    }
  )
}

stage_scales <- function(outcome, place) vapply(outcome$parts$scales, factor_node, 0L, place)

ranking_log_probability <- function(outcome, observed, place) {
  graph <- place$scope$build$graph
  own <- observed$own
  if (has_running_ranks(outcome, place$scope$build)) {
    return(likelihood_nodes(running_log_probability(observed, place$scope)))
  }
  scales <- c(stage_scales(outcome, place), integer(length(own$open)))
  stages <- vapply(seq_along(own$open), function(s) {
    utilities <- scaled_nodes(graph, place$scope$utilities, scales[s])
    logit_node(graph, utilities, own$marks[[s]], own$open[[s]], if (s > 1) own$made[s] else 0L)
  }, 0L)
  likelihood_nodes(sum_node(graph, stages))
}

first_stage <- function(outcome, place) {
  scale <- c(stage_scales(outcome, place), 0L)[[1]]
  list(
    scale = scale, utilities = scaled_nodes(place$scope$build$graph, place$scope$utilities, scale)
  )
}

first_place_probabilities <- function(outcome, place) {
  build <- place$scope$build
  logit_shares(build$graph, first_stage(outcome, place)$utilities, build$available)
}

ranking_logsum <- function(outcome, place) {
  graph <- place$scope$build$graph
  stage <- first_stage(outcome, place)
  logsum <- log_sum_exp_over_slots(graph, stage$utilities, place$scope$build$available)
  product_node(graph, logsum, reciprocal_node(graph, stage$scale))
}

ranking_inputs <- function(outcome, place) {
  c(place$scope$utilities, vapply(outcome$parts$scales, part_node, 0L, place))
}

sample_ranking <- function(values, outcome, compiled) {
  layout <- compiled$layout
  n_slots <- layout$n_slots
  n_scales <- ncol(values) - n_slots
  as_ranks <- holds_ranks(outcome, compiled$spec$model)
  depth <- if (n_scales %in% c(0, n_slots - 1)) n_slots else min(n_scales, n_slots)
  depth <- if (as_ranks) depth else length(outcome$answers)
  open <- open_slots(compiled)
  ranks <- array(NA_integer_, dim(open))
  places <- vector("list", depth)
  for (stage in seq_len(depth)) {
    scale <- if (stage <= n_scales) values[, n_slots + stage] else 1
    slots <- places[[stage]] <- sample_logit(scale * values[, seq_len(n_slots), drop = FALSE], open)
    taken <- cbind(seq_along(slots), slots)[!is.na(slots), , drop = FALSE]
    ranks[taken] <- stage
    open[taken] <- FALSE
  }
  if (as_ranks) {
    return(columns_by_alternative(ranks, outcome, layout))
  }
  stats::setNames(lapply(places, column_of_slots, layout), answer_names(outcome))
}
