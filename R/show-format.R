# The wording of numbers and labels that several displays share.

# Each to its own significant digits, since coefficients differ in size by orders of magnitude.
format_numbers <- function(x, digits) {
  text <- sub("\\.$", "", trimws(formatC(x, digits = digits, format = "g", flag = "#")))
  stats::setNames(replace(text, is.na(x), "NA"), names(x))
}

describe_optimizer <- function(fit) {
  sprintf(
    "Method \"%s\", %d iterations, %.3g passes: %s", fit$method, fit$iterations, fit$passes,
    fit$message
  )
}

# What nobs() counts.
observation_noun <- function(fit) {
  model <- fit$spec$model
  if (is.null(model$choice)) {
    return("observations")
  }
  if (has_sizes(model)) "choices" else "choice situations"
}

error_labels <- rbind(
  robust = c(prefix = "Rob.", heading = "Robust SE"), cluster = c("Clust.", "Cluster SE"),
  bhhh = c("BHHH", "BHHH SE"), hessian = c("Class.", "Classical SE"), given = c("Given", "Given SE")
)
