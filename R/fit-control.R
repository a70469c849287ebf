#' Settings of the optimizer
#'
#' The defaults need no tuning. [snm_methods] lists the settings that each method takes. Giving a
#' method a setting that it does not take is an error.
#'
#' @section Convergence:
#' With `g` and `H` the gradient and Hessian of the summed log-likelihood over the parameters that
#' are not at an active bound, the distance `sqrt(g' (-H)^-1 g)` is the most that any estimate can
#' be from the optimum, in standard errors. A fit has converged when `-H` is positive definite, the
#' distance is below `tolerance`, and no estimate is diverging. `vignette("methods")` has the
#' details. [snm_optimize()] tests the norm of the gradient instead.
#'
#' @param epochs The number of epochs, each of which draws as many units in batches as the data
#'   have. The default is 10 for batch methods. A full-batch method takes one step in each epoch,
#'   with no default limit.
#' @param batch_size The number of units in a batch: situations, or persons in a panel. The default
#'   is 1,000 for `"snm"` and 100 for the other batch methods. A larger number than the data have
#'   means all of them.
#' @param max_iterations The maximum number of iterations.
#' @param tolerance The distance that counts as converged: 1e-4, or 1e-6 in [snm_optimize()].
#'   For a panel's random coefficients, the default is a fraction of the simulation error.
#' @param line_search [snm_armijo()], [snm_wolfe()], or `"none"` for full steps.
#' @param scale Whether [snm_fit()] scales the parameters internally, as scaling the columns would.
#' @param finish Whether to complete a run that was cut short with exact Newton steps.
#' @param starts How many starting points to try. They are deterministic. If it is not given,
#'   `"adaptive"` runs a multistart where [snm_fit()] says so, and the other methods try one.
#' @param threads How many threads to use. The default is the environment variable
#'   `OMP_NUM_THREADS`. If that is not set, it is the number of available processors, limited by a
#'   container's quota, by the allocation of Slurm, Grid Engine, PBS or LSF, and by the option
#'   `mc.cores`. The default on a worker is 1. `OMP_THREAD_LIMIT` caps any number, and a forked
#'   process always uses 1. Results are identical for any number of threads.
#' @param simd The instruction set: `"auto"`, `"baseline"`, `"avx2"` or `"avx512"`. Results differ
#'   by rounding. Windows has no `"avx512"`. At first use each set is compared with the baseline,
#'   and one that differs is dropped with a message.
#' @param trace Whether the trace holds the parameters and the full-data value after each step,
#'   rather than the batch's. That work counts in neither `passes` nor `seconds`.
#' @param progress Whether to show progress after two seconds. By default, if R is interactive.
#' @param keep_data Whether the fit keeps the columns that it used.
#' @param checkpoint A file's path. The fit saves its work there after each start and after each
#'   step on the full data. If the file exists, the same call resumes from it, and gives the fit and
#'   the warnings that it would have given uninterrupted; `passes` counts only the new work. A file
#'   of another model or other data is an error. With other starts, bounds, priors or draws, the fit
#'   begins afresh.
#' @param start_from_hessian For `"bfgs"` and `"sr1"`: start from the Hessian, not the identity.
#' @param memory For `"lbfgs"`: the number of pairs kept (10).
#' @param gamma,delta For `"res_bfgs"`: the weight of the gradient in a step (1), and the lower
#'   bound on the curvature (0.2).
#' @param power For `"snm_memory"`: step `t` has weight `t^power` (1).
#' @param tie_tolerance For `"optiq"`: variables whose time constants are within this fraction of
#'   the smallest become quiescent together (1, or 1e-8 in [snm_optimize()]).
#' @param k,r,q For `"waypoint"`: the points in an average (3), and the factors on the step after
#'   averaging (2/3) and after a plain step (1).
#' @param step,groups For `"waypoint"`: the first step length of each group (0.1), and each
#'   parameter's group as a number from 1 (one group).
#' @param normalise For `"waypoint"`: a function that maps the parameters to their normal form.
#' @return A list for the `control` of [snm_fit()] or [snm_optimize()].
#' @examples
#' snm_fit(choice ~ price + feat, yogurt,
#'   situation = ~obsID, alternative = ~brand, method = "snm",
#'   control = snm_control(epochs = 2, batch_size = 1000, finish = TRUE)
#' )
#' @export
snm_control <- function(epochs = NULL, batch_size = NULL, max_iterations = NULL, tolerance = NULL,
                        line_search = NULL, scale = TRUE, finish = FALSE, starts = NULL,
                        threads = NULL, simd = "auto", trace = FALSE, progress = NULL,
                        keep_data = TRUE, checkpoint = NULL, start_from_hessian = NULL,
                        memory = NULL, gamma = NULL, delta = NULL, power = NULL,
                        tie_tolerance = NULL, k = NULL, r = NULL, q = NULL, step = NULL,
                        groups = NULL, normalise = NULL) {
  control <- mget(names(control_checks))
  control <- control[!vapply(control, is.null, NA)]
  for (name in names(control)) {
    control[[name]] <- control_checks[[name]](control[[name]], name)
  }
  structure(control, class = "snm_control")
}

control_checks <- list(
  epochs = check_between, batch_size = check_count, tolerance = check_between,
  starts = function(x, name) check_count(x, name, most = 1e5),
  scale = check_flag, finish = check_flag, trace = check_flag, progress = check_flag,
  keep_data = check_flag, start_from_hessian = check_flag,
  max_iterations = function(x, name) check_count(x, name, least = 0),
  threads = function(x, name) check_count(x, name, most = 256),
  memory = function(x, name) check_count(x, name, most = 1000),
  k = function(x, name) check_count(x, name, least = 2, most = 1000),
  r = function(x, name) check_between(x, name, 0, 1),
  simd = function(x, name) check_option(x, name, c("auto", "baseline", "avx2", "avx512")),
  gamma = check_at_least(0), delta = check_at_least(0), power = check_at_least(0),
  tie_tolerance = check_at_least(0), q = check_at_least(1),
  checkpoint = check_holds(is_string, "a file's path"),
  normalise = check_holds(is.function, "a function"),
  step = check_holds(
    function(x) is.numeric(x) && length(x) > 0 && all(is.finite(x) & x > 0), "positive numbers"
  ),
  groups = check_holds(
    function(x) is.numeric(x) && all(x >= 1 & x == round(x)), "whole numbers from 1"
  ),
  line_search = check_holds(
    function(x) inherits(x, "snm_line_search") || identical(x, "none") || isFALSE(x),
    "`snm_armijo()`, `snm_wolfe()` or \"none\""
  )
)

as_control <- function(control) {
  if (inherits(control, "snm_control")) {
    return(control)
  }
  if (!is.list(control) || (length(control) && !has_unique_names(control)) ||
    !all(names(control) %in% names(control_checks))) {
    abort("argument", "`control` must come from `snm_control()`.")
  }
  do.call(snm_control, control)
}

#' Line searches
#'
#' `snm_armijo()` shortens a step `a` along a direction `p` until the loss falls by at least
#' `c1 * a * |g'p|`. `snm_wolfe()` also asks that the directional derivative at the new point be at
#' most `c2 * |g'p|` in size, and may lengthen the step. Either can be used by any method that has a
#' line search.
#'
#' @param initial The first step tried.
#' @param shrink The factor by which a step that fails is shortened.
#' @param c1,c2 The conditions' constants, with `0 < c1 < c2 < 1`.
#' @return A list for the `line_search` of [snm_control()].
#' @examples
#' rosenbrock <- function(x) 100 * (x[2] - x[1]^2)^2 + (1 - x[1])^2
#' sapply(list(armijo = snm_armijo(c1 = 0.1), wolfe = snm_wolfe()), function(search) {
#'   control <- snm_control(line_search = search)
#'   snm_optimize(c(-1.2, 1), rosenbrock, method = "bfgs", control = control)$iterations
#' })
#' @export
snm_armijo <- function(initial = 1, shrink = 0.5, c1 = 1e-4) {
  new_line_search(
    1L, check_between(initial, "initial"), check_between(shrink, "shrink", 0, 1),
    check_between(c1, "c1", 0, 1)
  )
}

#' @rdname snm_armijo
#' @export
snm_wolfe <- function(c1 = 1e-4, c2 = 0.9) {
  new_line_search(2L, c1 = check_between(c1, "c1", 0, 1), c2 = check_between(c2, "c2", c1, 1))
}

# `kind` is as in src/optim/settings.h.
new_line_search <- function(kind, initial = 1, shrink = 0.5, c1 = 1e-4, c2 = 0.9) {
  structure(
    list(kind = kind, initial = initial, shrink = shrink, c1 = c1, c2 = c2),
    class = "snm_line_search"
  )
}
