# The marginal utility of money that a surplus is divided by, and the scenarios that it can value.

new_money <- function(
  # for each class, a list of expressions: one, or one for each utility, with NULL for no cost
  rates,
  columns, # that they depend on
  cost, # the columns that it is the derivative in; NULL if the user wrote it
  label, # for messages
  derived = list(), values = list(), functions = list() # what the expressions need beyond the model
) {
  fields()
}

read_money <- function(money, cost, estimates) {
  spec <- estimates$spec
  classes <- lapply(class_names(spec$model) %||% NA_character_, utilities_of, estimates = estimates)
  if (is.null(money)) {
    return(money_of_cost(cost, classes))
  }
  if (is.character(money)) {
    abort("argument", "`money` must be a formula of the parameters, such as `~ -b_cost`.",
      i = "For the cost's column, write `cost = \"{money[1]}\"`."
    )
  }
  captures <- new_captures(spec$model$values, spec$model$functions)
  expr <- read_formula(money, "`money`", captures)
  known <- c(spec$used, spec$columns, names(spec$model$define), names(spec$model$random))
  check_parameter_names(names_in(expr), "money", c(known, names(captures$values)), known)
  columns <- columns_behind(list(expr), classes[[1]])
  if (length(columns) && is_of_data(expr, classes[[1]])) {
    abort("argument",
      "`money` is `{show_expression(expr)}`, which has no parameter, so it is not a marginal
      utility.",
      i = "For the cost's column, write `cost = \"{columns[1]}\"`."
    )
  }
  rates <- lapply(classes, function(own) list(class_expression(expr, spec$model, own$class)))
  columns <- unique(unlist(Map(columns_behind, rates, classes)))
  new_money(rates, columns, NULL, paste0("`", show_expression(expr), "`"),
    values = captures$values, functions = captures$functions
  )
}

money_of_cost <- function(cost, classes) {
  columns <- classes[[1]]$estimates$spec$columns
  if (!is.character(cost) || anyNA(cost)) {
    abort("argument", "`cost` must name columns, in quotes.", i = "A formula goes in `money`.")
  }
  for (name in setdiff(cost, columns)) {
    abort("name", "`cost` names `{name}`, which is not a column of the utilities.",
      i = "{suggest_name(name, columns)} A coefficient goes in `money`, as in `money = ~ -b_cost`."
    )
  }
  rates <- lapply(classes, function(utilities) {
    each <- lapply(cost, utility_derivative, utilities = utilities)
    rates <- lapply(seq_along(each[[1]]), function(i) unique(Filter(length, lapply(each, `[[`, i))))
    if (any(lengths(rates) > 1) || !any(lengths(rates))) {
      abort("argument",
        "{name_list(cost)} must enter at least one utility, and give each utility no more than one
        marginal utility of money{if
        (is.na(utilities$class)) '' else paste0(' in the class `', utilities$class, '`')}.",
        i = "Name one cost of each alternative, or write the marginal utility in `money`."
      )
    }
    stats::setNames(
      lapply(rates, function(x) if (length(x)) product_of(-1, x[[1]])), names(each[[1]])
    )
  })
  new_money(rates, unique(unlist(Map(columns_behind, rates, classes))), cost,
    paste("Minus the utility's derivative in", name_list(cost)),
    derived = do.call(c, lapply(classes, function(own) as.list(own$derived)))
  )
}

# Whether one rate serves all the alternatives of a situation.
is_one_rate <- function(money, estimates, frame) {
  is_alike <- all(
    vapply(money$rates, function(rates) length(unique(Filter(length, rates))) == 1, NA)
  )
  is.null(money$cost) || (is_alike && !any(money$cost %in% money$columns) &&
    all(vapply(money$columns, describes_situations, NA, estimates, frame)))
}

# `nodes(money, scope, ...)` gives its outputs.
money_predictor <- function(estimates, frame, money, nodes, ...) {
  spec <- with_derived(with_open_market(spec_on(estimates, frame), frame), money)
  spec$model$values[names(money$values)] <- money$values
  spec$model$functions[names(money$functions)] <- money$functions
  predictor(estimates, frame, function(scope) nodes(money, scope, ...), spec = spec)
}

class_rates <- function(money, scope) {
  money$rates[[match(scope$class, class_names(scope$build$model), 1L)]]
}

situation_rate_node <- function(money, scope) {
  part_node(Filter(length, class_rates(money, scope))[[1]], new_place(scope, level = "situation"))
}

# The `slots` that have a cost, where each is `open`, and the `nodes` of their rates.
slot_rate_nodes <- function(money, scope) {
  build <- scope$build
  rates <- slot_expressions(class_rates(money, scope), build$layout)
  slots <- which(lengths(rates) > 0)
  open <- build$available[slots]
  nodes <- vapply(seq_along(slots), function(i) {
    along(build$graph, part_node(rates[[slots[i]]], slot_place(scope, slots[i], open[i])))
  }, 0L)
  list(slots = slots, open = open, nodes = nodes)
}

# Whether the utility of money is negative in some situation, class or draw. Where it is 0, no sum
# of money makes up for any change.
dislikes_money <- function(estimates, frame, money) {
  is_one <- is_one_rate(money, estimates, frame)
  is_constant <- is_one && !length(money$columns) && !is_mixture(estimates$spec$model)
  if (is_constant && is.null(frame$tables)) frame <- first_situation(estimates, frame)
  compiled <- money_predictor(estimates, frame, money, function(money, scope) {
    graph <- scope$build$graph
    rates <- if (is_one) {
      list(nodes = situation_rate_node(money, scope), open = 0L)
    } else {
      slot_rate_nodes(money, scope)
    }
    tests <- list(
      function_nodes(graph, "is_positive", scaled_nodes(graph, rates$nodes, 0L, -1), rates$open),
      function_nodes(graph, "equals", rates$nodes, rates$open)
    )
    if (is_one) unlist(tests) else vapply(tests, sum_over_slots, 0L, graph = graph)
  })
  counts <- expectations(compiled, estimates$coefficients)
  if (max(counts) == 0) {
    return(FALSE)
  }
  counts <- counts * (situation_weights(compiled$layout) > 0)
  if (any(counts[, 2] > 0)) {
    abort("money",
      "{money$label} is 0 in {show_places(which(counts[, 2] > 0), compiled$layout, frame)}, so a
      change there has no value in money.",
      i = "If the cost is switched off there, give its coefficient, as in `money = ~ -b_cost`."
    )
  }
  any(counts[, 1] > 1e-9)
}

first_situation <- function(estimates, frame) {
  ids <- situation_ids(estimates$spec$model, frame)
  revise(keep_rows(frame, which(ids == ids[1])), weights = NULL)
}

has_same_rows <- function(estimates, before, after) {
  model <- estimates$spec$model
  keys <- columns_in(c(model$situation, model$alternative), model)
  same <- function(field) identical(before$tables[[field]], after$tables[[field]])
  before$n_rows == after$n_rows && identical(before$columns[keys], after$columns[keys]) &&
    all(vapply(c("ids", "sets", "origins", "destinations"), same, NA))
}

# The two frames on the same rows, in which a row that a frame lacked is not available.
pair_listed_frames <- function(estimates, before, after) {
  model <- estimates$spec$model
  if (!is.null(before$tables)) {
    abort("unsupported",
      "Here the marginal utility of money varies, so the scenario's tables need the same
      alternatives, in the same order.",
      i = "Add or remove an alternative by a column in `available`."
    )
  }
  frames <- pair_frames(model, before, after)
  listed <- function(expr) if (is.null(expr)) quote(.listed) else call("&", quote(.listed), expr)
  estimates$spec$model$available <- if (is.null(names(model$available))) {
    list(listed(if (length(model$available)) model$available[[1]]))
  } else {
    labels <- setdiff(names(model$codes %||% estimates$spec$codes), model$opt_out)
    replace(model$available, labels, lapply(model$available[labels], listed))
  }
  c(list(estimates = estimates), frames)
}

# The columns that differ. Where the rows do, those of the situations are compared by situation.
changed_columns <- function(estimates, before, after) {
  model <- estimates$spec$model
  columns <- intersect(estimates$spec$columns, names(columns_of(after)))
  if (has_same_rows(estimates, before, after) || !is.null(before$tables)) {
    return(Filter(function(column) {
      !has_same_values(columns_of(before)[[column]], columns_of(after)[[column]])
    }, columns))
  }
  same <- match(situation_ids(model, after), situation_ids(model, before))
  Filter(function(column) {
    !describes_situations(column, estimates, before) ||
      !identical(as.vector(before$columns[[column]])[same], as.vector(after$columns[[column]]))
  }, columns)
}

# Whole numbers are the same whether they are stored as integers or not.
has_same_values <- function(a, b) {
  plain <- function(x) if (is.numeric(x)) as.double(x) else as.vector(x)
  identical(a, b) || identical(plain(a), plain(b))
}

# Two frames of tables, in which a column's values stand for the same pairs.
in_one_domain <- function(column, before, after) {
  domain <- column_domain(column, before)
  if (identical(domain, column_domain(column, after))) {
    return(list(before, after))
  }
  both <- with_column(after, ".before", list(value = columns_of(before)[[column]], domain = domain))
  pairs <- distinct_pairs(both, c(".before", column), as.name(column))
  Map(function(frame, value) with_column(frame, column, list(value = value, domain = pairs$domain)),
    list(before, after), pairs$frame$columns[c(".before", column)]
  )
}

can_interpolate <- function(column, before, after, estimates) {
  ends <- lapply(list(before, after), function(frame) columns_of(frame)[[column]])
  all(vapply(ends, function(x) is.numeric(x) && !is.object(x), NA)) &&
    is.null(steps_of_column(column, estimates))
}

# A change in tastes moves the logsum by an amount that depends on the reference alternative.
check_same_persons <- function(estimates, changed, frame) {
  model <- estimates$spec$model
  utilities <- utilities_of(estimates)
  membership <- if (is.list(model$classes)) lapply(model$classes, `[[`, "membership")
  tastes <- columns_behind(c(model$membership, model$covariates, membership), utilities)
  if (!is.null(model$formula)) {
    tastes <- c(tastes, all.vars(formula_parts(model_formula(model))[[2]]))
  }
  culprits <- Filter(function(column) {
    column %in% tastes ||
      ((count_own_shifts(column, utilities) > 1 || is_in_scale(column, utilities)) &&
        describes_situations(column, estimates, frame))
  }, changed)
  if (length(culprits)) {
    abort("scenario",
      "The scenario changes {name_list(culprits)}, which describes the persons, so the change in the
      logsum would depend on the reference alternative.",
      i = "Give the changed persons as `newdata`, and only changes of the alternatives as
      `scenario`."
    )
  }
}

# Whether a column is in a factor of every term, as in `exp(s * income) * (asc + b * cost)`. It then
# scales the constants too, whose level is arbitrary.
is_in_scale <- function(column, utilities) {
  holds <- function(expressions) column %in% columns_behind(expressions, utilities)
  expressions <- Filter(Negate(is_number), utilities$expressions)
  if (!all(vapply(expressions, function(expr) holds(list(expr)), NA))) {
    return(FALSE)
  }
  products <- utility_products(expressions, utilities)
  any(lengths(products) > 1) &&
    all(vapply(unlist(products, recursive = FALSE), function(x) holds(x$coefficients), NA))
}

# How many alternatives a column shifts by a coefficient of their own.
count_own_shifts <- function(column, utilities) {
  model <- utilities$estimates$spec$model
  holders <- Filter(
    function(expr) column %in% columns_behind(list(expr), utilities), utilities$expressions
  )
  shifts <- lapply(utility_products(holders, utilities), Filter, f = function(product) {
    parts <- split_steps(product, utilities)
    column %in% columns_behind(product$data, utilities) && all(parts$columns == column)
  })
  if (!is_shared(model$utilities)) {
    return(length(unique(Filter(length, shifts))))
  }
  steps <- lapply(unlist(shifts, recursive = FALSE), function(product) {
    others <- Filter(
      function(expr) length(setdiff(columns_behind(list(expr), utilities), column)), product$data
    )
    factor_keys(others)
  })
  length(unique(Filter(length, steps)))
}
