/* The one interface between what is minimised and what minimises it: a loss that is a sum over
 * units. A likelihood's loss is minus its logarithm, with weights rescaled to mean 1. */
#ifndef SNM_OBJECTIVE_H
#define SNM_OBJECTIVE_H

#include "host.h"

/* The value is always computed. The Hessian and the outer products each imply the gradient. */
enum { SNM_VALUE = 0, SNM_GRADIENT = 1, SNM_HESSIAN = 2, SNM_OUTER = 4 };

typedef struct {
  const int32_t *units; /* from 0; NULL for all of them */
  int32_t n_units;      /* the length of `units` */
  int32_t n_draws;      /* only the first so many draws of a simulated loss; 0 for all */
} snm_batch;

/* Sums over the batch. Matrices are n_parameters square, with both triangles filled. */
typedef struct {
  double value;
  double *gradient;
  double *hessian;
  double *outer;         /* sum of w s s', with s a unit's score and w its weight */
  double *outer_squared; /* sum of w^2 s s' */
} snm_evaluation;

typedef struct snm_objective {
  int32_t n_parameters;
  int32_t n_units;      /* 1 for a function that is no sum */
  int32_t n_draws;      /* 0 unless a batch may ask for fewer draws */
  bool is_likelihood;   /* has outer products, and converges by distance, not by gradient norm */
  bool has_batches;     /* false if only the whole sum can be evaluated */
  bool has_dear_scores; /* so that their outer products add next to nothing to a pass */
  /* The work of a pass with the Hessian over that of one with the gradient alone, roughly. */
  double hessian_cost;
  /* Returns false if anything that it was asked for is not finite. May leave by a long jump. */
  bool (*evaluate)(const struct snm_objective *self, const double *x, snm_batch batch,
                   unsigned wanted, snm_evaluation *result);
  void *state;
} snm_objective;

#endif
