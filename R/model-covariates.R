# What is known of a person, in the `membership` of numbered classes and in the `covariates` of
# random coefficients. The model holds each as a list of products of columns, named by their terms.

read_person_terms <- function(formula, what, captures) {
  if (is.null(formula)) {
    return(NULL)
  }
  formula <- plain_formula(formula)
  if (!inherits(formula, "formula") || length(formula) != 2 || "." %in% all.vars(formula)) {
    abort("model", "`{what}` must be a one-sided formula of columns, such as `~ age + sex`.")
  }
  terms <- tryCatch(stats::terms(formula), error = function(e) {
    abort("model", "`{what}` cannot be read as a formula of columns.",
      x = "{conditionMessage(e)}", i = "Write arithmetic inside `I()`, as in `~ I(income / 1000)`."
    )
  })
  if (!attr(terms, "intercept") || length(attr(terms, "offset"))) {
    abort("model", "`{what}` always has a constant, and cannot have an offset.",
      i = "Leave out `0`, `-1` and `offset()`. To restrict a parameter, use `fixed`."
    )
  }
  variables <- lapply(as.list(attr(terms, "variables"))[-1], function(expr) {
    read_expression(expr, environment(formula) %||% globalenv(), captures)
  })
  labels <- attr(terms, "term.labels")
  products <- lapply(labels, function(label) {
    join_product(variables[attr(terms, "factors")[, label] > 0])
  })
  if (length(labels)) stats::setNames(products, gsub("`|\\.data\\$", "", labels))
}

# The model in which the names in those terms are columns, unless they are definitions. So a
# misspelt one is no parameter, and one may share its name with a formula's coefficient.
with_person_columns <- function(model) {
  for (what in person_parts[lengths(model[person_parts]) > 0]) {
    names <- setdiff(unlist(lapply(model[[what]], names_in)), names(model$define))
    if (any(startsWith(names, ".draw$"))) {
      abort("model", "`{what}` takes columns, and no draws.")
    }
    names <- names[!grepl("^\\.(data|env)\\$", names)]
    columns <- lapply(stats::setNames(nm = names), prefixed, prefix = ".data$")
    model[[what]] <- lapply(model[[what]], replace_names, columns)
  }
  model
}

# Terms that were kept from another model go with the classes or the random coefficients that they
# served. One class has no membership.
without_idle_terms <- function(model, given) {
  if (length(model$membership) && !is.numeric(model$classes)) {
    if ("membership" %in% names(given) && !is.numeric(given[["classes"]])) {
      abort("model", "`membership` needs a number of classes, such as `classes = 3`.",
        i = if (is.list(model$classes)) "Each `snm_class()` has a `membership` of its own."
      )
    }
    model["membership"] <- list(NULL)
  }
  if (length(model$covariates) && !length(model$random)) {
    if ("covariates" %in% names(given)) {
      abort("model", "`covariates` shift the means of random coefficients, so they need `random`.",
        i = "For a coefficient that is not random, write the interaction in the utility."
      )
    }
    model["covariates"] <- list(NULL)
  }
  model
}

# Every linear_predictor() in the model.
linear_predictors <- function(model) {
  c(
    if (length(model$membership)) list(linear_predictor("membership", model$membership)),
    if (length(model$covariates)) lapply(names(model$random), linear_predictor, model$covariates)
  )
}

# For each of their coefficients, the name that it is generated from.
term_sources <- function(model) {
  bases <- names(model$random)
  shifts <- lapply(bases, term_coefficients, model$covariates)
  membership <- term_coefficients("membership", model$membership)
  stats::setNames(
    c(rep(bases, lengths(shifts)), rep(membership_source, length(membership))),
    c(unlist(shifts), membership)
  )
}

# The source of the names that numbered classes generate for their membership; see claim_name().
membership_source <- "number of classes"
