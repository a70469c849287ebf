# What a reader of a fit's standard errors must know. The summary, results and tables all show it.

error_notes <- function(fit, vcov = NULL) as.character(c(weight_note(fit), quasi_note(fit)))

quasi_note <- function(fit) {
  if (is_quasi_likelihood(fit)) {
    "This is a quasi-likelihood. Use the robust errors, not the classical ones, AIC or BIC."
  }
}

weight_note <- function(fit) {
  mean <- fit$totals[["weight"]] / fit$totals[["units"]]
  if (abs(log(mean)) > log(1.1)) {
    paste(
      sprintf("The weights have mean %.3g.", mean),
      "The classical errors, AIC and BIC read them as counts;",
      "the robust errors do not depend on their scale."
    )
  }
}
