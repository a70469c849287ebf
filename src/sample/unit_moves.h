/* Hamiltonian moves of each unit's latent values alone, given the parameters. Each lane has its own
 * step and is accepted on its own, so a unit that meets a steep wall holds up no other. */
#ifndef SNM_UNIT_MOVES_H
#define SNM_UNIT_MOVES_H

#include "sample/latent.h"
#include "sample/random.h"

/* The tiles of scratch that snm_move_units() needs. */
static inline ptrdiff_t snm_unit_move_tiles(const snm_blocks *blocks) {
  return 4 * (ptrdiff_t)blocks->n_latent;
}

/* `latent` must be prepared. */
void snm_move_units(snm_latent *latent, double *u, snm_stream *stream, double *work);

#endif
