#' Simulate choices and other outcomes
#'
#' Draws answers from a fit, or from a model with given parameters. Each person's class and random
#' coefficients are drawn once for all their situations.
#'
#' @param object A fit from [snm_fit()], or a model from [snm_model()].
#' @param nsim The number of simulations.
#' @param seed If given, it is passed to [set.seed()], and R's earlier state is restored afterwards.
#'   Do not reuse the seed that drew the data: the same numbers would then decide the answers.
#' @param newdata,data The situations, which need no choice column. By default, the rows of the fit.
#' @param par A named vector with a value for every parameter that is not fixed.
#' @param panel `~ column` with the person.
#' @param outcome The names of the outcomes and indicators to draw together, with `"choice"` for the
#'   choice. By default the choice and the `outcomes`, or the indicators if there is nothing else.
#'   An [snm_loglik()] cannot be drawn from.
#' @inheritParams predict.snm_fit
#' @param ... Not used.
#' @return A data frame with columns `sim_1`, `sim_2`, ... and a row for each row of the data. It
#'   holds the chosen alternative's code for wide data, and `TRUE` in the chosen rows of long data.
#'   Where the answers fill several columns, each `sim_` is itself a data frame of those, so that
#'   `data[names(sims$sim_1)] <- sims$sim_1` puts them in place.
#' @examples
#' model <- snm_model(list(bus = ~ b * fare, walk = ~asc), ~mode)
#' trips <- data.frame(fare = seq(0, 4, length.out = 1000))
#' trips$mode <- simulate(model, data = trips, par = c(b = -1, asc = -2))$sim_1
#' snm_fit(model, trips)
#' @importFrom stats simulate
#' @export
simulate.snm_fit <- function(object, nsim = 1, seed = NULL, newdata = NULL, ..., outcome = NULL,
                             budget = NULL) {
  object <- settled_on(as_estimates(object, with_errors = FALSE), newdata)
  check_no_dots(...)
  object$spec <- with_demand_settings(object$spec, budget)
  positions <- simulated_outcomes(object$spec$model, outcome)
  object <- focus_on(object, positions, simulations_of(object$spec$model)[positions])
  frame <- frame_for(object, newdata)
  spec <- with_open_market(spec_on(object, frame), frame)
  simulator <- new_simulator(spec, frame, fit_machine(object))
  simulate_answers(simulator, object$coefficients, nsim, seed)
}

#' @export
simulate.snm_estimates <- simulate.snm_fit

#' @rdname simulate.snm_fit
#' @export
simulate.snm_model <- function(object, nsim = 1, seed = NULL, data, par, panel = NULL, ...,
                               outcome = NULL, budget = NULL) {
  if (missing(data) || missing(par)) {
    abort("argument", "To simulate from a model, give `data` and `par`.")
  }
  check_no_dots(...)
  par <- without_fixed(check_values(par, "par"), object$fixed)
  spec <- read_spec(draft_spec(object, panel, NULL, snm_draws(1), names(par)))
  table <- as_table(data)
  spec <- revise(assign_roles(spec, names(table), categorical_names(table)), is_partial = TRUE)
  spec <- with_demand_settings(spec, budget)
  positions <- simulated_outcomes(spec$model, outcome)
  is_all <- length(positions) == length(model_outcomes(spec$model))
  spec$model <- keep_outcomes(spec$model, positions)
  spec <- focus_on(list(spec = spec), seq_along(positions), simulations_of(spec$model))$spec
  check_spending_at_hand(spec, names(table))
  frame <- take_columns(table, needed_columns(spec, list(spec$panel), with_choice = FALSE))
  simulator <- new_simulator(freeze_spec(spec, frame), frame, choose_machine())
  compiled <- simulator$compiled
  check_par_covers(compiled$parameters$names, par)
  if (is_all) {
    free <- compiled$parameters$names
    check_parameter_names(names(par), "par", c(free, names(object$fixed)), free)
  }
  simulate_answers(simulator, par[compiled$parameters$names], nsim, seed)
}

simulations_of <- function(model) {
  lapply(model_outcomes(model), function(outcome) kind_of(outcome)$simulation)
}

# Their positions among model_outcomes().
simulated_outcomes <- function(model, names) {
  is_possible <- lengths(simulations_of(model)) > 0
  levels <- outcome_levels(model)[is_possible]
  positions <- if (is.null(names)) {
    which(is_possible)[levels == levels[1]]
  } else {
    sort(unique(find_outcomes(model, names)))
  }
  if (!length(positions) || !all(is_possible[positions])) {
    abort("unsupported", "Answers cannot be drawn from a likelihood that you wrote.",
      i = "Draw them in R, from the process that it describes."
    )
  }
  unname(positions)
}

# The `compiled` outputs of the spec's focus, and the position of the outcome that `owns` each.
new_simulator <- function(spec, frame, machine) {
  positions <- spec$focus$positions
  outputs <- Map(forecast_outputs, simulations_of(spec$model)[positions], positions)
  owners <- NULL
  compiled <- compile_outputs(spec, frame, machine, function(scope) {
    nodes <- lapply(outputs, function(output) output(scope))
    owners <<- rep(positions, vapply(nodes, function(x) sum(output_widths(scope$build, x)), 0))
    unlist(nodes, use.names = FALSE)
  })
  list(compiled = compiled, owners = owners)
}

# The columns of one outcome's answers, with a value for each row.
sample_outcome <- function(position, values, compiled) {
  model <- compiled$spec$model
  layout <- compiled$layout
  outcome <- model_outcomes(model)[[position]]
  sample <- function(values) kind_of(outcome)$simulation$shape(values, outcome, compiled)
  if (position == 1 && !is.null(model$choice)) {
    return(sample(values))
  }
  owner <- group_of_members(layout$rows, layout$n_situations)
  if (outcome_levels(model)[position] == "person" && !is.null(layout$persons)) {
    values <- values[first_members(layout$persons), , drop = FALSE]
    owner <- group_of_members(layout$persons)[owner]
  }
  lapply(sample(values), `[`, owner)
}

simulate_answers <- function(simulator, x, nsim, seed) {
  check_memory(
    check_count(nsim, "nsim", most = most_repetitions) * as.double(simulator$compiled$frame$n_rows),
    "That `nsim`", "Run fewer simulations at a time."
  )
  if (!is.null(seed)) {
    saved <- get0(".Random.seed", globalenv(), inherits = FALSE)
    on.exit(
      if (is.null(saved)) {
        rm(".Random.seed", envir = globalenv())
      } else {
        assign(".Random.seed", saved, globalenv())
      }
    )
    set.seed(seed)
  }
  compiled <- simulator$compiled
  columns <- lapply(seq_len(nsim), function(i) {
    values <- simulated_outputs(compiled, x)
    answers <- do.call(c, lapply(unique(simulator$owners), function(position) {
      sample_outcome(position, values[, simulator$owners == position, drop = FALSE], compiled)
    }))
    if (length(answers) == 1) answers[[1]] else list2DF(answers)
  })
  structure(
    columns,
    names = paste0("sim_", seq_len(nsim)), class = "data.frame",
    row.names = .set_row_names(compiled$frame$n_rows)
  )
}

# The outputs, given one random draw and one random class for each person.
simulated_outputs <- function(compiled, x) {
  if (!is.null(compiled$core$draws)) {
    draws <- snm_draws(1, "random", sample.int(.Machine$integer.max, 1))
    compiled$core$draws <- describe_draws(draws, draw_dimensions(compiled$spec$model))
  }
  compiled$core <- with_random_inner(compiled$core)
  if (is.null(compiled$class_shares)) {
    return(expectations(compiled, x))
  }
  given <- function(outputs) {
    compiled$core$roots <- describe_roots(outputs = outputs)
    expectations(compiled, x)
  }
  layout <- compiled$layout
  firsts <- if (is.null(layout$persons)) {
    seq_len(layout$n_situations)
  } else {
    first_members(layout$persons)
  }
  class <- sample_columns(
    given(compiled$class_shares)[firsts, , drop = FALSE]
  )[group_of_members(layout$persons, layout$n_situations)]
  outputs <- matrix(compiled$core$roots$outputs + 1L, ncol = length(compiled$class_shares))
  Reduce(`+`, lapply(seq_len(ncol(outputs)), function(k) given(outputs[, k]) * (class == k)))
}
