# The cells of snm_table() as text, Markdown, LaTeX or HTML.

# `cells` are the header, the body, the statistics and the notes. A table whose format is open keeps
# them, for knitr to have it written again.
write_table <- function(cells, format, is_open = FALSE) {
  lines <- do.call(table_writers[[format]], lapply(cells, on_one_line))
  structure(lines, format = format, cells = if (is_open) cells, class = "snm_table")
}

on_one_line <- function(cells) gsub(" *[[:cntrl:]]+ *", " ", cells)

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
  paste0(before, apply(rbind(cells), 1, paste, collapse = between), after, recycle0 = TRUE)
}

# A narrow table's notes still fill a line of text.
wrap_notes <- function(notes, width = 0) strwrap(notes, max(width, 80))

table_writers <- list(
  text = function(header, body, statistics, notes) {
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
    lines <- c(lines[1], rule, append(lines[-1], rule, nrow(body)))
    trimws(c(lines, if (length(statistics)) rule, wrap_notes(notes, nchar(rule))), "right")
  },
  markdown = function(header, body, statistics, notes) {
    lines <- join_cells(
      replace_letters(rbind(header, body, statistics), markdown_escapes), " | ", "| ", " |"
    )
    c(
      append(lines, paste0("|:--|", strrep("--:|", length(header) - 1)), 1),
      if (length(notes)) rbind("", replace_letters(notes, markdown_escapes))
    )
  },
  latex = function(header, body, statistics, notes) {
    rows <- function(cells) {
      lines <- join_cells(replace_letters(cells, latex_escapes), " & ", after = " \\\\")
      c(lines, if (length(lines)) "\\hline")
    }
    notes <- replace_letters(wrap_notes(notes), latex_escapes)
    ends <- ifelse(seq_along(notes) < length(notes), " \\\\", "")
    c(
      paste0("\\begin{tabular}{l", strrep("r", length(header) - 1), "}"), "\\hline", rows(header),
      rows(body), rows(statistics),
      sprintf("\\multicolumn{%d}{l}{%s}%s", length(header), notes, ends), "\\end{tabular}"
    )
  },
  html = function(header, body, statistics, notes) {
    rows <- function(cells, tag) {
      join_cells(
        replace_letters(cells, html_escapes), sprintf("</%s><%s>", tag, tag),
        sprintf("<tr><%s>", tag), sprintf("</%s></tr>", tag)
      )
    }
    c(
      "<table>", "<thead>", rows(header, "th"), "</thead>", "<tbody>", rows(body, "td"),
      rows(statistics, "td"), "</tbody>",
      if (length(notes)) {
        sprintf(
          "<tfoot><tr><td colspan=\"%d\">%s</td></tr></tfoot>", length(header),
          paste(replace_letters(notes, html_escapes), collapse = "<br>")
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
