# Fits, posteriors, part-worths and importance as columns of snm_table().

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

# A column for each class, if the part-worths or the importance are by class.
attribute_columns <- function(x, name, vcov) {
  about <- attr(x, "about")
  if (!is.null(x[["id"]]) || is.null(about)) {
    abort("argument", "A table takes the whole result for the population or for the classes.",
      i = "Use `plot()` for those of the persons, and `attributes` to pick rows."
    )
  }
  if (!is.null(vcov)) {
    abort("argument", "Part-worths and importance have their standard errors already.",
      i = "Give `vcov` to `snm_partworths()` or `snm_importance()`."
    )
  }
  term <- if (is.null(x[["level"]])) x$attribute else paste0(x$attribute, ": ", x$level)
  class <- x[["class"]] %||% character(nrow(x))
  lapply(unique(class), function(own) {
    new_table_column(
      paste(c(name, own[nzchar(own)]), collapse = ", "),
      table_rows(term[class == own], as.data.frame(x)[class == own, ]), about$level, about$errors,
      c("Standard errors" = about$errors), about$notes
    )
  })
}

fit_column <- function(fit, name, vcov, level) {
  fit <- check_estimates(fit, vcov)
  is_posterior <- !is.null(fit[["sampled"]])
  figures <- if (is_posterior) {
    draws_table(t(fit$sampled$all), level)
  } else {
    wald_table(fit$coefficients, standard_errors(fit, vcov), level)
  }
  term <- as.character(names(fit$coefficients))
  roles <- parameter_roles(c(term, names(fit$fixed)), fit$spec)
  rows <- table_rows(
    c(term, names(fit$fixed)), rbind(figures, wald_table(unname(fit$fixed), NA_real_ * fit$fixed)),
    roles$mark, c(ifelse(fit$covariance$pressed, "at bound", ""), rep("fixed", length(fit$fixed))),
    roles$has_stars
  )
  errors <- if (is_posterior) "posterior" else covariance_type(fit, vcov)
  statistics <- c(
    Situations = with_commas(stats::nobs(fit)),
    Persons = if (!is.null(fit$panel)) with_commas(fit$totals[["units"]]),
    Parameters = length(term), if (!is_posterior) likelihood_cells(fit),
    "Standard errors" = errors, Converged = if (fit$converged) "yes" else "no"
  )
  notes <- if (!is_posterior) c(weight_note(fit), quasi_note(fit))
  new_table_column(name, rows, level, errors, statistics, notes)
}

likelihood_cells <- function(fit) {
  values <- fit_statistics(fit)[c("loglik", "rho_squared", "AIC", "BIC", "BIC_persons")]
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
  scales <- Filter(is.name, lapply(model$nests, `[[`, "scale"))
  has_stars <- !is_among(as.character(scales))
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

# The name, and those that `name * factor` generates from it.
with_level_names <- function(name, spec) {
  levels <- spec$levels[[name]]
  labels <- c(levels, colnames(attr(levels, "contrasts")), seq_along(levels))
  own <- generated_names(paste0(name, "_", labels, recycle0 = TRUE))
  c(name, unlist(lapply(own, with_level_names, spec)))
}
