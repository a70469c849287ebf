# The forecasts of snm_quantities(). src/simd/market.h says what a demand node reads, and
# src/simd/demand.h how it spends a budget.

demand_measures <- c(spending = 0L, participation = 1L, compensation = 2L)

# The nodes of one market.
new_market <- function(
  spread, budget,
  appeal, shift, rate, open, # for each slot
  prices, outside # as price_nodes() and new_goods() have them
) {
  fields()
}

market_inputs <- function(market) {
  c(market$spread, market$budget, rbind(market$appeal, market$shift, market$rate, market$open))
}

budget_to_spend <- function(outcome) outcome$parts$forecast_budget %||% outcome$parts$budget

lacks_budget <- function(outcome) is.null(budget_to_spend(outcome))

demand_forecasts <- function() {
  forecast <- function(measure, convert = function(nodes, market, graph) nodes) {
    slot_forecast(function(outcome, place) {
      market <- market_in(outcome, place$scope)
      nodes <- mean_demand(measure, list(market), outcome, place$scope)
      convert(nodes, market, place$scope$build$graph)
    }, reads_answers = lacks_budget)
  }
  list(
    quantity = forecast("spending", function(nodes, market, graph) {
      scaled_each(graph, nodes, inverse_prices(market, graph))
    }),
    probability = forecast("participation"),
    spending = forecast("spending"),
    share = forecast("spending", function(nodes, market, graph) {
      scaled_nodes(graph, nodes, reciprocal_node(graph, market$budget))
    }),
    utility = choice_forecasts()$utility
  )
}

inverse_prices <- function(market, graph) {
  priced <- market$prices > 0L
  inverses <- function_nodes(graph, "power", market$prices[priced], market$open[priced], -1)
  replace(market$prices, priced, inverses)
}

market_in <- function(outcome, scope) {
  build <- scope$build
  graph <- build$graph
  goods <- goods_in(outcome, scope)
  one <- constant_node(graph, 1)
  open <- offered_slots(scope)
  prices <- price_nodes(goods, scope, open)
  budget <- budget_in(outcome, scope)
  note_faults(build, list(prices$fault, budget$negative, budget$fault))
  slots <- lapply(seq_along(open), function(slot) {
    place <- slot_place(scope, slot, open[slot])
    price <- prices$nodes[slot]
    appeal <- scope$utilities[slot]
    if (price > 0L) {
      appeal <- pair_sums(graph, appeal, function_node(graph, "log", price, open[slot]), -1)
    }
    gamma <- if (slot == goods$outside) one else part_node(goods$gamma[[slot]], place)
    rate <- function_of_form("power", satiation_form(goods, slot, place), place, -1)
    list(appeal = appeal, shift = product_node(graph, gamma, price), rate = rate)
  })
  new_market(
    function_of_form("power", scale_form_of(outcome, scope), new_place(scope), -1), budget$node,
    field_of(slots, "appeal"), field_of(slots, "shift"), field_of(slots, "rate"),
    replace(open, open == 0L, one), prices$nodes, goods$outside
  )
}

# Its `node`, and its faults. Observed spending is that before any change.
budget_in <- function(outcome, scope) {
  graph <- scope$build$graph
  if (lacks_budget(outcome)) {
    return(in_baseline(scope, function(scope) observed_spending(outcome, scope)))
  }
  node <- budget_node(budget_to_spend(outcome), scope)
  is_wrong <- function_node(graph, "equals", function_node(graph, "is_positive", node))
  list(node = node, fault = new_fault(is_wrong, function(where, ...) {
    abort("budget", "The budget is not positive in {where}.",
      i = "Correct it, or leave out those rows."
    )
  }))
}

# It counts a good that new data have since made unavailable.
observed_spending <- function(outcome, scope) {
  graph <- scope$build$graph
  goods <- goods_in(outcome, scope)
  given <- masked_nodes(graph, read_quantities(outcome, goods, scope)$nodes, listed_slots(scope))
  consumed <- function_nodes(graph, "is_positive", given)
  prices <- price_nodes(goods, scope, consumed)
  list(
    node = graph$add("sum", masked_nodes(graph, given, consumed), prices$nodes),
    negative = negative_fault(masked_nodes(graph, given, scope$build$available), graph),
    fault = nothing_fault(graph$add("sum", consumed), new_place(scope))
  )
}

demand_nodes <- function(graph, measure, keys, inputs, n_results, outside, n_draws) {
  demand <- graph$add("demand", c(keys, inputs),
    index = demand_measures[[measure]] + 1L, slot = outside, constant = n_draws
  )
  results <- seq_len(n_results)
  graph$add("demand_result", rep(demand, n_results), n_terms = rep(1L, n_results), index = results)
}

# The errors are keyed as a person's draws are, and differ between the draws of tastes.
mean_demand <- function(measure, markets, outcome, scope) {
  build <- scope$build
  graph <- build$graph
  asked <- outcome$options$draws
  dimensions <- names(c(build$dimensions, build$situation_dimensions))
  draws <- vapply(dimensions, function(name) part_node(as.name(name), new_place(scope)), 0L)
  keys <- c(
    unit_key_node(build), constant_node(graph, asked$seed %||% 1),
    graph$add("sum", c(0L, draws), weight = sqrt(c(0, seq_along(draws) + 1)))
  )
  n_draws <- ceiling((asked$n %||% if (length(draws)) 4096 else 1024) / count_taste_draws(build))
  demand_nodes(
    graph, measure, keys, unlist(lapply(markets, market_inputs)),
    if (length(markets) > 1) 1L else build$layout$n_slots, markets[[1]]$outside, n_draws
  )
}

# Those that a situation's forecast averages over, of a person and within the situation.
count_taste_draws <- function(build) {
  spec <- build$spec
  n_inner <- length(build$situation_dimensions)
  is_population <- is.null(build$observed)
  outer <- if (!is_population && is_anchored(spec$draws)) {
    spec$draws$plan[["n"]]
  } else {
    forecast_draws(describe_draws(spec$draws, build$dimensions), n_inner)[["n"]]
  }
  has_outer <- !is.null(outer)
  inner <- if (n_inner > 0) {
    forecast_inner_points(spec$inner, n_inner, has_outer, is_population)
  }
  prod(outer, inner)
}

unit_key_node <- function(build) {
  remember(build$graph$shared, "unit keys", {
    layout <- build$layout
    keys <- if (is.null(layout$persons)) {
      (build$frame$offset %||% 0) + seq_len(layout$n_situations)
    } else {
      id_keys(layout$persons$ids)[group_of_members(layout$persons)]
    }
    by_row <- as.double(keys)[group_of_members(layout$rows, layout$n_situations)]
    slot_columns(new_vector(quote(.unit), by_row, build), 0L, build)
  })
}

# The gain from the baseline to the frame, in money. The equivalent variation is the loss on the
# way back. `withdrawn` counts the goods that are taken away on the way that is valued.
compensation_node <- function(outcome, place, variation) {
  scope <- place$scope
  graph <- scope$build$graph
  markets <- list(
    in_baseline(scope, function(scope) market_in(outcome, scope), with_utilities = TRUE),
    market_in(outcome, scope)
  )
  is_equivalent <- variation == "equivalent"
  if (is_equivalent) {
    markets <- rev(markets)
  }
  is_lost <- function_nodes(
    graph, "is_positive", pair_sums(graph, markets[[1]]$open, markets[[2]]$open, -1)
  )
  gain <- mean_demand("compensation", markets, outcome, scope)
  list(
    gain = scaled_nodes(graph, gain, 0L, if (is_equivalent) -1 else 1),
    withdrawn = graph$add("sum", is_lost)
  )
}

demand_simulation <- function() {
  new_forecast(function(outcome, place) {
    graph <- place$scope$build$graph
    market <- market_in(outcome, place$scope)
    inverses <- inverse_prices(market, graph)
    c(replace(inverses, inverses == 0L, constant_node(graph, 1)), market_inputs(market))
  }, sample_quantities, reads_answers = lacks_budget)
}

sample_quantities <- function(values, outcome, compiled) {
  layout <- compiled$layout
  slots <- seq_len(layout$n_slots)
  errors <- matrix(-log(stats::rexp(nrow(values) * layout$n_slots)), nrow(values))
  outside <- outside_slot(outcome$options$outside, names(layout$codes), compiled$spec$model)
  spending <- spending_given(values[, -slots, drop = FALSE], errors, outside, compiled$core$machine)
  check_finite_outputs(spending, compiled)
  columns_by_alternative(spending * values[, slots, drop = FALSE], outcome, layout)
}

# For a matrix of situations by market_inputs(), and one of standard Gumbel errors.
spending_given <- function(inputs, errors, outside, machine) {
  appeals <- 3 + 4 * (seq_len(ncol(errors)) - 1)
  inputs[, appeals] <- inputs[, appeals] + inputs[, 1] * errors
  inputs[, 1] <- pmin(inputs[, 1], 0) # no further errors; a negative spread stays out of range
  graph <- new_graph()
  columns <- seq_len(ncol(inputs))
  nodes <- graph$add("column", n_terms = 0L * columns, index = columns)
  keys <- rep(constant_node(graph, 0), 3)
  outputs <- demand_nodes(graph, "spending", keys, nodes, ncol(errors), outside, 1)
  build <- list(
    layout = new_layout(nrow(inputs), NULL, ncol(errors)), frame = new_frame(list(), nrow(inputs)),
    vectors = lapply(columns, function(j) inputs[, j]), machine = machine
  )
  described <- c(graph$describe(), list(n_parameters = 0L, n_dimensions = 0L, n_inner = 0L))
  .Call(
    C_expectations, describe_core(build, described, describe_roots(outputs = outputs)), numeric()
  )
}
