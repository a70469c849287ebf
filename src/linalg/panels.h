/* Matrices of a few dozen rows for the vector kernels. A panel is a tile's width of columns, kept
 * row by row, so consecutive tiles are a matrix too. These routines may run on any thread. */
#ifndef SNM_PANELS_H
#define SNM_PANELS_H

#include "simd/kernels.h"

#include <string.h>

typedef struct {
  double *values;
  int32_t n_rows, n_columns;
} snm_panels;

static inline snm_panels snm_panels_new(int32_t n_rows, int32_t n_columns) {
  const size_t width = ((size_t)n_columns + SNM_LANES - 1) / SNM_LANES * SNM_LANES;
  return (snm_panels){SNM_NEW(double, (size_t)n_rows *width), n_rows, n_columns};
}

static inline double *snm_at(snm_panels matrix, int32_t row, int32_t column) {
  const size_t j = (size_t)column;
  return matrix.values + (j / SNM_LANES * (size_t)matrix.n_rows + (size_t)row) * SNM_LANES +
         j % SNM_LANES;
}

/* A copy of a matrix that is kept by column. */
static inline snm_panels snm_panels_of(const double *values, int32_t n_rows, int32_t n_columns) {
  const snm_panels matrix = snm_panels_new(n_rows, n_columns);
  for (int32_t j = 0; j < n_columns; j++)
    for (int32_t i = 0; i < n_rows; i++)
      *snm_at(matrix, i, j) = *values++;
  return matrix;
}

/* left' right over their first `depth` rows, in as many rows of `result` as `left` has columns. */
static inline void snm_cross_product(const snm_kernels *kernels, snm_panels left, snm_panels right,
                                     int32_t depth, snm_panels result) {
  for (int32_t j = 0; j < right.n_columns; j += SNM_LANES)
    for (int32_t i = 0; i < left.n_columns; i++)
      kernels->combine(snm_at(left, 0, i), SNM_LANES, snm_at(right, 0, j), depth,
                       snm_at(result, i, j));
}

/* result = matrix' x, over the first `depth` rows. */
static inline void snm_cross_vector(snm_panels matrix, const double *x, int32_t depth,
                                    double *result) {
  for (int32_t j = 0; j < matrix.n_columns; j++) {
    const double *column = snm_at(matrix, 0, j);
    double sum = 0;
    for (ptrdiff_t i = 0; i < depth; i++)
      sum += column[i * SNM_LANES] * x[i];
    result[j] = sum;
  }
}

static inline void snm_add_row(const snm_kernels *kernels, double factor, snm_panels from,
                               int32_t from_row, snm_panels to, int32_t to_row) {
  for (int32_t j = 0; j < from.n_columns; j += SNM_LANES)
    kernels->add_scaled(factor, snm_at(from, from_row, j), SNM_LANES, snm_at(to, to_row, j));
}

/* to += factor * from, in the first rows. */
static inline void snm_add_rows(const snm_kernels *kernels, double factor, snm_panels from,
                                int32_t n_rows, snm_panels to) {
  for (int32_t j = 0; j < from.n_columns; j += SNM_LANES)
    kernels->add_scaled(factor, snm_at(from, 0, j), (size_t)n_rows * SNM_LANES, snm_at(to, 0, j));
}

static inline void snm_copy_rows(snm_panels from, int32_t n_rows, snm_panels to) {
  for (int32_t j = 0; j < from.n_columns; j += SNM_LANES)
    memcpy(snm_at(to, 0, j), snm_at(from, 0, j), (size_t)n_rows * SNM_LANES * sizeof(double));
}

static inline void snm_clear_rows(snm_panels matrix, int32_t n_rows) {
  for (int32_t j = 0; j < matrix.n_columns; j += SNM_LANES)
    memset(snm_at(matrix, 0, j), 0, (size_t)n_rows * SNM_LANES * sizeof(double));
}

static inline snm_panels snm_transpose(snm_panels square, snm_panels result) {
  for (int32_t i = 0; i < square.n_columns; i++)
    for (int32_t j = 0; j < square.n_columns; j++)
      *snm_at(result, j, i) = *snm_at(square, i, j);
  return result;
}

/* Copies the lower triangle to the upper, which rounding may have left different. */
static inline void snm_symmetrise(snm_panels square) {
  for (int32_t i = 0; i < square.n_columns; i++)
    for (int32_t j = 0; j < i; j++)
      *snm_at(square, j, i) = *snm_at(square, i, j);
}

/* Writes the lower triangle row by row, and returns its end. */
static inline double *snm_write_triangle(snm_panels square, double *result) {
  for (int32_t i = 0; i < square.n_columns; i++)
    for (int32_t j = 0; j <= i; j++)
      *result++ = *snm_at(square, i, j);
  return result;
}

#endif
