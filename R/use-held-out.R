# Judges a fit or a posterior on a frame of held-out answers. The result has the `totals`, and a
# compare_outcome() for each of the `outcomes`.

judge_frame <- function(fit, frame) {
  warn_if_unweighted(fit, frame)
  problem <- memory_problem(likelihood_on(fit, frame), scale = 1)
  is_posterior <- inherits(fit, "snm_posterior")
  if (is_posterior) fit <- as_estimates(fit)
  new_judgement(
    problem,
    if (is_posterior) predictive_loglik(fit, frame) else total_loglik(problem, fit$coefficients),
    function(position) compare_outcome(fit, frame, position)
  )
}

new_judgement <- function(problem, loglik, compare) {
  outcomes <- model_outcomes(problem$spec$model)
  list(
    totals = c(
      situations = count_observations(problem$totals), loglik = loglik,
      null_loglik = null_loglik(problem$spec, problem$totals)
    ),
    outcomes = lapply(stats::setNames(seq_along(outcomes), names(outcomes)), compare)
  )
}

# The weighted sum over the units of the log of their likelihood's mean over the posterior.
predictive_loglik <- function(estimates, frame) {
  weights <- likelihood_on(estimates, frame)$layout$weights %||% 1
  estimates$data <- revise(frame, weights = NULL)
  rows <- evenly_spread(nrow(estimates$sampled$all), nrow(estimates$sampled$x))
  values <- pointwise_loglik(estimates, rows)
  top <- apply(values, 2, max)
  sum(weights * (top + log(colMeans(exp(values - rep(top, each = nrow(values)))))))
}

# Each situation is forecast from its person's answers in the fit's own data.
judge_known_persons <- function(fit, frame) {
  warn_if_unweighted(fit, frame)
  compiled <- likelihood_on(fit, frame)
  if (is.null(compiled$spec$panel)) {
    abort("column", "The held-out data lack the panel's column, `{show_data(fit$panel)}`.")
  }
  means_of <- conditional_means(fit, revise(frame, weights = NULL), compiled$layout$persons$ids)
  model <- fit$spec$model
  plain <- revise(as_estimates(fit, with_errors = FALSE), sampled = NULL)
  loglik <- sum(situation_weights(compiled$layout) * log(means_of(task_likelihood)))
  new_judgement(memory_problem(compiled, scale = 1), loglik, function(position) {
    if (outcome_levels(model)[position] == "situation") {
      forecast <- kind_of(model_outcomes(model)[[position]])$forecasts[[1]]
      compare_outcome(plain, frame, position, means_of(forecast_outputs(forecast, position)))
    }
  })
}

# The output that is the likelihood of a situation's answers.
task_likelihood <- function(scope) {
  graph <- scope$build$graph
  outcomes <- model_outcomes(scope$model)[outcome_levels(scope$model) == "situation"]
  place <- new_place(scope, level = "situation")
  logs <- vapply(outcomes, function(outcome) {
    kind <- kind_of(outcome)
    kind$log_likelihood(outcome, kind$observe(outcome, place), place)$value
  }, 0L)
  function_node(graph, "exp", sum_node(graph, unname(logs)))
}

# A function that gives the means of a predictor's outputs in the frame's situations, whose persons
# have these `ids`. A posterior's draws of its persons serve if it has them for all.
conditional_means <- function(fit, frame, ids) {
  history <- revise(own_frame(fit), weights = NULL)
  is_known <- id_keys(as.vector(ids)) %in% group_keys(fit$spec$panel, fit$spec$model, history)
  if (!any(is_known)) {
    abort("person", "None of the held-out persons is in the data that were fitted.",
      i = "To judge forecasts for new persons, leave out `conditional`."
    )
  }
  has_own <- inherits(fit, "snm_posterior") && length(fit$persons$rows) > 0 && all(is_known)
  are_alike <- !has_persons_that_differ(fit$spec$model)
  most <- if (are_alike) 1000 else 100 # each draw costs an integral for each person
  estimates <- as_estimates(fit, conditional = has_own, most = most, with_errors = FALSE)
  if (has_own || are_alike) {
    return(function(outputs) mean_outputs(estimates, predictor(estimates, frame, outputs)))
  }
  if (!is.null(estimates$sampled)) estimates <- with_draws_at_mean(estimates)
  spec <- spec_on(estimates, frame)
  spec$model$codes <- spec$model$codes %||% spec$codes # so that both parts have the same slots
  joined <- join_history(spec, history, frame)
  function(outputs) {
    compiled <- predictor(estimates, joined$frame, outputs, quote(.observed), joined$spec)
    is_new <- joined$frame$columns$.observed == 0
    mean_outputs(estimates, compiled)[by_situation(is_new, "", compiled$layout), , drop = FALSE]
  }
}
