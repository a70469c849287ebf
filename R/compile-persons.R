# Graphs of what belongs to a person: the quantities to report, and latent values in place of draws.

has_persons_that_differ <- function(model) length(c(draw_dimensions(model), model$classes)) > 0

# The random quantities that belong to a person, as expressions under their names.
person_quantities <- function(spec) {
  model <- spec$model
  reach <- function(expr) names_reached(list(expr), model$define)
  measured <- unlist(lapply(model$indicators, function(item) lapply(part_expressions(item), reach)))
  latent <- Filter(function(name) {
    inside <- reach(model$define[[name]])
    has_columns <- any(sub("^\\.data\\$", "", inside) %in% spec$columns)
    any(inside %in% c(names(model$draws), names(model$random))) &&
      !any(is_situation_draw(inside)) && (name %in% measured || !has_columns)
  }, names(model$define))
  draws <- setdiff(names(model$draws), unlist(lapply(model$define[latent], reach)))
  draws <- draws[!is_situation_draw(as.character(draws))]
  stats::setNames(
    lapply(c(names(model$random), latent, draws), as.name),
    c(names(model$random), latent, sub("^\\.draw\\$", "draw_", draws))
  )
}

# Those quantities, their squares, and whether the class is each one.
person_outputs <- function(spec) {
  quantities <- person_quantities(spec)
  classes <- class_names(spec$model)
  function(scope) {
    graph <- scope$build$graph
    nodes <- vapply(quantities, function(expr) {
      form_node(graph, compile(in_class(expr, scope), new_place(scope, level = "person")), 0L)
    }, 0L)
    c(
      nodes, products(graph, nodes, nodes),
      vapply(classes == scope$class, function(is_own) constant_node(graph, 1 * is_own), 0L)
    )
  }
}

# What snm_conditionals() gives, from each person's means of those outputs.
person_table <- function(means, ids, spec) {
  quantities <- names(person_quantities(spec))
  classes <- class_names(spec$model)
  table <- list(id = ids)
  n <- length(quantities)
  for (k in seq_len(n)) {
    table[paste0(quantities[k], c("_mean", "_sd"))] <- list(
      means[, k], sqrt(pmax(means[, n + k] - means[, k]^2, 0))
    )
  }
  for (k in seq_along(classes)) {
    table[[paste0("prob_", classes[k])]] <- means[, 2 * n + k]
  }
  list2DF(table)
}

unit_ids <- function(compiled) {
  layout <- compiled$layout
  layout$persons$ids %||% layout$rows$ids %||% compiled$frame$rows %||% seq_len(layout$n_units)
}

# The points within a situation that suit one value of a person's draws. Under many values, each of
# which has points of its own, fewer do.
lone_inner_points <- function(n_dimensions) c(32L, 144L, 256L)[min(n_dimensions, 3)]

# A core with the outputs of another, which has the same parameters, draws and rows.
with_outputs_of <- function(core, other) {
  added <- other$graph
  shift <- function(nodes, by) nodes + by * (nodes >= 0L)
  n_nodes <- length(core$graph$operation)
  added[c("mask", "a", "b")] <- lapply(added[c("mask", "a", "b")], shift, n_nodes)
  is_column <- added$operation %in% graph_operations[c("column", "lookup")]
  added$index[is_column] <- shift(added$index[is_column], length(core$data$vectors))
  fields <- names(new_graph()$describe())
  core$graph[fields] <- join_graphs(core$graph[fields], added)
  core$data$vectors <- c(core$data$vectors, other$data$vectors)
  core$roots$outputs <- other$roots$outputs + n_nodes
  core
}

# The core without draws. A standard normal parameter after the others stands for each dimension,
# as src/model/persons.h has it.
with_latent_values <- function(core) {
  old <- core$graph
  d <- old$n_dimensions
  if (d == 0) {
    return(core)
  }
  head <- new_graph()
  latent <- head$add("parameter", n_terms = integer(d), index = old$n_parameters + seq_len(d))
  distributions <- draw_distributions[core$draws$distribution + 1L]
  values <- unlist(Map(from_normal, latent, distributions, MoreArgs = list(graph = head)))
  core <- with_draws_replaced(core, head, values)
  core$graph[c("n_parameters", "n_dimensions")] <- list(old$n_parameters + d, 0L)
  core$data["weights"] <- list(NULL)
  revise(core, draws = NULL)
}
