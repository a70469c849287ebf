# Results print as data frames, and then say which standard errors they have.

error_descriptions <- c(
  hessian = "Standard errors are classical.", robust = "Standard errors are robust.",
  cluster = "Standard errors are clustered.",
  bhhh = "Standard errors are from the outer product of the scores (BHHH).",
  given = "Standard errors are from the covariance that was given.",
  posterior = "Standard errors are posterior standard deviations.",
  none = "There are no standard errors, since no covariance was given."
)

print_error_notes <- function(errors, notes) {
  lines <- c(error_descriptions[errors], paste("Note:", notes, recycle0 = TRUE))
  cat(strwrap(lines, exdent = 2), sep = "\n")
}

#' @export
print.snm_result <- function(x, ...) {
  print(plain_result(x), ...)
  print_error_notes(attr(x, "errors"), attr(x, "notes"))
  invisible(x)
}

plain_result <- function(x) {
  if (!inherits(x, "snm_result")) {
    return(x)
  }
  structure(x, errors = NULL, notes = NULL, level = NULL, class = "data.frame")
}

# A part may lack the standard errors, and a stack may mix their types.
#' @export
`[.snm_result` <- function(x, ...) plain_result(x)[...]

#' @export
rbind.snm_result <- function(...) do.call(rbind, lapply(list(...), plain_result))

#' @export
as.data.frame.snm_result <- function(x, ...) as.data.frame(plain_result(x), ...)

#' @export
summary.snm_estimates <- function(object, level = 0.95, ...) {
  check_no_dots(...)
  table <- parameter_estimates(object, level)[interval_columns]
  as_result(data.frame(term = names(object$coefficients), table), object, level)
}

#' @export
print.snm_estimates <- function(x, digits = 4, ...) {
  origin <- if (x$origin == "calibrated") "calibrated to shares" else "with given estimates"
  cat(model_family(x$spec$model), ", ", origin, "\n\n", sep = "")
  table <- parameter_estimates(x)
  cells <- cbind(
    format_numbers(table$estimate, digits), format_numbers(table$std_error, digits - 1)
  )
  if (nrow(table)) print_columns(names(x$coefficients), cells, c("Estimate", "Std. error"))
  print_fixed(x$fixed)
  print_error_notes(x$errors, x$notes)
  invisible(x)
}
