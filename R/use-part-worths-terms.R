# Part-worths as sums of coefficients times loadings. A utility is a sum of products c(theta) d(x).
# The loading of c in a level's part-worth is the mean of d over the design's concepts, when they
# are given that level, less its mean over the levels. So no coding of the levels shows in it.

new_worth_term <- function(
  class, # whose utility it is in; NA for every class
  coefficient, # an expression of parameters, draws and the person's columns
  loadings # a column for each level, and one row, or one for each person
) {
  fields()
}

# The products of every utility in every listed class, with the `columns` that each reads, and those
# of them that stand `inside` its coefficients.
design_products <- function(build) {
  scopes <- if (is.list(build$model$classes)) class_scopes(build, build$base) else list(build$base)
  unlist(recursive = FALSE, lapply(scopes, function(scope) {
    model <- scope$model
    columns <- function(factors) {
      reached <- names_reached(factors, model$define)
      reached <- reached[vapply(reached, function(name) is_data(as.name(name), scope), NA)]
      intersect(sub("^\\.data\\$", "", reached), build$spec$columns)
    }
    expanded <- multiply_out(unname(model$utilities), new_expander(
      model$define, function(expr) is_data(expr, scope),
      function(expr) !length(columns(list(expr))),
      function(base, data) shorthand_products(base, data, scope)
    ))
    utility <- rep(seq_along(expanded), lengths(expanded))
    products <- Map(function(product, utility) {
      is_parameter <- function(x) is.name(x) && is.null(model$define[[as.character(x)]])
      inside <- columns(Filter(Negate(is_parameter), product$coefficients))
      c(product, list(
        utility = utility, class = if (nzchar(scope$class)) scope$class else NA, model = model,
        inside = inside, columns = union(columns(product$data), inside)
      ))
    }, unlist(expanded, recursive = FALSE), utility)
    Filter(function(x) is.null(x$stands_for) && !has_zero_factor(x$data), products)
  }))
}

# For the attribute of these `columns`: the `labels` of its levels, and its `terms`.
attribute_terms <- function(columns, concepts, products) {
  if (!length(columns)) {
    return(alternative_terms(concepts, products))
  }
  parts <- lapply(seq_along(concepts$rows), function(utility) {
    own <- Filter(function(x) any(columns %in% x$columns), products_in(products, utility))
    read <- intersect(columns, unlist(lapply(own, `[[`, "columns")))
    part <- list(products = own, columns = if (concepts$is_long) columns else read)
    rows <- concepts$rows[[utility]]
    c(part, list(rows = if (length(own) && length(rows)) rows_with_effect(part, rows, concepts)))
  })
  parts <- Filter(function(part) length(part$rows), parts)
  if (!length(parts)) {
    abort("argument", "{name_list(columns)} has no effect on the utility of any concept.",
      i = "Name the others in `attributes`."
    )
  }
  if (length(unique(lengths(lapply(parts, `[[`, "columns")))) != 1) {
    abort("argument", "{name_list(columns)} cannot be one attribute.",
      i = "Each utility that uses any of these columns must use the same number of them."
    )
  }
  levels <- levels_in_parts(parts, concepts)
  counted <- unlist(lapply(parts, `[[`, "rows"))
  terms <- unlist(recursive = FALSE, lapply(parts, function(part) {
    values <- stats::setNames(levels$values, part$columns)
    do.call(c, lapply(part$products, product_terms, values, part$rows, counted, concepts))
  }))
  list(labels = levels$labels, terms = centred_terms(terms))
}

# A constant profile's numbers, such as the price 0 of buying nothing, are no levels of the design.
levels_in_parts <- function(parts, concepts) {
  names <- parts[[1]]$columns
  distinct_levels(lapply(stats::setNames(seq_along(names), names), function(k) {
    stack_columns(lapply(parts, function(part) {
      column <- concepts$frame$columns[[part$columns[k]]]
      is_number <- length(part$columns) > 1 || !is_categorical(column)
      column[c(part$rows, if (!is_number) concepts$constant)]
    }))
  }))
}

centred_terms <- function(terms) {
  lapply(terms, function(term) revise(term, loadings = term$loadings - rowMeans(term$loadings)))
}

# Without the rows in which all the attribute's terms are switched off, as by `(1 - none)`.
rows_with_effect <- function(part, rows, concepts) {
  values <- distinct_levels(lapply(concepts$frame$columns[part$columns], `[`, rows))$values
  is_on <- lapply(part$products, function(product) {
    grid <- product_grid(product, values, rows, concepts)
    (rowSums(grid$data != 0, na.rm = TRUE) > 0)[grid$cell]
  })
  rows[Reduce(`|`, is_on)]
}

# The product's `data` for each distinct `cell` of these rows, and each level of the `values`.
# `frame` has its columns in the same order.
product_grid <- function(product, values, rows, concepts) {
  others <- concepts$frame$columns[setdiff(product$columns, names(values))]
  others <- keep_rows(new_frame(others, concepts$frame$n_rows), rows)
  flat <- do.call(c, lapply(others$columns, function(x) {
    if (is.matrix(x)) split(x, col(x)) else list(x)
  }))
  cell <- if (length(flat)) cells_of(flat) else rep(1L, length(rows))
  heads <- which(!duplicated(cell))
  n_levels <- max(lengths(values), length(values) == 0)
  frame <- keep_rows(others, rep(heads, n_levels))
  frame$columns[names(values)] <- lapply(values, `[`, rep(seq_len(n_levels), each = length(heads)))
  view <- new_view(product$model, frame)
  data <- Reduce(function(total, factor) {
    value <- as.double(plain_column(evaluate_data(factor, view)))
    ifelse(total %in% 0 | value %in% 0, 0, total * value) # a term that is off may be missing
  }, product$data, rep(1, frame$n_rows))
  list(data = matrix(data, length(heads)), cell = cell, frame = frame)
}

# Each distinct coefficient, such as `price^lambda` at each price, costs nodes of its own.
most_coefficient_values <- 2000

# The terms of one product in these `rows`, as a part of the mean over the `counted` ones.
product_terms <- function(product, values, rows, counted, concepts) {
  grid <- product_grid(product, values, rows, concepts)
  personal <- setdiff(concepts$personal, names(values))
  means <- if (any(setdiff(product$columns, names(values)) %in% personal)) {
    mean_by_person(grid$cell, rows, counted, concepts)
  } else {
    weights <- function(rows) concepts$weights[concepts$unit[rows]]
    shares <- c(rowsum(weights(rows), grid$cell)) / sum(weights(counted))
    function(data) shares %*% data
  }
  inside <- grid$frame$columns[setdiff(product$inside, personal)]
  version <- if (length(inside)) cells_of(inside) else rep(1L, length(grid$data))
  if (max(version) > most_coefficient_values) {
    abort("unsupported",
      "`{show_data(join_product(product$coefficients))}` has {with_commas(max(version))} values over
      the levels of {name_list(names(inside))}, which is too many for part-worths.",
      i = "Give a design with fewer of them as `newdata`."
    )
  }
  lapply(seq_len(max(version)), function(k) {
    at <- lapply(inside, function(column) plain_column(column[match(k, version)]))
    coefficient <- with_values(join_product(product$coefficients), at, product$model$define)
    new_worth_term(product$class, coefficient, means(replace(grid$data, version != k, 0)))
  })
}

mean_by_person <- function(cell, rows, counted, concepts) {
  n_units <- length(concepts$weights)
  unit <- concepts$unit[rows]
  sizes <- pmax(tabulate(concepts$unit[counted], n_units), 1)
  function(data) {
    sums <- matrix(0, n_units, ncol(data))
    sums[sort(unique(unit)), ] <- rowsum(data[cell, , drop = FALSE], unit)
    sums / sizes
  }
}

# The expression with these values for its columns, in the definitions that it uses too.
with_values <- function(expr, values, define) {
  if (!length(values)) {
    return(expr)
  }
  values <- c(values, stats::setNames(values, paste0(".data$", names(values))))
  for (name in intersect(names(define), names_reached(list(expr), define))) {
    if (any(names_in(define[[name]]) %in% names(values))) {
      values[[name]] <- call("(", replace_names(define[[name]], values))
      if (length(all.names(values[[name]])) > 10 * limits$parameters) {
        abort("limit", "Written out, the definition `{name}` is too long for part-worths.",
          i = "Write the model with definitions that use each other less often."
        )
      }
    }
  }
  replace_names(expr, values)
}

# Where each alternative has a utility of its own, its part-worth is that utility's mean over all
# concepts for which it can be worked out.
alternative_terms <- function(concepts, products) {
  offered <- which(lengths(concepts$rows) > 0)
  labels <- names(products[[1]]$model$utilities)[offered]
  terms <- lapply(unshared_products(products, concepts), function(product) {
    own <- concepts$frame$columns[intersect(concepts$alternative_name, product$columns)]
    values <- lapply(own, `[`, concepts$rows[[product$utility]][1])
    rows <- unlist(concepts$rows)
    grid <- product_grid(product, values, rows, concepts)
    rows <- rows[is.finite(grid$data[grid$cell])]
    lapply(product_terms(product, values, rows, rows, concepts), function(term) {
      revise(term, loadings = term$loadings %*% (offered == product$utility))
    })
  })
  list(labels = labels, terms = centred_terms(unlist(terms, recursive = FALSE)))
}
