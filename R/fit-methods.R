#' The optimizers
#'
#' Every method can be used in [snm_fit()], and all except `"bhhh"` in [snm_optimize()]. All of them
#' respect bounds.
#'
#' | `method` | What it is | Use it |
#' |---|---|---|
#' | `"adaptive"` | Trust-region Newton on a growing sample | for any fit that you will publish |
#' | `"newton"` | Newton's method, damped if need be | as a baseline |
#' | `"bhhh"` | Newton with the scores' outer product | to compare with other software |
#' | `"bfgs"`, `"sr1"` | Quasi-Newton methods | where the Hessian is expensive |
#' | `"lbfgs"` | Limited-memory BFGS | for functions of very many variables |
#' | `"optiq"` | Gradient flow, settling variables in turn | to study that method |
#' | `"gd"` | Gradient descent | as a baseline |
#' | `"waypoint"` | Gradient descent with waypoint averaging | for rough or constrained functions |
#' | `"snm"` | The Stochastic Newton Method | for a quick, rough estimate |
#' | `"snm_memory"` | The same, remembering earlier Hessians | for a close estimate in two epochs |
#' | `"sgd"`, `"adagrad"` | Stochastic gradient descent, Adagrad | as baselines |
#' | `"res_bfgs"` | Regularised stochastic BFGS | as a baseline |
#'
#' The last four rows take batches of `batch_size` units, which follow [set.seed()], and stop after
#' `epochs`. They report how far from the optimum they ended, and `finish = TRUE` completes the fit.
#' The others use the whole data until they converge.
#'
#' The default line search is `snm_armijo()`; for `"lbfgs"` it is `snm_wolfe()`, and for batch
#' methods without memory `snm_armijo(c1 = 0.45)`. `"adaptive"` and `"waypoint"` have none.
#'
#' @section The default method:
#' `"adaptive"` takes trust-region Newton steps on a sequence of samples, each with four times the
#' units or the draws of the one before, and ends on all the data. Convergence and standard errors
#' always come from the full data. The method is deterministic. It is the only one that runs a
#' multistart by default (see [snm_fit()]), and that uses adaptive draws from the beginning (see
#' [snm_draws()]). `vignette("methods")` describes it.
#'
#' @section Changes from the papers:
#' * **SNM** takes a Newton step if the batch's Hessian is definite, where the paper asks only that
#'   it be non-singular: outside the logit, an indefinite one can lead the wrong way. The line
#'   search applies to both kinds of step.
#' * **RES** takes the change of the loss's gradient on one batch, and skips an update without
#'   positive curvature.
#' * **BFGS** uses the standard update of the inverse, and skips one without positive curvature.
#'   `"lbfgs"` is the two-loop recursion and holds no matrix. The Wolfe search brackets a step,
#'   since shrinking alone cannot meet the curvature condition.
#' * **OptiQ** as printed diverges. We restore two minus signs; take time constants from the Schur
#'   complement, so that they allow for the quiescent variables' motion; choose among the positive
#'   ones; admit ties; and make a variable quiescent after its step, not before. We also add three
#'   things. A variable with a bad Cholesky pivot is released. A Newton correction removes the drift
#'   in the quiescent gradient, in place of the paper's release test, which frees nearly all of
#'   them. And a line search guards each step, unless `line_search = "none"`. Once every variable is
#'   quiescent, the method is damped Newton.
#' * **Waypoint averaging** divides the sum of waypoints by `k`, and returns the best point seen,
#'   since its loss may rise. The paper has no stopping rule; ours is that of every method.
#'
#' @references
#' Lederrey, Lurkin and Bierlaire (2018). SNM: Stochastic Newton Method for optimization of discrete
#' choice models.
#'
#' Agarwal, Pileggi and Rohrer (2024). Second-order optimization via quiescence.
#'
#' Papari, Bunte and Biehl (2011). Waypoint averaging and step size control in learning by gradient
#' descent.
#' @seealso `vignette("stochastic-newton")`, `vignette("optiq")` and `vignette("waypoint")` repeat
#'   the papers' experiments.
#' @examples
#' model <- snm_model(~ b_price * price + b * brand, ~choice,
#'   situation = ~obsID, alternative = ~brand
#' )
#' snm_fit(model, yogurt, method = "bfgs")
#' snm_fit(model, yogurt, method = "snm_memory", control = snm_control(epochs = 2))
#' @name snm_methods
NULL

# The distance from a likelihood's optimum, in standard errors, at which a run has converged.
likelihood_tolerance <- 1e-4

# For each method, the settings that it takes, with their defaults.
method_defaults <- local({
  search <- list(epochs = Inf, line_search = snm_armijo(), max_iterations = 2000L)
  slow <- replace(search, "max_iterations", 100000L)
  batches <- c(slow, list(batch_size = 100L))
  # A step that merely improves its batch often overshoots the others. A full Newton step gains
  # half its slope, so it still passes.
  cautious <- replace(batches, "line_search", list(snm_armijo(c1 = 0.45)))
  secant <- c(search, list(start_from_hessian = FALSE))
  list(
    adaptive = list(max_iterations = 500L),
    snm = replace(cautious, "batch_size", 1000L),
    snm_memory = c(batches, list(power = 1)),
    newton = search,
    bhhh = search,
    bfgs = secant,
    lbfgs = c(
      replace(search, c("line_search", "max_iterations"), list(snm_wolfe(), 10000L)),
      list(memory = 10L)
    ),
    sr1 = secant,
    res_bfgs = c(cautious, list(gamma = 1, delta = 0.2)),
    gd = slow,
    sgd = cautious,
    adagrad = cautious,
    optiq = c(search, list(tie_tolerance = 1e-8)),
    waypoint = list(
      epochs = Inf, max_iterations = 100000L, k = 3L, r = 2 / 3, q = 1, step = 0.1, groups = NULL,
      normalise = NULL
    )
  )
})

# The core reads every setting, whatever the method.
all_defaults <- local({
  settings <- do.call(c, unname(method_defaults))
  settings[!duplicated(names(settings))]
})

takes_setting <- function(method, setting) setting %in% names(method_defaults[[method]])

check_method <- function(method, control) {
  check_option(method, "method", names(method_defaults))
  for (setting in names(control)[names(control) %in% names(all_defaults)]) {
    if (!takes_setting(method, setting)) {
      takers <- Filter(function(other) takes_setting(other, setting), names(method_defaults))
      abort("setting", "The method \"{method}\" does not take `{setting}`.",
        i = "Leave it out, or use {first_few(dQuote(takers, FALSE), Inf)}."
      )
    }
  }
}

method_settings <- function(method, control, n_parameters, n_units, is_likelihood) {
  settings <- all_defaults
  defaults <- method_defaults[[if (method == "full_batch") "adaptive" else method]]
  settings[names(defaults)] <- defaults
  settings$tolerance <- if (is_likelihood) likelihood_tolerance else 1e-6
  if (is_likelihood) {
    settings$tie_tolerance <- 1
  }
  settings[names(control)] <- control
  if (is.null(defaults$batch_size)) {
    settings$batch_size <- as.integer(n_units)
  } else if (is_likelihood || n_units > 1) {
    settings$epochs <- control$epochs %||% 10
    settings$max_iterations <- control$max_iterations %||% .Machine$integer.max
  }
  if (!is.list(settings$line_search)) {
    settings$line_search <- new_line_search(0L)
  }
  settings[c("groups", "step")] <- waypoint_groups(
    settings$groups %||% rep(1L, n_parameters), settings$step, n_parameters
  )
  settings$method <- method
  settings
}

waypoint_groups <- function(groups, step, n_parameters) {
  n_groups <- max(groups, 1)
  if (length(groups) != n_parameters || n_groups > max(n_parameters, 1) ||
    !length(step) %in% c(1, n_groups)) {
    abort(
      "setting",
      "`groups` needs a group for each of the {n_parameters} parameters, and `step` one length for
      all groups or for each."
    )
  }
  list(as.integer(groups) - 1L, rep_len(as.double(step), n_groups))
}
