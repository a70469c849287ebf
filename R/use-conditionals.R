#' Conditional (individual-level) estimates
#'
#' Gives the conditional distribution of each person's coefficients, latent variables and class. It
#' weights a mixture's classes and draws by the likelihood of that person's observed choices and
#' indicators, at the estimates. From [snm_posterior()], the figures also include the uncertainty
#' of the parameters.
#'
#' A random coefficient's figures leave out a separate term such as `x:age`. To count that, name
#' `age` in the model's `covariates`, write the sum as a definition, or use [snm_partworths()] with
#' `by = "person"`.
#'
#' @param fit A fit or a posterior of a mixed, latent class or latent variable model.
#' @param newdata Other data with choices, or [snm_shards()]. By default, the rows of the fit.
#' @return A data frame with a row for each person (for each situation, without a panel). It has
#'   `id`; `<name>_mean` and `<name>_sd` for each random coefficient and latent variable, and with
#'   `draw_` in front for each named draw; and `prob_<class>` for each class. A definition that
#'   holds something random has those two columns too, unless it differs within a person.
#' @examples
#' fit <- snm_fit(choice ~ price + feat, yogurt,
#'   situation = ~obsID, alternative = ~brand, panel = ~id, random = c(price = "normal")
#' )
#' head(snm_conditionals(fit))
#' @export
snm_conditionals <- function(fit, newdata = NULL) {
  if (inherits(fit, "snm_posterior") && is.null(newdata) && !is.null(fit$persons)) {
    return(sampled_conditionals(fit))
  }
  estimates <- settled_on(as_estimates(fit, most = 100, with_errors = FALSE), newdata)
  if (!has_persons_that_differ(estimates$model)) {
    abort("argument", "The model has no draws or classes, so all persons are alike.",
      i = if (has_draws(estimates$model)) "Situation-level draws say nothing about a person."
    )
  }
  if (!is.null(estimates$sampled)) estimates <- with_draws_at_mean(estimates)
  tables <- over_frames(estimates, newdata, person_posteriors, with_choice = TRUE)
  do.call(rbind, lapply(tables, `[`, Reduce(intersect, lapply(tables, names))))
}

person_posteriors <- function(estimates, frame) {
  own <- person_outputs(estimates$spec)
  others <- person_definitions(estimates, frame)
  compiled <- predictor(estimates, frame, observed = TRUE, function(scope) {
    c(own(scope), moment_nodes(others, scope))
  })
  values <- unit_outputs(estimates, compiled)
  with_moments(person_table(values, unit_ids(compiled), estimates$spec), values, others)
}

# The sampler has summed the random coefficients over all its draws. Definitions that also hold the
# persons' columns take those that it kept.
sampled_conditionals <- function(posterior) {
  frame <- posterior[["data"]]
  names <- if (!is.null(frame) && length(posterior$persons$rows)) {
    person_definitions(posterior, frame)
  }
  if (!length(names)) {
    return(posterior$persons$table)
  }
  estimates <- as_estimates(posterior, conditional = TRUE)
  estimates$sampled$has_own_rows <- is.null(posterior$panel)
  compiled <- predictor(estimates, frame, function(scope) moment_nodes(names, scope))
  with_moments(posterior$persons$table, unit_outputs(estimates, compiled), names)
}

# The definitions that hold something random and columns, if those are the same in all of a person's
# rows. person_quantities() has the ones without columns.
person_definitions <- function(estimates, frame) {
  spec <- spec_on(estimates, frame)
  model <- spec$model
  names <- Filter(function(name) {
    inside <- names_reached(model$define[name], model$define)
    any(inside %in% c(names(model$draws), names(model$random))) && !any(is_situation_draw(inside))
  }, setdiff(names(model$define), names(person_quantities(spec))))
  layout <- if (length(names)) begin_build(spec, frame, choose_machine())$layout
  is_personal <- function(column) {
    column %in% names(frame$columns) && tryCatch(
      !anyNA(by_unit(plain_column(frame$columns[[column]]), "", layout)),
      snm_error_varies = function(e) FALSE
    )
  }
  Filter(function(name) {
    all(vapply(intersect(columns_in(model$define[name], model), spec$columns), is_personal, NA))
  }, names)
}

# Each definition, and then its square.
moment_nodes <- function(names, scope) {
  unlist(lapply(names, function(name) {
    node <- part_node(in_class(as.name(name), scope), new_place(scope, level = "person"))
    c(node, product_node(scope$build$graph, node, node))
  }))
}

# The last columns of the `means` are those of moment_nodes().
with_moments <- function(table, means, names) {
  for (k in seq_along(names)) {
    at <- ncol(means) - 2 * (length(names) - k)
    table[paste0(names[k], c("_mean", "_sd"))] <- list(
      means[, at - 1], sqrt(pmax(means[, at] - means[, at - 1]^2, 0))
    )
  }
  table
}
