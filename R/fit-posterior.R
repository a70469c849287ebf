#' Sample a model's posterior
#'
#' Bayesian estimation of any model that [snm_fit()] takes, on data in memory. With random
#' coefficients and a `panel` this is hierarchical Bayes, and it also gives each person's
#' coefficients. `vignette("bayes")` has an example.
#'
#' @section Priors:
#' Each name in `priors` is that of a parameter, or of a coefficient from which the parameters of a
#' factor or of the classes are generated. `.covariance` is the prior on the covariance matrix of
#' the `correlated` coefficients. `.default` applies to all other parameters that are not named.
#'
#' The remaining parameters get weakly informative priors that are scaled to the data. In this
#' table, a parameter's *unit* is the change in it that moves a typical utility by about 1.
#'
#' | Parameter | Default prior |
#' |---|---|
#' | Between two bounds | Uniform |
#' | A standard deviation | Half-t with 3 degrees of freedom and a scale of 5 units |
#' | A standard deviation in an exponent | The same, with a scale of 2 |
#' | Correlated coefficients | Those half-t priors, with all correlation matrices equally likely |
#' | A logarithm, such as a lognormal's location | Normal around a first estimate, with sd 5 |
#' | Any other | Normal around 0 or its bound, with sd 10 units or 3 times a first estimate |
#'
#' The last prior takes the larger of the two. [summary.snm_posterior()] prints every prior.
#'
#' @section Method:
#' The No-U-Turn sampler, a form of Hamiltonian Monte Carlo, samples the parameters jointly with
#' every person's random terms. A probit's errors and situation-level draws are integrated out, as
#' in [snm_fit()]. `vignette("methods")` describes the sampler and its warm-up.
#'
#' Sampling can take minutes rather than seconds if some persons' log-likelihoods are far from
#' quadratic, as with lognormal coefficients of large variance and nearly deterministic choices.
#' The chains may not converge if the data put a lognormal coefficient near 0; fix it there instead.
#' So can dozens of correlated coefficients, which [snm_fit()] estimates much faster.
#'
#' Weights are treated as frequencies. In a weighted model with draws, the persons' random terms
#' cannot be sampled, so the likelihood is simulated with `draws`, which is much slower.
#'
#' @section Classes and modes:
#' Latent classes are summed out of the likelihood. To undo label switching, numbered classes are
#' relabelled in each draw and ordered by size, unless a starting value, bound, fixed value or prior
#' distinguishes them. If the labels did switch, each person's class probabilities are computed from
#' the `person_draws`.
#'
#' The chains start near the best optimum of the likelihood, and do not look for other modes. Where
#' optima differ only in the labels of the classes or the sign of a draw, they start at the one that
#' the priors favour.
#'
#' @section Warnings:
#' These problems give warnings of class `snm_warning`, which the summary repeats:
#'
#' * An R-hat is 1.01 or more, or an effective sample size is under 400.
#' * More than 1 in 500 transitions is divergent.
#' * The data say little about a parameter, so its posterior is close to its prior.
#' * The likelihood is a quasi-likelihood, as for fractions.
#'
#' @inheritParams snm_fit
#' @param data Any data frame, or a file's path (see [snm_read()]).
#' @param cluster Must be `NULL`, since a posterior has no clustered standard errors. To allow for
#'   correlation among a person's choices, use `panel` and a random term.
#' @param draws From [snm_draws()]. They are used to find the starting point, and for a likelihood
#'   that has to be simulated.
#' @param method One of [snm_methods], used to find the starting point.
#' @param control From [snm_control()]. Chains run on its `threads`, and `progress` shows a bar.
#' @param priors A named list of [snm_prior()]s.
#' @param chains How many chains to run.
#' @param iterations The number of draws in each chain, after warm-up. By default the chains run
#'   until every parameter has an R-hat under 1.01 and bulk and tail effective sample sizes of at
#'   least 400, or until it is clear that they will not reach that.
#' @param seed The seed of the sampler. The draws do not depend on R's seed or on the number of
#'   threads.
#' @param person_draws How many draws of each person's random terms to keep, for forecasts with
#'   `conditional = TRUE`; `Inf` for all. By default 200, or fewer if those would exceed 32 MB.
#' @param acceptance The target acceptance rate for tuning the step size. By default it is 0.8, and
#'   is raised if there are divergent transitions. A value that you give is not changed.
#' @return A list of class `snm_posterior`, which [saveRDS()] stores whole. See
#'   [summary.snm_posterior()], [as.array.snm_posterior()] and [predict.snm_posterior()]. These
#'   fields are stable: `priors`; `converged`, which is whether the chains met the rule above; and
#'   `sampler`, an array of iterations by chains by statistics of the sampler.
#' @examples
#' posterior <- snm_posterior(choice ~ price + feat, yogurt,
#'   situation = ~obsID, alternative = ~brand,
#'   priors = list(price = snm_prior("normal", 0, 1, upper = 0))
#' )
#' summary(posterior)
#' @export
snm_posterior <- function(model, data, subset, weights,
                          na.action = na.fail, # nolint: object_name_linter.
                          panel = NULL, cluster = NULL, start = NULL, draws = snm_draws(),
                          method = "adaptive", control = snm_control(), ...,
                          priors = NULL, chains = 4, iterations = NULL, seed = 1,
                          person_draws = NULL, acceptance = NULL) {
  if (missing(model) || missing(data)) {
    abort("argument", "`snm_posterior()` needs a `model` and `data`.")
  }
  refuse_shards(data, "snm_posterior")
  control <- as_control(control)
  check_method(method, control)
  request <- read_sampling(chains, iterations, seed, person_draws, acceptance)
  start <- as_start(start)
  selection <- new_selection(
    if (!missing(subset)) substitute(subset), if (!missing(weights)) substitute(weights),
    parent.frame(), omits_missing(na.action)
  )
  draft <- draft_spec(model, panel, cluster, draws, start_names(start))
  if (!is.null(cluster)) {
    abort("unsupported", "A posterior has no clustered standard errors.",
      i = "To let a person's choices depend on each other, give `panel` and a random term."
    )
  }
  problem <- open_problem(draft, data, selection, control, list(...))
  refuse_absorbed(problem, "snm_posterior")
  given <- match_priors(priors, problem)
  progress <- progress_bar(control)
  opening <- open_posterior(problem, given, start, method, control)
  priors <- complete_priors(given, problem, opening)
  target <- describe_target(problem, opening, priors)
  sample <- sample_target(target, opening, request, progress)
  posterior <- new_posterior(problem, opening, target, priors, sample, control, match.call())
  cautions <- posterior_cautions(posterior)
  posterior$cautions <- vapply(cautions, conditionMessage, "")
  for (caution in cautions) warning(caution)
  posterior
}

read_sampling <- function(chains, iterations, seed, person_draws, acceptance) {
  if (!is.null(person_draws) && !identical(person_draws, Inf)) {
    check_count(person_draws, "person_draws", least = 0)
  }
  list(
    chains = check_count(chains, "chains", most = 256),
    iterations = if (!is.null(iterations)) check_count(iterations, "iterations", most = 1e7),
    seed = check_count(seed, "seed", least = -.Machine$integer.max), person_draws = person_draws,
    acceptance = if (!is.null(acceptance)) check_between(acceptance, "acceptance", 0, 1)
  )
}

# The fields that it shares with a fit mean the same, so that forecasts read either.
new_posterior <- function(problem, opening, target, priors, sample, control, call) {
  parameters <- problem$parameters
  spec <- problem$spec
  if (target$is_simulated) spec <- opening$problem$spec
  spec["inner"] <- opening$problem$spec["inner"]
  control$normalise <- NULL
  posterior <- list(
    format = current_format, coefficients = colMeans(stack_chains(sample$draws)),
    chains = sample$draws, mixing = sample$mixing, sampler = sample$statistics,
    n_warm_up = sample$n_warm_up, converged = has_mixed(sample$mixing), priors = priors,
    persons = summarise_persons(sample, target), cautions = character(),
    fixed = parameters$fixed, lower = priors$lower, upper = priors$upper, totals = problem$totals,
    control = control, model = spec$original, spec = spec, panel = spec$panel,
    weighted = problem$is_weighted,
    call = storable_call(as.call(c(quote(snm_posterior), as.list(call)[-1])))
  )
  structure(c(posterior, problem$stored(control$keep_data)), class = "snm_posterior")
}

# NULL unless latent values or classes were sampled.
summarise_persons <- function(sample, target) {
  if (is.null(target$persons)) {
    return(NULL)
  }
  means <- sample$sums / prod(dim(sample$draws)[1:2])
  n_classes <- length(class_names(target$spec$model))
  classes <- sample$kept[, dim(sample$kept)[2], , drop = FALSE]
  for (k in seq_len(n_classes * sample$has_switched)) {
    means[, ncol(means) - n_classes + k] <- rowMeans(classes == k)
  }
  list(
    table = person_table(means, target$persons$ids, target$spec), weights = target$persons$weights,
    # Persons by standard normal latent values and then the class, by kept draws; and those draws'
    # rows among the stacked chains.
    kept = sample$kept,
    rows = sample$kept_at[, 1] + (sample$kept_at[, 2] - 1L) * dim(sample$draws)[1]
  )
}

# A function of a stage's name, and of how many of its iterations are done; NULL if none is wanted.
progress_bar <- function(control, frame = parent.frame()) {
  show <- progress_line(control, frame)
  if (is.null(show)) {
    return(NULL)
  }
  shown <- ""
  function(stage, done, total) {
    filled <- floor(30 * done / total)
    bar <- paste0(stage, " [", strrep("=", filled), strrep(" ", 30 - filled), "]")
    if (bar != shown) {
      shown <<- bar
      show(sprintf("%s %d of %d iterations", bar, done, total))
    }
  }
}
