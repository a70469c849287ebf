/* What the passes over the data share with the two ways to evaluate a unit. */
#ifndef SNM_MIXTURE_H
#define SNM_MIXTURE_H

#include "model/likelihood.h"
#include "model/proposal.h"
#include "model/unroll.h"

/* A program with one thread's registers. `program` is NULL where a class has none. */
typedef struct {
  const snm_program *program;
  double *registers;
  double *bundled_half; /* a unit's outer products in the program's bundles */
} snm_machine;

/* Where lanes are draws, `situation` holds the unit's root too. While draws are being placed,
 * `shift` is the same with derivatives in a cell's shifts alone. */
typedef enum {
  SNM_SITUATION_ROLE,
  SNM_UNIT_ROLE,
  SNM_OUTPUT_ROLE,
  SNM_SHIFT_ROLE,
  SNM_N_ROLES
} snm_role;

/* Room for one cell of placed draws. Rows of a value for each parameter are `stride` long. */
typedef struct {
  snm_proposal *proposal;
  int32_t stride;
  double *own;             /* the values of its own parameters */
  double *flow;            /* their slopes in the others: n_own rows */
  double *crossed;         /* n_own rows */
  double *square;          /* n_own by n_own */
  double *gradient, *half; /* of the unit so far: one row, and a row for each parameter */
  double *small;           /* a square matrix of the dimensions, and a row */
} snm_cell_work;

/* All that one thread writes. */
typedef struct {
  const snm_problem *problem;
  snm_machine (*machines)[SNM_N_ROLES]; /* by class */
  const double *x;
  snm_order order;
  int32_t n_draws;
  double *half;                            /* the block's Hessian, as snm_matrix_sum keeps it */
  double *value, *scores;                  /* tiles, with a lane for each unit */
  double *class_scores;                    /* tiles */
  double *posterior;                       /* a tile for each class, or a row of draws for each */
  double *draws, *unit_half, *unit_scores; /* the last two in all the graph's parameters */
  snm_cell_work cell;
  snm_unrolled *unrolled;   /* of the class and unit in hand */
  const snm_element *dense; /* every parameter, in consecutive tiles */
  snm_element *elements;
  int32_t *rows;
} snm_workspace;

/* Log-likelihoods and scores of up to a tile of units, not weighted. */
typedef struct {
  const double *value, *scores;
} snm_unit_tiles;

/* The doubles in a matrix of sums, rounded up to whole cache lines. */
static inline size_t snm_matrix_size(const snm_problem *problem, int32_t n) {
  return ((size_t)n * (size_t)n * snm_cell_size(problem->kernels, n) + 7) / 8 * 8;
}

/* An element of the symmetric matrix whose half has `size` rows, as snm_matrix_sum keeps it. */
static inline double snm_half_element(const double *half, size_t size, size_t cell, size_t row,
                                      size_t column) {
  double sum = 0;
  for (size_t i = 0; i < cell; i++)
    sum += half[(row * size + column) * cell + i] + half[(column * size + row) * cell + i];
  return sum;
}

static inline snm_matrix_sum snm_sum_into(const snm_workspace *work, const double *weight,
                                          double *half) {
  return (snm_matrix_sum){weight, half, work->problem->n_parameters, work->elements};
}

/* Each also adds the units' weighted Hessians to work->half. `weight` is 0 in spare lanes. */
snm_unit_tiles snm_closed_form_units(snm_workspace *work, const snm_lanes *units,
                                     const double *weight);
/* Writes one lane's value and scores, and adds the weighted mean of H + s s' over its draws. */
typedef void snm_integrator(snm_workspace *work, const snm_lanes *units, int32_t lane,
                            double weight);
snm_integrator snm_plain_unit, snm_placed_unit;
snm_unit_tiles snm_simulated_units(snm_workspace *work, const snm_lanes *units,
                                   const double *weight, snm_integrator *integrate);

/* Writes the unit's share of what snm_place_draws() fills. */
void snm_place_unit(snm_workspace *work, const snm_lanes *units, int32_t lane, float *cells,
                    double *needs);

/* With one class and no draws, for situations that follow one another. */
void snm_copy_outputs(snm_workspace *work, const snm_lanes *situations, double *outputs);
/* These add to `means`, which are the slopes if the problem has output_sums. */
void snm_closed_form_means(snm_workspace *work, const snm_lanes *units, double *means);
void snm_simulated_means(snm_workspace *work, const snm_lanes *units, double *means);

/* outputs.c: adds one tile's outputs, or their gradients if the problem has output_sums, each lane
 * times its `share`. The lanes are the `situations`, or the draws of one situation. */
void snm_add_situation_outputs(const snm_problem *problem, snm_machine machine,
                               const snm_lanes *situations, const double *share, double *result);
void snm_add_draw_outputs(const snm_problem *problem, snm_machine machine, int32_t situation,
                          const double *share, double *result);

/* inner_draws.c: sets the shifts of a machine's inner integrals, if it has any. The lanes are the
 * `situations` of these `units`, or one unit's draws. Those share a shift if `first_draw` is
 * SNM_NONE; otherwise each has its own, and their errors average out. */
void snm_shift_situations(const snm_problem *problem, snm_machine machine,
                          const snm_lanes *situations, const int32_t *units);
void snm_shift_draws(const snm_problem *problem, snm_machine machine, int32_t unit,
                     int32_t situation, int32_t first_draw);

/* workspace.c: one for each of the problem's threads. */
snm_workspace *snm_workspaces_new(const snm_problem *problem);
void snm_workspace_prepare(snm_workspace *work, const double *x, snm_order order, int32_t n_draws);

/* Products of tiles that an average unit takes. */
double snm_unit_work(const snm_workspace *work, snm_order order, int32_t n_draws);

#endif
