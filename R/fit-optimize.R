#' Minimise any R function
#'
#' Runs one of the package's optimizers on your own function. It has converged when the norm of the
#' gradient is below the tolerance, which does not rule out a saddle.
#'
#' Where `fn` or a derivative is not finite, the step is shortened. An error in one of your
#' functions, or a result of the wrong length, stops the run with an error that gives the point.
#'
#' @param par The starting point. Its names are passed on.
#' @param fn The function to minimise, `fn(par, ...)`. With `n`, it is `fn(par, rows, ...)` and
#'   gives the mean over those rows.
#' @param gr,hess Its gradient and Hessian, with the same arguments. Central differences are used
#'   for those that are missing.
#' @param method One of [snm_methods], except `"bhhh"`.
#' @param control From [snm_control()].
#' @param n For a mean over rows, their number. Batch methods then draw `rows` from 1 to `n`.
#' @param lower,upper Bounds: one number, one for each parameter, or a vector with some of their
#'   names.
#' @param ... Passed on to `fn`, `gr` and `hess`.
#' @return A list with `par`, `value`, `gradient`, `converged`, `message`, `iterations`, `passes`
#'   (evaluations, in units of the whole function) and `trace`.
#' @examples
#' rosenbrock <- function(x) 100 * (x[2] - x[1]^2)^2 + (1 - x[1])^2
#' snm_optimize(c(-1.2, 1), rosenbrock, method = "optiq")[c("par", "iterations", "message")]
#' @export
snm_optimize <- function(
  par, fn, gr = NULL, hess = NULL, method = "adaptive",
  control = snm_control(),
  n = NULL, lower = -Inf, upper = Inf, ...
) {
  control <- as_control(control)
  check_optimize_call(par, list(fn, gr %||% fn, hess %||% fn), method, control, n)
  lower <- bounds_for(lower, "lower", par, -Inf)
  upper <- bounds_for(upper, "upper", par, Inf)
  if (any(par < lower | par > upper)) {
    abort(
      "bounds",
      "`par` is outside its bounds at {labelled_few('position', which(par < lower | par > upper))}."
    )
  }
  functions <- list(fn = fn, gr = gr, hess = hess)
  objective <- function_objective(par, functions, n, list(...), lower, upper)
  run <- minimize(objective, par, lower, upper, method, control, c(progress_observer(control, 1)))
  if (run$status == "not_finite") {
    abort("start",
      "The function or one of its derivatives is not finite at ({first_few(signif(run$x, 6))}).",
      i = "Start from another point."
    )
  }
  trace <- trace_of(run)
  names(trace)[names(trace) == "criterion"] <- "gradient_norm"
  list(
    par = run$x, value = run$at$value / objective$n_units,
    gradient = stats::setNames(run$at$gradient / objective$n_units, names(par)),
    converged = run$status == "converged", message = describe_ending(run, "gradient norm"),
    iterations = run$iterations, passes = run$passes, trace = trace[names(trace) != "draws"]
  )
}

check_optimize_call <- function(par, functions, method, control, n) {
  check_method(method, control)
  if (!is.numeric(par) || !length(par) || !all(is.finite(par))) {
    abort("argument", "`par` must be finite numbers.")
  }
  if (!all(vapply(functions, is.function, NA))) {
    abort("argument", "`fn` must be a function, and so must `gr` and `hess` if they are given.")
  }
  if (method == "bhhh") {
    abort("setting", "\"bhhh\" needs the scores of a likelihood.",
      i = "Use it in `snm_fit()`, or use \"bfgs\"."
    )
  }
  if (!is.null(control$batch_size) && is.null(n)) {
    abort("setting", "`batch_size` needs `n`, and functions of `(par, rows)`.")
  }
  if ((control$starts %||% 1) > 1 || !is.null(control$checkpoint)) {
    abort("setting", "`starts` and `checkpoint` apply to `snm_fit()` only.")
  }
}

bounds_for <- function(bound, what, par, default) {
  by_name <- !is.null(names(bound)) && !is.null(names(par))
  fits <- if (by_name) all(names(bound) %in% names(par)) else length(bound) %in% c(1, length(par))
  if (!is.numeric(bound) || anyNA(bound) || !fits) {
    abort("bounds", "`{what}` must be one number, one for each parameter, or named like `par`.")
  }
  if (by_name) look_up(as.list(names(par)), bound, default) else rep_len(bound, length(par))
}

function_objective <- function(par, functions, n, extra, lower, upper) {
  n_units <- if (is.null(n)) 1L else check_count(n, "n")
  size <- length(par)
  evaluate <- function(x, units, n_draws, wanted) {
    rows <- if (!is.null(n)) list(units %||% seq_len(n))
    caller <- function(what, length) {
      function(x) {
        call_user_function(
          functions[[what]], what, c(list(stats::setNames(x, names(par))), rows, extra), length
        )
      }
    }
    value <- caller("fn", 1)
    gradient <- if (is.null(functions$gr)) {
      function(x) differences(value, x, lower, upper)
    } else {
      caller("gr", size)
    }
    sums <- list(value = value(x))
    if (is.finite(sums$value) && wanted > 0) {
      sums$gradient <- gradient(x)
    }
    if (is.finite(sums$value) && bitwAnd(wanted, wants[["hessian"]]) > 0) {
      hessian <- if (is.null(functions$hess)) {
        differences(gradient, x, lower, upper, if (is.null(functions$gr)) 1e-4 else 6e-6)
      } else {
        caller("hess", size^2)(x)
      }
      dim(hessian) <- c(size, size)
      sums$hessian <- symmetric_part(hessian)
    }
    lapply(sums, `*`, if (is.null(units)) n_units else length(units))
  }
  new_objective(evaluate, size, n_units, 0L, is_likelihood = FALSE, has_batches = !is.null(n))
}
