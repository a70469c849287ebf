/* What the passes over the data share with the two ways to evaluate a unit. */
#ifndef SNM_MIXTURE_H
#define SNM_MIXTURE_H

#include "model/likelihood.h"

/* A program with one thread's registers. `program` is NULL where a class has none. */
typedef struct {
  const snm_program *program;
  double *registers;
} snm_machine;

/* Where lanes are draws, `situation` holds the unit's root too. */
typedef enum { SNM_SITUATION_ROLE, SNM_UNIT_ROLE, SNM_OUTPUT_ROLE, SNM_N_ROLES } snm_role;

/* All that one thread writes. */
typedef struct {
  const snm_problem *problem;
  snm_machine (*machines)[SNM_N_ROLES]; /* by class */
  snm_order order;
  int32_t n_draws;
  double *half;           /* the block's Hessian, as snm_matrix_sum keeps it */
  double *value, *scores; /* tiles, with a lane for each unit */
  double *class_scores;   /* tiles */
  double *posterior;      /* a tile for each class, or a row of draws for each */
  double *draws, *unit_half, *unit_scores;
  const snm_element *dense; /* every parameter, in consecutive tiles */
  snm_element *elements;
  int32_t *rows;
} snm_workspace;

/* Log-likelihoods and scores of up to a tile of units, not weighted. */
typedef struct {
  const double *value, *scores;
} snm_unit_tiles;

/* The doubles in a matrix of sums, rounded up to whole cache lines. */
static inline size_t snm_matrix_size(const snm_problem *problem) {
  const int32_t n = problem->graph.n_parameters;
  return ((size_t)n * (size_t)n * snm_cell_size(problem->kernels, n) + 7) / 8 * 8;
}

static inline snm_matrix_sum snm_sum_into(const snm_workspace *work, const double *weight,
                                          double *half) {
  return (snm_matrix_sum){weight, half, work->problem->graph.n_parameters, work->elements};
}

/* Each also adds the units' weighted Hessians to work->half. `weight` is 0 in spare lanes. */
snm_unit_tiles snm_closed_form_units(snm_workspace *work, const snm_lanes *units,
                                     const double *weight);
snm_unit_tiles snm_simulated_units(snm_workspace *work, const snm_lanes *units,
                                   const double *weight);

/* With one class and no draws, for situations that follow one another. */
void snm_copy_outputs(snm_workspace *work, const snm_lanes *situations, double *outputs);
/* These add to `means`. */
void snm_closed_form_means(snm_workspace *work, const snm_lanes *units, double *means);
void snm_simulated_means(snm_workspace *work, const snm_lanes *units, double *means);

/* workspace.c: one for each of the problem's threads. */
snm_workspace *snm_workspaces_new(const snm_problem *problem);
void snm_workspace_prepare(snm_workspace *work, const double *x, snm_order order, int32_t n_draws);

/* Products of tiles that an average unit takes. */
double snm_unit_work(const snm_workspace *work, snm_order order, int32_t n_draws);

#endif
