# A formula's variables, as the columns of a design matrix.

# The columns that model.matrix() would make, as expressions under its names.
design_columns <- function(part, has_intercept, expressions, view) {
  coding <- attr(part, "factors")
  variables <- expressions[vapply(as.list(attr(part, "variables"))[-1], expression_key, "")]
  values <- lapply(variables, function(expr) {
    value <- evaluate_data(expr, view)
    if (is_coded(value)) {
      value <- plain_column(value)
    }
    abort_if_numbers_as_text(value, show_data(expr), view$frame)
    value
  })
  is_factor <- vapply(values, function(value) is_categorical(value) || is.logical(value), NA)
  if (!has_intercept && length(coding)) {
    coding[utils::head(which(coding > 0 & is_factor), 1)] <- 2L
  }
  if (any(is_factor) || any(lengths(values) > view$frame$n_rows)) {
    check_limit(count_design_columns(coding, values), "parameters", "or more parameters")
  }
  unlist(lapply(seq_along(attr(part, "term.labels")), function(term) {
    pieces <- lapply(which(coding[, term] > 0), function(i) {
      variable_columns(variables[[i]], values[[i]], rownames(coding)[i], coding[i, term] == 2)
    })
    Reduce(function(left, right) {
      grid <- expand.grid(left = seq_along(left), right = seq_along(right))
      products <- Map(function(a, b) call("*", a, b), left[grid$left], right[grid$right])
      stats::setNames(products, paste(names(left)[grid$left], names(right)[grid$right], sep = ":"))
    }, pieces)
  }), recursive = FALSE)
}

count_design_columns <- function(coding, values) {
  n_levels <- vapply(values, function(value) {
    if (is_categorical(value)) length(present_levels(value)) else if (is.logical(value)) 2 else NA
  }, 0)
  sum(vapply(seq_len(NCOL(coding) * (length(coding) > 0)), function(term) {
    used <- which(coding[, term] > 0)
    widths <- n_levels[used] - (coding[used, term] == 1)
    prod(ifelse(is.na(widths), vapply(values[used], NCOL, 0), widths))
  }, 0))
}

variable_columns <- function(expr, value, label, every_level) {
  if (is.matrix(value) && ncol(value) > 1) {
    columns <- lapply(seq_len(ncol(value)), function(j) bquote(.(expr)[, .(j)]))
    return(stats::setNames(columns, paste0(label, colnames(value) %||% seq_along(columns))))
  }
  if (is.logical(value)) {
    columns <- stats::setNames(list(call("!", expr), expr), paste0(label, c(FALSE, TRUE)))
    return(if (every_level) columns else columns[2])
  }
  if (!is_categorical(value)) {
    return(stats::setNames(list(expr), label))
  }
  levels <- present_levels(value)
  if (length(levels) < 2) {
    abort("expression", "`{label}` has only one level, so it has nothing to estimate.")
  }
  own <- if (!every_level) own_contrasts(value)
  # Dummies are checked when they are compiled.
  if (is.ordered(value)) warn_if_contrasts_lost(own, levels, label)
  contrasts <- if (!every_level) {
    contrasts_for(own, levels) %||%
      stats::contrasts(factor(levels, levels, ordered = is.ordered(value)))
  }
  columns <- level_columns(expr, levels, label, contrasts)
  stats::setNames(columns, paste0(label, names(columns)))
}

coefficient_arguments <- c("random", "start", "fixed", "lower", "upper")

# A coefficient has lm()'s name, with backticks around a column such as `wait time`. The arguments
# that name coefficients may leave them out.
with_coefficient_names <- function(arguments, coefficients) {
  bare <- gsub("`", "", coefficients, fixed = TRUE)
  spell <- function(given) {
    at <- match(given, bare)
    ifelse(given %in% coefficients | is.na(at), given, coefficients[at])
  }
  if (identical(bare, coefficients)) {
    return(arguments)
  }
  for (what in intersect(coefficient_arguments, names(arguments))) {
    given <- names(arguments[[what]])
    if (length(given)) names(arguments[[what]]) <- spell(given)
  }
  if (is.character(arguments$correlated)) {
    arguments$correlated <- spell(arguments$correlated)
  }
  arguments
}

# The columns of a formula's first part, less those that cancel between the alternatives or repeat
# earlier ones. In `f * male`, that is `male`; in `f + f:male`, one level's interaction. Those that
# the model's `arguments` name stay, and a fixed one makes no other needless.
without_cancelling <- function(columns, triangle_of, arguments) {
  arguments <- with_coefficient_names(arguments, names(columns))
  is_named <- names(columns) %in% unlist(lapply(arguments[coefficient_arguments], names))
  tested <- setdiff(order(!is_named), which(names(columns) %in% names(arguments$fixed)))
  is_kept <- is_named
  if (length(tested)) {
    # An opt-out has a constant, which is tested first.
    factors <- c(if (!is.null(arguments$opt_out)) list(list()), lapply(columns[tested], factors_of))
    at <- utils::tail(seq_along(factors), length(tested))
    is_kept[tested[at %in% independent_columns(triangle_of(factors))]] <- TRUE
  }
  if (!any(is_kept) || all(is_kept)) {
    return(columns)
  }
  inform("dropped",
    "The formula leaves out {name_list(names(columns)[!is_kept])}, which would cancel between the
    alternatives or repeat other terms.",
    i = "For the effect of a person's variable on each alternative, put it after the first `|`."
  )
  columns[is_kept]
}

# The design_triangle() of these products, for the formula_listing() `found`. An opt-out's row is 0,
# and the view lacks it, so the others are differences from it as they stand.
formula_triangle <- function(factors, view, found) {
  values <- new_store()
  value_of <- function(expr) remember(values, expression_key(expr), row_values(expr, view))
  design <- function(rows) {
    matrix(vapply(factors, product_in_rows, numeric(length(rows)), rows, value_of), length(rows))
  }
  situation <- row_values(found$listing$situation, view)
  design_triangle(
    design, length(factors), match(situation, unique(situation)), is.null(found$opt_out)
  )
}

# The second part leaves out the reference alternative, which loses nothing only if a variable is
# the same in all rows of a situation. A missing value says nothing.
warn_if_person_part_varies <- function(found, view, ids) {
  variables <- as.list(attr(found$parts[[2]], "variables"))[-1]
  if (!length(variables) || !length(ids)) {
    return()
  }
  situation <- row_values(found$listing$situation, view)
  first <- match(situation, situation)
  for (variable in variables) {
    value <- unclass(evaluate_data(found$expressions[[expression_key(variable)]], view))
    if (length(value) != length(first)) next
    differs <- if (is.double(value)) { # poly() and the like differ by rounding
      abs(value - value[first]) > 1e-10 * abs(value)
    } else {
      value != value[first]
    }
    if (any(differs, na.rm = TRUE)) {
      warn("varies",
        "`{show_expression(variable)}` is in the formula's second part, which is for a person's
        variables, but varies within
        {labelled_few('situation', as.vector(unique(situation[which(differs)])))}.",
        i = "Correct the column. If it describes the alternatives, put it in the first part for one
        coefficient, or in the third for one each."
      )
    }
  }
}
