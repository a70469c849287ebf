template:
  bootstrap: 5

articles:
  - title: Start here
    navbar: ~
    contents:
      - snmchoice
      - forecasting
      - translating
      - methods
  - title: Models
    navbar: Models
    contents:
      - nonlinear
      - mixtures
      - outcomes
      - quantities
      - stated-choice
      - bayes
  - title: Size and speed
    navbar: Size and speed
    contents:
      - destinations
      - large-data
      - performance
  - title: The optimizers' papers
    navbar: The optimizers' papers
    contents:
      - stochastic-newton
      - optiq
      - waypoint

reference:
  - title: Start here
    contents:
      - snmchoice-package
      - snm_model
      - snm_fit
  - title: Nests, classes and random tastes
    contents:
      - snm_nest
      - snm_class
      - snm_draws
      - update.snm_model
  - title: Other answers than one choice
    contents:
      - snm_ranking
      - snm_counts
      - snm_continuous
      - snm_quantities
      - snm_loglik
  - title: Read data
    contents:
      - snm_read
      - snm_shards
  - title: Report estimates and errors
    contents:
      - summary.snm_fit
      - vcov.snm_fit
      - snm_bootstrap
      - snm_wtp
      - snm_delta
      - snm_partworths
      - plot.snm_partworths
      - snm_classes
      - snm_table
      - plot.snm_fit
  - title: Forecast
    contents:
      - predict.snm_fit
      - snm_estimates
      - snm_calibrate
      - snm_shares
      - snm_surplus
      - snm_elasticities
      - snm_conditionals
      - simulate.snm_fit
  - title: Compare and choose models
    contents:
      - update.snm_fit
      - anova.snm_fit
      - drop1.snm_fit
      - snm_validate
      - snm_search
  - title: Sample a posterior
    contents:
      - snm_posterior
      - snm_prior
      - summary.snm_posterior
      - as.array.snm_posterior
      - predict.snm_posterior
  - title: Work with other packages
    contents:
      - snm_ecosystem
      - snm_marginaleffects
      - snm_emmeans
      - snm_easystats
      - snm_posterior_ecosystem
      - terms.snm_fit
  - title: Control and study the optimizers
    contents:
      - snm_control
      - snm_methods
      - snm_armijo
      - snm_benchmark
      - snm_objective
      - snm_optimize
  - title: Data sets
    contents:
      - swissmetro
      - electricity
      - yogurt
      - recreation
