# Information criteria that count persons, as studies of latent classes do. Without a panel, each
# observation is its own person.
person_criteria <- function(fit) {
  n_parameters <- count_estimates(fit)
  n <- if (is.null(fit$panel)) count_observations(fit$totals) else count_weighted_units(fit$totals)
  bic <- n_parameters * log(n) - 2 * fit$loglik
  c(BIC_persons = bic, CAIC_persons = bic + n_parameters)
}
