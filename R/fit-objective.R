#' The log-likelihood and its derivatives on any rows
#'
#' Gives a model's log-likelihood, gradient and exact Hessian as R functions, each a mean over a
#' subset of rows. On a random batch, `hessian()` is the stochastic Hessian of the Stochastic Newton
#' Method.
#'
#' @inheritParams snm_fit
#' @param data A data frame, or a file's path.
#' @return A list with `start`, `n` and the functions `loglik(par, rows)`, `gradient(par, rows)` and
#'   `hessian(par, rows)`. `rows` are numbers from 1 to `n`, by default all of them. They count the
#'   situations that `subset` keeps, or the persons of a panel, in order of first appearance. A mean
#'   is the weighted sum divided by the number of `rows`. A named `par` may be in any order.
#' @examples
#' objective <- snm_objective(choice ~ price + feat, yogurt,
#'   situation = ~obsID, alternative = ~brand
#' )
#' objective$loglik(objective$start)
#' objective$hessian(objective$start, rows = 1:100)
#' @export
snm_objective <- function(model, data, subset, weights,
                          na.action = na.fail, # nolint: object_name_linter.
                          panel = NULL, cluster = NULL, start = NULL, draws = snm_draws(),
                          control = snm_control(), ...) {
  refuse_shards(data, "snm_objective")
  start <- as_start(start)
  selection <- new_selection(
    if (!missing(subset)) substitute(subset), if (!missing(weights)) substitute(weights),
    parent.frame(), omits_missing(na.action)
  )
  draft <- draft_spec(model, panel, cluster, draws, start_names(start))
  control <- as_control(control)
  problem <- open_problem(draft, data, selection, control, list(...))
  refuse_absorbed(problem, "snm_objective")
  problem <- with_rivals_ordered(problem)
  parameters <- with_start(problem$parameters, start)
  objective_functions(
    objective_of(revise(problem, weight_scale = 1)),
    stats::setNames(parameters$start, parameters$names), control
  )
}

objective_functions <- function(core, start, control) {
  force(control)
  n <- core$data$n_units
  mean_of <- function(what) {
    function(par = start, rows = NULL) {
      if (!is.null(rows) && (!length(rows) || !are_row_numbers(rows, n))) {
        abort("argument", "`rows` must be whole numbers from 1 to {n}.")
      }
      core$machine <- choose_machine(control)
      sums <- evaluate_objective(
        core, in_order(par, names(start)), what, if (!is.null(rows)) as.integer(rows)
      )
      mean <- -sums[[what]] / if (is.null(rows)) n else length(rows)
      switch(what,
        value = mean,
        gradient = stats::setNames(mean, names(start)),
        hessian = with_names(mean, names(start))
      )
    }
  }
  list(
    start = start, n = n, loglik = mean_of("value"), gradient = mean_of("gradient"),
    hessian = mean_of("hessian")
  )
}

in_order <- function(par, names) {
  if (!is.numeric(par) || length(par) != length(names) ||
    !(is.null(names(par)) || setequal(names(par), names))) {
    abort("argument", "The parameters must be {length(names)} number{?s}, for {name_list(names)}.")
  }
  as.double(if (is.null(names(par))) par else par[match(names, names(par))])
}
