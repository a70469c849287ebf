/* A posterior as a density for sample/nuts.h. Its position is y, in whole tiles, and then the u of
 * each block. The parameters' free coordinates are origin + root y. */
#ifndef SNM_POSTERIOR_H
#define SNM_POSTERIOR_H

#include "linalg/panels.h"
#include "objective.h"
#include "sample/latent.h"
#include "sample/nuts.h"
#include "sample/prior.h"

typedef struct {
  snm_prior prior;
  const snm_kernels *kernels;
  /* The likelihood is one of these. An objective must be evaluated on the main thread. */
  const snm_hierarchy *hierarchy;
  const snm_objective *objective;
  /* If the hierarchy's sites are stiff, this has the plain ones, and units also move alone. */
  const snm_hierarchy *plain;
  snm_panels root, transposed;
} snm_target;

/* All that one chain's evaluations write. */
typedef struct {
  const snm_target *target;
  const double *origin;
  snm_latent *latent;
  double *coordinates, *parameters, *gradient, *work;
} snm_posterior;

/* The doubles in y. */
static inline ptrdiff_t snm_padded(int32_t n) {
  return (ptrdiff_t)(n + SNM_LANES - 1) / SNM_LANES * SNM_LANES;
}

/* The doubles in u. */
static inline ptrdiff_t snm_latent_length(const snm_target *target) {
  const snm_blocks *blocks = target->hierarchy ? target->hierarchy->blocks : NULL;
  return blocks ? (ptrdiff_t)blocks->n_blocks * blocks->n_latent * SNM_LANES : 0;
}

/* `root` is square, and stored by column. */
void snm_set_metric(snm_target *target, const double *root);

snm_posterior *snm_posterior_new(const snm_target *target, const double *origin);
snm_density snm_posterior_density(snm_posterior *self);

/* Fills in the coordinates and the parameters of a position. */
void snm_posterior_locate(snm_posterior *self, const double *position);

#endif
