# A kind of outcome may know why a fit went wrong. Its traps take the place of the general findings
# about the same parameters. One that no finding backs is only a caution.

new_evidence <- function(
  model, codes,
  values, # of all parameters, by name
  correlation, # of the estimates
  pressed, unknown, # the names of those on a bound, and of those without an error,
  unidentified, runaway, # and among these, of those that others can undo, or that went far
  parameters_in, # (expr): the free parameters that an expression holds in any class
  never_chosen # (): the alternatives
) {
  fields()
}

name_traps <- function(best) {
  outcomes <- model_outcomes(best$problem$spec$model)
  traps <- unlist(recursive = FALSE, lapply(outcomes, function(item) {
    find <- kind_of(item)$traps
    if (!is.null(find)) Filter(length, find(item, gather_evidence(best)))
  }))
  if (!length(traps)) {
    return(best)
  }
  findings <- best$diagnosis$findings
  backing <- lapply(unname(traps), function(trap) {
    which(vapply(findings, function(found) any(found$parameters %in% trap$parameters), NA))
  })
  named <- Map(function(at, trap) trap_finding(trap, findings[at]), backing, traps)
  is_backed <- lengths(backing) > 0
  best$diagnosis$findings <- c(
    named[is_backed], findings[!seq_along(findings) %in% unlist(backing)]
  )
  best$accuracy$cautions <- c(best$accuracy$cautions, named[!is_backed])
  best
}

gather_evidence <- function(best) {
  problem <- best$problem
  parameters <- problem$parameters
  diagnosis <- best$diagnosis
  model <- problem$spec$model
  names <- parameters$names
  owners <- rep(names, lengths(parameters$families))
  members <- unlist(parameters$families)
  replacements <- if (is.list(model$classes)) do.call(c, unname(lapply(
    model$classes, `[[`, "replace"))
  )
  unidentified <- if (diagnosis$unidentified) {
    findings <- Filter(function(x) inherits(x, "snm_warning_identification"), diagnosis$findings)
    parameters_of(findings)
  }
  has_findings <- length(diagnosis$findings) > 0
  unknown <- names[diagnosis$unknown & has_findings] # at a saddle, none has an error
  new_evidence(
    model, problem$spec$codes, c(stats::setNames(best$run$x, names), parameters$fixed),
    with_names(diagnosis$inverse / tcrossprod(sqrt(diag(diagnosis$inverse))), names),
    names[diagnosis$pressed & parameters$lower < parameters$upper], unknown, unidentified,
    intersect(setdiff(unknown, unidentified), names[which(has_gone_far(best$run$x, parameters))]),
    parameters_in = function(expr) {
      reached <- names_reached(list(expr), model$define)
      others <- names_reached(replacements[names(replacements) %in% reached], model$define)
      unique(owners[members %in% c(reached, others)])
    },
    # That takes a pass over the data, and matters only if some parameter suffers.
    never_chosen = function() if (has_findings) never_chosen(problem)
  )
}

# A parameter that rests on one observation has no error either, but stays near its start. For one
# that must be positive, the distance is in logs.
far_distance <- 5 # a factor of 150, or a probability under 1%

has_gone_far <- function(x, parameters) {
  start <- parameters$start
  abs(ifelse(parameters$lower == 0 & start > 0, log(abs(x / start)), x - start)) > far_distance
}

# Of the general findings it keeps the classes and the first lines, but not the advice.
trap_finding <- function(trap, findings) {
  known <- vapply(findings, function(found) sub("\n.*", "", conditionMessage(found)), "")
  lines <- c(trap$problem, known, gsub("\n\\s*", " ", trap$remedy))
  templates <- stats::setNames(
    sprintf("{lines[[%d]]}", seq_along(lines)),
    rep(c("", "x", "i"), c(1, length(known), length(trap$remedy)))
  )
  parameters <- unique(c(trap$parameters, parameters_of(findings)))
  finding <- new_finding(trap$class, parameters, templates)
  classes <- class(finding)
  `class<-`(finding, unique(c(classes[1], vapply(findings, function(x) class(x)[1], ""), classes)))
}
