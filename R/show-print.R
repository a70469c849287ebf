#' @export
print.snm_fit <- function(x, digits = 4, ...) {
  x <- check_fit(x)
  cat(sprintf(
    "%s on %s %s: log-likelihood %.3f\n%s\n\n", model_family(x$spec$model),
    with_commas(stats::nobs(x)), observation_noun(x), x$loglik, describe_optimizer(x)
  ))
  print(noquote(format_numbers(x$coefficients, digits)), right = TRUE)
  print_fixed(x$fixed)
  notes <- c(cholesky_note(x), nest_notes(as_estimates(x, with_errors = FALSE)))
  cat(paste0("Note: ", notes, "\n", recycle0 = TRUE), sep = "")
  invisible(x)
}

print_fixed <- function(fixed) {
  if (length(fixed)) {
    cat("Fixed: ", paste(names(fixed), "=", fixed, collapse = ", "), "\n", sep = "")
  }
}

format_test <- function(error, z, p, digits) {
  cbind(
    format_numbers(error, digits - 1), sprintf("%.2f", z),
    ifelse(!is.na(p) & p < 0.001, "<0.001", sprintf("%.3f", p))
  )
}

# Never folded, so that a row stays on one line.
print_columns <- function(labels, cells, header, marks = "") {
  cells <- apply(rbind(header, cells), 2, format, justify = "right")
  lines <- paste(
    format(c("", labels)), apply(cells, 1, paste, collapse = "  "),
    c("", rep_len(marks, length(labels)))
  )
  cat(trimws(lines, "right"), sep = "\n")
}

print_pairs <- function(pairs) {
  cat(paste(format(names(pairs)), format(pairs, justify = "right")), sep = "\n")
}

#' @export
print.summary.snm_fit <- function(x, digits = 4, ...) {
  cat(x$family, "\n\n", sep = "")
  table <- x$coefficients
  cells <- cbind(
    format_numbers(table[, 1], digits), format_test(table[, 2], table[, 3], table[, 4], digits),
    format_test(table[, 5], table[, 6], table[, 7], digits)
  )
  fixed <- matrix(
    c(format(x$fixed, digits = digits, trim = TRUE), rep("", 6 * length(x$fixed))),
    ncol = 7
  )
  second <- error_labels[error_labels[, "prefix"] == x$prefix, "heading"]
  if (nrow(table) + nrow(fixed) > 0) {
    print_columns(
      c(rownames(table), names(x$fixed)), rbind(if (nrow(table)) cells, fixed),
      c("Estimate", "Std. error", "z", "p", second, "z", "p"),
      c(x$marks, rep("fixed", length(x$fixed)))
    )
  }
  print_derived(x, digits)
  print_class_summary(x$classes, digits)
  cat("\n")
  labels <- c(
    null_loglik = "Null log-likelihood", constants_loglik = "Log-likelihood with constants only",
    loglik = "Final log-likelihood",
    simulation_error = "Its simulation error",
    rho_squared = "Rho-squared", adjusted_rho_squared = "Adjusted rho-squared",
    constants_rho_squared = "Rho-squared against constants only", AIC = "AIC",
    BIC = "BIC", BIC_persons = "BIC by persons", CAIC_persons = "CAIC by persons"
  )
  values <- x$statistics[names(labels)]
  shown <- sprintf(ifelse(grepl("rho", names(labels)), "%.4f", "%.3f"), values)
  print_pairs(c(x$counts, stats::setNames(shown, labels)[!is.na(values)]))
  cat("\n", x$ending, "\n", sep = "")
  print_optima(x$optima)
  cat(paste0("\nNote: ", x$notes, "\n", recycle0 = TRUE), sep = "")
  invisible(x)
}

print_optima <- function(optima) {
  n <- sum(optima$starts)
  if (n < 2) {
    return(invisible())
  }
  end <- if (optima$converged[1]) "optimum" else "point"
  cat(sprintf("%d of %d starts reached this %s.\n", optima$starts[1], n, end))
  others <- optima[-1, ][!is.na(optima$loglik[-1]), ]
  if (nrow(others)) {
    shown <- paste0(sprintf("%.3f", others$loglik), ifelse(others$converged, "", " (no optimum)"))
    cat("Others reached ", first_few(shown, 3), ".\n", sep = "")
  }
}

print_derived <- function(x, digits) {
  nests <- x$nests
  if (!is.null(nests)) {
    cat("\nNest scales, each tested against its parent's:\n")
    test <- format_test(nests$std_error, nests$z, nests$p, digits)
    cells <- cbind(
      format_numbers(nests$scale, digits), test[, 1], format_numbers(nests$parent_scale, digits),
      test[, 2:3, drop = FALSE]
    )
    print_columns(nests$nest, cells, c("Scale", "Std. error", "Parent", "z", "p"), nests$note)
  }
  others <- x$distributions
  if (!is.null(others)) {
    cat("\nRandom coefficients that are not normal:\n")
    cells <- do.call(cbind, unname(Map(format_numbers, others[-(1:2)], digits - c(0, 0, 1, 0, 1))))
    print_columns(
      others$term, cells, c("Median", "Mean", "Std. error", "Std. dev.", "Std. error"),
      others$distribution
    )
  }
  print_moments(x$random, "Standard deviations and correlations of the coefficients", digits)
  print_moments(x$errors, "Standard deviations and correlations of the errors' differences", digits)
}

# A figure that is fixed has no standard error, and one near a bound has no test.
print_moments <- function(table, title, digits) {
  if (!is.null(table)) {
    cat("\n", title, ":\n", sep = "")
    tests <- format_test(table$std_error, table$z, table$p, digits)
    tests[is.na(table$z), 2:3] <- ""
    tests[which(table$std_error == 0), ] <- ""
    cells <- cbind(format_numbers(table$estimate, digits), tests)
    print_columns(table$term, cells, c("Estimate", "Std. error", "z", "p"))
  }
}

print_class_summary <- function(classes, digits) {
  estimates <- rbind(classes$estimates, Share = classes$shares$share)
  if (!NROW(estimates)) {
    return(invisible())
  }
  errors <- rbind(classes$std_errors, classes$shares$std_error)
  cells <- lapply(seq_len(ncol(estimates)), function(k) {
    is_absent <- is.na(estimates[, k])
    cbind(
      replace(format_numbers(estimates[, k], digits), is_absent, ""),
      replace(sprintf("(%s)", format_numbers(errors[, k], digits - 1)), is_absent, "")
    )
  })
  cat("\nThe classes, with ", error_adjectives[[classes$errors]], " in brackets:\n", sep = "")
  print_columns(rownames(estimates), do.call(cbind, cells), c(rbind(colnames(estimates), "")))
  if (!is.null(classes$entropy)) cat(sprintf("Entropy: %.3f\n", classes$entropy))
}

error_adjectives <- c(
  hessian = "classical standard errors", robust = "robust standard errors",
  cluster = "clustered standard errors", bhhh = "BHHH standard errors",
  given = "the given standard errors", posterior = "posterior standard deviations"
)
