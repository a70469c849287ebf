/* Sums and products of runs of tiles. */

INLINE const vector *nth_tile(const double *tiles, ptrdiff_t k) {
  return (const vector *)(tiles + k * SNM_LANES);
}

INLINE vector *nth_result(double *tiles, ptrdiff_t k) {
  return (vector *)(tiles + k * SNM_LANES);
}

static TARGET void combine(const double *scalars, ptrdiff_t stride, const double *tiles,
                           int32_t count, double *result) {
  vector sum[VECTORS];
  EACH(v) sum[v] = splat(0);
  for (ptrdiff_t k = 0; k < count; k++) {
    const double scalar = scalars[k * stride];
    if (scalar != 0) {
      EACH(v) sum[v] += scalar * nth_tile(tiles, k)[v];
    }
  }
  EACH(v) nth_result(result, 0)[v] = sum[v];
}

static TARGET void add_products(double sign, const double *tile, const double *tiles, int32_t count,
                                double *results) {
  vector factor[VECTORS];
  EACH(v) factor[v] = sign * nth_tile(tile, 0)[v];
  for (ptrdiff_t k = 0; k < count; k++) {
    EACH(v) nth_result(results, k)[v] += factor[v] * nth_tile(tiles, k)[v];
  }
}

static TARGET void share_lanes(int32_t count, double *tiles, double *log_total) {
  EACH(v) {
    vector top = nth_tile(tiles, 0)[v], total = splat(0);
    for (ptrdiff_t k = 1; k < count; k++)
      top = larger(nth_tile(tiles, k)[v], top);
    for (ptrdiff_t k = 0; k < count; k++)
      total += nth_result(tiles, k)[v] = bounded_exp(nth_tile(tiles, k)[v] - top);
    const vector reciprocal = 1 / total;
    for (ptrdiff_t k = 0; k < count; k++)
      nth_result(tiles, k)[v] *= reciprocal;
    nth_result(log_total, 0)[v] = top + vector_log(total);
  }
}
