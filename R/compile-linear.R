# Most terms are one coefficient times columns and numbers. They are compiled all at once, because
# compile() takes longer over each term than the core does over a thousand rows.

# A form of those among `expressions`, with their positions in `source`.
compile_linear_terms <- function(expressions, slots, available, scope) {
  build <- scope$build
  factors <- classify_factors(.Call(C_split_products, expressions), scope)
  term <- factors$term
  n <- length(expressions)
  is_linear <- is.null(build$spec$focus$direction) &
    tabulate(term[factors$kind == "parameter"], n) == 1 &
    tabulate(term[factors$kind == "other"], n) == 0 &
    (slots != build$layout$implied | tabulate(term, n) == 1)
  is_random <- factors$kind == "parameter" & is_linear[term] &
    factors$name %in% names(scope$model$random)
  random <- plain_random_nodes(unique(factors$name[is_random]), scope)
  is_linear[term[is_random & !factors$name %in% names(random)]] <- FALSE
  pick <- function(kind) which(factors$kind == kind & is_linear[term])

  indices <- nodes <- integer(length(term))
  columns <- pick("column")
  indices[columns] <- column_indices(factors$column[columns], build)
  codes <- factors$code
  for (i in pick("data")) {
    entry <- as_numeric_entry(factors$entries[[i]], scope)
    codes[i] <- entry$code %||% NA
    indices[i] <- entry$index %||% 0L
    if (is.null(entry$index)) factors$number[i] <- entry$value
  }
  columns <- which(indices > 0L)
  nodes[columns] <- column_nodes(
    indices[columns], slots[term[columns]], available[slots[term[columns]]], "row", build
  )
  for (i in which(!is.na(codes) & nodes > 0L)) {
    nodes[i] <- function_node(build$graph, "equals", nodes[i], constant = codes[[i]])
  }
  weight <- rep(1, n)
  for (i in which(is.finite(factors$number) & is_linear[term])) {
    weight[term[i]] <- weight[term[i]] * factors$number[i]
  }
  data <- integer(n)
  reads <- which(nodes > 0L)
  is_first <- !duplicated(term[reads])
  data[term[reads][is_first]] <- nodes[reads][is_first]
  for (i in reads[!is_first]) {
    data[term[i]] <- product_node(build$graph, data[term[i]], nodes[i])
  }

  names <- factors$name[pick("parameter")]
  coefficients <- unname(random[names])
  fixed <- names[is.na(coefficients)]
  coefficients[is.na(coefficients)] <- parameter_nodes(as.list(fixed), build)
  form <- new_form(
    coefficients, data[is_linear], weight[is_linear], logical(length(names)),
    fixed[!fixed %in% scope$spec$declared]
  )
  c(form, list(source = which(is_linear)))
}

# The nodes, by name, of those random coefficients that hold no covariates.
plain_random_nodes <- function(names, scope) {
  nodes <- vapply(names, function(name) {
    form <- compile(as.name(name), new_place(scope))
    is_plain <- identical(form$data, 0L) && form$weight == 1 && !length(form$undeclared)
    if (is_plain) form$coefficient else NA
  }, 0L)
  nodes[!is.na(nodes)]
}

# Adds each factor's `kind`: "parameter" (which may be random), "column" (that the core can read as
# it is), "number", "data" (any other numbers without parameters, which have `entries`) or "other".
# A column with a `code` stands for whether it equals that.
classify_factors <- function(factors, scope) {
  columns <- scope$build$frame$columns
  name <- factors$name
  kind <- rep("other", length(name))
  is_plain <- vapply(
    columns, function(x) (is.numeric(x) || is.logical(x)) && !is.object(x) && is.null(dim(x)), NA
  )
  code <- rep(NA_real_, length(name))
  for (i in which(is.na(name))) {
    if (compares_integers(factors$factors[[i]], scope)) {
      name[i] <- as.character(factors$factors[[i]][[2]])
      code[i] <- factors$factors[[i]][[3]]
    }
  }
  column <- substring(name, 1L + 6L * startsWith(name, ".data$"))
  kind[column %in% names(columns)[is_plain]] <- "column"
  kind[name %in% c(names(scope$active), names(scope$define))] <- "other"
  kind[name %in% scope$spec$parameters & !nzchar(scope$suffix)] <- "parameter"
  kind[is.finite(factors$number)] <- "number"
  has_parameter <- tabulate(factors$term[kind == "parameter"], max(factors$term)) == 1
  entries <- vector("list", length(kind))
  for (i in which(is.na(name) & kind == "other" & has_parameter[factors$term])) {
    if (is_one_vector(factors$factors[[i]], scope)) {
      entries[[i]] <- data_entry(factors$factors[[i]], scope)
      kind[i] <- "data"
    }
  }
  c(factors, list(kind = kind, column = column, code = code, entries = entries))
}

is_one_vector <- function(expr, scope) {
  !is_call_to(expr, "offset") && is_data(expr, scope) && !is_shorthand(expr, scope) &&
    data_entry(expr, scope)$domain$kind != "composed"
}

# `column == 1` is left to the core, which spares R a new column. One of doubles is not, since it
# may be infinite where the comparison is sound.
compares_integers <- function(expr, scope) {
  if (!is_call_to(expr, "==") || length(expr) != 3 || !is.name(expr[[2]])) {
    return(FALSE)
  }
  name <- as.character(expr[[2]])
  column <- scope$build$frame$columns[[name]]
  is.integer(column) && is.null(attributes(column)) && is_number(expr[[3]]) &&
    is.finite(expr[[3]]) && is.null(scope$active[[name]] %||% scope$define[[name]])
}
