# Most terms are one parameter times columns and numbers. They are compiled all at once, because
# compile() takes longer over each term than the core does over a thousand rows.

# A form of those among `expressions`, with their positions in `source`.
compile_linear_terms <- function(expressions, slots, available, scope) {
  build <- scope$build
  factors <- classify_factors(.Call(C_split_products, expressions), scope)
  term <- factors$term
  n <- length(expressions)
  is_linear <- tabulate(term[factors$kind == "parameter"], n) == 1 &
    tabulate(term[factors$kind == "other"], n) == 0 &
    (slots != build$layout$implied | tabulate(term, n) == 1)
  pick <- function(kind) which(factors$kind == kind & is_linear[term])

  nodes <- integer(length(term))
  columns <- pick("column")
  indices <- column_indices(factors$column[columns], build)
  nodes[columns] <- column_nodes(
    indices, slots[term[columns]], available[slots[term[columns]]], "row", build
  )
  weight <- rep(1, n)
  for (i in pick("data")) {
    part <- compile_data(
      factors$factors[[i]], new_place(scope, slots[term[i]], available[slots[term[i]]])
    )
    nodes[i] <- part$data
    weight[term[i]] <- weight[term[i]] * part$weight
  }
  for (i in pick("number")) {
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
  form <- new_form(
    parameter_nodes(as.list(names), build), data[is_linear], weight[is_linear],
    logical(length(names)),
    names[!names %in% scope$spec$declared]
  )
  c(form, list(source = which(is_linear)))
}

# Adds each factor's `kind`: "parameter", "column" (that the core can read as it is), "number",
# "data" (any other numbers without parameters) or "other".
classify_factors <- function(factors, scope) {
  model <- scope$model
  columns <- scope$build$frame$columns
  name <- factors$name
  kind <- rep("other", length(name))
  is_plain <- vapply(
    columns, function(x) (is.numeric(x) || is.logical(x)) && !is.object(x) && is.null(dim(x)), NA
  )
  factors$column <- ifelse(startsWith(name, ".data$"), substring(name, 7), name)
  kind[factors$column %in% names(columns)[is_plain]] <- "column"
  kind[name %in% c(names(scope$active), names(scope$define))] <- "other"
  kind[name %in% scope$spec$parameters & !name %in% names(model$random) &
    !nzchar(scope$suffix)] <- "parameter"
  kind[is.finite(factors$number)] <- "number"
  has_parameter <- tabulate(factors$term[kind == "parameter"], max(factors$term)) == 1
  for (i in which(is.na(name) & kind == "other" & has_parameter[factors$term])) {
    expr <- factors$factors[[i]]
    if (!is_call_to(expr, "offset") && is_data(expr, scope) && !is_shorthand(expr, scope)) {
      kind[i] <- "data"
    }
  }
  c(factors, list(kind = kind))
}
