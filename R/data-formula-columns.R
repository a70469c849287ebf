# A formula's variables, as the columns of a design matrix.

# The columns that model.matrix() would make, as expressions under its names.
design_columns <- function(part, has_intercept, expressions, view) {
  coding <- attr(part, "factors")
  variables <- expressions[vapply(as.list(attr(part, "variables"))[-1], expression_key, "")]
  values <- lapply(variables, function(expr) {
    value <- evaluate_data(expr, view)
    abort_if_numbers_as_text(value, show_expression(expr), view$frame)
    value
  })
  is_factor <- vapply(values, function(value) is_categorical(value) || is.logical(value), NA)
  if (!has_intercept && length(coding)) {
    coding[utils::head(which(coding > 0 & is_factor), 1)] <- 2L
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
  check_limit(length(levels), "parameters", paste("levels in", label))
  dummies <- lapply(levels, function(level) call(".is_level", expr, level, label))
  if (every_level) {
    return(stats::setNames(dummies, paste0(label, levels)))
  }
  is_whole <- is.factor(value) && nlevels(value) == length(levels)
  contrasts <- stats::contrasts(
    if (is_whole) value else factor(levels, levels, ordered = is.ordered(value))
  )
  columns <- lapply(seq_len(ncol(contrasts)), function(j) {
    used <- which(contrasts[, j] != 0)
    if (identical(unname(contrasts[used, j]), 1)) {
      return(dummies[[used]])
    }
    call(".contrast", expr, levels, unname(contrasts[, j]))
  })
  stats::setNames(columns, paste0(label, colnames(contrasts) %||% seq_along(columns)))
}
