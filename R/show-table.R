#' Several fits side by side
#'
#' A table for a paper, with a column for each fit: its estimates, their standard errors or
#' intervals, and its statistics. It also takes part-worths, importance and willingness to pay.
#'
#' The table says which standard errors each column has. Below it are the notes of the summary that
#' a reader needs, as on weights, few clusters, or a nest's scale at its bound.
#'
#' A parameter that is not what its name suggests has a row of its own, with a mark that a note
#' explains. So the location of a lognormal coefficient, marked `[log scale]`, never shares a row
#' with an ordinary coefficient, nor a Cholesky element with a standard deviation. Such a location
#' and a nest's scale have no stars, since a test against 0 means nothing for them.
#'
#' @param ... Fits from [snm_fit()], or one list of them. Their names head the columns. A posterior
#'   from [snm_posterior()] shows means and standard deviations. Results of [snm_partworths()],
#'   [snm_importance()] and [snm_wtp()] may be given in place of fits, and have a column for each
#'   class if they are by class.
#' @param format `"text"`, `"markdown"`, `"latex"`, `"html"` or `"data.frame"`. By default the table
#'   prints as text, and is typeset in knitr and Quarto, whatever they produce.
#' @param digits Significant digits of the estimates.
#' @param stars Whether to mark p-values below 0.05, 0.01 and 0.001.
#' @param vcov The type of [covariance][vcov.snm_fit], or a matrix for a lone fit; by default each
#'   fit's own.
#' @param interval Whether to show intervals in place of standard errors.
#' @param level The level of a fit's intervals. A result keeps its own.
#' @return Lines of text, which print as they are and which [writeLines()] saves. The data frame has
#'   `model`, `term`, `estimate`, `std_error`, `z`, `p`, `lower` and `upper`; the kind of standard
#'   `errors`; and each parameter's `mark`. Its attribute `notes` holds the notes.
#' @examples
#' small <- snm_fit(choice ~ price, yogurt, situation = ~obsID, alternative = ~brand)
#' large <- update(small, . ~ . + feat)
#' snm_table(Price = small, Features = large)
#' snm_table(Importance = snm_importance(large), interval = TRUE)
#' @export
snm_table <- function(..., format = NULL, digits = 3, stars = TRUE, vcov = NULL, interval = FALSE,
                      level = 0.95) {
  is_open <- is.null(format)
  format <- check_option(format %||% "text", "format", c(names(table_writers), "data.frame"))
  check_count(digits, "digits", most = 15)
  check_flag(stars, "stars")
  check_flag(interval, "interval")
  check_between(level, "level", 0, 1)
  given <- table_sources(list(...))
  columns <- unlist(recursive = FALSE, unname(Map(function(source, name) {
    if (inherits(source, "snm_result")) {
      result_columns(source, name, vcov)
    } else {
      list(fit_column(source, name, vcov, level))
    }
  }, given, names(given))))
  notes <- column_notes(columns)
  if (format == "data.frame") {
    return(structure(do.call(rbind, lapply(columns, column_frame)), notes = notes))
  }
  is_tested <- stars && any(unlist(lapply(columns, function(column) !is.na(column$rows$p))))
  levels <- unique(vapply(columns, `[[`, 0, "level"))
  levels <- if (!anyNA(levels)) paste0(100 * levels, "% ", collapse = "or ")
  notes <- c(
    if (is_tested) "*** p < 0.001, ** p < 0.01, * p < 0.05",
    if (interval) paste0("In brackets: ", levels, "intervals."),
    notes
  )
  header <- c("", vapply(columns, `[[`, "", "name"))
  body <- estimate_cells(columns, digits, stars, interval)
  write_table(list(header, body, statistic_cells(columns), notes), format, is_open)
}

table_sources <- function(given) {
  if (length(given) == 1 && !is.object(given[[1]]) && is.list(given[[1]])) {
    given <- given[[1]]
  }
  if (any(vapply(given, is.character, NA))) {
    abort("argument", "The table takes fits, not text.",
      i = "Name its other arguments, as in `snm_table(fit, format = \"latex\")`."
    )
  }
  labels <- names(given) %||% character(length(given))
  for (name in labels[nzchar(labels) & vapply(given, is.atomic, NA)]) {
    abort("argument", "`{name}` is neither a fit nor an argument of `snm_table()`.",
      i = "{suggest_name(name, names(formals(snm_table))[-1])}"
    )
  }
  if (!length(given)) {
    abort("argument", "Give at least one fit.")
  }
  stats::setNames(given, ifelse(nzchar(labels), labels, paste("Model", seq_along(given))))
}

table_statistics <- c(
  "Situations", "Persons", "Clusters", "Parameters", "Log-likelihood", "Rho-squared", "AIC", "BIC",
  "BIC by persons", "Standard errors", "Converged"
)

column_frame <- function(column) {
  rows <- column$rows[column$rows$status != "fixed", ]
  each <- function(value) rep(value, nrow(rows))
  data.frame(
    model = each(column$name), rows[c("term", table_figures)], errors = each(column$errors),
    mark = rows$mark
  )
}

# A note that only some columns have begins with their names.
column_notes <- function(columns) {
  marks <- unlist(lapply(columns, function(column) column$rows$mark))
  notes <- lapply(columns, function(column) unique(column$notes))
  owners <- rep(vapply(columns, `[[`, "", "name"), lengths(notes))
  notes <- as.character(unlist(notes))
  shown <- vapply(unique(notes), function(note) {
    own <- owners[notes == note]
    if (length(own) == length(columns)) note else paste0(toString(unique(own)), ": ", note)
  }, "")
  marks <- intersect(names(mark_notes), marks)
  unname(c(sprintf("[%s] %s", marks, mark_notes[marks]), shown))
}

estimate_cells <- function(columns, digits, stars, interval) {
  labels <- lapply(columns, function(column) {
    paste0(column$rows$term, sub("(.+)", " [\\1]", column$rows$mark))
  })
  all <- unique(unlist(labels))
  cells <- Map(function(column, own) {
    rows <- column$rows
    show <- function(name) format_numbers(rows[[name]], digits)
    p <- ifelse(stars & rows$has_stars & !is.na(rows$p), rows$p, 1)
    estimate <- paste0(show("estimate"), strrep("*", 3 - findInterval(p, c(0.001, 0.01, 0.05))))
    below <- if (interval) paste(show("lower"), show("upper"), sep = ", ") else show("std_error")
    below <- ifelse(nzchar(rows$status), rows$status, below)
    cells <- matrix("", 2, length(all))
    cells[, match(own, all)] <- rbind(
      ifelse(rows$status == "fixed", as.character(rows$estimate), estimate),
      ifelse(column$errors == "none" & !nzchar(rows$status), "", paste0("(", below, ")"))
    )
    c(cells)
  }, columns, labels)
  cbind(c(rbind(all, "")), do.call(cbind, cells))
}

statistic_cells <- function(columns) {
  values <- lapply(columns, `[[`, "statistics")
  labels <- intersect(table_statistics, unlist(lapply(values, names)))
  cells <- do.call(cbind, lapply(values, `[`, labels))
  unname(cbind(labels, replace(cells, is.na(cells), "")))
}
