/* A panel's likelihood as a function of the mean and covariance of normal coefficients.
 *
 * The graph's draws are added to its first n_dimensions parameters. They are L z, for standard
 * normal z and a factor L of any rank. Each person has a *site*: a linear approximation b - A x to
 * the gradient of the conditional log-likelihood in all the parameters x. With it the integral and
 * its derivatives have closed forms, and importance sampling estimates only what the site leaves
 * out. A site affects the simulation error, and nothing else. */
#ifndef SNM_MARGINAL_H
#define SNM_MARGINAL_H

#include "model/likelihood.h"

typedef struct {
  const snm_problem *problem; /* with one class, and Sobol points for a quarter of the most draws */
  const double *x, *factor;   /* the latter by column */
  const double *sites;        /* each person's b, and the lower triangles of A and a control */
  const int32_t *counts;      /* of each person's draws, in whole pairs of tiles */
} snm_marginal;

static inline ptrdiff_t snm_site_length(int32_t n_parameters) {
  return n_parameters + 2 * snm_row_start(n_parameters);
}

static inline ptrdiff_t snm_result_length(int32_t n_parameters, bool with_derivatives) {
  return 1 + (with_derivatives ? n_parameters + snm_row_start(n_parameters) + 1 : 0);
}

/* Finds the sites from nothing but the parameters, by trials of at least `counts` draws. `needs`
 * gets the standard deviation of each person's weights, relative to their mean. */
void snm_find_sites(const snm_marginal *model, double *sites, double *needs, double *logliks);

/* For each person: the log-likelihood and, `with_derivatives`, its gradient s in x and the lower
 * triangle of its negative Hessian W. Its gradient in the covariance is then (s s' - W) / 2. Last
 * comes the *scale gap*, whose mean is 0: the derivative along the ray (c x, c L) that s and W
 * imply, less the draws' own mean of it, (x + L z)'g. */
void snm_integrate_persons(const snm_marginal *model, bool with_derivatives, double *results);

/* Fills `means` as snm_expectations() does, and `logliks` with each person's log-likelihood. */
void snm_marginal_expectations(const snm_marginal *model, double *logliks, double *means);

/* Coordinates in which the factor is diagonal: it is the first columns of `basis`, each times its
 * length. The `count` elements of the matrix [x, L] in those coordinates are in order of row. */
typedef struct {
  const double *basis, *lengths; /* the former has a column for each parameter */
  const int32_t *row, *column;
  int32_t count;
} snm_marginal_axes;

/* The Hessian in those elements, summed over persons with these weights. It leaves out the term
 * 2 G[a, b] of two elements [a, e] and [b, e] of L, where G is the gradient in the covariance. */
void snm_marginal_hessian(const snm_marginal *model, snm_marginal_axes axes, const double *weights,
                          double *hessian);

/* Runs visit(context, unit, thread, slot) for every person, in blocks that do not depend on the
 * threads. Each block's slot starts at 0, and is added to `sum` in order. */
typedef void snm_person_visit(void *context, int32_t unit, int32_t thread, double *slot);
void snm_visit_persons(const snm_marginal *model, double work_per_draw, snm_person_visit *visit,
                       void *context, size_t slot_size, double *sum);

#endif
