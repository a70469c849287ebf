#' Compare optimizers on one model
#'
#' Runs each method from the same start, and records the full-data log-likelihood after every step.
#' Batch methods run `runs` times for each batch size, and follow [set.seed()]. The others run once.
#' The time taken to record the log-likelihood is left out.
#'
#' @inheritParams snm_objective
#' @param methods Names from [snm_methods]. For other labels or settings, a named list of lists,
#'   each with a `method` and arguments of [snm_control()].
#' @param batch_sizes The batch sizes to try.
#' @param runs How often to repeat a batch method.
#' @param epochs How long each run lasts. The `"adaptive"` method runs to its end.
#' @param control Settings for all methods. Each takes those that apply to it.
#' @param object,x The result of `snm_benchmark()`.
#' @param against `"epoch"` or `"seconds"`.
#' @param ... For `snm_benchmark()`, as in [snm_fit()]. For `plot()`, graphical parameters.
#' @return A data frame with `method`, `batch_size`, `run`, `epoch`, `seconds`, `loglik` (the mean
#'   for one unit) and `newton_share`. `summary()` gives each method's mean at the end, with the
#'   standard deviation over runs and the standard error of the mean. `plot()` draws the mean, in a
#'   band that holds 95% of the runs.
#' @examples
#' result <- snm_benchmark(choice ~ price + feat, yogurt,
#'   situation = ~obsID, alternative = ~brand, methods = c("sgd", "snm", "snm_memory"), runs = 10
#' )
#' summary(result)
#' plot(result)
#' @order 1
#' @export
snm_benchmark <- function(
  model, data, methods = c("sgd", "snm", "newton"), batch_sizes = 100,
  runs = 100, epochs = 2,
  subset, weights, panel = NULL, start = NULL, draws = snm_draws(),
  control = snm_control(), ...
) {
  control <- as_control(control)
  check_count(runs, "runs", most = most_repetitions)
  start <- as_start(start)
  selection <- new_selection(
    if (!missing(subset)) substitute(subset), if (!missing(weights)) substitute(weights),
    parent.frame()
  )
  draft <- draft_spec(model, panel, NULL, draws, start_names(start))
  problem <- open_problem(draft, data, selection, control, list(...))
  refuse_absorbed(problem, "snm_benchmark")
  problem$parameters <- with_start(problem$parameters, start)
  if (is.character(methods)) {
    methods <- lapply(stats::setNames(nm = methods), function(method) list(method = method))
  }
  check_named_list(methods, "methods")
  tables <- Map(function(label, own) {
    method <- check_option(own$method, "method", names(method_defaults))
    is_random <- takes_setting(method, "batch_size")
    lapply(own$batch_size %||% if (is_random) batch_sizes else NA, function(size) {
      settings <- benchmark_control(method, control, own, list(epochs = epochs, batch_size = size))
      benchmark_runs(problem, label, method, settings, if (is_random) runs else 1L)
    })
  }, names(methods), methods)
  structure(
    do.call(rbind, unname(unlist(tables, recursive = FALSE))),
    class = c("snm_benchmark", "data.frame")
  )
}

benchmark_control <- function(method, control, own, varied) {
  settings <- c(varied, unclass(control))
  settings <- settings[!duplicated(names(settings)) &
    (!names(settings) %in% names(all_defaults) | takes_setting(method, names(settings)))]
  own <- own[!names(own) %in% c("method", "batch_size")]
  settings[c(names(own), "trace")] <- c(own, list(TRUE))
  settings <- as_control(settings)
  check_method(method, settings)
  settings
}

benchmark_runs <- function(problem, label, method, control, runs) {
  records <- lapply(seq_len(runs), function(i) {
    run <- run_from(problem, problem$parameters$start, method, control)
    if (run$status == "not_finite") {
      abort_bad_start(problem, run$x)
    }
    trace_of(run)
  })
  gather <- function(field) unlist(lapply(records, `[[`, field))
  data.frame(
    method = label, batch_size = min(control$batch_size, problem$totals[["units"]]),
    run = rep(seq_len(runs), vapply(records, nrow, 0L)),
    epoch = gather("epoch"), seconds = gather("seconds"), loglik = -gather("value"),
    newton_share = gather("newton_share")
  )
}

benchmark_series <- function(result) {
  key <- paste0(result$method, ", ", with_commas(result$batch_size))
  split(as.data.frame(result), factor(key, unique(key)))
}

#' @rdname snm_benchmark
#' @export
summary.snm_benchmark <- function(object, ...) {
  do.call(rbind, unname(lapply(benchmark_series(object), function(series) {
    last <- series[!duplicated(series$run, fromLast = TRUE), ]
    data.frame(
      method = last$method[1], batch_size = last$batch_size[1], runs = nrow(last),
      epochs = mean(last$epoch),
      loglik = mean(last$loglik), sd = stats::sd(last$loglik),
      std_error = stats::sd(last$loglik) / sqrt(nrow(last)),
      seconds = mean(last$seconds), newton_share = mean(last$newton_share)
    )
  })))
}
