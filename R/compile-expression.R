# The utility layer: from an expression to a form.

# R's stack holds only a few dozen levels of this recursion. So a part that lies deep is put off,
# compiled from the top of the stack, and found in `scope$forms` at the next attempt.
compile <- function(expr, place) {
  if (place$depth == 0L) {
    return(compile_from_top(expr, place))
  }
  if (place$depth < 16L || !is.language(expr)) {
    return(compile_part(expr, place))
  }
  place$scope$forms[[form_key(expr, place)]] %||% invokeRestart("put_off", expr, place)
}

compile_from_top <- function(expr, place) {
  waiting <- list(list(expr = expr, place = place))
  repeat {
    part <- waiting[[1]]
    result <- withRestarts(
      compile_part(part$expr, revise(part$place, depth = 0L)),
      put_off = function(expr, place) list(expr = expr, place = place)
    )
    if (!is.null(result$place)) {
      waiting <- c(list(result), waiting)
    } else if (length(waiting) == 1) {
      return(result)
    } else {
      place$scope$forms[[form_key(part$expr, part$place)]] <- result
      waiting <- waiting[-1]
    }
  }
}

form_key <- function(expr, place) paste(expression_key(expr), place$slot, place$mask, place$level)

compile_part <- function(expr, place) {
  place$depth <- place$depth + 1L
  if (is.name(expr) && !is_data(expr, place$scope)) {
    return(compile_name(as.character(expr), place))
  }
  if (is_call_to(expr, c("*", "/"))) {
    return(compile_product(expr, place))
  }
  if (is_call_to(expr, c("(", "offset")) && length(expr) == 2) {
    return(compile(expr[[2]], place))
  }
  if (is_data(expr, place$scope)) {
    return(compile_moving_data(expr, place))
  }
  if (is_call_to(expr, c("+", "-"))) compile_sum(expr, place) else compile_function(expr, place)
}

compile_sum <- function(expr, place) {
  if (length(expr) == 2) {
    return(scale_form(compile(expr[[2]], place), if (is_call_to(expr, "-")) -1 else 1))
  }
  sum <- split_sum(expr)
  add_forms(lapply(sum$terms, compile, place), sum$signs)
}

compile_name <- function(name, place) {
  scope <- place$scope
  role <- scope$active[[name]]
  if (role == "parameter") {
    return(parameter_form(name, scope))
  }
  if (is_situation_draw(name)) {
    return(new_form(situation_draw_node(name, place)))
  }
  if (role == "draw") {
    index <- match(name, names(scope$build$dimensions))
    graph <- scope$build$graph
    return(new_form(remember(graph$shared, name, graph$add("draw", n_terms = 0L, index = index))))
  }
  if (name %in% names(scope$model$random)) { # its covariates are the person's
    place <- new_place(scope, level = "person", depth = place$depth)
  }
  remember(scope$forms, form_key(as.name(name), place), {
    count_definition(name, place)
    form <- compile(scope$define[[name]], place)
    shorten_form(scope$build$graph, form, place$mask, 256 + 4 * length(scope$build$families))
  })
}

# A definition is compiled anew under each combination of the ifelse() branches around it.
count_definition <- function(name, place) {
  key <- paste("count of", name, place$slot)
  count <- place$scope$forms[[key]] <- (place$scope$forms[[key]] %||% 0) + 1
  check_limit(count, "branches", paste0("or more `ifelse()` branches that use `", name, "`"))
}

# The factors of a product, looking a few levels into definitions that are products of columns.
split_product <- function(expr, scope, levels = 4) {
  split <- .Call(C_split_products, list(expr))
  factors <- lapply(split$factors, list)
  for (i in which(split$name %in% names(scope$define) & levels > 0)) {
    definition <- scope$define[[split$name[i]]]
    if (is_call_to(definition, c("*", "/")) && is_data(definition, scope)) {
      factors[[i]] <- split_product(definition, scope, levels - 1)
    }
  }
  unlist(factors, recursive = FALSE)
}

# Factors without parameters are evaluated apart and multiplied in the core, so that
# `b * cost * (pass == 0) / 100` makes no new column but the comparison.
compile_product <- function(expr, place) {
  graph <- place$scope$build$graph
  factors <- split_product(expr, place$scope)
  plain <- vapply(factors, is_data, NA, place$scope)
  for (i in which(plain)) {
    if (is_shorthand(factors[[i]], place$scope)) {
      return(compile_shorthand(factors, plain, i, place, expr))
    }
  }
  if (!is.null(place$scope$build$spec$focus$direction)) {
    plain[plain] <- lengths(lapply(factors[plain], data_tangent, place)) == 0
  }
  forms <- lapply(factors[!plain], compile, place)
  if (length(forms) > 1 && !place$scope$spec$is_checked) {
    held <- vapply(factors[!plain], holds_parameter, NA, place$scope)
    if (sum(held) > 1) require_declared(forms[held], expr, place$scope, factors[!plain][held])
  }
  form <- if (length(forms)) collapse_coefficients(graph, forms[[1]]) else new_form()
  for (other in forms[-1]) {
    undeclared <- c(form$undeclared, other$undeclared)
    other <- collapse_coefficients(graph, other)
    form <- multiply_forms(graph, form, other, place$mask, place$level == "row")
    form <- revise(form, undeclared = unique(undeclared))
  }
  data <- 0L
  for (factor in factors[plain]) {
    part <- compile_data(factor, place)
    data <- product_node(graph, data, part$data)
    form$weight <- form$weight * part$weight
  }
  times_data(graph, form, data, place$mask)
}

compile_data <- function(expr, place) {
  if (is_number(expr) && is.finite(expr)) {
    return(new_form(weight = as.double(expr)))
  }
  entry <- numeric_entry(expr, place$scope)
  if (entry$domain$kind == "composed") {
    new_form(data = composed_node(expr, place))
  } else if (is.null(entry$index)) {
    new_form(weight = entry$value)
  } else {
    new_form(data = column_node(entry, place))
  }
}

# With the first-order change along a forecast's direction; see new_direction().
compile_moving_data <- function(expr, place) {
  form <- compile_data(expr, place)
  tangent <- data_tangent(expr, place)
  if (is.null(tangent)) {
    return(form)
  }
  change <- compile(tangent, revise(place, depth = 0L, is_still = TRUE))
  change$coefficient[] <- parameter_nodes(list(direction_parameter), place$scope$build)
  add_forms(list(form, change))
}
