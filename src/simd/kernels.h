/* One set of kernels for each instruction set. Tiles are aligned to 64 bytes. */
#ifndef SNM_KERNELS_H
#define SNM_KERNELS_H

#include "simd/program.h"

#ifdef __x86_64__
#define SNM_HAS_AVX2 1
#else
#define SNM_HAS_AVX2 0
#endif

/* The gcc of R 4.1 for Windows cannot describe AVX-512's registers in its unwinding tables. */
#if SNM_HAS_AVX2 && !defined(_WIN32)
#define SNM_HAS_AVX512 1
#else
#define SNM_HAS_AVX512 0
#endif

/* One of the two is NULL. R's missing integer reads as NaN. */
typedef struct {
  const double *doubles;
  const int32_t *integers;
} snm_vector;

typedef struct {
  double least, most;
  bool finite, binary;
} snm_range;

/* Each kernel needs a trial in self_check.c. */
typedef struct {
  const char *name;
  int32_t width; /* doubles in a vector */
  void (*run)(snm_steps steps, double *registers, const snm_matrix_sum *sum);
  /* Reads a tile from consecutive rows, or from the rows listed. */
  void (*load)(snm_vector vector, int64_t first_row, double *tile);
  void (*gather)(snm_vector vector, const int32_t *rows, double *tile);
  /* sums[k] += weight . tiles[k], for `count` consecutive tiles */
  void (*add_weighted)(const double *weight, const double *tiles, int32_t count, double *sums);
  /* Adds constant * unit weight * s s', for the consecutive tiles s that `dense` lists. */
  void (*add_outer)(double constant, const snm_element *dense, const double *tiles,
                    const snm_matrix_sum *sum);
  /* y += a x, for aligned arrays whose length is a multiple of 8 */
  void (*add_scaled)(double a, const double *x, size_t count, double *y);
  void (*clear)(double *tile);
  /* Replaces x by exp(x - reference), and returns the sum. */
  double (*exponentiate)(double *tile, double reference);
  /* For probabilities no nearer than 1e-11 to 0 or 1. */
  void (*normal_quantiles)(double *tiles, int32_t count);
  void (*widen_range)(const double *tiles, int32_t count, snm_range *range);
} snm_kernels;

/* The doubles in one cell of a snm_matrix_sum. */
static inline size_t snm_cell_size(const snm_kernels *kernels, int32_t size) {
  return size <= SNM_SMALL_MATRIX ? (size_t)kernels->width : 1;
}

extern const snm_kernels snm_baseline_kernels, snm_avx2_kernels, snm_avx512_kernels;

/* The kernels that this processor can run, narrowest first; NULL past the last. */
const snm_kernels *snm_supported_kernels(int32_t rank);

#endif
