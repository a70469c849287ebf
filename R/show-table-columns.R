# Fits, posteriors and results as columns of snm_table().

new_table_column <- function(
  name,
  rows, # see table_rows()
  level, # of the intervals
  errors, # the kind of standard errors
  statistics = NULL, # text, under some of the `table_statistics`
  notes = NULL
) {
  fields()
}

table_rows <- function(
  term, figures, # those of wald_table()
  mark = "", # a name of `mark_notes`
  status = "", # "fixed" or "at bound", in place of the standard error
  has_stars = TRUE
) {
  figures[setdiff(c("z", "p"), names(figures))] <- list(rep(NA_real_, length(term)))
  own <- lapply(list(mark = mark, status = status, has_stars = has_stars), rep_len, length(term))
  data.frame(term, figures[table_figures], own, row.names = NULL)
}

table_figures <- c("estimate", "std_error", "z", "p", "lower", "upper")

# A result such as part-worths or willingness to pay, with a column for each class if it has them.
result_columns <- function(x, name, vcov) {
  if (!is.null(x[["id"]]) || !all(interval_columns %in% names(x))) {
    abort("argument", "A table takes part-worths, importance or willingness to pay as results.",
      i = "They may be those of the population or of the classes. Use `plot()` for the persons'."
    )
  }
  if (!is.null(vcov)) {
    abort("argument", "A result has its standard errors already.",
      i = "Give `vcov` to the function that makes it, such as `snm_partworths()`."
    )
  }
  table <- as.data.frame(x)
  repeated <- if ("term" %in% names(table)) "level" # the term ends in it
  labels <- table[setdiff(names(table), c(table_figures, "class", repeated))]
  term <- gsub(": NA(?=: |$)", "", do.call(paste, c(unname(labels), sep = ": ")), perl = TRUE)
  class <- as.character(table[["class"]] %||% character(nrow(table)))
  lapply(unique(class), function(own) {
    new_table_column(
      paste(c(name[nzchar(name)], own[nzchar(own)]), collapse = ", "),
      table_rows(term[class == own], table[class == own, ]), attr(x, "level") %||% NA_real_,
      attr(x, "errors"), c("Standard errors" = attr(x, "errors")), attr(x, "notes")
    )
  })
}

fit_column <- function(fit, name, vcov, level) {
  estimates <- as_estimates(fit, vcov)
  fixed <- unname(estimates$fixed)
  term <- as.character(c(names(estimates$coefficients), names(estimates$fixed)))
  roles <- parameter_roles(term, estimates$spec)
  rows <- table_rows(
    term, rbind(parameter_estimates(estimates, level), wald_table(fixed, NA_real_ * fixed)),
    roles$mark, c(ifelse(estimates$is_held, "at bound", ""), rep("fixed", length(fixed))),
    roles$has_stars
  )
  statistics <- c(
    Parameters = length(estimates$coefficients), "Standard errors" = estimates$errors,
    if (estimates$origin %in% c("fit", "posterior")) sample_cells(fit),
    if (estimates$origin == "fit") likelihood_cells(fit)
  )
  notes <- c(estimates$notes, nest_notes(estimates))
  new_table_column(name, rows, level, estimates$errors, statistics, notes)
}

sample_cells <- function(fit) {
  counts <- describe_counts(if (inherits(fit, "snm_fit")) check_fit(fit) else fit)
  c(
    Situations = with_commas(stats::nobs(fit)), counts[names(counts) %in% c("Persons", "Clusters")],
    Converged = if (fit$converged) "yes" else "no"
  )
}

likelihood_cells <- function(fit) {
  values <- fit_statistics(check_fit(fit))[c("loglik", "rho_squared", "AIC", "BIC", "BIC_persons")]
  cells <- sprintf(c("%.2f", "%.3f", "%.1f", "%.1f", "%.1f"), values)
  names(cells) <- c("Log-likelihood", "Rho-squared", "AIC", "BIC", "BIC by persons")
  cells[!is.na(values)]
}

mark_notes <- c(
  "log scale" = paste(
    "A parameter of the logarithm of a lognormal coefficient's size. With the location b and the",
    "standard deviation s, its median size is exp(b), and its mean size exp(b + s^2 / 2)."
  ),
  "before censoring" = "A parameter of the normal variable whose positive part is the coefficient.",
  "half-width" = "Half the range of a uniform or triangular coefficient, not a standard deviation.",
  "Cholesky" = paste(
    "An element of the Cholesky factor of the coefficients' covariance, not a standard deviation",
    "or a correlation."
  )
)

# For these parameters their `mark`, and whether each `has_stars`.
parameter_roles <- function(names, spec) {
  model <- spec$model
  bases <- class_roles(names, model)$base
  is_among <- function(own) bases %in% c(own, make.names(own))
  mark <- character(length(names))
  scales <- symbol_names(lapply(model$nests, `[[`, "scale"))
  has_stars <- !is_among(scales)
  mark[is_among(written_lognormal_names(model))] <- "log scale"
  for (name in names(model$random)) {
    distribution <- model$random[[name]]
    spreads <- random_spreads(model, name)
    shifts <- unlist(lapply(term_coefficients(name, model$covariates), with_level_names, spec))
    if (name %in% lognormal_names(model)) {
      mark[is_among(c(name, shifts, spreads))] <- "log scale"
      has_stars[is_among(name)] <- FALSE
    } else if (distribution == "censored_normal") {
      mark[is_among(c(name, shifts, spreads))] <- "before censoring"
    } else if (distribution != "normal") {
      mark[is_among(spreads)] <- "half-width"
    }
    if (length(spreads) > 1) mark[is_among(spreads)] <- "Cholesky"
  }
  list(mark = mark, has_stars = has_stars)
}

# The names in an exponent that has a draw, as in `-exp(b + s * draw("price"))`.
written_lognormal_names <- function(model) {
  found <- character()
  lapply(c(model$utilities, model$define), rewrite_calls, function(call) {
    names <- if (is_call_to(call, "exp")) names_in(call)
    if (any(names %in% names(model$draws))) found <<- c(found, names)
    NULL
  })
  found
}

# The name, and those that `name * factor` generates from it.
with_level_names <- function(name, spec) {
  levels <- spec$levels[[name]]
  labels <- c(levels, colnames(attr(levels, "contrasts")), seq_along(levels))
  own <- generated_names(paste0(name, "_", labels, recycle0 = TRUE))
  c(name, unlist(lapply(own, with_level_names, spec)))
}
