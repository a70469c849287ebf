/* Prior densities, up to a constant, and the map from free coordinates into the bounds. */
#ifndef SNM_PRIOR_H
#define SNM_PRIOR_H

#include "sample/factor.h"

/* R/fit-posterior-target.R lists both in the same order. */
typedef enum { SNM_FLAT_PRIOR, SNM_NORMAL_PRIOR, SNM_T_PRIOR, SNM_LOGNORMAL_PRIOR } snm_prior_kind;
typedef enum { SNM_INVERSE_WISHART, SNM_LKJ } snm_covariance_kind;

/* The prior of a covariance L L', as a density of the elements of L. */
typedef struct {
  snm_covariance_kind kind;
  snm_factor factor;
  double df;    /* of the inverse Wishart, or of the half-t standard deviations */
  double shape; /* of the LKJ correlation */
  /* By row: the Cholesky factor of the Wishart's scale, or the half-t's scales on the diagonal. */
  const double *scale;
  const double *necks; /* of each row, or 0; see snm_constrain() */
} snm_covariance_prior;

/* Arrays have an element for each parameter. */
typedef struct {
  int32_t n, n_covariances;
  const int32_t *kind;
  const double *location, *scale, *df, *lower, *upper;
  const snm_covariance_prior *covariances;
} snm_prior;

/* The doubles of scratch that snm_log_prior() needs. */
size_t snm_prior_work(const snm_prior *prior);

/* Adds its slopes to `gradient`. */
double snm_log_prior(const snm_prior *prior, const double *parameters, double *gradient,
                     double *work);

/* One bound makes a coordinate a logarithm, and two a logit.
 *
 * As a standard deviation nears 0, its whole row of a Cholesky factor narrows, into a funnel that
 * no one step size can follow. So a row of length r with a *neck* c is then multiplied by exp(-c^2
 * / r^2). That hardly changes a long row, and a standard deviation can vanish while r stays near c.
 * Such a row has no bounds but 0 on its diagonal. */
void snm_constrain(const snm_prior *prior, const double *coordinates, double *parameters);

/* Returns the log of that map's Jacobian. Turns a gradient in the parameters into one in the
 * coordinates, with the Jacobian's own. */
double snm_pull_back(const snm_prior *prior, const double *coordinates, double *gradient);

#endif
