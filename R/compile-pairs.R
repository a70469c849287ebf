# An expression of several tables, such as `zone == home` or `log(time * income)`. It is *composed*
# in the graph from parts that each belong to one table, so no value is stored for a pair.

# Its node, which is finite wherever the place's mask is off.
composed_node <- function(expr, place) {
  scope <- place$scope
  graph <- scope$build$graph
  remember(scope$forms, paste("composed", form_key(expr, place)), {
    expr <- written_out(expr, scope)
    name <- if (is.call(expr) && spans_tables(expr, scope)) called_name(expr) else ""
    place <- revise(place, depth = 0L, is_still = TRUE)
    if (name %in% c("!", "&", "|", comparisons)) {
      logical_node(name, as.list(expr)[-1], place)
    } else {
      form_node(graph, mask = place$mask, switch(name,
        "+" = ,
        "-" = compile_sum(expr, place),
        as.numeric = ,
        as.double = compile(expr[[2]], place),
        if (name %in% c("", "(", "offset", "*", "/") || !name %in% composable_functions) {
          compile(expr, place)
        } else {
          compile_function(expr, place)
        }
      ))
    }
  })
}

# As R does, `a & b` and `a | b` read b only where a leaves the answer open.
logical_node <- function(name, parts, place) {
  graph <- place$scope$build$graph
  is_zero <- function(node, mask = place$mask) function_node(graph, "equals", node, mask)
  read <- function(part, mask = place$mask) {
    form_node(graph, compile(part, revise(place, mask = mask)), mask)
  }
  if (name == "!") {
    return(is_zero(read(parts[[1]])))
  }
  if (name %in% c("&", "|")) {
    fails <- is_zero(read(parts[[1]]))
    open <- if (name == "&") is_zero(fails) else fails
    second_fails <- is_zero(read(parts[[2]], open), open)
    return(if (name == "&") is_zero(second_fails, open) else is_zero(second_fails))
  }
  sides <- compared_nodes(parts, place)
  if (name %in% c("<", ">=")) sides <- rev(sides)
  gap <- graph$add("sum", sides, weight = c(1, -1))
  holds <- if (name %in% c("==", "!=")) {
    is_zero(gap)
  } else {
    function_node(graph, "is_positive", gap, place$mask)
  }
  if (name %in% c("!=", "<=", ">=")) is_zero(holds) else holds
}

# Categories are compared by codes that the two sides share.
compared_nodes <- function(parts, place) {
  scope <- place$scope
  entries <- lapply(parts, data_entry, scope)
  values <- lapply(entries, `[[`, "value")
  if (!any(vapply(values, is_categorical, NA))) {
    forms <- lapply(parts, compile, place)
    return(vapply(forms, function(form) form_node(scope$build$graph, form, 0L), 0L))
  }
  known <- unique(id_keys(unique(values[[1]])))
  vapply(entries, function(entry) {
    entry <- whole_entry(entry, scope)
    distinct <- unique(entry$value)
    codes <- replace(match(id_keys(distinct), known, 0L), is.na(distinct), NA)
    codes <- new_vector(entry$expr, codes[match(entry$value, distinct)], scope$build, entry$domain)
    column_node(codes, place)
  }, 0L)
}
