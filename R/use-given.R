#' Apply a model whose parameters come from elsewhere
#'
#' Joins a model to values of its parameters, such as those of a published study. The result takes
#' the place of a fit in [predict()][predict.snm_fit()], [simulate()][simulate.snm_fit()],
#' [snm_shares()], [snm_surplus()], [snm_elasticities()], [snm_wtp()], [snm_delta()] and
#' [snm_calibrate()]. Their `newdata` need no answers.
#'
#' `par` uses the names that a fit of the model would have. In `b * brand`, a level's parameter is
#' `b_<level>`, and the one level that has none is the reference. A transformation such as
#' `scale(x)` would take its constants from the new data, and gets a warning: write them in the
#' model, or give a fit as `model`.
#'
#' @param model A model from [snm_model()], or a fit whose levels, constants and rows are to stay.
#' @param par A named vector with a value for every free parameter.
#' @param vcov Their covariance matrix. Without it, standard errors are `NA`.
#' @return An object of class `snm_estimates`, which has `coef()`, `vcov()`, `confint()` and
#'   `summary()`.
#' @examples
#' model <- snm_model(list(bus = ~ b * fare, car = ~ asc + b * toll), ~mode)
#' published <- snm_estimates(model, c(asc = 0.4, b = -0.6))
#' trips <- data.frame(fare = c(2, 3), toll = c(4, 1))
#' snm_shares(published, trips, scenario = list(toll = ~ toll + 1))
#' @export
snm_estimates <- function(model, par, vcov = NULL) {
  if (missing(model) || missing(par) || inherits(model, "formula")) {
    abort("argument", "`snm_estimates()` needs a model from `snm_model()`, and `par`.")
  }
  par <- check_values(par, "par")
  if (is.matrix(vcov) && is.null(dimnames(vcov)) && all(dim(vcov) == length(par))) {
    vcov <- with_names(vcov, names(par))
  }
  estimates <- if (inherits(model, c("snm_fit", "snm_posterior", "snm_estimates"))) {
    with_given_values(as_estimates(model, with_errors = FALSE), par)
  } else {
    given_estimates(check_model(model), par)
  }
  if (is.matrix(vcov) && setequal(rownames(vcov), names(par))) { # it may hold fixed ones too
    vcov <- vcov[names(estimates$coefficients), names(estimates$coefficients), drop = FALSE]
  }
  with_given_covariance(estimates, vcov)
}

with_given_values <- function(estimates, par) {
  par <- without_fixed(par, estimates$fixed)
  names <- names(estimates$coefficients)
  check_parameter_names(names(par), "par", names, names)
  check_par_covers(names, par)
  if (!is.null(estimates$spec[["absorbed"]])) { # the constants stay as they are
    estimates$spec$absorbed$at <- par[names]
  }
  estimates_like(revise(estimates, coefficients = par[names]), origin = "given")
}

given_estimates <- function(model, par) {
  par <- without_fixed(par, model$fixed)
  spec <- read_spec(draft_spec(model, NULL, NULL, NULL, names(par)))
  check_par_is_used(names(par), spec)
  bounds <- rep(Inf, length(par))
  new_estimates(spec, par, model$fixed, -bounds, bounds, "given")
}

without_fixed <- function(par, fixed) {
  both <- intersect(names(par), names(fixed))
  overruled <- both[par[both] != fixed[both]]
  if (length(overruled)) {
    abort("name", "The model fixes {name_list(overruled)} at another value than `par` gives.")
  }
  par[!names(par) %in% both]
}

# A generated name holds the name that it came from. Outcomes make names of their own.
check_par_is_used <- function(names, spec) {
  model <- spec$model
  used <- names_reached(parameter_expressions(model), list())
  if (length(model_outcomes(model)) > 1 || !takes_one_row(model) || has_free_covariance(model)) {
    return()
  }
  stems <- c(used, make.names(used), "sd", "chol", if (length(model$classes)) "membership")
  is_known <- vapply(
    names, function(name) any(name == stems | startsWith(name, paste0(stems, "_"))), NA
  )
  check_parameter_names(names, "par", names[is_known], setdiff(used, names))
}

# Given estimates learn from each forecast's data what a fit has learnt from its own.
settled_on <- function(estimates, newdata) {
  if (is.null(newdata) && is.null(estimates[["data"]] %||% stored_files(estimates)) &&
    estimates$origin %in% c("given", "calibrated")) {
    abort("no_data", "These estimates have no data of their own.", i = "Give `newdata`.")
  }
  if (estimates$spec$is_checked) {
    return(estimates)
  }
  table <- example_table(newdata, mentioned_names(estimates$spec))
  spec <- given_roles(estimates, names(table), categorical_names(table))
  needed <- needed_columns(spec, with_choice = FALSE)
  for (name in setdiff(intersect(needed, spec$used), names(table))) {
    abort(c("column", "name"), "`{name}` is neither in `par` nor a column of the data.",
      i = "{suggest_name(name, c(names(table), names(estimates$coefficients)))}"
    )
  }
  frame <- take_columns(table, union(needed, intersect(spec$columns, names(table))))
  spec$prototypes <- column_prototypes(frame, spec$columns)
  frozen <- freeze_spec(spec, frame)
  if (!identical(parameter_expressions(frozen$model), parameter_expressions(spec$model))) {
    warn("transformation",
      "The model has a summary or a basis, such as `mean()` or `scale()`, whose constants now come
      from the new data.",
      i = "Write the constants of the estimation data in the model."
    )
  }
  revise(estimates, spec = with_given_levels(frozen, frame, estimates$coefficients))
}

# For a result of the parameters alone.
settled_without_data <- function(estimates) {
  if (estimates$spec$is_checked) estimates else revise(estimates, spec = given_roles(estimates))
}

# Only data show which column of `b * x * group` is the factor, and which level is its reference. So
# without them, these `names` must not be a factor, or share a term with one's parameters.
check_levels_are_known <- function(estimates, names) {
  if (estimates$spec$is_checked) {
    return()
  }
  utilities <- utilities_of(estimates)
  bases <- given_bases(estimates$coefficients, estimates$spec$model)
  products <- unlist(utility_products(utilities$expressions, utilities), recursive = FALSE)
  affected <- unlist(lapply(products, function(product) {
    own <- names_reached(product$coefficients, utilities$define)
    stems <- Filter(function(name) generates_any(name, bases), setdiff(own, bases))
    dummies <- Filter(function(expr) is_call_to(expr, ".is_level"), product$data)
    if (!length(stems)) {
      return(columns_behind(dummies, utilities))
    }
    generated <- outer(bases, paste0(stems, "_"), startsWith)
    c(own, bases[rowSums(generated) > 0], columns_behind(product$data, utilities))
  }))
  if (any(names %in% affected)) {
    abort("no_data",
      "{name_list(intersect(names, affected)[1])} needs a factor's levels, which given estimates
      learn from data.",
      i = "Give `newdata` that have the levels."
    )
  }
}

# A name is a parameter if `par` has it, or has names that it generates and the data do not have it.
given_roles <- function(estimates, column_names = NULL, factor_names = NULL) {
  spec <- estimates$spec
  model <- spec$model
  bases <- given_bases(estimates$coefficients, model)
  used <- names_reached(parameter_expressions(model), list())
  is_parameter <- used %in% bases | make.names(used) %in% bases |
    (!used %in% column_names & vapply(used, generates_any, NA, setdiff(bases, used)))
  spec <- assign_roles(spec, union(setdiff(column_names, bases), used[!is_parameter]), factor_names)
  spreads <- stats::setNames(spread_name(bases), bases)
  random <- names(spreads)[spreads %in% bases]
  short <- setdiff(names(spec$model$random), c(bases, model$order))
  members <- lapply(stats::setNames(nm = short), function(name) {
    random[name == every_coefficient | startsWith(random, paste0(name, "_"))]
  })
  revise(with_random_members(spec, Filter(length, members)),
    order = names(estimates$coefficients), is_partial = TRUE,
    all_columns = column_names
  )
}

given_bases <- function(par, model) {
  unique(c(class_roles(names(par), model)$base, names(model$fixed)))
}

generates_any <- function(name, names) any(startsWith(names, paste0(name, "_")))

# The checked spec whose levels are those that `par` has. The data may show only some of them, and
# need not show the reference. A level of one factor may bring the levels of another.
with_given_levels <- function(spec, frame, par) {
  outputs <- forecast_outputs(kind_of(model_outcomes(spec$model)[[1]])$forecasts[[1]])
  levels <- list()
  repeat {
    seen <- revise(spec, levels = levels, order = NULL)
    compiled <- compile_outputs(seen, frame, choose_machine(), function(scope) {
      c(scope$utilities, if (is.null(scope$model$choice)) outputs(scope))
    })
    new <- setdiff(names(compiled$spec$levels), names(levels))
    if (!length(new)) break
    for (group in new) {
      levels[[group]] <- given_levels(group, compiled, given_bases(par, spec$model))
    }
  }
  codes <- if (has_free_covariance(spec$model)) compiled$layout$codes
  revise(compiled$spec, levels = levels, order = names(par), codes = codes, is_checked = TRUE)
}

given_levels <- function(group, compiled, bases) {
  seen <- compiled$spec$levels[[group]]
  declared <- unique(c(unlist(compiled$declared_levels[[group]]), seen))
  with_labels <- function(labels) {
    new_levels(labels, attr(seen, "contrasts"), sources = attr(seen, "sources"))
  }
  if (!is.null(attr(seen, "contrasts"))) {
    return(with_labels(declared))
  }
  own <- levels_with_parameters(group, declared, compiled$spec, bases)
  reference <- setdiff(seen, own)
  if (length(reference) > 1) {
    abort("name",
      "`par` has no value of `{group}` for the levels {name_list(reference)}, and only one of them
      can be the reference.",
      i = "Add the others, as `{generated_names(paste0(group, '_', reference[2]))}`."
    )
  }
  absent <- setdiff(declared, own)
  with_labels(c(c(reference, if (length(absent) == 1) absent, "(reference)")[1], own))
}

levels_with_parameters <- function(group, declared, spec, bases) {
  if (!is.null(spec$model$formula)) { # its dummies are written out
    named <- NULL
    lapply(spec$model$utilities, rewrite_calls, function(call) {
      if (is_call_to(call, ".is_level") && call[[4]] == group) named <<- union(named, call[[3]])
      NULL
    })
    return(named)
  }
  others <- setdiff(bases[startsWith(bases, paste0(group, "_"))], spec$used)
  names <- generated_names(paste0(group, "_", declared))
  has_one <- names %in% others | vapply(names, generates_any, NA, setdiff(others, names))
  rest <- Filter(function(name) !any(name == names | startsWith(name, paste0(names, "_"))), others)
  c(declared[has_one], substring(rest, nchar(group) + 2))
}

#' @export
coef.snm_estimates <- function(object, ...) object$coefficients

#' @export
vcov.snm_estimates <- function(object, ...) {
  warn_of_dots(..., .known = c("complete", "verbose"))
  names <- names(object$coefficients)
  if (!is.null(object$sampled)) {
    return(stats::cov(object$sampled$all))
  }
  object$covariance %||% with_names(matrix(NA_real_, length(names), length(names)), names)
}

#' @export
confint.snm_estimates <- function(object, parm, level = 0.95, ...) {
  check_no_dots(...)
  interval_matrix(parameter_estimates(object, level), names(object$coefficients), parm, level)
}
