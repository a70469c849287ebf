# Which columns of a design are its attributes, and what their levels are.

# A numeric attribute with more values than any designed one has is shown at its deciles.
most_numeric_levels <- 50

# The attributes by name, each as its columns; no columns stand for the alternatives of named
# utilities. `products` are those of design_products(), which read these `columns`.
find_attributes <- function(given, columns, concepts, products) {
  read <- lapply(seq_along(concepts$rows), function(utility) {
    unique(unlist(lapply(products_in(products, utility), `[[`, "columns")))
  })
  columns <- Filter(function(name) is.null(dim(concepts$frame$columns[[name]])), columns)
  found <- if (concepts$is_long) {
    long_attributes(columns, concepts, products)
  } else {
    wide_attributes(columns, read, concepts, products)
  }
  if (!is.null(given)) {
    return(read_attributes(given, found, columns))
  }
  found <- found$all[found$by_default]
  if (!length(found)) {
    abort("argument", "The utilities have no column that differs between the alternatives.",
      i = "Name the columns in `attributes`."
    )
  }
  found
}

products_in <- function(products, utility) Filter(function(x) x$utility == utility, products)

# `all` the attributes that have a name, and those that count `by_default`.
long_attributes <- function(columns, concepts, products) {
  rows <- unlist(concepts$rows)
  by_default <- varying_columns(columns, concepts, concepts$situation)
  all <- as.list(stats::setNames(nm = by_default))
  name <- concepts$alternative_name
  if (length(unshared_products(products, concepts))) {
    all <- c(stats::setNames(list(character()), name), all[names(all) != name])
    by_default <- union(name, by_default)
  }
  if (are_positions(unique(concepts$alternative[rows]))) {
    by_default <- setdiff(by_default, name)
  }
  list(all = all, by_default = by_default)
}

# The products that some concept's utility lacks.
unshared_products <- function(products, concepts) {
  offered <- which(lengths(concepts$rows) > 0)
  products <- Filter(function(product) product$utility %in% offered, products)
  keys <- vapply(products, function(product) {
    toString(c(product$class, sort(factor_keys(c(product$coefficients, product$data)))))
  }, "")
  holders <- tapply(vapply(products, `[[`, 0, "utility"), keys, function(x) length(unique(x)))
  products[holders[keys] < length(offered)]
}

# Labels such as 1, 2, 3 or A, B, C only say where a concept stood on the screen.
are_positions <- function(labels) {
  length(unique(tolower(sub("([0-9]+|(^|[ ._])[A-Za-z])$", "", labels)))) == 1
}

# Columns of different utilities are one attribute if they have the same coefficients.
wide_attributes <- function(columns, read, concepts, products) {
  is_own <- vapply(columns, function(name) sum(vapply(read, is.element, NA, el = name)) == 1, NA)
  keys <- vapply(columns[is_own], function(name) {
    own <- Filter(function(product) name %in% product$columns, products)
    toString(sort(unique(factor_keys(unlist(lapply(own, `[[`, "coefficients"))))))
  }, "")
  all <- unlist(recursive = FALSE, lapply(unique(keys), function(key) {
    alike <- names(keys)[keys == key]
    is_apart <- all(vapply(read, function(names) sum(alike %in% names) <= 1, NA))
    if (is_apart) list(alike) else as.list(alike)
  }))
  names(all) <- make.unique(vapply(all, common_stem, ""))
  personal <- if (anyDuplicated(concepts$unit)) concepts$personal # only a panel tells them
  is_personal <- vapply(all, function(names) all(names %in% personal), NA)
  list(all = all, by_default = names(all)[!is_personal])
}

# "price" for price_1 and price_2, or for A_price and B_price.
common_stem <- function(names) {
  letters <- strsplit(names, "")
  shared <- function(letters) {
    n <- min(lengths(letters))
    is_same <- Reduce(`&`, lapply(letters, function(x) x[seq_len(n)] == letters[[1]][seq_len(n)]))
    letters[[1]][seq_len(match(FALSE, c(is_same, FALSE)) - 1)]
  }
  ends <- list(shared(letters), rev(shared(lapply(letters, rev))))
  stems <- trimws(vapply(ends, paste, "", collapse = ""), whitespace = "[._ ]")
  if (any(nzchar(stems))) stems[which.max(nchar(stems))] else paste(names, collapse = "/")
}

read_attributes <- function(given, found, columns) {
  if (inherits(given, "formula")) {
    given <- key_columns(given, "attributes")
  }
  given <- if (is.character(given) || is.list(given)) as.list(given)
  is_names <- function(names) is.character(names) && length(names) > 0 && !anyNA(names)
  if (!length(given) || !all(vapply(given, is_names, NA))) {
    abort("argument", "`attributes` must name columns, as in `c(\"brand\", \"price\")`.",
      i = "In a list, an element may give several, as in `list(size = c(\"medium\", \"large\"))`."
    )
  }
  known <- union(names(found$all), c(unlist(found$all), if (!length(found$all)) columns))
  for (name in setdiff(unlist(given), known)) {
    abort("column",
      "`{name}` is not an attribute: {if (name %in% columns) 'it is the same for all the
      alternatives of a situation' else 'the utility of no concept has such a column'}.",
      i = "{suggest_name(name, known)}"
    )
  }
  labels <- names(given) %||% character(length(given))
  labels[!nzchar(labels)] <- vapply(given[!nzchar(labels)], common_stem, "")
  attributes <- lapply(given, function(names) {
    as.character(unlist(lapply(names, function(name) found$all[[name]] %||% name)))
  })
  if (anyDuplicated(labels) || anyDuplicated(unlist(attributes))) {
    abort("argument", "`attributes` has a name or a column twice.")
  }
  stats::setNames(attributes, labels)
}

# The distinct rows of these columns, in order, with their `labels`.
distinct_levels <- function(columns) {
  columns <- lapply(columns, blank_as_missing)
  rows <- which(!duplicated(cells_of(columns)) & !Reduce(`|`, lapply(columns, is.na)))
  values <- lapply(columns, `[`, rows)
  if (length(columns) > 1) {
    return(levels_of_dummies(values))
  }
  value <- values[[1]]
  at <- if (is.character(value)) match(sort_levels(value, list()), value) else order(value)
  if (!is_categorical(value) && length(value) > most_numeric_levels) {
    deciles <- stats::quantile(as.double(columns[[1]]), 0:10 / 10, na.rm = TRUE, type = 1)
    at <- match(unique(deciles), as.double(value))
  }
  list(values = lapply(values, `[`, at), labels = level_labels(plain_column(value[at])))
}

# Numbers that were once stored in single precision lose their noise.
level_labels <- function(values) {
  if (!is.numeric(values)) {
    return(as.character(values))
  }
  digits <- if (anyDuplicated(signif(values, 7)) || any(abs(values) >= 1e7)) 15 else 7
  vapply(values, format, "", digits = digits, scientific = FALSE)
}

# A level has the name of the column that is 1 in it. In dummy and in effects coding, the omitted
# level has none.
levels_of_dummies <- function(values) {
  is_one <- do.call(cbind, lapply(values, `%in%`, 1))
  own <- ifelse(rowSums(is_one) == 1, max.col(is_one, "first"), 0)
  labels <- if (anyDuplicated(own)) {
    do.call(paste, c(unname(values), sep = "/"))
  } else {
    c("(omitted)", names(values))[own + 1]
  }
  at <- if (anyDuplicated(own)) do.call(order, unname(values)) else order(own)
  list(values = lapply(values, `[`, at), labels = labels[at])
}
