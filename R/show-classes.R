# Latent classes in a summary.

#' @export
print.snm_classes <- function(x, ...) {
  print(plain_result(x), ...)
  cat(sprintf("Entropy: %.3f\n", attr(x, "entropy")))
  print_error_notes(attr(x, "errors"), attr(x, "notes"))
  invisible(x)
}

# The `estimates` and `std_errors` of numbered classes, as matrices with a column for each class;
# and the classes' `shares` and `entropy`, which need the data. NULL without classes.
class_summary <- function(fit, vcov = NULL) {
  estimates <- as_estimates(fit, vcov)
  model <- estimates$spec$model
  if (!length(model$classes)) {
    return(NULL)
  }
  found <- tryCatch(snm_classes(fit, vcov = vcov), snm_error = function(e) NULL)
  roles <- class_roles(names(estimates$coefficients), model)
  own <- roles$class > 0
  bases <- unique(roles$base[own])
  by_class <- function(values) {
    table <- matrix(NA_real_, length(bases), length(class_names(model)))
    table[cbind(match(roles$base[own], bases), roles$class[own])] <- values[own]
    `dimnames<-`(table, list(bases, class_names(model)))
  }
  figures <- parameter_estimates(estimates)
  list(
    estimates = by_class(figures$estimate), std_errors = by_class(figures$std_error),
    shares = if (!is.null(found)) as.data.frame(found), entropy = attr(found, "entropy"),
    errors = estimates$errors
  )
}
