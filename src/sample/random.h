/* Random numbers that depend on nothing but a key, so on neither threads nor R's seed. */
#ifndef SNM_RANDOM_H
#define SNM_RANDOM_H

#include "hash.h"
#include "simd/kernels.h"

typedef struct {
  uint64_t key, counter;
} snm_stream;

/* Never 0 or 1. */
static inline double snm_next_uniform(snm_stream *stream) {
  return ((double)(snm_hash(stream->key, stream->counter++) >> 12) + 0.5) * 0x1p-52;
}

static inline void snm_next_normals(snm_stream *stream, const snm_kernels *kernels, int32_t n_tiles,
                                    double *tiles) {
  for (ptrdiff_t i = 0; i < (ptrdiff_t)n_tiles * SNM_LANES; i += 2) {
    const uint64_t bits = snm_hash(stream->key, stream->counter++);
    tiles[i] = ((double)(uint32_t)bits + 0.5) * 0x1p-32;
    tiles[i + 1] = ((double)(uint32_t)(bits >> 32) + 0.5) * 0x1p-32;
  }
  kernels->normal_quantiles(tiles, n_tiles);
}

#endif
