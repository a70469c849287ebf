# What a reader of a fit's standard errors must know. The summary, results and tables all show it.

error_notes <- function(fit, vcov = NULL) {
  n_clusters <- if (covariance_type(fit, vcov) == "cluster") {
    attr(fit$covariance$cluster, "n_clusters")
  }
  clusters <- lapply(cluster_findings(n_clusters, length(fit$coefficients)), conditionMessage)
  as.character(c(
    posterior_mode_note(fit[["priors"]]), weight_note(fit), quasi_note(fit),
    sub("\n.*", "", clusters)
  ))
}

quasi_note <- function(fit) {
  if (is_quasi_likelihood(fit)) {
    "This is a quasi-likelihood. Use robust standard errors, not the classical ones, AIC or BIC."
  }
}

weight_note <- function(fit) {
  mean <- fit$totals[["weight"]] / count_weighted_units(fit$totals)
  if (abs(log(mean)) > log(1.1)) {
    paste(
      sprintf("The weights have mean %.3g.", mean),
      "The log-likelihood and the classical standard errors read them as counts, but the penalty",
      "of BIC counts each situation once. Robust standard errors do not depend on their scale."
    )
  }
}
