# The table of the optima that a multistart reached, and its warnings.

# One row for each optimum, best first, and one for all the starts that were not finished.
merge_optima <- function(table) {
  table$loglik[!is.finite(table$loglik)] <- NA
  table <- table[order(!table$converged, -table$loglik), ]
  key <- paste(table$loglik, table$converged)
  merged <- table[!duplicated(key), ]
  merged$starts <- c(rowsum(table$starts, key, reorder = FALSE))
  `rownames<-`(merged, NULL)
}

# The table with the fit's own figures in its first row, however rough the multistart was. The other
# rows keep their distance from it.
optima_around <- function(optima, loglik, converged) {
  if (!is.null(optima)) {
    optima$loglik <- c(loglik, optima$loglik[-1] - optima$loglik[1] + loglik)
    optima$converged[1] <- converged
  }
  optima
}

# What the table of optima says against the first of them.
search_cautions <- function(optima) {
  if (!isTRUE(optima$converged[1])) {
    return(list())
  }
  higher <- max(-Inf, optima$loglik[!optima$converged], na.rm = TRUE)
  n <- sum(optima$starts)
  Filter(length, list(
    if (n > 1 && optima$starts[1] == 1) {
      new_finding("optima", NULL,
        "Only one of {n} starts reached the best optimum, so there may be a better one.",
        i = "Try `snm_control(starts = {5 * n})`."
      )
    },
    if (higher > optima$loglik[1] + 2 * level_gaps[["exact"]]) {
      new_finding("optima", NULL,
        "A log-likelihood of {sprintf('%.2f', higher)} was seen in a run that reached no optimum,
        perhaps because its estimates diverge to infinity.",
        i = "This fit is the best of the optima with finite estimates that {n} starts reached, and
        more starts may find a better one. A simpler model, bounds or `priors` may serve better."
      )
    }
  ))
}
