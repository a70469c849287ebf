#' Simulate choices
#'
#' Draws choices from a fit, or from a model with given parameters. Each person's class and random
#' coefficients are drawn once for all their situations. Indicators are not simulated.
#'
#' @param object A fit from [snm_fit()], or a model from [snm_model()].
#' @param nsim The number of simulations.
#' @param seed If given, it is passed to [set.seed()], and R's earlier state is restored afterwards.
#' @param newdata,data The situations, which need no choice column. By default, the rows of the fit.
#' @param par A named vector with a value for every parameter that is not fixed.
#' @param panel `~ column` with the person.
#' @param ... Not used.
#' @return A data frame with columns `sim_1`, `sim_2`, ... and a row for each row of the data. It
#'   holds the chosen alternative's code for wide data, and `TRUE` in the chosen rows of long data.
#' @examples
#' model <- snm_model(list(bus = ~ b * fare, walk = ~asc), ~mode)
#' trips <- data.frame(fare = runif(1000, 0, 4))
#' trips$mode <- simulate(model, seed = 1, data = trips, par = c(b = -1, asc = -2))$sim_1
#' snm_fit(model, trips)
#' @importFrom stats simulate
#' @export
simulate.snm_fit <- function(object, nsim = 1, seed = NULL, newdata = NULL, ...) {
  object <- check_fit(object)
  check_no_dots(...)
  simulate_answers(predictor(object, frame_for(object, newdata)), object$coefficients, nsim, seed)
}

#' @rdname simulate.snm_fit
#' @export
simulate.snm_model <- function(object, nsim = 1, seed = NULL, data, par, panel = NULL, ...) {
  if (missing(data) || missing(par)) {
    abort("argument", "To simulate from a model, give `data` and `par`.")
  }
  check_no_dots(...)
  par <- check_values(par, "par")
  both <- intersect(names(par), names(object$fixed))
  overruled <- both[par[both] != object$fixed[both]]
  if (length(overruled)) {
    abort("name", "The model fixes {name_list(overruled)} at another value than `par` gives.")
  }
  spec <- read_spec(draft_spec(object, panel, NULL, snm_draws(1), names(par)))
  table <- as_table(data)
  spec <- revise(assign_roles(spec, names(table)), is_partial = TRUE)
  frame <- take_columns(table, needed_columns(spec, list(spec$panel), with_choice = FALSE))
  spec$model$indicators <- list()
  compiled <- compile_outputs(
    freeze_spec(spec, frame), frame, choose_machine(), forecast_of(spec$model, "probability")$nodes
  )
  lacking <- setdiff(compiled$parameters$names, names(par))
  if (length(lacking)) {
    abort("name", "`par` has no value for {name_list(lacking)}.")
  }
  if (!length(object$indicators)) {
    free <- compiled$parameters$names
    check_parameter_names(names(par), "par", c(free, names(object$fixed)), free)
  }
  simulate_answers(compiled, par[compiled$parameters$names], nsim, seed)
}

simulate_answers <- function(compiled, x, nsim, seed) {
  check_count(nsim, "nsim")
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
  simulate <- kind_of(compiled$spec$model$choice)$simulate
  columns <- lapply(seq_len(nsim), function(i) {
    simulate(simulated_probabilities(compiled, x), compiled$layout)
  })
  list2DF(stats::setNames(columns, paste0("sim_", seq_len(nsim))))
}

# The probabilities, given one random draw and one random class for each person.
simulated_probabilities <- function(compiled, x) {
  if (!is.null(compiled$core$draws)) {
    draws <- snm_draws(1, "random", sample.int(.Machine$integer.max, 1))
    compiled$core$draws <- describe_draws(draws, draw_dimensions(compiled$spec$model))
  }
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
  outputs <- matrix(compiled$core$roots$outputs + 1L, layout$n_slots)
  Reduce(`+`, lapply(seq_len(ncol(outputs)), function(k) given(outputs[, k]) * (class == k)))
}
