# Of the points that are one and the same model, the one that a fit reports.

# Spreads are not negative, and numbered classes are in order of size.
standard_form <- function(x, problem) {
  x <- order_classes(x, problem)
  x * spread_signs(x, problem$parameters)
}

# Classes keep their labels if the user has told them apart, by a start, a bound or a fixed value.
order_classes <- function(x, problem) {
  model <- problem$spec$model
  parameters <- problem$parameters
  if (!is.numeric(model$classes)) {
    return(x)
  }
  classes <- class_names(model)
  shares <- match(paste0("membership_", classes[-1]), parameters$names)
  suffixes <- paste0("_", classes)
  own <- lapply(suffixes, function(suffix) {
    setdiff(which(endsWith(parameters$names, suffix)), shares)
  })
  marks <- Map(function(at, suffix) {
    fixed <- parameters$fixed
    c(
      list(sub("_class[0-9]+$", "", parameters$names[at])),
      lapply(parameters[c("given", "lower", "upper")], `[`, at),
      list(unname(fixed[endsWith(as.character(names(fixed)), suffix)]))
    )
  }, own, suffixes)
  is_alike <- length(unique(marks)) == 1 && !anyNA(shares) &&
    all(is.na(parameters$given[shares])) &&
    !any(is.finite(c(parameters$lower[shares], parameters$upper[shares])))
  if (!is_alike) {
    return(x)
  }
  utilities <- c(0, x[shares])
  ranking <- order(-utilities)
  x[unlist(own)] <- x[unlist(own[ranking])]
  x[shares] <- utilities[ranking[-1]] - utilities[ranking[1]]
  x
}
