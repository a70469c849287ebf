# What a model's terms and data say about its likelihood, for the diagnosis.

is_linear_logit <- function(problem) problem$graph$n_inner == 0 && is_linear_and_concave(problem)

# Whether the model is one concave outcome of utilities that are linear in their parameters.
is_linear_and_concave <- function(problem) {
  model <- problem$spec$model
  terms <- problem$terms
  others <- terms$coefficient[!terms$coefficient %in% c(0L, problem$parameters$nodes)]
  outcomes <- model_outcomes(model)
  is_concave <- length(outcomes) == 1 && kind_of(outcomes[[1]])$is_concave(outcomes[[1]])
  is_concave && !is_mixture(model) && !length(model$nests) &&
    !any(terms$mixed) && all(vapply(unique(others), is_fixed_node, NA, problem$graph))
}

# See the operations of these names in R/compile-outcome.R.
needs_one_start <- function(problem, first = NULL) {
  is_linear_and_concave(problem) &&
    kind_of(model_outcomes(problem$spec$model)[[1]])$needs_one_start(problem, first)
}

unidentified_covariance <- function(problem) {
  choice <- problem$spec$model$choice
  if (!is.null(choice)) kind_of(choice)$unidentified(problem, map_problem)
}

# Whether parameters enter only through linear indices, in logs of probabilities that are concave
# in those. A node's grade is 0 for data, 1 for an index, 2 for such a log and 3 for anything else.
# The parameters named in `held` count as data.
# The operations in `through` count as linear.
has_linear_indices <- function(problem, held = NULL, through = NULL) {
  graph <- problem$graph
  links <- graph_operations[c(
    "log_sum_exp", "axis_log_sum_exp", "axis_running", "probit", "logit", "log_plogis", "log_pnorm"
  )]
  node <- rep(seq_along(graph$operation), diff(graph$term_start))
  is_link <- graph$operation %in% links |
    (graph$operation == graph_operations[["power"]] & graph$constant == 2)
  is_linear <- graph$operation %in% graph_operations[c("sum", "axis_sum", through)]
  added <- ifelse(is_link, 1, 2) * !is_linear
  is_check <- graph$operation == graph_operations[["is_positive"]] # as of the order of cuts
  parameters <- problem$parameters
  grades <- replace(numeric(length(added)), parameters$nodes[!parameters$names %in% held], 1)
  while (max(grades) < 3) {
    a <- c(0, grades)[graph$a + 2L]
    b <- c(0, grades)[graph$b + 2L]
    found <- ifelse(a * b > 0, 3, a + b + added[node] * (a + b > 0))
    higher <- which(found > grades[node] & !is_check[node])
    if (!length(higher)) {
      return(TRUE)
    }
    grades[node[higher]] <- found[higher]
  }
  FALSE
}

are_spreads <- function(problem) problem$parameters$names %in% unlist(problem$parameters$spreads)

terms_of <- function(k, problem) {
  which(problem$terms$coefficient == problem$parameters$nodes[k] & !problem$terms$mixed)
}

is_constant_term <- function(k, problem) {
  own <- terms_of(k, problem)
  length(own) > 0 && all(problem$terms$data[own] == 0L)
}

never_chosen <- function(problem) {
  model <- problem$spec$model
  if (is.null(model$choice) || is_unlabelled(model)) {
    return(character())
  }
  counts <- unlist(map_problem(problem, count_alternatives))
  setdiff(names(counts), names(counts)[counts > 0])
}

count_alternatives <- function(compiled) {
  totals_by_alternative(compiled, compiled$observed[[1]]$picked)
}

# The sums over observations of w s s' and of w^2 s s', for weights w and scores s. `at` has those
# over units, which are the same unless a unit holds several independent observations.
score_products <- function(problem, x, at) {
  scale <- problem$weight_scale
  parts <- if (is.null(problem$spec$panel) && has_sizes(problem$spec$model)) {
    map_problem(problem, score_products_of_part, x = x)
  }
  if (!length(parts) || !all(lengths(parts) > 0)) {
    return(list(outer = at$outer / scale, robust = at$outer_squared / scale^2))
  }
  products <- Reduce(function(a, b) Map(`+`, a, b), parts)
  lapply(products, with_prior_information, problem$parameters$priors, x)
}

has_sizes <- function(model) !is.null(model$choice) && kind_of(model$choice)$has_sizes

score_products_of_part <- function(compiled, x) {
  if (is.null(compiled$score_roots)) {
    return(NULL)
  }
  weights <- compiled$layout$weights
  with_weights <- function(weights) {
    core <- data_core(compiled, compiled$score_roots)
    core$data <- revise(core$data, weights = weights)
    -unname(evaluate_objective(core, x, "hessian")$hessian)
  }
  outer <- with_weights(weights)
  list(outer = outer, robust = if (is.null(weights)) outer else with_weights(weights^2))
}

# For each of these parameters, whether its columns are 0 wherever they matter. It holds only for
# terms that are a parameter times data.
have_zero_columns <- function(problem, names) {
  Reduce(`&`, map_problem(problem, zero_in_part, names = names))
}

zero_in_part <- function(compiled, names) {
  terms <- compiled$terms
  graph <- compiled$graph
  is_zero <- function(term) {
    mask <- compiled$available[terms$slot[term]]
    data <- terms$data[term]
    differs <- function_node(graph, "is_positive", function_node(graph, "abs", data), mask)
    total_of_node(compiled, sum_over_slots(graph, differs)) == 0
  }
  nodes <- compiled$parameters$nodes[match(names, compiled$parameters$names)]
  vapply(nodes, function(node) {
    is.null(Find(Negate(is_zero), which(terms$coefficient == node & terms$weight != 0)))
  }, NA)
}

is_kink <- function(graph) graph$operation %in% graph_operations[c("abs", "positive_part")]

has_random_kink <- function(graph) {
  kinks <- is_kink(graph)
  any(kinks) && any(kinks & depends_on(graph, c("draw", "inner_draw")))
}

# For each node, whether it is one of these `operations` or is computed from one.
depends_on <- function(graph, operations) {
  owner <- rep(seq_along(graph$operation), diff(graph$term_start))
  found <- graph$operation %in% graph_operations[operations]
  repeat {
    readers <- owner[c(FALSE, found)[graph$a + 2L] | c(FALSE, found)[graph$b + 2L]]
    if (all(found[readers])) {
      return(found)
    }
    found[readers] <- TRUE
  }
}
