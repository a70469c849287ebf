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
  void (*load_bytes)(const int8_t *bytes, double *tile);
  /* result = the sum of scalars[k * stride] * tiles[k] */
  void (*combine)(const double *scalars, ptrdiff_t stride, const double *tiles, int32_t count,
                  double *result);
  /* results[k] += sign * tile * tiles[k] */
  void (*add_products)(double sign, const double *tile, const double *tiles, int32_t count,
                       double *results);
  /* Replaces logarithms by their shares of the sum, lane by lane. */
  void (*share_lanes)(int32_t count, double *tiles, double *log_total);
  /* R R' = weight * matrix + shift in each lane, and log det R. Both are triangles, the first with
   * a tile for each element, and the second the same in all lanes. */
  void (*factor_lanes)(int32_t n, double weight, const double *matrix, const double *shift,
                       double *factor, double *log_determinant);
  /* x = R^-1 b or R'^-1 b; they may be the same tiles. */
  void (*solve_lanes)(int32_t n, const double *factor, bool transposed, const double *b, double *x);
  /* Let a function's slopes in R be -(left right' + diag(R)^-1), over two columns of each. It
   * changes by tr(G d(R R')) / 2. With e the third column of `left`, this adds weight * (G - e e')
   * to the triangle `sums`. That and `work`, which is square, have `width` doubles for each
   * element. */
  void (*add_factor_slopes)(int32_t n, const double *factor, const double *left,
                            const double *right, const double *weight, double *work, double *sums);
} snm_kernels;

/* Where a row starts in a lower triangle that is kept row by row. */
static inline ptrdiff_t snm_row_start(ptrdiff_t row) {
  return row * (row + 1) / 2;
}

/* An element of the factor that factor_lanes() gave one lane; on the diagonal, its reciprocal. */
static inline double snm_factor_element(const snm_kernels *kernels, int32_t n, const double *factor,
                                        ptrdiff_t lane, ptrdiff_t row, ptrdiff_t column) {
  const ptrdiff_t width = kernels->width;
  return factor[(lane / width * snm_row_start(n) + snm_row_start(row) + column) * width +
                lane % width];
}

/* The doubles in one cell of a snm_matrix_sum. */
static inline size_t snm_cell_size(const snm_kernels *kernels, int32_t size) {
  return size <= SNM_SMALL_MATRIX ? (size_t)kernels->width : 1;
}

extern const snm_kernels snm_baseline_kernels, snm_avx2_kernels, snm_avx512_kernels;

/* The kernels that this processor can run, narrowest first; NULL past the last. */
const snm_kernels *snm_supported_kernels(int32_t rank);

#endif
