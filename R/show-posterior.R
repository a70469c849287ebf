#' The table and the plots of a posterior
#'
#' R-hat and the effective sample sizes are the rank-normalised ones of split chains, as the
#' posterior package computes them. R-hat compares the chains, and should be under 1.01. The bulk
#' effective sample size is for the centre of the distribution. The tail one is the smaller of those
#' for the 5% and 95% quantiles.
#'
#' @param object,x A posterior from [snm_posterior()].
#' @param level The probability of the equal-tailed intervals.
#' @param type `"trace"` for each chain's draws in order, `"density"` for each chain's density, or
#'   `"both"`.
#' @param parm Names or numbers of the parameters to plot. By default all, or the 6 that have the
#'   fewest effective draws.
#' @param ... Not used.
#' @return `summary()` gives a list of class `summary.snm_posterior`. `coefficients` is a matrix
#'   with a row for each parameter, and the columns `mean`, `sd`, `lower`, `upper`, `rhat`,
#'   `ess_bulk` and `ess_tail`. `random` has the same for the standard deviations and correlations
#'   of correlated coefficients. `priors` is a data frame. `plot()` returns the draws that it shows.
#' @examples
#' posterior <- snm_posterior(choice ~ price, yogurt, situation = ~obsID, alternative = ~brand)
#' summary(posterior, level = 0.9)
#' plot(posterior, parm = "price")
#' @export
summary.snm_posterior <- function(object, level = 0.95, ...) {
  warn_of_dots(...)
  describe <- function(draws, mixing = mixing_table(draws)) {
    table <- draws_table(t(stack_chains(draws)), level)
    cbind(
      mean = table$estimate, sd = table$std_error, lower = table$lower, upper = table$upper, mixing
    )
  }
  correlations <- correlation_draws(object)
  structure(list(
    family = model_family(object$spec$model), level = level,
    coefficients = describe(object$chains, object$mixing), fixed = object$fixed,
    random = if (!is.null(correlations)) describe(correlations),
    distributions = distribution_table(as_estimates(object)), priors = prior_table(object),
    counts = describe_counts(object), ending = describe_sampler(object), notes = object$cautions,
    converged = object$converged, classes = class_summary(object)
  ), class = "summary.snm_posterior")
}

# The standard deviations and correlations of correlated coefficients, in each draw.
correlation_draws <- function(posterior) {
  model <- posterior$spec$model
  if (!length(model$correlated)) {
    return(NULL)
  }
  x <- stack_chains(posterior$chains)
  values <- do.call(cbind, lapply(class_suffixes(model), function(suffix) {
    moments <- apply(x, 1, correlated_moments(posterior, suffix))
    `colnames<-`(t(moments), paste0(moment_labels(model$correlated), suffix))
  }))
  array(values, c(dim(posterior$chains)[1:2], ncol(values)), list(NULL, NULL, colnames(values)))
}

prior_table <- function(posterior) {
  priors <- posterior$priors
  is_single <- lengths(priors$single) > 0
  first <- unlist(priors$factors)[1]
  data.frame(
    term = c(names(priors$single)[is_single], if (length(first)) ".covariance"),
    prior = c(
      vapply(priors$single[is_single], format, ""), if (length(first)) format(priors$covariance)
    ),
    default = !priors$is_given[c(which(is_single), first)], row.names = NULL
  )
}

describe_sampler <- function(posterior) {
  mixing <- posterior$mixing
  size <- dim(posterior$chains)
  sprintf(
    "%d chains of %s draws, after %s of warm-up; %d diverged\nR-hat at most %.3f; at least %s %s",
    size[2], with_commas(size[1]), with_commas(posterior$n_warm_up),
    sum(posterior$sampler[, , "diverged"]), max(mixing[, "rhat"]),
    with_commas(floor(min(mixing[, -1]))), "effective draws"
  )
}

print_priors <- function(priors) {
  cat("\nPriors:\n")
  text <- paste0(priors$prior, ifelse(priors$default, " (default)", ""))
  terms <- vapply(split(priors$term, factor(text, unique(text))), first_few, "", most = 3)
  cat(paste0(format(terms), "  ", names(terms)), sep = "\n")
}

#' @export
print.snm_posterior <- function(x, digits = 4, ...) {
  cat(sprintf(
    "%s on %s %s\n%s\n\nPosterior means:\n", model_family(x$spec$model),
    with_commas(stats::nobs(x)), observation_noun(x), describe_sampler(x)
  ))
  print(noquote(format_numbers(x$coefficients, digits)), right = TRUE)
  print_priors(prior_table(x))
  cat(paste0("\nNote: ", x$cautions, "\n", recycle0 = TRUE), sep = "")
  invisible(x)
}

#' @export
print.summary.snm_posterior <- function(x, digits = 4, ...) {
  tails <- paste0(format(50 * c(1 - x$level, 1 + x$level), trim = TRUE, digits = 3), "%")
  show <- function(table) {
    cells <- cbind(
      format_numbers(table[, 1], digits),
      matrix(format_numbers(table[, 2:4], digits - 1), ncol = 3),
      sprintf("%.3f", table[, 5]), matrix(sprintf("%.0f", table[, 6:7]), ncol = 2)
    )
    print_columns(rownames(table), cells, c("Mean", "SD", tails, "R-hat", "Bulk ESS", "Tail ESS"))
  }
  cat(x$family, ": posterior\n\n", sep = "")
  show(x$coefficients)
  if (length(x$fixed)) {
    cat("Fixed: ", paste(names(x$fixed), "=", x$fixed, collapse = ", "), "\n", sep = "")
  }
  print_derived(x["distributions"], digits)
  if (!is.null(x$random)) {
    cat("\nStandard deviations and correlations:\n")
    show(x$random)
  }
  print_class_summary(x$classes, digits)
  print_priors(x$priors)
  cat("\n")
  print_pairs(x$counts)
  cat("\n", x$ending, "\n", paste0("\nNote: ", x$notes, "\n", recycle0 = TRUE), sep = "")
  invisible(x)
}

#' @rdname summary.snm_posterior
#' @export
plot.snm_posterior <- function(x, type = "both", parm = NULL, ...) {
  check_option(type, "type", c("both", "trace", "density"))
  names <- names(x$coefficients)
  parm <- parm %||% sort(utils::head(order(x$mixing[, "ess_bulk"]), 6))
  parm <- if (is.character(parm)) parm else names[parm]
  check_parameter_names(parm, "parm", names, names)
  draws <- as.array(x)[, , parm, drop = FALSE]
  colours <- plot_colours(dim(draws)[2])
  saved <- graphics::par(
    mfrow = c(min(max(length(parm), 1), 6), 1 + (type == "both")), mar = c(2, 4, 1.5, 1), las = 1
  )
  on.exit(graphics::par(saved))
  for (name in parm) {
    chains <- matrix(draws[, , name], dim(draws)[1])
    lines <- function(x, y) {
      graphics::matplot(x, y, type = "l", lty = 1, col = colours, main = name, xlab = "", ylab = "")
    }
    if (type != "density") lines(seq_len(nrow(chains)), chains)
    if (type != "trace" && nrow(chains) > 1) {
      heights <- apply(chains, 2, function(chain) {
        stats::density(chain, from = min(chains), to = max(chains), n = 128)$y
      })
      lines(seq(min(chains), max(chains), length.out = 128), heights)
    }
  }
  invisible(draws)
}
