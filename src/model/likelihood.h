/* A choice model's likelihood: a mixture over classes and draws of products over situations. */
#ifndef SNM_LIKELIHOOD_H
#define SNM_LIKELIHOOD_H

#include "model/data.h"
#include "model/draws.h"
#include "objective.h"

/* Which weighted sums of the outputs to differentiate. A cell is one output in one situation. */
typedef struct {
  const double *weights; /* of each situation */
  const int32_t *group;  /* situations by columns, from 1, or 0 for none; NULL for the column */
  int32_t n_groups;      /* 0 if each cell stands alone */
  /* Each segment of the situations, from 1, has n_groups sums of its own; NULL for one segment. */
  const int32_t *segment;
  int32_t n_segments;
} snm_output_sums;

typedef struct {
  snm_graph graph;
  int32_t n_parameters; /* those of the graph that are no cell's own */
  snm_data data;
  const snm_class *classes;
  int32_t n_classes, n_outputs;
  int32_t n_columns; /* of the outputs, of which those along the axis have one for each slot */
  const snm_output_sums *output_sums; /* set by snm_expectation_slopes() */
  snm_draws draws;                    /* none if its n is 0 */
  snm_draws inner_keys;               /* the seed and keys of the inner integrals' shifts */
  bool is_keyed_by_situation;         /* as a simulation is */
  double weight_scale;                /* multiplies every weight */
  const snm_kernels *kernels;
  int32_t threads;
} snm_problem;

/* Every result below is the same to the bit for any number of threads. */

const snm_objective *snm_likelihood_objective(const snm_problem *problem);

/* Fills `sums` with a row for each group: the sum of its units' weighted log-likelihoods and then,
 * if wanted, of their weighted scores. `group` counts from 1; NULL is the unit's position in the
 * batch. */
void snm_group_sums(const snm_problem *problem, const double *x, snm_batch batch, bool with_scores,
                    const int32_t *group, int32_t n_groups, double *sums);

/* Fills `means`, situations by columns, with each output's mean over classes and draws. They are
 * weighted by the exponential of their log-likelihood for the unit, as the roots define it. */
void snm_expectations(const snm_problem *problem, const double *x, double *means);

/* Fills `slopes` with the gradient and then the value of each sum of those means. It is for a
 * population: the roots must be just the logs of the classes' shares, and the draws not placed. */
void snm_expectation_slopes(const snm_problem *problem, const double *x, snm_output_sums sums,
                            double *slopes);

/* Places every cell at `x`, with trials of about problem->draws.n_typical draws. `needs` gets the
 * standard deviation that one draw would leave in the unit's log-likelihood. */
void snm_place_draws(const snm_problem *problem, const double *x, float *cells, double *needs);

#endif
