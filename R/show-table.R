#' Several fits side by side
#'
#' A table for a paper, with a column for each fit: its estimates, their errors and its statistics.
#'
#' @param ... Fits from [snm_fit()], or one list of them. Their names head the columns. One from
#'   [snm_posterior()] shows posterior means and standard deviations.
#' @param format `"text"`, `"markdown"`, `"latex"`, `"html"` or `"data.frame"`. By default the table
#'   prints as text, and is typeset in knitr and Quarto, whatever they produce.
#' @param digits Significant digits of the estimates.
#' @param stars Whether to mark p-values below 0.05, 0.01 and 0.001.
#' @param vcov The type of [covariance][vcov.snm_fit], or a matrix for a lone fit; by default each
#'   fit's own.
#' @return Lines of text, which print as they are and which [writeLines()] saves. Standard errors
#'   stand in brackets. The data frame has `model`, `term`, `estimate`, `std_error`, `z` and `p`.
#' @examples
#' small <- snm_fit(choice ~ price, yogurt, situation = ~obsID, alternative = ~brand)
#' snm_table(Price = small, Features = update(small, . ~ . + feat))
#' @export
snm_table <- function(..., format = NULL, digits = 3, stars = TRUE, vcov = NULL) {
  is_open <- is.null(format)
  format <- check_option(format %||% "text", "format", c(names(table_writers), "data.frame"))
  fits <- list(...)
  if (length(fits) == 1 && !is.object(fits[[1]]) && is.list(fits[[1]])) {
    fits <- fits[[1]]
  }
  if (any(vapply(fits, is.character, NA))) {
    abort("argument", "The table takes fits, not text.",
      i = "Name its other arguments, as in `snm_table(fit, format = \"latex\")`."
    )
  }
  fits <- lapply(fits, function(fit) if (inherits(fit, "snm_posterior")) fit else check_fit(fit))
  if (!length(fits)) {
    abort("argument", "Give at least one fit.")
  }
  labels <- names(fits) %||% character(length(fits))
  names(fits) <- ifelse(nzchar(labels), labels, paste("Model", seq_along(fits)))
  estimates <- lapply(fits, function(fit) {
    table <- parameter_estimates(as_estimates(fit, vcov))
    data.frame(term = names(fit$coefficients), table[1:4])
  })
  if (format == "data.frame") {
    return(
      do.call(
        rbind,
        unname(Map(function(model, rows) data.frame(model = model, rows), names(fits), estimates))
      )
    )
  }
  body <- estimate_cells(
    fits, estimates, check_count(digits, "digits", most = 15), check_flag(stars, "stars")
  )
  note <- if (stars) "*** p < 0.001, ** p < 0.01, * p < 0.05"
  cells <- lapply(list(c("", names(fits)), body, statistic_cells(fits, vcov)), on_one_line)
  write_table(c(cells, list(note)), format, is_open)
}

# A table whose format is open keeps its cells, for knitr to have it written again.
write_table <- function(cells, format, is_open = FALSE) {
  lines <- do.call(table_writers[[format]], cells)
  structure(lines, format = format, cells = if (is_open) cells, class = "snm_table")
}

on_one_line <- function(cells) gsub(" *[[:cntrl:]]+ *", " ", cells)

estimate_cells <- function(fits, estimates, digits, stars) {
  terms <- unique(unlist(lapply(fits, function(fit) c(names(fit$coefficients), names(fit$fixed)))))
  columns <- Map(function(fit, rows) {
    marks <- if (stars) {
      c("***", "**", "*", "")[findInterval(
        replace(rows$p, is.na(rows$p), 1), c(0, 0.001, 0.01, 0.05)
      )]
    }
    cells <- matrix("", 2, length(terms), dimnames = list(NULL, terms))
    cells[1, rows$term] <- paste0(format_numbers(rows$estimate, digits), marks)
    cells[2, rows$term] <- paste0("(", format_numbers(rows$std_error, digits), ")")
    cells[1, names(fit$fixed)] <- as.character(fit$fixed)
    cells[2, names(fit$fixed)] <- "(fixed)"
    c(cells)
  }, fits, estimates)
  cbind(c(rbind(terms, "")), do.call(cbind, columns))
}

statistic_cells <- function(fits, vcov) {
  labels <- c(
    "Situations", "Parameters", "Log-likelihood", "Rho-squared", "AIC", "BIC", "Standard errors",
    "Converged"
  )
  cbind(labels, vapply(fits, function(fit) {
    if (inherits(fit, "snm_posterior")) {
      counts <- c(with_commas(stats::nobs(fit)), length(fit$coefficients))
      return(c(counts, character(4), "posterior", if (fit$converged) "yes" else "no"))
    }
    values <- fit_statistics(fit)
    c(
      with_commas(values[["situations"]]), values[["parameters"]],
      sprintf(c("%.2f", "%.3f", "%.1f", "%.1f"), values[c("loglik", "rho_squared", "AIC", "BIC")]),
      covariance_type(fit, vcov), if (fit$converged) "yes" else "no"
    )
  }, labels))
}

replace_letters <- function(text, escapes) {
  text[] <- vapply(strsplit(text, ""), function(letters) {
    paste(ifelse(letters %in% names(escapes), escapes[letters], letters), collapse = "")
  }, "")
  text
}

with_backslash <- function(letters) {
  letters <- strsplit(letters, "")[[1]]
  stats::setNames(paste0("\\", letters), letters)
}

html_escapes <- c("&" = "&amp;", "<" = "&lt;", ">" = "&gt;")
markdown_escapes <- c(with_backslash("\\`*_[]|$^~@#"), html_escapes)
latex_escapes <- c(
  with_backslash("_&%$#{}"),
  "\\" = "\\textbackslash{}", "~" = "\\textasciitilde{}", "^" = "\\textasciicircum{}",
  "<" = "\\textless{}", ">" = "\\textgreater{}", "|" = "\\textbar{}", "[" = "{[}", "*" = "{*}"
)

join_cells <- function(cells, between, before = "", after = "") {
  paste0(before, apply(rbind(cells), 1, paste, collapse = between), after)
}

table_writers <- list(
  text = function(header, body, statistics, note) {
    cells <- rbind(header, body, statistics)
    # Stars hang to the right of the digits.
    cells[, -1] <- paste0(
      cells[, -1], strrep(" ", 3 - nchar(sub("^.*?([*)]{0,3})$", "\\1", cells[, -1], perl = TRUE)))
    )
    lines <- join_cells(
      cbind(format(cells[, 1]), apply(cells[, -1, drop = FALSE], 2, format, justify = "right")),
      "  "
    )
    rule <- strrep("-", max(nchar(lines, "width")))
    trimws(c(lines[1], rule, append(lines[-1], rule, nrow(body)), rule, note), "right")
  },
  markdown = function(header, body, statistics, note) {
    lines <- join_cells(
      replace_letters(rbind(header, body, statistics), markdown_escapes), " | ", "| ", " |"
    )
    c(
      append(lines, paste0("|:--|", strrep("--:|", length(header) - 1)), 1),
      if (length(note)) c("", replace_letters(note, markdown_escapes))
    )
  },
  latex = function(header, body, statistics, note) {
    rows <- function(cells) {
      c(join_cells(replace_letters(cells, latex_escapes), " & ", after = " \\\\"), "\\hline")
    }
    c(
      paste0("\\begin{tabular}{l", strrep("r", length(header) - 1), "}"), "\\hline", rows(header),
      rows(body), rows(statistics),
      if (length(note)) {
        sprintf("\\multicolumn{%d}{l}{%s}", length(header), replace_letters(note, latex_escapes))
      }, "\\end{tabular}"
    )
  },
  html = function(header, body, statistics, note) {
    rows <- function(cells, tag) {
      join_cells(
        replace_letters(cells, html_escapes), sprintf("</%s><%s>", tag, tag),
        sprintf("<tr><%s>", tag), sprintf("</%s></tr>", tag)
      )
    }
    c(
      "<table>", "<thead>", rows(header, "th"), "</thead>", "<tbody>", rows(body, "td"),
      rows(statistics, "td"), "</tbody>",
      if (length(note)) {
        sprintf(
          "<tfoot><tr><td colspan=\"%d\">%s</td></tr></tfoot>", length(header),
          replace_letters(note, html_escapes)
        )
      },
      "</table>"
    )
  }
)

#' @export
print.snm_table <- function(x, ...) {
  writeLines(unclass(x))
  invisible(x)
}

# Pandoc takes a Markdown table to every format, Word included.
#' @exportS3Method knitr::knit_print
knit_print.snm_table <- function(x, ...) { # nolint: object_name_linter.
  if (!is.null(attr(x, "cells"))) {
    x <- write_table(attr(x, "cells"), switch(knitr::opts_knit$get("out.format") %||% "",
      latex = ,
      sweave = ,
      listings = "latex",
      html = "html",
      markdown = "markdown",
      "text"
    ))
  }
  if (identical(attr(x, "format") %||% "text", "text")) {
    return(print(x))
  }
  knitr::asis_output(paste0("\n\n", paste(x, collapse = "\n"), "\n\n"))
}
