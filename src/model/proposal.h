/* The distribution from which one cell's draws come: a mixture of normals around its posterior. */
#ifndef SNM_PROPOSAL_H
#define SNM_PROPOSAL_H

#include "model/draws.h"

enum { SNM_N_COMPONENTS = 3 };

typedef struct {
  const snm_draws *draws;
  const snm_kernels *kernels;
  double *centre, *covariance; /* the posterior's, as far as they are known; matrices are by row */
  /* For each component, the Cholesky factor and the log of its share over its determinant. */
  double *factors, log_heights[SNM_N_COMPONENTS];
  uint32_t *shifts; /* of the Sobol points, by dimension within component */
  double *tiles;
} snm_proposal;

/* A stored cell is the centre, the lower triangle of the covariance's factor, and then the flow: a
 * row of n_parameters for each of its own parameters. Single precision halves the memory, and any
 * proposal is valid. */
static inline size_t snm_cell_length(const snm_draws *draws, int32_t n_parameters) {
  const size_t d = (size_t)draws->n_dimensions;
  return d * (d + 3) / 2 + (size_t)draws->placement.n_own * (size_t)n_parameters;
}

snm_proposal *snm_proposal_new(const snm_draws *draws, const snm_kernels *kernels);

/* Makes the components from the covariance, or the standard normal if that is not definite. */
void snm_shape_proposal(snm_proposal *proposal);

/* Both return where the cell's flow starts. */
const float *snm_read_proposal(snm_proposal *proposal, const float *cell);
float *snm_write_proposal(const snm_proposal *proposal, float *cell);

/* Picks one of the unit's independent sets of points. */
void snm_key_proposal(snm_proposal *proposal, int32_t unit, uint64_t stream);

/* A tile of points for each dimension, as distances from the centre, and minus their log density.
 * Densities leave out the powers of 2 pi. */
void snm_propose(const snm_proposal *proposal, int32_t first_draw, double *points,
                 double *log_weight);

#endif
