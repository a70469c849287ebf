/* The No-U-Turn sampler (Hoffman and Gelman 2014), with multinomial selection and the turning
 * criterion of Betancourt (2017). The metric is the identity: the density does the scaling. */
#ifndef SNM_NUTS_H
#define SNM_NUTS_H

#include "sample/random.h"

enum { SNM_MAX_DEPTH = 12 };

/* Vectors are whole tiles. */
typedef struct {
  double *position, *gradient;
  double log_density;
} snm_point;

typedef struct {
  int32_t n_tiles;
  /* A path ends when it turns in the first `n_watched` coordinates. The rest of their last tile
   * does not move. */
  int32_t n_watched;
  /* Fills in a point from its position. The log density need not be finite. */
  void (*evaluate)(void *state, snm_point *point);
  void *state;
  const snm_kernels *kernels;
} snm_density;

typedef struct {
  double acceptance; /* the mean over the path of min(1, density's ratio) */
  int32_t n_steps;
  bool has_diverged, was_cut_short;
} snm_transition;

typedef struct snm_nuts snm_nuts;

snm_point snm_point_new(int32_t n_tiles);

/* A path is made of leaps of 1 or 2 stages. Each stage is a step, and evaluates the density. */
snm_nuts *snm_nuts_new(snm_density density, int32_t n_stages);

/* Moves `point` along a path of fewer than 2^max_depth steps. */
snm_transition snm_nuts_move(snm_nuts *self, snm_point *point, double step_size, int32_t max_depth,
                             snm_stream *stream);

/* Plain Hamiltonian Monte Carlo: proposes the end of a path of about this length. Where the right
 * one is known, that wastes none of the steps by which a path finds its turn. */
snm_transition snm_fixed_move(snm_nuts *self, snm_point *point, double step_size, double path,
                              snm_stream *stream);

#endif
