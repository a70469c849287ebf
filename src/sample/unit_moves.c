#include "sample/unit_moves.h"

#include <math.h>
#include <string.h>

enum { N_MOVES = 6, N_STEPS = 2 };

/* Steps are spread evenly in their logarithm, so that some suit every place that a unit can be. */
static const double LONGEST_STEP = 1.5, SHORTEST_STEP = 0.1;

static void subtract_kinetic_energy(const snm_kernels *kernels, const double *momentum,
                                    ptrdiff_t length, double sign, double *tile) {
  for (ptrdiff_t at = 0; at < length; at += SNM_LANES)
    kernels->add_products(-0.5 * sign, momentum + at, momentum + at, 1, tile);
}

static void move_block(snm_latent *latent, int32_t block, double *u, snm_stream *stream,
                       double *work) {
  const snm_kernels *kernels = latent->hierarchy->kernels;
  const int32_t d = latent->hierarchy->blocks->n_latent;
  const ptrdiff_t length = (ptrdiff_t)d * SNM_LANES;
  double *slopes = work, *trial = slopes + length, *trial_slopes = trial + length,
         *momentum = trial_slopes + length;
  _Alignas(64) double density[SNM_LANES], trial_density[SNM_LANES], step[SNM_LANES];
  snm_latent_slopes(latent, block, u, density, slopes);
  for (int32_t move = 0; move < N_MOVES; move++) {
    _Alignas(64) double log_ratio[SNM_LANES] = {0};
    for (int32_t lane = 0; lane < SNM_LANES; lane++)
      step[lane] = LONGEST_STEP * pow(SHORTEST_STEP / LONGEST_STEP, snm_next_uniform(stream));
    snm_next_normals(stream, kernels, d, momentum);
    subtract_kinetic_energy(kernels, momentum, length, -1, log_ratio);
    memcpy(trial, u, (size_t)length * sizeof(double));
    kernels->add_products(0.5, step, slopes, d, momentum);
    for (int32_t taken = 1; taken <= N_STEPS; taken++) {
      kernels->add_products(1, step, momentum, d, trial);
      snm_latent_slopes(latent, block, trial, trial_density, trial_slopes);
      kernels->add_products(taken < N_STEPS ? 1 : 0.5, step, trial_slopes, d, momentum);
    }
    subtract_kinetic_energy(kernels, momentum, length, 1, log_ratio);
    for (ptrdiff_t lane = 0; lane < SNM_LANES; lane++) {
      const double gain = log_ratio[lane] + trial_density[lane] - density[lane];
      if (!(log(snm_next_uniform(stream)) < gain) || !isfinite(gain))
        continue;
      density[lane] = trial_density[lane];
      for (ptrdiff_t at = lane; at < length; at += SNM_LANES) {
        u[at] = trial[at];
        slopes[at] = trial_slopes[at];
      }
    }
  }
}

void snm_move_units(snm_latent *latent, double *u, snm_stream *stream, double *work) {
  const snm_blocks *blocks = latent->hierarchy->blocks;
  for (int32_t block = 0; block < blocks->n_blocks; block++)
    move_block(latent, block, u + (ptrdiff_t)block * blocks->n_latent * SNM_LANES, stream, work);
}
