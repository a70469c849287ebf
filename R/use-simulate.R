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
  check_no_dots(...)
  simulate_study(predictor(object, study_for(object, newdata)), object$coefficients, nsim, seed)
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
  request <- settle_request(list(model = object, panel = panel, draws = snm_draws(1)))
  table <- as_table(data)
  model <- request$model
  model$settled <- c(settle_roles(model, names(table), names(par)), list(partial = TRUE))
  frame <- new_frame(table, needed_columns(model, list(request$panel), with_choice = FALSE))
  model$indicators <- list()
  study <- list(
    model = freeze_model(model, frame), frame = frame, panel = request$panel, draws = request$draws
  )
  bound <- bind_outputs(study, choose_machine(), output_nodes$probability)
  lacking <- setdiff(bound$parameters$names, names(par))
  if (length(lacking)) {
    abort("name", "`par` has no value for {name_list(lacking)}.")
  }
  if (!length(object$indicators)) {
    check_parameter_names(
      names(par), "par", c(bound$parameters$names, names(model$fixed)), bound$parameters$names
    )
  }
  simulate_study(bound, par[bound$parameters$names], nsim, seed)
}

simulate_study <- function(bound, x, nsim, seed) {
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
  layout <- bound$layout
  columns <- lapply(seq_len(nsim), function(i) {
    slots <- sample_columns(simulated_probabilities(bound, x))
    if (is.null(layout$rows)) unname(layout$codes[slots]) else row_is_in_slot(slots, layout)
  })
  list2DF(stats::setNames(columns, paste0("sim_", seq_len(nsim))))
}

# One column for each row of a matrix of probabilities.
sample_columns <- function(probabilities) {
  left <- stats::runif(nrow(probabilities)) * rowSums(probabilities)
  picked <- rep(1L, nrow(probabilities))
  for (j in seq_len(ncol(probabilities) - 1)) {
    left <- left - probabilities[, j]
    picked <- picked + (left > 0)
  }
  picked
}

# The probabilities, given one random draw and one random class for each person.
simulated_probabilities <- function(bound, x) {
  if (!is.null(bound$problem$draws)) {
    draws <- snm_draws(1, "random", sample.int(.Machine$integer.max, 1))
    bound$problem$draws <- describe_draws(draws, draw_dimensions(bound$model))
  }
  if (is.null(bound$class_shares)) {
    return(expectations(bound, x))
  }
  given <- function(outputs) {
    bound$problem$roots <- describe_roots(outputs = outputs)
    expectations(bound, x)
  }
  layout <- bound$layout
  firsts <- if (is.null(layout$persons)) {
    seq_len(layout$n_situations)
  } else {
    first_members(layout$persons)
  }
  class <- sample_columns(
    given(bound$class_shares)[firsts, , drop = FALSE]
  )[group_of_members(layout$persons, layout$n_situations)]
  outputs <- matrix(bound$problem$roots$outputs + 1L, layout$n_slots)
  Reduce(`+`, lapply(seq_len(ncol(outputs)), function(k) given(outputs[, k]) * (class == k)))
}
