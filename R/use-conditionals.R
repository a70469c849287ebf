#' Each person's posterior
#'
#' Weights a mixture's classes and draws by each person's observed choices and indicators, at the
#' estimates.
#'
#' @param fit A fit of a mixed, latent class or latent variable model.
#' @param newdata Other data with choices, or [snm_shards()]. By default, the rows of the fit.
#' @return A data frame with a row for each person (for each situation, without a panel). It has
#'   `id`; `<name>_mean` and `<name>_sd` for each random coefficient, latent variable and named
#'   draw; and `prob_<class>` for each class.
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt,
#'   situation = ~obsID, alternative = ~brand, panel = ~id, random = c(price = "normal")
#' )
#' head(snm_conditionals(fit))
#' @export
snm_conditionals <- function(fit, newdata = NULL) {
  fit <- check_fit(fit)
  if (!length(draw_dimensions(fit$model)) && !length(fit$model$classes)) {
    abort("argument", "The model has no draws or classes, so all persons are alike.",
      i = if (has_draws(fit$model)) "A situation's draws tell nothing about its person."
    )
  }
  do.call(rbind, over_frames(fit, newdata, person_posteriors, with_choice = TRUE))
}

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

person_posteriors <- function(fit, frame) {
  quantities <- person_quantities(fit$spec)
  classes <- class_names(fit$spec$model)
  outputs <- function(scope) {
    graph <- scope$build$graph
    nodes <- vapply(quantities, function(expr) {
      form_node(graph, compile(in_class(expr, scope), new_place(scope, level = "person")), 0L)
    }, 0L)
    c(
      nodes, products(graph, nodes, nodes),
      vapply(classes == scope$class, function(is_own) constant_node(graph, 1 * is_own), 0L)
    )
  }
  compiled <- predictor(fit, frame, outputs, observed = TRUE)
  layout <- compiled$layout
  values <- expectations(compiled, fit$coefficients)
  if (!is.null(layout$persons)) {
    values <- values[first_members(layout$persons), , drop = FALSE]
  }
  table <- list(
    id = layout$persons$ids %||% layout$rows$ids %||% frame$rows %||% seq_len(nrow(values))
  )
  n <- length(quantities)
  for (k in seq_len(n)) {
    table[paste0(names(quantities)[k], c("_mean", "_sd"))] <- list(
      values[, k], sqrt(pmax(values[, n + k] - values[, k]^2, 0))
    )
  }
  for (k in seq_along(classes)) {
    table[[paste0("prob_", classes[k])]] <- values[, 2 * n + k]
  }
  list2DF(table)
}
