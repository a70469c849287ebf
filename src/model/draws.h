/* A unit's draws, made when they are needed from the seed and the unit's key. */
#ifndef SNM_DRAWS_H
#define SNM_DRAWS_H

#include "simd/kernels.h"

/* R/model-draws.R lists both in the same order. */
typedef enum { SNM_SOBOL, SNM_HALTON, SNM_MLHS, SNM_RANDOM, SNM_QUADRATURE } snm_draw_type;
typedef enum { SNM_NORMAL, SNM_UNIFORM, SNM_TRIANGULAR } snm_distribution;

typedef struct {
  snm_draw_type type;
  int32_t n, n_dimensions;
  const int32_t *distribution;
  uint64_t seed;
  const double *keys;                /* of each unit; NULL for its position */
  int64_t first_position;            /* of unit 0 in the whole data */
  const double *nodes, *log_weights; /* of a quadrature, dimension after dimension */
  const uint32_t *sobol;
} snm_draws;

/* Doubles that one dimension takes: n, rounded up to whole tiles. */
static inline int32_t snm_draws_stride(const snm_draws *draws) {
  return (draws->n + SNM_LANES - 1) / SNM_LANES * SNM_LANES;
}

/* Writes the unit's first `count` draws of each dimension, and valid values in the spare lanes. */
void snm_make_draws(const snm_draws *draws, const snm_kernels *kernels, int32_t unit, int32_t count,
                    double *values);

#endif
