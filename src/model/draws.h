/* A unit's draws, made when they are needed from the seed and the unit's key. */
#ifndef SNM_DRAWS_H
#define SNM_DRAWS_H

#include "simd/kernels.h"

/* R/model-draws.R lists both in the same order. */
typedef enum { SNM_SOBOL, SNM_HALTON, SNM_MLHS, SNM_RANDOM, SNM_QUADRATURE } snm_draw_type;
typedef enum { SNM_NORMAL, SNM_UNIFORM, SNM_TRIANGULAR } snm_distribution;

/* Draws that stand where each unit's likelihood is. There is a cell for each class of each unit.
 * The graph's first `n_own` parameters belong to a cell, and move its points: a shift for each
 * dimension, and then some that stretch and shear. model/placed.c has the method. */
typedef struct {
  int32_t n_own;         /* 0 for plain draws */
  const double *anchor;  /* the parameters at which the cells were placed */
  const float *cells;    /* each as in model/proposal.h; NULL while they are being placed */
  const int32_t *counts; /* of each cell's draws, in whole tiles */
} snm_placement;

typedef struct {
  snm_draw_type type;
  int32_t n; /* where they are placed, the most that a cell has */
  int32_t n_dimensions;
  int32_t n_typical; /* for a class of an average unit */
  const int32_t *distribution;
  uint64_t seed;
  const double *keys;                /* of each unit; NULL for its position */
  int64_t first_position;            /* of unit 0 in the whole data */
  const double *nodes, *log_weights; /* of a quadrature, dimension after dimension */
  const uint32_t *sobol;
  snm_placement placement;
} snm_draws;

/* Doubles that one dimension takes: n, rounded up to whole tiles. */
static inline int32_t snm_draws_stride(const snm_draws *draws) {
  return (draws->n + SNM_LANES - 1) / SNM_LANES * SNM_LANES;
}

/* The middle of one of 2^32 cells, so never 0 or 1. */
static inline double snm_uniform(uint32_t bits) {
  return (bits + 0.5) * 0x1p-32;
}

/* The stream of the unit's random bits under this seed. */
uint64_t snm_unit_key(const snm_draws *draws, int32_t unit);

/* Uniforms from `count` Sobol points of one dimension, with a digital shift. */
void snm_fill_sobol(const uint32_t *points, uint32_t shift, int32_t count, double *values);

/* Writes the unit's first `count` draws of each dimension, and valid values in the spare lanes. */
void snm_make_draws(const snm_draws *draws, const snm_kernels *kernels, int32_t unit, int32_t count,
                    double *values);

#endif
