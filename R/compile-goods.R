# The goods of snm_quantities(): what its likelihood and its forecasts both read.

new_goods <- function(
  names, # of the alternatives
  outside, # that good's slot, or 0
  gamma, alpha, price, # an expression for each slot; the outside good's gamma is NULL
  defaulted # the slots whose gamma is a generated parameter
) {
  fields()
}

good_expressions <- function(outcome, names, model, n_slots = length(names)) {
  outside <- outside_slot(outcome$options$outside, names, model)
  by_slot <- function(part) expressions_by_good(outcome$parts[[part]], part, names, n_slots)
  gamma <- by_slot("gamma")
  price <- by_slot("price")
  if (outside > 0L && !is_shared(outcome$parts$gamma) && length(all.vars(gamma[[outside]]))) {
    abort("model", "The outside good `{names[outside]}` has no gamma.", i = "Leave it out.")
  }
  gamma[outside] <- list(NULL)
  defaulted <- setdiff(which(lengths(gamma) == 0), outside)
  gamma[defaulted] <- lapply(
    generated_names(paste0("gamma_", names[defaulted], recycle0 = TRUE)), as.name
  )
  if (is_shared(outcome$parts$price)) {
    has_own_row <- !is.null(model$situation) && !is.numeric(price[[1]])
    price[c(if (!has_own_row) outside, match(model$opt_out, names, 0L))] <- list(1)
  }
  unpriced <- setdiff(which(lengths(price) == 0), outside)
  if (length(unpriced)) {
    abort("model", "`price` has no formula or number for {name_list(names[unpriced])}.")
  }
  or_else <- function(expressions, default) lapply(expressions, `%||%`, default)
  new_goods(names, outside, gamma, or_else(by_slot("alpha"), 0), or_else(price, 1), defaulted)
}

outside_slot <- function(outside, names, model) {
  if (!is.null(outside) && !outside %in% names) {
    abort("model", "`outside` names `{outside}`, which is not an alternative.",
      i = "{suggest_name(outside, names)}",
      i = if (!is.null(model$situation)) {
        "If it has no rows, give `snm_quantities()` a `budget`, and the model
        `opt_out = \"{outside}\"`."
      }
    )
  }
  if (is.null(outside)) 0L else match(outside, names)
}

# NULL for a good that the list leaves out.
expressions_by_good <- function(given, what, names, n_slots) {
  if (is_shared(given)) {
    return(rep(given, n_slots))
  }
  if (length(given) && !has_unique_names(given)) {
    abort("model", "`{what}` must be one formula or number, or a list that is named by the goods.")
  }
  check_parameter_names(names(given), what, names, names)
  lapply(names, function(name) given[[name]])
}

# The goods as a scope sees them.
goods_in <- function(outcome, scope) {
  layout <- scope$build$layout
  goods <- good_expressions(outcome, names(layout$codes), scope$model, layout$n_slots)
  if (length(goods$defaulted)) {
    generate_parameters("gamma", goods$names[goods$defaulted], scope)
  }
  goods
}

# 1 - alpha
satiation_form <- function(goods, slot, place) {
  add_forms(list(new_form(), compile(goods$alpha[[slot]], place)), c(1, -1))
}

scale_form_of <- function(outcome, scope) {
  compile(outcome$parts$scale, new_place(scope, level = "situation"))
}

# A formula's coefficient may have the name of a column, which here is the column.
data_part_node <- function(expr, what, place) {
  scope <- place$scope
  unknown <- setdiff(columns_in(list(expr), scope$model), names(scope$build$frame$columns))
  if (length(unknown)) {
    abort("column",
      "`{what}` uses {name_list(unknown)}, which is not among the available columns.",
      i = if (any(unknown %in% scope$spec$all_columns)) {
        "A fit keeps only the columns that it uses: give `newdata`."
      } else {
        "It must depend on the data alone.{suggest_columns(unknown, scope)} For a value in your
        workspace, write `.env${unknown[1]}`."
      }
    )
  }
  form <- compile_moving_data(expr, place)
  if (has_parameters(form)) {
    return(form_node(scope$build$graph, form, place$mask))
  }
  masked_nodes(scope$build$graph, form_node(scope$build$graph, form, 0L), place$mask)
}

# The `nodes` of the prices where their `masks` are on, with 0 for a price of 1; and their `fault`.
price_nodes <- function(goods, scope, masks) {
  graph <- scope$build$graph
  priced <- which(!vapply(goods$price, identical, NA, 1))
  nodes <- integer(length(masks))
  nodes[priced] <- vapply(priced, function(slot) {
    data_part_node(goods$price[[slot]], "price", slot_place(scope, slot, masks[slot]))
  }, 0L)
  if (!length(priced)) {
    return(list(nodes = nodes))
  }
  wrong <- rep(constant_node(graph, 0), length(masks))
  wrong[priced] <- pair_sums(
    graph, masks[priced], function_nodes(graph, "is_positive", nodes[priced]), -1
  )
  list(nodes = nodes, fault = slot_fault(graph, wrong, function(where, ...) {
    abort("price", "A price is not positive in {where}.",
      i = "Correct the prices, mark the good as unavailable there, or drop those rows with
      `subset`."
    )
  }))
}

budget_node <- function(expr, scope) {
  data_part_node(expr, "budget", new_place(scope, level = "situation"))
}

# The `nodes` of the amounts that the data give, available or not, and their `entries`. An outside
# good that `is_implied` takes the rest of the budget, which is not among them.
read_quantities <- function(outcome, goods, scope) {
  build <- scope$build
  answers <- outcome$answers
  is_implied <- goods$outside > 0L && if (build$is_long) {
    build$layout$implied == goods$outside
  } else {
    length(answers) < length(goods$names)
  }
  if (is_implied && !build$is_long) {
    answers[[goods$names[goods$outside]]] <- 0
  }
  answers <- slot_answers(answers, build$layout)
  nodes <- vapply(seq_along(answers), function(slot) {
    open <- if (slot == build$layout$implied) build$presence[slot] else build$available[slot]
    form <- compile_data(answers[[slot]], new_place(scope, slot, open))
    masked_nodes(build$graph, form_node(build$graph, form, 0L), build$presence[slot])
  }, 0L)
  list(
    nodes = nodes, is_implied = is_implied,
    entries = lapply(if (build$is_long) answers[1] else answers, numeric_entry, scope)
  )
}

negative_fault <- function(amounts, graph) {
  is_negative <- function_nodes(graph, "is_positive", scaled_nodes(graph, amounts, 0L, -1))
  slot_fault(graph, is_negative, function(where, ...) {
    abort("choice", "A quantity is negative in {where}.",
      i = "Correct the values, or drop those rows with `subset`."
    )
  })
}

# `count` is that of the goods consumed.
nothing_fault <- function(count, place) {
  graph <- place$scope$build$graph
  new_fault(function_node(graph, "equals", count, place$mask), function(where, ...) {
    abort("choice", "Nothing is consumed in {where}.",
      i = "Each situation must spend something. Add an `outside` good for the rest of the budget,
      or drop those rows with `subset`."
    )
  })
}
