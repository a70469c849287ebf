/* The interface between what is sampled and what samples it: the log-likelihood of units given
 * their latent values. A block has a unit in each lane of a tile. A unit's likelihood is the sum
 * over its branches of exp(value), integrated over normal latent values. */
#ifndef SNM_BLOCKS_H
#define SNM_BLOCKS_H

#include "simd/kernels.h"

/* Tiles. The slopes are in each parameter, and then in each latent value. */
typedef struct {
  const double *value, *slopes;
} snm_block_tiles;

/* Only new_worker() calls the host. A branch's tiles last until its worker evaluates it again. */
typedef struct snm_blocks {
  int32_t n_parameters, n_latent, n_branches, n_blocks, n_units, n_reports;
  const int32_t *units;  /* of each lane of each block; SNM_NONE in one whose value is always 0 */
  const double *weights; /* a tile for each block, which multiplies the log-likelihoods */
  void *(*new_worker)(const struct snm_blocks *self);
  void (*set_parameters)(void *worker, const double *parameters);
  snm_block_tiles (*evaluate)(void *worker, int32_t block, int32_t branch, const double *latent);
  /* n_reports tiles of quantities whose posterior means are wanted for each unit. These take the
   * latent values standardised. */
  const double *(*report)(void *worker, int32_t block, int32_t branch, const double *latent);
  const void *state;
} snm_blocks;

#endif
