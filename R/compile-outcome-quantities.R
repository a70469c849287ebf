#' Quantities of several goods (MDCEV)
#'
#' Use this as the `choice` of [snm_model()] for Bhat's multiple discrete-continuous extreme value
#' model. A person spends a budget on the alternatives, or goods, so as to maximise the sum of
#' `gamma / alpha * exp(psi + error / scale) * ((x / gamma + 1)^alpha -
#' 1)`. The model's `utilities` are the `psi`, and the errors are standard Gumbel. An outside good
#' has `(x^alpha - 1) / alpha` times its `exp(psi + error / scale)`. At `alpha = 0` these are logs.
#'
#' The likelihood is the density of the amounts, times the price of the one that the budget implies.
#' It has the term `(M - 1)!` for `M` goods consumed, as in apollo and rmdcev. Biogeme leaves that
#' term out. There is no null model.
#'
#' @section Parameters:
#' A bare name in `gamma` or `scale` is kept positive, and one in `alpha` lies from 0 to 0.9999.
#' `lower` and `upper` override that: `lower = c(alpha = -Inf)` allows stronger satiation. A gamma
#' starts near the typical amount consumed, an alpha at 0.5, and the scale at 1. The constant of an
#' expression is started so as to give the same value, unless `start` says otherwise. Write it so
#' that it stays in range, as `~ exp(g + g_age * age)` or `~ plogis(a)` do. Several parameters
#' inside a function must be declared; `lower = c(g = -Inf)` does that and keeps the default start.
#'
#' `gamma` in `start` or `fixed` stands for every default `gamma_<good>`. The fit warns of a good
#' that nobody consumes, a gamma and an alpha that are not separately identified, a gamma or an
#' alpha at its limit, and a scale that is not identified.
#'
#' @section Forecasts:
#' [predict()][predict.snm_fit()] gives the expected `"quantity"`, `"spending"` or `"share"` of the
#' budget, the `"probability"` of consuming each good, or psi as `"utility"`. Each is a mean over
#' draws of the errors, and every draw spends the whole budget. [simulate()][simulate.snm_fit],
#' [snm_shares()], [snm_surplus()] and [snm_elasticities()] work from the same demand.
#'
#' Without a `budget`, here or in the forecast, it is each situation's observed spending. New data
#' then need the quantities, which are valued at the new data's prices. A `scenario` or an
#' elasticity keeps the spending as it was before the change.
#'
#' @section The outside good:
#' Its price is 1, unless a list names it or its row of long data has another. With a `budget`, its
#' quantity may be implied as the rest of the budget: leave it out of `quantities` on wide data, or
#' on long data give it no rows and name it as the model's `opt_out`.
#'
#' @param quantities On long data, one formula. On wide data, a list of formulas that is named by
#'   the goods. On the left of a formula, the columns here and in `price` and `budget` may be bare.
#' @param gamma,alpha,price One formula or number, or a list of them by good. A good that `gamma`
#'   leaves out has a parameter `gamma_<good>`, and one that `alpha` leaves out has 0. Prices depend
#'   on the data alone.
#' @param scale A formula or number: the inverse of the errors' scale.
#' @param outside The name of the good that everyone consumes, if there is one. It has no gamma.
#' @param budget A formula or number: what each situation spends in all.
#' @return A list for the `choice` of [snm_model()].
#' @seealso `vignette("quantities")`
#' @examples
#' fit <- snm_fit(
#'   snm_quantities(days, price = price, budget = income, outside = "other", scale = ~mu) ~ 1,
#'   recreation,
#'   subset = id <= 300, situation = ~id, alternative = ~activity, opt_out = "other"
#' )
#' head(predict(fit, draws = 128))
#' dearer <- list(price = ~ price + 10 * (activity == "golf"))
#' snm_surplus(fit, dearer, draws = 128)
#' @export
snm_quantities <- function(
  quantities, gamma = NULL, alpha = 0, price = 1, scale = 1, outside = NULL, budget = NULL
) {
  if (missing(quantities)) {
    abort("model", "`snm_quantities()` needs `quantities`.")
  }
  if (is_number(outside)) {
    outside <- format(outside, scientific = FALSE, digits = 15)
  }
  if (!is.null(outside) && !is_string(outside)) {
    abort("model", "`outside` must name one good, as in `outside = \"home\"`.")
  }
  by_good <- lapply(list(gamma = gamma, alpha = alpha, price = price), as_formula_list)
  parts <- c(by_good, list(scale = scale), if (!is.null(budget)) list(budget = budget))
  if (is.list(scale) || is.list(budget)) {
    abort("model", "`scale` and `budget` are each one formula or number, for all the goods.")
  }
  as_choice(new_outcome("quantities", as_formula_list(quantities), parts, list(outside = outside)))
}

quantities_outcome <- function() {
  new_outcome_kind(
    noun = function(outcome) "MDCEV model", answer_arguments = c("quantities", "price", "budget"),
    observe = observe_quantities, log_likelihood = quantities_log_density, check = check_spending,
    forecasts = demand_forecasts(), simulation = demand_simulation(), surplus = compensation_node,
    targets = function(outcome) {
      parts <- outcome$parts
      list(gamma = rep(1, length(parts$gamma)), alpha = rep(0.5, length(parts$alpha)), scale = 1)
    },
    check_model = check_quantities_model, traps = quantities_traps, has_budget = TRUE,
    names_alternatives = function(outcome) {
      by_good <- outcome$parts[c("gamma", "alpha", "price")]
      !is.null(outcome$options$outside) || !all(vapply(by_good, is_shared, NA))
    },
    reference = function(outcome) outcome$options$outside,
    implied = function(outcome) if (!is.null(outcome$parts$budget)) outcome$options$outside
  )
}

check_quantities_model <- function(outcome, model) {
  if (length(model$nests)) {
    abort("unsupported", "Quantities cannot have nests.",
      x = "Their density holds only for errors that are independent between goods.",
      i = "For goods that are alike, add a shared term such as `s * draw(\"nest\")`."
    )
  }
  answers <- outcome$answers
  if (is.null(model$situation) && !is.null(outcome$parts$budget) && has_unique_names(answers)) {
    answers[setdiff(outcome$options$outside, names(answers))] <- list(0)
  }
  if (!is.null(model$codes)) {
    good_expressions(outcome, names(model$codes), model)
  }
  check_by_alternative(answers, model, "snm_quantities")
  is_in_range <- list(
    gamma = function(x) x > 0, alpha = function(x) x < 1, price = function(x) x > 0,
    scale = function(x) x > 0, budget = function(x) x > 0
  )
  for (part in names(outcome$parts)) {
    numbers <- unlist(Filter(is.numeric, c(outcome$parts[[part]])))
    wrong <- numbers[!is.finite(numbers) | !is_in_range[[part]](numbers)]
    if (length(wrong)) {
      abort("model",
        "`{part}` must be {if (part == 'alpha') 'below 1' else 'positive'}, not {first_few(wrong)}."
      )
    }
  }
}

observe_quantities <- function(outcome, place) {
  scope <- place$scope
  build <- scope$build
  graph <- build$graph
  goods <- goods_in(outcome, scope)
  prices <- price_nodes(goods, scope, build$available)
  read <- read_quantities(outcome, goods, scope)
  given <- masked_nodes(graph, read$nodes, place$mask)
  amounts <- masked_nodes(graph, given, build$available)
  budget <- if (!is.null(outcome$parts$budget)) budget_node(outcome$parts$budget, scope)
  if (read$is_implied) {
    rest <- rest_of_budget(budget, amounts, prices$nodes, goods$outside, build)
    counts <- product_node(graph, place$mask, build$available[goods$outside])
    amounts[goods$outside] <- masked_nodes(graph, rest, counts)
  }
  consumed <- function_nodes(graph, "is_positive", amounts)
  spending <- scaled_each(graph, amounts, prices$nodes)
  count <- graph$add("sum", consumed)
  faults <- find_faults(graph, list(
    prices$fault,
    negative_fault(masked_nodes(graph, given, build$available), graph),
    unavailable_fault(function_nodes(graph, "is_positive", given), "consumed", build),
    outside_fault(consumed, goods, read$is_implied, place), nothing_fault(count, place)
  ))
  defaults <- satiation_defaults(outcome, goods, read$entries, scope)
  new_observed(amounts,
    picked = consumed, log_count = NA_integer_, faults = faults,
    starts = c(defaults$start, constant_starts(outcome, goods, read, scope)),
    bounds = defaults[c("lower", "upper")],
    own = list(
      spending = spending, count = count, prices = prices$nodes,
      mismatch = if (!is.null(budget)) budget_mismatch(graph, spending, budget)
    )
  )
}

rest_of_budget <- function(budget, amounts, prices, outside, build) {
  graph <- build$graph
  spent <- graph$add("sum", amounts, prices)
  rest <- product_node(
    graph, pair_sums(graph, budget, spent, -1), reciprocal_node(graph, prices[outside])
  )
  # A situation that has the good's row keeps its amount.
  if (build$is_long) {
    has_no_row <- function_node(graph, "equals", build$presence[outside])
    rest <- sum_node(graph, c(amounts[outside], masked_nodes(graph, rest, has_no_row)))
  }
  rest
}

outside_fault <- function(consumed, goods, is_implied, place) {
  if (goods$outside == 0L) {
    return(NULL)
  }
  name <- goods$names[goods$outside]
  graph <- place$scope$build$graph
  new_fault(pair_sums(graph, place$mask, consumed[goods$outside], -1), function(where, ...) {
    abort("choice", "The outside good `{name}` is not consumed in {where}.",
      x = if (is_implied) "The other goods take the whole budget there, or more.",
      i = "Everyone must have some of it. Correct the data, drop those rows with `subset`, or leave
      out `outside`."
    )
  })
}

budget_mismatch <- function(graph, spending, budget) {
  total <- graph$add("sum", spending)
  ends <- graph$add("sum", c(budget, budget), weight = c(0.99, 1.01), n_terms = c(1L, 1L))
  sum_node(graph, c(exceeds_node(graph, ends[1], total), exceeds_node(graph, total, ends[2])))
}

check_spending <- function(observed, compiled) {
  mismatch <- observed$own$mismatch
  if (!is.null(mismatch) && !compiled$spec$is_checked && total_of_node(compiled, mismatch) > 0) {
    situations <- which(values_of_nodes(compiled, mismatch) > 0)
    warn("budget",
      "The spending differs from the `budget` by more than 1% in
      {show_places(situations, compiled$layout, compiled$frame)}.",
      i = "The fit uses the spending, and forecasts the budget. For what is left over, add an
      `outside` good."
    )
  }
}

# With l = log(x / gamma + 1), V = psi - log p - (1 - alpha) l and f = (1 - alpha) / (x + gamma),
#   log L = sum(log f + mu V) + log sum(p / f) - M logsum(mu V) + (M - 1) log mu + log (M - 1)!,
# where the sums are over the M goods consumed. An outside good has l = log x and a gamma of 0.
quantities_log_density <- function(outcome, observed, place) {
  scope <- place$scope
  build <- scope$build
  graph <- build$graph
  goods <- goods_in(outcome, scope)
  own <- observed$own
  consumed <- observed$picked
  terms <- lapply(seq_along(consumed), function(slot) {
    good_terms(goods, slot, observed, scope)
  })
  values <- field_of(terms, "value")
  scale <- scale_form_of(outcome, scope)
  count <- own$count
  jacobian <- function_node(graph, "log", graph$add("sum", field_of(terms, "p_over_f")), count)
  constant <- log_factorial_node(graph, count, length(consumed))
  log_f <- graph$add("sum", field_of(terms, "log_f"), consumed)
  if (!identical(outcome$parts$scale, 1)) {
    values <- scaled_nodes(graph, values, form_node(graph, scale, 0L))
    log_scale <- function_of_form("log", scale, new_place(scope))
    constant <- graph$add("sum", c(constant, log_scale, log_scale), c(0L, count, 0L), c(1, 1, -1))
  }
  logit <- logit_node(graph, values, consumed, build$available, count)
  likelihood_nodes(graph$add("sum", c(logit, log_f, jacobian, constant)))
}

# One good's V, and its log f and p / f where it is consumed.
good_terms <- function(goods, slot, observed, scope) {
  graph <- scope$build$graph
  open <- scope$build$available[slot]
  place <- slot_place(scope, slot, open)
  taken <- revise(place, mask = observed$picked[slot])
  amount <- observed$answers[slot]
  price <- observed$own$prices[slot]
  gross <- observed$own$spending[slot] # the price times the amount, to which gamma is added
  if (slot == goods$outside) {
    logs <- function_node(graph, "log", amount, taken$mask)
  } else {
    gamma <- compile(goods$gamma[[slot]], place)
    ratio <- product_node(graph, amount, function_of_form("power", gamma, taken, -1))
    logs <- c(function_node(graph, "log1p", ratio), function_of_form("log", gamma, taken))
    cost <- if (price > 0L) masked_nodes(graph, price, taken$mask) else taken$mask
    gross <- graph$add("sum", c(gross, form_node(graph, gamma, open)), c(0L, cost))
  }
  log_f <- graph$add("sum", logs, weight = -1)
  satiation <- 0L
  if (!identical(goods$alpha[[slot]], 0)) {
    form <- satiation_form(goods, slot, place)
    satiation <- form_node(graph, form, open)
    log_f <- pair_sums(graph, log_f, function_of_form("log", form, taken))
    gross <- product_node(graph, gross, function_of_form("power", form, taken, -1))
  }
  log_price <- if (price > 0L) function_node(graph, "log", price, open)
  value <- graph$add(
    "sum", c(scope$utilities[slot], logs[1], log_price), c(0L, satiation, 0L * log_price),
    c(1, -1, rep(-1, length(log_price)))
  )
  list(value = value, log_f = log_f, p_over_f = gross)
}

# log (M - 1)!, for a count M of at most `most`.
log_factorial_node <- function(graph, count, most) {
  counts <- seq_len(most)
  is_count <- function_nodes(graph, "equals", rep(count, most), constant = counts)
  graph$add("sum", is_count, weight = lgamma(counts))
}
