# The expressions in a model.

# The expressions that may hold parameters, in the order in which parameters are listed.
parameter_expressions <- function(model) {
  unname(c(
    model$utilities, model$define,
    unlist(lapply(model$nests, function(nest) c(list(nest$scale), nest$shares))),
    unlist(lapply(model_outcomes(model), part_expressions)),
    if (is.list(model$classes)) {
      unlist(lapply(model$classes, function(class) c(list(class$membership), class$replace)))
    },
    model$membership, model$covariates
  ))
}

data_expressions <- function(model) {
  c(
    unname(model$available),
    unlist(lapply(model_outcomes(model), `[[`, "answers"), use.names = FALSE),
    model$situation, model$alternative, nest_by(model)$by, model$absorb
  )
}

person_parts <- c("membership", "covariates")

# Applies `change` to every expression but those that identify rows.
map_expressions <- function(model, change) {
  of_persons <- names(Filter(length, model[person_parts]))
  for (part in c("utilities", "define", "available", of_persons)) {
    model[[part]] <- lapply(model[[part]], change)
  }
  change_parts <- function(item, single, several) {
    item[single] <- lapply(item[single], change)
    item[[several]] <- lapply(item[[several]], change)
    item
  }
  model$nests <- lapply(model$nests, change_parts, "scale", "shares")
  model <- map_outcomes(model, change)
  if (is.list(model$classes)) {
    model$classes <- lapply(model$classes, change_parts, "membership", "replace")
  }
  model
}

has_draws <- function(model) length(model$random) + length(model$draws) > 0

is_shared <- function(expressions) length(expressions) == 1 && is.null(names(expressions))

# The names in the expressions and in the definitions that they use, in order of appearance. Each
# definition is read once, however often it is used.
names_reached <- function(expressions, define) {
  names <- unique(unlist(lapply(expressions, names_in), use.names = FALSE)) %||% character()
  unread <- names(define)
  if (is.null(unread)) {
    return(names)
  }
  while (!is.na(at <- match(TRUE, names %in% unread))) {
    unread <- unread[unread != names[at]]
    names <- unique(append(names, names_in(define[[names[at]]]), at))
  }
  names
}

# The columns that expressions of the data alone need.
columns_in <- function(expressions, model) {
  found <- names_reached(expressions, model$define)
  found <- found[!found %in% names(model$define) & !startsWith(found, ".env$")]
  unique(sub("^\\.data\\$", "", found))
}

# For each of a named list of names, how deep it lies on others of the list; NA on or above a cycle.
nesting_depths <- function(members, what) {
  holder <- rep(seq_along(members), lengths(members))
  inner <- match(unlist(members, use.names = FALSE), names(members))
  holder <- holder[!is.na(inner)]
  inner <- inner[!is.na(inner)]
  depths <- rep(NA_integer_, length(members))
  depth <- 0L
  repeat {
    ready <- setdiff(which(is.na(depths)), holder[is.na(depths[inner])])
    if (!length(ready)) {
      return(depths)
    }
    check_limit(depth <- depth + 1L, "depth", paste("or more", what, "inside one another"))
    depths[ready] <- depth
  }
}

is_mixture <- function(model) has_draws(model) || length(model$classes) > 0

# An expression that is TRUE in the rows of the opt-out; NULL without one.
opt_out_test <- function(opt_out, alternative, codes) {
  if (!is.null(opt_out)) call(".is_code", alternative, as.list(codes)[[opt_out]] %||% opt_out)
}

# The nest that has `by`; NULL without one.
nest_by <- function(model) Find(function(nest) !is.null(nest$by), model$nests)
