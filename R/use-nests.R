# A fit's nest scales, beside those of their parents.

nest_tests <- function(estimates) {
  model <- estimates$spec$model
  x <- estimates$coefficients
  bounded <- names(x)[x <= estimates$lower | x >= estimates$upper]
  tests <- lapply(class_names(model) %||% NA, function(class) {
    lapply(names(model$nests), function(name) {
      scale <- class_expression(model$nests[[name]]$scale, model, class)
      own <- names_reached(list(scale), model$define)
      values <- nest_scales(estimates, name, class)
      nest_test(
        estimates, paste(c(name, class[!is.na(class)]), collapse = ", "), values,
        any(c(own, paste0(own, "_", class)) %in% bounded)
      )
    })
  })
  do.call(rbind, unlist(tests, recursive = FALSE))
}

# A function of the parameters: the nest's scale and its parent's, or NA for one that varies.
nest_scales <- function(estimates, name, class) {
  nests <- estimates$spec$model$nests
  parent <- nest_parents(nests, name)[1]
  scales <- list(nests[[name]]$scale, if (is.na(parent)) 1 else nests[[parent]]$scale)
  functions <- lapply(scales, function(scale) {
    tryCatch(
      population_function(estimates, scale, class, as_parameters = TRUE),
      snm_error = function(e) function(x) NA_real_
    )
  })
  function(x) c(functions[[1]](x), functions[[2]](x))
}

nest_test <- function(estimates, name, values, at_bound) {
  scales <- values(estimates$coefficients)
  test <- delta_method(estimates, function(x) c(values(x)[1], -diff(values(x))))
  note <- c(
    if (anyNA(scales)) "varies with the data or draws", if (at_bound) "at a bound",
    if (isTRUE(scales[1] < scales[2])) "inconsistent with utility maximisation"
  )
  tested <- function(x, row) if (at_bound || !isTRUE(test$std_error[row] > 0)) NA_real_ else x[row]
  data.frame(
    nest = name, scale = scales[1], std_error = tested(test$std_error, 1), parent_scale = scales[2],
    z = tested(test$z, 2), p = tested(test$p, 2), note = paste(note, collapse = "; ")
  )
}

# For print() and tables, which have no room for the tests.
nest_notes <- function(estimates) {
  tests <- nest_tests(revise(estimates, covariance = NULL, sampled = NULL))
  is_inconsistent <- grepl("inconsistent", tests$note)
  is_bounded <- grepl("at a bound", tests$note)
  c(
    paste(
      sprintf("The scale of the nest `%s` is %.3g,", tests$nest, tests$scale),
      sprintf("below its parent's %.3g.", tests$parent_scale),
      "That is inconsistent with utility maximisation."
    )[is_inconsistent],
    sprintf(
      "The scale of the nest `%s` is at its bound, so it has no standard error.", tests$nest
    )[is_bounded]
  )
}

# The value of a parameter at which a nest's scale is its parent's, so that the nest is gone. It is
# infinite where that is a limit, as for `1 + exp(t)`, and NA for a parameter of no nest's scale.
value_without_nest <- function(name, estimates) {
  model <- estimates$spec$model
  role <- class_roles(name, model)
  class <- c(NA, class_names(model))[role$class + 1]
  nest <- Find(function(nest) {
    role$base %in% names_reached(list(model$nests[[nest]]$scale), model$define)
  }, names(model$nests))
  if (is.null(nest)) {
    return(NA_real_)
  }
  scales <- nest_scales(estimates, nest, class)
  gap <- function(value) diff(scales(replace(estimates$coefficients, name, value)))
  trials <- c(1, 0, -Inf, Inf)
  exact <- trials[which(abs(suppressWarnings(vapply(trials, gap, 0))) < 1e-12)]
  around <- estimates$coefficients[[name]] + c(-0.01, 0.01)
  root <- function() stats::uniroot(gap, around, extendInt = "yes", tol = 1e-12)$root
  if (length(exact)) exact[1] else tryCatch(root(), condition = function(e) NA_real_)
}
